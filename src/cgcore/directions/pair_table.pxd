"""Where the pairs are kept, and the two loops of L-BFGS on the table of their inner products."""

from libc.string cimport memmove, memset

from cgcore.state.records cimport DIRECTION, Machine, table_size
from cgcore.vectors cimport operations as ops

cdef extern from *:
    # With no more pairs than this, exact steps are in effect CG's, and need its restarts.
    const int SHORT_MEMORY "12"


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
    return m.table + (j + 1) * m.state.pairs.room


cdef inline double* slopes(const Machine* m) noexcept nogil:
    """g.s at the current point. On a new line, entry k is that of pair k + 1."""
    return m.table


cdef inline void set_room(Machine* m, int pairs) noexcept nogil:
    m.state.pairs.room = pairs


cdef inline void keep_older(Machine* m, int pairs) noexcept nogil:
    m.state.pairs.older = pairs


cdef inline void set_gamma(Machine* m, double size) noexcept nogil:
    m.state.pairs.gamma = size


cdef inline void widen(Machine* m, int memory) noexcept nogil:
    cdef int j, before = m.state.pairs.room
    cdef Py_ssize_t filled = table_size(before)
    memset(m.table + filled, 0, (table_size(memory) - filled) * sizeof(double))
    m.state.pairs.room = memory
    for j in reversed(range(before)):
        memmove(row(m, j), m.table + (j + 1) * before, before * sizeof(double))
    for j in range(before, memory):
        ops.fill(&m.space, 0, steps(m)[j])
        ops.fill(&m.space, 0, older_changes(m)[j - 1])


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
