"""A whole solve on a reusable machine with no Python in sight, for batches and the C API."""

from libc.math cimport INFINITY, NAN

from . cimport compiled, machine, state as st, vectors
from .arrays cimport is_finite
from .system cimport seconds


cdef int watched_status(const Watch* watch) noexcept nogil:
    """The status to stop with, or 0 to go on."""
    if watch.cancelled:
        return st.INTERRUPTED
    return st.MAXTIME if watch.deadline < INFINITY and seconds() >= watch.deadline else 0


cdef bint is_cancelled(void* watch) noexcept nogil:
    return (<Watch*>watch).cancelled


cdef void begin(Machine* m, const void* x0) noexcept nogil:
    machine.clear_padding(m)
    machine.start(m)
    vectors.copy(&m.space, x0, machine.asked_x(m))
    if not is_finite(x0, m.space.n, m.space.single):
        m.state.status = st.NOT_FINITE


cdef void solve(
    Machine* m, const Compiled* objective, const void* x0, Tally* tally, const Watch* watch
) noexcept nogil:
    cdef double value
    begin(m, x0)
    while m.state.status == st.RUNNING:
        if watched_status(watch):
            m.state.status = watched_status(watch)
            break
        value = compiled.evaluate(objective, &m.space, machine.asked_x(m), machine.asked_g(m),
                                  tally, is_cancelled, <void*>watch)
        if not watch.cancelled:
            machine.tell(m, value)


cdef double read_out(const Machine* m, void* x, void* g) noexcept nogil:
    """Copy out the best point and its gradient, and return f. What is unknown is NaN."""
    cdef const st.State* s = &m.state
    cdef Py_ssize_t i
    vectors.copy(&m.space, st.x_of(m, s.best), x)
    if s.phase == st.STARTING or not is_finite(&s.start_value, 1, False):
        for i in range(m.space.n):
            vectors.set_element(&m.space, g, i, NAN)
        return NAN if s.phase == st.STARTING else s.start_value
    vectors.copy(&m.space, st.g_of(m, s.best), g)
    if s.gain != 1:
        vectors.scale(&m.space, 1 / s.gain, g)
    return s.points[s.best].value
