# The one sweep behind MULTIPLY and UPDATE. H is symmetric, so only its lower triangle is touched,
# in whole blocks of 8 x 8 so that the layout is the same for every width of register.

from cgcore.vectors.passes cimport Pass
from cgcore.vectors.simd cimport WIDTH, fma, load, pack, real, splat, store, total

cdef enum:
    BLOCK = 8
    TOGETHER = 4  # rows


# What one row needs: its element of the vector, and the weights of d and u in its update.
cdef struct Row:
    void* entries
    pack factor, of_d, of_u


cdef inline Row open_row(real kind, bint updating, const Pass* p, Py_ssize_t k) noexcept nogil:
    cdef double d, u = (<const real*>p.source)[k]
    if not updating:
        return Row(p.vectors[k], splat(u), splat(0), splat(0))
    d = (<const real*>p.d)[k]
    return Row(p.vectors[k], splat(-(<const real*>p.g)[k]),
               splat(p.update.dd * d + p.update.du * u),
               splat(p.update.du * d + p.update.uu * u))


cdef inline pack entry(
    real kind, bint updating, Row row, Py_ssize_t i, pack size, pack d, pack u
) noexcept nogil:
    cdef pack h = load(kind, row.entries, i)
    if updating:
        h = fma(row.of_u, u, fma(row.of_d, d, size * h))
        store(kind, row.entries, i, h)
    return h


cdef inline int left_of_block(
    real kind, bint updating, int count, const Pass* p, Py_ssize_t first, Py_ssize_t stop
) noexcept nogil:
    """These entries stand for their mirror images too."""
    cdef Row[<int>TOGETHER] rows
    cdef pack[<int>TOGETHER] products
    cdef pack h, u, d, vector, out, size = splat(p.update.size if updating else 0)
    cdef Py_ssize_t i, k
    for k in range(count):
        rows[k], products[k] = open_row(kind, updating, p, first + k), splat(0)
    for i in range(stop):
        d = u = vector = load(kind, p.source, i)
        if updating:
            d, vector = load(kind, p.d, i), -load(kind, p.g, i)
        out = load(kind, p.out, i)
        for k in range(count):
            h = entry(kind, updating, rows[k], i, size, d, u)
            out, products[k] = fma(rows[k].factor, h, out), fma(vector, h, products[k])
        store(kind, p.out, i, out)
    for k in range(count):
        (<real*>p.out)[first + k] += <real>total(products[k])
    return count


cdef inline void on_diagonal(
    real kind, bint updating, const Pass* p, Py_ssize_t first, Py_ssize_t last, Py_ssize_t i
) noexcept nogil:
    cdef pack u = load(kind, p.source, i), d = load(kind, p.d, i) if updating else u
    cdef pack out = splat(0), size = splat(p.update.size if updating else 0)
    cdef Row row
    cdef Py_ssize_t k
    for k in range(first, last):
        row = open_row(kind, updating, p, k)
        out = fma(row.factor, entry(kind, updating, row, i, size, d, u), out)
    store(kind, p.out, i, out)


cdef inline void sweep(real kind, bint updating, Pass p, Py_ssize_t registers) noexcept nogil:
    cdef Py_ssize_t block, first, last, i, k, left
    for block in range((p.count + BLOCK - 1) // BLOCK):
        k = first = block * BLOCK
        last, left = min(first + BLOCK, p.count), first // WIDTH
        for i in range(left, min(left + BLOCK // WIDTH, registers)):
            on_diagonal(kind, updating, &p, first, last, i)
        while left and k < last:
            if k + TOGETHER <= last:
                k += left_of_block(kind, updating, TOGETHER, &p, k, left)
            else:
                k += left_of_block(kind, updating, 1, &p, k, left)
