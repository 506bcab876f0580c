"""Edges of the domain, where the slope is infinite or nearly. This is rare, so loops are plain."""

from libc.float cimport DBL_MIN, FLT_MIN
from libc.math cimport INFINITY, copysign, fabs, isinf

from cgcore.vectors.passes cimport MAXIMA, Pass
from cgcore.vectors.space cimport (
    Space, element, highest, is_active, lowest, reduce_over_ranks, set_element,
)

cdef extern from *:
    const double REBOUND "10.0"    # a slope at the bound, over the opposite one that led there
    const double SHORT_OF "0.99"   # the share of the way to such a bound that a step goes


cdef enum Edge:
    STEEP_BOUND  # one whose slope threw the variable back, as that of x log x does
    ANY_BOUND
    ZERO         # where many domains end


cdef inline double stand_in(const Space* space) noexcept nogil:
    """What replaces an infinite slope. It keeps the bound active, and adds nothing to a sum."""
    return FLT_MIN if space.single else DBL_MIN


cdef inline bint anywhere(const Space* space, bint here) noexcept nogil:
    cdef double[<int>MAXIMA] flags = [here, 0, 0]
    reduce_over_ranks(space, flags, MAXIMA)
    return flags[0] > 0


cdef inline bint hide_active_infinities(const Space* space, const void* x, void* g) noexcept nogil:
    """Return whether there were any."""
    cdef bint found = False
    cdef double slope
    cdef Py_ssize_t i
    for i in range(space.n):
        slope = element(space, g, i)
        if isinf(slope) and is_active(space, i, element(space, x, i), slope):
            set_element(space, g, i, copysign(stand_in(space), slope))
            found = True
    return anywhere(space, found)


cdef inline void show_active_infinities(const Space* space, const void* x, void* g) noexcept nogil:
    cdef double slope
    cdef Py_ssize_t i
    for i in range(space.n):
        slope = element(space, g, i)
        if fabs(slope) == stand_in(space) and is_active(space, i, element(space, x, i), slope):
            set_element(space, g, i, copysign(INFINITY, slope))


cdef inline double deflected(
    const Space* space, const Pass* p, Edge edge, Py_ssize_t i
) noexcept nogil:
    """An element of d, cut so that a step like the trial's stops short of such an edge."""
    cdef double x = element(space, p.x, i), there = element(space, p.trial_x, i)
    cdef double d = element(space, p.d, i), g = element(space, p.g, i)
    if edge == ZERO:
        if not x or copysign(1, x) * there > 0:
            return d
        return -SHORT_OF * x / p.trial_step if g * d < 0 else 0  # its own slope may be against
    if there == x or lowest(space, i) < there < highest(space, i) or edge == STEEP_BOUND and (
        element(space, p.trial_g, i) * copysign(1, d) < REBOUND * fabs(g)
    ):
        return d
    return SHORT_OF * (there - x) / p.trial_step


cdef inline double stop_short(const Space* space, const Pass* p, Edge edge) noexcept nogil:
    """Deflect d and return its slope, if that changes it and it still descends; or else 0."""
    cdef double[<int>MAXIMA + 1] sums = [0, 0, 0, 0]
    cdef double d
    cdef Py_ssize_t i
    for i in range(space.n):
        d = deflected(space, p, edge, i)
        if d != element(space, p.d, i):
            sums[0] = 1
        sums[<int>MAXIMA] += d * element(space, p.g, i)
    reduce_over_ranks(space, sums, MAXIMA + 1)
    if not (sums[0] and sums[<int>MAXIMA] < 0):
        return 0
    for i in range(space.n):
        set_element(space, p.d, i, deflected(space, p, edge, i))
    return sums[<int>MAXIMA]
