"""The state machine. It never calls the objective.

A driver evaluates f and g at `asked_x`, writes g to `asked_g` and calls `tell`, for as long as the
verdict lets it run. Whatever the ending, the slot `best` holds the point to report.
"""

from libc.math cimport INFINITY, isfinite, isnan, sqrt

from cgcore.directions cimport restarts
from cgcore.machine cimport aid, progress, reevaluation, scale, verdict, walls
from cgcore.machine.descent cimport follow_memory, is_out_of_range, restart, survey, usable_scales
from cgcore.machine.starts cimport (
    ask_to_resume, begin_again, is_as_before, recheck, start_from, take_resumption, take_start,
)
from cgcore.machine.trials cimport probe
from cgcore.search cimport line_search as search
from cgcore.search.first_trial cimport Stride
from cgcore.search.interpolation cimport Sample, misfit
from cgcore.search.prediction cimport Prediction, predict
from cgcore.state cimport discord, line, noise, records as st
from cgcore.state.records cimport Machine, State, asked_g, asked_x, direction, g_of, horizon, x_of
from cgcore.state.slots cimport (
    assign_slots, count_iteration, free_trial_slot, keep_if_best, move_to,
)
from cgcore.vectors cimport operations as ops
from cgcore.vectors.operations cimport is_sound
from cgcore.vectors.pacing cimport pace
from cgcore.vectors.passes cimport Pass
from cgcore.vectors.space cimport deliver_gradient

cdef extern from *:
    const int PREDICTING_TRIALS "3"  # a line that needs more is not quadratic
    const int DOUBTFUL_TRIALS "6"    # and one that needs this many may have a wrong slope
    const int MOST_REPEATS "200"     # of one answer, which is more than two searches can use
    const double LAST_DIGITS "64.0"  # roundings of x
    const int MOST_HITS "4"          # of a wall; the last two are by steepest descent


cdef inline bint needs_no_gradient(const Machine* m, double value) noexcept nogil:
    """Of the point asked for, given f there."""
    cdef const State* s = &m.state
    return is_as_before(m, value) or (
        s.phase == st.SEARCHING and not s.progress.auditing
        and search.is_too_high(&s.search, value * s.f_scale))


cdef inline bint tell(Machine* m, double value, bint with_gradient) noexcept nogil:
    """Take f at the point asked for, and return whether an iteration has ended."""
    cdef State* s = &m.state
    cdef long long iterations = s.iterations, counted
    s.evaluations += 1
    if m.pacer.most > 1:
        pace(&m.pacer, &m.space)
    take_answer(m, value, with_gradient)
    for _ in range(MOST_REPEATS):
        if not asks_again(m) or not (with_gradient or needs_no_gradient(m, value)):
            break
        if m.answered != s.trial:
            ops.copy(&m.space, g_of(m, m.answered), asked_g(m))
        counted = s.iterations
        take_answer(m, value, with_gradient)
        if counted > iterations:  # that point has had its iteration
            s.iterations = counted
    m.answered = -1
    return s.iterations > iterations


cdef inline bint asks_again(const Machine* m) noexcept nogil:
    """For the point just told, since a step was lost in rounding or clipped to the same corner."""
    cdef const State* s = &m.state
    return m.answered >= 0 and (
        m.answered == s.trial or ops.are_equal(&m.space, x_of(m, m.answered), asked_x(m))
    ) and verdict.is_running(s) and s.phase in (st.SEARCHING, st.VERIFYING) and s.f_scale == 1


cdef inline void take_answer(Machine* m, double value, bint with_gradient) noexcept nogil:
    cdef State* s = &m.state
    m.trial_value, m.answered = value, s.trial
    if s.phase != st.SEARCHING or s.f_scale != 1:
        deliver_gradient(&m.space)
    if s.phase == st.STARTING:
        take_start(m)
    elif s.phase == st.RESUMING or s.phase == st.RECHECKING:
        take_resumption(m, with_gradient)
    elif s.phase == st.REEVALUATING:
        reevaluation.take(m)
    elif s.best_in_doubt and s.phase == st.REFINING and value != s.points[s.best].value:
        begin_again(m, s.trial, False, False)  # the best point again, under another objective
    elif with_gradient:
        take_trial(m)
    else:
        take_rejection(m)
    m.space.in_lanes = False
    follow(m, verdict.judge(m))
    if verdict.is_running(s):
        line.cap_first_trial(m)


cdef inline void follow(Machine* m, verdict.Remedy remedy) noexcept nogil:
    if remedy == verdict.REFINE:
        doubt_gradient(m)
    elif remedy == verdict.RECHECK:
        recheck(m)
    elif remedy == verdict.RELOCATE:
        m.answered = -1
        ask_to_resume(m, m.lowest_probe.x)
    elif remedy == verdict.DISMISS:
        m.answered = -1
        aid.dismiss(m)
        follow(m, verdict.judge(m))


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
        keep_if_best(m, mend_value(m, &trial), m.probed.max_g,
                     s.search.step if s.phase == st.SEARCHING else 0)
        if verdict.is_stationary(m, s.trial) and not (
            s.phase == st.SEARCHING and search.may_have_leapt(&s.search, trial)
        ) and verdict.ends_at_trial(m, trial.value) or verdict.ends_at_origin(m):
            return

    if s.best_in_doubt and s.phase == st.SEARCHING and search.is_cliff(&s.search, trial):
        recheck(m)
    elif s.phase == st.SEARCHING:
        search_on(m, &p, trial)
    elif s.phase == st.REFINING:
        take_new_estimate(m, trial)
    elif s.phase == st.VERIFYING:
        take_verification(m, trial)
    else:
        take_sample(m, trial)


cdef inline double mend_value(Machine* m, Sample* trial) noexcept nogil:
    """Return it without `f_scale`."""
    if not m.config.trust_gradient:
        return m.trial_value
    trial.value = discord.mended(&m.state, trial[0], m.probed.max_g)
    return trial.value / m.state.f_scale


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


cdef inline bint is_within_range(const Machine* m) noexcept nogil:
    return m.state.search.step * sqrt(m.probed.dd) <= 100 * horizon(m)


cdef inline void keep_if_finite(Machine* m) noexcept nogil:
    """A trial too extreme for the search may still be the best, unless x or g is not finite."""
    cdef State* s = &m.state
    if (-INFINITY < m.trial_value < s.points[s.best].value and not isnan(m.probed.dd)
            and is_sound(survey(m, s.trial))):
        keep_if_best(m, m.trial_value, s.points[s.trial].largest, 0)


cdef inline void search_on(Machine* m, Pass* p, Sample trial) noexcept nogil:
    cdef State* s = &m.state
    cdef Prediction prediction
    if s.progress.auditing and not progress.survives_audit(s, trial):
        s.claim = st.STALLED
        return
    if not s.search.limit_is_cap:
        s.search.longest = horizon(m) / sqrt(m.probed.dd)

    if p.bent and walls.turns_from_bound(m, trial) or walls.turns_from_wall(m):
        return
    if m.config.predict and s.search.trials < PREDICTING_TRIALS and isfinite(trial.value):
        prediction = predict(&s.search, trial, s.path.drift, m.family.unit_steps)
        if prediction.trusted and may_predict(m, prediction.share * trial.step):
            s.path.drift = prediction.drift
            take_step(m, p, trial, prediction.share, prediction.value)
            return

    cdef double allowed = s.search.noise
    cdef search.Outcome outcome = search.judge(&s.search, trial.value, trial.slope)
    if s.search.noise > allowed:
        noise.learn_from_search(s, s.search.noise)
        if verdict.ends_at_trial(m, trial.value):
            return
    if outcome == search.ACCEPT:
        take_step(m, p, trial, 1, trial.value)
    elif outcome == search.ENDLESS:
        s.claim = st.ENDLESS
    else:
        search_again(m, p, outcome)


cdef inline void take_rejection(Machine* m) noexcept nogil:
    cdef Pass p
    if not walls.turns_from_wall(m):
        search_again(m, &p, search.reject(&m.state.search, m.trial_value * m.state.f_scale))


cdef inline void search_again(Machine* m, Pass* p, search.Outcome outcome) noexcept nogil:
    cdef State* s = &m.state
    cdef bint doubts = m.may_refine and not (s.best_step and search.faces_a_wall(&s.search))
    cdef bint spent = verdict.is_not_worth_more(m)
    if spent:
        outcome = search.FAIL
    cdef bint goes_on = outcome == search.CONTINUE and not (doubts and is_fruitless(s))
    if s.path.predicted and (outcome == search.FAIL or is_suspect(&s.search)):
        verify(m)
    elif spent and s.verdict.little_is_left:
        s.claim = st.SMALL_GAIN
    elif progress.fails_too_often(m, not goes_on):
        s.claim = st.HOPELESS
    elif goes_on:
        free_trial_slot(s)
        line.place_trial(m, s.search.step)
    elif doubts:
        doubt_gradient(m)
    else:
        recover(m, p)


cdef inline bint is_fruitless(const State* s) noexcept nogil:
    """Many trials have gained little of what the slope promised."""
    cdef double gain = s.value - s.points[s.best].value * s.f_scale
    return s.search.high.step > 0 and s.search.trials >= DOUBTFUL_TRIALS and not (
        s.best_step and gain > s.best_step * -s.search.origin.slope / 2)


cdef inline bint may_predict(const Machine* m, double step) noexcept nogil:
    # Beyond the trial a predicted point may be clipped, so wait while bounds are being met.
    if m.space.box.low and (m.state.search.bent or not m.state.path.straight_steps):
        return False
    # A prediction would multiply the error of differences that noise already tells on.
    if step * -m.state.search.origin.slope < 1e3 * m.state.noise.by_differences:
        return False
    # A move in the last digits of x would lead back to the trial, though luck there may meet gtol.
    cdef double digits = LAST_DIGITS if progress.is_out_of_reach(m) else 1
    if line.leads_to_trial(m, m.state.search.step + (step - m.state.search.step) / digits):
        return False
    return step <= m.state.search.longest and not m.state.verdict.confirming and (
        line.lead_at(&m.state, step) < line.MOST_LEAD)


cdef inline bint is_suspect(const search.Search* ongoing) noexcept nogil:
    """If nothing lower turns up, the predicted value or slope at the origin may be wrong."""
    return not ongoing.low.step and ongoing.trials >= (
        2 if ongoing.high.value > ongoing.origin.value else 3)


cdef inline void take_step(
    Machine* m, Pass* p, Sample trial, double share, double value
) noexcept nogil:
    """End the line at `share` times the trial's step, where f is `value`."""
    cdef State* s = &m.state
    s.path.straight_steps = 0 if p.bent else min(s.path.straight_steps + 1, <int>line.SETTLED_FACE)
    if p.bent:  # from here on, the line is the chord
        s.search.origin.slope = m.probed.whole_g0d
        trial.slope = m.probed.whole_gd
    cdef double dd = m.probed.dd, slope = s.search.origin.slope
    p.predicted, p.share, p.reach = share != 1, share, share * trial.step
    s.path.last = Stride(
        p.reach, p.reach * sqrt(dd), slope, s.value - value,
        (trial.slope - slope) / trial.step / dd, s.path.predicted or p.predicted)
    s.path.longest_stride = max(s.path.longest_stride, s.path.last.length)
    s.path.lead = line.lead_at(s, p.reach)
    s.value, s.path.predicted = value, p.predicted
    s.path.since_restart, s.path.last_resort = s.path.since_restart + 1, False
    s.path.chain = s.path.chain + 1 if p.predicted else 0
    cdef double error = misfit(s.search.origin, trial)
    noise.follow(s, error)
    progress.note_step(s, trial, share)
    walls.note_step(s)
    if m.config.adaptive:
        restarts.follow_bend(s, trial, share)
    if not p.predicted:
        s.path.drift = 0

    verdict.weigh_gain(m, share, trial.step * (trial.slope - slope), error)
    assign_slots(m, p)
    if m.answered != s.current or p.predicted:
        m.answered = -1
    if not m.family.turn(m, p) or is_out_of_range(m) and s.path.since_restart > 1 or (
        s.walls.hits > 1
    ):
        st.clear_padding(m)
        if s.path.predicted:
            ops.fill(&m.space, 0, direction(m))  # the restart waits for the true gradient
            s.search.step = 0
            verify(m)
            s.path.step_unreported = True
            return
        restart(m)
    elif s.path.predicted and verdict.wants_verification(m):
        verify(m)
        s.path.step_unreported = True
        return
    end_iteration(m, True)


cdef inline void end_iteration(Machine* m, bint moved) noexcept nogil:
    count_iteration(&m.state, moved)
    scale.follow(&m.state)
    if not verdict.claims_small_step(m) and (
        m.state.walls.hits >= MOST_HITS or progress.has_stalled(m)
    ):
        m.state.claim = st.STALLED


cdef inline void take_sample(Machine* m, Sample trial) noexcept nogil:
    cdef int slot = m.state.trial
    m.answered = -1
    free_trial_slot(&m.state)
    if not m.family.sampled(m, slot, trial):
        restart(m)


cdef inline void verify(Machine* m) noexcept nogil:
    """Ask for the true f and g at the predicted point."""
    cdef State* s = &m.state
    free_trial_slot(s)
    if m.answered == s.trial and not ops.are_equal(&m.space, x_of(m, s.current), asked_x(m)):
        m.answered = -1
    ops.copy(&m.space, x_of(m, s.current), asked_x(m))
    s.phase, s.path.step_unreported = st.VERIFYING, False


cdef inline void doubt_gradient(Machine* m) noexcept nogil:
    """Ask for the best point again, and for a better estimate there."""
    cdef State* s = &m.state
    move_to(m, s.best)
    verify(m)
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
    progress.renew(s)
    verdict.discard_evidence(s)
    if not isfinite(m.trial_value):  # f has broken down, and would be doubted for ever
        s.claim = st.STALLED
    elif not (s.path.since_restart and m.family.redirect and follow_memory(m, usable_scales(m))):
        restart(m)


cdef inline void take_verification(Machine* m, Sample trial) noexcept nogil:
    cdef State* s = &m.state
    cdef bint holds = verdict.is_no_worse(m, trial.value)
    move_to(m, s.trial if holds else s.best)
    if holds and trial.slope < 0:
        if m.family.verified:
            m.family.verified(m)
        line.launch(m, trial.slope, trial.step)
    else:
        restart(m)
    if s.path.step_unreported:
        end_iteration(m, holds)


cdef inline void recover(Machine* m, Pass* p) noexcept nogil:
    """After a failed search, keep whatever it found; then try steepest descent; then give up."""
    cdef State* s = &m.state
    cdef double value = s.points[s.best].value * s.f_scale
    if s.best_step and value < s.value - s.search.noise:
        s.trial, s.search.step, s.search.failed = s.best, s.best_step, True
        probe(m, p)
        if not verdict.ends_at_trial(m, value):
            take_step(m, p, Sample(s.best_step, value, m.probed.gd), 1, value)
        return

    free_trial_slot(s)
    if m.family.stalled and m.family.stalled(m):
        return
    if value < s.value - s.search.noise and isfinite(value):
        move_to(m, s.best)
        restart(m)
        count_iteration(s, False)
    elif not s.path.last_resort:
        restart(m)
    else:
        s.claim = st.CONTRADICTED if search.is_contradicted(&s.search) else st.STALLED
