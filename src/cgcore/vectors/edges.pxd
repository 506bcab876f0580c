"""Edges of the domain, where the slope is infinite or nearly. This is rare, so loops are plain."""

from libc.float cimport DBL_MIN, FLT_MIN
from libc.math cimport INFINITY, copysign, fabs, isinf

from cgcore.vectors.passes cimport MAXIMA, Pass
from cgcore.vectors.space cimport Space, element, highest, is_held, leave, lowest, set_element

cdef extern from *:
    const double REBOUND "10.0"    # a slope at the bound, over the opposite one that led there
    const double SHORT_OF "0.99"   # the share of the way to such a bound that a step goes


cdef inline double stand_in(const Space* space) noexcept nogil:
    """For an infinite slope. It has the sign that holds the variable, and adds nothing to a sum."""
    return FLT_MIN if space.single else DBL_MIN


cdef inline bint anywhere(const Space* space, bint here) noexcept nogil:
    cdef double[<int>MAXIMA] flags = [here, 0, 0]
    leave(space, flags, MAXIMA)
    return flags[0] > 0


cdef inline bint hide_held_infinities(const Space* space, const void* x, void* g) noexcept nogil:
    """Return whether there were any."""
    cdef bint found = False
    cdef double slope
    cdef Py_ssize_t i
    for i in range(space.n):
        slope = element(space, g, i)
        if isinf(slope) and is_held(space, i, element(space, x, i), slope):
            set_element(space, g, i, copysign(stand_in(space), slope))
            found = True
    return anywhere(space, found)


cdef inline void show_held_infinities(const Space* space, const void* x, void* g) noexcept nogil:
    cdef double slope
    cdef Py_ssize_t i
    for i in range(space.n):
        slope = element(space, g, i)
        if fabs(slope) == stand_in(space) and is_held(space, i, element(space, x, i), slope):
            set_element(space, g, i, copysign(INFINITY, slope))


cdef inline bint stop_short(
    const Space* space, const Pass* p, bint blind, void* out
) noexcept nogil:
    """Copy d, but keep a step like the trial's off the bounds that threw it back, as x log x does.

    If `blind`, the trial has no gradient, and that is every bound that it reached. Return whether
    there were any.
    """
    cdef bint found = False
    cdef double x, there, d
    cdef Py_ssize_t i
    for i in range(space.n):
        x, there, d = element(space, p.x, i), element(space, p.trial_x, i), element(space, p.d, i)
        if there != x and (there <= lowest(space, i) or there >= highest(space, i)) and (
            blind or not element(space, p.trial_g, i) * copysign(1, d) < (
                REBOUND * fabs(element(space, p.g, i)))
        ):
            d, found = SHORT_OF * (there - x) / p.trial_step, True
        set_element(space, out, i, d)
    return anywhere(space, found)


cdef inline bint stop_short_of_zero(const Space* space, const Pass* p, void* out) noexcept nogil:
    """Likewise for the variables that changed sign, since many domains end at 0."""
    cdef bint found = False
    cdef double x, d
    cdef Py_ssize_t i
    for i in range(space.n):
        x, d = element(space, p.x, i), element(space, p.d, i)
        if x and copysign(1, x) * element(space, p.trial_x, i) <= 0:
            d, found = -SHORT_OF * x / p.trial_step, True
            d *= element(space, p.g, i) * d < 0  # it stays if its own slope is against the move
        set_element(space, out, i, d)
    return anywhere(space, found)
