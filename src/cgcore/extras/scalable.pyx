"""The compiled objectives of cgfast.problems, for any length, in both precisions."""

from cpython.pycapsule cimport PyCapsule_New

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


cdef dict capsules(void* of_doubles, void* of_floats):
    return {
        "d": PyCapsule_New(of_doubles, "double (ptrdiff_t, double *, double *, void *)", NULL),
        "f": PyCapsule_New(of_floats, "double (ptrdiff_t, float *, float *, void *)", NULL),
    }


CAPSULES = {
    "valleys": capsules(<void*>valleys[double], <void*>valleys[float]),
    "springs": capsules(<void*>springs[double], <void*>springs[float]),
    "quartic": capsules(<void*>quartic[double], <void*>quartic[float]),
}
