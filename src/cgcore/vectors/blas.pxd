"""SciPy's BLAS, whose integers have 32 or 64 bits according to how SciPy was built.

A cimport would fix that width when cgfast is compiled, so each module that calls these functions
first calls `bind`. A threaded BLAS orders a sum by its thread count, which would change the bits
of a solve, so `dot` and `axpy` take no more than UNTHREADED elements.
"""

from cpython.module cimport PyImport_ImportModule
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdint cimport int32_t, int64_t

from cgcore.vectors.precision cimport real

cdef extern from *:
    """
    static struct { void *dcopy, *scopy, *dscal, *sscal, *daxpy, *ddot; } cg_routines;
    static int cg_ilp64;
    static Py_ssize_t cg_longest = INT_MAX;
    """
    void* dcopy "cg_routines.dcopy"
    void* scopy "cg_routines.scopy"
    void* dscal "cg_routines.dscal"
    void* sscal "cg_routines.sscal"
    void* daxpy "cg_routines.daxpy"
    void* ddot "cg_routines.ddot"
    bint ilp64 "cg_ilp64"
    Py_ssize_t longest "cg_longest"  # fits either width
    const bint LITTLE_ENDIAN "PY_LITTLE_ENDIAN"

cdef enum:
    UNTHREADED = 512  # elements: too few for a BLAS to thread

cdef union Integer:
    int32_t narrow
    int64_t wide

ctypedef void (*Copy)(Integer*, const void*, Integer*, void*, Integer*) noexcept nogil
ctypedef void (*Scal)(Integer*, const void*, void*, Integer*) noexcept nogil
ctypedef void (*Axpy)(Integer*, double*, const double*, Integer*, double*, Integer*) noexcept nogil
ctypedef double (*Dot)(Integer*, const double*, Integer*, const double*, Integer*) noexcept nogil


cdef inline void* address(capsule) except NULL:
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef inline bint takes_wide_integers(capsule) except -1:
    """A capsule's name is its routine's signature, which begins with the length."""
    cdef str signature = PyCapsule_GetName(capsule).decode()
    cdef str length = signature.partition("(")[2].partition(" *")[0]
    if length in ("int", "int32_t"):
        return False
    # A typedef hides the width. But with the low bytes first, a wide integer reads as either.
    if length == "int64_t" or LITTLE_ENDIAN:
        return True
    raise ImportError(f"cgfast cannot tell the integer type of SciPy's BLAS from {signature!r}")


cdef inline int bind() except -1:
    global dcopy, scopy, dscal, sscal, daxpy, ddot, ilp64
    capsules = PyImport_ImportModule("scipy.linalg.cython_blas").__pyx_capi__
    ilp64 = takes_wide_integers(capsules["dcopy"])
    dcopy, scopy = address(capsules["dcopy"]), address(capsules["scopy"])
    dscal, sscal = address(capsules["dscal"]), address(capsules["sscal"])
    daxpy, ddot = address(capsules["daxpy"]), address(capsules["ddot"])
    return 0


cdef inline Integer integer(Py_ssize_t value) noexcept nogil:
    cdef Integer result
    if ilp64:
        result.wide = value
    else:
        result.narrow = <int32_t>value
    return result


cdef inline void copy(Py_ssize_t n, const real* source, real* target) noexcept nogil:
    cdef Integer length, stride = integer(1)
    cdef Py_ssize_t done = 0
    while done < n:
        length = integer(min(n - done, longest))
        (<Copy>(dcopy if real is double else scopy))(
            &length, source + done, &stride, target + done, &stride)
        done += min(n - done, longest)


cdef inline void scale(Py_ssize_t n, real factor, real* vector) noexcept nogil:
    cdef Integer length, stride = integer(1)
    cdef Py_ssize_t done = 0
    while done < n:
        length = integer(min(n - done, longest))
        (<Scal>(dscal if real is double else sscal))(&length, &factor, vector + done, &stride)
        done += min(n - done, longest)


cdef inline void axpy(Py_ssize_t n, double a, const double* x, double* y) noexcept nogil:
    cdef Integer length = integer(n), stride = integer(1)
    (<Axpy>daxpy)(&length, &a, x, &stride, y, &stride)


cdef inline double dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    cdef Integer length = integer(n), stride = integer(1)
    return (<Dot>ddot)(&length, x, &stride, y, &stride)


cdef inline double long_dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t done = 0
    while done < n:
        total += dot(min(n - done, <Py_ssize_t>UNTHREADED), x + done, y + done)
        done += UNTHREADED
    return total
