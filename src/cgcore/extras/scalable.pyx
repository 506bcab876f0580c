"""The compiled objectives of cgfast.problems, for any length, in both precisions."""

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport sqrt

from cgcore.vectors.precision cimport real

cdef enum:
    LANES = 32  # it divides 1024


cdef double valleys(Py_ssize_t n, const real* x, real* g, void* data) noexcept nogil:
    """It times solvers, so it is cheap: the terms are summed in lanes, which vectorizes."""
    cdef double[<int>LANES] f
    cdef double a, bend, push, result = 0
    cdef Py_ssize_t block, first
    cdef int k, lane
    for k in range(LANES):
        f[k] = 0
    for block in range((n // 2 + LANES - 1) // LANES):
        first = 2 * LANES * block
        lane = <int>(LANES * block % 1024)
        for k in range(<int>min(<Py_ssize_t>LANES, (n - first) // 2)):
            a = x[first + 2 * k]
            bend = x[first + 2 * k + 1] - a * a
            push = (100 - 0.09 * (lane + k)) * bend
            f[k] += push * bend + (1 - a) * (1 - a)
            g[first + 2 * k] = <real>(-4 * a * push - 2 * (1 - a))
            g[first + 2 * k + 1] = <real>(2 * push)
    if n % 2:
        g[n - 1] = 0
    for k in range(<int>min(<Py_ssize_t>LANES, n // 2)):
        result += f[k]
    return result


cdef double springs(Py_ssize_t n, const real* x, real* g, void* data) noexcept nogil:
    cdef double f = 0, pull = 0, stretch, offset
    cdef Py_ssize_t i
    for i in range(n):
        stretch, offset = x[i + 1] - x[i] if i + 1 < n else 0, x[i] - 1
        f += (25 * stretch * stretch + offset * offset) / 2
        g[i] = <real>(pull - 25 * stretch + offset)
        pull = 25 * stretch
    return f


cdef double quartic(Py_ssize_t n, const real* x, real* g, void* data) noexcept nogil:
    cdef double f = 0, a, link = 0, before
    cdef Py_ssize_t i
    for i in range(n - 1):
        a, before = x[i], link
        link = x[i + 1] + a * a
        f += a * a + link * link
        g[i] = <real>(2 * a + 4 * a * link + 2 * before)
    if n:
        g[n - 1] = <real>(2 * link)
    return f


cdef double fits(Py_ssize_t n, const real* x, real* g, void* data) noexcept nogil:
    cdef double f = 0, height, rate, true_height, near, far, peak_error, near_error, far_error
    cdef Py_ssize_t i
    for i in range(n // 2):
        height, rate, true_height = x[2 * i], x[2 * i + 1], 50 + 0.01 * (i % 1024)
        near, far = 1 / (1 + rate * rate), 1 / (1 + 9 * rate * rate)
        peak_error = height - true_height
        near_error = height * near - true_height * (1 / 1.25)
        far_error = height * far - true_height * (1 / 3.25)
        f += peak_error * peak_error + near_error * near_error + far_error * far_error
        g[2 * i] = <real>(0.01 * (peak_error + near_error * near + far_error * far))
        g[2 * i + 1] = <real>(
            -0.02 * height * rate * (near_error * near * near + 9 * far_error * far * far)
        )
    if n % 2:
        g[n - 1] = 0
    return f / 200


cdef double variation(Py_ssize_t n, const real* x, real* g, void* data) noexcept nogil:
    cdef double f = 0, pull = 0, before, jump, size, offset
    cdef Py_ssize_t i
    for i in range(n):
        jump, offset = <double>x[i + 1] - x[i] if i + 1 < n else 0, <double>x[i] - 1
        size = sqrt(0.01 + jump * jump)
        before, pull = pull, 2 * jump / size
        f += 2 * (size - 0.1) + offset * offset / 2
        g[i] = <real>(before - pull + offset)
    return f


cdef double wells(Py_ssize_t n, const real* x, real* g, void* data) noexcept nogil:
    cdef double f = 0, pull = 0, a, stretch, excess
    cdef Py_ssize_t i
    for i in range(n):
        a = x[i]
        stretch, excess = x[i + 1] - a if i + 1 < n else 0, a * a - 1
        f += 5 * stretch * stretch + excess * excess / 4
        g[i] = <real>(pull - 10 * stretch + a * excess)
        pull = 10 * stretch
    return f


cdef dict capsules(void* of_doubles, void* of_floats):
    return {
        "d": PyCapsule_New(of_doubles, "double (ptrdiff_t, double *, double *, void *)", NULL),
        "f": PyCapsule_New(of_floats, "double (ptrdiff_t, float *, float *, void *)", NULL),
    }


CAPSULES = {
    "valleys": capsules(<void*>valleys[double], <void*>valleys[float]),
    "springs": capsules(<void*>springs[double], <void*>springs[float]),
    "quartic": capsules(<void*>quartic[double], <void*>quartic[float]),
    "fits": capsules(<void*>fits[double], <void*>fits[float]),
    "variation": capsules(<void*>variation[double], <void*>variation[float]),
    "wells": capsules(<void*>wells[double], <void*>wells[float]),
}
