"""Cholesky's factor of a band matrix: by SciPy's LAPACK, unless the band is narrow.

The unblocked routine is used, since a threaded BLAS could change the bits of the blocked one.
"""

from cpython.module cimport PyImport_ImportModule
from libc.math cimport frexp, ldexp

from cgcore.vectors.blas cimport Integer, address, integer

cdef extern from *:
    """
    static void *cg_dpbtf2, *cg_dpbtrs;
    """
    void* dpbtf2 "cg_dpbtf2"
    void* dpbtrs "cg_dpbtrs"

ctypedef void (*Factor)(char*, Integer*, Integer*, double*, Integer*, Integer*) noexcept nogil
ctypedef void (*Substitute)(
    char*, Integer*, Integer*, Integer*, double*, Integer*, double*, Integer*, Integer*
) noexcept nogil

cdef enum:
    NARROW = 8  # up to this width, LAPACK spends its time on calls and divisions

cdef struct Band:
    Py_ssize_t n, width
    double* columns           # each from its diagonal down
    const Py_ssize_t* order   # the variable in each place, or NULL
    double* work              # a vector, if there is an order
    double scale              # a power of two, so that the roots round alike at any scale of f


cdef inline int bind() except -1:
    global dpbtf2, dpbtrs
    if not dpbtrs:
        capsules = PyImport_ImportModule("scipy.linalg.cython_lapack").__pyx_capi__
        dpbtf2, dpbtrs = address(capsules["dpbtf2"]), address(capsules["dpbtrs"])
    return 0


cdef inline bint factor(Band* band) noexcept nogil:
    """In place. Return whether the matrix is definite."""
    cdef Integer n = integer(band.n), width = integer(band.width), info
    cdef Integer height = integer(band.width + 1)
    cdef int exponent
    cdef Py_ssize_t i
    if band.width <= NARROW:
        return factor_narrow(band)
    frexp(band.columns[0], &exponent)
    band.scale, info.wide = ldexp(1, exponent & 1), 0
    for i in range(band.n * (band.width + 1) if exponent & 1 else 0):
        band.columns[i] *= band.scale
    (<Factor>dpbtf2)("L", &n, &width, band.columns, &height, &info)
    return info.wide == 0


cdef inline bint factor_narrow(Band* band) noexcept nogil:
    """As L D L', with the inverse of D on the diagonal."""
    cdef Py_ssize_t i, j, k, rows, height = band.width + 1
    cdef double* column
    cdef double inverse, multiplier
    for j in range(band.n):
        column, rows = band.columns + j * height, min(height, band.n - j)
        if not column[0] > 0:
            return False
        column[0] = inverse = 1 / column[0]
        for k in range(1, rows):
            multiplier = column[k] * inverse
            for i in range(k, rows):
                column[k * band.width + i] -= multiplier * column[i]
            column[k] = multiplier
    return True


cdef inline void substitute(const Band* band, double* side) noexcept nogil:
    """The unknown just found stays in a register, since the next one waits for it."""
    cdef Py_ssize_t j, k, height = band.width + 1
    cdef const double* column
    cdef double known, last = side[0]
    for j in range(1, band.n if band.width else 0):
        column, known = band.columns + j * height, side[j]
        for k in range(2, min(height, j + 1)):
            known -= column[k - k * height] * side[j - k]
        side[j] = last = known - column[1 - height] * last
    last = 0
    for j in reversed(range(band.n)):
        column = band.columns + j * height
        known = column[0] * side[j]
        for k in range(2, min(height, band.n - j)):
            known -= column[k] * side[j + k]
        side[j] = last = known - column[1] * last if band.width else known


cdef inline void solve(void* context, const void* vector, void* out) noexcept nogil:
    cdef Band* band = <Band*>context
    cdef Integer n = integer(band.n), width = integer(band.width), one = integer(1), info
    cdef Integer height = integer(band.width + 1)
    cdef double* side = band.work if band.order else <double*>out
    cdef Py_ssize_t i
    for i in range(band.n):
        side[i] = band.scale * (<const double*>vector)[band.order[i] if band.order else i]
    if band.width <= NARROW:
        substitute(band, side)
    else:
        (<Substitute>dpbtrs)("L", &n, &width, &one, band.columns, &height, side, &n, &info)
    if band.order:
        for i in range(band.n):
            (<double*>out)[band.order[i]] = side[i]
