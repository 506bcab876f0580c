"""With `trust_gradient`: where f is noisy or at odds with its slopes, the slopes stand in for it.

The trapezoid rule then gives the change of f along a line, which is the work done by the force.
Only on a short step can inconsistency be told from a hill, so the caller must cap the steps.
"""

from libc.math cimport fabs

from cgcore.search.interpolation cimport Sample, misfit
from cgcore.search.line_search cimport JUMP
from cgcore.state.noise cimport NOISE_DECAY
from cgcore.state.records cimport SEARCHING, VERIFYING, Point, State

cdef extern from *:
    const double INFLECTION_MARGIN "0.1"  # of the steeper slope, for a line with an inflection
    const double LEVEL_MARGIN "3.0"       # the level, as a multiple of one measured misfit


cdef inline bint is_inconsistent(Sample origin, Sample trial) noexcept nogil:
    """Whether the mean slope lies well outside the slopes at the ends."""
    cdef double steepest = max(-origin.slope, fabs(trial.slope))
    cdef double spread = fabs(trial.slope - origin.slope) / 2 + INFLECTION_MARGIN * steepest
    return misfit(origin, trial) > trial.step * spread


cdef inline bint is_outside_domain(const State* s, Sample trial, double max_g) noexcept nogil:
    """Whether f has jumped up. Noise would differ between trials, and leave a gradient."""
    cdef Sample origin = s.search.origin, earlier = s.search.high
    cdef double rise = trial.value - origin.value
    cdef double work = trial.step * max(-origin.slope, fabs(trial.slope))
    if not max_g and rise > s.inconsistency.level:
        return True
    cdef double known = max(work, s.inconsistency.level, s.initial.value * s.f_scale - origin.value)
    if not rise > JUMP * known:
        return False
    return not (earlier.step and 1 / JUMP * rise < fabs(earlier.value - trial.value) < JUMP * rise)


cdef inline bint is_within_level(const State* s, double value) noexcept nogil:
    """Whether f at a predicted point is near its prediction, and so inside the domain."""
    return (
        s.phase == VERIFYING and s.inconsistency.level
        and value - s.value < JUMP * s.inconsistency.level)


cdef inline double corrected_value(State* s, Sample trial, double max_g) noexcept nogil:
    """f at the trial, shifted like the earlier values or replaced by the trapezoid rule."""
    cdef Sample origin = s.search.origin
    cdef Point best = s.points[s.best]
    trial.value += (best.value - best.raw_value) * s.f_scale
    if s.phase != SEARCHING:
        return s.value if is_within_level(s, trial.value) else trial.value
    s.inconsistency.level *= NOISE_DECAY  # so that f is used again after a false alarm
    if is_inconsistent(origin, trial) and not is_outside_domain(s, trial, max_g):
        s.inconsistency.level = max(s.inconsistency.level, LEVEL_MARGIN * misfit(origin, trial))
    if misfit(origin, trial) > s.inconsistency.level:
        return trial.value
    return origin.value + trial.step * (origin.slope + trial.slope) / 2
