"""Quasi-Newton methods that keep the whole inverse Hessian H: BFGS and DFP.

With `scaling`, H is sized to the first pair (Shanno and Phua 1978), and enlarged before any update
that shows it to be too small (Al-Baali 1998), which is the error that BFGS is slow to mend.
"""

from libc.math cimport isfinite, sqrt

from cgcore.directions cimport preconditioner, restarts
from cgcore.directions.curvature cimport end_validation, pair_scale
from cgcore.search.first_trial cimport limited_step
from cgcore.state cimport line
from cgcore.state.records cimport DIRECTION, Config, Family, Machine, direction, own_vectors, swap
from cgcore.vectors cimport operations as ops, passes as at
from cgcore.vectors.passes cimport Pass, RankTwo, Sums
from cgcore.vectors.space cimport run

cdef enum:
    BFGS, DFP

cdef enum:
    HY, SPARE, ROWS  # own vectors


cdef inline Py_ssize_t count_vectors(const Config* config) noexcept nogil:
    return ROWS + config.size


cdef inline void forget(Machine* m, double slope) noexcept nogil:
    """H becomes the identity, or the preconditioner's matrix."""
    cdef void** own = own_vectors(m)
    cdef Py_ssize_t row
    end_validation(m)
    if not m.config.preconditioned:
        ops.set_diagonal(&m.space, NULL, own + ROWS)
        return
    for row in range(m.space.n):
        ops.set_axis(&m.space, row, 1, own[SPARE])
        preconditioner.apply(m, own[SPARE], own[ROWS + row])


cdef inline bint needs_sizing(const Machine* m, double size) noexcept nogil:
    """Whether to rescale H. A preconditioner or a warm start keeps a scale that fits."""
    cdef bint first = m.state.path.since_restart == 1
    if m.config.scaling:
        return first and not (m.state.warm_start.steps and size > 1e-3) or size > 1
    return first and (m.config.preconditioned or m.state.warm_start.steps) and not 1e-3 < size < 2


cdef inline RankTwo update_for(const Machine* m, double sy, double yhy) noexcept nogil:
    """In terms of s and u = H y."""
    cdef double size = 1, inverse = 1 / sy
    if not sy > 0:  # H would not stay positive definite
        return RankTwo(1, 0, 0, 0)
    if needs_sizing(m, sy / yhy):
        size = sy / yhy
    if m.config.rule == BFGS:
        return RankTwo(size, (1 + size * yhy * inverse) * inverse, -size * inverse, 0)
    return RankTwo(size, inverse, 0, -size / yhy)


cdef inline double first_trial(const Machine* m, double slope) noexcept nogil:
    """An H that was never sized has arbitrary units: expect no more than the last decrease."""
    cdef double step = 2.02 * m.state.path.last.decrease / -slope
    return step if 0 < step < 1 and not m.config.scaling else 1


cdef inline bint update_direction(Machine* m, Pass* p) noexcept nogil:
    cdef void** own = own_vectors(m)
    cdef Sums sums
    cdef double y_scale = pair_scale(m, p)
    cdef double sy = y_scale * (line.end_slope(m) - m.state.search.origin.slope)
    cdef bint due = restarts.is_due_at_trial(m, p)
    line.move(m, p, y_scale)
    if due:
        return False

    p.vectors, p.count, p.source, p.out = own + ROWS, <int>m.space.n, p.y, own[HY]
    run(&m.space, at.MULTIPLY, p, &sums, 1)
    p.update = update_for(m, sy, sums.dots[0])
    p.g, p.source, p.out = line.free_gradient(m), own[HY], own[SPARE]
    run(&m.space, at.UPDATE, p, &sums, 0)
    swap(&own[SPARE], &m.vectors[DIRECTION])
    line.confine(m, &sums)
    cdef double step = limited_step(
        first_trial(m, sums.gd), sqrt(sums.dd), m.state.path.max_length)
    line.start_search(m, sums.gd, step)
    return sums.gd < 0 and isfinite(sums.gd)


cdef inline void redirect(Machine* m, const double* scales) noexcept nogil:
    """Scales replace only an H that has not yet had a step for each variable."""
    cdef void** rows = own_vectors(m) + ROWS
    cdef Sums sums
    cdef Pass p
    if scales and m.state.path.since_restart < m.space.n:
        ops.set_diagonal(&m.space, scales, rows)
    p.vectors, p.count, p.source, p.out = rows, <int>m.space.n, line.free_gradient(m), direction(m)
    run(&m.space, at.MULTIPLY, &p, &sums, 1)
    ops.scale(&m.space, -1, direction(m))


cdef inline Family family() noexcept nogil:
    return Family(
        True, count_vectors, line.compute_products, update_direction, forget, NULL, redirect, NULL,
        NULL)
