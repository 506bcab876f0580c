# When a run ends, and with which status.

from libc.math cimport INFINITY, fabs, sqrt

from . cimport line, passes as at, state as st, vectors
from .state cimport Machine, Point, State, g_of

cdef extern from *:
    """
    #define PATIENCE 100 /* iterations without progress, beyond as many as came before */
    #define PLUNGE 1e16  /* a growth of |f| and |g| that leaves the start below rounding */
    """
    const long long PATIENCE
    const double PLUNGE


cdef inline void check_limits(Machine* m) noexcept nogil:
    if m.state.iterations >= m.config.max_iterations:
        m.state.status = st.MAXITER
    elif m.state.evaluations >= m.config.max_evaluations:
        m.state.status = st.MAXFEV


cdef inline double gradient_norm(const Machine* m, int slot) noexcept nogil:
    cdef double result = m.state.points[slot].largest
    if m.config.norm != INFINITY or m.config.is_complex:
        result = vectors.norm(&m.space, g_of(m, slot), m.config.norm, result, m.config.is_complex)
    return result / m.state.gain


cdef inline bint is_stationary(const Machine* m, int slot) noexcept nogil:
    # No norm of positive order is below the largest element, which is already known.
    if m.config.norm > 0 and m.state.points[slot].largest > m.config.gtol * m.state.gain:
        return False
    return gradient_norm(m, slot) <= m.config.gtol


cdef inline bint is_no_worse(const Machine* m, double value) noexcept nogil:
    """A small gradient on top of a hill is no success."""
    cdef const State* s = &m.state
    cdef double start = s.start_value * s.gain
    return value <= min(s.search.reference + s.search.noise, start + line.rounding(start))


cdef inline void converge(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    if s.phase != st.VERIFYING or s.step_unreported:
        s.iterations += 1
    if s.phase == st.SEARCHING:
        s.last.length = s.search.step * sqrt(m.sums[at.DD])
    s.current = s.best = s.trial
    s.predicted, s.status = False, st.CONVERGED


cdef inline void end_iteration(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    cdef const st.Config* config = m.config
    cdef double best = s.points[s.best].value, largest = s.points[s.current].largest / s.gain
    s.iterations += 1
    if (s.record.value - best) * s.gain > s.search.noise:
        s.record.iteration, s.record.value = s.iterations, best
    if largest < s.record.largest:
        s.record.iteration, s.record.largest = s.iterations, largest

    if config.ftol and s.last.decrease <= config.ftol * max(
        fabs(s.value), fabs(s.value + s.last.decrease), s.gain
    ):
        s.status = st.FTOL
    elif config.xtol and s.last.length <= config.xtol:
        s.status = st.XTOL
    elif s.iterations > 2 * s.record.iteration + PATIENCE:
        s.status = st.NO_PROGRESS


cdef inline bint has_plunged(const State* s) noexcept nogil:
    """The run stalled because f fell, ever more steeply, to the end of the number range."""
    cdef Point best = s.points[s.best]
    cdef double scale = fabs(s.start_value) + s.record.largest * max(s.start_size, 1.0)
    return best.value < -PLUNGE * scale and best.largest / s.gain > PLUNGE * s.record.largest
