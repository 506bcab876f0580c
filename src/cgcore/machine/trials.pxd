"""The inner products of a trial that has been evaluated."""

from libc.math cimport isfinite, sqrt

from cgcore.machine.descent cimport hide_held_infinities
from cgcore.state cimport records as st
from cgcore.state.records cimport Machine, State, asked_g, asked_x, direction, g_of, x_of
from cgcore.vectors.lanes cimport LANES_FROM, is_moderate, suits_lanes
from cgcore.vectors.passes cimport Pass


cdef inline void probe(Machine* m, Pass* p) noexcept nogil:
    cdef State* s = &m.state
    p.x, p.g, p.d = x_of(m, s.current), g_of(m, s.current), direction(m)
    p.trial_x, p.trial_g = asked_x(m), asked_g(m)
    p.box, p.diagonal = m.space.box, NULL
    p.trial_step = 0 if s.phase == st.VERIFYING or s.phase == st.REFINING else s.search.step
    m.space.in_lanes = m.config.single and m.config.size >= LANES_FROM and (
        is_moderate(p.trial_step * p.trial_step))
    m.family.probe(m, p)
    if m.space.in_lanes and not suits_lanes(m.probed, p):
        m.space.in_lanes = False
        m.family.probe(m, p)
    if p.box.low and not isfinite(m.probed.whole_gd) and hide_held_infinities(m, s.trial):
        m.family.probe(m, p)
    p.bent = s.search.bent = p.box.low != NULL and m.probed.clipped > 0
    s.search.promise = s.search.step * (m.probed.whole_g0d if p.bent else s.search.origin.slope)
    s.search.is_furthest_yet = s.search.step * sqrt(m.probed.dd) > s.path.longest_stride
