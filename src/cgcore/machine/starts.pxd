"""The first point of a run, and of a run that goes on from a checkpoint."""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memset

from cgcore.directions cimport pair_table
from cgcore.machine cimport progress, verdict
from cgcore.machine.descent cimport begin_descent, follow_memory, is_out_of_range, survey
from cgcore.state cimport noise, records as st
from cgcore.state.records cimport Machine, Point, State, asked_x, x_of
from cgcore.state.slots cimport free_trial_slot
from cgcore.vectors cimport operations as ops
from cgcore.vectors.operations cimport Survey, is_sound


cdef inline void start(Machine* m) noexcept nogil:
    memset(&m.state, 0, sizeof(State))
    m.state.phase, m.state.f_scale = st.STARTING, 1
    verdict.reopen(&m.state)
    pair_table.set_room(m, m.config.first_memory)


cdef inline void take_start(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    cdef Survey size = survey(m, 0)
    s.value = s.initial.value = s.points[0].value = m.trial_value
    s.points[0].passes, s.initial.size, s.phase = m.finding.passes, size.max_x, st.SEARCHING
    noise.begin(s)
    progress.begin(s)
    if not (is_sound(size) and isfinite(m.trial_value)):
        s.claim = st.UNSOUND_START
    elif not verdict.ends_at_start(m):
        s.trial = 1
        if not (s.loan.steps and not is_out_of_range(m) and follow_memory(m, NULL)):
            begin_descent(m, size)


cdef inline void start_from(Machine* m, int slot) noexcept nogil:
    """Forget everything but the counts, and take that slot's point, with `trial_value`, as x0."""
    cdef State old = m.state
    st.swap(&m.vectors[0], &m.vectors[slot])
    st.swap(&m.vectors[st.SLOTS], &m.vectors[st.SLOTS + slot])
    start(m)
    m.state.iterations, m.state.restarts = old.iterations, old.restarts
    take_start(m)


cdef inline void adopt(Machine* m, Point best, int phase) noexcept nogil:
    """Know nothing but the best point, in slot 0, and ask for the point in slot 1."""
    start(m)
    m.state.points[0], m.state.initial.value = best, best.value
    m.state.phase, m.state.trial = phase, 1


cdef inline void recheck(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    free_trial_slot(s)
    ops.copy(&m.space, x_of(m, s.best), asked_x(m))
    s.phase = st.RECHECKING


cdef inline void take_resumption(Machine* m) noexcept nogil:
    """Start afresh from the better of the answer and the best point. A recheck replaces that."""
    cdef State* s = &m.state
    cdef double best = s.points[s.best].value
    cdef bint sound = is_sound(survey(m, s.trial))
    if s.verdict.postponed and m.trial_value == best:
        s.claim, s.best_in_doubt = s.verdict.postponed, False
    elif s.phase == st.RECHECKING:
        start_from(m, s.trial)
    elif sound and -INFINITY < m.trial_value < best:
        s.iterations += 1
        start_from(m, s.trial)
    else:
        m.trial_value = best
        start_from(m, s.best)
