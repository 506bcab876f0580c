"""Going on after the caller has changed the objective or the point.

Values of f from before the change mean nothing after it, but the curvature usually holds. If the
changes come at every step no line search ever ends, so the open line must yield its pair.
"""

from libc.math cimport isfinite, sqrt

from cgcore.directions cimport curvature, diagonal, easy_runs, recurrence
from cgcore.machine cimport progress, scale, starts, termination
from cgcore.machine.descent cimport begin_descent, is_out_of_range, norms, search_from_memory
from cgcore.machine.trials cimport compute_products
from cgcore.search cimport line_search
from cgcore.search.first_trial cimport GROWTH, Step
from cgcore.search.interpolation cimport Sample, misfit
from cgcore.state cimport cache, line, path, records as st
from cgcore.state.owned cimport Changes
from cgcore.state.records cimport Machine, State, asked_x, direction, g_of, x_of
from cgcore.state.slots cimport assign_slots, free_trial_slot, move_to
from cgcore.vectors cimport box, operations as ops
from cgcore.vectors.passes cimport Pass

cdef extern from *:
    const double MAX_PAIR_MISFIT "0.2"  # over s.y: 0 on a quadratic and 0.25 on a fourth power
    const double EXPANSION "1.5"        # of the trust radius; with 2, steps could cycle
    const double OVERSHOOT "0.9"        # the slope at the end of a step, over that at its start


cdef inline void request(Machine* m, const void* x) noexcept nogil:
    """Ask for f and the gradient at x."""
    cdef State* s = &m.state
    if s.phase == st.STARTING or not isfinite(s.initial.value):
        s.phase, s.trial = st.STARTING, 0
    else:
        if s.phase != st.REEVALUATING:
            close_line(m, x)
        elif s.changes.is_a_step:
            s.changes.is_a_step = replaces_trial(m, x)
        free_trial_slot(s)
        s.phase = st.REEVALUATING
    termination.clear(s)
    ops.copy(&m.space, x, asked_x(m))
    box.clip_into(&m.space, asked_x(m))


cdef inline bint replaces_trial(const Machine* m, const void* x) noexcept nogil:
    """x is the pending trial, or what the caller has made of it, and no jump to another place."""
    cdef const void* best = x_of(m, m.state.best)
    return termination.is_running(&m.state) and ops.distance(&m.space, x, asked_x(m)) < min(
        ops.distance(&m.space, x, best), GROWTH * ops.distance(&m.space, asked_x(m), best))


cdef inline void close_line(Machine* m, const void* x) noexcept nogil:
    """Keep what the trials so far have shown: a pair, or else the length to try next."""
    cdef State* s = &m.state
    s.changes = Changes(s.changes.count + 1 if termination.is_running(s) else 0, False, 0)
    if not s.changes.count or s.phase != st.SEARCHING or s.f_scale != 1 or m.family.sampled:
        return
    s.changes.is_a_step = replaces_trial(m, x)
    if s.changes.is_a_step:
        return
    cdef double length = pending_length(m)
    cdef bint was_too_long = not s.best_step and s.search.high.step > 0
    if s.search.deflected and not s.search.trials:  # the next line must not reach that bound
        s.changes.length = length / GROWTH
    elif not (s.search.trials and recall_trial(m) and learn_from_trial(m)):
        s.changes.length = length if s.search.step != s.search.first_step else 0
    elif was_too_long and s.changes.count > 1:
        limit_next_trial(s, length)


cdef inline void limit_next_trial(State* s, double length) noexcept nogil:
    """With no line search, this trust radius keeps the steps from diverging or cycling."""
    path.set_max_length(s, length / GROWTH)


cdef inline void allow_next_trial(State* s, double length) noexcept nogil:
    path.set_max_length(s, max(s.path.max_length, length / GROWTH))


cdef inline double pending_length(const Machine* m) noexcept nogil:
    return m.state.search.step * sqrt(ops.dot(&m.space, direction(m), direction(m)))


cdef inline bint recall_trial(Machine* m) noexcept nogil:
    """Put the best trial of this line, or its last, in the trial's slot, if f is nearly quadratic
    up to there. The gradient of the last is still in its place."""
    cdef State* s = &m.state
    cdef Sample origin = s.search.origin
    cdef Sample trial = s.search.low if s.search.low.step else s.search.high
    if s.best_step != (trial.step if s.search.low.step or s.best_step else 0) or not (
        misfit(origin, trial) < MAX_PAIR_MISFIT * trial.step * (trial.slope - origin.slope)
    ):
        return False
    line_search.set_step(&s.search, trial.step)
    if s.best_step:
        s.trial = s.best
    else:
        line.place_trial(m, trial.step)
    return True


cdef inline bint learn_from_trial(Machine* m) noexcept nogil:
    """Step to the trial whatever f is there, if the curvature on the way is positive."""
    cdef State* s = &m.state
    cdef Pass p
    compute_products(m, &p)
    cdef double step = s.search.step, length = step * sqrt(m.products.dd)
    cdef double slope = s.search.linear_change / step, end_slope = line.end_slope(m)
    if not (slope < min(end_slope, 0.0) and isfinite(length * (end_slope - slope))):
        m.space.in_lanes = False
        return False
    line_search.set_origin_slope(&s.search, slope)
    p.predicted, p.share, p.reach = False, 1, step
    cdef Step taken = Step(
        step, length, slope, -step * (slope + end_slope) / 2,
        (end_slope - slope) / step / m.products.dd, False)
    allow_next_trial(s, EXPANSION * length)
    if end_slope > OVERSHOOT * -slope:
        limit_next_trial(s, length / 2)
    path.add_step(s, taken, False)
    assign_slots(m, &p)
    if not m.family.update_direction(m, &p):
        st.clear_padding(m)
        curvature.end_validation(m)
        path.reset_cycle(s)
    m.space.in_lanes = False
    return True


cdef inline int step_to_point(Machine* m) noexcept nogil:
    """Take the point just evaluated for a trial on the open line, and return its slot."""
    cdef State* s = &m.state
    cdef int slot = s.trial
    cdef double step = s.search.step
    ops.combine(&m.space, direction(m), 1, asked_x(m), -1, x_of(m, s.current))
    ops.combine(&m.space, direction(m), 1 / step, direction(m), 0, NULL)
    line_search.set_origin_slope(&s.search, ops.dot(&m.space, g_of(m, s.current), direction(m)))
    s.phase = st.SEARCHING
    cache.clear(m)
    s.iterations += 1
    if learn_from_trial(m):
        scale.add_decrease(s, s.path.last.decrease)
    elif s.search.origin.slope < 0:
        s.changes.length = EXPANSION * pending_length(m)  # f is concave here
        allow_next_trial(s, s.changes.length)
    return slot


cdef inline void take(Machine* m) noexcept nogil:
    """A point without a value ends the run, and costs it neither its best point nor its memory."""
    cdef State* s = &m.state
    if not (isfinite(m.trial_value) and ops.are_finite(norms(m, s.trial))):
        s.stop_reason, s.changes = st.NONFINITE_START, Changes(0, False, 0)
        return
    cdef int slot = step_to_point(m) if s.changes.is_a_step else s.trial
    cdef bint continues = s.changes.count > 1 and s.f_scale == 1 and not m.family.sampled
    cdef int predicted = correct_prediction(m, slot) if continues else 0
    cdef State old = m.state
    starts.start_over(m, slot)
    s.evaluations = old.evaluations
    path.set_max_length(s, old.path.max_length)
    s.changes.count = old.changes.count
    scale.carry_over(s, &old)
    if continues:
        carry_on(m, &old, predicted)
    else:
        starts.warm_start_from(m, &old)
        starts.take_start(m)


cdef inline int correct_prediction(Machine* m, int slot) noexcept nogil:
    """If the best point has been evaluated again, add its change of gradient to the predicted one.

    The steps then stay exact, on which conjugacy rests. Return the slot that the predicted point
    will have after `start_over`, or 0.
    """
    cdef State* s = &m.state
    cdef void* g = g_of(m, s.current)
    if not (s.path.predicted and ops.are_equal(&m.space, x_of(m, slot), x_of(m, s.best))):
        return 0
    ops.combine(&m.space, g_of(m, s.best), 1, g_of(m, slot), -1, g_of(m, s.best))
    ops.combine(&m.space, g, 1, g, 1, g_of(m, s.best))
    cdef void* step = x_of(m, s.best)
    ops.combine(&m.space, step, 1, x_of(m, s.current), -1, step)
    s.value = m.trial_value + (
        ops.dot(&m.space, g, step) + ops.dot(&m.space, g_of(m, slot), step)) / 2
    return (s.current or slot) if s.value < m.trial_value else 0


cdef inline void carry_on(Machine* m, const State* old, int predicted) noexcept nogil:
    """An objective that changes again and again is one problem, whose old pairs age as usual."""
    cdef State* s = &m.state
    cdef bint remembers = old.path.since_restart > 0 or old.warm_start.steps > 0
    cdef double length = old.changes.length
    if remembers and not (m.family.unit_steps or length):
        length = old.search.step * sqrt(ops.dot(&m.space, direction(m), direction(m)))
    path.carry_over(s, old, remembers)
    starts.keep_pairs(m, old)
    diagonal.carry_over(s, old)
    easy_runs.carry_over(s, old)
    recurrence.carry_over(s, old)
    cdef ops.Norms size = starts.take_first_point(m)
    progress.carry_over(s, old)
    if not s.trial:
        return
    if predicted:
        s.current, s.trial, s.value = predicted, 3 - predicted, old.value
        path.keep_prediction(s, old)
        norms(m, predicted)
    if not (remembers and not is_out_of_range(m) and search_from_memory(m, NULL)):
        move_to(m, s.best)
        begin_descent(m, size)
    if length and not s.stop_reason:
        line.start_search(m, s.search.origin.slope, s.search.step * (length / pending_length(m)))
