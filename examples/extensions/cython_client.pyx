"""Many solves from Cython on one solver, and an objective for `LowLevelCallable.from_cython`."""

from cgfast_api cimport cgfast_free, cgfast_minimize, cgfast_new, cgfast_set_bounds, cgfast_solver
from libc.math cimport cosh, sinh
from libc.stddef cimport ptrdiff_t


cdef api double chain(ptrdiff_t n, const double* x, double* g, void* data) noexcept nogil:
    """Its minimum is at 0, 1, 2, ..."""
    cdef double f = 0
    cdef ptrdiff_t i
    for i in range(n):
        f += cosh(x[i] - i)
        g[i] = sinh(x[i] - i)
    return f


def solve_rows(double[:, ::1] x):
    """Replace each row by the minimizer found from it, and count the failures."""
    cdef cgfast_solver* solver = cgfast_new(x.shape[1], "cg", {"gtol": 1e-9})
    cdef Py_ssize_t row, failures = 0
    with nogil:
        for row in range(x.shape[0]):
            failures += cgfast_minimize(solver, chain, NULL, &x[row, 0], NULL, NULL) != 0
        cgfast_free(solver)
    return failures


def solve_rows_above(double[:, ::1] x, const double[:, ::1] low):
    """The same, with lower bounds for each row. A row whose bounds are refused is a failure."""
    if low.shape[0] != x.shape[0] or low.shape[1] != x.shape[1]:
        raise ValueError("low must have the shape of x")
    cdef cgfast_solver* solver = cgfast_new(x.shape[1], "cg", {"gtol": 1e-9})
    cdef Py_ssize_t row, failures = 0
    with nogil:
        for row in range(x.shape[0]):
            failures += (cgfast_set_bounds(solver, &low[row, 0], NULL) != 0
                         or cgfast_minimize(solver, chain, NULL, &x[row, 0], NULL, NULL) != 0)
        cgfast_free(solver)
    return failures
