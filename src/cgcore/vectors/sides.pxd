"""The box, one register at a time.

A variable is active if it is on a bound and its gradient points out of the box or is zero
(Bertsekas 1982). Its change of gradient is dropped if it has not moved and is still active, much as
in Benson and More (2001).
"""

from cgcore.vectors.passes cimport Pass
from cgcore.vectors.simd cimport absolute, fma, if_less, load, maximum, minimum, pack, real, splat


cdef struct Sides:
    pack low, high

# The line from x to the trial, as the passes see it.
cdef struct Line:
    pack g0, g    # whole
    pack free_g   # projected at the trial
    pack y, d
    pack clipped  # how far the box has pushed the trial back


cdef inline Sides sides_at(real kind, const Pass* p, Py_ssize_t i) noexcept nogil:
    return Sides(load(kind, p.box.low, max(i - p.box.low_skipped, 0)),
                 load(kind, p.box.high, max(i - p.box.high_skipped, 0)))


cdef inline pack clip(Sides s, pack x) noexcept nogil:
    return minimum(maximum(x, s.low), s.high)


cdef inline pack free_part(Sides s, pack x, pack g) noexcept nogil:
    g = if_less(s.low, x, g, minimum(g, splat(0)))
    return if_less(x, s.high, g, maximum(g, splat(0)))


cdef inline pack confine(Sides s, pack x, pack g, pack d) noexcept nogil:
    """On a bound, only a variable that both the gradient and d would take inward moves."""
    cdef pack zero = splat(0)
    d = if_less(s.low, x, d, if_less(g, zero, maximum(d, zero), zero))
    return if_less(x, s.high, d, if_less(zero, g, minimum(d, zero), zero))


cdef inline Line line_at(real kind, bint boxed, const Pass* p, Py_ssize_t i) noexcept nogil:
    cdef Line line
    line.g0, line.g, line.d = load(kind, p.g, i), load(kind, p.trial_g, i), load(kind, p.d, i)
    line.free_g, line.y, line.clipped = line.g, line.g - line.g0, splat(0)
    if not boxed:
        return line
    cdef Sides s = sides_at(kind, p, i)
    cdef pack aimed = fma(splat(p.trial_step), line.d, load(kind, p.x, i)), there = clip(s, aimed)
    line.clipped = there - aimed
    if real is float:  # rounding may have put it on a bound
        there = load(kind, p.trial_x, i)
    line.free_g = free_part(s, there, line.g)
    line.y = if_less(splat(0), absolute(line.d) + absolute(line.free_g), line.y, splat(0))
    line.d = fma(line.clipped, splat(1 / p.trial_step if p.trial_step else 0), line.d)
    return line
