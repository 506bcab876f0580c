"""Conjugate gradients proper: d <- -g + b d + c y, with (b, c) from a rule.

An iteration is two passes, PRODUCTS and CG_UPDATE. Under a preconditioner or the learned
diagonal M, the same rule runs on the variables M^(-1/2) x, at the price of a few more passes.
"""

from libc.math cimport isfinite, sqrt

from cgcore.directions cimport diagonal, preconditioner, restarts
from cgcore.directions.rules cimport Coefficients
from cgcore.search.first_trial cimport limited_step
from cgcore.state cimport line, path
from cgcore.state.records cimport (
    Config, Family, Machine, Products, State, direction, own_vectors, swap,
)
from cgcore.vectors cimport operations as ops, passes as at
from cgcore.vectors.passes cimport Pass, Sums
from cgcore.vectors.space cimport run

cdef enum:
    MG, MY, DIAGONAL  # own vectors, when there is a metric


cdef inline bint has_metric(const Config* config) noexcept nogil:
    return config.scaling or config.preconditioned


cdef inline Py_ssize_t count_vectors(const Config* config) noexcept nogil:
    return 2 * has_metric(config) + config.scaling


cdef inline void compute_products(Machine* m, Pass* p) noexcept nogil:
    if m.config.scaling:
        p.diagonal, p.count = own_vectors(m)[DIAGONAL], 0
        run(&m.space, at.PAIR_PRODUCTS, p, m.products, 0)
    else:
        line.compute_products(m, p)


cdef inline void forget(Machine* m, double slope) noexcept nogil:
    m.state.recurrence.gg = m.state.recurrence.dd = -slope
    if m.config.scaling:
        ops.fill(&m.space, 1, own_vectors(m)[DIAGONAL])
    elif m.config.preconditioned:
        ops.combine(&m.space, own_vectors(m)[MG], -1, direction(m), 0, NULL)


cdef inline void carry_over(State* s, const State* old) noexcept nogil:
    s.recurrence = old.recurrence


cdef inline Products products_along(const Machine* m, const Pass* p) noexcept nogil:
    """The products that need no metric."""
    cdef Products q
    q.step, q.g0d, q.g0g0 = p.reach, m.state.search.origin.slope, m.state.recurrence.gg
    q.dy = p.share * (line.end_slope(m) - q.g0d)
    q.gd = q.g0d + q.dy if p.predicted else m.products.gd
    return q


cdef inline Products plain_products(const Machine* m, const Pass* p) noexcept nogil:
    """A predicted gradient is linear in the two known ones. Expand about the nearer."""
    cdef Products q = products_along(m, p)
    cdef double t = p.share, yy = m.products.yy, gy
    if t > 0.5 or p.box.low:
        gy = m.products.gy + (t - 1) * yy
        q.gg = m.products.gg + (t - 1) * (m.products.gy + gy)
    else:
        gy = m.products.g0y + t * yy
        q.gg = q.g0g0 + t * (m.products.g0y + gy)
    q.gy, q.yy, q.dd = t * gy, t * t * yy, m.products.dd
    q.gg0 = q.gg - q.gy
    return q


cdef inline double slope_of(const Products* q, Coefficients k) noexcept nogil:
    return -q.gg + k.b * q.gd + k.c * q.gy


cdef inline double square_of(const Products* q, Coefficients k) noexcept nogil:
    return (q.gg + k.b * (k.b * q.dd - 2 * q.gd + 2 * k.c * q.dy)
            + k.c * (k.c * q.yy - 2 * q.gy))


cdef inline Coefficients choose(Machine* m, const Products* q) noexcept nogil:
    """The rule's coefficients, or a restart if one is due or they do not lead downhill."""
    cdef Coefficients k
    if not (restarts.is_due(m, q.gg, q.gg0) or restarts.has_become_quadratic(m)):
        if m.hooks and m.hooks.beta:
            k = Coefficients(m.hooks.beta(m.hooks.context, q), 0)
        else:
            k = Coefficients(m.rule.b(q), m.rule.c(q))
        if slope_of(q, k) < 0 and isfinite(square_of(q, k)) and square_of(q, k) > 0:
            return k
    path.count_restart(&m.state)
    return Coefficients(0, 0)


cdef inline double first_trial(const Products* q, Coefficients k) noexcept nogil:
    """The geometric mean of the last step and the one that the last curvature would give."""
    cdef double ratio = (-slope_of(q, k) / q.dy) * (q.dd / square_of(q, k))
    return q.step * sqrt(ratio) if ratio > 0 and isfinite(ratio) else q.step


cdef inline bint update_direction(Machine* m, Pass* p) noexcept nogil:
    if has_metric(m.config):
        return update_in_metric(m, p)
    cdef State* s = &m.state
    cdef Products q = plain_products(m, p)
    cdef Coefficients k = choose(m, &q)
    cdef Sums sums
    p.a, p.b, p.c = 1, k.b, k.c
    p.step = limited_step(first_trial(&q, k), sqrt(square_of(&q, k)), s.path.max_length)
    run(&m.space, at.CG_UPDATE, p, &sums, 0)
    s.points[s.current].max_g, s.recurrence.gg = sums.max_g, sums.gg
    line.open_search(m, sums.gd, p.step)
    return sums.gd < 0


cdef inline void move_and_learn(Machine* m, Pass* p, Products* q) noexcept nogil:
    cdef void** own = own_vectors(m)
    cdef Sums sums
    cdef double weight = 0
    p.diagonal, p.out, p.weights, p.count = own[DIAGONAL], own[MG], &weight, 0
    p.y_scale = p.share
    diagonal.set_rates(m, p)
    run(&m.space, at.FIRST_LOOP, p, &sums, 1)
    if p.predicted:
        ops.advance(&m.space, p.new_x, p.x, p.reach, p.d)
    ops.hadamard(&m.space, own[DIAGONAL], p.y, own[MY])
    m.state.points[m.state.current].max_g = sums.max_g
    q.gg, q.gy, q.yy, q.dd = sums.gr, sums.dots[0], sums.new_ydy, m.products.dbd
    q.g0g0 = q.gg - 2 * q.gy + q.yy  # in the new metric


cdef inline void move_and_precondition(Machine* m, Pass* p, Products* q) noexcept nogil:
    cdef void** own = own_vectors(m)
    line.move(m, p, p.share)
    cdef const void* g = line.free_gradient(m)
    swap(&own[MG], &own[MY])
    preconditioner.apply(m, g, own[MG])
    if p.box.low:  # y is not the difference of the masked gradients
        preconditioner.apply(m, p.y, own[MY])
    else:
        ops.combine(&m.space, own[MY], 1, own[MG], -1, own[MY])
    q.gg, q.gy = ops.dot(&m.space, g, own[MG]), ops.dot(&m.space, g, own[MY])
    q.yy, q.dd = ops.dot(&m.space, p.y, own[MY]), m.state.recurrence.dd


cdef inline bint update_in_metric(Machine* m, Pass* p) noexcept nogil:
    cdef void** own = own_vectors(m)
    cdef Products q = products_along(m, p)
    cdef Sums sums
    if m.config.scaling:
        move_and_learn(m, p, &q)
    else:
        move_and_precondition(m, p, &q)
    q.gg0 = q.gg - q.gy

    cdef Coefficients k = choose(m, &q)
    ops.combine(&m.space, p.d, -1, own[MG], k.b, p.d)
    if k.c:
        ops.combine(&m.space, p.d, 1, p.d, k.c, own[MY])
    m.state.recurrence.gg, m.state.recurrence.dd = q.gg, square_of(&q, k)
    sums.gd = slope_of(&q, k)
    line.confine(m, &sums)
    line.start_search(m, sums.gd, first_trial(&q, k))
    return sums.gd < 0


cdef inline Family family() noexcept nogil:
    return Family(
        False, count_vectors, compute_products, update_direction, forget, NULL, NULL, NULL, NULL)
