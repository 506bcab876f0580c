"""Allocates a machine's vectors, once, and joins it to its family of methods."""

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.stdint cimport uintptr_t
from libc.string cimport memset

from cgcore.directions cimport diagonal, pair_table, preconditioner
from cgcore.directions.families cimport family_of
from cgcore.directions.rules cimport rule
from cgcore.state.records cimport (
    COMMON_VECTORS, SLOTS, Config, Machine, is_in_use, table_size,
)
from cgcore.vectors cimport operations as ops
from cgcore.vectors.passes cimport NAMED_SUMS, Kernels, Sums
from cgcore.vectors.space cimport Space, item_size, lay_out
from cgcore.vectors.system cimport (
    PyMem_RawCalloc, PyMem_RawFree, PyMem_RawMalloc, prefer_huge_pages,
)

cdef enum:
    CACHE_LINE = 64
    PAGE = 4096

# A machine's memory. The slots of x are a block of their own, so that the rest can be given back
# before the result is copied out: a solve then never holds more than its working vectors.
cdef struct Workspace:
    void* points
    void* rest
    void* box
    void* differences
    char* first_row  # of the vectors in the rest


cdef inline Py_ssize_t count_vectors(const Config* config) noexcept nogil:
    return COMMON_VECTORS + family_of(config.family).own_vectors(config)


cdef inline double count_bytes(const Config* config, Py_ssize_t n) noexcept nogil:
    cdef double elements = <double>count_vectors(config) * n
    return elements * (4 if config.single else 8) + 8 * table_size(config.memory)


cdef inline size_t stride_of(const Space* space) noexcept nogil:
    """Long vectors start at different offsets in a page, or they would share their cache sets."""
    cdef size_t size = space.padded * item_size(space)
    if size < PAGE // 2:
        return size
    return (size + PAGE - 1) // PAGE * PAGE + 5 * CACHE_LINE


cdef inline char* aligned(void* block) noexcept nogil:
    return <char*>block + (CACHE_LINE - <uintptr_t>block % CACHE_LINE)


cdef inline void* new_block(size_t size, bint zeroed) noexcept nogil:
    """glibc's calloc passes by its cache of small blocks, and is quicker only for fresh pages."""
    cdef void* block = PyMem_RawCalloc(1, size + CACHE_LINE) if zeroed and size > PAGE else (
        PyMem_RawMalloc(size + CACHE_LINE))
    if block and zeroed and size <= PAGE:
        memset(block, 0, size + CACHE_LINE)
    elif block:
        prefer_huge_pages(block, size)
    return block


cdef inline bint allocate(
    Workspace* memory, Machine* m, const Config* config, const Kernels* kernels, Py_ssize_t n
) noexcept nogil:
    """Give a machine its vectors, or return False for want of memory."""
    memory.points = memory.rest = memory.box = memory.differences = NULL
    if count_bytes(config, n) > PY_SSIZE_T_MAX / 4:
        return False
    m.config, m.hooks, m.family = config, NULL, family_of(config.family)
    preconditioner.use_default(m)
    m.rule = rule(config.rule)
    lay_out(&m.space, kernels, n, config.single)
    m.tuner.most = 1
    cdef Py_ssize_t k, count = count_vectors(config)
    cdef size_t stride = stride_of(&m.space), sums = NAMED_SUMS + 2 * config.memory
    cdef size_t header = count * sizeof(void*) + (sums + table_size(config.memory)) * 8
    memory.points = new_block(SLOTS * stride, True)
    cdef bint all_in_use = config.initial_memory == config.memory
    memory.rest = new_block(header + (count - SLOTS) * stride, all_in_use)
    if not (memory.points and memory.rest):
        release(memory)
        return False

    m.products = <Sums*>memory.rest
    m.table = <double*>memory.rest + sums
    m.vectors = <void**>(m.table + table_size(config.memory))
    for k in range(SLOTS):
        m.vectors[k] = aligned(memory.points) + k * stride
    memory.first_row = aligned(<char*>memory.rest + header)
    for k in range(SLOTS, count):
        m.vectors[k] = memory.first_row + (k - SLOTS) * stride
    if not all_in_use:
        clear_what_is_in_use(m, config.initial_memory)
    return True


cdef inline Py_ssize_t row_of(const Workspace* memory, const Machine* m, int k) noexcept nogil:
    """Where a vector of the rest now lies."""
    return (<char*>m.vectors[k] - memory.first_row) // stride_of(&m.space)


cdef inline void clear_what_is_in_use(Machine* m, int pairs) noexcept nogil:
    cdef Py_ssize_t k
    pair_table.set_room(m, pairs)
    memset(m.table, 0, table_size(pairs) * sizeof(double))
    for k in range(SLOTS, count_vectors(m.config)):
        if is_in_use(m, k):
            ops.clear(&m.space, m.vectors[k])


cdef inline void pad_diagonal(Machine* m) noexcept nogil:
    """A learned diagonal is its method's last vector. It divides, so its padding is not zero."""
    if diagonal.is_present(m):
        ops.fill_range(
            &m.space, 1, m.vectors[count_vectors(m.config) - 1], m.space.n, m.space.padded)


cdef inline void release_rest(Workspace* memory) noexcept nogil:
    PyMem_RawFree(memory.rest)
    PyMem_RawFree(memory.box)
    PyMem_RawFree(memory.differences)
    memory.rest = memory.box = memory.differences = NULL


cdef inline void release(Workspace* memory) noexcept nogil:
    release_rest(memory)
    PyMem_RawFree(memory.points)
    memory.points = NULL
