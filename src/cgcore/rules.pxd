from .state cimport Products


# The new direction is -g + b d + c y.
cdef struct Coefficients:
    double b, c

cdef Coefficients coefficients(int rule, const Products* p) noexcept nogil
