"""The shape of the vectors, the running of a pass, and the one exit of every reduction.

A long vector is cut into parts that depend on its length alone. Their sums are added in order, so
the bits do not depend on which thread took which part.
"""

from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from cgcore.vectors cimport system
from cgcore.vectors.passes cimport (
    CG_UPDATE, MAXIMA, MULTIPLY, NAMED_SUMS, PRODUCTS, SECOND_LOOP, Box, Kernels, Pass, PassName,
    Sums,
)

cdef enum:
    SHORTEST_PART = 16384     # elements; a shorter vector is one part
    MAX_PARTS = 64
    PARTIAL_SUMS = 3072       # room on the stack for the parts' sums
    PART_ALIGNMENT = 16       # registers: at least a cache line
    BEYOND_CACHE = 6_000_000  # bytes in each of the ten or so vectors
    FLOAT_TERMS = 256         # that a lane of floats sums, before that goes into a double

# Replaces a record of maxima and sums by its combination over all the ranks.
ctypedef void (*Allreduce)(void* context, double* record, int length) noexcept nogil

# The arrays of a Python objective. The passes copy them a part at a time, while it is in the cache.
cdef struct Transfer:
    const char* gradient  # or NULL: it is still to be copied,
    char* slot            # to here
    char* room            # or NULL: an array for the next point
    const void* copied    # the vector that it now equals, or NULL

# The vectors' length and type, and who works on them.
cdef struct Space:
    Py_ssize_t n         # real numbers in this process
    Py_ssize_t padded    # to a whole number of registers
    Py_ssize_t registers
    bint single          # float32
    bint in_lanes        # for now, float32 arithmetic has the range that the passes need
    bint streaming       # too long for the cache
    int threads
    Box box
    bint one_low, one_high  # that side is the same for all the variables
    const Kernels* kernels
    Allreduce allreduce  # NULL unless x is split across ranks
    void* context
    Transfer* transfer   # or NULL


cdef inline void lay_out(
    Space* space, const Kernels* kernels, Py_ssize_t n, bint single
) noexcept nogil:
    space.kernels, space.n, space.single = kernels, n, single
    space.registers = (n + space.kernels.width - 1) // space.kernels.width
    if single:  # a register of floats holds two
        space.registers += space.registers % 2
    space.padded = space.registers * space.kernels.width
    space.streaming = n * item_size(space) >= BEYOND_CACHE
    space.threads, space.allreduce, space.context = 1, NULL, NULL
    space.box, space.in_lanes, space.transfer = Box(NULL, NULL, 0, 0), False, NULL


cdef inline size_t item_size(const Space* space) noexcept nogil:
    return sizeof(float) if space.single else sizeof(double)


cdef inline double machine_epsilon(const Space* space) noexcept nogil:
    return FLT_EPSILON if space.single else DBL_EPSILON


cdef inline double element(const Space* space, const void* vector, Py_ssize_t i) noexcept nogil:
    return (<const float*>vector)[i] if space.single else (<const double*>vector)[i]


cdef inline double lowest(const Space* space, Py_ssize_t i) noexcept nogil:
    i = max(i - space.box.low_skipped * space.kernels.width, 0)
    return element(space, space.box.low, i) if space.box.low else -INFINITY


cdef inline double highest(const Space* space, Py_ssize_t i) noexcept nogil:
    i = max(i - space.box.high_skipped * space.kernels.width, 0)
    return element(space, space.box.high, i) if space.box.low else INFINITY


cdef inline bint is_active(const Space* space, Py_ssize_t i, double x, double g) noexcept nogil:
    return x <= lowest(space, i) and g >= 0 or x >= highest(space, i) and g <= 0


cdef inline void set_element(
    const Space* space, void* vector, Py_ssize_t i, double value
) noexcept nogil:
    if space.single:
        (<float*>vector)[i] = <float>value
    else:
        (<double*>vector)[i] = value


cdef inline void run(
    const Space* space, PassName name, const Pass* p, Sums* sums, int dots
) noexcept nogil:
    """Make one pass. Unless NULL, `sums` gets its reductions over all ranks, with so many dots."""
    cdef int length = NAMED_SUMS + dots if sums else 0
    if not has_parts(space) and not space.allreduce or name >= MULTIPLY:
        run_kernel(space, name, p, 0, space.registers, sums, length)
    else:
        run_in_parts(space, name, p, <double*>sums, length)


cdef inline bint has_parts(const Space* space) noexcept nogil:
    return space.padded >= 2 * SHORTEST_PART


cdef inline void run_kernel(
    const Space* space, PassName name, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums,
    int length,
) noexcept nogil:
    if not space.single:
        space.kernels.doubles[<int>name](0, p, start, stop, sums)
    elif space.in_lanes and space.kernels.lanes and PRODUCTS <= name <= SECOND_LOOP:
        run_in_lanes(space.kernels.lanes, name, p[0], start // 2, stop // 2, <double*>sums, length)
    else:
        space.kernels.floats[<int>name](0, p, start, stop, sums)


cdef inline void run_in_lanes(
    const Kernels* lanes, PassName name, Pass p, Py_ssize_t start, Py_ssize_t stop, double* sums,
    int length,
) noexcept nogil:
    """A block at a time, so that the error of a sum does not grow with n."""
    cdef Sums block
    p.box.low_skipped //= 2
    p.box.high_skipped //= 2
    memset(&block, 0, length * sizeof(double))
    if length:
        memset(sums, 0, length * sizeof(double))
    while start < stop:
        lanes.floats[<int>name](0, &p, start, min(start + FLOAT_TERMS, stop), &block)
        accumulate(sums, <double*>&block, length)
        start += FLOAT_TERMS


cdef inline void accumulate(double* sums, const double* more, int length) noexcept nogil:
    cdef int k
    for k in range(length):
        sums[k] = max(sums[k], more[k]) if k < MAXIMA else sums[k] + more[k]


cdef inline void run_in_parts(
    const Space* space, PassName name, const Pass* p, double* sums, int length
) noexcept nogil:
    cdef double[<int>PARTIAL_SUMS] partial
    cdef int part, room = max(length, <int>NAMED_SUMS)
    cdef int most = min(<int>MAX_PARTS, PARTIAL_SUMS // room)
    cdef int parts = <int>max(1, min(space.padded // SHORTEST_PART, most))
    cdef Py_ssize_t size = (space.registers // parts + PART_ALIGNMENT) & -<int>PART_ALIGNMENT
    cdef int threads = 1 if system.forked else min(space.threads, parts)

    memset(partial, 0, parts * room * sizeof(double))
    if threads > 1:
        for part in prange(parts, num_threads=threads, schedule="static"):
            run_part(space, name, p, part * size, size, &partial[part * room], length)
    else:
        for part in range(parts):
            run_part(space, name, p, part * size, size, &partial[part * room], length)
    if space.transfer:
        space.transfer.gradient = NULL
        space.transfer.copied = p.next_trial if copies_trial(space, name) else NULL

    for part in range(1, parts):
        accumulate(partial, &partial[part * room], length)
    if length:
        memcpy(sums, partial, length * sizeof(double))
    reduce_over_ranks(space, sums, length)


cdef inline void run_part(
    const Space* space, PassName name, const Pass* p, Py_ssize_t start, Py_ssize_t size,
    double* sums, int length,
) noexcept nogil:
    cdef Py_ssize_t stop = min(start + size, space.registers)
    if space.transfer and space.transfer.gradient:
        copy_part(space, space.transfer.gradient, space.transfer.slot, start, stop)
    run_kernel(space, name, p, start, stop, <Sums*>sums, length)
    if copies_trial(space, name):
        copy_part(space, <const char*>p.next_trial, space.transfer.room, start, stop)


cdef inline bint copies_trial(const Space* space, PassName name) noexcept nogil:
    return space.transfer and space.transfer.room and (name == CG_UPDATE or name == SECOND_LOOP)


cdef inline void copy_part(
    const Space* space, const char* source, char* target, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Without the padding."""
    cdef size_t first = min(start * space.kernels.width, space.n) * item_size(space)
    cdef size_t last = min(stop * space.kernels.width, space.n) * item_size(space)
    memcpy(target + first, source + first, last - first)


cdef inline void deliver_gradient(const Space* space) noexcept nogil:
    """For a step that does not begin with a pass."""
    if space.transfer and space.transfer.gradient:
        copy_part(space, space.transfer.gradient, space.transfer.slot, 0, space.registers)
        space.transfer.gradient = NULL


cdef inline void reduce_over_ranks(const Space* space, double* sums, int length) noexcept nogil:
    if space.allreduce and length:
        space.allreduce(space.context, sums, length)
