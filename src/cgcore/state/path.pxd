"""The record of the steps that have led to the current point. Only this module writes it."""

from libc.math cimport fabs

from cgcore.search.first_trial cimport Step
from cgcore.state.records cimport State

cdef enum:
    SETTLED_FACE = 3  # unprojected steps after which exact line searches pay


cdef inline void add_step(State* s, Step step, bint predicted) noexcept nogil:
    s.path.last, s.path.predicted = step, predicted
    s.path.chain = s.path.chain + 1 if predicted else 0
    s.path.since_restart += 1


cdef inline void end_search(State* s, Step step, bint predicted, double drift) noexcept nogil:
    """Add a step that a line search has accepted."""
    add_step(s, step, predicted)
    s.path.max_length = max(s.path.max_length, step.length)
    s.path.offset, s.path.drift, s.path.is_steepest = offset_at(s, step.step), drift, False
    s.path.unprojected_steps = (
        0 if s.search.projected else min(s.path.unprojected_steps + 1, <int>SETTLED_FACE))


cdef inline void set_last_length(State* s, double length) noexcept nogil:
    """For the step that ends the run, of which nothing else is needed."""
    s.path.last.length = length


cdef inline void set_max_length(State* s, double length) noexcept nogil:
    s.path.max_length = length


cdef inline void rescale(State* s, double factor) noexcept nogil:
    s.path.last.slope *= factor
    s.path.last.curvature *= factor


# Restarts.

cdef inline void reset_cycle(State* s) noexcept nogil:
    s.path.since_restart = 0


cdef inline void count_restart(State* s) noexcept nogil:
    """A method has restarted within its own update of the direction."""
    reset_cycle(s)
    s.restarts += 1


cdef inline void begin_cycle(State* s, bint is_steepest) noexcept nogil:
    s.path.since_restart, s.path.is_steepest = 0, is_steepest


cdef inline void carry_over(State* s, const State* old, bint remembers) noexcept nogil:
    """A method that `remembers` has at least one step behind it."""
    s.path.last, s.path.since_restart = old.path.last, max(old.path.since_restart, <int>remembers)


# Predicted points.

cdef inline void mark_evaluated(State* s) noexcept nogil:
    s.path.predicted = False


cdef inline void drop_prediction(State* s) noexcept nogil:
    s.path.predicted, s.path.drift, s.path.offset = False, 0, 0


cdef inline void keep_prediction(State* s, const State* old) noexcept nogil:
    s.path.predicted, s.path.drift, s.path.offset = True, old.path.drift, old.path.offset


cdef inline void await_verification(State* s, bint ends_iteration) noexcept nogil:
    s.path.step_unreported = ends_iteration


cdef inline void set_offset_rate(State* s, double rate) noexcept nogil:
    s.path.offset_rate = rate


cdef inline double offset_at(const State* s, double step) noexcept nogil:
    """How far that step's point is from the trial, as a share of max_move."""
    return fabs(step - s.search.step) * s.path.offset_rate
