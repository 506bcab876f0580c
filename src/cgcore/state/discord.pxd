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
    const double FADING "0.9"  # per trial, so that f is heard again after a false alarm


cdef inline bint is_at_odds(Sample origin, Sample trial) noexcept nogil:
    """The mean slope lies well outside those at the ends."""
    cdef double steepest = max(-origin.slope, fabs(trial.slope))
    cdef double spread = fabs(trial.slope - origin.slope) / 2 + LEEWAY * steepest
    return misfit(origin, trial) > trial.step * spread


cdef inline double mended(State* s, Sample trial) noexcept nogil:
    """f at the trial, on the footing of the values so far."""
    cdef Sample origin = s.search.origin
    cdef Point best = s.points[s.best]
    trial.value += (best.value - best.told) * s.f_scale
    if s.phase != SEARCHING:
        return s.value if s.discord.level and s.phase == VERIFYING else trial.value
    s.discord.level *= FADING
    if is_at_odds(origin, trial):
        s.discord.level = max(s.discord.level, MARGIN * misfit(origin, trial))
    if misfit(origin, trial) > s.discord.level:
        return trial.value
    return origin.value + trial.step * (origin.slope + trial.slope) / 2
