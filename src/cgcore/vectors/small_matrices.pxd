"""A stack of small real matrices with orthonormal columns, each too small for a call of BLAS."""

from libc.math cimport fabs, sqrt

from cgcore.vectors.precision cimport real

cdef enum:
    LARGEST = 32          # elements of one matrix
    MOST_ITERATIONS = 100  # each raises a small singular value by half

cdef extern from *:
    const double LAST_ERROR "1e-8"  # of x'x, which one more iteration squares


cdef struct Stack:
    Py_ssize_t count, rows, columns


cdef inline void symmetric_product(
    Stack s, const double* u, const double* v, double* out
) noexcept nogil:
    """The symmetric part of u'v."""
    cdef Py_ssize_t i, j, k, p = s.columns
    cdef double total
    for j in range(p):
        for k in range(j + 1):
            total = 0
            for i in range(s.rows):
                total += u[i * p + j] * v[i * p + k] + u[i * p + k] * v[i * p + j]
            out[j * p + k] = out[k * p + j] = total / 2


cdef inline void subtract_product(
    Stack s, double* out, double factor, const double* x, const double* square
) noexcept nogil:
    """`out` may be x."""
    cdef double[<int>LARGEST] row
    cdef Py_ssize_t i, j, k, p = s.columns
    for i in range(s.rows):
        for k in range(p):
            row[k] = 0
            for j in range(p):
                row[k] += x[i * p + j] * square[j * p + k]
        for k in range(p):
            out[i * p + k] -= factor * row[k]


cdef inline void make_tangent(Stack s, const double* x, double* g) noexcept nogil:
    cdef double[<int>LARGEST] products
    symmetric_product(s, x, g, products)
    subtract_product(s, g, 1, x, products)


cdef inline bint make_orthonormal(Stack s, double* x) noexcept nogil:
    """The polar factor, by the iteration of Newton and Schulz, which needs a norm below sqrt(3)."""
    cdef double[<int>LARGEST] error
    cdef double size
    cdef Py_ssize_t k
    for iteration in range(MOST_ITERATIONS):
        symmetric_product(s, x, x, error)
        size = 0
        for k in range(s.columns):
            error[k * (s.columns + 1)] -= 1
        for k in range(s.columns * s.columns):
            size += fabs(error[k])
        if size > 1 and not iteration:
            for k in range(s.rows * s.columns):
                x[k] /= sqrt(1 + size)
            continue
        subtract_product(s, x, 0.5, x, error)
        if not size > LAST_ERROR:
            return size <= LAST_ERROR
    return False


cdef inline void load(Stack s, const real* stack, Py_ssize_t place, double* one) noexcept nogil:
    cdef Py_ssize_t k, size = s.rows * s.columns
    for k in range(size):
        one[k] = stack[place * size + k]


cdef inline void store(Stack s, const double* one, real* stack, Py_ssize_t place) noexcept nogil:
    cdef Py_ssize_t k, size = s.rows * s.columns
    for k in range(size):
        stack[place * size + k] = <real>one[k]


cdef inline bint orthonormalize(Stack s, real* x) noexcept nogil:
    """False if a matrix is singular or not finite."""
    cdef double[<int>LARGEST] one
    cdef Py_ssize_t place
    for place in range(s.count):
        load(s, x, place, one)
        if not make_orthonormal(s, one):
            return False
        store(s, one, x, place)
    return True


cdef inline void project(Stack s, const real* x, const real* g, real* out) noexcept nogil:
    """The tangent part of g."""
    cdef double[<int>LARGEST] point, vector
    cdef Py_ssize_t place
    for place in range(s.count):
        load(s, x, place, point)
        load(s, g, place, vector)
        make_tangent(s, point, vector)
        store(s, vector, out, place)
