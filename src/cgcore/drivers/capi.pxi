# The functions behind cgfast.h.

from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport PyObject
from libc.math cimport INFINITY
from libc.stddef cimport ptrdiff_t

from cgcore.drivers cimport compiled, loop
from cgcore.machine cimport results, workspace
from cgcore.state cimport records as st
from cgcore.vectors cimport box
from cgcore.vectors.box cimport Side
from cgcore.vectors.system cimport PyMem_RawCalloc, PyMem_RawFree
from cgcore.vectors.thread_tuning cimport choose_threads

cdef extern from "cgfast.h":
    ctypedef struct cgfast_solver:
        pass
    ctypedef double (*cgfast_objective)(ptrdiff_t, const double*, double*, void*) noexcept nogil
    ctypedef struct cgfast_table_:
        size_t size
        cgfast_solver* (*create)(ptrdiff_t, const char*, PyObject*) except NULL
        void (*destroy)(cgfast_solver*) noexcept nogil
        int (*minimize)(
            cgfast_solver*, cgfast_objective, void*, double*, double*, double*) noexcept nogil
        long long (*iterations)(const cgfast_solver*) noexcept nogil
        long long (*evaluations)(const cgfast_solver*) noexcept nogil
        int (*set_bounds)(cgfast_solver*, const double*, const double*) noexcept nogil

cdef struct Client:
    const cgfast_table_* table  # first, where the header looks for it
    loop.Options options
    loop.Solve solve

cdef cgfast_table_ c_table
cdef object c_configure


cdef cgfast_solver* c_create(ptrdiff_t n, const char* method, PyObject* options) except NULL:
    cdef Configuration configuration = c_configure(
        n, method.decode() if method else None, <object>options if options else None)
    cdef Client* client = <Client*>PyMem_RawCalloc(1, sizeof(Client))
    if not client:
        raise MemoryError
    client.table, client.options = &c_table, configuration.options
    if not loop.allocate(&client.solve, &client.options, kernels_for(n), n):
        PyMem_RawFree(client)
        raise MemoryError
    choose_threads(&client.solve.machine.tuner, &client.solve.machine.space, client.options.threads)
    return <cgfast_solver*>client


cdef void c_destroy(cgfast_solver* solver) noexcept nogil:
    workspace.release(&(<Client*>solver).solve.memory)
    PyMem_RawFree(solver)


cdef int c_minimize(
    cgfast_solver* solver, cgfast_objective fun, void* data, double* x, double* f, double* g
) noexcept nogil:
    cdef loop.Solve* solve = &(<Client*>solver).solve
    cdef compiled.Compiled pointers = compiled.Compiled(<void*>fun, NULL, data, NULL)
    cdef loop.Flag never = False
    loop.begin(solve, x, loop.deadline_from_now(solve.options))
    loop.drive(solve, compiled.as_objective(&pointers), False, &never)
    cdef double value = results.read_out(
        &solve.machine, x, <void*>g if g else st.direction(&solve.machine))
    if f:
        f[0] = value
    return solve.machine.state.termination.status


cdef long long c_iterations(const cgfast_solver* solver) noexcept nogil:
    return (<const Client*>solver).solve.machine.state.iterations


cdef long long c_evaluations(const cgfast_solver* solver) noexcept nogil:
    return (<const Client*>solver).solve.counts.values


cdef int c_set_bounds(cgfast_solver* solver, const double* low, const double* high) noexcept nogil:
    cdef loop.Solve* solve = &(<Client*>solver).solve
    cdef double[2] none = [-INFINITY, INFINITY]
    cdef Side below = Side(<const char*>low, sizeof(double)) if low else Side(<char*>&none[0], 0)
    cdef Side above = Side(<const char*>high, sizeof(double)) if high else Side(<char*>&none[1], 0)
    cdef Py_ssize_t n = solve.machine.space.n
    if not box.are_valid(below, above, n):
        return -1
    if solve.options.config.family == st.CONIC and not box.are_infinite(below, above, n):
        return -1
    return 0 if loop.enclose(solve, below, above) else -1


def make_table(function):
    """`function(n, method, options)` checks the settings and returns a Configuration."""
    global c_configure, c_table
    c_configure = function
    c_table = cgfast_table_(
        sizeof(cgfast_table_), c_create, c_destroy, c_minimize, c_iterations, c_evaluations,
        c_set_bounds)
    return PyCapsule_New(&c_table, "cgfast._capi.table", NULL)
