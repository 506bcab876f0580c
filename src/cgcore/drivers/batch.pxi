# Many small problems, one in each row, each on the same loop as a single solve.

import numpy as np

cimport cython
cimport numpy as cnp
from libc.math cimport isfinite
from libc.string cimport memset

cimport statuses
from cgcore.drivers cimport compiled, loop
from cgcore.drivers.differences cimport records as differences
from cgcore.drivers.loop cimport Answer, Flag, Solve
from cgcore.machine cimport results, workspace
from cgcore.state cimport records as st
from cgcore.vectors cimport operations as ops, system
from cgcore.vectors.system cimport PyMem_RawCalloc, PyMem_RawFree


@cython.final
cdef class Batch:
    """The results. `x` is a C-contiguous array of the starts, which the solutions replace."""

    cdef Configuration configuration
    cdef readonly cnp.ndarray x, jac
    cdef readonly double[::1] fun
    cdef readonly cnp.int64_t[::1] nit, nfev, njev, status
    cdef Py_ssize_t count, row_bytes
    cdef const double[:, :] low, high
    cdef bint bounded
    cdef double deadline
    cdef Flag cancelled

    def __cinit__(self, Configuration configuration not None, cnp.ndarray x not None):
        cdef const st.Config* config = &configuration.options.config
        self.configuration, self.x, self.count = configuration, x, len(x)
        self.row_bytes = config.size * (4 if config.single else 8)
        if not cnp.PyArray_ISCARRAY(x) or cnp.PyArray_NBYTES(x) != self.count * self.row_bytes:
            raise ValueError("x does not match the configuration")
        self.jac, self.fun = np.full_like(x, np.nan), np.full(self.count, np.nan)
        self.nit, self.nfev, self.njev, self.status = np.zeros((4, self.count), np.int64)
        self.status[:] = statuses.INTERRUPTED  # until the row is reached
        self.deadline = loop.deadline_from_now(&configuration.options)

    def enclose(self, const double[:, :] low not None, const double[:, :] high not None):
        self.low, self.high, self.bounded = low, high, True

    def cancel(self):
        self.cancelled = True

    cdef inline char* row_of(self, cnp.ndarray array, Py_ssize_t row) noexcept nogil:
        return cnp.PyArray_BYTES(array) + row * self.row_bytes

    cdef int allocate(self, Solve* solve) except -1:
        cdef const loop.Options* options = &self.configuration.options
        memset(solve, 0, sizeof(Solve))
        if not loop.allocate(solve, options, kernels_for(options.config.size), options.config.size):
            raise MemoryError
        return 0

    cdef bint begin(self, Solve* solve, Py_ssize_t row) noexcept nogil:
        """Return False for want of memory."""
        if self.bounded and not loop.enclose(
            solve, side_of(self.low, row), side_of(self.high, row)
        ):
            return False
        loop.begin(solve, self.row_of(self.x, row), self.deadline)
        return True

    cdef void report(self, Py_ssize_t row, const Solve* solve) noexcept nogil:
        cdef const st.Machine* m = &solve.machine
        self.fun[row] = results.read_out(m, self.row_of(self.x, row), self.row_of(self.jac, row))
        self.nit[row], self.status[row] = m.state.iterations, m.state.termination.status
        self.nfev[row], self.njev[row] = solve.counts.values, solve.counts.gradients

    def solve_rows(
        self, CompiledObjective objective not None, Py_ssize_t start, Py_ssize_t stop,
        size_t data, Py_ssize_t data_stride,
    ):
        """Threads may do this at once for different rows. `data` is row 0's address, or 0."""
        cdef compiled.Compiled pointers = objective.pointers
        cdef Solve solve
        cdef bint fits = True
        cdef Py_ssize_t row
        self.allocate(&solve)
        cdef ExceptionHook catcher = install_hook()
        with nogil:
            for row in range(max(start, 0), min(stop, self.count)):
                if data:
                    pointers.fun_data = pointers.jac_data = <char*>data + row * data_stride
                fits = self.begin(&solve, row)
                if not fits:
                    break
                if loop.is_overdue(&solve):
                    loop.stop(&solve, statuses.MAXTIME)
                if not self.cancelled:
                    loop.drive(&solve, compiled.as_objective(&pointers), False, &self.cancelled)
                loop.stop(&solve, statuses.INTERRUPTED)
                self.report(row, &solve)
                if system.raised == system.INTERRUPTED:
                    self.cancelled, system.raised = True, 0
        workspace.release(&solve.memory)
        catcher.remove()
        if not fits:
            raise MemoryError


@cython.final
@cython.no_gc_clear
cdef class Rounds:
    """All the rows in step, for an objective that takes them together."""

    cdef Batch batch
    cdef Solve* solves
    cdef cnp.intp_t[::1] unfinished
    cdef cnp.intp_t[::1] asked  # those of them that are in the present round
    cdef readonly Py_ssize_t remaining
    cdef bint imaginary         # that round is of complex steps

    def __cinit__(self, Batch batch not None):
        cdef Py_ssize_t k
        self.batch, self.remaining = batch, batch.count
        self.unfinished = np.arange(batch.count, dtype=np.intp)
        self.solves = <Solve*>PyMem_RawCalloc(batch.count, sizeof(Solve))
        if not self.solves:
            raise MemoryError
        for k in range(batch.count):
            batch.allocate(&self.solves[k])
            if not batch.begin(&self.solves[k], k):
                raise MemoryError
        self.retire(0)

    def __dealloc__(self):
        cdef Py_ssize_t k
        if self.solves:
            for k in range(self.remaining):
                workspace.release(&self.solves[self.unfinished[k]].memory)
        PyMem_RawFree(self.solves)

    cdef inline bint stays(self, Py_ssize_t row) noexcept nogil:
        """Whether the row goes on. If not, it is reported and its memory released."""
        if loop.is_running(&self.solves[row]):
            return True
        self.batch.report(row, &self.solves[row])
        workspace.release(&self.solves[row].memory)
        return False

    cpdef void retire(self, int status):
        """Report the finished rows. Any status but 0 finishes them all."""
        cdef Py_ssize_t k, row, kept = 0
        for k in range(self.remaining):
            row = self.unfinished[kept] = self.unfinished[k]
            if status:
                loop.stop(&self.solves[row], status)
            kept += self.stays(row)
        self.remaining = kept

    cdef object choose_rows(self):
        """A complex call would round real points differently, so those wait for it to end."""
        rows = np.array(self.unfinished[:self.remaining])
        if self.batch.configuration.options.scheme.kind != differences.COMPLEX_STEP:
            return rows
        probing = np.array([loop.is_probing(&self.solves[row]) for row in rows])
        self.imaginary = probing.any()
        return rows[probing] if self.imaginary else rows

    def ask(self):
        """The points to evaluate, and the rows that they belong to."""
        cdef Solve* solve
        cdef differences.Probe probe
        cdef Py_ssize_t k
        self.asked = rows = self.choose_rows()
        cdef cnp.ndarray x = np.empty(
            (len(rows), *(<object>self.batch.x).shape[1:]), self.batch.x.dtype)
        for k in range(self.asked.shape[0]):
            solve = &self.solves[self.asked[k]]
            write_point(solve, loop.question(solve), self.batch.row_of(x, k))
        if self.imaginary:
            x = x + 0j
            for k in range(self.asked.shape[0]):
                probe = loop.question(&self.solves[self.asked[k]]).probe
                x[k].flat[probe.variable] += 1j * float(probe.position)
        return x, rows.copy()

    def tell(self, values, gradients, bint together):
        """Counts are those of a single solve, which calls a separate jac only where f is finite."""
        cdef Py_ssize_t k, row, kept = 0, count = self.asked.shape[0]
        cdef double epsilon = epsilon_of(values)
        cdef const double[::1] f = fit_rows(
            imaginary_parts(values) if self.imaginary else values, (count,), float, "values")
        cdef bint given = self.batch.configuration.options.scheme.kind == differences.GIVEN
        cdef cnp.ndarray g = None
        cdef Solve* solve
        if given:
            g = fit_rows(gradients, (count, *(<object>self.batch.x).shape[1:]), self.batch.x.dtype,
                         "gradients")
        with nogil:
            for k in range(count):
                row = self.asked[k]
                solve = &self.solves[row]
                if given:
                    ops.copy(&solve.machine.space, self.batch.row_of(g, k),
                             st.asked_g(&solve.machine))
                loop.answer(solve, Answer(f[k], given and (together or isfinite(f[k])), epsilon))
                if count == self.remaining:  # retire it while it is in the cache
                    self.unfinished[kept] = row
                    kept += self.stays(row)
        if count == self.remaining:
            self.remaining = kept
        else:
            self.retire(0)


cdef object fit_rows(object returned, tuple shape, object dtype, str name):
    cdef object array = as_numbers(returned, f"the {name} of a batch")
    if array.shape != shape:
        raise ValueError(
            f"For {shape[0]} rows the {name} must have shape {shape}, not {array.shape}")
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        raise TypeError(f"The {name} must be real, not {array.dtype}")
    with np.errstate(over="ignore"):
        return np.require(array, dtype, ("C", "A"))
