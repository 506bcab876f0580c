"""Lines that run into an edge of the domain. One variable must not set the step of all."""

from libc.math cimport INFINITY, isfinite

from cgcore.search.interpolation cimport Sample
from cgcore.search.line_search cimport NEAR, faces_a_wall
from cgcore.state cimport line
from cgcore.state.records cimport Machine, State, asked_g, asked_x, direction, g_of, x_of
from cgcore.state.slots cimport free_trial_slot
from cgcore.vectors cimport edges, operations as ops
from cgcore.vectors.passes cimport Pass


cdef inline void* room_for_direction(Machine* m) noexcept nogil:
    free_trial_slot(&m.state)
    ops.clear_padding(&m.space, asked_g(m))
    return asked_g(m)


cdef inline bint take_turn(Machine* m) noexcept nogil:
    """Into the direction in that room, if it leads down."""
    cdef State* s = &m.state
    cdef double slope = ops.dot(&m.space, g_of(m, s.current), asked_g(m))
    if not slope < 0:
        return False
    ops.copy(&m.space, asked_g(m), direction(m))
    line.launch(m, slope, s.search.step)
    s.search.turned = True
    return True


cdef inline bint turns_from_bound(Machine* m, const Pass* p, Sample trial) noexcept nogil:
    """The trial was clipped, and the bound may be singular."""
    cdef State* s = &m.state
    if s.search.turned or s.search.low.step or isfinite(trial.value) and (
        m.probed.max_g < edges.REBOUND * s.points[s.current].largest
    ):
        return False
    return edges.stop_short(
        &m.space, p, not isfinite(m.trial_value), room_for_direction(m)) and take_turn(m)


cdef inline bint turns_from_wall(Machine* m) noexcept nogil:
    """The first trial lies beyond a wall, which a recent line met too."""
    cdef State* s = &m.state
    cdef double value = m.trial_value * s.f_scale
    cdef Pass p
    if not (s.search.wall_nearness and m.config.predict) or s.search.turned or s.search.trials or (
        value < INFINITY and value != s.search.wall
    ):
        return False
    p.x, p.g, p.d = x_of(m, s.current), g_of(m, s.current), direction(m)
    p.trial_x, p.trial_step = asked_x(m), s.search.step
    s.search.wall_nearness = NEAR
    return edges.stop_short_of_zero(&m.space, &p, room_for_direction(m)) and take_turn(m)


cdef inline void note_step(State* s) noexcept nogil:
    s.walls.hits = s.walls.hits + 1 if s.search.failed and faces_a_wall(&s.search) else 0
