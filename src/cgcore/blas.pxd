from .simd cimport real


cdef void copy(Py_ssize_t n, const real* source, real* target) noexcept nogil
cdef void scale(Py_ssize_t n, real factor, real* vector) noexcept nogil
