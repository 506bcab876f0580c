"""What outlasts a run: its best point, and the state from which it can go on."""

from libc.math cimport INFINITY, NAN, isfinite

cimport statuses
from cgcore.machine.transitions cimport start
from cgcore.state cimport records as st
from cgcore.state.records cimport Machine, Point, State, g_of, x_of
from cgcore.vectors cimport operations as ops
from cgcore.vectors.space cimport set_element

cdef enum:
    # Raise this with any change to what `State`, the vectors or the table mean. A checkpoint of
    # another revision goes on from its best point.
    REVISION = 4


cdef inline int reported_slot(const State* s) noexcept nogil:
    return s.trial if s.offered else s.best


cdef inline double read_out(const Machine* m, void* x, void* g) noexcept nogil:
    """Copy out the best point and its gradient, and return f. What is unknown is NaN."""
    cdef const State* s = &m.state
    cdef Py_ssize_t i
    ops.copy(&m.space, x_of(m, reported_slot(s)), x)
    if s.phase == st.STARTING or not isfinite(s.start_value):
        for i in range(m.space.n):
            set_element(&m.space, g, i, NAN)
        return NAN if s.phase == st.STARTING else s.start_value
    ops.copy(&m.space, g_of(m, reported_slot(s)), g)
    if s.f_scale != 1 and not s.offered:
        ops.scale(&m.space, 1 / s.f_scale, g)
    return s.points[reported_slot(s)].value


cdef inline void adopt(Machine* m, Point best, int phase) noexcept nogil:
    """Know nothing but the best point, in slot 0, and ask for the point in slot 1."""
    start(m)
    m.state.points[0], m.state.start_value = best, best.value
    m.state.phase, m.state.trial = phase, 1


cdef inline bint is_safe(const Machine* m, const State* s) noexcept nogil:
    """Whatever is used as an index, or decides which pointers are used, is in range."""
    if not (0 <= s.current < st.SLOTS and 0 <= s.trial < st.SLOTS and 0 <= s.best < st.SLOTS):
        return False
    if s.status == statuses.RUNNING and s.phase != st.STARTING and s.trial in (s.current, s.best):
        return False
    return (
        st.STARTING <= s.phase <= st.RECHECKING and (s.phase != st.SAMPLING or m.family.sampled)
        and m.config.first_memory <= s.memory <= m.config.memory
        and 0 <= s.final_origin <= st.SLOTS and (m.family.redirect or not s.lent_steps)
        and 0 <= s.older_pairs < max(s.memory, 1) and 0 < s.f_scale < INFINITY
    )
