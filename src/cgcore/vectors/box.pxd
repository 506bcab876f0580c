"""Takes bounds into a space, as copies in its own type and layout."""

from libc.math cimport INFINITY, nextafterf
from libc.string cimport memcpy

from cgcore.vectors.operations cimport advance
from cgcore.vectors.passes cimport Box
from cgcore.vectors.space cimport Space, item_size, set_element
from cgcore.vectors.system cimport PyMem_RawFree, PyMem_RawMalloc, prefer_huge_pages

cdef enum:
    ALIGNMENT = 64  # bytes: the widest register


# One side of a box, as the caller has it.
cdef struct Side:
    const char* first
    Py_ssize_t stride  # in bytes


cdef inline double bound(Side side, Py_ssize_t i) noexcept nogil:
    return (<const double*>(side.first + i * side.stride))[0]


cdef inline bint is_uniform(Side side, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, n if side.stride else 1):
        if bound(side, i) != bound(side, 0):
            return False
    return True


cdef inline bint are_valid(Side low, Side high, Py_ssize_t n) noexcept nogil:
    """Whether each variable has some finite value between its bounds."""
    cdef Py_ssize_t i
    for i in range(n):
        if not (INFINITY > bound(low, i) <= bound(high, i) > -INFINITY):
            return False
    return True


cdef inline bint are_infinite(Side low, Side high, Py_ssize_t n) noexcept nogil:
    return bound(low, 0) == -INFINITY and bound(high, 0) == INFINITY and (
        is_uniform(low, n) and is_uniform(high, n))


cdef inline double rounded_inward(double value, float inward) noexcept nogil:
    cdef float near = <float>value
    return nextafterf(near, inward) if (near < value if inward > 0 else near > value) else near


cdef inline Py_ssize_t skipped(const Space* space, bint uniform) noexcept nogil:
    return max(space.registers - (4 if space.single else 2), 0) if uniform else 0


cdef inline void copy_side(
    const Space* space, Side side, bint uniform, float inward, void* out
) noexcept nogil:
    cdef Py_ssize_t i, first = skipped(space, uniform) * space.kernels.width
    cdef Py_ssize_t copied = 0
    cdef double value
    if side.stride == sizeof(double) and not (uniform or space.single):
        copied = space.n
        memcpy(out, side.first, copied * sizeof(double))
    for i in range(first + copied, space.padded):
        value = bound(side, i) if i < space.n else 0
        value = rounded_inward(value, inward) if space.single else value
        set_element(space, out, i - first, value)


cdef inline size_t room_for(const Space* space, bint uniform) noexcept nogil:
    cdef size_t elements = space.padded - skipped(space, uniform) * space.kernels.width
    return (elements * item_size(space) // ALIGNMENT + 3) * ALIGNMENT


cdef inline bint enclose(Space* space, void** block, Side low, Side high) noexcept nogil:
    """Replace the space's box and the block that holds it, or return False for want of memory.

    Bounds that are all infinite leave it with none, unless other ranks may have some.
    """
    cdef bint one_low = is_uniform(low, space.n), one_high = is_uniform(high, space.n)
    cdef size_t below = room_for(space, one_low), size = below + room_for(space, one_high)
    if one_low and one_high and not space.allreduce and (
        bound(low, 0) == -INFINITY and bound(high, 0) == INFINITY
    ):
        space.box.low = NULL
        return True
    cdef char* fresh = <char*>PyMem_RawMalloc(size + ALIGNMENT)
    if not fresh:
        return False
    prefer_huge_pages(fresh, size)
    PyMem_RawFree(block[0])
    block[0], fresh = fresh, fresh + (ALIGNMENT - <size_t>fresh % ALIGNMENT)
    copy_side(space, low, one_low, INFINITY, fresh)
    copy_side(space, high, one_high, -INFINITY, fresh + below)
    space.box = Box(fresh, fresh + below, skipped(space, one_low), skipped(space, one_high))
    space.one_low, space.one_high = one_low, one_high
    return True


cdef inline void clip_into(const Space* space, void* x) noexcept nogil:
    if space.box.low:
        advance(space, x, x, 0, x)
