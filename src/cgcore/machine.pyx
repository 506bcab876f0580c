"""The state machine. It never calls the objective.

A driver evaluates f and g at `asked_x`, writes g to `asked_g` and calls `tell`, for as long as the
status is RUNNING. Whatever the ending, the slot `best` holds the point to report.
"""

from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt
from libc.string cimport memset

from . cimport line, passes as at, search, state as st, vectors
from .endings cimport (
    check_limits, converge, end_iteration, has_plunged, is_no_worse, is_stationary,
)
from .interpolation cimport Sample
from .pacing cimport pace
from .passes cimport Pass
from .prediction cimport Prediction, predict
from .restart cimport begin_descent, is_out_of_range, restart, survey
from .slots cimport assign_slots, free_trial_slot, keep_if_best, settle_on
from .state cimport direction, horizon

cdef int PREDICTING_TRIALS = 3  # a line that needs more is not quadratic


cdef void clear_padding(Machine* m) noexcept nogil:
    cdef Py_ssize_t k
    if m.space.padded > m.space.n:
        for k in range(st.COMMON_VECTORS + m.family.own_vectors(m.config)):
            vectors.clear_padding(&m.space, m.vectors[k])


cdef void start(Machine* m) noexcept nogil:
    memset(&m.state, 0, sizeof(State))
    m.state.status, m.state.phase, m.state.gain = st.RUNNING, st.STARTING, 1


cdef bint tell(Machine* m, double value) noexcept nogil:
    """Take f at the point asked for, and return whether an iteration has ended."""
    cdef State* s = &m.state
    cdef long long iterations = s.iterations
    s.evaluations += 1
    m.told = value
    if m.pacer.most > 1:
        pace(&m.pacer, &m.space)
    if s.phase == st.STARTING:
        take_start(m)
    else:
        take_trial(m)
    if s.status == st.RUNNING:
        if m.config.max_step < INFINITY and s.phase == st.SEARCHING and not s.search.trials:
            cap_first_trial(m)
        check_limits(m)
    elif s.status == st.NO_PROGRESS and has_plunged(s):
        s.status = st.UNBOUNDED
    return s.iterations > iterations


cdef void resume(Machine* m) noexcept nogil:
    """Go on after a limit or a stop from outside, which both leave the next trial ready."""
    if m.state.status in (st.MAXITER, st.MAXFEV, st.MAXTIME, st.INTERRUPTED, st.CALLBACK):
        m.state.status = st.RUNNING
    if m.state.status == st.RUNNING and m.state.phase != st.STARTING:
        check_limits(m)


cdef void start_from(Machine* m, int slot) noexcept nogil:
    """Forget everything but the counts, and take that slot's point as x0."""
    cdef State old = m.state
    st.swap(&m.vectors[0], &m.vectors[slot])
    st.swap(&m.vectors[st.SLOTS], &m.vectors[st.SLOTS + slot])
    start(m)
    m.state.iterations = m.state.record.iteration = old.iterations
    m.state.evaluations, m.state.restarts = old.evaluations, old.restarts


cdef void take_start(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    cdef bint finite = survey(m, 0)
    s.value = s.start_value = s.record.value = s.points[0].value = m.told
    s.typical_value, s.start_size = fabs(m.told), m.sums[at.MAX_X]
    s.record.largest, s.phase = s.points[0].largest, st.SEARCHING
    if not (finite and isfinite(m.told)):
        s.status = st.NOT_FINITE
    elif is_stationary(m, 0):
        s.status = st.CONVERGED
    else:
        s.trial = 1
        begin_descent(m)


cdef void take_trial(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    cdef Pass p
    if s.gain != 1 and not apply_gain(m):
        return
    probe(m, &p)
    cdef Sample trial = Sample(s.search.step, m.told * s.gain, m.sums[at.GD])
    if not (isfinite(trial.value) and isfinite(trial.slope) and is_within_range(m)):
        trial.value = INFINITY
        keep_if_finite(m)
    else:
        keep_if_best(m, m.sums[at.MAX_G], s.search.step if s.phase == st.SEARCHING else 0)
        if is_stationary(m, s.trial) and is_no_worse(m, trial.value):
            converge(m)
            return

    if s.phase == st.SEARCHING:
        search_on(m, &p, trial)
    elif s.phase == st.VERIFYING:
        take_verification(m, trial)
    else:
        take_sample(m, trial)


cdef bint apply_gain(Machine* m) noexcept nogil:
    """Scale the trial's gradient. If that would destroy the best one yet, start again from it."""
    cdef State* s = &m.state
    cdef bint finite = survey(m, s.trial)
    cdef double largest = s.points[s.trial].largest
    if finite and largest and not 1e-100 < largest * s.gain < 1e200:
        if -INFINITY < m.told <= s.points[s.best].value:
            s.iterations += 1
            start_from(m, s.trial)
            take_start(m)
            return False
        m.told = INFINITY
    vectors.scale(&m.space, s.gain, asked_g(m))
    return True


cdef inline void probe(Machine* m, Pass* p) noexcept nogil:
    cdef State* s = &m.state
    p.x, p.g, p.d = x_of(m, s.current), g_of(m, s.current), direction(m)
    p.trial_x, p.trial_g = asked_x(m), asked_g(m)
    m.family.probe(m, p)


cdef inline bint is_within_range(const Machine* m) noexcept nogil:
    return m.state.search.step * sqrt(m.sums[at.DD]) <= 100 * horizon(m)


cdef void keep_if_finite(Machine* m) noexcept nogil:
    """A trial too extreme for the search may still be the best, unless x or g is not finite."""
    cdef State* s = &m.state
    cdef double dd = m.sums[at.DD]
    if -INFINITY < m.told < s.points[s.best].value and not isnan(dd) and survey(m, s.trial):
        keep_if_best(m, s.points[s.trial].largest, 0)
    m.sums[at.DD] = dd


cdef void cap_first_trial(Machine* m) noexcept nogil:
    cdef search.Search* ongoing = &m.state.search
    cdef double dd = vectors.dot(&m.space, direction(m), direction(m))
    cdef double longest = m.config.max_step / sqrt(dd)
    if ongoing.step > longest:
        ongoing.step = longest
        line.place_trial(m, longest)
    ongoing.longest, ongoing.limit_is_cap = longest, True


cdef void search_on(Machine* m, Pass* p, Sample trial) noexcept nogil:
    cdef State* s = &m.state
    cdef Prediction prediction
    if not s.search.limit_is_cap:
        s.search.longest = horizon(m) / sqrt(m.sums[at.DD])

    if m.config.predict and s.search.trials < PREDICTING_TRIALS and isfinite(trial.value):
        prediction = predict(&s.search, trial, s.drift)
        if prediction.trusted and may_predict(m, prediction.share * trial.step):
            s.drift = prediction.drift
            take_step(m, p, trial, prediction.share, prediction.value)
            return

    cdef double noise = s.search.noise
    cdef search.Verdict verdict = search.judge(&s.search, trial.value, trial.slope)
    if s.search.noise > noise:
        s.jitter = s.search.noise
        if is_stationary(m, s.trial) and is_no_worse(m, trial.value):
            converge(m)
            return
    if verdict == search.ACCEPT:
        take_step(m, p, trial, 1, trial.value)
    elif verdict == search.ENDLESS:
        s.status = st.UNBOUNDED
    elif s.predicted and (verdict == search.FAIL or is_suspect(&s.search)):
        verify(m)
    elif verdict == search.CONTINUE:
        free_trial_slot(s)
        line.place_trial(m, s.search.step)
    else:
        recover(m, p)


cdef inline bint may_predict(const Machine* m, double step) noexcept nogil:
    # The last iteration has to end on a point that can be reported.
    return step <= m.state.search.longest and (
        m.state.best == m.state.trial or m.state.iterations + 1 < m.config.max_iterations)


cdef inline bint is_suspect(const search.Search* ongoing) noexcept nogil:
    """If nothing lower turns up, the predicted value or slope at the origin may be wrong."""
    return not ongoing.low.step and ongoing.trials >= (
        2 if ongoing.high.value > ongoing.origin.value else 3)


cdef void take_step(Machine* m, Pass* p, Sample trial, double share, double value) noexcept nogil:
    """End the line at `share` times the trial's step, where f is `value`."""
    cdef State* s = &m.state
    cdef double dd = m.sums[at.DD], slope = s.search.origin.slope
    p.predicted, p.share, p.reach = share != 1, share, share * trial.step
    s.last = st.Stride(p.reach, p.reach * sqrt(dd), slope, s.value - value)
    s.value, s.predicted = value, p.predicted
    s.since_restart, s.last_resort = s.since_restart + 1, False
    line.note_step(m, trial, share)
    if not p.predicted:
        s.drift = 0

    assign_slots(m, p)
    if not m.family.turn(m, p) or is_out_of_range(m) and s.since_restart > 1:
        clear_padding(m)
        if s.predicted:
            vectors.fill(&m.space, 0, direction(m))  # the restart waits for the true gradient
            s.search.step = 0
            verify(m)
            s.step_unreported = True
            return
        restart(m)
    elif s.predicted and is_stationary(m, s.current):
        verify(m)
        s.step_unreported = True
        return
    end_iteration(m)


cdef void take_sample(Machine* m, Sample trial) noexcept nogil:
    cdef int slot = m.state.trial
    free_trial_slot(&m.state)
    if not m.family.sampled(m, slot, trial):
        restart(m)


cdef void verify(Machine* m) noexcept nogil:
    """Ask for the true f and g at the predicted point."""
    cdef State* s = &m.state
    free_trial_slot(s)
    vectors.copy(&m.space, x_of(m, s.current), asked_x(m))
    s.phase, s.step_unreported = st.VERIFYING, False


cdef void take_verification(Machine* m, Sample trial) noexcept nogil:
    cdef State* s = &m.state
    cdef bint holds = is_no_worse(m, trial.value)
    settle_on(m, s.trial if holds else s.best)
    if holds and trial.slope < 0:
        if m.family.verified:
            m.family.verified(m)
        line.launch(m, trial.slope, trial.step)
    else:
        restart(m)
    if s.step_unreported:
        end_iteration(m)


cdef void recover(Machine* m, Pass* p) noexcept nogil:
    """After a failed search, keep whatever it found; then try steepest descent; then give up."""
    cdef State* s = &m.state
    cdef double value = s.points[s.best].value * s.gain
    if s.best_step and value < s.value - s.search.noise:
        s.trial, s.search.step = s.best, s.best_step
        probe(m, p)
        take_step(m, p, Sample(s.best_step, value, m.sums[at.GD]), 1, value)
        return

    free_trial_slot(s)
    if m.family.stalled and m.family.stalled(m):
        return
    if value < s.value - s.search.noise and isfinite(value):
        settle_on(m, s.best)
        restart(m)
        s.iterations += 1
    elif not s.last_resort:
        restart(m)
    elif search.is_contradicted(&s.search) and not m.config.differenced:
        s.status = st.BAD_GRADIENT
    else:
        s.status = st.NO_PROGRESS
