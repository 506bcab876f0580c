# How long the first trial on a line should be. A local minimizer must stay in its basin.

from libc.math cimport fabs, sqrt

cdef extern from *:
    const double RESOLVABLE_CHANGE "1e-10"       # a change of f, relative to f
    const double MIN_LENGTH "1e-100"         # a length; one below this says nothing about the scale
    const double GROWTH "4.0"           # of a trial, over the steps or the curvature that are known


# The last step taken.
cdef struct Step:
    double step
    double length    # in x
    double slope     # at its start
    double decrease  # of f
    double curvature  # per unit of length
    bint estimated   # an end of it was predicted, not evaluated


cdef inline double step_from_last(Step last, double slope, double dd) noexcept nogil:
    """The step with the last one's first-order decrease (Nocedal and Wright, section 3.5)."""
    cdef double step = min(last.step * (last.slope / slope), GROWTH * last.length / sqrt(dd))
    return min(step, GROWTH * (-slope / dd) / last.curvature) if last.curvature > 0 else step


cdef inline double limited_step(double step, double length, double longest) noexcept nogil:
    """Cut a step to a few times the longest so far. `length` is at most that of a unit step."""
    cdef double radius = GROWTH * longest
    return radius / length if step * length > radius else step


cdef inline double initial_step(double value, double slope, double dd, double room) noexcept nogil:
    """A length of 1, or less if f or x shows that the units are smaller than that.

    A step that is too short costs one call, and one that is too long can cost the basin. So it
    goes no further than a parabola would to lose the whole of f, nor than half of `room`, the step
    at which the variable that moves most would change by its own size.
    """
    cdef double step = 1 / sqrt(dd), shortest = MIN_LENGTH * step
    cdef double by_value = 2 * fabs(value) / -slope, by_size = room / 2
    if by_value > shortest:
        step = min(step, by_value)
    if by_size > shortest and by_size * -slope > RESOLVABLE_CHANGE * fabs(value):
        step = min(step, by_size)
    return step
