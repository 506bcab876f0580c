"""The state machine. It never calls the objective.

A driver evaluates f and g at `asked_x`, writes g to `asked_g` and calls `tell`, for as long as the
status is RUNNING. Whatever the ending, the slot `best` holds the point to report.
"""

from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt
from libc.string cimport memset

cimport statuses
from cgcore.directions cimport restarts
from cgcore.machine cimport progress
from cgcore.machine.descent cimport (
    begin_descent, follow_memory, is_out_of_range, restart, survey, usable_scales,
)
from cgcore.machine.endings cimport converge, end_iteration, has_plunged, is_no_worse, is_stationary
from cgcore.search cimport line_search as search
from cgcore.search.first_trial cimport Stride
from cgcore.search.interpolation cimport Sample, misfit
from cgcore.search.prediction cimport Prediction, predict
from cgcore.state cimport line, noise, records as st
from cgcore.state.records cimport Machine, State, asked_g, asked_x, direction, g_of, horizon, x_of
from cgcore.state.slots cimport assign_slots, free_trial_slot, keep_if_best, move_to
from cgcore.vectors cimport operations as ops
from cgcore.vectors.operations cimport Survey, is_sound
from cgcore.vectors.pacing cimport pace
from cgcore.vectors.passes cimport Pass

cdef extern from *:
    const int PREDICTING_TRIALS "3"  # a line that needs more is not quadratic
    const int DOUBTFUL_TRIALS "6"    # and one that needs this many may have a wrong slope


cdef inline void clear_padding(Machine* m) noexcept nogil:
    cdef Py_ssize_t k
    if m.space.padded > m.space.n:
        for k in range(st.COMMON_VECTORS + m.family.own_vectors(m.config)):
            if st.is_in_use(m, k):
                ops.clear_padding(&m.space, m.vectors[k])


cdef inline void start(Machine* m) noexcept nogil:
    memset(&m.state, 0, sizeof(State))
    m.state.status, m.state.phase, m.state.f_scale = statuses.RUNNING, st.STARTING, 1
    m.state.memory = m.config.first_memory


cdef inline bint rejects(const Machine* m, double value) noexcept nogil:
    """Whether the point asked for needs no gradient, with this f."""
    cdef const State* s = &m.state
    return (s.phase == st.SEARCHING and not s.record.auditing
            and search.is_too_high(&s.search, value * s.f_scale))


cdef inline bint tell(Machine* m, double value, bint with_gradient) noexcept nogil:
    """Take f at the point asked for, and return whether an iteration has ended."""
    cdef State* s = &m.state
    cdef long long iterations = s.iterations
    s.evaluations += 1
    m.trial_value = value
    if m.pacer.most > 1:
        pace(&m.pacer, &m.space)
    if s.phase == st.STARTING:
        take_start(m)
    elif s.phase >= st.RESUMING:
        take_resumption(m)
    elif s.best_in_doubt and s.doubts_gradient and value != s.points[s.best].value:
        start_from(m, s.trial)  # the best point again, under another objective
    elif with_gradient:
        take_trial(m)
    else:
        take_rejection(m)
    if m.may_refine and s.status in (statuses.NO_PROGRESS, statuses.FTOL, statuses.XTOL):
        end_or_doubt(m)
    if s.status == statuses.RUNNING:
        if m.config.max_step < INFINITY and s.phase == st.SEARCHING and not s.search.trials:
            cap_first_trial(m)
    elif s.status == statuses.NO_PROGRESS and has_plunged(s):
        s.status = statuses.UNBOUNDED
    if s.best_in_doubt and s.status not in (statuses.RUNNING, statuses.CONVERGED):
        recheck(m, s.status)
    return s.iterations > iterations


cdef inline void start_from(Machine* m, int slot) noexcept nogil:
    """Forget everything but the counts, and take that slot's point, with `trial_value`, as x0."""
    cdef State old = m.state
    st.swap(&m.vectors[0], &m.vectors[slot])
    st.swap(&m.vectors[st.SLOTS], &m.vectors[st.SLOTS + slot])
    start(m)
    m.state.iterations, m.state.restarts = old.iterations, old.restarts
    take_start(m)


cdef inline void take_start(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    cdef Survey size = survey(m, 0)
    s.value = s.start_value = s.record.value = s.points[0].value = m.trial_value
    s.points[0].passes = m.trial_passes
    s.typical_value, s.start_size = fabs(m.trial_value), size.max_x
    s.record.largest = s.typical_largest = size.max_g
    s.phase = st.SEARCHING
    if not (is_sound(size) and isfinite(m.trial_value)):
        s.status = statuses.NOT_FINITE
    elif is_stationary(m, 0):
        s.status = statuses.CONVERGED
    else:
        s.trial = 1
        if not (s.lent_steps and not is_out_of_range(m) and follow_memory(m, NULL)):
            begin_descent(m, size)


cdef inline void recheck(Machine* m, int verdict) noexcept nogil:
    cdef State* s = &m.state
    free_trial_slot(s)
    ops.copy(&m.space, x_of(m, s.best), asked_x(m))
    s.phase, s.status, s.verdict = st.RECHECKING, statuses.RUNNING, verdict


cdef inline void take_resumption(Machine* m) noexcept nogil:
    """Start afresh from the better of the answer and the best point. A recheck replaces that."""
    cdef State* s = &m.state
    cdef double best = s.points[s.best].value
    cdef bint sound = is_sound(survey(m, s.trial))
    if s.verdict and m.trial_value == best:
        s.status, s.best_in_doubt = s.verdict, False
    elif s.phase == st.RECHECKING:
        start_from(m, s.trial)
    elif sound and -INFINITY < m.trial_value < best:
        s.iterations += 1
        start_from(m, s.trial)
    else:
        m.trial_value = best
        start_from(m, s.best)


cdef inline void take_trial(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    cdef Pass p
    if s.f_scale != 1 and not apply_f_scale(m):
        return
    probe(m, &p)
    cdef Sample trial = Sample(s.search.step, m.trial_value * s.f_scale, m.probed.gd)
    if p.box.low:
        trial.slope = m.probed.path_gd
    if not (isfinite(trial.value) and isfinite(trial.slope) and is_within_range(m)):
        trial.value = INFINITY
        keep_if_finite(m)
    else:
        keep_if_best(m, m.probed.max_g, s.search.step if s.phase == st.SEARCHING else 0)
        if is_stationary(m, s.trial) and is_no_worse(m, trial.value) and not (
            s.phase == st.SEARCHING and search.may_have_leapt(&s.search, trial)
        ):
            converge(m)
            return

    if s.best_in_doubt and s.phase == st.SEARCHING and search.is_cliff(&s.search, trial):
        recheck(m, 0)
    elif s.phase == st.SEARCHING:
        search_on(m, &p, trial)
    elif s.doubts_gradient:
        take_new_estimate(m, trial)
    elif s.phase == st.VERIFYING:
        take_verification(m, trial)
    else:
        take_sample(m, trial)


cdef inline bint apply_f_scale(Machine* m) noexcept nogil:
    """Scale the trial's gradient. If that would destroy the best one yet, start again from it."""
    cdef State* s = &m.state
    cdef bint finite = is_sound(survey(m, s.trial))
    cdef double largest = s.points[s.trial].largest
    if finite and largest and not 1e-100 < largest * s.f_scale < 1e200:
        if -INFINITY < m.trial_value <= s.points[s.best].value:
            s.iterations += 1
            start_from(m, s.trial)
            return False
        m.trial_value = INFINITY
    ops.scale(&m.space, s.f_scale, asked_g(m))
    return True


cdef inline void probe(Machine* m, Pass* p) noexcept nogil:
    cdef State* s = &m.state
    p.x, p.g, p.d = x_of(m, s.current), g_of(m, s.current), direction(m)
    p.trial_x, p.trial_g = asked_x(m), asked_g(m)
    p.box, p.trial_step = m.space.box, 0 if s.phase == st.VERIFYING else s.search.step
    m.family.probe(m, p)
    p.bent = s.search.bent = p.box.low != NULL and m.probed.clipped > 0
    s.search.promise = s.search.step * (m.probed.whole_g0d if p.bent else s.search.origin.slope)
    s.search.is_venture = s.search.step * sqrt(m.probed.dd) > s.longest_stride


cdef inline bint is_within_range(const Machine* m) noexcept nogil:
    return m.state.search.step * sqrt(m.probed.dd) <= 100 * horizon(m)


cdef inline void keep_if_finite(Machine* m) noexcept nogil:
    """A trial too extreme for the search may still be the best, unless x or g is not finite."""
    cdef State* s = &m.state
    if (-INFINITY < m.trial_value < s.points[s.best].value and not isnan(m.probed.dd)
            and is_sound(survey(m, s.trial))):
        keep_if_best(m, s.points[s.trial].largest, 0)


cdef inline void cap_first_trial(Machine* m) noexcept nogil:
    cdef search.Search* ongoing = &m.state.search
    cdef double dd = ops.dot(&m.space, direction(m), direction(m))
    cdef double longest = m.config.max_step / sqrt(dd)
    if ongoing.step > longest:
        ongoing.step = longest
        line.place_trial(m, longest)
    ongoing.longest, ongoing.limit_is_cap = longest, True


cdef inline void search_on(Machine* m, Pass* p, Sample trial) noexcept nogil:
    cdef State* s = &m.state
    cdef Prediction prediction
    if s.record.auditing and not progress.survives_audit(s, trial):
        s.status = statuses.NO_PROGRESS
        return
    if not s.search.limit_is_cap:
        s.search.longest = horizon(m) / sqrt(m.probed.dd)

    if m.config.predict and s.search.trials < PREDICTING_TRIALS and isfinite(trial.value):
        prediction = predict(&s.search, trial, s.drift, m.family.unit_steps)
        if prediction.trusted and may_predict(m, prediction.share * trial.step):
            s.drift = prediction.drift
            take_step(m, p, trial, prediction.share, prediction.value)
            return

    cdef double allowed = s.search.noise
    cdef search.Verdict verdict = search.judge(&s.search, trial.value, trial.slope)
    if s.search.noise > allowed:
        s.jitter = s.search.noise
        if is_stationary(m, s.trial) and is_no_worse(m, trial.value):
            converge(m)
            return
    if verdict == search.ACCEPT:
        take_step(m, p, trial, 1, trial.value)
    elif verdict == search.ENDLESS:
        s.status = statuses.UNBOUNDED
    else:
        search_again(m, p, verdict)


cdef inline void take_rejection(Machine* m) noexcept nogil:
    cdef Pass p
    search_again(m, &p, search.reject(&m.state.search, m.trial_value * m.state.f_scale))


cdef inline void search_again(Machine* m, Pass* p, search.Verdict verdict) noexcept nogil:
    cdef State* s = &m.state
    if s.predicted and (verdict == search.FAIL or is_suspect(&s.search)):
        verify(m)
    elif m.may_refine and (verdict == search.FAIL or s.search.high.step and (
        s.search.trials >= DOUBTFUL_TRIALS
    )):
        doubt_gradient(m)
    elif verdict == search.CONTINUE:
        free_trial_slot(s)
        line.place_trial(m, s.search.step)
    else:
        recover(m, p)


cdef inline bint may_predict(const Machine* m, double step) noexcept nogil:
    # Beyond the trial a predicted point may be clipped, so wait while bounds are being met.
    if m.space.box.low and (m.state.search.bent or not m.state.straight_steps):
        return False
    # A prediction would multiply the error of differences that noise already tells on.
    if step * -m.state.search.origin.slope < 1e3 * m.state.known_noise:
        return False
    # The last iteration has to end on a point that can be reported.
    return step <= m.state.search.longest and not m.state.confirming and (
        m.state.best == m.state.trial or m.state.iterations + 1 < m.config.maxiter)


cdef inline bint is_suspect(const search.Search* ongoing) noexcept nogil:
    """If nothing lower turns up, the predicted value or slope at the origin may be wrong."""
    return not ongoing.low.step and ongoing.trials >= (
        2 if ongoing.high.value > ongoing.origin.value else 3)


cdef inline void take_step(
    Machine* m, Pass* p, Sample trial, double share, double value
) noexcept nogil:
    """End the line at `share` times the trial's step, where f is `value`."""
    cdef State* s = &m.state
    s.straight_steps = 0 if p.bent else min(s.straight_steps + 1, <int>line.SETTLED_FACE)
    if p.bent:  # from here on, the line is the chord
        s.search.origin.slope = m.probed.whole_g0d
        trial.slope = m.probed.whole_gd
    cdef double dd = m.probed.dd, slope = s.search.origin.slope
    p.predicted, p.share, p.reach = share != 1, share, share * trial.step
    s.last = Stride(
        p.reach, p.reach * sqrt(dd), slope, s.value - value,
        (trial.slope - slope) / trial.step / dd, s.predicted or p.predicted)
    s.longest_stride = max(s.longest_stride, s.last.length)
    s.value, s.predicted = value, p.predicted
    s.since_restart, s.last_resort = s.since_restart + 1, False
    noise.follow(s, misfit(s.search.origin, trial))
    progress.note_step(s, trial, share)
    if m.config.adaptive:
        restarts.follow_bend(s, trial, share)
    if not p.predicted:
        s.drift = 0

    assign_slots(m, p)
    if not m.family.turn(m, p) or is_out_of_range(m) and s.since_restart > 1:
        clear_padding(m)
        if s.predicted:
            ops.fill(&m.space, 0, direction(m))  # the restart waits for the true gradient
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


cdef inline void take_sample(Machine* m, Sample trial) noexcept nogil:
    cdef int slot = m.state.trial
    free_trial_slot(&m.state)
    if not m.family.sampled(m, slot, trial):
        restart(m)


cdef inline void verify(Machine* m) noexcept nogil:
    """Ask for the true f and g at the predicted point."""
    cdef State* s = &m.state
    free_trial_slot(s)
    ops.copy(&m.space, x_of(m, s.current), asked_x(m))
    s.phase, s.step_unreported = st.VERIFYING, False


cdef inline void doubt_gradient(Machine* m) noexcept nogil:
    """Ask for the best point again, and for a better estimate there."""
    cdef State* s = &m.state
    move_to(m, s.best)
    verify(m)
    s.status, s.doubts_gradient = statuses.RUNNING, True


cdef inline void end_or_doubt(Machine* m) noexcept nogil:
    """A small step stands as an ending once the noise has been measured."""
    if m.state.status == statuses.NO_PROGRESS or not m.state.known_noise:
        doubt_gradient(m)


cdef inline void take_new_estimate(Machine* m, Sample trial) noexcept nogil:
    """The pairs stay good, since they are of differences in which a steady error cancels."""
    cdef State* s = &m.state
    if isfinite(trial.value):
        s.best = s.trial
    else:
        m.may_refine = False
    move_to(m, s.best)
    s.doubts_gradient, s.jitter = False, 0
    progress.renew(s)
    if not isfinite(m.trial_value):  # f has broken down, and would be doubted for ever
        s.status = statuses.NO_PROGRESS
    elif not (s.since_restart and m.family.redirect and follow_memory(m, usable_scales(m))):
        restart(m)


cdef inline void take_verification(Machine* m, Sample trial) noexcept nogil:
    cdef State* s = &m.state
    cdef bint holds = is_no_worse(m, trial.value)
    move_to(m, s.trial if holds else s.best)
    if holds and trial.slope < 0:
        if m.family.verified:
            m.family.verified(m)
        line.launch(m, trial.slope, trial.step)
    else:
        restart(m)
    if s.step_unreported:
        end_iteration(m)


cdef inline void recover(Machine* m, Pass* p) noexcept nogil:
    """After a failed search, keep whatever it found; then try steepest descent; then give up."""
    cdef State* s = &m.state
    cdef double value = s.points[s.best].value * s.f_scale
    if s.best_step and value < s.value - s.search.noise:
        s.trial, s.search.step = s.best, s.best_step
        probe(m, p)
        if is_stationary(m, s.best):
            converge(m)
        else:
            take_step(m, p, Sample(s.best_step, value, m.probed.gd), 1, value)
        return

    free_trial_slot(s)
    if m.family.stalled and m.family.stalled(m):
        return
    if value < s.value - s.search.noise and isfinite(value):
        move_to(m, s.best)
        restart(m)
        s.iterations += 1
    elif not s.last_resort:
        restart(m)
    elif search.is_contradicted(&s.search) and not m.config.differenced:
        s.status = statuses.BAD_GRADIENT
    else:
        s.status = statuses.NO_PROGRESS
