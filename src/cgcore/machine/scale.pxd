"""The run's own scale, against which the default test measures the optimality gap.

An absolute gtol presumes that f, x and each variable's share of f are of order 1. All that is here
is proportional to f, so the test gives the same answer in any small units and on any mesh.
"""

from libc.math cimport fabs, sqrt

from cgcore.machine.descent cimport safe_move
from cgcore.search.line_search cimport hits_boundary
from cgcore.state cimport noise
from cgcore.state.records cimport STARTING, Machine, State, gtol_of, x_of
from cgcore.vectors cimport operations as ops
from cgcore.vectors.decreases cimport Tolerance

cdef extern from *:
    # Shares of the run's decrease of f, which gtol = 1e-5 allows on a problem of order 1.
    const double GAP_BY_SIZE "1e-5"
    const double GAP_BY_CURVATURE "1e-10"
    const double MAX_OVER_VALUE "1e4"    # the scale, over any other f
    const double USUAL_MOVE "0.03"       # of x, over its length
    const double MAX_FACTOR "1e7"        # on the scale of a run that moves less
    const double CLEAR_REDUCTION "1e-3"  # of the gradient, from its peak
    const double USUAL_REDUCTION "1e-6"  # the same, by the end of a run
    const double SHORT_MOVE "1e-4"       # relative to x; its square is relative to f


cdef inline void begin(State* s, double gradient_norm) noexcept nogil:
    s.scale.first_norm = s.scale.first_norm or gradient_norm
    update(s)


cdef inline void update(State* s) noexcept nogil:
    s.scale.peak = max(s.scale.peak, s.points[s.current].max_g / s.f_scale)


cdef inline void carry_over(State* s, const State* old) noexcept nogil:
    """The run goes on from another point, or with another objective."""
    cdef double decrease = old.initial.value - old.points[old.best].value
    s.scale = old.scale
    s.scale.earlier_decrease += decrease if decrease > 0 else 0


cdef inline void add_decrease(State* s, double decrease) noexcept nogil:
    s.scale.earlier_decrease += max(decrease, 0.0)


cdef inline double decrease_to(const State* s, double value) noexcept nogil:
    cdef double decrease = 0 if s.phase == STARTING else s.initial.value * s.f_scale - value
    return max(decrease + s.scale.earlier_decrease * s.f_scale, 0.0)


cdef inline double usual_length(const Machine* m) noexcept nogil:
    """The typical length of x. It is capped, since a large x may only be far from the origin."""
    return min(m.state.initial.size, 1.0) * sqrt(<double>m.config.size)


cdef inline Tolerance tolerance_at(const Machine* m, double value, double moved) noexcept nogil:
    """The scale is the decrease so far, but for two cases in which f itself says more.

    A start far up a slope makes the decrease too large. A start close to the answer makes it too
    small, by about the square of the distance moved.
    """
    cdef const State* s = &m.state
    cdef double scale = decrease_to(s, value) + s.noise.by_searches
    cdef double nearness = USUAL_MOVE * usual_length(m) / moved
    cdef double factor = min(nearness * nearness, MAX_FACTOR) if nearness > 1 else 1
    if fabs(value) <= noise.CANCELLATION * factor * scale:  # f counts as 0
        scale *= factor
    else:
        scale = min(scale, MAX_OVER_VALUE * fabs(value))
    cdef double least = max(noise.rounding(value), 1e-300)
    return Tolerance(max(GAP_BY_SIZE * scale, least), max(GAP_BY_CURVATURE * scale, least))


cdef inline bint has_fallen(const State* s, int slot) noexcept nogil:
    """Whether the gradient has fallen from its peak, which it does not at a kink or a boundary."""
    return s.points[slot].max_g <= CLEAR_REDUCTION * s.scale.peak * s.f_scale


cdef inline bint is_short(const Machine* m, double length) noexcept nogil:
    return length <= SHORT_MOVE * usual_length(m)


cdef inline bint is_at_boundary(const State* s) noexcept nogil:
    """Whether the search met a penalty. Rounding also repeats values of f, but not huge ones."""
    return hits_boundary(&s.search) and not s.search.outside_value <= MAX_OVER_VALUE * fabs(s.value)


cdef inline bint began_at_solution(const Machine* m) noexcept nogil:
    """No step has been found that moves any variable by more than its late digits."""
    cdef const State* s = &m.state
    cdef double size = ops.least_size(&m.space, x_of(m, s.best))
    return not is_at_boundary(s) and s.path.max_length <= max(
        GAP_BY_SIZE * usual_length(m), safe_move(m) * size * sqrt(m.config.size))


cdef inline bint is_credible(const Machine* m, int slot, double value, double moved) noexcept nogil:
    """The gradient has fallen, unless the run began so near the answer that it could not."""
    cdef const State* s = &m.state
    return has_fallen(s, slot) or not is_at_boundary(s) and (
        is_short(m, moved) or decrease_to(s, value) <= SHORT_MOVE * SHORT_MOVE * fabs(value))


cdef inline double likely_gtol(const Machine* m) noexcept nogil:
    """About the gradient at which the run will end."""
    return (
        min(gtol_of(m), USUAL_REDUCTION * m.state.scale.peak) if m.config.tests_gap else gtol_of(m))
