"""What all methods do with a line: start a search, place trials and take their inner products."""

from libc.math cimport INFINITY, sqrt

from cgcore.search cimport line_search
from cgcore.state cimport cache, noise, path
from cgcore.state.records cimport SEARCHING, Config, Machine, State, direction, g_of, x_of
from cgcore.vectors cimport operations as ops, passes as at
from cgcore.vectors.passes cimport Pass, Sums
from cgcore.vectors.space cimport run

cdef extern from *:
    const double MAX_OFFSET "0.5"  # of max_move: the rest is left for the next trial


cdef inline int refinements(const Machine* m) noexcept nogil:
    """How many acceptable trials to pass over on a quadratic, where CG needs exact steps.

    A direction with unit steps can be far too short or long for a prediction, so it may need two.
    """
    if not m.family.unit_steps:
        return not m.config.predict
    if m.space.box.low and m.state.path.unprojected_steps < path.SETTLED_FACE:
        return 0
    return 2 if m.config.predict and 0 < m.config.memory < m.config.size else 0


cdef inline void open_search(Machine* m, double slope, double step) noexcept nogil:
    """Open a search along the direction, whose first trial is already in place."""
    cdef State* s = &m.state
    cdef const Config* c = m.config
    cdef bint lenient = c.fits_quartics and m.family.unit_steps and (
        c.line_search == line_search.APPROXIMATE_WOLFE)
    # A unit step is nearly always good as it is, unless f has just been seen to soften.
    cdef bint fits_quartics = c.fits_quartics and (s.softening.steps or not m.family.unit_steps)
    # Measured from the best value, the allowance for noise cannot add up over many steps.
    cdef double reference = s.points[s.best].value * s.f_scale, cap = noise.credible(s, c.single)
    if reference < s.value - cap:  # the best point lies in another basin
        reference = s.value
    line_search.set_conditions(&s.search, c.line_search, c.c1, c.c2, c.maxls)
    line_search.set_accuracy(
        &s.search, refinements(m), 1e-3 if c.differenced else 1e-8, lenient, fits_quartics)
    line_search.set_noise(&s.search, noise.expected(s), cap, reference)
    line_search.begin(&s.search, s.value, slope, step)
    s.phase, s.best_step = SEARCHING, 0


cdef inline bint leads_to_trial(const Machine* m, double step) noexcept nogil:
    """Whether that step rounds to the point in the trial's slot."""
    cdef const State* s = &m.state
    return ops.lands_on(&m.space, x_of(m, s.trial), x_of(m, s.current), step, direction(m))


cdef inline void place_trial(Machine* m, double step) noexcept nogil:
    cdef State* s = &m.state
    if cache.is_in(m, s.trial):
        if leads_to_trial(m, step):
            return
        cache.clear(m)
    ops.advance(&m.space, x_of(m, s.trial), x_of(m, s.current), step, direction(m))


cdef inline void start_search(Machine* m, double slope, double step) noexcept nogil:
    place_trial(m, step)
    open_search(m, slope, step)


cdef inline void replace_trial(Machine* m, double step) noexcept nogil:
    """Try that step in place of the search's own choice."""
    line_search.set_step(&m.state.search, step)
    place_trial(m, step)


cdef inline double longest_allowed(Machine* m) noexcept nogil:
    cdef double longest = INFINITY
    if m.config.max_step < INFINITY:
        longest = m.config.max_step / sqrt(ops.dot(&m.space, direction(m), direction(m)))
    if m.config.max_move < INFINITY:
        path.set_offset_rate(&m.state, ops.longest_group(
            &m.space, direction(m), m.config.group_size) / m.config.max_move)
        longest = min(longest, (1 - m.state.path.offset) / m.state.path.offset_rate)
    return longest


cdef inline void cap_first_trial(Machine* m) noexcept nogil:
    """If a line has just been opened, hold it to max_step and max_move."""
    cdef State* s = &m.state
    if min(m.config.max_step, m.config.max_move) == INFINITY or s.phase != SEARCHING or (
        s.search.trials
    ):
        return
    cdef double longest = longest_allowed(m)
    if s.search.step > longest:
        replace_trial(m, longest)
    line_search.set_cap(&s.search, longest)


cdef inline double end_slope(const Machine* m) noexcept nogil:
    """The directional derivative at the trial, along the chord that led there."""
    return m.products.whole_gd if m.space.box.low else m.products.gd


cdef inline const void* free_gradient(Machine* m) noexcept nogil:
    """The projected gradient at the current point. In a box it borrows the trial's x."""
    cdef int current = m.state.current
    if m.space.box.low and cache.is_in(m, m.state.trial):
        cache.clear(m)
    return ops.projected_gradient(
        &m.space, x_of(m, current), g_of(m, current), x_of(m, m.state.trial))


cdef inline void confine(Machine* m, Sums* sums) noexcept nogil:
    cdef int current = m.state.current
    ops.confine(&m.space, x_of(m, current), g_of(m, current), direction(m), sums)


cdef inline void compute_products(Machine* m, Pass* p) noexcept nogil:
    run(&m.space, at.PRODUCTS, p, m.products, 0)


cdef inline void move(Machine* m, Pass* p, double y_scale) noexcept nogil:
    cdef Sums sums
    p.y_scale = y_scale
    run(&m.space, at.MOVE, p, &sums, 0)
    m.state.points[m.state.current].max_g = sums.max_g
