# What the search for a sparse Hessian needs of the core: a band solver, a colouring, and its door.

import numpy as np

cimport cython
cimport numpy as cnp
from libc.string cimport memset

from cgcore.machine cimport aid, scale
from cgcore.state cimport records as st
from cgcore.vectors cimport band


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


def colour_columns(const Py_ssize_t[::1] starts not None, const Py_ssize_t[::1] columns not None):
    """Greedy colours for a symmetric pattern by rows, such that no row has a colour twice."""
    cdef Py_ssize_t n = starts.shape[0] - 1, i, j, k, colour
    result = np.full(n, n, np.intp)
    cdef Py_ssize_t[::1] colours = result, taken_for = np.full(n + 1, -1, np.intp)
    with nogil:
        for i in range(n):
            for j in range(starts[i], starts[i + 1]):
                for k in range(starts[columns[j]], starts[columns[j] + 1]):
                    taken_for[colours[columns[k]]] = i
            colour = 0
            while taken_for[colour] == i:
                colour += 1
            colours[i] = colour
    return result


@cython.final
cdef class Door(Snapshot):
    """Between two lines of a float64 run."""

    @property
    def evaluations(self):
        return self.m.state.evaluations

    @property
    def outlook(self):
        """f at the start and now, max|g| and its running mean, and the longest step so far."""
        cdef const st.State* s = &self.m.state
        return (s.initial.value, s.value, s.points[s.current].max_g,
                s.progress.mean_max_g, s.path.max_length)

    @property
    def likely_gtol(self):
        return scale.likely_gtol(self.m)

    @property
    def peak_gradient(self):
        return self.m.state.scale.peak

    @property
    def bend(self):
        """How far from quadratic f has been over the latest steps."""
        return self.m.state.deviation.recent

    @property
    def is_rescaled(self):
        return self.m.state.f_scale != 1

    @property
    def is_aided(self):
        return self.m.unaided != NULL

    def point(self):
        """x and g at the current point, or at the best if that is only predicted."""
        cdef const st.State* s = &self.m.state
        cdef int slot = s.best if s.path.predicted else s.current
        return self.vector(slot), self.vector(st.SLOTS + slot)

    def look_again(self, long long evaluations):
        self.run.solve.next_look = max(evaluations, self.run.solve.options.first_look)

    def admit(self, solver not None):
        """`solver(v)` applies the inverse of the matrix."""
        self.run.solver = solver
        if type(solver) is BandSolver:
            self.run.aid = st.Hooks(&(<BandSolver>solver).band, band.solve, NULL, NULL)
        else:
            self.run.aid = st.Hooks(<void*>self.run, call_solver, NULL, NULL)
        aid.admit(self.m, &self.run.aided, &self.run.aid)

    def release(self):
        """Give back the solver's memory. Another must be admitted, or it be dismissed."""
        self.run.aid, self.run.solver = st.Hooks(<void*>self.run, call_solver, NULL, NULL), None

    def follow(self, move):
        """Begin a line by the solver, or along the move if that is not None."""
        cdef double[::1] padded
        aid.follow(self.m)
        if move is not None:
            padded = np.append(move, np.zeros(self.m.space.padded - self.m.space.n))
            aid.aim(self.m, &padded[0])

    def dismiss(self):
        aid.dismiss(self.m)
        self.release()


cdef void call_solver(void* context, const void* vector, void* out) noexcept with gil:
    """After Ctrl-C the step is still finished. A zero direction fails the test of descent."""
    cdef Run run = <Run>context
    cdef cnp.npy_intp n = run.layout.n
    for _ in range(2):
        try:
            given = cnp.PyArray_SimpleNewFromData(1, &n, cnp.NPY_DOUBLE, <void*>vector)
            cnp.PyArray_SimpleNewFromData(1, &n, cnp.NPY_DOUBLE, out)[:] = run.solver(given)
            return
        except BaseException as error:
            if run.solver is None or isinstance(error, MemoryError):
                break
            run.error, run.solve.agreed.pause = error, True
    memset(out, 0, n * sizeof(double))
