"""Cholesky's factor of a band matrix, by SciPy's LAPACK.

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
    frexp(band.columns[0], &exponent)
    band.scale, info.wide = ldexp(1, exponent & 1), 0
    for i in range(band.n * (band.width + 1) if exponent & 1 else 0):
        band.columns[i] *= band.scale
    (<Factor>dpbtf2)("L", &n, &width, band.columns, &height, &info)
    return info.wide == 0


cdef inline void solve(void* context, const void* vector, void* out) noexcept nogil:
    cdef Band* band = <Band*>context
    cdef Integer n = integer(band.n), width = integer(band.width), one = integer(1), info
    cdef Integer height = integer(band.width + 1)
    cdef double* side = band.work if band.order else <double*>out
    cdef Py_ssize_t i
    for i in range(band.n):
        side[i] = band.scale * (<const double*>vector)[band.order[i] if band.order else i]
    (<Substitute>dpbtrs)("L", &n, &width, &one, band.columns, &height, side, &n, &info)
    if band.order:
        for i in range(band.n):
            (<double*>out)[band.order[i]] = side[i]
