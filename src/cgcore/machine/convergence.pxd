"""The test of convergence: a pure function from the evidence to a decision.

It sees no machine and no vector, and writes nothing. `termination` gathers the evidence and records
the status, and `transitions` carries out the action.
"""

cimport statuses

from cgcore.state cimport records as st
from cgcore.state.owned cimport GradientReport
from cgcore.state.records cimport Config


# What is not known is zero.
cdef struct Evidence:
    int reason              # why the run might end; NO_REASON asks only about the point
    # Of the point in question, which with a reason is the best.
    bint meets_gtol
    bint is_no_worse        # f is no higher than the best, within noise
    double gap              # the estimated f - f*, over what the default test allows
    bint is_stale           # it came from a checkpoint, perhaps of another objective
    # Of the run.
    bint has_diverged
    bint looks_like_minimum  # and not like a kink or a boundary
    bint began_at_solution
    bint gap_was_near       # some point has nearly passed the gap test
    bint gtol_is_zero
    bint is_measured        # the preconditioner is a measured Hessian
    # Of differences.
    GradientReport estimate
    bint may_refine         # a better estimate can be had
    bint may_leave_scheme   # a better estimate needs another scheme than the caller's
    bint step_is_reliable   # the noise has been measured, or the steps have shown it harmless
    bint is_undercut        # a probe is lower than the tolerances account for


# What the machine is to do next.
cdef enum Action:
    NOTHING
    REFINE    # ask for the best point again, and for a better estimate there
    RECHECK   # ask for it again, since it may be another objective's
    RELOCATE  # start again from the lowest probe
    DROP      # go on without the measured Hessian, which may be to blame


cdef struct Decision:
    Action action
    int status  # final only if the action is NOTHING


cdef inline Decision test(const Config* config, const Evidence* e) noexcept nogil:
    cdef int status = status_of_stop(config, e) if e.reason else status_of_point(config, e)
    if e.is_measured and e.reason >= st.STALLED:
        return Decision(DROP, status)
    if wants_refinement(e):
        return Decision(REFINE, status)
    if e.is_stale and e.reason > st.STATIONARY:
        return Decision(RECHECK, status)
    if e.is_undercut and status in (statuses.CONVERGED, statuses.FTOL, statuses.NO_PROGRESS):
        return Decision(RELOCATE, status)
    return Decision(NOTHING, status)


cdef inline bint estimate_meets_gtol(const Config* config, const GradientReport* g) noexcept nogil:
    """For differences. An estimate that stays zero within its error meets only the default gtol."""
    return (g.nominally_within_gtol or g.within_gtol or g.forward_within_gtol and g.confirmed
            or g.is_zero and g.repeated and not config.gtol_given)


cdef inline int status_of_point(const Config* config, const Evidence* e) noexcept nogil:
    if e.meets_gtol and e.is_no_worse and e.gap <= 1:
        return statuses.CONVERGED
    if e.estimate.error and e.estimate.repeated and config.gtol_given:  # which noise hides
        return statuses.NO_PROGRESS
    return statuses.RUNNING


cdef inline int status_of_stop(const Config* config, const Evidence* e) noexcept nogil:
    if e.reason == st.NONFINITE_START:
        return statuses.NOT_FINITE
    if e.reason == st.UNBOUNDED or e.reason >= st.STALLED and e.has_diverged:
        return statuses.UNBOUNDED
    if e.reason == st.STATIONARY or e.meets_gtol and waives_gap(config, e):
        return statuses.CONVERGED
    if e.reason == st.SMALL_STEP:
        return statuses.XTOL
    if e.reason == st.SMALL_DECREASE or (
        config.accepts_rounding and e.gtol_is_zero and e.looks_like_minimum
    ):
        return statuses.FTOL
    if e.reason == st.WRONG_SLOPE and not config.differenced:
        return statuses.BAD_GRADIENT
    if e.estimate.within_gtol or e.estimate.error and not config.gtol_given:
        return statuses.CONVERGED
    return statuses.NO_PROGRESS


cdef inline bint waives_gap(const Config* config, const Evidence* e) noexcept nogil:
    """Whether a best point that meets gtol is a success, though it has not passed the full test."""
    if not config.tests_gap:
        return e.reason in (st.STALLED, st.REPEATED_FAILURE)
    if e.began_at_solution:
        return e.reason != st.WRONG_SLOPE or e.looks_like_minimum
    return e.gap_was_near and e.looks_like_minimum


cdef inline bint wants_refinement(const Evidence* e) noexcept nogil:
    """Whether the error of differences may be what has stopped the run."""
    if e.reason in (st.SMALL_DECREASE, st.SMALL_STEP):
        return e.may_refine and not e.step_is_reliable
    if e.reason in (st.STALLED, st.WRONG_SLOPE):
        return e.may_refine or e.may_leave_scheme
    return e.reason == st.REPEATED_FAILURE and e.may_leave_scheme
