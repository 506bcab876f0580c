"""Steepest descent from the current point: the first step, and every fresh start after it."""

from libc.math cimport frexp, isfinite, ldexp, sqrt

from cgcore.directions cimport preconditioner
from cgcore.search cimport line_search
from cgcore.search.first_trial cimport initial_step, limited_step, step_from_last
from cgcore.state cimport line, noise, path, records as st
from cgcore.state.records cimport DENSE, Machine, State, direction, g_of, max_distance, x_of
from cgcore.vectors cimport edges, operations as ops
from cgcore.vectors.operations cimport Norms
from cgcore.vectors.passes cimport Sums

# Squares of gradients must neither overflow nor vanish. Beyond 2^300 or 2^-300, f and g are
# multiplied by a power of two, which is exact, to bring them to 2^100 or 2^-100.
cdef extern from *:
    const double LARGEST_GRADIENT "(ldexp(1, 300))"
    const int RESCALED_EXPONENT "100"
    # Relative to x: a move that stands clear of its rounding, and the least that shows at all.
    const double SAFE_MOVE "1e-10"
    const double SAFE_MOVE_IN_FLOAT "1e-4"
    const double MIN_MOVE "1e-15"
    const double MIN_MOVE_IN_FLOAT "5e-7"


cdef inline double safe_move(const Machine* m) noexcept nogil:
    return SAFE_MOVE_IN_FLOAT if m.config.single else SAFE_MOVE


cdef inline bint hide_active_infinities(Machine* m, int slot) noexcept nogil:
    cdef bint found = m.space.box.low != NULL and (
        edges.hide_active_infinities(&m.space, x_of(m, slot), g_of(m, slot)))
    m.state.has_infinities |= found
    return found


cdef inline Norms norms(Machine* m, int slot) noexcept nogil:
    cdef Norms size = ops.norms(&m.space, x_of(m, slot), g_of(m, slot), True)
    if not ops.are_finite(size) and hide_active_infinities(m, slot):
        size = ops.norms(&m.space, x_of(m, slot), g_of(m, slot), True)
    m.state.points[slot].max_g = size.max_g
    return size


cdef inline bint is_out_of_range(const Machine* m) noexcept nogil:
    cdef double max_g = m.state.points[m.state.current].max_g
    return max_g > LARGEST_GRADIENT or 0 < max_g < 1 / LARGEST_GRADIENT


cdef inline void rescale_gradient(Machine* m, int slot, double factor) noexcept nogil:
    ops.scale(&m.space, factor, g_of(m, slot))
    m.state.points[slot].max_g *= factor


cdef inline void rescale(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    cdef int exponent
    frexp(s.points[s.current].max_g, &exponent)
    cdef double factor = ldexp(1, (RESCALED_EXPONENT if exponent > 0 else -RESCALED_EXPONENT)
                               - exponent)
    cdef double max_g = max(s.noise.typical_value, s.points[s.best].max_g)
    if not isfinite(factor * max_g * LARGEST_GRADIENT):
        return
    rescale_gradient(m, s.current, factor)
    if s.best != s.current:
        rescale_gradient(m, s.best, factor)
    s.f_scale *= factor
    s.value *= factor
    noise.rescale(s, factor)
    path.rescale(s, factor)


cdef inline double first_step(
    const Machine* m, const void* d, Norms size, double slope
) noexcept nogil:
    """The first trial along steepest descent. `size` has the norms of x and d."""
    cdef const State* s = &m.state
    cdef double room, step = step_from_last(s.path.last, slope, size.gg), unit = 1 / sqrt(size.gg)
    if m.config.initial_step and not s.path.last.length:
        return min(m.config.initial_step, m.config.max_step, max_distance(m)) * unit
    if s.path.last.length:
        room = size.max_x / size.max_g
    else:
        room = ops.size_where_largest(&m.space, x_of(m, s.current), d, size.max_g) / size.max_g
        # A box already says where x may go.
        step = initial_step(
            s.value, slope, size.gg, 0 if m.space.box.low or m.has_unit_size else room)
        step *= m.config.first_step_factor
        if m.config.family == DENSE and not (m.config.scaling or m.config.preconditioned):
            step = min(step, 1.0)  # an H that is never sized has its own units
    # If this line fails the run may end, so its trial must not be lost in the rounding of x.
    cdef double clear = safe_move(m) * room
    cdef double visible = (MIN_MOVE_IN_FLOAT if m.config.single else MIN_MOVE) * room
    return max(step, visible, min(clear, max(s.path.max_length, 1.0) * unit))


cdef inline double precondition(Machine* m, const void* g) noexcept nogil:
    """Put M g in the direction's place, and return the slope along its opposite."""
    cdef Sums sums
    preconditioner.apply(m, g, direction(m))
    if m.space.box.low:
        ops.scale(&m.space, -1, direction(m))
        line.confine(m, &sums)
        ops.scale(&m.space, -1, direction(m))
    return -ops.dot(&m.space, g, direction(m))


cdef inline bint search_from_memory(Machine* m, const double* scales) noexcept nogil:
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
    if s.path.max_length:
        line.start_search(m, slope, limited_step(1, length, s.path.max_length))
    elif m.config.initial_step:
        line.start_search(
            m, slope, min(m.config.initial_step, m.config.max_step, max_distance(m)) / length)
    else:  # it may be stale, so it may shorten the first trial but not lengthen it
        line.start_search(m, slope, min(1.0, initial_step(s.value, slope, length * length, 0)))
        line_search.mark_guess(&s.search, 1 / length, 0)
    return True


cdef inline const double* usable_scales(const Machine* m) noexcept nogil:
    cdef bint usable = m.family.redirect != NULL and m.config.scaling and m.state.f_scale == 1
    return m.scales if usable and not preconditioner.is_operator(m) else <const double*>NULL


cdef inline void begin_descent(Machine* m, Norms size) noexcept nogil:
    """Search along -g, or -M g. `size` is that of the current point."""
    cdef State* s = &m.state
    if is_out_of_range(m):
        rescale(m)
        size = norms(m, s.current)
    cdef const void* uphill = line.free_gradient(m)
    cdef double slope = -size.gg, step
    if preconditioner.is_operator(m):
        slope, uphill = precondition(m, uphill), direction(m)
        size = ops.norms(&m.space, x_of(m, s.current), uphill, False)

    step = first_step(m, uphill, size, slope)
    if not (slope < 0 and step > 0 and isfinite(slope * step)):
        s.stop_reason = st.STALLED
        return

    cdef double length = step if m.family.unit_steps else 1
    ops.combine(&m.space, direction(m), -length, uphill, 0, NULL)
    path.begin_cycle(s, True)
    line.start_search(m, length * slope, step / length)
    if not (s.path.last.length or m.config.initial_step):
        line_search.mark_guess(
            &s.search, m.config.first_step_factor / sqrt(size.gg) / length, 2 * m.config.predict)
    m.family.forget(m, slope)
    if usable_scales(m) and not search_from_memory(m, m.scales):
        s.stop_reason = st.STALLED


cdef inline void restart(Machine* m) noexcept nogil:
    m.state.restarts += 1
    begin_descent(m, norms(m, m.state.current))
