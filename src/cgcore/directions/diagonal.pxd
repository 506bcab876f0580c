"""How the diagonal D learns, and whether it is used.

As in Gilbert and Lemarechal (1989), it is resized to fit each pair, then replaced by the diagonal
of its own BFGS update. To use it takes x out of the span of the gradients, so `auto` first lets
it learn in the shadow, and tries it on each pair before it has learned from that.
"""

from libc.math cimport INFINITY, log

from cgcore.state.records cimport Machine, State
from cgcore.vectors.passes cimport Pass, Sums

cdef extern from *:
    const double PROVEN "2.5"      # the fading sum of the logarithms of its advantage
    const double PROVEN_IN_A_BOX "1.0"  # where x leaves that span anyway
    const double FADING "0.8"      # per step


cdef inline double advantage(const Sums* probed) noexcept nogil:
    """Over the identity. D maps y onto d the better, the smaller y.Dy d.Bd is."""
    return (probed.yy / probed.ydy) * (probed.dd / probed.dbd)


cdef inline void trust(State* s) noexcept nogil:
    s.diagonal.proven = True


cdef inline void distrust(State* s) noexcept nogil:
    s.diagonal.proven, s.diagonal.merit = False, 0


cdef inline void carry_over(State* s, const State* old) noexcept nogil:
    s.diagonal = old.diagonal


cdef inline bint is_learning(const Machine* m) noexcept nogil:
    return m.config.scaling and (
        m.state.diagonal.proven or not m.config.span_unless_boxed or m.space.box.low != NULL)


cdef inline bint is_on_probation(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    if m.config.probation and not s.diagonal.proven:
        # A pair that overflows or vanishes is no evidence.
        if 0 < advantage(m.probed) < INFINITY:
            s.diagonal.merit = FADING * s.diagonal.merit + log(advantage(m.probed))
        s.diagonal.proven = s.diagonal.merit > (PROVEN_IN_A_BOX if m.space.box.low else PROVEN)
    return m.config.probation and not s.diagonal.proven


cdef inline void set_rates(Machine* m, Pass* p) noexcept nogil:
    """For ABSORB, from the sums of PROBE_PAIRS and `p.y_scale`."""
    p.learn_y = 1 / (p.y_scale * p.y_scale * m.probed.ydy)
    p.learn_d = 1 / m.probed.dbd
    p.in_shadow = is_on_probation(m)
