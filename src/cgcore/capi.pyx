"""The functions behind cgfast.h."""

from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport PyObject
from libc.math cimport INFINITY
from libc.stddef cimport ptrdiff_t

from . cimport solo, state as st, workspace
from .compiled cimport Compiled, Gradient, Tally
from .configuration cimport Configuration
from .pacing cimport choose_threads
from .system cimport PyMem_RawCalloc, PyMem_RawFree, seconds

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

cdef struct Solver:
    const cgfast_table_* table  # first, where the header looks for it
    st.Config config
    st.Hooks hooks
    st.Machine machine
    workspace.Workspace memory
    double maxtime

cdef cgfast_table_ table
cdef object configure


cdef cgfast_solver* create(ptrdiff_t n, const char* method, PyObject* options) except NULL:
    cdef Configuration configuration = configure(
        n, method.decode() if method else None, <object>options if options else None)
    cdef Solver* solver = <Solver*>PyMem_RawCalloc(1, sizeof(Solver))
    if not solver:
        raise MemoryError
    solver.table, solver.config = &table, configuration.config
    solver.maxtime = configuration.maxtime
    if not workspace.allocate(&solver.memory, &solver.machine, &solver.config, &solver.hooks, n):
        PyMem_RawFree(solver)
        raise MemoryError
    choose_threads(&solver.machine.pacer, &solver.machine.space, configuration.threads)
    return <cgfast_solver*>solver


cdef void destroy(cgfast_solver* solver) noexcept nogil:
    workspace.release(&(<Solver*>solver).memory)
    PyMem_RawFree(solver)


cdef int minimize(
    cgfast_solver* handle, cgfast_objective fun, void* data, double* x, double* f, double* g
) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    cdef st.Machine* m = &solver.machine
    cdef Compiled objective = Compiled(<void*>fun, NULL, data, NULL, Gradient.TOGETHER, NULL, 0, 0)
    cdef Tally tally = Tally(0, 0, 0)
    cdef solo.Watch watch = solo.Watch(False, INFINITY)
    if solver.maxtime < INFINITY:
        watch.deadline = seconds() + solver.maxtime
    solo.solve(m, &objective, x, &tally, &watch)
    cdef double value = solo.read_out(m, x, <void*>g if g else st.direction(m))
    if f:
        f[0] = value
    return m.state.status


cdef long long iterations(const cgfast_solver* solver) noexcept nogil:
    return (<const Solver*>solver).machine.state.iterations


cdef long long evaluations(const cgfast_solver* solver) noexcept nogil:
    return (<const Solver*>solver).machine.state.evaluations


def make_table(function):
    """`function(n, method, options)` checks the settings and returns a Configuration."""
    global configure, table
    configure = function
    table = cgfast_table_(sizeof(cgfast_table_), create, destroy, minimize, iterations, evaluations)
    return PyCapsule_New(&table, "cgfast._capi.table", NULL)
