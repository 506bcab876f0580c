# One solve, as Python sees it.

import numpy as np

cimport cython
cimport numpy as cnp
from cpython.dict cimport PyDict_SetItem
from cpython.ref cimport PyObject
from libc.math cimport NAN, isfinite

cimport statuses
from cgcore.directions cimport diagonal, preconditioner
from cgcore.drivers cimport compiled, loop
from cgcore.drivers.differences.records cimport Probe
from cgcore.drivers.loop cimport Answer, HistoryRow, Objective, Question, Solve
from cgcore.machine cimport reevaluation, results, termination, workspace
from cgcore.state cimport records as st
from cgcore.state.slots cimport iterate_slot
from cgcore.vectors cimport box, operations as ops
from cgcore.vectors.system cimport seconds
from cgcore.vectors.thread_tuning cimport choose_threads

cdef Py_ssize_t WORTH_RELEASING_GIL = 4096  # variables
cdef int AT_START = -2  # no status has this number

MET_AT_START = AT_START
HISTORY_COLUMNS = tuple(<dict>HistoryRow(0, 0, 0, 0, 0))


cdef extern from *:
    """
    #define cg_is_last_reference(object) (Py_REFCNT(object) == 1)
    """
    bint is_last_reference "cg_is_last_reference"(PyObject* owner)

cdef extern from "numpy/arrayscalars.h":
    """
    static inline PyObject *cg_numpy_float(double value) {
        PyObject *scalar = PyArrayScalar_New(Double);
        if (scalar) PyArrayScalar_ASSIGN(scalar, Double, value);
        return scalar;
    }
    """
    object numpy_float "cg_numpy_float"(double value)


@cython.final
cdef class Field:
    """A key of a dict as an attribute. If it is missing, the dict's `__getattr__` is asked."""

    cdef str name

    def __cinit__(self, str name not None):
        self.name = name

    def __get__(self, record, owner):
        try:
            return self if record is None else record[self.name]
        except KeyError:
            raise AttributeError(self.name) from None


@cython.final
@cython.freelist(2)
@cython.no_gc_clear  # the memory's owner must outlast it
cdef class Run:
    cdef Solve solve
    cdef readonly Configuration configuration
    cdef readonly Layout layout
    cdef readonly list recorded  # blocks of the history
    cdef cnp.ndarray rows        # of it that are not yet among those
    cdef Extensions extensions
    cdef readonly ManifoldLayer manifold
    cdef object objective        # in Python
    cdef MemoryOwner memory_owner           # once an objective has been given views of the vectors
    cdef tuple aside             # the owners of an x and g under way that lie outside those
    cdef object error            # of that objective, on its way through the loop
    cdef double started
    cdef readonly bint is_in_step  # Python code that runs now may see a state that is half changed
    # Of the use of a sparse Hessian. They are made when the run first pauses for one.
    cdef readonly object reviews
    cdef object new_reviews, solver

    def __cinit__(
        self, Configuration configuration not None, cnp.ndarray start not None,
        Layout layout not None, Extensions extensions,
    ):
        cdef Solve* solve = &self.solve
        cdef const loop.Options* options = &configuration.options
        self.configuration, self.extensions, self.recorded = configuration, extensions, []
        self.layout = layout
        if not loop.allocate(solve, options, kernels_for(self.layout.n), self.layout.n):
            raise MemoryError
        self.read_point(start, st.asked_x(&solve.machine), "x0")
        if extensions is not None:
            extensions.attach(solve, self.layout)
        choose_threads(&solve.machine.tuner, &solve.machine.space, options.threads)
        if options.history:
            self.rows = np.empty((256, len(HISTORY_COLUMNS)))
            solve.rows, solve.row_room = <HistoryRow*>cnp.PyArray_DATA(self.rows), len(self.rows)
        if options.timing:
            self.started = seconds()
        solve.deadline = loop.deadline_from_now(options)

    def __dealloc__(self):
        if self.memory_owner is None:
            workspace.release(&self.solve.memory)
        else:
            self.memory_owner.memory.points, self.solve.memory.points = (
                self.solve.memory.points, NULL)
            self.release_rest()

    cdef void release_rest(self) noexcept:
        if self.memory_owner is not None and self.solve.memory.rest and (
            not is_last_reference(<PyObject*>self.memory_owner)
        ):
            self.memory_owner.memory.rest, self.solve.memory.rest = self.solve.memory.rest, NULL
        workspace.release_rest(&self.solve.memory)

    cdef int read_point(self, cnp.ndarray given, void* x, str name) except -1:
        self.layout.read(given, x, name)
        if not ops.is_finite(&self.solve.machine.space, x):
            index = np.argmin(np.isfinite(self.layout.view(x)))
            raise ValueError(
                f"{name} must be finite as {self.layout.dtype}, "
                f"but element {index} is {given.flat[index]}")
        return 0

    cpdef review_with(self, new_reviews):
        self.new_reviews, self.solve.next_review = new_reviews, self.solve.options.first_review

    def open_reviews(self):
        if self.reviews is None:
            self.reviews = self.new_reviews(self.layout)
        return self.reviews

    cdef object probe(self):
        """Go on with a review that is due, and return the point that it waits for, or None."""
        while loop.is_review_due(&self.solve) and loop.is_running(&self.solve):
            if self.open_reviews().question is not None:
                return self.reviews.question
            self.reviews.work(self)
            if loop.is_overdue(&self.solve):
                loop.stop(&self.solve, statuses.MAXTIME)
        return None

    cdef int answer_probe(self, Answer given, cnp.ndarray g) except -1:
        self.reviews.answer(g if given.with_gradient and isfinite(given.value) else None)
        loop.count_aside(&self.solve, given)
        if loop.is_overdue(&self.solve):
            loop.stop(&self.solve, statuses.MAXTIME)
        return 0

    cdef int evaluate_probe(self, Objective objective, cnp.ndarray x) except -1:
        cdef cnp.ndarray g = np.empty(self.layout.n)
        cdef Question q = Question(cnp.PyArray_DATA(x), cnp.PyArray_DATA(g), Probe(-1, 0))
        cdef Answer given
        cdef bint answered
        self.aside = x, g
        with nogil:
            answered = loop.evaluate(&self.solve, objective, q, &given)
        return self.answer_probe(given, g) if answered else 0

    def enclose(self, const double[:, :] low not None, const double[:, :] high not None):
        """Before the first evaluation, with bounds that have been checked."""
        cdef st.Machine* m = &self.solve.machine
        self.check_open()
        if not loop.enclose(&self.solve, side_of(low, 0), side_of(high, 0)):
            raise MemoryError
        box.clip_into(&m.space, st.asked_x(m))

    def restrict(self, Geometry geometry not None):
        """To a manifold, before the first evaluation."""
        self.manifold = ManifoldLayer(geometry)
        self.manifold.attach(&self.solve, self.layout)

    def move_onto_manifold(self):
        """Put x0 there."""
        cdef void* x = st.asked_x(&self.solve.machine)
        self.check_open()
        start = self.manifold.geometry.manifold._start(self.layout.copy_of(x), "x0")
        self.read_point(start, x, "x0")

    cpdef bint advance(self, objective, bint each_iteration) except -1:
        """Go on until the end, a pause or, if asked, an iteration's end; True for the last."""
        cdef Objective called = Objective(evaluate_taking_gil, <void*>self)
        cdef bint iterated = False, is_compiled = type(objective) is CompiledObjective
        cdef ExceptionHook catcher
        self.check_open()
        self.is_in_step = True
        probe = self.probe()
        if is_compiled:
            catcher = install_hook()
            called = compiled.as_objective(&(<CompiledObjective>objective).pointers)
        elif type(objective) is InPlaceObjective:
            self.objective, self.memory_owner = (
                objective, self.memory_owner or MemoryOwner.__new__(MemoryOwner))
        else:
            self.objective = <PythonObjective?>objective
        try:
            if probe is not None:
                self.evaluate_probe(called, probe)
            elif self.manifold is not None:
                self.aside = self.memory_owner, self.manifold
                iterated = self.manifold.drive(called, each_iteration)
            elif is_compiled or self.layout.n >= WORTH_RELEASING_GIL:
                with nogil:
                    iterated = loop.drive(&self.solve, called, each_iteration, NULL)
            else:
                called.evaluate = <loop.Evaluate><void*>evaluate_in_python  # the GIL is kept
                iterated = loop.drive(&self.solve, called, each_iteration, NULL)
            self.catch_up()
        finally:
            self.aside, self.is_in_step = None, False
            if is_compiled:
                catcher.remove()
            elif self.solve.machine.space.transfer:
                self.solve.machine.space.transfer = NULL
                (<PythonObjective>objective).cancel_transfer()
        return iterated

    cpdef int record_rows(self) except -1:
        if self.solve.row_count:
            self.recorded.append(self.rows[:self.solve.row_count].copy())
            self.solve.row_count = 0
        return 0

    cdef int catch_up(self) except -1:
        """Do what had to wait for the GIL."""
        self.record_rows()
        error, self.error = self.error, None
        if error is not None and self.reviews is not None:
            self.solve.agreed.pause = False
        if self.extensions is not None and self.extensions.error is not None and not self.running:
            error, self.extensions.error = self.extensions.error, None
        if error is not None:
            try:
                raise error
            finally:
                error = None
        return 0

    cdef int check_open(self) except -1:
        if not self.solve.memory.rest:
            raise RuntimeError("this run has given up its memory")
        return 0

    def ask(self):
        self.check_open()
        probe = self.probe()
        if probe is None and self.manifold is not None:
            self.manifold.place()
        if not self.running:
            return self.layout.copy_of(st.x_of(&self.solve.machine, self.solve.machine.state.best))
        return self.layout.copy_of(
            loop.question(&self.solve).x if probe is None else cnp.PyArray_DATA(probe))

    def tell(self, f, g):
        """One evaluation from outside. Bad input raises before the state is touched."""
        cdef Answer given = Answer(read_value(f), g is not None, 0)
        self.check_open()
        cdef cnp.ndarray aside = None if self.probe() is None else np.empty(self.layout.n)
        cdef void* place = st.asked_g(&self.solve.machine)
        if aside is not None or self.manifold is not None:
            place = cnp.PyArray_DATA(self.manifold.latest if aside is None else aside)
        if g is not None or isfinite(given.value):
            self.layout.read(g, place, "the gradient g")
        if aside is not None:
            self.answer_probe(given, aside)
            return
        if self.manifold is not None:
            self.manifold.project(given)
            self.manifold.answer(given)
        else:
            with nogil:
                loop.answer(&self.solve, given)
        self.catch_up()

    def reevaluate(self, x):
        """Ask for that point, or if it is None for the best one, and then begin again there."""
        cdef st.Machine* m = &self.solve.machine
        cdef cnp.ndarray point = self.layout.view(NULL)
        self.check_open()
        if x is None:
            ops.copy(&m.space, st.x_of(m, m.state.best), cnp.PyArray_DATA(point))
        else:
            self.read_point(as_numbers(x, "x"), cnp.PyArray_DATA(point), "x")
            if self.manifold is not None:
                point[...] = self.manifold.geometry.manifold._start(point, "x")
        if self.solve.counts.values >= self.solve.options.maxfev:
            raise RuntimeError("This run has used all the calls that maxfev allows.")
        if self.reviews is not None:
            self.reviews.objective_changed(self, not self.running)
        reevaluation.request(m, cnp.PyArray_DATA(point))
        self.catch_up()

    def stop(self, int status):
        loop.stop(&self.solve, status)

    def fail(self, error):
        """Keep this rank's exception until all the ranks have stopped."""
        self.extensions.fail(error)

    def pause_together(self, bint wish):
        """Whether this is a pause that all ranks make. If not, pass on this rank's wish for one."""
        if not self.solve.machine.space.allreduce:
            return wish
        agreed, self.solve.agreed.pause = self.solve.agreed.pause, False
        self.solve.requested.pause = wish and not agreed
        return agreed

    @property
    def running(self):
        return loop.is_running(&self.solve)

    @property
    def status(self):
        return self.solve.machine.state.termination.status

    @property
    def ending(self):
        """The status, or MET_AT_START."""
        return self.get_ending()

    cdef int get_ending(self) noexcept:
        cdef const st.Machine* m = &self.solve.machine
        return AT_START if termination.has_passed_at_start(m) else m.state.termination.status

    @property
    def has_point(self):
        """Whether there is an evaluated point to report."""
        return self.solve.machine.state.phase != st.STARTING

    @property
    def memory_is_whole(self):
        return self.extensions is None or not self.extensions.broke_step

    @property
    def gradient_error(self):
        """If the run has ended on an estimate that is zero within its error, that error; else 0."""
        return self.solve.machine.state.termination.at_best.error

    def times(self):
        """Seconds in the objective, and in all."""
        return self.solve.counts.seconds, seconds() - self.started

    def iterate(self):
        """x and f of the iteration just ended."""
        cdef const st.Machine* m = &self.solve.machine
        cdef int slot = iterate_slot(&m.state)
        self.check_open()
        return self.layout.copy_of(st.x_of(m, slot)), numpy_float(m.state.points[slot].raw_value)

    def iterate_gradient(self):
        cdef const st.Machine* m = &self.solve.machine
        cdef int slot = iterate_slot(&m.state)
        cdef cnp.ndarray g = self.layout.view(NULL)
        self.check_open()
        if self.manifold is not None and not m.config.differenced:
            whole = self.manifold.best if slot == m.state.best else self.manifold.latest
            return self.layout.copy_of(cnp.PyArray_DATA(whole))
        results.read_gradient(m, slot, cnp.PyArray_DATA(g))
        return g

    def iterate_row(self):
        """f, the gradient's norm and the step. Among ranks it is max|g|, which needs no message."""
        cdef const st.Machine* m = &self.solve.machine
        cdef int slot = iterate_slot(&m.state)
        cdef double norm = m.state.points[slot].max_g / m.state.f_scale
        self.check_open()
        if not m.space.allreduce:
            norm = termination.gradient_norm(m, slot)
        return m.state.points[slot].raw_value, norm, m.state.path.last.length

    @property
    def preconditioner(self):
        cdef const st.Machine* m = &self.solve.machine
        if preconditioner.is_operator(m):
            return "measured" if preconditioner.is_measured(m) else "given"
        return "diagonal" if diagonal.is_applied(m) else "none"

    def summary(self):
        """Iterations, calls, and f and max|g| at the best point."""
        cdef const st.State* s = &self.solve.machine.state
        cdef st.Point best = s.points[s.best]
        return s.iterations, self.solve.counts.values, best.raw_value, best.max_g / s.f_scale

    cpdef report(self, object result, str method, bint final):
        """Put the best point and the counts in a dict. A final call gives back the memory first."""
        cdef st.Machine* m = &self.solve.machine
        cdef void* spare_x
        cdef void* spare_g
        self.check_open()
        if final:
            spare_x = st.x_of(m, (results.reported_slot(&m.state) + 1) % st.SLOTS)
            spare_g = st.x_of(m, (results.reported_slot(&m.state) + 2) % st.SLOTS)
            value = results.read_out(m, spare_x, spare_g)
            self.release_rest()
            x, g = self.layout.copy_of(spare_x), self.layout.copy_of(spare_g)
        else:
            x, g = self.layout.view(NULL), self.layout.view(NULL)
            value = results.read_out(m, cnp.PyArray_DATA(x), cnp.PyArray_DATA(g))
        if self.manifold is not None and not m.config.differenced:
            g = self.layout.copy_of(cnp.PyArray_DATA(self.manifold.best))
        PyDict_SetItem(result, "x", x)
        PyDict_SetItem(result, "fun", numpy_float(value))
        PyDict_SetItem(result, "jac", g)
        PyDict_SetItem(result, "nit", m.state.iterations)
        PyDict_SetItem(result, "nfev", self.solve.counts.values)
        PyDict_SetItem(result, "njev", self.solve.counts.gradients)
        PyDict_SetItem(result, "method", method)
        if self.reviews is not None:
            self.reviews.amend(result, self.status)
        if final:
            self.reviews = self.solver = None


cdef bint evaluate_taking_gil(
    void* context, Solve* solve, const Question* q, Answer* answer
) noexcept with gil:
    return evaluate_in_python(context, solve, q, answer)


cdef bint evaluate_in_python(
    void* context, Solve* solve, const Question* q, Answer* answer
) noexcept:
    cdef Run run = <Run>context
    run.is_in_step = False
    try:
        if type(run.objective) is InPlaceObjective:
            answer[0] = (<InPlaceObjective>run.objective).evaluate(
                run.layout, q[0], run.aside or run.memory_owner)
        else:
            answer[0] = (<PythonObjective>run.objective).evaluate(run.layout, solve, q[0])
    except BaseException as error:
        if not solve.machine.space.allreduce:
            run.error = error
            return False
        run.extensions.fail(error)  # the other ranks are waiting for this evaluation
        answer[0] = Answer(NAN, False, 0)
    run.is_in_step = True
    return True
