"""Many small problems, one in each row, each on the same machine as a single solve."""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.math cimport isfinite

from . cimport machine, solo, state as st, vectors, workspace
from .compiled cimport Compiled, CompiledObjective, Tally
from .configuration cimport Configuration
from .system cimport PyMem_RawCalloc, PyMem_RawFree, seconds

cnp.import_array()

cdef st.Hooks no_hooks


@cython.final
cdef class Batch:
    """The results. `x` is a C-contiguous array of the starts, which the solutions replace."""

    cdef Configuration configuration
    cdef readonly cnp.ndarray x, jac
    cdef readonly double[::1] fun
    cdef readonly cnp.int64_t[::1] nit, nfev, njev, status
    cdef Py_ssize_t count, row_bytes
    cdef solo.Watch watch

    def __cinit__(self, Configuration configuration not None, cnp.ndarray x not None):
        self.configuration, self.x, self.count = configuration, x, len(x)
        self.row_bytes = configuration.config.size * (4 if configuration.config.single else 8)
        if not cnp.PyArray_ISCARRAY(x) or cnp.PyArray_NBYTES(x) != self.count * self.row_bytes:
            raise ValueError("x does not match the configuration")
        self.jac, self.fun = np.full_like(x, np.nan), np.full(self.count, np.nan)
        self.nit, self.nfev, self.njev, self.status = np.zeros((4, self.count), np.int64)
        self.status[:] = st.INTERRUPTED  # until the row is reached
        self.watch.deadline = seconds() + configuration.maxtime

    def cancel(self):
        self.watch.cancelled = True

    cdef inline char* row_of(self, cnp.ndarray array, Py_ssize_t row) noexcept nogil:
        return cnp.PyArray_BYTES(array) + row * self.row_bytes

    cdef void report(self, Py_ssize_t row, const st.Machine* m, Tally tally) noexcept nogil:
        self.fun[row] = solo.read_out(m, self.row_of(self.x, row), self.row_of(self.jac, row))
        self.nit[row], self.status[row] = m.state.iterations, m.state.status
        self.nfev[row], self.njev[row] = tally.values, tally.gradients

    def solve_rows(
        self, CompiledObjective objective not None, Py_ssize_t start, Py_ssize_t stop,
        size_t data, Py_ssize_t data_stride,
    ):
        """Threads may do this at once for different rows. `data` is row 0's address, or 0."""
        cdef const st.Config* config = &self.configuration.config
        cdef Compiled pointers = objective.compiled
        cdef workspace.Workspace memory
        cdef st.Machine m
        cdef Tally tally
        cdef Py_ssize_t row
        if not workspace.allocate(&memory, &m, config, &no_hooks, config.size):
            raise MemoryError
        with nogil:
            for row in range(max(start, 0), min(stop, self.count)):
                if data:
                    pointers.fun_data = pointers.jac_data = <char*>data + row * data_stride
                tally = Tally(0, 0, 0)
                solo.solve(&m, &pointers, self.row_of(self.x, row), &tally, &self.watch)
                self.report(row, &m, tally)
        workspace.release(&memory)


cdef struct Row:
    st.Machine machine
    workspace.Workspace memory
    Tally tally


@cython.final
@cython.no_gc_clear
cdef class Rounds:
    """All the rows in step, for an objective that takes them together."""

    cdef Batch batch
    cdef Row* rows
    cdef cnp.intp_t[::1] unfinished
    cdef readonly Py_ssize_t remaining

    def __cinit__(self, Batch batch not None):
        cdef const st.Config* config = &batch.configuration.config
        cdef Py_ssize_t k
        self.batch, self.remaining = batch, batch.count
        self.unfinished = np.arange(batch.count, dtype=np.intp)
        self.rows = <Row*>PyMem_RawCalloc(batch.count, sizeof(Row))
        if not self.rows:
            raise MemoryError
        for k in range(batch.count):
            if not workspace.allocate(
                &self.rows[k].memory, &self.rows[k].machine, config, &no_hooks, config.size
            ):
                raise MemoryError
            solo.begin(&self.rows[k].machine, batch.row_of(batch.x, k))
        self.retire(0)

    def __dealloc__(self):
        cdef Py_ssize_t k
        if self.rows:
            for k in range(self.remaining):
                workspace.release(&self.rows[self.unfinished[k]].memory)
        PyMem_RawFree(self.rows)

    cdef inline bint stays(self, Py_ssize_t index, int status) noexcept nogil:
        """Whether the row goes on. If not, it is reported and its memory released."""
        cdef Row* row = &self.rows[index]
        if row.machine.state.status == st.RUNNING:
            if not status:
                return True
            row.machine.state.status = status
        self.batch.report(index, &row.machine, row.tally)
        workspace.release(&row.memory)
        return False

    cpdef void retire(self, int status):
        """Report the finished rows. Any status but 0 finishes them all."""
        cdef Py_ssize_t k, kept = 0
        for k in range(self.remaining):
            self.unfinished[kept] = self.unfinished[k]
            kept += self.stays(self.unfinished[k], status)
        self.remaining = kept

    def ask(self):
        """The points to evaluate, and the rows that they belong to."""
        cdef st.Machine* m
        cdef Py_ssize_t k
        cdef cnp.ndarray x = np.empty(
            (self.remaining, *(<object>self.batch.x).shape[1:]), self.batch.x.dtype)
        for k in range(self.remaining):
            m = &self.rows[self.unfinished[k]].machine
            vectors.copy(&m.space, machine.asked_x(m), self.batch.row_of(x, k))
        return x, np.array(self.unfinished[:self.remaining])

    def tell(self, const double[::1] f not None, cnp.ndarray g not None, long long further_calls):
        """Counts are those of a single solve, which wants a gradient only where f is finite.

        `further_calls` is the cost of one in calls of fun, or -1 if it came with f.
        """
        cdef Py_ssize_t k, index, kept = 0
        cdef int status = solo.watched_status(&self.batch.watch)
        cdef Row* row
        if (f.shape[0] != self.remaining or not cnp.PyArray_ISCARRAY_RO(g)
                or cnp.PyArray_NBYTES(g) != self.remaining * self.batch.row_bytes):
            raise ValueError("f and g do not match the unfinished rows")
        with nogil:
            for k in range(self.remaining):
                index = self.unfinished[kept] = self.unfinished[k]
                row = &self.rows[index]
                row.tally.values += 1 + (max(further_calls, 0) if isfinite(f[k]) else 0)
                row.tally.gradients += further_calls < 0 or isfinite(f[k]) != 0
                vectors.copy(&row.machine.space, self.batch.row_of(g, k),
                             machine.asked_g(&row.machine))
                machine.tell(&row.machine, f[k])
                kept += self.stays(index, status)
        self.remaining = kept
