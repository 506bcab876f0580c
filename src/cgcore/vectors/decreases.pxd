"""The decrease of f that each variable still offers, whatever its units.

Moved alone, x_i lowers f by g_i^2 / (2 H_ii). A step s that changed the gradient by y shows that
H_ii >= y_i^2 / s.y, by the inequality of Cauchy and Schwarz. Where that says little, the variable
is taken to move at most its own size or 1, and so to lower f by at most g_i times that.
"""

from libc.math cimport fabs

from cgcore.vectors.passes cimport MAXIMA
from cgcore.vectors.space cimport Space, element, is_active, machine_epsilon, reduce_over_ranks

cdef extern from *:
    const double ROUNDINGS "16.0"  # of x: a distance to the minimizer that is not worth a step


# A point (x, g), and a second one that shows the curvature.
cdef struct Secant:
    const void* x
    const void* g
    const void* other_x
    const void* other_g
    double beyond         # the gradient in question is g + beyond (g - other_g)
    double sy             # or 0 if the curvature is not to be used
    const double* errors  # of the elements of a gradient, or NULL
    double error_scale


# With s = x - other_x and y = g - other_g.
cdef struct SecantSums:
    double sy, gs
    double terms    # the effective number of them in s.y
    double by_size  # the decrease that all the variables offer


# The largest decrease that counts as small, by either estimate.
cdef struct Tolerance:
    double by_size, by_curvature


cdef inline double size_of(const Space* space, const Secant* pair, Py_ssize_t i) noexcept nogil:
    return max(fabs(element(space, pair.x, i)), fabs(element(space, pair.other_x, i)), 1.0)


cdef inline SecantSums sums_of(const Space* space, const Secant* pair, double unit) noexcept nogil:
    """`unit` is a decrease of f, and keeps the squares in range."""
    cdef double[<int>MAXIMA + 5] record = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double* sums = &record[MAXIMA]
    cdef double x, g, s, term
    cdef Py_ssize_t i
    for i in range(space.n):
        x, g = element(space, pair.x, i), element(space, pair.g, i)
        s = x - element(space, pair.other_x, i)
        term = s * (g - element(space, pair.other_g, i)) / unit if s else 0
        sums[0] += term
        sums[1] += g * s
        sums[2] += fabs(term)
        sums[3] += term * term
        sums[4] += 0 if is_active(space, i, x, g) else fabs(g) * size_of(space, pair, i)
    reduce_over_ranks(space, record, MAXIMA + 5)
    return SecantSums(sums[0] * unit, sums[1], max(1.0, sums[2] * sums[2] / sums[3]), sums[4])


cdef inline double relative_decrease(
    const Space* space, const Secant* pair, Py_ssize_t i, Tolerance small, double rounding
) noexcept nogil:
    """A variable's decrease over `small`, or 0 if its minimizer is within `rounding` of x."""
    cdef double x = element(space, pair.x, i), g = element(space, pair.g, i)
    cdef double y = g - element(space, pair.other_g, i)
    g += pair.beyond * y if pair.beyond else 0
    if not g or is_active(space, i, x, g):
        return 0
    cdef double size = size_of(space, pair, i)
    y = fabs(y) - (2 * pair.errors[i] * pair.error_scale if pair.errors else 0)
    if not (pair.sy > 0 and y > 0):
        return fabs(g) * size / small.by_size
    if fabs(g / y) * (pair.sy / y) <= rounding * fabs(x):
        return 0
    return min(fabs(g) * size / small.by_size, (g / y) * (g / y) * pair.sy / 2 / small.by_curvature)


cdef inline bint each_is_small(
    const Space* space, const Secant* pair, Tolerance small
) noexcept nogil:
    cdef double[<int>MAXIMA] found = [0, 0, 0]
    cdef Py_ssize_t i
    for i in range(space.n):
        if not relative_decrease(space, pair, i, small, 0) <= 1:
            found[0] = 1
            break
    reduce_over_ranks(space, found, MAXIMA)
    return not found[0]


cdef inline double total(
    const Space* space, const Secant* pair, Tolerance small, double terms, double enough
) noexcept nogil:
    """The sum of the relative decreases, or a part of it that exceeds `enough`.

    The bound on H_ii is too low by about the number of terms in s.y.
    """
    cdef double[<int>MAXIMA + 1] sums = [0, 0, 0, 0]
    cdef double rounding = ROUNDINGS * terms * machine_epsilon(space)
    cdef Py_ssize_t i
    small.by_curvature *= terms
    for i in range(space.n):
        sums[MAXIMA] += relative_decrease(space, pair, i, small, rounding)
        if not sums[MAXIMA] <= enough:
            break
    reduce_over_ranks(space, sums, MAXIMA + 1)
    return sums[MAXIMA]
