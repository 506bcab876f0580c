"""Arithmetic on blocks: by BLAS where it has a routine, or else a loop that compilers vectorize.

An output may be the same block as an input.
"""

from libc.math cimport fabs
from libc.string cimport memcpy

from cgcore.vectors cimport blas
from cgcore.vectors.blocked.walk cimport BLOCK, WIDTH
from cgcore.vectors.passes cimport DIAGONAL_RANGE, MAX_GROWTH

cdef enum:
    SHORT = 16  # elements: a call would cost more than their arithmetic
    FOLDS = WIDTH


# Both give b if either is NaN, as the fused kernels do.
cdef inline double greater(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double lesser(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double opaque(double constant) noexcept nogil:
    """Given a constant, GCC makes `greater` and `lesser` of four instructions instead of one."""
    cdef volatile double hidden = constant
    return hidden


cdef inline double dot(Py_ssize_t n, const double* u, const double* v) noexcept nogil:
    if n > SHORT:
        return blas.dot(n, u, v)
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += u[i] * v[i]
    return total


cdef inline void add(
    Py_ssize_t n, double* out, const double* u, double weight, const double* v
) noexcept nogil:
    """out = u + weight v. BLAS skips a weight of zero, which would hide a NaN in v."""
    cdef Py_ssize_t i
    if n > SHORT and weight != 0 and out != v:
        if out != u:
            memcpy(out, u, n * sizeof(double))
        blas.axpy(n, weight, v, out)
    else:
        for i in range(n):
            out[i] = u[i] + weight * v[i]


cdef inline void scale(Py_ssize_t n, double* out, double weight, const double* v) noexcept nogil:
    """BLAS scales only in place, and its libraries disagree on zero times NaN."""
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = weight * v[i]


cdef inline void product(
    Py_ssize_t n, double* out, const double* u, const double* v
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = u[i] * v[i]


cdef inline void quotient(
    Py_ssize_t n, double* out, const double* u, const double* v
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = u[i] / v[i]


cdef inline void fold(Py_ssize_t n, double* out, const double* v) noexcept nogil:
    """The greatest |v| of FOLDS strips, element by element: compilers vectorize no running one."""
    cdef double most, zero = opaque(0)
    cdef Py_ssize_t i, k
    for i in range(n):
        most = greater(fabs(v[i]), zero)
        for k in range(1, FOLDS):
            most = greater(fabs(v[k * n + i]), most)
        out[i] = most


cdef inline double largest(Py_ssize_t n, const double* v, double so_far) noexcept nogil:
    """Of |v|, for whole registers. It passes over NaN, at which idamax may lose the rest."""
    cdef double[<int>BLOCK] folded
    cdef Py_ssize_t i
    while n % FOLDS == 0:
        n //= FOLDS
        fold(n, folded, v)
        v = folded
    for i in range(n):
        so_far = greater(v[i], so_far)
    return so_far


cdef inline void learn(
    Py_ssize_t n, double* out, const double* diagonal, double of_y, const double* y, double of_d,
    const double* d,
) noexcept nogil:
    """The inverse of the diagonal of the BFGS update of 1 / diagonal, with a single division."""
    cdef double old, scaled_y, divisor, new
    cdef double least = opaque(1 / DIAGONAL_RANGE), most = opaque(DIAGONAL_RANGE)
    cdef Py_ssize_t i
    for i in range(n):
        old = diagonal[i]
        scaled_y = old * y[i]
        divisor = of_y * scaled_y * scaled_y + old - of_d * d[i] * d[i]
        new = old * old / greater(divisor, 1 / MAX_GROWTH * old)
        out[i] = lesser(greater(new, least), most)
