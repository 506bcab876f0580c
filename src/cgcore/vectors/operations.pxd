"""Operations on whole vectors, for all that no fused pass covers."""

from libc.math cimport INFINITY, fabs, hypot, isfinite, isnan, pow, sqrt
from libc.string cimport memcmp, memcpy, memset

from cgcore.vectors cimport blas, passes as at
from cgcore.vectors.passes cimport Pass, Sums
from cgcore.vectors.space cimport (
    SHORTEST_PART, Space, element, highest, is_active, item_size, lowest, reduce_over_ranks, run,
    set_element,
)


cdef inline void copy(const Space* space, const void* source, void* target) noexcept nogil:
    if space.transfer:
        space.transfer.copied = NULL
    if space.n < SHORTEST_PART:  # a BLAS call would cost more than its work
        memcpy(target, source, space.n * item_size(space))
    elif space.single:
        blas.copy(space.n, <const float*>source, <float*>target)
    else:
        blas.copy(space.n, <const double*>source, <double*>target)


cdef inline void scale(const Space* space, double factor, void* vector) noexcept nogil:
    if space.single:
        blas.scale(space.n, <float>factor, <float*>vector)
    else:
        blas.scale(space.n, factor, <double*>vector)


cdef inline void fill_range(
    const Space* space, double value, void* vector, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(start, stop):
        set_element(space, vector, i, value)


cdef inline void fill(const Space* space, double value, void* vector) noexcept nogil:
    """Set every element, the padding too."""
    fill_range(space, value, vector, 0, space.padded)


cdef inline void fill_fixed(const Space* space, double value, void* vector) noexcept nogil:
    """Set the elements of the variables whose two bounds are equal."""
    cdef Py_ssize_t i
    for i in range(space.n if space.box.low else 0):
        if lowest(space, i) == highest(space, i):
            set_element(space, vector, i, value)


cdef inline void clear(const Space* space, void* vector) noexcept nogil:
    memset(vector, 0, space.padded * item_size(space))


cdef inline void set_axis(
    const Space* space, Py_ssize_t i, double value, void* vector
) noexcept nogil:
    """Make it that multiple of the i-th unit vector."""
    clear(space, vector)
    set_element(space, vector, i, value)


cdef inline void set_diagonal(
    const Space* space, const double* diagonal, void** rows
) noexcept nogil:
    """Make a matrix that diagonal, or the identity for NULL."""
    cdef Py_ssize_t i
    for i in range(space.n):
        set_axis(space, i, diagonal[i] if diagonal else 1, rows[i])


cdef inline void clear_padding(const Space* space, void* vector) noexcept nogil:
    """A weight that is not finite leaves NaN there, which would spoil every later sum."""
    memset(<char*>vector + space.n * item_size(space), 0,
           (space.padded - space.n) * item_size(space))


cdef inline void combine(
    const Space* space, void* out, double a, const void* u, double b, const void* v
) noexcept nogil:
    """out = a u + b v, or a u if v is NULL."""
    cdef void* vectors[2]
    cdef double[2] weights = [a, b]
    cdef Pass p
    vectors[0], vectors[1] = <void*>u, <void*>v
    p.out, p.vectors, p.weights, p.count = out, vectors, weights, 2 if v else 1
    run(space, at.COMBINE, &p, NULL, 0)
    if not isfinite(a + b):
        clear_padding(space, out)


cdef inline void hadamard(
    const Space* space, const void* diagonal, const void* vector, void* out
) noexcept nogil:
    cdef Pass p
    p.diagonal, p.source, p.out = <void*>diagonal, vector, out
    run(space, at.HADAMARD, &p, NULL, 0)


cdef inline double dot(const Space* space, const void* u, const void* v) noexcept nogil:
    cdef Sums sums
    cdef Pass p
    p.source, p.vectors, p.count = u, <void**>&v, 1
    run(space, at.DOTS, &p, &sums, 1)
    return sums.dots[0]


cdef inline void advance(
    const Space* space, void* out, const void* x, double step, const void* d
) noexcept nogil:
    """out = x + step d, within the box."""
    cdef Pass p
    if not space.box.low:
        combine(space, out, 1, x, step, d)
        return
    p.box, p.out, p.x, p.step, p.d = space.box, out, x, step, <void*>d
    run(space, at.CLIP, &p, NULL, 0)


cdef inline bint lands_on(
    const Space* space, const void* point, const void* x, double step, const void* d
) noexcept nogil:
    """Whether `advance` would give that point. Nearly always the first element says no.

    Among ranks the answer would cost a message, so it is always no.
    """
    cdef double there
    cdef Py_ssize_t i
    for i in range(space.n):
        there = element(space, x, i) + step * element(space, d, i)
        there = min(max(there, lowest(space, i)), highest(space, i))
        if (<float>there if space.single else there) != element(space, point, i):
            return False
    return not space.allreduce


cdef inline bint are_equal(const Space* space, const void* u, const void* v) noexcept nogil:
    """Among ranks the answer is always no, as for `lands_on`."""
    cdef Py_ssize_t i
    for i in range(space.n):
        if element(space, u, i) != element(space, v, i):
            return False
    return not space.allreduce


cdef inline double distance(const Space* space, const void* u, const void* v) noexcept nogil:
    cdef double[4] sums = [0, 0, 0, 0]  # three maxima, then the sum of squares
    cdef double change
    cdef Py_ssize_t i
    for i in range(space.n):
        change = element(space, u, i) - element(space, v, i)
        sums[3] += change * change
    reduce_over_ranks(space, sums, 4)
    return sqrt(sums[3])


cdef inline const void* projected_gradient(
    const Space* space, const void* x, const void* g, void* room
) noexcept nogil:
    """The projected gradient, which is put in `room` if there is a box."""
    cdef Pass p
    if not space.box.low:
        return g
    p.box, p.x, p.g, p.out = space.box, x, g, room
    run(space, at.PROJECT, &p, NULL, 0)
    return room


cdef inline void confine(
    const Space* space, const void* x, const void* g, void* d, Sums* sums
) noexcept nogil:
    """If there is a box, zero what may not move, and replace `gd` and `dd`."""
    cdef Pass p
    if space.box.low:
        p.box, p.x, p.g, p.d = space.box, x, g, d
        run(space, at.CONFINE, &p, sums, 0)


# The size of a point.
cdef struct Norms:
    double max_x, max_g, gg


cdef inline Norms norms(
    const Space* space, const void* x, const void* g, bint projected
) noexcept nogil:
    cdef Sums sums
    cdef Pass p
    p.x, p.g, p.box = x, g, space.box
    if not projected:
        p.box.low = NULL
    run(space, at.NORMS, &p, &sums, 0)
    return Norms(sums.max_x, sums.max_g, sums.gg)


cdef inline double size_where_largest(
    const Space* space, const void* x, const void* d, double max_d
) noexcept nogil:
    """|x| in the variable where |d| is greatest, or the most of several such."""
    cdef double[<int>at.MAXIMA] size = [0, 0, 0]
    cdef Py_ssize_t i
    for i in range(space.n):
        if fabs(element(space, d, i)) == max_d:
            size[0] = max(size[0], fabs(element(space, x, i)))
    reduce_over_ranks(space, size, at.MAXIMA)
    return size[0]


cdef inline double least_size(const Space* space, const void* x) noexcept nogil:
    cdef double[<int>at.MAXIMA] inverse = [0, 0, 0]
    cdef Py_ssize_t i
    for i in range(space.n):
        inverse[0] = max(inverse[0], 1 / fabs(element(space, x, i)))
    reduce_over_ranks(space, inverse, at.MAXIMA)
    return 1 / inverse[0]


cdef inline double longest_group(const Space* space, const void* d, int size) noexcept nogil:
    """The greatest Euclidean length of so many elements in a row. The last group may be short."""
    cdef double[<int>at.MAXIMA] most = [0, 0, 0]
    cdef double square
    cdef Py_ssize_t group, i
    for group in range((space.n + size - 1) // size):
        square = 0
        for i in range(group * size, min((group + 1) * size, space.n)):
            square += element(space, d, i) * element(space, d, i)
        most[0] = max(most[0], square)
    reduce_over_ranks(space, most, at.MAXIMA)
    return sqrt(most[0])


cdef inline bint are_finite(Norms size) noexcept nogil:
    """Both vectors are finite. A maximum can pass over NaN, and a sum of squares overflow."""
    return isfinite(size.max_g) and isfinite(size.max_x) and not isnan(size.gg)


cdef inline bint is_finite(const Space* space, const void* vector) noexcept nogil:
    """Whether all the elements in this process are finite."""
    cdef Py_ssize_t i
    for i in range(space.n):
        if not isfinite(element(space, vector, i)):
            return False
    return True


cdef inline double norm(
    const Space* space, const void* x, const void* vector, double order, double max_g,
    bint is_complex,
) noexcept nogil:
    """The norm of the projected gradient at x. `max_g` keeps the powers in range."""
    # Three maxima, of which two give the greatest and the least, then the sum of powers.
    cdef double[4] sums = [0, -INFINITY, 0, 0]
    cdef double size, unit = max_g if max_g > 0 else 1
    cdef bint extreme = fabs(order) == INFINITY
    cdef Py_ssize_t i
    for i in range(space.n >> is_complex):
        size = fabs(element(space, vector, i << is_complex))
        if is_complex:
            size = hypot(size, element(space, vector, 2 * i + 1))
        elif space.box.low and is_active(space, i, element(space, x, i), element(space, vector, i)):
            size = 0
        sums[0], sums[1] = max(sums[0], size), max(sums[1], -size)
        if not extreme:
            size /= unit
            sums[3] += size * size if order == 2 else pow(size, order)
    reduce_over_ranks(space, sums, 4)
    if extreme:
        return sums[0] if order > 0 else -sums[1]
    return unit * pow(sums[3], 1 / order)


cdef inline bint has_unwritten(const char* elements, Py_ssize_t n, size_t size) noexcept nogil:
    """Whether some element has all its bits set, which is a NaN that no arithmetic gives."""
    cdef long long ones = -1
    cdef Py_ssize_t i
    for i in range(n):
        if elements[i * size] == <char>0xff and not memcmp(elements + i * size, &ones, size):
            return True
    return False
