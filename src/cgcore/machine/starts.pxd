"""The first point of a run, and of a run that goes on from a checkpoint."""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memset

from cgcore.directions cimport curvature, diagonal, pair_table
from cgcore.machine cimport progress, scale, termination
from cgcore.machine.descent cimport begin_descent, is_out_of_range, norms, search_from_memory
from cgcore.search cimport line_search
from cgcore.state cimport cache, noise, records as st
from cgcore.state.records cimport Machine, Point, State, asked_x, x_of
from cgcore.state.slots cimport free_trial_slot
from cgcore.vectors cimport operations as ops
from cgcore.vectors.operations cimport Norms, are_finite


cdef inline void start(Machine* m) noexcept nogil:
    memset(&m.state, 0, sizeof(State))
    m.state.phase, m.state.f_scale = st.STARTING, 1
    line_search.initialize(&m.state.search)
    termination.reopen(&m.state)
    cache.clear(m)
    pair_table.set_room(m, m.config.initial_memory)


cdef inline Norms take_first_point(Machine* m) noexcept nogil:
    """Take the point in slot 0 as x0, which may end the run."""
    cdef State* s = &m.state
    cdef Norms size = norms(m, 0)
    s.value = s.initial.value = s.iterate_value = s.points[0].value = m.trial_value
    s.points[0].raw_value = m.trial_value
    s.points[0].passes = termination.report_meets_gtol(m)
    s.initial.size, s.phase = size.max_x, st.SEARCHING
    noise.begin(s)
    progress.begin(s)
    if not (are_finite(size) and isfinite(m.trial_value)):
        s.stop_reason = st.NONFINITE_START
        return size
    scale.begin(s, termination.gradient_norm(m, 0))
    if not termination.ends_at_start(m):
        s.trial = 1
    return size


cdef inline void take_start(Machine* m) noexcept nogil:
    cdef Norms size = take_first_point(m)
    if m.state.trial and not (
        m.state.warm_start.steps and not is_out_of_range(m) and search_from_memory(m, NULL)
    ):
        begin_descent(m, size)


cdef inline void start_over(Machine* m, int slot) noexcept nogil:
    """Forget all but the counts, and put that slot's point in the place of x0."""
    cdef long long iterations = m.state.iterations, restarts = m.state.restarts
    cdef bint has_infinities = m.state.has_infinities
    st.swap(&m.vectors[0], &m.vectors[slot])
    st.swap(&m.vectors[st.SLOTS], &m.vectors[st.SLOTS + slot])
    start(m)
    m.state.iterations, m.state.restarts = iterations, restarts
    m.state.has_infinities = has_infinities


cdef inline void keep_pairs(Machine* m, const State* old) noexcept nogil:
    pair_table.set_room(m, old.pairs.room)
    pair_table.keep_older(m, old.pairs.older)
    pair_table.set_gamma(m, old.pairs.gamma)


cdef inline void warm_start_from(Machine* m, const State* old) noexcept nogil:
    if m.family.redirect != NULL and old.f_scale == 1 and (
        old.path.since_restart or old.warm_start.steps
    ):
        keep_pairs(m, old)
        if old.diagonal.enabled:
            diagonal.enable(&m.state)
        curvature.begin_validation(m)


cdef inline void begin_again(
    Machine* m, int slot, bint is_same_objective, bint keeps_curvature
) noexcept nogil:
    """Take that slot's point, with `trial_value`, as x0."""
    cdef State old = m.state
    start_over(m, slot)
    if is_same_objective:
        scale.carry_over(&m.state, &old)
    if keeps_curvature:
        warm_start_from(m, &old)
    take_start(m)


cdef inline void start_from(Machine* m, int slot) noexcept nogil:
    scale.add_decrease(&m.state, m.state.points[m.state.best].value - m.trial_value)
    begin_again(m, slot, True, False)


cdef inline void adopt(Machine* m, Point best, int phase) noexcept nogil:
    """Know nothing but the best point, in slot 0, and ask for the point in slot 1."""
    start(m)
    m.state.points[0], m.state.initial.value = best, best.value
    m.state.phase, m.state.trial = phase, 1


cdef inline void recheck(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    free_trial_slot(s)
    if s.trial == s.termination.final_origin - 1:  # which `hess_inv` still needs
        s.trial = 3 - s.best - s.trial
    ops.copy(&m.space, x_of(m, s.best), asked_x(m))
    s.phase = st.RECHECKING


cdef inline void ask_to_resume(Machine* m, const void* x) noexcept nogil:
    free_trial_slot(&m.state)
    ops.copy(&m.space, x, asked_x(m))
    m.state.phase = st.RESUMING


cdef inline bint is_as_before(const Machine* m, double value) noexcept nogil:
    """An ending was waiting to see that f is unchanged at the best point, and it is."""
    cdef const State* s = &m.state
    return (
        s.phase == st.RECHECKING and s.termination.is_postponed
        and value == s.points[s.best].raw_value)


cdef inline void take_resumption(Machine* m, bint with_gradient) noexcept nogil:
    """Start afresh from the better of the answer and the best point. A recheck replaces that."""
    cdef State* s = &m.state
    cdef double best = s.points[s.best].raw_value
    cdef bint sound = with_gradient and are_finite(norms(m, s.trial))
    if is_as_before(m, m.trial_value) and (
        not with_gradient or s.points[s.trial].max_g * s.f_scale == s.points[s.best].max_g
    ):
        s.best_is_stale = False
        termination.reinstate(s)
    elif s.phase == st.RECHECKING:
        begin_again(m, s.trial, m.trial_value == best, m.trial_value == best)
    elif sound and -INFINITY < m.trial_value < best:
        s.iterations += 1
        start_from(m, s.trial)
    else:
        m.trial_value = best
        start_from(m, s.best)
