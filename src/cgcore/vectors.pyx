"""The vector layer: all O(n) work, its threads, and the one exit of every reduction.

A long vector is cut into parts that depend on its length alone. Their sums are added in order, so
the bits do not depend on which thread took which part.
"""

import os
from importlib import import_module

from cpython.pycapsule cimport PyCapsule_GetPointer
from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs, hypot, isfinite, pow
from libc.string cimport memcpy, memset

from . cimport blas, passes as at
from .system cimport has_avx2, has_avx512, openmp_threads

cdef enum:
    MOST_PARTS = 64
    PARTIAL_SUMS = 2048       # room on the stack for the parts' sums
    PART_ALIGNMENT = 16       # registers: at least a cache line
    BEYOND_CACHE = 6_000_000  # bytes in each of the ten or so vectors

INSTRUCTION_SETS = ("baseline",) + ("avx2",) * has_avx2() + ("avx512",) * has_avx512()

cdef const Kernels* ladder[3]  # from the narrowest registers to the widest
cdef int rungs = 0
cdef bint forked = False


cdef const Kernels* kernels_named(str name) except NULL:
    if name not in INSTRUCTION_SETS:
        raise ValueError(f"this processor runs {INSTRUCTION_SETS}, not {name!r}")
    module = import_module(f"cgfast._core.kernels_{name}")
    return <const Kernels*>PyCapsule_GetPointer(module.capsule, "Kernels")


def use_instruction_sets(names=INSTRUCTION_SETS):
    """Choose among these from now on. Tests and benchmarks narrow the choice."""
    global rungs
    for rung, name in enumerate(names[:3]):
        ladder[rung] = kernels_named(name)
        rungs = rung + 1


def _note_fork():
    global forked
    forked = True  # GNU OpenMP would wait for ever for the parent's threads


def default_threads():
    """What OMP_NUM_THREADS or threadpoolctl allow, or 0 in a build without OpenMP."""
    return openmp_threads()


use_instruction_sets()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


cdef void lay_out(Space* space, Py_ssize_t n, bint single) noexcept nogil:
    # Summing across a register costs more the wider it is, so take none wider than the vector.
    cdef int rung = 0
    while rung + 1 < rungs and ladder[rung].width < n:
        rung += 1
    lay_out_for(space, ladder[rung], n, single)


cdef void lay_out_for(
    Space* space, const Kernels* kernels, Py_ssize_t n, bint single
) noexcept nogil:
    space.kernels, space.n, space.single = kernels, n, single
    space.registers = (n + space.kernels.width - 1) // space.kernels.width
    space.padded = space.registers * space.kernels.width
    space.streaming = n * item_size(space) >= BEYOND_CACHE
    space.threads, space.allreduce, space.context = 1, NULL, NULL


cdef int allowed_threads() noexcept nogil:
    return 1 if forked else max(openmp_threads(), 1)


cdef void run_in_parts(
    const Space* space, PassName name, const Pass* p, double* sums, int length
) noexcept nogil:
    cdef double[<int>PARTIAL_SUMS] partial
    cdef int part, k, room = max(length, <int>at.PROBE_SUMS)
    cdef int most = min(<int>MOST_PARTS, PARTIAL_SUMS // room)
    cdef int parts = <int>max(1, min(space.padded // SHORTEST_PART, most))
    cdef Py_ssize_t size = (space.registers // parts + PART_ALIGNMENT) & -<int>PART_ALIGNMENT
    cdef int threads = 1 if forked else min(space.threads, parts)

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
            if k < at.MAXIMA:
                sums[k] = max(sums[k], partial[part * room + k])
            else:
                sums[k] += partial[part * room + k]
    leave(space, sums, length)


cdef inline void run_part(
    const Space* space, PassName name, const Pass* p, Py_ssize_t start, Py_ssize_t size,
    double* sums,
) noexcept nogil:
    run_kernel(space, name, p, start, min(start + size, space.registers), sums)


cdef inline void leave(const Space* space, double* sums, int length) noexcept nogil:
    if space.allreduce and length:
        space.allreduce(space.context, sums, length)


cdef void copy(const Space* space, const void* source, void* target) noexcept nogil:
    if space.n < SHORTEST_PART:  # a BLAS call would cost more than its work
        memcpy(target, source, space.n * item_size(space))
    elif space.single:
        blas.copy(space.n, <const float*>source, <float*>target)
    else:
        blas.copy(space.n, <const double*>source, <double*>target)


cdef void scale(const Space* space, double factor, void* vector) noexcept nogil:
    if space.single:
        blas.scale(space.n, <float>factor, <float*>vector)
    else:
        blas.scale(space.n, factor, <double*>vector)


cdef void fill(const Space* space, double value, void* vector) noexcept nogil:
    """Set every element, the padding too."""
    cdef Py_ssize_t i
    for i in range(space.padded):
        set_element(space, vector, i, value)


cdef void clear_padding(const Space* space, void* vector) noexcept nogil:
    """A weight that is not finite leaves NaN there, which would spoil every later sum."""
    memset(<char*>vector + space.n * item_size(space), 0,
           (space.padded - space.n) * item_size(space))


cdef void combine(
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


cdef void weigh(
    const Space* space, const void* diagonal, const void* vector, void* out
) noexcept nogil:
    cdef Pass p
    p.diagonal, p.g, p.out = <void*>diagonal, vector, out
    run(space, at.WEIGH, &p, NULL, 0)


cdef double dot(const Space* space, const void* u, const void* v) noexcept nogil:
    cdef double[<int>at.FIRST_DOT + 1] sums
    cdef Pass p
    p.g, p.vectors, p.count = u, <void**>&v, 1
    run(space, at.DOTS, &p, sums, at.FIRST_DOT + 1)
    return sums[at.FIRST_DOT]


cdef double norm(
    const Space* space, const void* vector, double order, double largest, bint is_complex
) noexcept nogil:
    """The norm of any order, given the largest element, which keeps the powers in range."""
    cdef double[3] sums = [0, -INFINITY, 0]  # the greatest, minus the least, the sum of powers
    cdef double size, unit = largest if largest > 0 else 1
    cdef bint extreme = fabs(order) == INFINITY
    cdef Py_ssize_t i
    for i in range(space.n >> is_complex):
        size = fabs(element(space, vector, i << is_complex))
        if is_complex:
            size = hypot(size, element(space, vector, 2 * i + 1))
        sums[0], sums[1] = max(sums[0], size), max(sums[1], -size)
        if not extreme:
            size /= unit
            sums[2] += size * size if order == 2 else pow(size, order)
    leave(space, sums, 3)
    if extreme:
        return sums[0] if order > 0 else -sums[1]
    return unit * pow(sums[2], 1 / order)
