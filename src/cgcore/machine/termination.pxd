"""The one place where a run gets its final status.

Any part of the machine may give a reason to stop. This module gathers the evidence, and records
what `convergence.test` makes of it. A limit or an interruption needs no test, and uses `stop`.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

cimport statuses
from cgcore.directions cimport preconditioner
from cgcore.machine cimport convergence, gap, scale
from cgcore.machine.convergence cimport Action, Decision, Evidence
from cgcore.state cimport records as st
from cgcore.state.noise cimport rounding
from cgcore.state.records cimport Machine, Point, State, g_of, gtol_of, x_of
from cgcore.vectors cimport decreases, operations as ops
from cgcore.vectors.decreases cimport Secant, Tolerance

cdef extern from *:
    const double DIVERGENCE "1e16"    # a growth of |f| and |g| that leaves the start below rounding
    const double GAP_OVER_FTOL "10.0"    # a gap that is too large, over what ftol allows a step
    const double CONFIRMING_MISFIT "0.05"  # over the decrease: f has followed its slopes
    const double LIKELY_REDUCTION "0.1"  # the least factor to expect of the gradient in one step
    const int FEW_TRIALS "2"             # more are a sign of a wrong slope

cdef inline void reopen(State* s) noexcept nogil:
    s.termination.status = statuses.RUNNING


cdef inline void clear(State* s) noexcept nogil:
    """Reopen the run and drop any postponed ending, which was that of another problem."""
    s.termination.is_postponed, s.termination.final_origin, s.best_is_stale = False, 0, False
    reopen(s)


cdef inline bint is_running(const State* s) noexcept nogil:
    return s.termination.status == statuses.RUNNING


cdef inline void stop(State* s, int status) noexcept nogil:
    """Stop the run from outside. An ending that it has reached by itself stands."""
    if is_running(s):
        s.termination.status = status


# The gradient's test.

cdef inline double gradient_norm(const Machine* m, int slot) noexcept nogil:
    cdef double result = m.state.points[slot].max_g
    if m.config.norm != INFINITY or m.config.is_complex:
        result = ops.norm(
            &m.space, x_of(m, slot), g_of(m, slot), m.config.norm, result, m.config.is_complex)
    return result / m.state.f_scale


cdef inline bint is_stationary(const Machine* m, int slot) noexcept nogil:
    if m.config.differenced and not (slot == m.state.current and m.state.path.predicted):
        return m.state.points[slot].passes
    # No norm of positive order is below the largest element, which is already known.
    if m.config.norm > 0 and m.state.points[slot].max_g > gtol_of(m) * m.state.f_scale:
        return False
    return gradient_norm(m, slot) <= gtol_of(m)


cdef inline bint is_no_worse(const Machine* m, double value) noexcept nogil:
    """Whether f is no higher than the best, within noise. A hilltop is stationary too."""
    cdef const State* s = &m.state
    cdef double start = s.initial.value * s.f_scale
    return value <= min(s.search.reference + s.search.noise, start + rounding(start))


cdef inline bint tests_gap(const Machine* m) noexcept nogil:
    """Differences test the gap themselves, in their tolerance for each slope."""
    return m.config.tests_gap and not m.config.differenced


cdef inline bint report_meets_gtol(const Machine* m) noexcept nogil:
    """With differences, whether the estimate at the trial does."""
    return convergence.estimate_meets_gtol(m.config, &m.report)


cdef inline bint passes_test(const Machine* m, bint no_worse, double relative_gap) noexcept nogil:
    """Whether a point that meets gtol is a solution."""
    cdef Evidence e
    memset(&e, 0, sizeof(Evidence))
    e.meets_gtol, e.is_no_worse, e.gap = True, no_worse, relative_gap
    return convergence.test(m.config, &e).status == statuses.CONVERGED


cdef inline double measure_gap(Machine* m, int slot) noexcept nogil:
    """At the trial or the origin of its line."""
    cdef double relative_gap = gap.after_trial(m, slot)
    m.state.termination.gap_was_near |= relative_gap <= gap.NEARLY
    return relative_gap


cdef inline bint ends_at_start(Machine* m) noexcept nogil:
    cdef int slot = m.state.current
    if is_stationary(m, slot) and passes_test(
        m, True, gap.estimate(m, slot, slot, 0) if tests_gap(m) else 0
    ):
        m.state.stop_reason = st.STATIONARY
    return m.state.stop_reason != st.NO_REASON


cdef inline bint has_passed_at_start(const Machine* m) noexcept nogil:
    """Whether x0 met gtol with a nonzero gradient, so that gtol may be in the wrong units."""
    cdef const State* s = &m.state
    return s.termination.status == statuses.CONVERGED and s.points[s.best].max_g > 0 and not (
        s.iterations or m.config.tests_gap)


cdef inline bint trial_converges(Machine* m, double value) noexcept nogil:
    """The trial's products have been taken, and `value` is f there."""
    if not is_stationary(m, m.state.trial):
        return False
    cdef bint no_worse = is_no_worse(m, value)
    return passes_test(
        m, no_worse, measure_gap(m, m.state.trial) if no_worse and tests_gap(m) else 0)


cdef inline bint origin_converges(Machine* m) noexcept nogil:
    """The trial is no lower, but its curvature may show that the best point was good enough."""
    cdef const State* s = &m.state
    return (tests_gap(m) and s.phase == st.SEARCHING and s.current == s.best and not s.best_is_stale
            and is_stationary(m, s.best) and passes_test(m, True, measure_gap(m, s.best)))


cdef inline void keep_final_origin(State* s) noexcept nogil:
    """Before the move to the solution, since `hess_inv` needs both ends of that step."""
    s.termination.final_origin = 1 + s.current


# The tests of a step.

cdef inline double ftol_decrease(const Machine* m) noexcept nogil:
    cdef const State* s = &m.state
    return m.config.ftol * max(fabs(s.value), fabs(s.value + s.path.last.decrease), s.f_scale)


cdef inline double ftol_gap(const Machine* m) noexcept nogil:
    cdef const State* s = &m.state
    return max(
        GAP_OVER_FTOL * ftol_decrease(m),
        scale.GAP_BY_SIZE * (s.initial.value * s.f_scale - s.value))


cdef inline void measure_decrease(
    Machine* m, double share, double sy, double misfit
) noexcept nogil:
    """Before the move to that share of the trial's step, while the gradients are at hand."""
    cdef State* s = &m.state
    cdef double much = ftol_gap(m)
    cdef Secant secant = gap.secant(m, s.trial, s.current, sy)
    secant.other_x, secant.beyond = secant.x, share - 1
    # An error in a predicted point would pass for curvature, so the trial must confirm it.
    cdef bint confirmed = not s.path.last.estimated or (
        misfit <= ftol_decrease(m) + CONFIRMING_MISFIT * s.path.last.decrease)
    s.termination.gap_is_small = (
        m.config.ftol and m.report.max_decrease * s.f_scale <= much and confirmed
        and decreases.each_is_small(&m.space, &secant, Tolerance(much, much)))
    s.termination.decrease_is_small = (
        s.termination.gap_is_small and s.path.last.decrease <= ftol_decrease(m))
    # A slope that is wrong by misfit / step along this line would lose misfit^2 / (2 sy).
    s.termination.slope_confirmed = (
        m.config.skips_confirmation and s.search.trials <= FEW_TRIALS and sy > 0
        and misfit * (misfit / sy) <= much)


cdef inline bint bracket_is_negligible(const Machine* m) noexcept nogil:
    """Whether no step in the search's bracket can decrease f by more than ftol."""
    cdef const State* s = &m.state
    return m.config.ftol and s.search.trials > FEW_TRIALS and s.search.high.value < INFINITY and (
        0 < s.search.high.step * -s.search.origin.slope <= ftol_decrease(m))


cdef inline bint best_differs(const Machine* m) noexcept nogil:
    """The best evaluated point and the predicted one differ in f by more than ftol overlooks."""
    cdef const State* s = &m.state
    return fabs(s.points[s.best].value * s.f_scale - s.value) > ftol_decrease(m)


cdef inline bint wants_verification(const Machine* m) noexcept nogil:
    """The predicted point would end the run, and no evaluated one can stand for it."""
    cdef const State* s = &m.state
    if s.termination.decrease_is_small and best_differs(m):
        return True
    if tests_gap(m):
        return is_stationary(m, s.current) and gap.seems_small(m)
    return is_stationary(m, s.current) and not (
        s.termination.decrease_is_small and m.config.skips_confirmation and m.config.differenced)


cdef inline bint is_a_step_from_gtol(const Machine* m) noexcept nogil:
    """Whether one more step should meet gtol. It is worth its call, since it adds digits to x."""
    cdef double max_g = m.state.points[m.state.current].max_g / m.state.f_scale
    cdef double fall = max(max_g / m.state.progress.mean_max_g, LIKELY_REDUCTION)
    return not m.config.differenced and max_g * fall <= gtol_of(m)


cdef inline bint next_decrease_is_small(const Machine* m) noexcept nogil:
    """The slope of a quasi-Newton step is twice its decrease, so the step need not be taken."""
    cdef const State* s = &m.state
    return (m.config.skips_confirmation and s.termination.gap_is_small and m.family.unit_steps
            and s.path.since_restart > 1 and -s.search.origin.slope <= ftol_decrease(m)
            and not best_differs(m) and not is_a_step_from_gtol(m))


cdef inline bint meets_xtol(const Machine* m) noexcept nogil:
    cdef double shortest = m.config.xtol, xrtol = m.config.xrtol
    cdef const void* x = x_of(m, m.state.current)
    if xrtol:
        shortest = max(shortest, xrtol * (xrtol + sqrt(ops.dot(&m.space, x, x))))
    return shortest and m.state.path.last.length <= shortest


cdef inline bint stops_on_small_step(Machine* m) noexcept nogil:
    """After a step. A small decrease is confirmed by f at the trial; a short step is not."""
    cdef State* s = &m.state
    cdef bint by_ftol = s.termination.decrease_is_small or next_decrease_is_small(m)
    s.termination.confirming = by_ftol or meets_xtol(m)
    if not by_ftol and (s.path.last.estimated or not s.termination.confirming):
        return False
    s.stop_reason = st.SMALL_DECREASE if by_ftol else st.SMALL_STEP
    return True


cdef inline void discard_evidence(State* s) noexcept nogil:
    """Forget what was concluded from a worse estimate of the gradient."""
    s.termination.gap_is_small = s.termination.slope_confirmed = False


cdef inline void forbid_prediction(State* s) noexcept nogil:
    s.termination.confirming = True


# The reasons to stop.

cdef inline bint has_diverged(const State* s) noexcept nogil:
    """The run stalled because f fell, ever more steeply, to the end of the number range."""
    cdef Point best = s.points[s.best]
    cdef double slope = s.progress.least_max_g
    cdef double size = fabs(s.initial.value) + slope * max(s.initial.size, 1.0)
    return best.value < -1e308 or (
        best.value < -DIVERGENCE * size and best.max_g / s.f_scale > DIVERGENCE * slope)


cdef inline bint looks_like_minimum(const Machine* m, int stop_reason) noexcept nogil:
    """Whether a run that can go no further is at a minimum, and not on a kink or a boundary."""
    cdef const State* s = &m.state
    if scale.has_fallen(s, s.best):
        return True
    if stop_reason == st.WRONG_SLOPE:  # a slight error in the gradient shows only close to its zero
        return scale.is_short(m, s.search.first_step * sqrt(m.products.dd))
    return stop_reason >= st.STALLED and scale.is_credible(
        m, s.best, s.points[s.best].value * s.f_scale, s.path.max_length)


cdef inline bint is_undercut(const Machine* m) noexcept nogil:
    """Whether the lowest probe of differences is lower than the tolerances account for."""
    cdef const State* s = &m.state
    cdef double value = s.points[s.best].value * s.f_scale, allowed
    if m.config.tests_gap:
        allowed = scale.tolerance_at(m, value, INFINITY).by_size
    else:
        allowed = gtol_of(m) * s.f_scale * sqrt(<double>m.config.size) * ops.distance(
            &m.space, m.lowest_probe.x, x_of(m, s.best))
    return value - m.lowest_probe.value * s.f_scale > max(allowed, ftol_gap(m))


cdef inline void gather(const Machine* m, int reason, Evidence* e) noexcept nogil:
    cdef const State* s = &m.state
    memset(e, 0, sizeof(Evidence))
    e.reason, e.is_stale, e.is_measured = reason, s.best_is_stale, preconditioner.is_measured(m)
    e.estimate = s.termination.at_best if reason else m.report
    e.is_undercut = m.lowest_probe.x != NULL and is_undercut(m)
    if reason <= st.STATIONARY:
        return
    e.meets_gtol = not m.config.differenced and is_stationary(m, s.best)
    e.has_diverged, e.looks_like_minimum = has_diverged(s), looks_like_minimum(m, reason)
    e.began_at_solution, e.gap_was_near = scale.began_at_solution(m), s.termination.gap_was_near
    e.gtol_is_zero = not gtol_of(m)
    e.may_refine, e.may_leave_scheme = m.may_refine, m.may_leave_scheme
    e.step_is_reliable = s.noise.by_differences != 0 or (
        s.termination.slope_confirmed and m.report.resolved)


cdef inline Action decide(Machine* m) noexcept nogil:
    """Test any reason to stop that the last evaluation has given, and record the result."""
    cdef State* s = &m.state
    cdef int reason = s.stop_reason
    cdef Evidence evidence
    s.stop_reason = st.NO_REASON
    if m.config.differenced and m.trial_value == s.points[s.best].value:
        s.termination.at_best = m.report
    if not (reason or m.report.error and is_running(s)):
        return convergence.NOTHING

    gather(m, reason, &evidence)
    cdef Decision decision = convergence.test(m.config, &evidence)
    if decision.status != statuses.RUNNING:
        s.termination.at_best = evidence.estimate
    if decision.action == convergence.RECHECK:
        postpone(s, decision.status)
    elif decision.action == convergence.RELOCATE:
        clear(s)
    elif decision.action == convergence.NOTHING:
        s.termination.status = decision.status
    return decision.action


cdef inline void postpone(State* s, int status) noexcept nogil:
    s.termination.is_postponed, s.termination.postponed = True, status
    reopen(s)


cdef inline void reinstate(State* s) noexcept nogil:
    s.termination.is_postponed, s.termination.status = False, s.termination.postponed


cdef inline void forget_postponed(State* s) noexcept nogil:
    s.termination.is_postponed = False
