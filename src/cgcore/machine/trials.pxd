"""The inner products of an evaluated trial."""

from libc.math cimport isfinite, sqrt

from cgcore.machine.descent cimport hide_active_infinities
from cgcore.search cimport line_search
from cgcore.state cimport records as st
from cgcore.state.records cimport Machine, State, asked_g, asked_x, direction, g_of, x_of
from cgcore.vectors.lanes cimport LANES_FROM, is_moderate, suits_lanes
from cgcore.vectors.passes cimport Pass


cdef inline void compute_products(Machine* m, Pass* p) noexcept nogil:
    cdef State* s = &m.state
    p.x, p.g, p.d = x_of(m, s.current), g_of(m, s.current), direction(m)
    p.trial_x, p.trial_g = asked_x(m), asked_g(m)
    p.box, p.diagonal = m.space.box, NULL
    p.trial_step = 0 if s.phase == st.VERIFYING or s.phase == st.REFINING else s.search.step
    m.space.in_lanes = m.config.single and m.config.size >= LANES_FROM and (
        is_moderate(p.trial_step * p.trial_step))
    m.family.compute_products(m, p)
    if m.space.in_lanes and not suits_lanes(m.products, p):
        m.space.in_lanes = False
        m.family.compute_products(m, p)
    if p.box.low and not isfinite(m.products.whole_gd) and hide_active_infinities(m, s.trial):
        m.family.compute_products(m, p)
    p.projected = p.box.low != NULL and m.products.clipped > 0
    line_search.describe_trial(
        &s.search, p.projected, m.products.whole_g0d,
        s.search.step * sqrt(m.products.dd) > s.path.max_length)
