"""Single vector operations, by SciPy's BLAS.

Only operations that treat each element alone belong here. A threaded BLAS orders a reduction by
its thread count, which would change the bits of a solve.
"""

from libc.limits cimport INT_MAX
from scipy.linalg cimport cython_blas

cdef Py_ssize_t longest = INT_MAX  # BLAS takes lengths as C ints


def set_longest(int length=INT_MAX):
    """Split vectors at this length, so that tests reach the splitting without 2^31 elements."""
    global longest
    longest = max(length, 1)


cdef void copy(Py_ssize_t n, const real* source, real* target) noexcept nogil:
    cdef int length, stride = 1
    while n > 0:
        length = <int>min(n, longest)
        if real is double:
            cython_blas.dcopy(&length, <double*>source, &stride, target, &stride)
        else:
            cython_blas.scopy(&length, <float*>source, &stride, target, &stride)
        n, source, target = n - length, source + length, target + length


cdef void scale(Py_ssize_t n, real factor, real* vector) noexcept nogil:
    cdef int length, stride = 1
    while n > 0:
        length = <int>min(n, longest)
        if real is double:
            cython_blas.dscal(&length, &factor, vector, &stride)
        else:
            cython_blas.sscal(&length, &factor, vector, &stride)
        n, vector = n - length, vector + length
