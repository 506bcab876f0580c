"""What all methods do with a line: open a search on it, place and probe trials, leave it."""

from libc.math cimport INFINITY, fabs, sqrt

from . cimport passes as at, search, vectors
from .interpolation cimport misfit
from .state cimport SEARCHING, State, direction, x_of

cdef double POWELL_THRESHOLD = 0.1
cdef double ROUNDING = 1e-13       # relative, of a value of f that is a sum of many terms
cdef double LOUDEST_NOISE = 1e-5   # relative: enough for an f that is summed in float32
cdef double FORM_ROUNDING = 1e-9   # relative: the rounding of an ill-conditioned quadratic form
cdef double NOISE_MARGIN = 10      # over one sample of it
cdef int LONG_CHAIN = 20           # predicted steps
cdef double CANCELLED = 1e-12      # of f(x0): the noise left when terms of that size cancel
# A pair's curvature may rise freely, but to cut it much would invite an overshoot.
cdef double LEAST_STIFFENING = 0.8, MOST_STIFFENING = 5
cdef double NOTICEABLE_BEND = 0.01  # summed over the steps since a restart
cdef double SETTLED = 0.3          # the recent bend, as a share of its mean since that restart
cdef double FADING = 0.9           # of measured noise, per step, since it shrinks as f does
cdef double RECENT = 0.3           # the weight of the newest step in a running mean


cdef double rounding(double value) noexcept nogil:
    return ROUNDING * fabs(value)


cdef inline int refinements(const Machine* m) noexcept nogil:
    """One rough step on a quadratic costs a short recurrence its superlinear convergence.

    A direction with unit steps can be far too short or long for a prediction, so it may need two.
    """
    if not m.family.unit_steps:
        return not m.config.predict
    return 2 if m.config.predict and 0 < m.config.memory < m.config.size else 0


cdef void aim(Machine* m, double slope, double step) noexcept nogil:
    """Open a search along the direction, whose first trial is already in place."""
    cdef State* s = &m.state
    cdef search.Search* line = &s.search
    cdef double start = s.start_value * s.gain
    line.kind, line.c1, line.c2 = m.config.line_search, m.config.c1, m.config.c2
    line.refinements = refinements(m)
    line.conic = False
    line.noise = max(rounding(s.typical_value), s.jitter)
    line.noise_cap = max(LOUDEST_NOISE * s.typical_value, CANCELLED * fabs(start))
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


cdef double pair_scale(const Machine* m, const Pass* p) noexcept nogil:
    """The factor that turns y into the change of gradient that a step of d itself would bring.

    With `predict`, it is adjusted to match the curvature at the end of the line, as Hermite's cubic
    has it, in place of the mean along the line (Zhang, Deng and Chen 1999).
    """
    cdef double slope = m.state.search.origin.slope, end_slope = m.sums[at.GD]
    cdef double excess = 2 * m.state.last.decrease + p.reach * (slope + end_slope)
    cdef double factor = 1 + 3 * excess / (p.reach * (end_slope - slope))
    if p.predicted or not m.config.predict or fabs(excess) <= 10 * m.state.search.noise:
        factor = 1
    return min(max(factor, LEAST_STIFFENING), MOST_STIFFENING) * p.share / p.reach


cdef void probe(Machine* m, Pass* p) noexcept nogil:
    vectors.run(&m.space, at.PROBE, p, m.sums, at.PROBE_SUMS)


cdef void move(Machine* m, Pass* p, double y_scale) noexcept nogil:
    cdef double[<int>at.MAXIMA] sums
    p.y_scale = y_scale
    vectors.run(&m.space, at.MOVE, p, sums, at.MAXIMA)
    m.state.points[m.state.current].largest = sums[at.MAX_G]


cdef inline void follow_noise(State* s, double error) noexcept nogil:
    """After many predictions f is quadratic, and what little does not fit it is its own rounding.

    That has to be learned now. Once it rivals the decrease, it would spoil the steps unnoticed.
    """
    cdef double noise = NOISE_MARGIN * error
    s.jitter *= FADING
    if s.chain >= LONG_CHAIN and noise <= FORM_ROUNDING * fabs(s.value):
        s.jitter = max(s.jitter, noise)


cdef void note_step(Machine* m, Sample trial, double share) noexcept nogil:
    """Update the running measures of f: its size, its noise, and how far from quadratic it is."""
    cdef State* s = &m.state
    cdef double error = misfit(s.search.origin, trial)
    s.typical_value += RECENT * (fabs(s.value) - s.typical_value)
    s.chain = s.chain + 1 if s.predicted else 0
    follow_noise(s, error)
    if not m.config.adaptive:
        return
    cdef double excess = max(error - s.search.noise, 0.0)
    cdef double bend = min(share * excess / (-trial.step * s.search.origin.slope), 1.0)
    if s.since_restart == 1:
        s.bend_total, s.bend_lately = 0, bend
    s.bend_total += bend
    s.bend_lately += RECENT * (bend - s.bend_lately)


cdef bint has_settled(const Machine* m) noexcept nogil:
    """f has become far more nearly quadratic than it was when the recurrence began.

    CG converges only linearly on a quadratic unless it starts there from steepest descent (Powell
    1976), and no test on successive gradients can see that. Dai and Kou (2013) restart likewise.
    """
    cdef const State* s = &m.state
    return s.bend_total > NOTICEABLE_BEND and (
        s.bend_lately * s.since_restart < SETTLED * s.bend_total)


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
