from .passes cimport MULTIPLY, Kernels, Pass, PassName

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
    const Kernels* kernels
    Allreduce allreduce  # NULL unless x is split across ranks
    void* context

cdef const Kernels* kernels_named(str name) except NULL
cdef void lay_out(Space* space, Py_ssize_t n, bint single) noexcept nogil
cdef void lay_out_for(
    Space* space, const Kernels* kernels, Py_ssize_t n, bint single
) noexcept nogil
cdef int allowed_threads() noexcept nogil
cdef void run_in_parts(
    const Space* space, PassName name, const Pass* p, double* sums, int length
) noexcept nogil

cdef void copy(const Space* space, const void* source, void* target) noexcept nogil
cdef void scale(const Space* space, double factor, void* vector) noexcept nogil
cdef void fill(const Space* space, double value, void* vector) noexcept nogil
cdef void clear_padding(const Space* space, void* vector) noexcept nogil
cdef void combine(
    const Space* space, void* out, double a, const void* u, double b, const void* v
) noexcept nogil
cdef void weigh(
    const Space* space, const void* diagonal, const void* vector, void* out
) noexcept nogil
cdef double dot(const Space* space, const void* u, const void* v) noexcept nogil
cdef double norm(
    const Space* space, const void* vector, double order, double largest, bint is_complex
) noexcept nogil

cdef enum:
    SHORTEST_PART = 16384  # elements; a shorter vector is one part


cdef inline void run_kernel(
    const Space* space, PassName name, const Pass* p, Py_ssize_t start, Py_ssize_t stop,
    double* sums,
) noexcept nogil:
    if space.single:
        space.kernels.floats[<int>name](0, p, start, stop, sums)
    else:
        space.kernels.doubles[<int>name](0, p, start, stop, sums)


cdef inline void run(
    const Space* space, PassName name, const Pass* p, double* sums, int length
) noexcept nogil:
    """Make one pass, leaving its first `length` reductions, over all the ranks, in `sums`."""
    if space.padded < 2 * SHORTEST_PART and not space.allreduce or name >= MULTIPLY:
        run_kernel(space, name, p, 0, space.registers, sums)
    else:
        run_in_parts(space, name, p, sums, length)


cdef inline size_t item_size(const Space* space) noexcept nogil:
    return sizeof(float) if space.single else sizeof(double)


cdef inline double element(const Space* space, const void* vector, Py_ssize_t i) noexcept nogil:
    return (<const float*>vector)[i] if space.single else (<const double*>vector)[i]


cdef inline void set_element(
    const Space* space, void* vector, Py_ssize_t i, double value
) noexcept nogil:
    if space.single:
        (<float*>vector)[i] = <float>value
    else:
        (<double*>vector)[i] = value
