"""The state machine. It never calls the objective.

A driver evaluates f and g at `asked_x`, writes g to `asked_g` and calls `tell`, for as long as the
run has no final status. Whatever the ending, the slot `best` holds the point to report.
"""

from libc.math cimport INFINITY, isfinite, isnan, sqrt

from cgcore.directions cimport restarts
from cgcore.machine cimport (
    convergence, domain, progress, reevaluation, refresh, scale, termination,
)
from cgcore.machine.descent cimport (
    is_out_of_range, norms, restart, search_from_memory, usable_scales,
)
from cgcore.machine.starts cimport (
    ask_to_resume, begin_again, is_as_before, recheck, start_from, take_resumption, take_start,
)
from cgcore.machine.trials cimport compute_products
from cgcore.search cimport line_search as search
from cgcore.search.first_trial cimport Step
from cgcore.search.interpolation cimport Sample, misfit
from cgcore.search.prediction cimport Prediction, predict
from cgcore.state cimport cache, inconsistency, line, noise, path, records as st
from cgcore.state.records cimport (
    Machine, Point, State, asked_g, asked_x, direction, max_distance, x_of,
)
from cgcore.state.slots cimport (
    assign_slots, count_iteration, free_trial_slot, keep_if_best, move_to,
)
from cgcore.vectors cimport operations as ops
from cgcore.vectors.operations cimport are_finite
from cgcore.vectors.passes cimport Pass
from cgcore.vectors.space cimport deliver_gradient
from cgcore.vectors.thread_tuning cimport tune_threads

cdef extern from *:
    const int PREDICTING_TRIALS "3"  # a line that needs more is not quadratic
    const int DOUBTFUL_TRIALS "6"    # and one that needs this many may have a wrong slope
    const int MAX_REPEATS "200"      # of one answer, which is more than two searches can use
    const double PREDICTION_ULPS "64.0"  # roundings of x


cdef inline bint needs_no_gradient(const Machine* m, double value) noexcept nogil:
    """Whether f alone settles the point asked for."""
    cdef const State* s = &m.state
    return is_as_before(m, value) or (
        s.phase == st.SEARCHING and not s.progress.testing_slope
        and search.is_too_high(&s.search, value * s.f_scale))


cdef inline bint tell(Machine* m, double value, bint with_gradient) noexcept nogil:
    """Take f at the point asked for, and return whether an iteration has ended."""
    cdef State* s = &m.state
    cdef long long iterations = s.iterations, counted
    s.evaluations += 1
    if m.tuner.most > 1:
        tune_threads(&m.tuner, &m.space)
    take_answer(m, value, with_gradient)
    for _ in range(MAX_REPEATS):
        if not asks_again(m) or not (with_gradient or needs_no_gradient(m, value)):
            break
        cache.recall_gradient(m)
        counted = s.iterations
        take_answer(m, value, with_gradient)
        if counted > iterations:  # that point has had its iteration
            s.iterations = counted
    cache.clear(m)
    return s.iterations > iterations


cdef inline bint asks_again(const Machine* m) noexcept nogil:
    """Whether the next point equals the last, by rounding or by projection onto one corner."""
    cdef const State* s = &m.state
    return cache.has_asked_point(m) and termination.is_running(s) and s.f_scale == 1 and (
        s.phase in (st.SEARCHING, st.VERIFYING))


cdef inline void take_answer(Machine* m, double value, bint with_gradient) noexcept nogil:
    cdef State* s = &m.state
    m.trial_value = value
    cache.store(m)
    if s.phase != st.SEARCHING or s.f_scale != 1:
        deliver_gradient(&m.space)
    if s.phase == st.STARTING:
        take_start(m)
    elif s.phase == st.RESUMING or s.phase == st.RECHECKING:
        take_resumption(m, with_gradient)
    elif s.phase == st.REEVALUATING:
        reevaluation.take(m)
    elif s.best_is_stale and s.phase == st.REFINING and value != s.points[s.best].value:
        begin_again(m, s.trial, False, False)  # the best point again, under another objective
    elif with_gradient:
        take_trial(m)
    else:
        take_rejection(m)
    m.space.in_lanes = False
    take_action(m, termination.decide(m))
    if termination.is_running(s):
        line.cap_first_trial(m)


cdef inline void take_action(Machine* m, convergence.Action action) noexcept nogil:
    if action == convergence.REFINE:
        request_refinement(m)
    elif action == convergence.RECHECK:
        recheck(m)
    elif action == convergence.RELOCATE:
        cache.clear(m)
        ask_to_resume(m, m.lowest_probe.x)
    elif action == convergence.DROP:
        cache.clear(m)
        refresh.remove(m)
        take_action(m, termination.decide(m))


cdef inline void take_trial(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    cdef Pass p
    if s.f_scale != 1 and not apply_f_scale(m):
        return
    compute_products(m, &p)
    cdef bint searching = s.phase == st.SEARCHING
    cdef Sample trial = Sample(s.search.step, m.trial_value * s.f_scale, m.products.gd)
    if p.box.low:
        trial.slope = m.products.path_gd
    if not (isfinite(trial.value) and isfinite(trial.slope) and is_within_range(m)):
        trial.value = INFINITY
        keep_if_finite(m)
    else:
        keep_trial(m, correct_value(m, &trial), m.products.max_g, s.search.step if searching else 0)
        if termination.is_stationary(m, s.trial) and not (
            searching and search.may_skip_minimum(&s.search, trial)
        ) and ends_at_trial(m, trial.value):
            return
        if termination.origin_converges(m):
            s.stop_reason = st.STATIONARY
            return

    if searching and s.best_is_stale and search.is_jump(&s.search, trial):
        recheck(m)
    elif searching:
        continue_search(m, &p, trial)
    elif s.phase == st.REFINING:
        take_new_estimate(m, trial)
    elif s.phase == st.VERIFYING:
        take_verification(m, trial)
    else:
        take_sample(m, trial)


cdef inline void keep_trial(Machine* m, double value, double max_g, double step) noexcept nogil:
    keep_if_best(
        &m.state, Point(value, max_g, termination.report_meets_gtol(m), m.trial_value), step)


cdef inline bint ends_at_trial(Machine* m, double value) noexcept nogil:
    """If the trial is a solution, make it the last iterate."""
    cdef State* s = &m.state
    if not termination.trial_converges(m, value):
        return False
    if s.phase in (st.SEARCHING, st.SAMPLING) or s.path.step_unreported:
        s.iterations += 1
    if s.phase == st.SEARCHING:
        path.set_last_length(s, s.search.step * sqrt(m.products.dd))
        termination.keep_final_origin(s)
    s.current = s.best = s.trial
    s.stop_reason = st.STATIONARY
    path.mark_evaluated(s)
    return True


cdef inline double correct_value(Machine* m, Sample* trial) noexcept nogil:
    """Correct the trial's value under `trust_gradient`, and return it without `f_scale`."""
    if not m.config.trust_gradient:
        return m.trial_value
    trial.value = inconsistency.corrected_value(&m.state, trial[0], m.products.max_g)
    return trial.value / m.state.f_scale


cdef inline bint apply_f_scale(Machine* m) noexcept nogil:
    """Scale the trial's gradient. If that would destroy the best one yet, start again from it."""
    cdef State* s = &m.state
    cdef bint finite = are_finite(norms(m, s.trial))
    cdef double max_g = s.points[s.trial].max_g
    if finite and max_g and not 1e-100 < max_g * s.f_scale < 1e200:
        if -INFINITY < m.trial_value <= s.points[s.best].value:
            s.iterations += 1
            start_from(m, s.trial)
            return False
        m.trial_value = INFINITY
    ops.scale(&m.space, s.f_scale, asked_g(m))
    return True


cdef inline bint is_within_range(const Machine* m) noexcept nogil:
    return m.state.search.step * sqrt(m.products.dd) <= 100 * max_distance(m)


cdef inline void keep_if_finite(Machine* m) noexcept nogil:
    """A trial too extreme for the search may still be the best, unless x or g is not finite."""
    cdef State* s = &m.state
    if (-INFINITY < m.trial_value < s.points[s.best].value and not isnan(m.products.dd)
            and are_finite(norms(m, s.trial))):
        keep_trial(m, m.trial_value, s.points[s.trial].max_g, 0)


cdef inline void continue_search(Machine* m, Pass* p, Sample trial) noexcept nogil:
    cdef State* s = &m.state
    cdef Prediction prediction
    if s.progress.testing_slope and not progress.passes_slope_test(s, trial):
        s.stop_reason = st.STALLED
        return
    search.set_range(&s.search, max_distance(m) / sqrt(m.products.dd))

    if p.projected and domain.deflect_from_bound(m, trial) or domain.deflect_from_boundary(m):
        return
    if m.config.predict and s.search.trials < PREDICTING_TRIALS and isfinite(trial.value):
        prediction = predict(&s.search, trial, s.path.drift, m.family.unit_steps)
        if prediction.trusted and may_predict(m, prediction.share * trial.step):
            take_step(m, p, trial, prediction.share, prediction.value, prediction.drift)
            return

    cdef double allowed = s.search.noise
    cdef search.Outcome outcome = search.take_trial(&s.search, trial.value, trial.slope)
    if s.search.noise > allowed:
        noise.learn_from_search(s, s.search.noise)
        if ends_at_trial(m, trial.value):
            return
    if outcome == search.ACCEPT:
        take_step(m, p, trial, 1, trial.value, 0)
    elif outcome == search.UNBOUNDED:
        s.stop_reason = st.UNBOUNDED
    else:
        search_again(m, p, outcome)


cdef inline void take_rejection(Machine* m) noexcept nogil:
    cdef Pass p
    if not domain.deflect_from_boundary(m):
        search_again(m, &p, search.reject(&m.state.search, m.trial_value * m.state.f_scale))


cdef inline void search_again(Machine* m, Pass* p, search.Outcome outcome) noexcept nogil:
    cdef State* s = &m.state
    cdef bint may_refine = m.may_refine and not (s.best_step and search.hits_boundary(&s.search))
    cdef bint negligible = termination.bracket_is_negligible(m)
    cdef bint failed = negligible or outcome == search.FAIL
    cdef bint goes_on = not (failed or may_refine and is_unproductive(s))
    if s.path.predicted and (failed or is_suspect(&s.search)):
        verify(m, False)
    elif negligible and s.termination.gap_is_small:
        s.stop_reason = st.SMALL_DECREASE
    elif progress.fails_too_often(m, not goes_on):
        s.stop_reason = st.REPEATED_FAILURE
    elif goes_on:
        free_trial_slot(s)
        line.place_trial(m, s.search.step)
    elif may_refine:
        request_refinement(m)
    else:
        recover(m, p)


cdef inline bint is_unproductive(const State* s) noexcept nogil:
    """Whether many trials have achieved little of the predicted decrease."""
    cdef double decrease = s.value - s.points[s.best].value * s.f_scale
    return s.search.high.step > 0 and s.search.trials >= DOUBTFUL_TRIALS and not (
        s.best_step and decrease > s.best_step * -s.search.origin.slope / 2)


cdef inline bint may_predict(const Machine* m, double step) noexcept nogil:
    # Beyond the trial a predicted point may be clipped, so wait while bounds are being met.
    if m.space.box.low and (m.state.search.projected or not m.state.path.unprojected_steps):
        return False
    # A prediction would amplify the error of noisy differences.
    if step * -m.state.search.origin.slope < 1e3 * m.state.noise.by_differences:
        return False
    # A move in the last digits of x would lead back to the trial, though luck there may meet gtol.
    cdef double digits = PREDICTION_ULPS if progress.is_out_of_reach(m) else 1
    if line.leads_to_trial(m, m.state.search.step + (step - m.state.search.step) / digits):
        return False
    return step <= m.state.search.longest and not m.state.termination.confirming and (
        path.offset_at(&m.state, step) < line.MAX_OFFSET)


cdef inline bint is_suspect(const search.Search* ongoing) noexcept nogil:
    """If nothing lower turns up, the predicted value or slope at the origin may be wrong."""
    return not ongoing.low.step and ongoing.trials >= (
        2 if ongoing.high.value > ongoing.origin.value else 3)


cdef inline void take_step(
    Machine* m, Pass* p, Sample trial, double share, double value, double drift
) noexcept nogil:
    """End the line at `share` times the trial's step, where f is `value`."""
    cdef State* s = &m.state
    p.predicted, p.share, p.reach = share != 1, share, share * trial.step
    record_step(m, p, trial, value, drift)
    assign_slots(m, p)
    if p.predicted or not cache.is_in(m, s.current):
        cache.clear(m)
    cdef bint must_restart = not m.family.update_direction(m, p) or (
        is_out_of_range(m) and s.path.since_restart > 1 or s.domain.hits > 1)
    if must_restart:
        st.clear_padding(m)
        if s.path.predicted:  # the restart waits for the true gradient
            ops.fill(&m.space, 0, direction(m))
            search.set_step(&s.search, 0)
            verify(m, True)
            return
        restart(m)
    elif s.path.predicted and termination.wants_verification(m):
        verify(m, True)
        return
    end_iteration(m, True)


cdef inline void record_step(
    Machine* m, const Pass* p, Sample trial, double value, double drift
) noexcept nogil:
    """Tell each owner of a record about the step, before the vectors move."""
    cdef State* s = &m.state
    if p.projected:  # from here on, the line is the chord
        search.set_origin_slope(&s.search, m.products.whole_g0d)
        trial.slope = m.products.whole_gd
    cdef double dd = m.products.dd, slope = s.search.origin.slope
    cdef double error = misfit(s.search.origin, trial)
    cdef Step step = Step(
        p.reach, p.reach * sqrt(dd), slope, s.value - value,
        (trial.slope - slope) / trial.step / dd, s.path.predicted or p.predicted)
    path.end_search(s, step, p.predicted, drift)
    s.value = value
    noise.update(s, error)
    progress.note_step(s, trial, p.share)
    domain.note_step(s)
    if m.config.adaptive:
        restarts.update_deviation(s, trial, p.share)
    termination.measure_decrease(m, p.share, trial.step * (trial.slope - slope), error)


cdef inline void end_iteration(Machine* m, bint moved) noexcept nogil:
    count_iteration(&m.state, moved)
    scale.update(&m.state)
    if not termination.stops_on_small_step(m) and (
        m.state.domain.hits >= progress.MAX_FAILURES or progress.has_stalled(m)
    ):
        m.state.stop_reason = st.STALLED


cdef inline void take_sample(Machine* m, Sample trial) noexcept nogil:
    cdef int slot = m.state.trial
    cache.clear(m)
    free_trial_slot(&m.state)
    if not m.family.sampled(m, slot, trial):
        restart(m)


cdef inline void verify(Machine* m, bint ends_iteration) noexcept nogil:
    """Ask for the true f and g at the predicted point."""
    cdef State* s = &m.state
    free_trial_slot(s)
    if cache.is_in(m, s.trial) and not ops.are_equal(&m.space, x_of(m, s.current), asked_x(m)):
        cache.clear(m)
    ops.copy(&m.space, x_of(m, s.current), asked_x(m))
    s.phase = st.VERIFYING
    path.await_verification(s, ends_iteration)


cdef inline void request_refinement(Machine* m) noexcept nogil:
    """Ask for the best point again, and for a better estimate there."""
    cdef State* s = &m.state
    move_to(m, s.best)
    verify(m, False)
    s.phase = st.REFINING


cdef inline void take_new_estimate(Machine* m, Sample trial) noexcept nogil:
    """The pairs stay good, since they are of differences in which a steady error cancels."""
    cdef State* s = &m.state
    if isfinite(trial.value):
        s.best = s.trial
    else:
        m.may_refine = False
    move_to(m, s.best)
    noise.learn_from_search(s, 0)
    progress.mark_progress(s)
    termination.discard_evidence(s)
    if not isfinite(m.trial_value):  # f has broken down, and would be doubted for ever
        s.stop_reason = st.STALLED
    elif not (
        s.path.since_restart and m.family.redirect and search_from_memory(m, usable_scales(m))
    ):
        restart(m)


cdef inline void take_verification(Machine* m, Sample trial) noexcept nogil:
    cdef State* s = &m.state
    cdef bint holds = termination.is_no_worse(m, trial.value)
    move_to(m, s.trial if holds else s.best)
    if holds and trial.slope < 0:
        if m.family.verified:
            m.family.verified(m)
        line.start_search(m, trial.slope, trial.step)
    else:
        restart(m)
    if s.path.step_unreported:
        end_iteration(m, holds)


cdef inline void recover(Machine* m, Pass* p) noexcept nogil:
    """After a failed search, keep whatever it found; then try steepest descent; then give up."""
    cdef State* s = &m.state
    cdef double value = s.points[s.best].value * s.f_scale
    if s.best_step and value < s.value - s.search.noise:
        s.trial = s.best
        search.fall_back(&s.search, s.best_step)
        compute_products(m, p)
        if not ends_at_trial(m, value):
            take_step(m, p, Sample(s.best_step, value, m.products.gd), 1, value, 0)
        return

    free_trial_slot(s)
    if m.family.stalled and m.family.stalled(m):
        return
    if value < s.value - s.search.noise and isfinite(value):
        move_to(m, s.best)
        restart(m)
        count_iteration(s, False)
    elif not s.path.is_steepest:
        restart(m)
    else:
        s.stop_reason = st.WRONG_SLOPE if search.has_wrong_slope(&s.search) else st.STALLED
