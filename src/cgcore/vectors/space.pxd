"""The shape of the vectors, the running of a pass, and the one exit of every reduction.

A long vector is cut into parts that depend on its length alone. Their sums are added in order, so
the bits do not depend on which thread took which part.
"""

from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.string cimport memset

from cgcore.vectors cimport system
from cgcore.vectors.passes cimport (
    MAXIMA, MULTIPLY, NAMED_SUMS, Box, Kernels, Pass, PassName, Sums,
)

cdef enum:
    SHORTEST_PART = 16384     # elements; a shorter vector is one part
    MOST_PARTS = 64
    PARTIAL_SUMS = 3072       # room on the stack for the parts' sums
    PART_ALIGNMENT = 16       # registers: at least a cache line
    BEYOND_CACHE = 6_000_000  # bytes in each of the ten or so vectors

# Replaces a record of maxima and sums by its combination over all the ranks.
ctypedef void (*Allreduce)(void* context, double* record, int length) noexcept nogil

# The vectors' length and type, and who works on them.
cdef struct Space:
    Py_ssize_t n         # real numbers in this process
    Py_ssize_t padded    # to a whole number of registers
    Py_ssize_t registers
    bint single          # float32
    bint streaming       # too long for the cache
    int threads
    Box box
    bint one_low, one_high  # that side is the same for all the variables
    const Kernels* kernels
    Allreduce allreduce  # NULL unless x is split across ranks
    void* context


cdef inline void lay_out(
    Space* space, const Kernels* kernels, Py_ssize_t n, bint single
) noexcept nogil:
    space.kernels, space.n, space.single = kernels, n, single
    space.registers = (n + space.kernels.width - 1) // space.kernels.width
    space.padded = space.registers * space.kernels.width
    space.streaming = n * item_size(space) >= BEYOND_CACHE
    space.threads, space.allreduce, space.context = 1, NULL, NULL
    space.box = Box(NULL, NULL, 0, 0)


cdef inline size_t item_size(const Space* space) noexcept nogil:
    return sizeof(float) if space.single else sizeof(double)


cdef inline double element(const Space* space, const void* vector, Py_ssize_t i) noexcept nogil:
    return (<const float*>vector)[i] if space.single else (<const double*>vector)[i]


cdef inline double lowest(const Space* space, Py_ssize_t i) noexcept nogil:
    i = max(i - space.box.low_skipped * space.kernels.width, 0)
    return element(space, space.box.low, i) if space.box.low else -INFINITY


cdef inline double highest(const Space* space, Py_ssize_t i) noexcept nogil:
    i = max(i - space.box.high_skipped * space.kernels.width, 0)
    return element(space, space.box.high, i) if space.box.low else INFINITY


cdef inline bint is_held(const Space* space, Py_ssize_t i, double x, double g) noexcept nogil:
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
    if space.padded < 2 * SHORTEST_PART and not space.allreduce or name >= MULTIPLY:
        run_kernel(space, name, p, 0, space.registers, sums)
    else:
        run_in_parts(space, name, p, <double*>sums, NAMED_SUMS + dots if sums else 0)


cdef inline void run_kernel(
    const Space* space, PassName name, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if space.single:
        space.kernels.floats[<int>name](0, p, start, stop, sums)
    else:
        space.kernels.doubles[<int>name](0, p, start, stop, sums)


cdef inline void run_in_parts(
    const Space* space, PassName name, const Pass* p, double* sums, int length
) noexcept nogil:
    cdef double[<int>PARTIAL_SUMS] partial
    cdef int part, k, room = max(length, <int>NAMED_SUMS)
    cdef int most = min(<int>MOST_PARTS, PARTIAL_SUMS // room)
    cdef int parts = <int>max(1, min(space.padded // SHORTEST_PART, most))
    cdef Py_ssize_t size = (space.registers // parts + PART_ALIGNMENT) & -<int>PART_ALIGNMENT
    cdef int threads = 1 if system.forked else min(space.threads, parts)

    memset(partial, 0, parts * room * sizeof(double))
    if threads > 1:
        for part in prange(parts, num_threads=threads, schedule="static"):
            run_part(space, name, p, part * size, size, &partial[part * room])
    else:
        for part in range(parts):
            run_part(space, name, p, part * size, size, &partial[part * room])

    for k in range(length):
        sums[k] = partial[k]
        for part in range(1, parts):
            if k < MAXIMA:
                sums[k] = max(sums[k], partial[part * room + k])
            else:
                sums[k] += partial[part * room + k]
    leave(space, sums, length)


cdef inline void run_part(
    const Space* space, PassName name, const Pass* p, Py_ssize_t start, Py_ssize_t size,
    double* sums,
) noexcept nogil:
    run_kernel(space, name, p, start, min(start + size, space.registers), <Sums*>sums)


cdef inline void leave(const Space* space, double* sums, int length) noexcept nogil:
    if space.allreduce and length:
        space.allreduce(space.context, sums, length)
