"""The one place where a run gets its final status.

Any part of the machine may make a claim. The verdict tries to refute it, and then either ends the
run or names the way on. A limit or an interruption needs no trial, and goes through `stop`.
"""

from libc.math cimport INFINITY, fabs, sqrt

cimport statuses
from cgcore.machine cimport remainder, scale
from cgcore.state cimport records as st
from cgcore.state.noise cimport rounding
from cgcore.state.owned cimport Finding
from cgcore.state.records cimport Machine, Point, State, g_of, gtol_of, x_of
from cgcore.vectors cimport gains, operations as ops
from cgcore.vectors.gains cimport Secant, Tolerance

cdef extern from *:
    const double PLUNGE "1e16"  # a growth of |f| and |g| that leaves the start below rounding
    const double MUCH_MORE "10.0"    # a gain, over what ftol allows a step
    const double MUCH_OF_ALL "1e-5"  # and over all that the run has gained
    const double CONFIRMED "0.05"    # a misfit, over the gain
    const double LIKELY_FALL "0.1"   # the least factor to expect of the gradient in one step
    const int FEW_TRIALS "2"         # more are a sign of a wrong slope

# What the machine is to do next.
cdef enum Remedy:
    NOTHING
    REFINE   # ask for the best point again, and for a better estimate there
    RECHECK  # ask for it again, since it may be another objective's
    RELOCATE  # start again from the lowest probe
    DISMISS  # go on without the preconditioner that was found, which may be to blame


cdef inline void reopen(State* s) noexcept nogil:
    s.verdict.status = statuses.RUNNING


cdef inline void set_aside(State* s) noexcept nogil:
    """Any ending was that of another problem."""
    s.verdict.is_postponed, s.verdict.final_origin, s.best_in_doubt = False, 0, False
    reopen(s)


cdef inline bint is_running(const State* s) noexcept nogil:
    return s.verdict.status == statuses.RUNNING


cdef inline void stop(State* s, int status) noexcept nogil:
    """From outside. An ending that the run has reached by itself stands."""
    if is_running(s):
        s.verdict.status = status


# The gradient's test.

cdef inline double gradient_norm(const Machine* m, int slot) noexcept nogil:
    cdef double result = m.state.points[slot].largest
    if m.config.norm != INFINITY or m.config.is_complex:
        result = ops.norm(
            &m.space, x_of(m, slot), g_of(m, slot), m.config.norm, result, m.config.is_complex)
    return result / m.state.f_scale


cdef inline bint is_stationary(const Machine* m, int slot) noexcept nogil:
    if m.config.differenced and not (slot == m.state.current and m.state.path.predicted):
        return m.state.points[slot].passes
    # No norm of positive order is below the largest element, which is already known.
    if m.config.norm > 0 and m.state.points[slot].largest > gtol_of(m) * m.state.f_scale:
        return False
    return gradient_norm(m, slot) <= gtol_of(m)


cdef inline bint is_no_worse(const Machine* m, double value) noexcept nogil:
    """A small gradient on top of a hill is no success."""
    cdef const State* s = &m.state
    cdef double start = s.initial.value * s.f_scale
    return value <= min(s.search.reference + s.search.noise, start + rounding(start))


cdef inline bint weighs_remainder(const Machine* m) noexcept nogil:
    """Differences do that themselves, in their tolerance for each slope."""
    return m.config.seeks_gain and not m.config.differenced


cdef inline bint little_is_left(Machine* m, int slot) noexcept nogil:
    """At the trial or the origin of its line, which meets gtol."""
    if not weighs_remainder(m):
        return True
    cdef double left = remainder.after_trial(m, slot)
    m.state.verdict.came_near |= left <= remainder.NEARLY
    return left <= 1


cdef inline bint ends_at_start(Machine* m) noexcept nogil:
    cdef int slot = m.state.current
    if is_stationary(m, slot) and (
        not weighs_remainder(m) or remainder.left_at(m, slot, slot, 0) <= 1
    ):
        m.state.verdict.status = statuses.CONVERGED
    return not is_running(&m.state)


cdef inline bint has_passed_at_start(const Machine* m) noexcept nogil:
    """With a gradient that is not zero, and a tolerance that may be in the wrong units."""
    cdef const State* s = &m.state
    return s.verdict.status == statuses.CONVERGED and s.points[s.best].largest > 0 and not (
        s.iterations or m.config.seeks_gain)


cdef inline bint ends_at_trial(Machine* m, double value) noexcept nogil:
    """The trial has been probed, and `value` is f there."""
    cdef State* s = &m.state
    if not (is_stationary(m, s.trial) and is_no_worse(m, value)):
        return False
    if not little_is_left(m, s.trial):
        return False
    if s.phase == st.SEARCHING or s.phase == st.SAMPLING or s.path.step_unreported:
        s.iterations += 1
    if s.phase == st.SEARCHING:
        s.path.last.length = s.search.step * sqrt(m.probed.dd)
        s.verdict.final_origin = 1 + s.current
    s.current = s.best = s.trial
    s.path.predicted, s.verdict.status = False, statuses.CONVERGED
    return True


cdef inline bint ends_at_origin(Machine* m) noexcept nogil:
    """The trial is no lower, but its curvature may show that the best point was good enough."""
    cdef State* s = &m.state
    if weighs_remainder(m) and s.phase == st.SEARCHING and s.current == s.best and (
        not s.best_in_doubt and is_stationary(m, s.best) and little_is_left(m, s.best)
    ):
        s.verdict.status = statuses.CONVERGED
    return not is_running(s)


# The tests of a step.

cdef inline double small_gain(const Machine* m) noexcept nogil:
    cdef const State* s = &m.state
    return m.config.ftol * max(fabs(s.value), fabs(s.value + s.path.last.decrease), s.f_scale)


cdef inline double much_gain(const Machine* m) noexcept nogil:
    cdef const State* s = &m.state
    return max(MUCH_MORE * small_gain(m), MUCH_OF_ALL * (s.initial.value * s.f_scale - s.value))


cdef inline void weigh_gain(Machine* m, double share, double sy, double misfit) noexcept nogil:
    """Before the move to that share of the trial's step, while the gradients are at hand."""
    cdef State* s = &m.state
    cdef double much = much_gain(m)
    cdef Secant secant = remainder.secant(m, s.trial, s.current, sy)
    secant.other_x, secant.beyond = secant.x, share - 1
    # An error in a predicted point would pass for curvature, so the trial must confirm it.
    s.verdict.little_is_left = m.config.ftol and m.finding.prospect * s.f_scale <= much and (
        not s.path.last.estimated or misfit <= small_gain(m) + CONFIRMED * s.path.last.decrease
    ) and gains.each_is_small(&m.space, &secant, Tolerance(much, much))
    s.verdict.gain_is_small = s.verdict.little_is_left and s.path.last.decrease <= small_gain(m)
    # A slope that is wrong by misfit / step along this line would lose misfit^2 / (2 sy).
    s.verdict.borne_out = m.config.spares_checks and s.search.trials <= FEW_TRIALS and sy > 0 and (
        misfit * (misfit / sy) <= much)


cdef inline bint is_not_worth_more(const Machine* m) noexcept nogil:
    """Nothing in the search's bracket can gain more than ftol allows."""
    cdef const State* s = &m.state
    return m.config.ftol and s.search.trials > FEW_TRIALS and s.search.high.value < INFINITY and (
        0 < s.search.high.step * -s.search.origin.slope <= small_gain(m))


cdef inline bint lags_behind(const Machine* m) noexcept nogil:
    """The best evaluated point and the predicted one differ in f by more than ftol overlooks."""
    cdef const State* s = &m.state
    return fabs(s.points[s.best].value * s.f_scale - s.value) > small_gain(m)


cdef inline bint wants_verification(const Machine* m) noexcept nogil:
    """The predicted point would end the run, and no evaluated one can stand for it."""
    cdef const State* s = &m.state
    if s.verdict.gain_is_small and lags_behind(m):
        return True
    if weighs_remainder(m):
        return is_stationary(m, s.current) and remainder.seems_small(m)
    return is_stationary(m, s.current) and not (
        s.verdict.gain_is_small and m.config.spares_checks and m.config.differenced)


cdef inline bint is_a_step_from_gtol(const Machine* m) noexcept nogil:
    """At the pace of the gradient's fall. That step is worth its one call: it gains digits of x."""
    cdef double largest = m.state.points[m.state.current].largest / m.state.f_scale
    cdef double fall = max(largest / m.state.progress.typical_largest, LIKELY_FALL)
    return not m.config.differenced and largest * fall <= gtol_of(m)


cdef inline bint next_gain_is_small(const Machine* m) noexcept nogil:
    """A quasi-Newton step promises twice what it gains, so there is no need to take this one."""
    cdef const State* s = &m.state
    return (m.config.spares_checks and s.verdict.little_is_left and m.family.unit_steps
            and s.path.since_restart > 1 and -s.search.origin.slope <= small_gain(m)
            and not lags_behind(m) and not is_a_step_from_gtol(m))


cdef inline int claim_of_step(const Machine* m) noexcept nogil:
    cdef const State* s = &m.state
    if s.verdict.gain_is_small or next_gain_is_small(m):
        return st.SMALL_GAIN
    cdef double shortest = m.config.xtol, xrtol = m.config.xrtol
    cdef const void* x = x_of(m, s.current)
    if xrtol:
        shortest = max(shortest, xrtol * (xrtol + sqrt(ops.dot(&m.space, x, x))))
    return st.SMALL_STEP if shortest and s.path.last.length <= shortest else st.NO_CLAIM


cdef inline bint claims_small_step(Machine* m) noexcept nogil:
    """A step has ended. A small gain is borne out by f at the trial; a short step is not."""
    cdef State* s = &m.state
    cdef int claim = claim_of_step(m)
    s.verdict.confirming = claim != st.NO_CLAIM
    if claim == st.SMALL_GAIN or claim and not s.path.last.estimated:
        s.claim = claim
        return True
    return False


cdef inline void discard_evidence(State* s) noexcept nogil:
    """It came from a worse estimate of the gradient."""
    s.verdict.little_is_left = s.verdict.borne_out = False


cdef inline void forbid_prediction(State* s) noexcept nogil:
    s.verdict.confirming = True


# The claims.

cdef inline bint has_plunged(const State* s) noexcept nogil:
    """The run stalled because f fell, ever more steeply, to the end of the number range."""
    cdef Point best = s.points[s.best]
    cdef double slope = s.progress.least_largest
    cdef double size = fabs(s.initial.value) + slope * max(s.initial.size, 1.0)
    return best.value < -1e308 or (
        best.value < -PLUNGE * size and best.largest / s.f_scale > PLUNGE * slope)


cdef inline bint is_as_low_as_it_goes(const Machine* m, int claim) noexcept nogil:
    """The run can gain no more, and it looks to be at a minimum and not on a kink or a wall."""
    cdef const State* s = &m.state
    if scale.has_fallen(s, s.best):
        return True
    if claim == st.CONTRADICTED:  # a slight error in the gradient shows only close to its zero
        return scale.is_short(m, s.search.opening * sqrt(m.probed.dd))
    return claim >= st.STALLED and scale.is_credible(
        m, s.best, s.points[s.best].value * s.f_scale, s.path.longest_stride)


cdef inline bint stands_anyway(const Machine* m, int claim) noexcept nogil:
    """The best point meets gtol, but the run has ended short of the gain that it hoped for."""
    if not m.config.seeks_gain:
        return claim in (st.STALLED, st.HOPELESS)
    if scale.began_at_the_answer(m):
        return claim != st.CONTRADICTED or is_as_low_as_it_goes(m, claim)
    return m.state.verdict.came_near and is_as_low_as_it_goes(m, claim)


cdef inline int status_for(const Machine* m, int claim) noexcept nogil:
    cdef Finding found = m.state.verdict.at_best
    if claim == st.UNSOUND_START:
        return statuses.NOT_FINITE
    if claim == st.ENDLESS or claim >= st.STALLED and has_plunged(&m.state):
        return statuses.UNBOUNDED
    if not m.config.differenced and is_stationary(m, m.state.best) and stands_anyway(m, claim):
        return statuses.CONVERGED
    if claim == st.SMALL_GAIN:
        return statuses.FTOL
    if claim == st.SMALL_STEP:
        return statuses.XTOL
    if m.config.accepts_rounding and not gtol_of(m) and is_as_low_as_it_goes(m, claim):
        return statuses.FTOL
    if claim == st.CONTRADICTED and not m.config.differenced:
        return statuses.BAD_GRADIENT
    # A gradient that is zero within the least error to be had meets only the default gtol.
    if found.within_gtol or found.error and not m.config.gtol_given:
        return statuses.CONVERGED
    return statuses.NO_PROGRESS


cdef inline bint wants_better_estimate(const Machine* m, int claim) noexcept nogil:
    """A small step stands once the noise has been measured, or the steps have shown it harmless."""
    if claim == st.SMALL_GAIN or claim == st.SMALL_STEP:
        return m.may_refine and not m.state.noise.by_differences and not (
            m.state.verdict.borne_out and m.finding.resolved)
    if m.may_leave_scheme:
        return claim in (st.STALLED, st.HOPELESS, st.CONTRADICTED)
    return m.may_refine and (claim == st.STALLED or claim == st.CONTRADICTED)


cdef inline bint is_undercut(const Machine* m) noexcept nogil:
    """A point that was evaluated for a difference is lower than the tolerances account for."""
    cdef const State* s = &m.state
    cdef double value = s.points[s.best].value * s.f_scale
    if not m.lowest_probe.x:
        return False
    cdef double allowed = scale.tolerance_at(m, value, INFINITY).by_size if m.config.seeks_gain else (
        gtol_of(m) * s.f_scale * sqrt(<double>m.config.size)
        * ops.distance(&m.space, m.lowest_probe.x, x_of(m, s.best)))
    return value - m.lowest_probe.value * s.f_scale > max(allowed, much_gain(m))


cdef inline Remedy judge(Machine* m) noexcept nogil:
    """Take up any claim that the last evaluation has led to."""
    cdef State* s = &m.state
    cdef int claim = s.claim
    s.claim = st.NO_CLAIM
    if m.config.differenced and m.trial_value == s.points[s.best].value:
        s.verdict.at_best = m.finding
    if m.unaided and claim >= st.STALLED:
        return DISMISS
    if claim and wants_better_estimate(m, claim):
        return REFINE
    if claim and s.best_in_doubt:
        postpone(s, status_for(m, claim))
        return RECHECK
    if claim:
        s.verdict.status = status_for(m, claim)
    elif m.finding.error and m.finding.repeated and m.config.gtol_given and is_running(s):
        s.verdict.status, s.verdict.at_best = statuses.NO_PROGRESS, m.finding
    if s.verdict.status in (statuses.CONVERGED, statuses.FTOL, statuses.NO_PROGRESS) and (
        is_undercut(m)
    ):
        set_aside(s)
        return RELOCATE
    return NOTHING


cdef inline void postpone(State* s, int status) noexcept nogil:
    s.verdict.is_postponed, s.verdict.postponed = True, status
    reopen(s)


cdef inline void reinstate(State* s) noexcept nogil:
    s.verdict.is_postponed, s.verdict.status = False, s.verdict.postponed


cdef inline void forget_postponed(State* s) noexcept nogil:
    s.verdict.is_postponed = False
