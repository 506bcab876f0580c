"""A stack of unit spheres. Each function is one pass if a sphere fits in the cache, or else two."""

from libc.math cimport isfinite, sqrt

from cgcore.vectors cimport blas
from cgcore.vectors.precision cimport real

cdef enum:
    WORTH_BLAS = 64  # consecutive elements


# The vector has the shape (outer, length, inner, width), and a sphere spans axes 1 and 3.
cdef struct Spheres:
    Py_ssize_t outer, length, inner, width

cdef struct Gram:
    double uu, uv, vv


cdef inline Gram gram(Spheres s, const real* u, const real* v, bint whole) noexcept nogil:
    """Of the sphere that begins there. Unless `whole`, only u.v is needed."""
    cdef Gram sums = Gram(0, 0, 0)
    cdef Py_ssize_t j, k
    if real is double and s.width >= WORTH_BLAS:
        if whole:
            sums.uu, sums.vv = blas.long_dot(s.width, u, u), blas.long_dot(s.width, v, v)
        sums.uv = blas.long_dot(s.width, u, v)
        return sums
    for j in range(s.length):
        for k in range(j * s.inner * s.width, (j * s.inner + 1) * s.width):
            sums.uu += <double>u[k] * u[k]
            sums.uv += <double>u[k] * v[k]
            sums.vv += <double>v[k] * v[k]
    return sums


cdef inline void combine(
    Spheres s, real* out, double a, const real* u, double b, const real* v
) noexcept nogil:
    cdef Py_ssize_t j, k
    for j in range(s.length):
        for k in range(j * s.inner * s.width, (j * s.inner + 1) * s.width):
            out[k] = <real>(a * u[k] + b * v[k])


cdef inline bint normalize_one(Spheres s, real* x) noexcept nogil:
    cdef double factor = 1 / sqrt(gram(s, x, x, False).uv)
    combine(s, x, factor, x, 0, x)
    return factor > 0 and isfinite(factor)


cdef inline bint normalize(Spheres s, real* x) noexcept nogil:
    """False if a length is zero or not finite."""
    cdef Py_ssize_t i, j
    cdef bint sound = True
    for i in range(s.outer):
        for j in range(s.inner):
            sound &= normalize_one(s, x + (i * s.length * s.inner + j) * s.width)
    return sound


cdef inline void project(Spheres s, const real* x, const real* g, real* out) noexcept nogil:
    """The tangent part of g."""
    cdef Py_ssize_t i, j, at
    for i in range(s.outer):
        for j in range(s.inner):
            at = (i * s.length * s.inner + j) * s.width
            combine(s, out + at, 1, g + at, -gram(s, x + at, g + at, False).uv, x + at)


cdef inline bint open_line_on_one(
    Spheres s, real* x, bint normalizes_x, real* d, double step, real* trial
) noexcept nogil:
    cdef Gram sums = gram(s, x, d, True)
    cdef double along = sums.uv / sums.uu, to_unit = 1 / sqrt(sums.uu) if normalizes_x else 1
    cdef double of_trial = 1 / sqrt(
        to_unit * to_unit * sums.uu + step * step * max(sums.vv - along * sums.uv, 0.0))
    cdef double origin, direction
    cdef Py_ssize_t j, k
    for j in range(s.length):
        for k in range(j * s.inner * s.width, (j * s.inner + 1) * s.width):
            origin, direction = to_unit * x[k], d[k] - along * x[k]
            x[k], d[k] = <real>origin, <real>direction
            trial[k] = <real>(of_trial * (origin + step * direction))
    # A long normal part of d has cancelled the digits of the trial's length.
    return of_trial > 0 and (step * step * along * sums.uv <= 1 or normalize_one(s, trial))


cdef inline bint open_line(
    Spheres s, real* x, bint normalizes_x, real* d, double step, real* trial
) noexcept nogil:
    """Make d tangent at x, and put the trial at the point nearest to x + step d."""
    cdef Py_ssize_t i, j, at
    cdef bint sound = True
    for i in range(s.outer):
        for j in range(s.inner):
            at = (i * s.length * s.inner + j) * s.width
            sound &= open_line_on_one(s, x + at, normalizes_x, d + at, step, trial + at)
    return sound
