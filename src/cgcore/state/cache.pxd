"""Which slot still holds the point just evaluated, with its gradient.

A step that is lost in rounding, or projected onto the same corner, asks for that point again. The
machine then reuses the answer, so whatever overwrites the slot must first clear the cache.
"""

from cgcore.state.records cimport Machine, asked_g, asked_x, g_of, x_of
from cgcore.vectors cimport operations as ops


cdef inline void store(Machine* m) noexcept nogil:
    m.cached_slot = m.state.trial


cdef inline void clear(Machine* m) noexcept nogil:
    m.cached_slot = -1


cdef inline bint is_in(const Machine* m, int slot) noexcept nogil:
    return m.cached_slot == slot


cdef inline bint has_asked_point(const Machine* m) noexcept nogil:
    return m.cached_slot >= 0 and (
        is_in(m, m.state.trial) or ops.are_equal(&m.space, x_of(m, m.cached_slot), asked_x(m)))


cdef inline void recall_gradient(Machine* m) noexcept nogil:
    if not is_in(m, m.state.trial):
        ops.copy(&m.space, g_of(m, m.cached_slot), asked_g(m))
