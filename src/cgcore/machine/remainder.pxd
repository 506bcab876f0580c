"""What is left to gain at a point that meets gtol, as a multiple of what the default allows."""

from libc.math cimport INFINITY, fabs, sqrt

from cgcore.machine cimport scale
from cgcore.state.records cimport SEARCHING, Machine, State, g_of, x_of
from cgcore.vectors cimport gains
from cgcore.vectors.gains cimport Secant, SecantSums, Tolerance

cdef extern from *:
    const double QUADRATIC "0.1"  # a misfit, over s.y
    const double NEARLY "1e4"     # a remainder that is accepted if the run can gain no more


cdef inline Secant secant(const Machine* m, int slot, int other, double sy) noexcept nogil:
    return Secant(
        x_of(m, slot), g_of(m, slot), x_of(m, other), g_of(m, other), 0, sy, m.errors,
        m.state.f_scale)


cdef inline bint is_far_from_small(const Machine* m, int slot, Tolerance small) noexcept nogil:
    """By a hopeful sum that fails after a few terms. Among ranks it would cost a message."""
    cdef const State* s = &m.state
    cdef double slope = m.probed.whole_gd if m.space.box.low else m.probed.gd
    cdef Secant line = secant(
        m, slot, s.trial + s.current - slot, s.search.step * slope - s.search.promise)
    return s.phase == SEARCHING and line.sy > 0 and not m.space.allreduce and not (
        gains.total(&m.space, &line, small, m.config.size, NEARLY) <= NEARLY)


cdef inline double left_at(const Machine* m, int slot, int other, double moved) noexcept nogil:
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
    cdef SecantSums sums = gains.sums_of(&m.space, &pair, small.by_size)
    cdef double misfit = value - s.points[other].value * s.f_scale - sums.gs + sums.sy / 2
    if sums.by_size <= small.by_size or not 0 < sums.sy or (
        fabs(misfit) > QUADRATIC * sums.sy + s.search.noise_cap
    ):
        return sums.by_size / small.by_size
    pair.sy = sums.sy
    return gains.total(&m.space, &pair, small, sums.terms, NEARLY)


cdef inline double after_trial(const Machine* m, int slot) noexcept nogil:
    """At the trial that has just been probed, or at the evaluated origin of its line."""
    cdef const State* s = &m.state
    if slot != s.trial:
        return left_at(m, slot, s.trial, s.path.longest_stride)
    return left_at(
        m, slot, 3 - s.trial - s.current if s.path.predicted else s.current,
        max(s.path.longest_stride, s.search.step * sqrt(m.probed.dd)))


cdef inline bint seems_small(const Machine* m) noexcept nogil:
    """At a predicted point, by its largest slope or by what its line promises."""
    cdef const State* s = &m.state
    cdef Tolerance small = scale.tolerance_at(m, s.value, s.path.longest_stride)
    return m.config.size * s.points[s.current].largest <= small.by_size or (
        -s.search.origin.slope * s.search.step <= small.by_curvature)
