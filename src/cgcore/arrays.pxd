cimport numpy as cnp
from libc.math cimport isfinite


cdef class Layout:
    cdef readonly tuple shape
    cdef readonly cnp.dtype dtype
    cdef readonly Py_ssize_t n  # real numbers
    cdef Py_ssize_t size, nbytes

    cdef cnp.ndarray view(self, void* vector)
    cdef cnp.ndarray copy_of(self, const void* vector)
    cdef bint is_plain(self, object array) noexcept
    cdef int read_start(self, cnp.ndarray start, void* vector) except -1
    cdef int read(self, object array, void* vector, str name) except -1

cpdef double read_value(object value) except? -1


cdef inline bint is_finite(const void* vector, Py_ssize_t n, bint single) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not isfinite((<const float*>vector)[i] if single else (<const double*>vector)[i]):
            return False
    return True
