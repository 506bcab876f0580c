"""The box, a block at a time, by the rules of vectors/sides.pxd."""

from libc.math cimport fabs

from cgcore.vectors.blocked.arithmetic cimport greater, lesser, opaque
from cgcore.vectors.blocked.walk cimport HIGH, LOW, WIDTH, Block, Room, read, room
from cgcore.vectors.passes cimport Pass


cdef struct Sides:
    const double* low
    const double* high


cdef inline double if_less(double a, double b, double yes, double no) noexcept nogil:
    return yes if a < b else no


cdef inline const double* read_side(
    const Block* b, const void* side, Py_ssize_t skipped, Room name
) noexcept nogil:
    if not skipped:
        return read(b, side, name)
    cdef double* repeated = room(b, name)
    cdef Py_ssize_t i, at
    # The later blocks find it there, but for the last registers, which hold the padding.
    for i in range(0 if b.first == b.start else max(b.n - 2 * WIDTH, 0), b.n):
        at = max(b.first + i - skipped * WIDTH, 0)
        repeated[i] = (<const float*>side)[at] if b.single else (<const double*>side)[at]
    return repeated


cdef inline Sides read_sides(const Block* b, const Pass* p) noexcept nogil:
    if not p.box.low:
        return Sides(NULL, NULL)
    return Sides(
        read_side(b, p.box.low, p.box.low_skipped, LOW),
        read_side(b, p.box.high, p.box.high_skipped, HIGH))


cdef inline void clip_step(
    Py_ssize_t n, Sides s, double* out, const double* x, double step, const double* d
) noexcept nogil:
    """Not by BLAS, whose rounding `retrace` could not be sure to repeat."""
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = lesser(greater(x[i] + step * d[i], s.low[i]), s.high[i])


cdef inline void retrace(
    Py_ssize_t n, Sides s, double* there, double* clipped, const double* x, double step,
    const double* d,
) noexcept nogil:
    """Where `clip_step` went, and how far the box pushed it back."""
    cdef double aimed, reached
    cdef Py_ssize_t i
    for i in range(n):
        aimed = x[i] + step * d[i]
        reached = lesser(greater(aimed, s.low[i]), s.high[i])
        there[i], clipped[i] = reached, reached - aimed


cdef inline void free_part(
    Py_ssize_t n, Sides s, double* out, const double* x, const double* g
) noexcept nogil:
    cdef double part, zero = opaque(0)
    cdef Py_ssize_t i
    for i in range(n):
        part = if_less(s.low[i], x[i], g[i], lesser(g[i], zero))
        out[i] = if_less(x[i], s.high[i], part, greater(part, zero))


cdef inline void confine(
    Py_ssize_t n, Sides s, double* out, const double* x, const double* g, const double* d
) noexcept nogil:
    cdef double part, zero = opaque(0)
    cdef Py_ssize_t i
    for i in range(n):
        part = if_less(s.low[i], x[i], d[i], if_less(g[i], 0, greater(d[i], zero), 0))
        out[i] = if_less(x[i], s.high[i], part, if_less(0, g[i], lesser(part, zero), 0))


cdef inline void drop_held(
    Py_ssize_t n, double* y, const double* d, const double* free_g
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] = if_less(0, fabs(d[i]) + fabs(free_g[i]), y[i], 0)


cdef inline void drop_stopped(
    Py_ssize_t n, double* out, const double* d, const double* clipped
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = if_less(0, fabs(clipped[i]), 0, d[i])
