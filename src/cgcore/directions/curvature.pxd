"""The scaling of a quasi-Newton pair, and the count of steps that validate a warm start."""

from libc.math cimport fabs

from cgcore.search.line_search cimport SIGNIFICANT
from cgcore.state cimport line
from cgcore.state.records cimport Machine
from cgcore.vectors.passes cimport Pass

cdef extern from *:
    # A pair's curvature may rise freely, but to cut it much would invite an overshoot.
    const double MIN_STIFFENING "0.8"  # the curvature at the end, over the mean; less is softening
    const double MAX_STIFFENING "5.0"
    const double SOFTEST "0.35"
    const int VALIDATION_STEPS "5"


cdef inline bint keeps_softening(Machine* m, double factor, double slope_left) noexcept nogil:
    """Step after step falls short, with the curvature dropping on the way.

    f is then like a higher power of the distance, such as a sum of squares far from its minimum,
    and even the curvature at the end of the line would go only a third of the way.
    """
    cdef int* steps = &m.state.softening.steps
    cdef bint soft = factor < MIN_STIFFENING and slope_left > 0 and (
        steps[0] > 1 or factor > 0 and slope_left > 0.1)
    steps[0] = min(steps[0] + 1, 2) if soft else 0
    return steps[0] > 1


cdef inline double pair_scale(Machine* m, const Pass* p) noexcept nogil:
    """The factor that turns y into the change of gradient that a step of d itself would bring.

    With `predict`, it is adjusted to match the curvature at the end of the line, as Hermite's cubic
    has it, in place of the mean along the line (Zhang, Deng and Chen 1999).
    """
    cdef double slope = m.state.search.origin.slope, end_slope = line.end_slope(m)
    cdef double excess = 2 * m.state.path.last.decrease + p.reach * (slope + end_slope)
    cdef double factor = 1 + 3 * excess / (p.reach * (end_slope - slope))
    if p.predicted or not m.config.predict or fabs(excess) <= SIGNIFICANT * m.state.search.noise:
        factor = 1
    if keeps_softening(m, factor, end_slope / slope):
        return max(factor * factor * factor, SOFTEST) * p.share / p.reach
    return min(max(factor, MIN_STIFFENING), MAX_STIFFENING) * p.share / p.reach


cdef inline void begin_validation(Machine* m) noexcept nogil:
    """Curvature from an earlier solve has been put in the method's memory."""
    m.state.warm_start.steps = VALIDATION_STEPS


cdef inline void score_validation(Machine* m, double credit, double debit) noexcept nogil:
    m.state.warm_start.score = m.state.warm_start.score + credit - debit


cdef inline void count_validation(Machine* m) noexcept nogil:
    m.state.warm_start.steps -= 1


cdef inline void end_validation(Machine* m) noexcept nogil:
    m.state.warm_start.steps = 0
