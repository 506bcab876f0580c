# When a run ends, and with which status.

from libc.math cimport INFINITY, fabs, sqrt

cimport statuses
from cgcore.machine.progress cimport has_stalled
from cgcore.state cimport records as st
from cgcore.state.noise cimport rounding
from cgcore.state.records cimport Machine, Point, State, g_of, x_of
from cgcore.vectors cimport operations as ops

cdef extern from *:
    const double PLUNGE "1e16"  # a growth of |f| and |g| that leaves the start below rounding


cdef inline double gradient_norm(const Machine* m, int slot) noexcept nogil:
    cdef double result = m.state.points[slot].largest
    if m.config.norm != INFINITY or m.config.is_complex:
        result = ops.norm(
            &m.space, x_of(m, slot), g_of(m, slot), m.config.norm, result, m.config.is_complex)
    return result / m.state.f_scale


cdef inline bint is_stationary(const Machine* m, int slot) noexcept nogil:
    if m.config.differenced and not (slot == m.state.current and m.state.predicted):
        return m.state.points[slot].passes
    # No norm of positive order is below the largest element, which is already known.
    if m.config.norm > 0 and m.state.points[slot].largest > m.config.gtol * m.state.f_scale:
        return False
    return gradient_norm(m, slot) <= m.config.gtol


cdef inline bint is_no_worse(const Machine* m, double value) noexcept nogil:
    """A small gradient on top of a hill is no success."""
    cdef const State* s = &m.state
    cdef double start = s.start_value * s.f_scale
    return value <= min(s.search.reference + s.search.noise, start + rounding(start))


cdef inline void converge(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    if s.phase != st.VERIFYING or s.step_unreported:
        s.iterations += 1
    if s.phase == st.SEARCHING:
        s.last.length = s.search.step * sqrt(m.probed.dd)
        s.final_origin = 1 + s.current
    s.current = s.best = s.trial
    s.predicted, s.status = False, statuses.CONVERGED


cdef inline int small_step_status(const Machine* m) noexcept nogil:
    """FTOL or XTOL if the last step was that small, or else 0."""
    cdef const State* s = &m.state
    if m.config.ftol and s.last.decrease <= m.config.ftol * max(
        fabs(s.value), fabs(s.value + s.last.decrease), s.f_scale
    ):
        return statuses.FTOL
    cdef double shortest = m.config.xtol, xrtol = m.config.xrtol
    cdef const void* x = x_of(m, s.current)
    if xrtol:
        shortest = max(shortest, xrtol * (xrtol + sqrt(ops.dot(&m.space, x, x))))
    return statuses.XTOL if shortest and s.last.length <= shortest else 0


cdef inline void end_iteration(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    s.iterations += 1
    cdef int status = small_step_status(m)
    s.confirming = status != 0
    if status and not s.last.estimated:
        s.status = status
    elif has_stalled(m):
        s.status = statuses.NO_PROGRESS


cdef inline bint has_plunged(const State* s) noexcept nogil:
    """The run stalled because f fell, ever more steeply, to the end of the number range."""
    cdef Point best = s.points[s.best]
    cdef double scale = fabs(s.start_value) + s.record.largest * max(s.start_size, 1.0)
    return best.value < -1e308 or (
        best.value < -PLUNGE * scale and best.largest / s.f_scale > PLUNGE * s.record.largest)
