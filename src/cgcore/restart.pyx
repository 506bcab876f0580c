"""Steepest descent from the current point: the first step, and every fresh start after it."""

from libc.math cimport frexp, isfinite, isnan, ldexp, sqrt

from . cimport line, passes as at, vectors
from .passes cimport Pass
from .state cimport NO_PROGRESS, State, direction, g_of, horizon, x_of

# Squares of gradients must neither overflow nor vanish. Beyond 2^300 or 2^-300, f and g are
# multiplied by a power of two, which is exact, to bring them to 2^100 or 2^-100.
cdef double LARGEST_GRADIENT = ldexp(1, 300), SMALLEST_GRADIENT = ldexp(1, -300)
cdef int RESCALED_EXPONENT = 100
# If a restart fails the run ends, so its first trial must stand clear of the rounding of x.
cdef double VISIBLE = 1e-10, VISIBLE_IN_FLOAT = 1e-4


cdef bint survey(Machine* m, int slot) noexcept nogil:
    """Measure a point into `sums`, and return whether its x and g are finite."""
    cdef Pass p
    p.x, p.g = x_of(m, slot), g_of(m, slot)
    vectors.run(&m.space, at.SURVEY, &p, m.sums, at.GG + 1)
    m.state.points[slot].largest = m.sums[at.MAX_G]
    return isfinite(m.sums[at.MAX_G]) and isfinite(m.sums[at.MAX_X]) and not isnan(m.sums[at.GG])


cdef bint is_out_of_range(const Machine* m) noexcept nogil:
    cdef double largest = m.state.points[m.state.current].largest
    return largest > LARGEST_GRADIENT or 0 < largest < SMALLEST_GRADIENT


cdef void rescale(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    cdef int exponent, slot
    frexp(s.points[s.current].largest, &exponent)
    cdef double factor = ldexp(1, (RESCALED_EXPONENT if exponent > 0 else -RESCALED_EXPONENT)
                               - exponent)
    if not isfinite(factor * max(s.typical_value, s.points[s.best].largest) * LARGEST_GRADIENT):
        return
    for slot in range(3):
        if slot == s.current or slot == s.best:
            vectors.scale(&m.space, factor, g_of(m, slot))
            s.points[slot].largest *= factor
    s.gain *= factor
    s.value *= factor
    s.typical_value *= factor
    s.jitter *= factor
    s.last.slope *= factor
    survey(m, m.state.current)


cdef double first_step(const Machine* m, double dd, double max_d) noexcept nogil:
    """With no curvature seen yet, only x0 tells how long a step should be, unless it is 0."""
    if m.config.initial_step:
        return min(m.config.initial_step, m.config.max_step, horizon(m)) / sqrt(dd)
    return m.config.boldness * (m.state.start_size / max_d if m.state.start_size else 1 / sqrt(dd))


cdef void begin_descent(Machine* m) noexcept nogil:
    """Search along -g, or -M g. The current point has just been surveyed."""
    cdef State* s = &m.state
    cdef Pass p
    if is_out_of_range(m):
        rescale(m)
    cdef const void* uphill = g_of(m, s.current)
    cdef double slope = -m.sums[at.GG], step
    cdef double visible = (VISIBLE_IN_FLOAT if m.config.single else VISIBLE) * m.sums[at.MAX_X]
    if m.config.preconditioned:
        m.hooks.precondition(m.hooks.context, uphill, direction(m))
        slope = -vectors.dot(&m.space, uphill, direction(m))
        uphill = p.x = p.g = direction(m)
        vectors.run(&m.space, at.SURVEY, &p, m.sums, at.GG + 1)

    if s.last.length:
        step = max(line.familiar_step(m, slope, m.sums[at.GG]), visible / m.sums[at.MAX_G])
    else:
        step = first_step(m, m.sums[at.GG], m.sums[at.MAX_G])
    if not (slope < 0 and step > 0 and isfinite(slope * step)):
        s.status = NO_PROGRESS
        return

    cdef double length = step if m.family.unit_steps else 1
    vectors.combine(&m.space, direction(m), -length, uphill, 0, NULL)
    s.since_restart, s.last_resort = 0, True
    line.launch(m, length * slope, step / length)
    m.family.forget(m, slope)


cdef void restart(Machine* m) noexcept nogil:
    m.state.restarts += 1
    survey(m, m.state.current)
    begin_descent(m)
