"""With `trust_gradient`: where f is noisy or at odds with its slopes, the slopes stand in for it.

The trapezoid rule then gives the change of f along a line, which is the work done by the force.
Only a short step tells such discord from a hill, so the caller must have capped the steps.
"""

from libc.math cimport fabs

from cgcore.search.interpolation cimport Sample, misfit
from cgcore.state.records cimport SEARCHING, VERIFYING, Point, State

cdef extern from *:
    const double LEEWAY "0.1"  # of the steeper slope, for a line with an inflection
    const double MARGIN "3.0"  # over one sample of the discord
    const double CLIFF "10.0"  # a rise of f, over all that it is known to vary by
    const double SCATTER "0.1"  # of two such rises, below which they lie on one wall
    const double FADING "0.9"  # per trial, so that f is heard again after a false alarm


cdef inline bint is_at_odds(Sample origin, Sample trial) noexcept nogil:
    """The mean slope lies well outside those at the ends."""
    cdef double steepest = max(-origin.slope, fabs(trial.slope))
    cdef double spread = fabs(trial.slope - origin.slope) / 2 + LEEWAY * steepest
    return misfit(origin, trial) > trial.step * spread


cdef inline bint is_beyond_a_wall(const State* s, Sample trial, double max_g) noexcept nogil:
    """f has jumped up. Noise would be of another size at a shorter trial, and leave a gradient."""
    cdef Sample origin = s.search.origin, earlier = s.search.high
    cdef double rise = trial.value - origin.value
    cdef double work = trial.step * max(-origin.slope, fabs(trial.slope))
    if not max_g and rise > s.discord.level:
        return True
    if not rise > CLIFF * max(work, s.discord.level, s.initial.value * s.f_scale - origin.value):
        return False
    return not (earlier.step and SCATTER * rise < fabs(earlier.value - trial.value) < CLIFF * rise)


cdef inline bint is_within_discord(const State* s, double value) noexcept nogil:
    """Of f at a predicted point, which may lie beyond a wall that the trial did not reach."""
    return s.phase == VERIFYING and s.discord.level and value - s.value < CLIFF * s.discord.level


cdef inline double mended(State* s, Sample trial, double max_g) noexcept nogil:
    """f at the trial, on the footing of the values so far."""
    cdef Sample origin = s.search.origin
    cdef Point best = s.points[s.best]
    trial.value += (best.value - best.told) * s.f_scale
    if s.phase != SEARCHING:
        return s.value if is_within_discord(s, trial.value) else trial.value
    s.discord.level *= FADING
    if is_at_odds(origin, trial) and not is_beyond_a_wall(s, trial, max_g):
        s.discord.level = max(s.discord.level, MARGIN * misfit(origin, trial))
    if misfit(origin, trial) > s.discord.level:
        return trial.value
    return origin.value + trial.step * (origin.slope + trial.slope) / 2
