"""Limited-memory BFGS (Nocedal 1980), from a scalar, a preconditioner or a learned diagonal.

The two loops run on inner products, so an iteration is three passes whatever the memory:
PROBE_PAIRS, ABSORB and ASSEMBLE. A pair may have any scale, so it is kept as (d, y / step), and
the direction itself is the newest pair's first half. Pairs are numbered from the newest.
"""

from libc.math cimport isfinite, sqrt
from libc.string cimport memmove, memset

from cgcore.directions cimport diagonal, restarts
from cgcore.directions.curvature cimport pair_scale
from cgcore.search.first_trial cimport cautious_step
from cgcore.state cimport line
from cgcore.state.records cimport DIRECTION, SLOTS, Config, Family, Machine, g_of, table_size
from cgcore.vectors cimport operations as ops, passes as at
from cgcore.vectors.passes cimport Pass, Sums
from cgcore.vectors.space cimport run, set_element

# With no more pairs than this, exact steps are in effect CG's, and need its restarts.
cdef extern from *:
    const int SHORT_MEMORY "12"
    # A run this long, that keeps restarting because f is not quadratic, is worth every pair.
    const int LONGEST_RUNS "500"
    const int MANY_RESTARTS "3"


cdef inline Py_ssize_t count_vectors(const Config* config) noexcept nogil:
    return 2 * (config.memory - 1) + (config.scaling or config.preconditioned)


cdef inline void** steps(const Machine* m) noexcept nogil:
    """Pair k's s. Pair 0 is the present line."""
    return m.vectors + DIRECTION


cdef inline void** older_changes(const Machine* m) noexcept nogil:
    """Pair k + 1's y. Pair 0's is formed in the trial's slot."""
    return steps(m) + m.config.memory


cdef inline void* metric(const Machine* m) noexcept nogil:
    """The diagonal, or room for the preconditioner's results."""
    return older_changes(m)[m.config.memory - 1]


cdef inline double* row(const Machine* m, int j) noexcept nogil:
    """Entry k is s.y, with s from the older of pairs j and k, and y from the newer."""
    return m.table + (j + 1) * m.state.memory


cdef inline double* slopes(const Machine* m) noexcept nogil:
    """g.s at the current point. On a new line, entry k is that of pair k + 1."""
    return m.table


cdef inline void forget(Machine* m, double slope) noexcept nogil:
    m.state.older_pairs = 0
    if m.config.scaling:
        ops.fill(&m.space, 1, metric(m))


cdef inline void probe(Machine* m, Pass* p) noexcept nogil:
    p.diagonal = metric(m) if m.config.scaling else NULL
    p.vectors, p.count = steps(m) + 1, m.state.older_pairs
    run(&m.space, at.PROBE_PAIRS, p, m.probed, p.count << (p.box.low != NULL))


cdef inline void verified(Machine* m) noexcept nogil:
    memmove(slopes(m), m.probed.dots, m.state.older_pairs * sizeof(double))


cdef inline bint is_short(const Machine* m) noexcept nogil:
    return max(m.state.memory, m.config.cached_memory) <= SHORT_MEMORY


cdef inline int memory_wanted(const Machine* m) noexcept nogil:
    """Many pairs cost time, which pays only once a run has shown that few will not end it."""
    if m.state.iterations >= LONGEST_RUNS and m.state.restarts >= MANY_RESTARTS:
        return m.config.memory
    if m.state.iterations >= min(m.config.size, m.config.cached_memory):
        return m.config.cached_memory
    return m.config.first_memory


cdef inline void widen(Machine* m, int memory) noexcept nogil:
    cdef int j, held = m.state.memory
    cdef Py_ssize_t filled = table_size(held)
    memset(m.table + filled, 0, (table_size(memory) - filled) * sizeof(double))
    m.state.memory = memory
    for j in reversed(range(held)):
        memmove(row(m, j), m.table + (j + 1) * held, held * sizeof(double))
    for j in range(held, memory):
        ops.fill(&m.space, 0, steps(m)[j])
        ops.fill(&m.space, 0, older_changes(m)[j - 1])


cdef inline void enter_pair(Machine* m, const Pass* p) noexcept nogil:
    """Age the table by one row and one column, and enter the new pair and the new gradient."""
    cdef double* gs = slopes(m)
    cdef double before, after, change
    cdef int k, older = m.state.older_pairs
    if older:
        memmove(row(m, 1) + 1, row(m, 0), (row(m, older - 1) + older - row(m, 0)) * sizeof(double))
    for k in reversed(range(older + 1)):
        before = gs[k - 1] if k else m.state.search.origin.slope
        after = m.probed.dots[k - 1] if k else m.probed.gd
        change = after - before
        if p.box.low and k:  # the two gradients may be masked differently
            change = m.probed.dots[older + k - 1]
        elif p.box.low:
            change = m.probed.whole_gd - before
        row(m, 0)[k] = row(m, k)[0] = p.y_scale * change
        gs[k] = after + (p.share - 1) * change


cdef inline void eliminate(
    const Machine* m, double* weights, int first, int count, int way
) noexcept nogil:
    """Solve with the table's triangle, from the entry `first` on in the given direction.

    Two unknowns are eliminated in each sweep, which halves the traffic through `weights`.
    """
    cdef const double* near
    cdef const double* far
    cdef double a, b
    cdef int j = first, k
    for _ in range(count // 2):
        near, far = row(m, j), row(m, j + way)
        a = weights[j] * (1 / near[j])
        b = (weights[j + way] - a * near[j + way]) * (1 / far[j + way])
        weights[j], weights[j + way] = a, b
        j += 2 * way
        for k in range(j if way > 0 else 0, count if way > 0 else j + 1):
            weights[k] -= a * near[k] + b * far[k]
    if count % 2:
        weights[j] /= row(m, j)[j]


cdef inline void first_loop(const Machine* m, int count, double* of_y) noexcept nogil:
    """The weights of the y's in q = g - sum of alpha y."""
    cdef int j
    for j in range(count):
        of_y[j] = -slopes(m)[j]
    eliminate(m, of_y, 0, count, 1)


cdef inline double second_loop(
    const Machine* m, int count, const double* of_y, const double* yr, double size, double* of_s
) noexcept nogil:
    """The weights of the s's in -size r + sum of (beta - alpha) s, and that sum's slope."""
    cdef double slope = 0
    cdef int j
    for j in range(count):
        of_s[j] = of_y[j] * row(m, j)[j] + size * yr[j]
    eliminate(m, of_s, count - 1, count, -1)
    for j in range(count):
        slope += of_s[j] * slopes(m)[j]
    return slope


cdef inline double absorb(Machine* m, Pass* p, const double* of_y, Sums* sums) noexcept nogil:
    """Leave r = H0 q in `p.out` and its products in `sums`. Return y.H0 y."""
    p.vectors, p.weights, p.out = older_changes(m), of_y, p.next_trial
    if m.config.scaling:
        diagonal.set_rates(m, p)
    run(&m.space, at.ABSORB, p, sums, 1 + p.count)
    m.state.points[m.state.current].largest = sums.max_g
    if m.config.preconditioned:
        return precondition(m, p, sums)
    if m.config.scaling and not p.in_shadow:
        return sums.new_ydy
    return p.y_scale * p.y_scale * m.probed.yy


cdef inline double precondition(Machine* m, Pass* p, Sums* sums) noexcept nogil:
    cdef Pass products = p[0]
    cdef Sums older
    m.hooks.precondition(m.hooks.context, p.y, metric(m))
    cdef double ymy = ops.dot(&m.space, p.y, metric(m))
    m.hooks.precondition(m.hooks.context, p.out, metric(m))
    p.out = products.source = metric(m)
    run(&m.space, at.DOTS, &products, &older, p.count)
    memmove(&sums.dots[1], older.dots, p.count * sizeof(double))
    sums.gr = ops.dot(&m.space, g_of(m, m.state.current), p.out)
    sums.dots[0] = ops.dot(&m.space, p.y, p.out)
    return ymy


cdef inline void* push(void** queue, int length, void* newest) noexcept nogil:
    """Put a vector at the front, and return the one that falls off the end."""
    if length == 0:
        return newest
    cdef void* oldest = queue[length - 1]
    memmove(queue + 1, queue, (length - 1) * sizeof(void*))
    queue[0] = newest
    return oldest


cdef inline void assemble(Machine* m, Pass* p, const double* of_s, Sums* sums) noexcept nogil:
    """The new direction overwrites the oldest s, and the oldest y makes room for the trial."""
    cdef int memory = m.state.memory
    p.source, p.out, p.vectors, p.weights = p.out, steps(m)[memory - 1], steps(m) + 1, of_s
    run(&m.space, at.ASSEMBLE, p, sums if p.box.low else NULL, 0)
    push(steps(m), memory, p.out)
    m.vectors[SLOTS + m.state.trial] = push(older_changes(m), memory - 1, p.y)


cdef inline bint turn(Machine* m, Pass* p) noexcept nogil:
    cdef double[<int>at.MAX_PAIRS] of_y, of_s
    cdef Sums sums
    cdef int count = m.state.older_pairs + 1
    if not line.end_slope(m, p) > m.state.search.origin.slope or restarts.is_due_by_probe(m, p):
        line.move(m, p, 1)
        return False

    p.y_scale = pair_scale(m, p)
    if memory_wanted(m) > m.state.memory:
        widen(m, memory_wanted(m))
    enter_pair(m, p)
    if is_short(m) and not p.box.low and restarts.has_become_quadratic(m):
        # Drop the pairs, and keep H0.
        count = p.count = m.state.since_restart = 0
        of_y[0] = of_s[0] = 0
        m.state.restarts += 1
    first_loop(m, count, of_y)
    cdef double size = row(m, 0)[0] / absorb(m, p, of_y, &sums)
    m.state.first_size = size
    cdef double slope = second_loop(m, count, of_y, sums.dots, size, of_s)
    p.of_source, slope = -size, slope - size * sums.gr

    # H0 fits the stiffest directions, so exact steps run long. A trial that falls far short of
    # them would make the predictions drift.
    p.step = max(p.reach, 1.0) if p.predicted and m.state.since_restart > 1 else 1
    p.step = cautious_step(p.step, -slope / sqrt(sums.gg), m.state.longest_stride)
    assemble(m, p, of_s, &sums)
    if p.box.low:
        slope = sums.gd
    m.state.older_pairs = min(count, m.state.memory - 1)
    line.aim(m, slope, p.step)
    return slope < 0 and isfinite(slope)


cdef inline void adopt_scales(Machine* m, const double* scales) noexcept nogil:
    cdef Py_ssize_t i
    m.state.first_size, m.state.diagonal_proven = 0, True
    for i in range(m.space.n):
        m.state.first_size = max(m.state.first_size, scales[i])
    for i in range(m.space.n):
        set_element(&m.space, metric(m), i, max(scales[i] / m.state.first_size, 1e-30))


cdef inline void redirect(Machine* m, const double* scales) noexcept nogil:
    """The two loops from scratch, on a new line, where the table's pair k is in place k + 1."""
    cdef double[<int>at.MAX_PAIRS] of_y, of_s, yr
    cdef int k, count = m.state.older_pairs
    cdef const void* g = line.free_gradient(m)
    cdef void* r = g_of(m, m.state.trial)
    if scales:
        adopt_scales(m, scales)
    for k in range(count):
        slopes(m)[k] = ops.dot(&m.space, g, steps(m)[k + 1])
    first_loop(m, count, of_y)
    ops.copy(&m.space, g, r)
    for k in range(count):
        ops.combine(&m.space, r, 1, r, of_y[k], older_changes(m)[k])
    if m.config.preconditioned:
        m.hooks.precondition(m.hooks.context, r, metric(m))
        r = metric(m)
    elif m.config.scaling and (m.state.diagonal_proven or not m.config.probation):
        ops.weigh(&m.space, metric(m), r, r)
    for k in range(count):
        yr[k] = ops.dot(&m.space, r, older_changes(m)[k])
    second_loop(m, count, of_y, yr, m.state.first_size, of_s)
    ops.combine(&m.space, steps(m)[0], -m.state.first_size, r, 0, NULL)
    for k in range(count):
        ops.combine(&m.space, steps(m)[0], 1, steps(m)[0], of_s[k], steps(m)[k + 1])


cdef inline Family family() noexcept nogil:
    return Family(True, count_vectors, probe, turn, forget, verified, redirect, NULL, NULL)
