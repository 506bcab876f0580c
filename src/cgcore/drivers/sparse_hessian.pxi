# What a sparse Hessian needs of the core: a band solver, and a way into a paused run.

import numpy as np

cimport cython
cimport numpy as cnp

from cgcore.directions cimport preconditioner
from cgcore.drivers cimport loop
from cgcore.machine cimport refresh, scale
from cgcore.state cimport records as st
from cgcore.vectors cimport band, operations as ops


@cython.final
cdef class BandSolver:
    """Row j of `columns` is the matrix's column j, from its diagonal down. It is overwritten."""

    cdef band.Band band
    cdef object arrays
    cdef readonly bint is_definite

    def __cinit__(self, double[:, ::1] columns not None, const Py_ssize_t[::1] order):
        cdef double[::1] work
        band.bind()
        self.band = band.Band(
            columns.shape[0], columns.shape[1] - 1, &columns[0, 0], NULL, NULL, 1)
        self.arrays = [columns]
        if order is not None:
            work = np.empty(columns.shape[0])
            self.band.order, self.band.work = &order[0], &work[0]
            self.arrays += [order, work]
        with nogil:
            self.is_definite = band.factor(&self.band)

    def __call__(self, const double[::1] vector not None):
        cdef cnp.ndarray out = np.empty(self.band.n)
        band.solve(&self.band, &vector[0], cnp.PyArray_DATA(out))
        return out


@cython.final
cdef class Pause(Snapshot):
    """A run between two line searches."""

    @property
    def evaluations(self):
        return self.m.state.evaluations

    @property
    def longest_step(self):
        return self.m.state.path.max_length

    @property
    def is_rescaled(self):
        return self.m.state.f_scale != 1

    @property
    def is_preconditioned(self):
        return preconditioner.is_measured(self.m)

    @property
    def has_box(self):
        return self.m.space.box.low != NULL

    @property
    def has_solver(self):
        return self.run.solver is not None

    def is_overdue(self):
        return loop.is_overdue(&self.run.solve)

    def statistics(self):
        """As in `policy.Statistics`, after the calls."""
        cdef const st.State* s = &self.m.state
        return (
            s.initial.value, s.value, s.points[s.current].max_g, s.progress.mean_max_g,
            s.scale.peak, scale.likely_gtol(self.m), s.deviation.recent, self.is_preconditioned)

    def point(self):
        """x and g in float64 at the current point, or at the best if that is only predicted."""
        cdef const st.State* s = &self.m.state
        cdef int slot = s.best if s.path.predicted or self.run.manifold is not None else s.current
        return self.vector(slot).astype(float), self.vector(st.SLOTS + slot).astype(float)

    def whole_gradient(self):
        """On a manifold the point is the best, and `point` gives only the tangent part of this."""
        return self.best()[2].astype(float)

    cpdef review_at(self, long long evaluations):
        self.run.solve.next_review = evaluations

    cpdef reinstall(self, solver):
        """`solver(v)` applies the inverse of the matrix. None gives no descent."""
        self.run.solver = solver
        if type(solver) is BandSolver and not self.m.space.single:
            refresh.install(self.m, band.solve, &(<BandSolver>solver).band)
        else:
            refresh.install(self.m, call_solver, <void*>self.run)

    cpdef release(self):
        """Give back the solver's memory, until another is installed or it is removed."""
        self.run.solver = None
        if self.is_preconditioned:
            preconditioner.use_operator(self.m, st.MEASURED_HESSIAN, call_solver, <void*>self.run)

    def commit(self, known, solver, move):
        """Change what is known and the run together. No Python runs here, so Ctrl-C must wait.

        `solver` is None to keep what there is, or False to remove it. A new one begins a line,
        along `move` if that is given.
        """
        cdef cnp.ndarray padded = np.zeros(0 if move is None else self.m.space.padded, self.real)
        if move is not None:
            padded[:self.m.space.n] = move
        self.run.reviews.known, self.run.reviews.answers = known, []
        self.review_at(known.next_review)
        if solver is not None and self.run.manifold is not None:
            self.run.manifold.is_placed = False
        if solver is False:
            refresh.remove(self.m)
            self.release()
        elif solver is not None:
            self.reinstall(solver)
            refresh.search_by_newton(self.m)
            if move is not None:
                refresh.search_along(self.m, cnp.PyArray_DATA(padded))

    @property
    def real(self):
        return np.float32 if self.m.space.single else np.float64


cdef void call_solver(void* context, const void* vector, void* out) noexcept with gil:
    """After Ctrl-C the step is still finished. A zero direction fails the test of descent."""
    cdef Run run = <Run>context
    cdef cnp.npy_intp n = run.layout.n
    cdef int kind = cnp.NPY_FLOAT if run.solve.machine.space.single else cnp.NPY_DOUBLE
    for _ in range(2):
        try:
            given = cnp.PyArray_SimpleNewFromData(1, &n, kind, <void*>vector)
            result = run.solver(given.astype(float, copy=False))
            cnp.PyArray_SimpleNewFromData(1, &n, kind, out)[:] = result
            return
        except BaseException as error:
            if run.solver is None or isinstance(error, MemoryError):
                break
            run.error, run.solve.agreed.pause = error, True
    ops.fill(&run.solve.machine.space, 0, out)
