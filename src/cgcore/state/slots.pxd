# Which of the three slots holds the current point, the trial and the best.

from cgcore.state cimport path
from cgcore.state.records cimport Machine, Point, State, g_of, x_of
from cgcore.vectors.passes cimport Pass


cdef inline int spare_slot(const State* s) noexcept nogil:
    """A slot that holds neither the current point nor the best."""
    return (s.current + 1) % 3 if s.current == s.best else 3 - s.current - s.best


cdef inline void free_trial_slot(State* s) noexcept nogil:
    if s.trial == s.best or s.trial == s.current:
        s.trial = spare_slot(s)


cdef inline void assign_slots(Machine* m, Pass* p) noexcept nogil:
    """Find room for the new point and the next trial, in place where the best point allows."""
    cdef State* s = &m.state
    if not p.predicted:
        s.current, s.trial = s.trial, s.current
    elif s.current == s.best:
        s.current = 3 - s.best - s.trial
    free_trial_slot(s)
    p.new_x, p.new_g = x_of(m, s.current), g_of(m, s.current)
    p.next_trial, p.y = x_of(m, s.trial), g_of(m, s.trial)
    p.streaming = m.space.streaming and not m.space.box.low  # whose passes read the old x


cdef inline void move_to(Machine* m, int slot) noexcept nogil:
    """Make an evaluated point the current one."""
    cdef State* s = &m.state
    s.current, s.value = slot, s.points[slot].value * s.f_scale
    path.drop_prediction(s)
    free_trial_slot(s)


cdef inline void keep_if_best(State* s, Point trial, double step) noexcept nogil:
    cdef Point best = s.points[s.best]
    s.points[s.trial] = trial
    if trial.value < best.value or trial.value == best.value and trial.max_g < best.max_g:
        s.best, s.best_step, s.best_is_stale = s.trial, step, False


cdef inline int iterate_slot(const State* s) noexcept nogil:
    """The evaluated point that stands for the iteration just ended."""
    return s.best if s.path.predicted else s.current


cdef inline void count_iteration(State* s, bint moved) noexcept nogil:
    """An iteration counts only if it has a new point to show: one `moved` to, or a lower best."""
    cdef double value = s.points[iterate_slot(s)].value
    if moved and not s.path.predicted or value < s.iterate_value:
        s.iterations, s.iterate_value = s.iterations + 1, value
