"""Allocates a machine's vectors, once, and joins it to its family of methods."""

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.stdint cimport uintptr_t

from . cimport conic, dense, machine, pairs, passes as at, recurrence, vectors
from .state cimport COMMON_VECTORS, SLOTS, Family
from .system cimport PyMem_RawCalloc, PyMem_RawFree, prefer_huge_pages

cdef enum:
    CACHE_LINE = 64
    PAGE = 4096

cdef const Family* families[4]
families[:] = [&recurrence.family, &pairs.family, &dense.family, &conic.family]


cdef Py_ssize_t count_vectors(const Config* config) noexcept nogil:
    return COMMON_VECTORS + families[config.family].own_vectors(config)


cdef Py_ssize_t table_size(const Config* config) noexcept nogil:
    return families[config.family].table_size(config)


cdef double count_bytes(const Config* config, Py_ssize_t n) noexcept nogil:
    return <double>count_vectors(config) * n * (4 if config.single else 8) + 8 * table_size(config)


cdef size_t stride_of(const vectors.Space* space) noexcept nogil:
    """Long vectors start at different offsets in a page, or they would share their cache sets."""
    cdef size_t size = space.padded * vectors.item_size(space)
    if size < PAGE // 2:
        return size
    return (size + PAGE - 1) // PAGE * PAGE + 5 * CACHE_LINE


cdef inline char* aligned(void* block) noexcept nogil:
    return <char*>block + (CACHE_LINE - <uintptr_t>block % CACHE_LINE)


cdef void* zeroed(size_t size) noexcept nogil:
    cdef void* block = PyMem_RawCalloc(1, size + CACHE_LINE)
    if block:
        prefer_huge_pages(block, size)
    return block


cdef bint allocate(
    Workspace* memory, Machine* m, const Config* config, const Hooks* hooks, Py_ssize_t n
) noexcept nogil:
    """Make a machine that is ready for x0, or return False for want of memory."""
    memory.points = memory.rest = NULL
    if count_bytes(config, n) > PY_SSIZE_T_MAX / 4:
        return False
    m.config, m.hooks, m.family = config, hooks, families[config.family]
    vectors.lay_out(&m.space, n, config.single)
    m.pacer.most = 1
    cdef Py_ssize_t k, count = count_vectors(config)
    cdef size_t stride = stride_of(&m.space), sums = at.PROBE_SUMS + config.memory
    cdef size_t header = count * sizeof(void*) + (sums + table_size(config)) * sizeof(double)
    memory.points = zeroed(SLOTS * stride)
    memory.rest = zeroed(header + (count - SLOTS) * stride)
    if not (memory.points and memory.rest):
        release(memory)
        return False

    m.sums = <double*>memory.rest
    m.table = m.sums + sums
    m.vectors = <void**>(m.table + table_size(config))
    for k in range(SLOTS):
        m.vectors[k] = aligned(memory.points) + k * stride
    for k in range(SLOTS, count):
        m.vectors[k] = aligned(<char*>memory.rest + header) + (k - SLOTS) * stride
    machine.start(m)
    return True


cdef void pad_diagonal(Machine* m) noexcept nogil:
    """A learned diagonal is its method's last vector. It divides, so its padding is not zero."""
    cdef Py_ssize_t i
    if m.config.scaling and m.config.family != DENSE:
        for i in range(m.space.n, m.space.padded):
            vectors.set_element(&m.space, m.vectors[count_vectors(m.config) - 1], i, 1)


cdef void release_rest(Workspace* memory) noexcept nogil:
    PyMem_RawFree(memory.rest)
    memory.rest = NULL


cdef void release(Workspace* memory) noexcept nogil:
    release_rest(memory)
    PyMem_RawFree(memory.points)
    memory.points = NULL
