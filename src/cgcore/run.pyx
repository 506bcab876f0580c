"""One solve, as Python sees it: a machine, its memory, and the loops that feed it."""

import numpy as np

cimport cython
cimport numpy as cnp
from cpython.dict cimport PyDict_SetItem
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, isfinite

from . cimport compiled, machine, solo, state as st, workspace
from .arrays cimport read_value
from .compiled cimport CompiledObjective
from .endings cimport gradient_norm
from .pacing cimport choose_threads
from .system cimport rough_seconds, seconds

cnp.import_array()

cdef double PAUSE_SECONDS = 0.1  # between returns to Python, for Ctrl-C and the watchers
cdef Py_ssize_t WORTH_RELEASING_GIL = 4096  # variables
cdef st.Hooks no_hooks

HISTORY_COLUMNS = ("fun", "gnorm", "step", "nfev", "restarts")


@cython.final
cdef class Run:
    def __cinit__(
        self, Configuration configuration not None, cnp.ndarray start not None, dtype,
        Extensions extensions,
    ):
        cdef Machine* m = &self.machine
        self.configuration, self.extensions = configuration, extensions
        self.layout = Layout((<object>start).shape, dtype)
        if not workspace.allocate(&self.memory, m, &configuration.config, &no_hooks, self.layout.n):
            raise MemoryError
        self.layout.read_start(start, machine.asked_x(m))
        if extensions is not None:
            extensions.attach(m, self.layout)
            self.sharded = m.space.allreduce != NULL
        choose_threads(&m.pacer, &m.space, configuration.threads)
        self.recorded = []
        if configuration.history:
            self.rows = np.empty((256, len(HISTORY_COLUMNS)))
        self.deadline = INFINITY
        if configuration.timing or configuration.maxtime < INFINITY:
            self.started = seconds()
            self.deadline = self.started + configuration.maxtime

    def __dealloc__(self):
        workspace.release(&self.memory)

    def advance(self, objective, bint each_iteration):
        """Go on until the end, a pause or, if asked, an iteration's end; True for the last."""
        cdef const Compiled* pointers
        cdef bint iterated
        self.check_open()
        self.next_pause = rough_seconds() + PAUSE_SECONDS
        try:
            if type(objective) is CompiledObjective:
                pointers = &(<CompiledObjective>objective).compiled
                with nogil:
                    iterated = self.spin(pointers, each_iteration)
            else:
                iterated = self.walk(<PythonObjective?>objective, each_iteration)
        finally:
            self.settle()
        return iterated

    cdef bint spin(self, const Compiled* objective, bint each_iteration) noexcept nogil:
        cdef Machine* m = &self.machine
        cdef bint timing = self.configuration.timing
        cdef double value, before = 0
        while m.state.status == st.RUNNING:
            if timing:
                before = seconds()
            value = compiled.evaluate(objective, &m.space, machine.asked_x(m), machine.asked_g(m),
                                      &self.tally, is_interrupted, <void*>self)
            if timing:
                self.tally.seconds += seconds() - before
            if self.interruption is not None:
                break
            if self.step(value) and each_iteration:
                return True
            if self.wants_pause():
                break
        return False

    cdef bint walk(self, PythonObjective objective, bint each_iteration) except -1:
        cdef Machine* m = &self.machine
        cdef bint iterated, timing = self.configuration.timing
        cdef double value, before = 0
        while m.state.status == st.RUNNING:
            if timing:
                before = seconds()
            try:
                value = objective.evaluate(self.layout, &m.space, machine.asked_x(m),
                                           machine.asked_g(m), &self.tally)
            except BaseException as error:
                if not self.sharded:
                    raise
                self.extensions.fail(error)  # the other ranks are waiting for this evaluation
                value = NAN
            if timing:
                self.tally.seconds += seconds() - before
            if m.space.n < WORTH_RELEASING_GIL:
                iterated = self.step(value)
            else:
                with nogil:
                    iterated = self.step(value)
            if iterated and each_iteration:
                return True
            if self.wants_pause():
                break
        return False

    cdef bint step(self, double value) noexcept nogil:
        cdef Machine* m = &self.machine
        cdef bint starting = m.state.phase == st.STARTING
        cdef int status = 0
        if self.deadline < INFINITY and seconds() >= self.deadline:
            status = st.MAXTIME
        if self.sharded and not self.extensions.wished_status:
            self.extensions.wished_status = status

        cdef bint iterated = machine.tell(m, value)
        if self.configuration.history and (iterated or starting):
            self.record()
        if self.sharded:
            status = self.extensions.agreed_status
        elif self.extensions is not None and self.extensions.wished_status:
            status = self.extensions.wished_status
        if status and m.state.status == st.RUNNING:
            m.state.status = status
        return iterated

    cdef void record(self) noexcept nogil:
        cdef const st.State* s = &self.machine.state
        cdef int slot = machine.shown_slot(s)
        cdef double* row = &self.rows[self.row_count, 0]
        row[0], row[1] = s.points[slot].value, gradient_norm(&self.machine, slot)
        row[2], row[3], row[4] = s.last.length, self.tally.values, s.restarts
        self.row_count += 1

    cdef bint wants_pause(self) noexcept nogil:
        if self.row_count and self.row_count == self.rows.shape[0]:
            return True
        if self.sharded and self.extensions.agreed_pause:
            return True
        return rough_seconds() >= self.next_pause

    cdef int settle(self) except -1:
        """Do what had to wait for the GIL."""
        if self.row_count:
            self.recorded.append(np.array(self.rows[:self.row_count]))
            self.row_count = 0
        error, self.interruption = self.interruption, None
        if self.extensions is not None and self.extensions.error is not None and not self.running:
            error, self.extensions.error = self.extensions.error, None
        if error is not None:
            try:
                raise error
            finally:
                error = None
        return 0

    cdef int check_open(self) except -1:
        if not self.memory.rest:
            raise RuntimeError("this run has given up its memory")
        return 0

    def ask(self):
        self.check_open()
        return self.layout.copy_of(machine.asked_x(&self.machine))

    def tell(self, f, g):
        """One evaluation from outside. Bad input raises before the state is touched."""
        cdef double value = read_value(f)
        self.check_open()
        if g is not None or isfinite(value):
            self.layout.read(g, machine.asked_g(&self.machine), "the gradient g")
        self.tally.values += 1
        self.tally.gradients += g is not None
        with nogil:
            self.step(value)
        self.settle()

    cpdef void stop(self, int status):
        """End the run: at once, or on all ranks together after the next evaluation."""
        if self.sharded:
            self.extensions.wished_status = self.extensions.wished_status or status
        elif self.machine.state.status == st.RUNNING:
            self.machine.state.status = status

    def fail(self, error):
        """Keep this rank's exception until all the ranks have stopped."""
        self.extensions.fail(error)

    def pause_together(self, bint wish):
        """Whether this is a pause that all ranks make. If not, pass on this rank's wish for one."""
        if not self.sharded:
            return wish
        agreed, self.extensions.agreed_pause = self.extensions.agreed_pause, False
        self.extensions.wishes_pause = wish and not agreed
        return agreed

    @property
    def running(self):
        return self.machine.state.status == st.RUNNING

    @property
    def status(self):
        return self.machine.state.status

    @property
    def evaluations(self):
        return self.machine.state.evaluations

    @property
    def has_point(self):
        """Whether there is an evaluated point to report."""
        return self.machine.state.phase != st.STARTING

    def times(self):
        """Seconds in the objective, and in all."""
        return self.tally.seconds, seconds() - self.started

    def iterate(self):
        """x and f of the iteration just ended."""
        cdef int slot = machine.shown_slot(&self.machine.state)
        self.check_open()
        x = self.layout.copy_of(st.x_of(&self.machine, slot))
        return x, self.machine.state.points[slot].value

    def glance(self):
        """Iterations, calls, and f and max|g| at the best point."""
        cdef const st.State* s = &self.machine.state
        cdef st.Point best = s.points[s.best]
        return s.iterations, self.tally.values, best.value, best.largest / s.gain

    def report(self, object result not None, str method, bint final):
        """Put the best point and the counts in a dict. A final call gives back the memory first."""
        cdef Machine* m = &self.machine
        cdef void* spare_x
        cdef void* spare_g
        self.check_open()
        if final:
            spare_x = st.x_of(m, (m.state.best + 1) % st.SLOTS)
            spare_g = st.x_of(m, (m.state.best + 2) % st.SLOTS)
            value = solo.read_out(m, spare_x, spare_g)
            workspace.release_rest(&self.memory)
            x, g = self.layout.copy_of(spare_x), self.layout.copy_of(spare_g)
        else:
            x, g = self.layout.view(NULL), self.layout.view(NULL)
            value = solo.read_out(m, cnp.PyArray_DATA(x), cnp.PyArray_DATA(g))
        PyDict_SetItem(result, "x", x)
        PyDict_SetItem(result, "fun", value)
        PyDict_SetItem(result, "jac", g)
        PyDict_SetItem(result, "nit", m.state.iterations)
        PyDict_SetItem(result, "nfev", self.tally.values)
        PyDict_SetItem(result, "njev", self.tally.gradients)
        PyDict_SetItem(result, "method", method)


cdef bint is_interrupted(void* run) noexcept nogil:
    if rough_seconds() < (<Run>run).next_pause:
        return False
    with gil:
        (<Run>run).next_pause = rough_seconds() + PAUSE_SECONDS
        try:
            PyErr_CheckSignals()
        except BaseException as error:
            (<Run>run).interruption = error
            return True
    return False
