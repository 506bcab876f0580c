"""What is read out of a run: its best point, and a state from which it can go on."""

from libc.math cimport INFINITY, NAN, isfinite

from cgcore.machine cimport termination
from cgcore.state cimport records as st
from cgcore.state.records cimport Machine, State, g_of, x_of
from cgcore.vectors cimport edges, operations as ops

cdef enum:
    # Raise this with any change to what `State`, the vectors or the table mean. A checkpoint of
    # another revision goes on from its best point.
    REVISION = 6


cdef inline int reported_slot(const State* s) noexcept nogil:
    return s.trial if s.trial_is_lowest else s.best


cdef inline void read_gradient(const Machine* m, int slot, void* g) noexcept nogil:
    """Copy out the gradient at an evaluated point, as the objective gave it."""
    cdef const State* s = &m.state
    ops.copy(&m.space, g_of(m, slot), g)
    if s.f_scale != 1 and not (s.trial_is_lowest and slot == s.trial):
        ops.scale(&m.space, 1 / s.f_scale, g)
    if s.has_infinities:
        edges.show_active_infinities(&m.space, x_of(m, slot), g)


cdef inline double read_out(const Machine* m, void* x, void* g) noexcept nogil:
    """Copy out the best point and its gradient, and return f. What is unknown is NaN."""
    cdef const State* s = &m.state
    ops.copy(&m.space, x_of(m, reported_slot(s)), x)
    if s.phase == st.STARTING or not isfinite(s.initial.value):
        ops.fill_range(&m.space, NAN, g, 0, m.space.n)
        return NAN if s.phase == st.STARTING else s.initial.value
    read_gradient(m, reported_slot(s), g)
    if m.config.differenced:
        ops.fill_fixed(&m.space, NAN, g)  # there was no room for a difference
    return s.points[reported_slot(s)].raw_value


cdef inline bint is_safe(const Machine* m, const State* s) noexcept nogil:
    """Whatever is used as an index, or decides which pointers are used, is in range."""
    if not (0 <= s.current < st.SLOTS and 0 <= s.trial < st.SLOTS and 0 <= s.best < st.SLOTS):
        return False
    if termination.is_running(s) and s.phase != st.STARTING and s.trial in (s.current, s.best):
        return False
    return (
        st.STARTING <= s.phase <= st.REEVALUATING and (s.phase != st.SAMPLING or m.family.sampled)
        and m.config.initial_memory <= s.pairs.room <= m.config.memory
        and 0 <= s.termination.final_origin <= st.SLOTS
        and (m.family.redirect or not s.warm_start.steps)
        and 0 <= s.pairs.older < max(s.pairs.room, 1) and 0 < s.f_scale < INFINITY)
