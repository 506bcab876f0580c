"""Luksan's (1986) methods for f = phi(Q, l), with Q quadratic and l affine with gradient c.

A cycle steps along -g to find c, minimises in the hyperplane orthogonal to c by conjugate steps,
and closes with one step u that is conjugate to all of them. Algorithm 3.1 takes exact steps in the
hyperplane. Algorithm 4.1 takes any, and makes up for them with one correction v.

With sigma = df/dQ and omega = (df/dl) / sigma, the change in the gradient of Q over a step is
g / sigma - g0 / sigma0 - (omega - omega0) c, called y here. Three things depart from the paper:
u is made conjugate by y.u rather than y.c, which is more stable; the singular case is applied in
every other cycle, because rounding makes it the usual one; and a model that does not fit is
dropped for a cycle of plain CG.
"""

from libc.math cimport fabs, isfinite, pow, sqrt

from cgcore.directions cimport restarts
from cgcore.directions.power_model cimport CONIC_TOLERANCE, Ratios, fit_ratios
from cgcore.search cimport line_search
from cgcore.search.first_trial cimport step_from_last
from cgcore.search.interpolation cimport Sample, misfit
from cgcore.state cimport line
from cgcore.state.owned cimport Conic
from cgcore.state.records cimport (
    SAMPLING, Config, Family, Machine, direction, g_of, own_vectors, swap, x_of,
)
from cgcore.vectors cimport operations as ops
from cgcore.vectors.operations cimport combine, dot
from cgcore.vectors.passes cimport Pass

cdef enum:
    PERFECT, IMPERFECT

cdef enum:
    FITTING, PROJECTING, CORRECTING, CLOSING, PLAIN  # stages

cdef enum:
    C, U, V, H, Y, OLD_G, ANCHOR, ANCHOR_C, OWN_VECTORS

cdef extern from *:
    const double PARALLEL "(1 - 1e-6)"   # a cosine
    const double ROUGH_C2 "0.9"          # for the steps that need not be exact

cdef struct Model:
    double sigma, omega


cdef inline Py_ssize_t count_vectors(const Config* config) noexcept nogil:
    return OWN_VECTORS


cdef inline void* gradient(const Machine* m) noexcept nogil:
    return g_of(m, m.state.current)


cdef inline Model model_at(Machine* m, int slot, double value) noexcept nogil:
    """For the power model l = 1 in the hyperplane, which is Luksan's first modification."""
    cdef double sigma, tau
    if not m.config.general:
        return Model(1, m.config.power * value)
    m.hooks.model(m.hooks.context, x_of(m, slot), &sigma, &tau)
    return Model(sigma * m.state.f_scale, tau / sigma)


cdef inline void observe(Machine* m) noexcept nogil:
    cdef Conic* s = &m.state.conic
    cdef Model model = model_at(m, m.state.current, m.state.value)
    s.old_sigma, s.old_omega, s.sigma, s.omega = s.sigma, s.omega, model.sigma, model.omega


cdef inline void enter(Machine* m, int stage) noexcept nogil:
    m.state.conic.stage, m.state.conic.steps = stage, 0


cdef inline void forget(Machine* m, double slope) noexcept nogil:
    cdef Conic* s = &m.state.conic
    s.anchored, s.aborted = s.anchored and s.stage == CLOSING, False
    enter(m, FITTING)
    observe(m)
    adapt_search(m)


cdef inline void adapt_search(Machine* m) noexcept nogil:
    cdef int stage = m.state.conic.stage
    line_search.set_conic(
        &m.state.search, m.config.power == -2 and not m.config.general and stage != PLAIN)
    if m.config.rule == IMPERFECT and stage in (PROJECTING, CORRECTING):
        line_search.loosen(&m.state.search, ROUGH_C2)


cdef inline double first_trial(const Machine* m, double slope, double dd) noexcept nogil:
    """By the last line's curvature. Its length says little: a correction can be minute."""
    cdef const Conic* s = &m.state.conic
    cdef double length = m.state.path.last.length
    cdef double curvature = (s.end.slope - s.start.slope) * (s.end.step / length) / length
    return (
        -slope / dd / curvature if curvature > 0 else step_from_last(m.state.path.last, slope, dd))


cdef inline bint search_along(Machine* m, bint either_way) noexcept nogil:
    """Open a search along the direction, if it leads down."""
    cdef double slope = dot(&m.space, gradient(m), direction(m)), step = 1
    if either_way and slope > 0:
        ops.scale(&m.space, -1, direction(m))
        slope = -slope
    if m.state.conic.stage != CORRECTING:
        step = first_trial(m, slope, dot(&m.space, direction(m), direction(m)))
    if not (slope < 0 and step > 0 and isfinite(slope * step)):
        return False
    line.start_search(m, slope, step)
    adapt_search(m)
    return True


cdef inline bint update_direction(Machine* m, Pass* p) noexcept nogil:
    cdef Conic* s = &m.state.conic
    cdef bint due = restarts.is_due_at_trial(m, p)
    s.start, s.end = m.state.search.origin, Sample(p.reach, m.state.value, m.products.gd)
    ops.copy(&m.space, p.g, own_vectors(m)[OLD_G])
    line.move(m, p, 1)
    if due or s.stage == CLOSING:
        return False
    observe(m)
    s.steps += 1
    if s.stage == PLAIN:
        return plain_step(m)
    if s.stage == CORRECTING:
        return closing_step(m)
    if s.stage == PROJECTING and not m.config.refit:
        return learn_from_step(m)
    if s.stage == FITTING and not m.config.general and (
        s.start.value - s.end.value <= CONIC_TOLERANCE * fabs(s.start.value)
    ):
        return plain_step(m)
    line.place_trial(m, -p.reach / 2)
    m.state.phase = SAMPLING
    return True


cdef inline bint sampled(Machine* m, int slot, Sample middle) noexcept nogil:
    """The last line's midpoint has been evaluated."""
    cdef Conic* s = &m.state.conic
    cdef void** own = own_vectors(m)
    middle.step = s.end.step / 2
    cdef bint found = isfinite(middle.value) and find_c(m, slot, middle)
    if s.stage == PROJECTING:  # the second modification
        return learn_from_step(m)
    if not found:
        return plain_step(m)

    enter(m, PROJECTING)
    ops.copy(&m.space, own[C], own[U])
    ops.fill(&m.space, 0, own[V])
    project(m, own[H], 1 / s.sigma, gradient(m))
    return projected_step(m)


cdef inline bint stalled(Machine* m) noexcept nogil:
    if m.state.conic.stage == PROJECTING:
        return abort(m)
    return m.state.conic.stage == CORRECTING and closing_step(m)


cdef inline bint find_c(Machine* m, int slot, Sample middle) noexcept nogil:
    """Equation 5.3, for a point halfway along the line."""
    cdef Conic* s = &m.state.conic
    cdef void** own = own_vectors(m)
    cdef Model start = Model(s.old_sigma, s.old_omega), end = Model(s.sigma, s.omega)
    cdef Model half = model_at(m, slot, middle.value)
    cdef Ratios t = Ratios(1, 1)
    cdef double k = m.config.power, shift
    if s.stage == FITTING and not m.config.general:
        t = fit_ratios(k, s.start, middle, s.end)
        shift = s.start.value if k == -1 or k == -2 else 0  # these models absorb a constant
        start = Model(1, k * (s.start.value - shift))
        half = Model(pow(t.middle, k), k * (middle.value - shift) / pow(t.middle, k + 1))
        end = Model(pow(t.end, k), k * (s.end.value - shift) / pow(t.end, k + 1))

    cdef double curvature = (start.omega + end.omega) / 2 - half.omega
    cdef double least = CONIC_TOLERANCE * max(fabs(start.omega), fabs(half.omega), fabs(end.omega))
    if (m.config.general or s.stage == PROJECTING) and not fabs(curvature) > least:
        return False
    curvature *= t.end  # so that l = 1 at the current point
    if not (isfinite(1 / curvature) and isfinite(1 / (start.sigma * half.sigma * end.sigma))):
        return False
    combine(&m.space, own[Y], 0.5 / start.sigma, own[OLD_G], 0.5 / end.sigma, gradient(m))
    combine(
        &m.space, own[Y], 1 / curvature, own[Y], -1 / (curvature * half.sigma),
        g_of(m, slot))
    cdef double cc = dot(&m.space, own[Y], own[Y])
    if not (cc > 0 and isfinite(cc)):
        return False
    s.cc = cc
    swap(&own[C], &own[Y])
    return True


cdef inline void project(Machine* m, void* out, double factor, const void* vector) noexcept nogil:
    cdef void* c = own_vectors(m)[C]
    combine(&m.space, out, factor, vector, -factor * dot(&m.space, c, vector) / m.state.conic.cc, c)


cdef inline void form_y(Machine* m, bint with_c) noexcept nogil:
    cdef Conic* s = &m.state.conic
    cdef void** own = own_vectors(m)
    combine(&m.space, own[Y], 1 / s.sigma, gradient(m), -1 / s.old_sigma, own[OLD_G])
    if with_c:
        combine(&m.space, own[Y], 1, own[Y], s.old_omega - s.omega, own[C])


cdef inline bint projected_step(Machine* m) noexcept nogil:
    cdef Conic* s = &m.state.conic
    cdef void** own = own_vectors(m)
    cdef void* d = direction(m)
    cdef double gg = dot(&m.space, gradient(m), gradient(m)) / s.sigma / s.sigma
    if s.steps >= m.config.size - 1 or dot(&m.space, own[H], own[H]) <= CONIC_TOLERANCE * gg:
        return correction_step(m)
    if s.steps:
        combine(&m.space, d, -1, own[H],
                dot(&m.space, own[Y], own[H]) / dot(&m.space, own[Y], d), d)
    else:
        combine(&m.space, d, -1, own[H], 0, NULL)
    return search_along(m, m.config.rule == IMPERFECT) or abort(m)


cdef inline bint learn_from_step(Machine* m) noexcept nogil:
    """After a projected step, bring u, v and h up to date."""
    cdef Conic* s = &m.state.conic
    cdef void** own = own_vectors(m)
    cdef void* d = direction(m)
    form_y(m, True)
    cdef double yd = dot(&m.space, own[Y], d)
    if not (yd > 0 and isfinite(yd)):
        return abort(m)
    combine(&m.space, own[U], 1, own[U], -dot(&m.space, own[Y], own[U]) / yd, d)
    if m.config.rule == PERFECT:
        project(m, own[H], 1 / s.sigma, gradient(m))
    else:
        combine(&m.space, own[V], 1, own[V], -s.end.step * (s.end.slope / s.sigma) / yd, d)
        project(m, own[OLD_G], 1, own[Y])
        combine(&m.space, own[H], 1, own[OLD_G], -yd / dot(&m.space, d, own[H]), own[H])

    # In its hyperplane a power model is quadratic.
    if not m.config.general and misfit(s.start, s.end) > (
        0.1 * fabs(s.end.value - s.start.value) + 1e-12 * fabs(s.end.value)
    ):
        return abort(m)
    return projected_step(m)


cdef inline bint abort(Machine* m) noexcept nogil:
    m.state.conic.aborted = True
    return correction_step(m)


cdef inline bint correction_step(Machine* m) noexcept nogil:
    """x + v is the minimiser in the hyperplane (equations 4.7 and 4.8)."""
    if m.config.rule == PERFECT:
        return closing_step(m)
    enter(m, CORRECTING)
    ops.copy(&m.space, own_vectors(m)[V], direction(m))
    return search_along(m, False) or closing_step(m)


cdef inline bint closing_step(Machine* m) noexcept nogil:
    """The minimisers of parallel hyperplanes lie on a line through that of f (Lemma 3.2)."""
    cdef Conic* s = &m.state.conic
    cdef void** own = own_vectors(m)
    cdef void* x = x_of(m, m.state.current)
    enter(m, CLOSING)
    if s.anchored and not s.aborted and fabs(dot(&m.space, own[C], own[ANCHOR_C])) >= (
        PARALLEL * sqrt(s.cc)
    ):
        combine(&m.space, own[U], 1, x, -1, own[ANCHOR])
        s.anchored = False
    else:
        s.anchored = not s.aborted
        ops.copy(&m.space, x, own[ANCHOR])
        combine(&m.space, own[ANCHOR_C], 1 / sqrt(s.cc), own[C], 0, NULL)
    ops.copy(&m.space, own[U], direction(m))
    return search_along(m, True)


cdef inline bint plain_step(Machine* m) noexcept nogil:
    """Hestenes and Stiefel's step, on g / sigma. The fitting step counts as the cycle's first."""
    cdef Conic* s = &m.state.conic
    cdef void* y = own_vectors(m)[Y]
    s.stage = PLAIN
    if s.steps >= max(m.config.size, 2):
        return False
    form_y(m, False)
    cdef double beta = dot(&m.space, gradient(m), y) / s.sigma / dot(&m.space, direction(m), y)
    combine(&m.space, direction(m), -1 / s.sigma, gradient(m), max(beta, 0.0), direction(m))
    return search_along(m, False)


cdef inline Family family() noexcept nogil:
    return Family(
        False, count_vectors, line.compute_products, update_direction, forget, NULL, NULL, sampled,
        stalled)
