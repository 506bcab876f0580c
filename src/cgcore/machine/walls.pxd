"""Lines that run into an edge of the domain. One variable must not set the step of all."""

from libc.math cimport INFINITY, isfinite

from cgcore.search.interpolation cimport Sample
from cgcore.search.line_search cimport NEAR, faces_a_wall
from cgcore.state cimport line
from cgcore.state.records cimport Machine, State, asked_g, asked_x, direction, g_of, x_of
from cgcore.state.slots cimport free_trial_slot
from cgcore.vectors cimport edges
from cgcore.vectors.passes cimport Pass


cdef inline bint turns_from(Machine* m, edges.Edge edge) noexcept nogil:
    cdef State* s = &m.state
    cdef Pass p
    p.x, p.g, p.d = x_of(m, s.current), g_of(m, s.current), direction(m)
    p.trial_x, p.trial_g, p.trial_step = asked_x(m), asked_g(m), s.search.step
    cdef double slope = edges.stop_short(&m.space, &p, edge)
    if not slope:
        return False
    free_trial_slot(s)
    line.launch(m, slope, s.search.step)
    s.search.turned = True
    return True


cdef inline bint turns_from_bound(Machine* m, Sample trial) noexcept nogil:
    """The trial was clipped, and the bound may be singular."""
    cdef State* s = &m.state
    if s.search.turned or s.search.low.step or isfinite(trial.value) and (
        m.probed.max_g < edges.REBOUND * s.points[s.current].largest
    ):
        return False
    return turns_from(m, edges.STEEP_BOUND if isfinite(m.trial_value) else edges.ANY_BOUND)


cdef inline bint turns_from_wall(Machine* m) noexcept nogil:
    """The first trial lies beyond a wall, which a recent line met too."""
    cdef State* s = &m.state
    cdef double value = m.trial_value * s.f_scale
    if not (s.search.wall_nearness and m.config.predict) or s.search.turned or s.search.trials or (
        value < INFINITY and value != s.search.wall
    ):
        return False
    s.search.wall_nearness = NEAR
    return turns_from(m, edges.ZERO)


cdef inline void note_step(State* s) noexcept nogil:
    s.walls.hits = s.walls.hits + 1 if s.search.failed and faces_a_wall(&s.search) else 0
