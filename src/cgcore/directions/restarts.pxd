"""When a method should restart from steepest descent."""

from libc.math cimport fabs

from cgcore.search.interpolation cimport Sample, misfit
from cgcore.state.noise cimport RECENT
from cgcore.state.records cimport Machine, State
from cgcore.vectors cimport passes as at
from cgcore.vectors.passes cimport Pass, Sums
from cgcore.vectors.space cimport run

cdef extern from *:
    const double POWELL_THRESHOLD "0.1"
    const double MIN_DEVIATION "0.01"        # summed over the steps since a restart
    const double MIN_CG_DEVIATION "1e-4"     # the same for CG, whose conjugacy never recovers
    const double DEVIATION_DROP "0.3"      # the recent deviation, as a share of its mean since then


cdef inline void update_deviation(State* s, Sample trial, double share) noexcept nogil:
    """Keep the measures of how far from quadratic the steps have been."""
    cdef double excess = max(misfit(s.search.origin, trial) - s.search.noise, 0.0)
    cdef double deviation = min(share * excess / (-trial.step * s.search.origin.slope), 1.0)
    if s.path.since_restart == 1:
        s.deviation.total, s.deviation.recent = 0, deviation
    s.deviation.total += deviation
    s.deviation.recent += RECENT * (deviation - s.deviation.recent)


cdef inline bint has_become_quadratic(const Machine* m) noexcept nogil:
    """f has become far more nearly quadratic than it was when the recurrence began.

    CG converges only linearly on a quadratic unless it starts there from steepest descent (Powell
    1976), and no test on successive gradients can see that. Dai and Kou (2013) restart likewise.
    """
    cdef const State* s = &m.state
    return s.deviation.total > (MIN_DEVIATION if m.family.unit_steps else MIN_CG_DEVIATION) and (
        s.deviation.recent * s.path.since_restart < DEVIATION_DROP * s.deviation.total)


cdef inline bint is_due(const Machine* m, double gg, double gg0) noexcept nogil:
    """By the period, or because successive gradients are far from orthogonal (Powell 1977)."""
    if 0 < m.config.period <= m.state.path.since_restart:
        return True
    return m.config.powell and fabs(gg0) >= POWELL_THRESHOLD * gg


cdef inline bint is_due_at_trial(Machine* m, const Pass* p) noexcept nogil:
    """`is_due`, for a method that has no other use for those inner products."""
    cdef Sums sums
    cdef double beyond = p.share - 1, gg = 0, gg0 = 0
    if m.config.powell:
        run(&m.space, at.PRODUCTS, p, &sums, 0)
        gg = sums.gg + beyond * (2 * sums.gy + beyond * sums.yy)
        gg0 = sums.gg - sums.gy + beyond * sums.g0y
    return is_due(m, gg, gg0)
