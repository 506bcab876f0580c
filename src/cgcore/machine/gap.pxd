"""The estimated optimality gap f - f* at a point that meets gtol, over what the default allows."""

from libc.math cimport INFINITY, fabs, sqrt

from cgcore.machine cimport scale
from cgcore.state.line cimport end_slope
from cgcore.state.records cimport SEARCHING, Machine, State, g_of, x_of
from cgcore.vectors cimport decreases
from cgcore.vectors.decreases cimport Secant, SecantSums, Tolerance

cdef extern from *:
    const double MAX_SECANT_MISFIT "0.1"  # a misfit, over s.y
    const double NEARLY "1e4"         # a relative gap that is accepted if the run can go no further


cdef inline Secant secant(const Machine* m, int slot, int other, double sy) noexcept nogil:
    return Secant(
        x_of(m, slot), g_of(m, slot), x_of(m, other), g_of(m, other), 0, sy, m.errors,
        m.state.f_scale)


cdef inline bint is_far_from_small(const Machine* m, int slot, Tolerance small) noexcept nogil:
    """A quick rejection that ends after a few terms. Among ranks it would cost a message."""
    cdef const State* s = &m.state
    cdef Secant line = secant(
        m, slot, s.trial + s.current - slot, s.search.step * end_slope(m) - s.search.linear_change)
    return s.phase == SEARCHING and line.sy > 0 and not m.space.allreduce and not (
        decreases.total(&m.space, &line, small, m.config.size, NEARLY) <= NEARLY)


cdef inline double estimate(const Machine* m, int slot, int other, double moved) noexcept nogil:
    """Both points were evaluated, since the error of a predicted one would pass for curvature.

    The mean curvature between them holds at the ends only if f is nearly quadratic there.
    """
    cdef const State* s = &m.state
    cdef double value = s.points[slot].value * s.f_scale
    if not scale.is_credible(m, slot, value, moved):
        return INFINITY
    cdef Tolerance small = scale.tolerance_at(m, value, moved)
    cdef Secant pair = secant(m, slot, other, 0)
    if other != slot and is_far_from_small(m, slot, small):
        return INFINITY
    cdef SecantSums sums = decreases.sums_of(&m.space, &pair, small.by_size)
    cdef double misfit = value - s.points[other].value * s.f_scale - sums.gs + sums.sy / 2
    if sums.by_size <= small.by_size or not 0 < sums.sy or (
        fabs(misfit) > MAX_SECANT_MISFIT * sums.sy + s.search.noise_cap
    ):
        return sums.by_size / small.by_size
    pair.sy = sums.sy
    return decreases.total(&m.space, &pair, small, sums.terms, NEARLY)


cdef inline double after_trial(const Machine* m, int slot) noexcept nogil:
    """The gap at the trial just evaluated, or at the evaluated origin of its line."""
    cdef const State* s = &m.state
    if slot != s.trial:
        return estimate(m, slot, s.trial, s.path.max_length)
    return estimate(
        m, slot, 3 - s.trial - s.current if s.path.predicted else s.current,
        max(s.path.max_length, s.search.step * sqrt(m.products.dd)))


cdef inline bint seems_small(const Machine* m) noexcept nogil:
    """Whether the gap at a predicted point seems small, by max|g| or the predicted decrease."""
    cdef const State* s = &m.state
    cdef Tolerance small = scale.tolerance_at(m, s.value, s.path.max_length)
    return m.config.size * s.points[s.current].max_g <= small.by_size or (
        -s.search.origin.slope * s.search.step <= small.by_curvature)
