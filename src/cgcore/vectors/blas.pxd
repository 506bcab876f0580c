"""Single vector operations, by SciPy's BLAS.

Only operations that treat each element alone belong here. A threaded BLAS orders a reduction by
its thread count, which would change the bits of a solve.
"""

from scipy.linalg cimport cython_blas

from cgcore.vectors.simd cimport real

cdef extern from *:
    """
    static Py_ssize_t cg_longest = INT_MAX;
    """
    Py_ssize_t longest "cg_longest"  # BLAS takes lengths as C ints


cdef inline void copy(Py_ssize_t n, const real* source, real* target) noexcept nogil:
    cdef int length, stride = 1
    while n > 0:
        length = <int>min(n, longest)
        if real is double:
            cython_blas.dcopy(&length, <double*>source, &stride, target, &stride)
        else:
            cython_blas.scopy(&length, <float*>source, &stride, target, &stride)
        n, source, target = n - length, source + length, target + length


cdef inline void scale(Py_ssize_t n, real factor, real* vector) noexcept nogil:
    cdef int length, stride = 1
    while n > 0:
        length = <int>min(n, longest)
        if real is double:
            cython_blas.dscal(&length, &factor, vector, &stride)
        else:
            cython_blas.sscal(&length, &factor, vector, &stride)
        n, vector = n - length, vector + length
