"""The update of the diagonal initial inverse Hessian D, and whether D is used.

As in Gilbert and Lemarechal (1989), it is resized to fit each pair, then replaced by the diagonal
of its own BFGS update. To use it takes x out of the span of the gradients, so `auto` first lets
it be updated without using it, and scores it on each pair before the update by that pair.
"""

from libc.math cimport INFINITY, log

from cgcore.state.records cimport LEARNED_DIAGONAL, Machine, State
from cgcore.vectors.passes cimport Pass, Sums

cdef extern from *:
    const double MIN_SCORE "2.5"         # the decaying sum of the logarithms of `fit_ratio`
    const double MIN_SCORE_IN_BOX "1.0"  # where x leaves that span anyway
    const double SCORE_DECAY "0.8"       # per step


cdef inline double fit_ratio(const Sums* products) noexcept nogil:
    """How much better than the identity D maps y onto d. The smaller y.Dy d.Bd is, the better."""
    return (products.yy / products.ydy) * (products.dd / products.dbd)


cdef inline void enable(State* s) noexcept nogil:
    s.diagonal.enabled = True


cdef inline void disable(State* s) noexcept nogil:
    s.diagonal.enabled, s.diagonal.score = False, 0


cdef inline void carry_over(State* s, const State* old) noexcept nogil:
    s.diagonal = old.diagonal


cdef inline bint is_present(const Machine* m) noexcept nogil:
    return m.preconditioner.kind == LEARNED_DIAGONAL


cdef inline bint is_applied(const Machine* m) noexcept nogil:
    return is_present(m) and (m.state.diagonal.enabled or not m.config.validates_diagonal)


cdef inline bint is_learning(const Machine* m) noexcept nogil:
    return is_present(m) and (
        m.state.diagonal.enabled or not m.config.diagonal_needs_bounds or m.space.box.low != NULL)


cdef inline bint stays_disabled(Machine* m) noexcept nogil:
    cdef State* s = &m.state
    if m.config.validates_diagonal and not s.diagonal.enabled:
        # A pair that overflows or vanishes is no evidence.
        if 0 < fit_ratio(m.products) < INFINITY:
            s.diagonal.score = SCORE_DECAY * s.diagonal.score + log(fit_ratio(m.products))
        s.diagonal.enabled = s.diagonal.score > (MIN_SCORE_IN_BOX if m.space.box.low else MIN_SCORE)
    return m.config.validates_diagonal and not s.diagonal.enabled


cdef inline void set_rates(Machine* m, Pass* p) noexcept nogil:
    """For FIRST_LOOP, from the sums of PAIR_PRODUCTS and `p.y_scale`."""
    p.learn_y = 1 / (p.y_scale * p.y_scale * m.products.ydy)
    p.learn_d = 1 / m.products.dbd
    p.update_only = stays_disabled(m)
