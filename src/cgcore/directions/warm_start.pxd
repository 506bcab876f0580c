"""Curvature from outside: a diagonal that differences have measured, or an earlier solve's pairs.

This is off the usual path, so it uses plain operations on vectors. It works on a new line, where
the table's pair k has its s in place k + 1.
"""

from libc.math cimport INFINITY, log, sqrt

from cgcore.directions cimport curvature, diagonal, preconditioner
from cgcore.directions.pair_table cimport (
    keep_older, metric, older_changes, row, set_gamma, slopes, steps,
)
from cgcore.search.first_trial cimport limited_step
from cgcore.state cimport line
from cgcore.state.records cimport Machine, State, direction, g_of
from cgcore.vectors cimport operations as ops
from cgcore.vectors.passes cimport MAX_PAIRS, Sums
from cgcore.vectors.space cimport set_element

cdef extern from *:
    const double OFF_SCALE "3.0"   # a factor between the given curvature and the first measured
    const long long FEW "16"       # pairs
    const double USEFUL "0.5"      # the given H's misfit, as a share of the identity's


cdef inline bint is_few(const Machine* m) noexcept nogil:
    """So few pairs act as CG, whose conjugacy is spoiled for good by a pair from elsewhere."""
    return m.config.memory < min(FEW, m.config.size)


cdef inline void adopt_scales(Machine* m, const double* scales) noexcept nogil:
    cdef Py_ssize_t i
    cdef double size = 0
    for i in range(m.space.n):
        size = max(size, scales[i])
    set_gamma(m, size)
    diagonal.enable(&m.state)
    for i in range(m.space.n):
        set_element(&m.space, metric(m), i, max(scales[i] / size, 1e-30))


cdef inline void apply(Machine* m, void* r, int first, double size) noexcept nogil:
    """r <- H r, by the pairs from `first` on."""
    cdef double[<int>MAX_PAIRS] alpha
    cdef double beta
    cdef int k
    for k in range(first, m.state.pairs.older):
        alpha[k] = ops.dot(&m.space, steps(m)[k + 1], r) / row(m, k)[k]
        ops.combine(&m.space, r, 1, r, -alpha[k], older_changes(m)[k])
    preconditioner.apply_in_place(m, r, metric(m))
    ops.combine(&m.space, r, size, r, 0, NULL)
    for k in reversed(range(first, m.state.pairs.older)):
        beta = ops.dot(&m.space, older_changes(m)[k], r) / row(m, k)[k]
        ops.combine(&m.space, r, 1, r, alpha[k] - beta, steps(m)[k + 1])


cdef inline void redirect(Machine* m, const double* scales) noexcept nogil:
    cdef const void* g = line.free_gradient(m)
    cdef int k
    if scales:
        adopt_scales(m, scales)
    for k in range(m.state.pairs.older):
        slopes(m)[k] = ops.dot(&m.space, g, steps(m)[k + 1])
    ops.combine(&m.space, direction(m), -1, g, 0, NULL)
    apply(m, direction(m), 0, m.state.pairs.gamma)


cdef inline void tabulate(Machine* m) noexcept nogil:
    cdef int j, k
    for j in range(m.state.pairs.older):
        for k in range(j, m.state.pairs.older):
            row(m, j)[k] = row(m, k)[j] = ops.dot(&m.space, steps(m)[k + 1], older_changes(m)[j])


cdef inline double newest_size(Machine* m) noexcept nogil:
    """The factor on H0 that fits the newest pair."""
    cdef double sy = row(m, 0)[0]
    return sy / preconditioner.curvature(m, older_changes(m)[0], sy, metric(m))


cdef inline bint rescale(Machine* m, double factor) noexcept nogil:
    """Scale the given curvature by the factor that the first step measured, if that is far off."""
    cdef int j, k
    if 1 / OFF_SCALE < factor < OFF_SCALE:
        return False
    set_gamma(m, m.state.pairs.gamma / factor)
    for j in range(m.state.pairs.older):
        ops.combine(&m.space, older_changes(m)[j], factor, older_changes(m)[j], 0, NULL)
        for k in range(m.state.pairs.older):
            row(m, j)[k] *= factor
    return True


cdef inline bint fails_validation(Machine* m, double dbd, double size) noexcept nogil:
    """Whether H, before the newest pair, fits the steps little better than the identity.

    The misfit is log(y.Hy s.Bs / s.y^2), which is 0 if H maps y onto a multiple of s.
    """
    cdef State* s = &m.state
    cdef void* y = older_changes(m)[0]
    cdef void* hy = g_of(m, s.trial)
    ops.copy(&m.space, y, hy)
    apply(m, hy, 1, size)
    cdef double sy = row(m, 0)[0]
    cdef double plain = log(ops.dot(&m.space, y, y) / sy * (m.products.dd / sy))
    curvature.score_validation(m, USEFUL * plain, log(ops.dot(&m.space, y, hy) / sy * (dbd / sy)))
    return not s.warm_start.score > 0


cdef inline bint discard(Machine* m) noexcept nogil:
    """Keep only this solve's own pairs, and return whether they lead down."""
    cdef State* s = &m.state
    cdef Sums sums
    keep_older(m, 0 if is_few(m) else min(s.pairs.older, <int>s.path.since_restart))
    curvature.end_validation(m)
    set_gamma(m, newest_size(m))
    preconditioner.reset(m, metric(m))
    diagonal.disable(s)
    redirect(m, NULL)
    line.confine(m, &sums)
    cdef double slope = ops.dot(&m.space, g_of(m, s.current), direction(m))
    cdef double length = sqrt(ops.dot(&m.space, direction(m), direction(m)))
    line.start_search(m, slope, limited_step(1, length, s.path.max_length))
    return -INFINITY < slope < 0
