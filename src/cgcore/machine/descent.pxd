"""Steepest descent from the current point: the first step, and every fresh start after it."""

from libc.math cimport frexp, isfinite, ldexp, sqrt

cimport statuses
from cgcore.search.first_trial cimport familiar_step, opening_step
from cgcore.state cimport line
from cgcore.state.records cimport Machine, State, direction, g_of, horizon, x_of
from cgcore.vectors cimport operations as ops
from cgcore.vectors.operations cimport Survey

# Squares of gradients must neither overflow nor vanish. Beyond 2^300 or 2^-300, f and g are
# multiplied by a power of two, which is exact, to bring them to 2^100 or 2^-100.
cdef extern from *:
    const double LARGEST_GRADIENT "(ldexp(1, 300))"
    const double SMALLEST_GRADIENT "(ldexp(1, -300))"
    const int RESCALED_EXPONENT "100"
    # If a restart fails the run ends, so its first trial must stand clear of the rounding of x.
    const double VISIBLE "1e-10"
    const double VISIBLE_IN_FLOAT "1e-4"


cdef inline Survey survey(Machine* m, int slot) noexcept nogil:
    cdef Survey size = ops.survey(&m.space, x_of(m, slot), g_of(m, slot))
    m.state.points[slot].largest = size.max_g
    return size


cdef inline bint is_out_of_range(const Machine* m) noexcept nogil:
    cdef double largest = m.state.points[m.state.current].largest
    return largest > LARGEST_GRADIENT or 0 < largest < SMALLEST_GRADIENT


cdef inline void rescale(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    cdef int exponent, slot
    frexp(s.points[s.current].largest, &exponent)
    cdef double factor = ldexp(1, (RESCALED_EXPONENT if exponent > 0 else -RESCALED_EXPONENT)
                               - exponent)
    if not isfinite(factor * max(s.typical_value, s.points[s.best].largest) * LARGEST_GRADIENT):
        return
    for slot in range(3):
        if slot == s.current or slot == s.best:
            ops.scale(&m.space, factor, g_of(m, slot))
            s.points[slot].largest *= factor
    s.f_scale *= factor
    s.value *= factor
    s.typical_value *= factor
    s.jitter *= factor
    s.last.slope *= factor


cdef inline double first_step(const Machine* m, double dd, double max_d) noexcept nogil:
    if m.config.initial_step:
        return min(m.config.initial_step, m.config.max_step, horizon(m)) / sqrt(dd)
    return m.config.first_share * opening_step(m.state.start_size, dd, max_d)


cdef inline void begin_descent(Machine* m, Survey size) noexcept nogil:
    """Search along -g, or -M g. `size` is that of the current point."""
    cdef State* s = &m.state
    if is_out_of_range(m):
        rescale(m)
        size = survey(m, s.current)
    cdef const void* uphill = g_of(m, s.current)
    cdef double slope = -size.gg, step
    cdef double visible = (VISIBLE_IN_FLOAT if m.config.single else VISIBLE) * size.max_x
    if m.config.preconditioned:
        m.hooks.precondition(m.hooks.context, uphill, direction(m))
        slope = -ops.dot(&m.space, uphill, direction(m))
        uphill = direction(m)
        size = ops.survey(&m.space, uphill, uphill)

    if s.last.length:
        step = max(familiar_step(s.last, slope, size.gg), visible / size.max_g)
    else:
        step = first_step(m, size.gg, size.max_g)
    if not (slope < 0 and step > 0 and isfinite(slope * step)):
        s.status = statuses.NO_PROGRESS
        return

    cdef double length = step if m.family.unit_steps else 1
    ops.combine(&m.space, direction(m), -length, uphill, 0, NULL)
    s.since_restart, s.last_resort = 0, True
    line.launch(m, length * slope, step / length)
    m.family.forget(m, slope)


cdef inline void restart(Machine* m) noexcept nogil:
    m.state.restarts += 1
    begin_descent(m, survey(m, m.state.current))
