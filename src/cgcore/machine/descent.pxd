"""Steepest descent from the current point: the first step, and every fresh start after it."""

from libc.math cimport frexp, isfinite, ldexp, sqrt

from cgcore.search.first_trial cimport cautious_step, familiar_step, opening_step
from cgcore.state cimport line, noise, records as st
from cgcore.state.records cimport DENSE, Machine, State, direction, g_of, horizon, x_of
from cgcore.vectors cimport edges, operations as ops
from cgcore.vectors.operations cimport Survey
from cgcore.vectors.passes cimport Sums

# Squares of gradients must neither overflow nor vanish. Beyond 2^300 or 2^-300, f and g are
# multiplied by a power of two, which is exact, to bring them to 2^100 or 2^-100.
cdef extern from *:
    const double LARGEST_GRADIENT "(ldexp(1, 300))"
    const double SMALLEST_GRADIENT "(ldexp(1, -300))"
    const int RESCALED_EXPONENT "100"
    # Relative to x: a move that stands clear of its rounding, and the least that shows at all.
    const double CLEAR "1e-10"
    const double CLEAR_IN_FLOAT "1e-4"
    const double VISIBLE "1e-15"
    const double VISIBLE_IN_FLOAT "5e-7"


cdef inline bint hide_held_infinities(Machine* m, int slot) noexcept nogil:
    if not (m.space.box.low and edges.hide_held_infinities(&m.space, x_of(m, slot), g_of(m, slot))):
        return False
    m.state.holds_infinities = True
    return True


cdef inline Survey survey(Machine* m, int slot) noexcept nogil:
    cdef Survey size = ops.survey(&m.space, x_of(m, slot), g_of(m, slot), True)
    if not ops.is_sound(size) and hide_held_infinities(m, slot):
        size = ops.survey(&m.space, x_of(m, slot), g_of(m, slot), True)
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
    cdef double largest = max(s.noise.typical_value, s.points[s.best].largest)
    if not isfinite(factor * largest * LARGEST_GRADIENT):
        return
    for slot in range(3):
        if slot == s.current or slot == s.best:
            ops.scale(&m.space, factor, g_of(m, slot))
            s.points[slot].largest *= factor
    s.f_scale *= factor
    s.value *= factor
    noise.rescale(s, factor)
    s.path.last.slope *= factor
    s.path.last.curvature *= factor


cdef inline double first_step(
    const Machine* m, const void* d, Survey size, double slope
) noexcept nogil:
    """`size` is that of x and d."""
    cdef const State* s = &m.state
    cdef double room, step = familiar_step(s.path.last, slope, size.gg), unit = 1 / sqrt(size.gg)
    if m.config.initial_step and not s.path.last.length:
        return min(m.config.initial_step, m.config.max_step, horizon(m)) * unit
    if s.path.last.length:
        room = size.max_x / size.max_g
    else:
        room = ops.size_where_largest(&m.space, x_of(m, s.current), d, size.max_g) / size.max_g
        # A box already says where x may go.
        step = opening_step(s.value, slope, size.gg, 0 if m.space.box.low else room)
        step *= m.config.first_share
        if m.config.family == DENSE and not (m.config.scaling or m.config.preconditioned):
            step = min(step, 1.0)  # an H that is never sized has its own units
    # If this line fails the run may end, so its trial must not be lost in the rounding of x.
    cdef double clear = (CLEAR_IN_FLOAT if m.config.single else CLEAR) * room
    cdef double visible = (VISIBLE_IN_FLOAT if m.config.single else VISIBLE) * room
    return max(step, visible, min(clear, max(s.path.longest_stride, 1.0) * unit))


cdef inline double precondition(Machine* m, const void* g) noexcept nogil:
    """Put M g in the direction's place, and return the slope along its opposite."""
    cdef Sums sums
    m.hooks.precondition(m.hooks.context, g, direction(m))
    if m.space.box.low:
        ops.scale(&m.space, -1, direction(m))
        line.confine(m, &sums)
        ops.scale(&m.space, -1, direction(m))
    return -ops.dot(&m.space, g, direction(m))


cdef inline bint follow_memory(Machine* m, const double* scales) noexcept nogil:
    """Search along what the method has learned, if that leads down."""
    cdef State* s = &m.state
    cdef const void* g = g_of(m, s.current)
    cdef Sums sums
    if m.family.redirect:
        m.family.redirect(m, scales)
    line.confine(m, &sums)
    cdef double slope = ops.dot(&m.space, g, direction(m))
    cdef double length = sqrt(ops.dot(&m.space, direction(m), direction(m)))
    if not (slope < 0 and isfinite(slope * length)):
        ops.clear_padding(&m.space, direction(m))
        return False
    if s.path.longest_stride:
        line.launch(m, slope, cautious_step(1, length, s.path.longest_stride))
    elif m.config.initial_step:
        line.launch(m, slope, min(m.config.initial_step, m.config.max_step, horizon(m)) / length)
    else:  # it may be stale, so it may shorten the first trial but not lengthen it
        line.launch(m, slope, min(1.0, opening_step(s.value, slope, length * length, 0)))
        s.search.guess, s.search.unit_step = s.search.step, 1 / length
    return True


cdef inline const double* usable_scales(const Machine* m) noexcept nogil:
    cdef bint usable = m.family.redirect != NULL and m.config.scaling and m.state.f_scale == 1
    return m.scales if usable and not m.config.preconditioned else <const double*>NULL


cdef inline void begin_descent(Machine* m, Survey size) noexcept nogil:
    """Search along -g, or -M g. `size` is that of the current point."""
    cdef State* s = &m.state
    if is_out_of_range(m):
        rescale(m)
        size = survey(m, s.current)
    cdef const void* uphill = line.free_gradient(m)
    cdef double slope = -size.gg, step
    if m.config.preconditioned:
        slope, uphill = precondition(m, uphill), direction(m)
        size = ops.survey(&m.space, x_of(m, s.current), uphill, False)

    step = first_step(m, uphill, size, slope)
    if not (slope < 0 and step > 0 and isfinite(slope * step)):
        s.claim = st.STALLED
        return

    cdef double length = step if m.family.unit_steps else 1
    ops.combine(&m.space, direction(m), -length, uphill, 0, NULL)
    s.path.since_restart, s.path.last_resort = 0, True
    line.launch(m, length * slope, step / length)
    if not (s.path.last.length or m.config.initial_step):
        s.search.guess = s.search.step
        s.search.refinements = max(s.search.refinements, 2 * m.config.predict)
        s.search.unit_step = m.config.first_share / sqrt(size.gg) / length
    m.family.forget(m, slope)
    if usable_scales(m) and not follow_memory(m, m.scales):
        s.claim = st.STALLED


cdef inline void restart(Machine* m) noexcept nogil:
    m.state.restarts += 1
    begin_descent(m, survey(m, m.state.current))
