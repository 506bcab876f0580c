"""The one place where a run gets its final status.

Any part of the machine may give a reason to stop. This module checks it, and then either ends the
run or names the next action. A limit or an interruption needs no check, and goes through `stop`.
"""

from libc.math cimport INFINITY, fabs, sqrt

cimport statuses
from cgcore.machine cimport gap, scale
from cgcore.state cimport records as st
from cgcore.state.noise cimport rounding
from cgcore.state.owned cimport GradientReport
from cgcore.state.records cimport Machine, Point, State, g_of, gtol_of, x_of
from cgcore.vectors cimport decreases, operations as ops
from cgcore.vectors.decreases cimport Secant, Tolerance

cdef extern from *:
    const double DIVERGENCE "1e16"    # a growth of |f| and |g| that leaves the start below rounding
    const double GAP_OVER_FTOL "10.0"    # a gap that is too large, over what ftol allows a step
    const double GAP_OVER_DECREASE "1e-5"  # and over the run's total decrease
    const double CONFIRMED "0.05"        # a misfit, over the decrease
    const double LIKELY_REDUCTION "0.1"  # the least factor to expect of the gradient in one step
    const int FEW_TRIALS "2"             # more are a sign of a wrong slope

# What the machine is to do next.
cdef enum Action:
    NOTHING
    REFINE    # ask for the best point again, and for a better estimate there
    RECHECK   # ask for it again, since it may be another objective's
    RELOCATE  # start again from the lowest probe
    DISMISS   # go on without the preconditioner that was found, which may be to blame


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


cdef inline bint passes_gap_test(Machine* m, int slot) noexcept nogil:
    """At the trial or the origin of its line, which meets gtol."""
    if not tests_gap(m):
        return True
    cdef double left = gap.after_trial(m, slot)
    m.state.termination.gap_was_near |= left <= gap.NEARLY
    return left <= 1


cdef inline bint ends_at_start(Machine* m) noexcept nogil:
    cdef int slot = m.state.current
    if is_stationary(m, slot) and (
        not tests_gap(m) or gap.estimate(m, slot, slot, 0) <= 1
    ):
        m.state.termination.status = statuses.CONVERGED
    return not is_running(&m.state)


cdef inline bint has_passed_at_start(const Machine* m) noexcept nogil:
    """Whether x0 met gtol with a nonzero gradient, so that gtol may be in the wrong units."""
    cdef const State* s = &m.state
    return s.termination.status == statuses.CONVERGED and s.points[s.best].max_g > 0 and not (
        s.iterations or m.config.tests_gap)


cdef inline bint ends_at_trial(Machine* m, double value) noexcept nogil:
    """The trial's products have been taken, and `value` is f there."""
    cdef State* s = &m.state
    if not (is_stationary(m, s.trial) and is_no_worse(m, value)):
        return False
    if not passes_gap_test(m, s.trial):
        return False
    if s.phase == st.SEARCHING or s.phase == st.SAMPLING or s.path.step_unreported:
        s.iterations += 1
    if s.phase == st.SEARCHING:
        s.path.last.length = s.search.step * sqrt(m.products.dd)
        s.termination.final_origin = 1 + s.current
    s.current = s.best = s.trial
    s.path.predicted, s.termination.status = False, statuses.CONVERGED
    return True


cdef inline bint ends_at_origin(Machine* m) noexcept nogil:
    """The trial is no lower, but its curvature may show that the best point was good enough."""
    cdef State* s = &m.state
    if tests_gap(m) and s.phase == st.SEARCHING and s.current == s.best and (
        not s.best_is_stale and is_stationary(m, s.best) and passes_gap_test(m, s.best)
    ):
        s.termination.status = statuses.CONVERGED
    return not is_running(s)


# The tests of a step.

cdef inline double ftol_decrease(const Machine* m) noexcept nogil:
    cdef const State* s = &m.state
    return m.config.ftol * max(fabs(s.value), fabs(s.value + s.path.last.decrease), s.f_scale)


cdef inline double ftol_gap(const Machine* m) noexcept nogil:
    cdef const State* s = &m.state
    return max(
        GAP_OVER_FTOL * ftol_decrease(m),
        GAP_OVER_DECREASE * (s.initial.value * s.f_scale - s.value))


cdef inline void measure_decrease(
    Machine* m, double share, double sy, double misfit
) noexcept nogil:
    """Before the move to that share of the trial's step, while the gradients are at hand."""
    cdef State* s = &m.state
    cdef double much = ftol_gap(m)
    cdef Secant secant = gap.secant(m, s.trial, s.current, sy)
    secant.other_x, secant.beyond = secant.x, share - 1
    # An error in a predicted point would pass for curvature, so the trial must confirm it.
    s.termination.gap_is_small = m.config.ftol and m.report.max_decrease * s.f_scale <= much and (
        not s.path.last.estimated or misfit <= ftol_decrease(m) + CONFIRMED * s.path.last.decrease
    ) and decreases.each_is_small(&m.space, &secant, Tolerance(much, much))
    s.termination.decrease_is_small = (
        s.termination.gap_is_small and s.path.last.decrease <= ftol_decrease(m))
    # A slope that is wrong by misfit / step along this line would lose misfit^2 / (2 sy).
    s.termination.slope_confirmed = (
        m.config.skips_confirmation and s.search.trials <= FEW_TRIALS and sy > 0
        and (misfit * (misfit / sy) <= much))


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


cdef inline int step_test(const Machine* m) noexcept nogil:
    cdef const State* s = &m.state
    if s.termination.decrease_is_small or next_decrease_is_small(m):
        return st.SMALL_DECREASE
    cdef double shortest = m.config.xtol, xrtol = m.config.xrtol
    cdef const void* x = x_of(m, s.current)
    if xrtol:
        shortest = max(shortest, xrtol * (xrtol + sqrt(ops.dot(&m.space, x, x))))
    return st.SMALL_STEP if shortest and s.path.last.length <= shortest else st.NO_REASON


cdef inline bint stops_on_small_step(Machine* m) noexcept nogil:
    """After a step. A small decrease is confirmed by f at the trial; a short step is not."""
    cdef State* s = &m.state
    cdef int stop_reason = step_test(m)
    s.termination.confirming = stop_reason != st.NO_REASON
    if stop_reason == st.SMALL_DECREASE or stop_reason and not s.path.last.estimated:
        s.stop_reason = stop_reason
        return True
    return False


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


cdef inline bint accepts_best(const Machine* m, int stop_reason) noexcept nogil:
    """Whether a best point that meets gtol is a success, though it has not passed the gap test."""
    if not m.config.tests_gap:
        return stop_reason in (st.STALLED, st.REPEATED_FAILURE)
    if scale.began_at_solution(m):
        return stop_reason != st.WRONG_SLOPE or looks_like_minimum(m, stop_reason)
    return m.state.termination.gap_was_near and looks_like_minimum(m, stop_reason)


cdef inline int status_for(const Machine* m, int stop_reason) noexcept nogil:
    cdef GradientReport found = m.state.termination.at_best
    if stop_reason == st.NONFINITE_START:
        return statuses.NOT_FINITE
    if stop_reason == st.UNBOUNDED or stop_reason >= st.STALLED and has_diverged(&m.state):
        return statuses.UNBOUNDED
    if not m.config.differenced and is_stationary(m, m.state.best) and accepts_best(m, stop_reason):
        return statuses.CONVERGED
    if stop_reason == st.SMALL_DECREASE:
        return statuses.FTOL
    if stop_reason == st.SMALL_STEP:
        return statuses.XTOL
    if m.config.accepts_rounding and not gtol_of(m) and looks_like_minimum(m, stop_reason):
        return statuses.FTOL
    if stop_reason == st.WRONG_SLOPE and not m.config.differenced:
        return statuses.BAD_GRADIENT
    # A gradient that is zero within the least error to be had meets only the default gtol.
    if found.within_gtol or found.error and not m.config.gtol_given:
        return statuses.CONVERGED
    return statuses.NO_PROGRESS


cdef inline bint wants_refinement(const Machine* m, int stop_reason) noexcept nogil:
    """A small step stands once the noise has been measured, or the steps have shown it harmless."""
    if stop_reason == st.SMALL_DECREASE or stop_reason == st.SMALL_STEP:
        return m.may_refine and not m.state.noise.by_differences and not (
            m.state.termination.slope_confirmed and m.report.resolved)
    if m.may_leave_scheme:
        return stop_reason in (st.STALLED, st.REPEATED_FAILURE, st.WRONG_SLOPE)
    return m.may_refine and (stop_reason == st.STALLED or stop_reason == st.WRONG_SLOPE)


cdef inline bint is_undercut(const Machine* m) noexcept nogil:
    """A point that was evaluated for a difference is lower than the tolerances account for."""
    cdef const State* s = &m.state
    cdef double value = s.points[s.best].value * s.f_scale
    if not m.lowest_probe.x:
        return False
    cdef double allowed = (
        scale.tolerance_at(m, value, INFINITY).by_size
        if m.config.tests_gap
        else (gtol_of(m) * s.f_scale * sqrt(<double>m.config.size)
              * ops.distance(&m.space, m.lowest_probe.x, x_of(m, s.best))))
    return value - m.lowest_probe.value * s.f_scale > max(allowed, ftol_gap(m))


cdef inline Action decide(Machine* m) noexcept nogil:
    """Decide on any reason to stop that the last evaluation has given."""
    cdef State* s = &m.state
    cdef int stop_reason = s.stop_reason
    s.stop_reason = st.NO_REASON
    if m.config.differenced and m.trial_value == s.points[s.best].value:
        s.termination.at_best = m.report
    if m.unaided and stop_reason >= st.STALLED:
        return DISMISS
    if stop_reason and wants_refinement(m, stop_reason):
        return REFINE
    if stop_reason and s.best_is_stale:
        postpone(s, status_for(m, stop_reason))
        return RECHECK
    if stop_reason:
        s.termination.status = status_for(m, stop_reason)
    elif m.report.error and m.report.repeated and m.config.gtol_given and is_running(s):
        s.termination.status, s.termination.at_best = statuses.NO_PROGRESS, m.report
    if s.termination.status in (statuses.CONVERGED, statuses.FTOL, statuses.NO_PROGRESS) and (
        is_undercut(m)
    ):
        clear(s)
        return RELOCATE
    return NOTHING


cdef inline void postpone(State* s, int status) noexcept nogil:
    s.termination.is_postponed, s.termination.postponed = True, status
    reopen(s)


cdef inline void reinstate(State* s) noexcept nogil:
    s.termination.is_postponed, s.termination.status = False, s.termination.postponed


cdef inline void forget_postponed(State* s) noexcept nogil:
    s.termination.is_postponed = False
