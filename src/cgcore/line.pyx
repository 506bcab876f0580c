"""What all methods do with a line: open a search on it, place and probe trials, leave it."""

from libc.math cimport INFINITY, fabs, sqrt

from . cimport passes as at, search, vectors
from .state cimport SEARCHING, State, direction, x_of
from .system cimport T

cdef double POWELL_THRESHOLD = 0.1


cdef double rounding(const Machine* m, double value) noexcept nogil:
    """The error to expect in a value of f that is a sum of many terms."""
    return T("round", 1e-13) * fabs(value)


cdef void aim(Machine* m, double slope, double step) noexcept nogil:
    """Open a search along the direction, whose first trial is already in place."""
    cdef State* s = &m.state
    cdef search.Search* line = &s.search
    cdef double start = s.start_value * s.gain
    line.kind, line.c1, line.c2 = m.config.line_search, m.config.c1, m.config.c2
    line.refine = not (m.family.unit_steps or m.config.predict)
    line.conic = False
    line.noise = max(rounding(m, s.typical_value), s.jitter)
    # Noise is on the scale of f's terms, which may have cancelled since the start.
    line.noise_cap = max(T("cap", 1e-5) * s.typical_value, T("cap2", 1e-12) * fabs(start))
    # Measured from the best value, the allowance for noise cannot add up over many steps.
    line.reference = s.points[s.best].value * s.gain
    line.longest, line.limit_is_cap = INFINITY, False
    search.begin(line, s.value, slope, step)
    s.phase, s.best_step = SEARCHING, 0


cdef void place_trial(Machine* m, double step) noexcept nogil:
    cdef State* s = &m.state
    vectors.combine(&m.space, x_of(m, s.trial), 1, x_of(m, s.current), step, direction(m))


cdef void launch(Machine* m, double slope, double step) noexcept nogil:
    place_trial(m, step)
    aim(m, slope, step)


cdef double familiar_step(const Machine* m, double slope, double dd) noexcept nogil:
    """A step that promises the last one's decrease, and is not much longer than it."""
    cdef double step = m.state.last.step * (m.state.last.slope / slope)
    return min(step, 10 * m.state.last.length / sqrt(dd))


cdef void probe(Machine* m, Pass* p) noexcept nogil:
    vectors.run(&m.space, at.PROBE, p, m.sums, at.PROBE_SUMS)


cdef void move(Machine* m, Pass* p, double y_scale) noexcept nogil:
    cdef double[<int>at.MAXIMA] sums
    p.y_scale = y_scale
    vectors.run(&m.space, at.MOVE, p, sums, at.MAXIMA)
    m.state.points[m.state.current].largest = sums[at.MAX_G]


cdef bint restart_is_due(const Machine* m, double gg, double gg0) noexcept nogil:
    """By the period, or because successive gradients are far from orthogonal (Powell 1977)."""
    if 0 < m.config.period <= m.state.since_restart:
        return True
    return m.config.powell and fabs(gg0) >= POWELL_THRESHOLD * gg


cdef bint is_due_by_probe(Machine* m, const Pass* p) noexcept nogil:
    """`restart_is_due`, for a method that has no other use for those inner products."""
    cdef double[<int>at.PROBE_SUMS] sums
    cdef double beyond = p.share - 1, gg = 0, gg0 = 0
    if m.config.powell:
        vectors.run(&m.space, at.PROBE, p, sums, at.PROBE_SUMS)
        gg = sums[at.GG] + beyond * (2 * sums[at.GY] + beyond * sums[at.YY])
        gg0 = sums[at.GG] - sums[at.GY] + beyond * sums[at.G0Y]
    return restart_is_due(m, gg, gg0)
