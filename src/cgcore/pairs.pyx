"""Limited-memory BFGS (Nocedal 1980), from a scalar, a preconditioner or a learned diagonal.

The two loops run on inner products, so an iteration is three passes whatever the memory:
PROBE_PAIRS, ABSORB and ASSEMBLE. A pair may have any scale, so it is kept as (d, y / step), and
the direction itself is the newest pair's first half. Pairs are numbered from the newest.

The diagonal follows Gilbert and Lemarechal (1989): it is resized to fit each pair, then replaced
by the diagonal of its own BFGS update.
"""

from libc.math cimport isfinite, log
from libc.string cimport memmove

from . cimport line, passes as at, vectors
from .passes cimport Pass
from .state cimport DIRECTION, SLOTS, Config, Machine, PairsState, g_of
from .system cimport T


cdef Py_ssize_t count_vectors(const Config* config) noexcept nogil:
    return 2 * (config.memory - 1) + (config.scaling or config.preconditioned)


cdef Py_ssize_t table_size(const Config* config) noexcept nogil:
    return config.memory * config.memory


cdef inline void** steps(const Machine* m) noexcept nogil:
    """Pair k's s. Pair 0 is the present line."""
    return m.vectors + DIRECTION


cdef inline void** older_changes(const Machine* m) noexcept nogil:
    """Pair k + 1's y. Pair 0's is formed in the trial's slot."""
    return steps(m) + m.config.memory


cdef inline void* metric(const Machine* m) noexcept nogil:
    """The diagonal, or room for the preconditioner's results."""
    return older_changes(m)[m.config.memory - 1]


cdef inline double* row(const Machine* m, int k) noexcept nogil:
    """Pair k's y against the s of pairs k, k + 1, ... None of these changes as the pairs age."""
    cdef int index = m.state.pairs.newest_row + k, memory = m.config.memory
    return m.table + memory * (index - memory if index >= memory else index)


cdef void forget(Machine* m, double slope) noexcept nogil:
    m.state.pairs.count, m.state.pairs.merit = 0, 0
    if m.config.scaling:
        vectors.fill(&m.space, 1, metric(m))


cdef void probe(Machine* m, Pass* p) noexcept nogil:
    p.diagonal = metric(m) if m.config.scaling else NULL
    p.vectors, p.count = steps(m) + 1, m.state.pairs.count
    vectors.run(&m.space, at.PROBE_PAIRS, p, m.sums, at.OLDER_PAIRS + 2 * p.count)


cdef void enter_pair(Machine* m, const Pass* p, double* gs) noexcept nogil:
    """Put the new pair in the table, and find the new gradient against every s."""
    cdef PairsState* pairs = &m.state.pairs
    cdef const double* older = m.sums + at.OLDER_PAIRS
    cdef double dy = m.sums[at.GD] - m.state.search.origin.slope
    cdef int k
    pairs.newest_row = (pairs.newest_row if pairs.newest_row else m.config.memory) - 1
    cdef double* ys = row(m, 0)
    ys[0], gs[0] = p.y_scale * dy, m.sums[at.GD] + (p.share - 1) * dy
    for k in range(pairs.count):
        ys[k + 1] = p.y_scale * older[2 * k + 1]
        gs[k + 1] = older[2 * k] + (p.share - 1) * older[2 * k + 1]


cdef void first_loop(const Machine* m, const double* gs, double* of_y) noexcept nogil:
    """The weights of the y's in q = g - sum of alpha y."""
    cdef int j, k, count = m.state.pairs.count + 1
    cdef const double* ys
    cdef double weight
    for j in range(count):
        of_y[j] = gs[j]
    for j in range(count):
        ys = row(m, j)
        weight = of_y[j] = -of_y[j] / ys[0]
        for k in range(1, count - j):
            of_y[j + k] += weight * ys[k]


cdef void second_loop(
    const Machine* m, const double* of_y, const double* yr, double size, double* of_s
) noexcept nogil:
    """The weights of the s's in the direction -size r + sum of (beta - alpha) s."""
    cdef int j, k, count = m.state.pairs.count + 1
    cdef const double* ys
    cdef double product
    for j in reversed(range(count)):
        ys, product = row(m, j), size * yr[j]
        for k in reversed(range(1, count - j)):
            product -= of_s[j + k] * ys[k]
        of_s[j] = of_y[j] + product / ys[0]


cdef bint diagonal_helps(Machine* m) noexcept nogil:
    """Whether the diagonal has foretold each pair, before seeing it, better than a scalar."""
    cdef double* sums = m.sums
    cdef double advantage = log((sums[at.YY] / sums[at.YDY]) * (sums[at.DD] / sums[at.DBD]))
    if isfinite(advantage):
        m.state.pairs.merit = T("mdecay", 0.9) * m.state.pairs.merit + advantage
    return m.state.pairs.merit > T("merit", -1e300)


cdef double absorb(Machine* m, Pass* p, const double* of_y, double* sums) noexcept nogil:
    """Leave r = H0 q in `p.out` and its products in `sums`. Return y.H0 y."""
    cdef double square = p.y_scale * p.y_scale
    p.vectors, p.weights, p.out = older_changes(m), of_y, p.next_trial
    p.scaled = m.config.scaling and diagonal_helps(m)
    p.gain_y, p.gain_d = T("damp", 1) / (square * m.sums[at.YDY]), T("damp", 1) / m.sums[at.DBD]
    vectors.run(&m.space, at.ABSORB, p, sums, at.YR + 1 + p.count)
    m.state.points[m.state.current].largest = sums[at.MAX_G]
    if m.config.preconditioned:
        return precondition(m, p, sums)
    if p.scaled:
        return sums[at.NEW_YDY] if T("resize", 0) else square * m.sums[at.YDY]
    return square * m.sums[at.YY]


cdef double precondition(Machine* m, Pass* p, double* sums) noexcept nogil:
    cdef Pass products = p[0]
    m.hooks.precondition(m.hooks.context, p.y, metric(m))
    cdef double ymy = vectors.dot(&m.space, p.y, metric(m))
    m.hooks.precondition(m.hooks.context, p.out, metric(m))
    p.out = products.g = metric(m)
    vectors.run(&m.space, at.DOTS, &products, sums + at.YR + 1 - at.FIRST_DOT,
                at.FIRST_DOT + p.count)
    sums[at.GR] = vectors.dot(&m.space, g_of(m, m.state.current), p.out)
    sums[at.YR] = vectors.dot(&m.space, p.y, p.out)
    return ymy


cdef inline void* push(void** queue, int length, void* newest) noexcept nogil:
    """Put a vector at the front, and return the one that falls off the end."""
    if length == 0:
        return newest
    cdef void* oldest = queue[length - 1]
    memmove(queue + 1, queue, (length - 1) * sizeof(void*))
    queue[0] = newest
    return oldest


cdef bint turn(Machine* m, Pass* p) noexcept nogil:
    cdef double[<int>at.MAX_PAIRS + 1] gs, of_y, weights
    cdef double[<int>at.MAX_SUMS] sums
    cdef int k, memory = m.config.memory
    if not m.sums[at.GD] > m.state.search.origin.slope or line.is_due_by_probe(m, p):
        line.move(m, p, 1)
        return False

    p.y_scale = p.share / p.reach
    enter_pair(m, p, gs)
    first_loop(m, gs, of_y)
    cdef double size = row(m, 0)[0] / absorb(m, p, of_y, sums)
    second_loop(m, of_y, sums + at.YR, size, weights + 1)
    cdef double slope = -size * sums[at.GR]
    for k in range(p.count + 1):
        slope += weights[k + 1] * gs[k]

    # The new direction overwrites the oldest s, and the oldest y makes room for the trial.
    weights[0] = -size
    p.g, p.out = p.out, steps(m)[memory - 1]
    p.vectors, p.weights, p.step = steps(m) + 1, weights, 1
    vectors.run(&m.space, at.ASSEMBLE, p, NULL, 0)
    push(steps(m), memory, p.out)
    m.vectors[SLOTS + m.state.trial] = push(older_changes(m), memory - 1, p.y)
    m.state.pairs.count = min(p.count + 1, memory - 1)
    line.aim(m, slope, 1)
    return slope < 0 and isfinite(slope)


family = Family(True, count_vectors, table_size, probe, turn, forget, NULL, NULL)
