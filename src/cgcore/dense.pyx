"""Quasi-Newton methods that keep the whole inverse Hessian H: BFGS and DFP.

With `scaling`, H is sized to the first pair (Shanno and Phua 1978), and enlarged before any update
that shows it to be too small (Al-Baali 1998), which is the error that BFGS is slow to mend.
"""

from libc.math cimport isfinite

from . cimport line, passes as at, vectors
from .passes cimport Pass
from .state cimport DIRECTION, Config, Machine, g_of, own_vectors, swap

RULES = ("bfgs", "dfp")

cdef enum:
    BFGS, DFP

cdef enum:
    HY, SPARE, ROWS  # own vectors


cdef Py_ssize_t count_vectors(const Config* config) noexcept nogil:
    return ROWS + config.size


cdef Py_ssize_t table_size(const Config* config) noexcept nogil:
    return 0


cdef void forget(Machine* m, double slope) noexcept nogil:
    cdef void** own = own_vectors(m)
    cdef void* unit
    cdef Py_ssize_t k
    for k in range(m.space.n):
        unit = own[SPARE] if m.config.preconditioned else own[ROWS + k]
        vectors.fill(&m.space, 0, unit)
        vectors.set_element(&m.space, unit, k, 1)
        if m.config.preconditioned:
            m.hooks.precondition(m.hooks.context, unit, own[ROWS + k])


cdef void weigh_update(const Machine* m, double sy, double yhy, double* weights) noexcept nogil:
    """The weights of H, s s', s (Hy)' + Hy s' and Hy (Hy)' in the new H."""
    cdef double size = 1, inverse = 1 / sy
    if m.config.scaling and (m.state.since_restart == 1 or sy > yhy):
        size = sy / yhy
    weights[0], weights[1], weights[2], weights[3] = size, inverse, 0, 0
    if m.config.rule == BFGS:
        weights[1], weights[2] = (1 + size * yhy * inverse) * inverse, -size * inverse
    else:
        weights[3] = -size / yhy


cdef double first_trial(const Machine* m, double slope) noexcept nogil:
    """An H that was never sized has arbitrary units: expect no more than the last decrease."""
    cdef double step = 2.02 * m.state.last.decrease / -slope
    return step if 0 < step < 1 and not m.config.scaling else 1


cdef bint turn(Machine* m, Pass* p) noexcept nogil:
    cdef void** own = own_vectors(m)
    cdef double[<int>at.FIRST_DOT + 1] sums
    cdef double[4] weights
    cdef double y_scale = line.pair_scale(m, p)
    cdef double sy = y_scale * (m.sums[at.GD] - m.state.search.origin.slope)
    cdef bint due = line.is_due_by_probe(m, p)
    line.move(m, p, y_scale)
    if due:
        return False

    p.vectors, p.count, p.out = own + ROWS, <int>m.space.n, own[HY]
    vectors.run(&m.space, at.MULTIPLY, p, sums, at.FIRST_DOT + 1)
    weights[:] = [1, 0, 0, 0]
    if sy > 0:  # or else H would not stay positive definite
        weigh_update(m, sy, sums[at.FIRST_DOT], weights)

    p.g, p.y, p.out, p.weights = g_of(m, m.state.current), own[HY], own[SPARE], weights
    vectors.run(&m.space, at.UPDATE, p, sums, at.FIRST_DOT + 1)
    swap(&own[SPARE], &m.vectors[DIRECTION])
    cdef double slope = sums[at.FIRST_DOT]
    line.launch(m, slope, first_trial(m, slope))
    return slope < 0 and isfinite(slope)


cdef void probe(Machine* m, Pass* p) noexcept nogil:
    line.probe(m, p)


family = Family(True, count_vectors, table_size, probe, turn, forget, NULL, NULL, NULL)
