"""Products and sums over many vectors, a group at a time, as many as there are registers for."""

from cgcore.vectors.simd cimport fma, load, pack, real, splat, store, total

cdef enum:
    GROUP = 8


cdef inline int dot_group(
    real kind, int count, const void* g, void** vectors, Py_ssize_t start, Py_ssize_t stop,
    double* sums,
) noexcept nogil:
    cdef pack[<int>GROUP] products
    cdef Py_ssize_t i, k
    for k in range(count):
        products[k] = splat(0)
    for i in range(start, stop):
        for k in range(count):
            products[k] = fma(load(kind, g, i), load(kind, vectors[k], i), products[k])
    for k in range(count):
        sums[k] = total(products[k])
    return count


cdef inline void dot_all(
    real kind, int count, const void* g, void** vectors, Py_ssize_t start, Py_ssize_t stop,
    double* sums,
) noexcept nogil:
    cdef int k = 0
    while k < count:
        if k + GROUP <= count:
            k += dot_group(kind, GROUP, g, vectors + k, start, stop, sums + k)
        elif k + GROUP // 2 <= count:
            k += dot_group(kind, GROUP // 2, g, vectors + k, start, stop, sums + k)
        else:
            k += dot_group(kind, 1, g, vectors + k, start, stop, sums + k)


cdef inline int add_group(
    real kind, int count, void* out, double keep, const void* base, void** vectors,
    const double* weights, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t origin,
) noexcept nogil:
    cdef pack[<int>GROUP] factors
    cdef const void* terms[<int>GROUP]
    cdef pack result
    cdef Py_ssize_t i, k
    for k in range(count):
        factors[k], terms[k] = splat(weights[k]), vectors[k]
    for i in range(start, stop):
        result = splat(keep) * load(kind, base, i - origin)
        for k in range(count):
            result = fma(factors[k], load(kind, terms[k], i), result)
        store(kind, out, i - origin, result)
    return count


cdef inline void add_all(
    real kind, int count, void* out, double keep, const void* base, void** vectors,
    const double* weights, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t origin,
) noexcept nogil:
    """out = keep base + the sum of weights[k] vectors[k], of which there is at least one.

    `out` and `base` begin at register `origin` of those.
    """
    cdef int k = 0
    while k < count:
        if k + GROUP <= count:
            k += add_group(
                kind, GROUP, out, keep, base, vectors + k, weights + k, start, stop, origin)
        elif k + GROUP // 2 <= count:
            k += add_group(
                kind, GROUP // 2, out, keep, base, vectors + k, weights + k, start, stop, origin)
        else:
            k += add_group(
                kind, 1, out, keep, base, vectors + k, weights + k, start, stop, origin)
        keep, base = 1, out


cdef inline int dot_both_group(
    real kind, int count, const pack* u, const pack* v, void** vectors, Py_ssize_t start,
    Py_ssize_t stop, double* with_u, double* with_v,
) noexcept nogil:
    cdef pack[<int>GROUP] of_u, of_v
    cdef pack element
    cdef Py_ssize_t i, k
    for k in range(count):
        of_u[k] = of_v[k] = splat(0)
    for i in range(start, stop):
        for k in range(count):
            element = load(kind, vectors[k], i)
            of_u[k] = fma(u[i - start], element, of_u[k])
            of_v[k] = fma(v[i - start], element, of_v[k])
    for k in range(count):
        with_u[k] += total(of_u[k])
        with_v[k] += total(of_v[k])
    return count


cdef inline void dot_both(
    real kind, int count, const pack* u, const pack* v, void** vectors, Py_ssize_t start,
    Py_ssize_t stop, double* sums,
) noexcept nogil:
    """Add to `sums` the products with u, then those with v. Both begin at register `start`."""
    cdef int k = 0
    while k + GROUP // 2 <= count:
        k += dot_both_group(
            kind, GROUP // 2, u, v, vectors + k, start, stop, sums + k, sums + count + k)
    while k < count:
        k += dot_both_group(kind, 1, u, v, vectors + k, start, stop, sums + k, sums + count + k)
