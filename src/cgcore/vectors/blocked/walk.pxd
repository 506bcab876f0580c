"""The walk along the vectors, a block at a time, with every block seen as doubles.

A block of float64 is used where it lies. One of float32 is widened into a room on the stack, so
that the arithmetic and the sums are in float64 for both.
"""

from libc.stdint cimport uintptr_t
from libc.string cimport memcpy

from cgcore.vectors.blas cimport UNTHREADED

cdef enum:
    WIDTH = 8  # elements in a "register": a cache line, since a BLAS may sum by alignment
    BLOCK = UNTHREADED  # few enough, too, for a pass's blocks to stay in the cache
    ROOM_SIZE = BLOCK + 5 * WIDTH  # so that the rooms start at different offsets in a page

cdef enum Room:
    X, G, D, TRIAL_X, TRIAL_G, LOW, HIGH, DIAGONAL  # the inputs, widened
    Y, FREE_G, CHORD, CLIPPED, NEW_G, RESULT
    TERM, SPARE  # for values that are used at once
    ROOMS

cdef struct Block:
    Py_ssize_t first, n  # in elements
    Py_ssize_t start, stop
    bint single
    double* rooms
    double storage[<int>ROOMS * <int>ROOM_SIZE + <int>WIDTH]


cdef inline void begin(
    Block* b, size_t item_size, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef size_t line = WIDTH * sizeof(double)
    b.first, b.n, b.start, b.stop = start * WIDTH, 0, start * WIDTH, stop * WIDTH
    b.single = item_size == sizeof(float)
    b.rooms = <double*>(<char*>b.storage + (line - <uintptr_t>b.storage % line))


cdef inline bint advance(Block* b) noexcept nogil:
    b.first += b.n
    b.n = min(b.stop - b.first, <Py_ssize_t>BLOCK)
    return b.n > 0


cdef inline double* room(const Block* b, Room name) noexcept nogil:
    return b.rooms + <int>name * <int>ROOM_SIZE


cdef inline const double* read(const Block* b, const void* vector, Room name) noexcept nogil:
    if not b.single:
        return <const double*>vector + b.first
    cdef const float* narrow = <const float*>vector + b.first
    cdef double* wide = room(b, name)
    cdef Py_ssize_t i
    for i in range(b.n):
        wide[i] = narrow[i]
    return wide


cdef inline double* draft(const Block* b, void* vector, Room name) noexcept nogil:
    """Where to form what will be written. It may be the vector itself, so read the inputs first."""
    return room(b, name) if b.single else <double*>vector + b.first


cdef inline void write(const Block* b, void* vector, const double* values) noexcept nogil:
    cdef float* narrow = <float*>vector + b.first
    cdef Py_ssize_t i
    if b.single:
        for i in range(b.n):
            narrow[i] = <float>values[i]
    elif values != <double*>vector + b.first:
        memcpy(<double*>vector + b.first, values, b.n * sizeof(double))
