# cgfast.h for Cython. Put cgfast.get_include() on the include paths of both Cython and C.

from libc.stddef cimport ptrdiff_t


cdef extern from "cgfast.h":
    ctypedef struct cgfast_solver:
        pass

    ctypedef double (*cgfast_objective)(
        ptrdiff_t n, const double* x, double* g, void* data
    ) noexcept nogil

    cgfast_solver* cgfast_new(ptrdiff_t n, const char* method, object options) except NULL
    int cgfast_minimize(
        cgfast_solver* solver, cgfast_objective fun, void* data, double* x, double* f, double* g
    ) noexcept nogil
    int cgfast_set_bounds(
        cgfast_solver* solver, const double* low, const double* high
    ) noexcept nogil
    long long cgfast_iterations(const cgfast_solver* solver) noexcept nogil
    long long cgfast_evaluations(const cgfast_solver* solver) noexcept nogil
    void cgfast_free(cgfast_solver* solver) noexcept nogil
