"""How much is left to gain, by evidence that does not depend on the units of x.

Moved alone, a variable gains g^2 / (2 H), where H is its own curvature. A step s that changed the
gradient by y shows that H >= y^2 / s.y, by the inequality of Cauchy and Schwarz. Where that says
little, the variable is taken to have no further to go than its own size.
"""

from libc.math cimport fabs

from cgcore.state.records cimport Machine, g_of, x_of
from cgcore.vectors.passes cimport MAXIMA
from cgcore.vectors.space cimport element, is_held, leave

cdef extern from *:
    const double ORDER_ONE "10.0"  # the largest size of x for which gtol is test enough
    const double NEGLIGIBLE_GAIN "1e-3"  # over gtol


# Gains that count as small, by either measure.
cdef struct Small:
    double by_size, by_curvature


cdef inline bint is_much_left(
    const Machine* m, int slot, double share, double sy, Small small
) noexcept nogil:
    """At that share of the way from the current point to the slot's. `sy` is 0 if not known."""
    cdef double[<int>MAXIMA] found = [0, 0, 0]
    cdef double x, g, y
    cdef Py_ssize_t i
    for i in range(m.space.n):
        x, g = element(&m.space, x_of(m, slot), i), element(&m.space, g_of(m, slot), i)
        y = g - element(&m.space, g_of(m, m.state.current), i)
        g += (share - 1) * y
        y = max(fabs(y) - (2 * m.errors[i] * m.state.f_scale if m.errors else 0), 0.0)
        if fabs(g) * max(fabs(x), 1.0) > small.by_size and not is_held(&m.space, i, x, g) and not (
            sy > 0 and (g / y) * (g / y) * sy / 2 <= small.by_curvature
        ):
            found[0] = 1
            break
    leave(&m.space, found, MAXIMA)
    return found[0] > 0
