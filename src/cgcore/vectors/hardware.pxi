# Which kernels and threads this process may use.

import os
from importlib import import_module

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.limits cimport INT_MAX

from cgcore.vectors cimport blas, system
from cgcore.vectors.passes cimport Kernels

cdef extern from *:
    const bint FUSED_KERNELS "CG_FUSED_KERNELS"  # were built
    const bint AVX_KERNELS "CG_AVX_KERNELS"      # likewise

INSTRUCTION_SETS = ("blas",)
if FUSED_KERNELS:
    INSTRUCTION_SETS += ("baseline",)
if AVX_KERNELS:
    INSTRUCTION_SETS += ("avx2",) * system.has_avx2() + ("avx512",) * system.has_avx512()

cdef const Kernels* ladder[3]  # from the narrowest registers to the widest
cdef int rungs = 0


def kernels_capsule(str name):
    if name not in INSTRUCTION_SETS:
        raise ValueError(f"this processor runs the kernels {INSTRUCTION_SETS}, not {name!r}")
    capsule = import_module(f"cgfast._core.kernels_{name}").capsule
    if name != "blas":
        lanes = import_module(f"cgfast._core.kernels_{name}_single").capsule
        table_in(capsule).lanes = table_in(lanes)
    return capsule


cdef Kernels* table_in(capsule) except NULL:
    return <Kernels*>PyCapsule_GetPointer(capsule, "Kernels")


def use_instruction_sets(names=None):
    """Choose among these from now on. By default, all up to the one that CGFAST_KERNELS names."""
    global rungs
    if names is None:
        widest = os.environ.get("CGFAST_KERNELS") or INSTRUCTION_SETS[len(INSTRUCTION_SETS) - 1]
        if widest not in INSTRUCTION_SETS:
            raise ValueError(f"CGFAST_KERNELS must be one of {INSTRUCTION_SETS}, not {widest!r}")
        names = INSTRUCTION_SETS[:INSTRUCTION_SETS.index(widest) + 1]
    fused = [name for name in names if name != "blas"]  # any of them is faster, at every length
    for rung, name in enumerate((fused or names)[:3]):
        ladder[rung] = table_in(kernels_capsule(name))
        rungs = rung + 1


cdef const Kernels* kernels_for(Py_ssize_t n) noexcept nogil:
    """Summing across a register costs more the wider it is, so take none wider than the vector."""
    cdef int rung = 0
    while rung + 1 < rungs and ladder[rung].width < n:
        rung += 1
    return ladder[rung]


def default_threads():
    """What OMP_NUM_THREADS or threadpoolctl allow, or 0 in a build without OpenMP."""
    return system.openmp_threads()


def set_longest_blas_call(int length=INT_MAX):
    """Split vectors at this length, so that tests reach the splitting without 2^31 elements."""
    blas.longest = max(length, 1)


cdef bint was_forked():
    """Before this module was imported. Only Linux tells, by the flag PF_FORKNOEXEC."""
    try:
        with open("/proc/self/stat", "rb") as file:
            return int(file.read().rpartition(b")")[2].split()[6]) & 0x40
    except (OSError, ValueError, IndexError):
        return False


def _note_fork():
    system.forked = True


blas.bind()
use_instruction_sets()
system.forked = was_forked()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
