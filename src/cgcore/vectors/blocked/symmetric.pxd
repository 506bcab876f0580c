"""The sweep behind MULTIPLY and UPDATE, on the layout of vectors/symmetric.pxd.

It goes by pieces of rows, since a BLAS threads symv and syr2, and has neither for float32 with
sums in float64.
"""

from libc.string cimport memset

from cgcore.vectors.blocked cimport walk as at
from cgcore.vectors.blocked.arithmetic cimport add, dot, scale
from cgcore.vectors.blocked.walk cimport Block, advance, begin, draft, read, room, write
from cgcore.vectors.passes cimport Pass
from cgcore.vectors.precision cimport real

cdef enum:
    TILE = 8  # the side of the squares on the diagonal, which are kept whole


cdef inline const double* update_row(
    real kind, const Block* b, const Pass* p, Py_ssize_t k, const double* d, const double* u
) noexcept nogil:
    cdef double own_d = (<const real*>p.d)[k], own_u = (<const real*>p.source)[k]
    cdef double* row = draft(b, p.vectors[k], at.TERM)
    scale(b.n, row, p.update.size, read(b, p.vectors[k], at.TERM))
    add(b.n, row, row, p.update.dd * own_d + p.update.du * own_u, d)
    add(b.n, row, row, p.update.du * own_d + p.update.uu * own_u, u)
    write(b, p.vectors[k], row)
    return row


cdef inline void sweep_columns(real kind, bint updating, Block* b, const Pass* p) noexcept nogil:
    """Add these columns' share to `out`. Left of the tiles, they stand for their mirror images."""
    cdef const real* factors = <const real*>(p.g if updating else p.source)
    cdef const double* vector = read(b, factors, at.G)
    cdef const double* u = read(b, p.source, at.Y) if updating else NULL
    cdef const double* d = read(b, p.d, at.D) if updating else NULL
    cdef const double* row
    cdef double* out = room(b, at.RESULT)
    cdef double mirrored, sign = -1 if updating else 1
    cdef Py_ssize_t k, left, columns = b.n
    scale(columns, out, 1, read(b, p.out, at.RESULT))
    for k in range(b.first, p.count):
        left = min(k // TILE * TILE - b.first, columns)
        b.n = min(left + TILE, columns)
        row = update_row(kind, b, p, k, d, u) if updating else read(b, p.vectors[k], at.TERM)
        add(b.n, out, out, sign * factors[k], row)
        mirrored = sign * dot(left, row, vector)
        if left < columns:
            out[k - b.first] += mirrored
        else:
            (<real*>p.out)[k] += <real>mirrored
    b.n = columns
    write(b, p.out, out)


cdef inline void sweep(real kind, bint updating, const Pass* p, Py_ssize_t stop) noexcept nogil:
    cdef Block b
    begin(&b, sizeof(real), 0, stop)
    memset(p.out, 0, b.stop * sizeof(real))
    while advance(&b):
        sweep_columns(kind, updating, &b, p)
