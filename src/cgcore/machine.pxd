from .state cimport Machine, State, g_of, x_of


cdef void clear_padding(Machine* m) noexcept nogil
cdef void start(Machine* m) noexcept nogil
cdef bint tell(Machine* m, double value) noexcept nogil
cdef void resume(Machine* m) noexcept nogil
cdef void start_from(Machine* m, int slot) noexcept nogil


cdef inline void* asked_x(const Machine* m) noexcept nogil:
    """The point to evaluate. After `start`, it is the caller's to fill with x0."""
    return x_of(m, m.state.trial)


cdef inline void* asked_g(const Machine* m) noexcept nogil:
    """Where its gradient goes."""
    return g_of(m, m.state.trial)


cdef inline int shown_slot(const State* s) noexcept nogil:
    """The evaluated point that stands for the iteration just ended."""
    return s.best if s.predicted else s.current
