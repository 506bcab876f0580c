from .state cimport Config, Hooks, Machine


cpdef enum FamilyName:
    RECURRENCE
    PAIRS
    DENSE
    CONIC

# A machine's memory. The slots of x are a block of their own, so that the rest can be given back
# before the result is copied out: a solve then never holds more than its working vectors.
cdef struct Workspace:
    void* points
    void* rest

cdef Py_ssize_t count_vectors(const Config* config) noexcept nogil
cdef Py_ssize_t table_size(const Config* config) noexcept nogil
cdef double count_bytes(const Config* config, Py_ssize_t n) noexcept nogil
cdef bint allocate(
    Workspace* memory, Machine* m, const Config* config, const Hooks* hooks, Py_ssize_t n
) noexcept nogil
cdef void pad_diagonal(Machine* m) noexcept nogil
cdef void release_rest(Workspace* memory) noexcept nogil
cdef void release(Workspace* memory) noexcept nogil
