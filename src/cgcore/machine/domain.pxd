"""Lines that leave the domain of f. One variable at its boundary must not limit the step of all."""

from libc.math cimport INFINITY, isfinite

from cgcore.search cimport line_search
from cgcore.search.interpolation cimport Sample
from cgcore.search.line_search cimport hits_boundary
from cgcore.state cimport line
from cgcore.state.records cimport Machine, State, asked_g, asked_x, direction, g_of, x_of
from cgcore.state.slots cimport free_trial_slot
from cgcore.vectors cimport edges
from cgcore.vectors.passes cimport Pass


cdef inline bint deflect(Machine* m, edges.Edge edge) noexcept nogil:
    cdef State* s = &m.state
    cdef Pass p
    p.x, p.g, p.d = x_of(m, s.current), g_of(m, s.current), direction(m)
    p.trial_x, p.trial_g, p.trial_step = asked_x(m), asked_g(m), s.search.step
    cdef double slope = edges.stop_short(&m.space, &p, edge)
    if not slope:
        return False
    free_trial_slot(s)
    line.start_search(m, slope, s.search.step)
    line_search.mark_deflected(&s.search)
    return True


cdef inline bint deflect_from_bound(Machine* m, Sample trial) noexcept nogil:
    """The trial was clipped, and the bound may be singular."""
    cdef State* s = &m.state
    if s.search.deflected or s.search.low.step or isfinite(trial.value) and (
        m.products.max_g < edges.REBOUND * s.points[s.current].max_g
    ):
        return False
    return deflect(m, edges.STEEP_BOUND if isfinite(m.trial_value) else edges.ANY_BOUND)


cdef inline bint deflect_from_boundary(Machine* m) noexcept nogil:
    """Deflect the line if its first trial is outside the domain, as a recent line's was."""
    cdef State* s = &m.state
    cdef double value = m.trial_value * s.f_scale
    if (
        not (s.search.boundary_memory and m.config.predict) or s.search.deflected or s.search.trials
        or (value < INFINITY and value != s.search.outside_value)
    ):
        return False
    line_search.note_boundary(&s.search)
    return deflect(m, edges.ZERO)


cdef inline void note_step(State* s) noexcept nogil:
    s.domain.hits = s.domain.hits + 1 if s.search.failed and hits_boundary(&s.search) else 0
