# A run on a manifold, by the projection retraction (Absil and Malick 2012). The machine knows
# nothing of it. Its direction is made tangent, its trials are moved to the nearest point, and it is
# told the tangent part of each gradient. So its slots, and all its tests, are on the manifold.

import numpy as np

cimport cython
cimport numpy as cnp
from libc.math cimport NAN, isfinite

from cgcore.drivers cimport loop
from cgcore.drivers.differences.records cimport Probe
from cgcore.drivers.loop cimport Answer, Objective, Question, Solve
from cgcore.machine cimport refresh
from cgcore.state cimport records as st
from cgcore.vectors cimport operations as ops, small_matrices, spheres
from cgcore.vectors.system cimport rough_seconds

SMALL_MATRIX = small_matrices.LARGEST


cdef class Geometry:
    """A manifold's operations on the core's vectors, by the Python functions of `manifold`."""

    cdef readonly object manifold
    cdef Layout layout
    cdef st.Machine* m

    def __init__(self, manifold):
        self.manifold = manifold

    cdef bint retract(self, void* x) except -1:
        """False if there is no nearest point."""
        self.layout.read(self.manifold.nearest(self.layout.copy_of(x)), x, "the result of nearest")
        return ops.is_finite(&self.m.space, x)

    cdef int project(self, const void* x, const void* g, void* out) except -1:
        tangent = self.manifold.tangent(self.layout.copy_of(x), self.layout.copy_of(g))
        return self.layout.read(tangent, out, "the result of tangent")

    cdef bint open_line(self, void* x, bint is_predicted, void* d, void* trial) except -1:
        """Nothing is written until all has been computed, so Ctrl-C leaves the line as it was."""
        cdef double step = self.m.state.search.step
        cdef cnp.ndarray origin, direction, point
        origin, direction, point = self.manifold._open_line(
            self.layout.copy_of(x), is_predicted, self.layout.copy_of(d), step)
        self.layout.read(point, trial, "the result of nearest")
        if not ops.is_finite(&self.m.space, trial):
            return False
        self.layout.read(origin, x, "the result of nearest")
        self.layout.read(direction, d, "the result of tangent")
        return True


@cython.final
cdef class SphereGeometry(Geometry):
    """`shape` is that of `Spheres`."""

    cdef spheres.Spheres shape

    def __init__(self, manifold, shape):
        self.manifold = manifold
        self.shape.outer, self.shape.length, self.shape.inner, self.shape.width = shape

    cdef bint retract(self, void* x) except -1:
        if self.m.space.single:
            return spheres.normalize(self.shape, <float*>x)
        return spheres.normalize(self.shape, <double*>x)

    cdef int project(self, const void* x, const void* g, void* out) except -1:
        if self.m.space.single:
            spheres.project(self.shape, <const float*>x, <const float*>g, <float*>out)
        else:
            spheres.project(self.shape, <const double*>x, <const double*>g, <double*>out)
        return 0

    cdef bint open_line(self, void* x, bint is_predicted, void* d, void* trial) except -1:
        cdef double step = self.m.state.search.step
        if self.m.space.single:
            return spheres.open_line(
                self.shape, <float*>x, is_predicted, <float*>d, step, <float*>trial)
        return spheres.open_line(
            self.shape, <double*>x, is_predicted, <double*>d, step, <double*>trial)


@cython.final
cdef class SmallMatrixGeometry(Geometry):
    """`shape` is that of `Stack`."""

    cdef small_matrices.Stack shape

    def __init__(self, manifold, shape):
        self.manifold = manifold
        self.shape.count, self.shape.rows, self.shape.columns = shape

    cdef bint retract(self, void* x) except -1:
        if self.m.space.single:
            return small_matrices.orthonormalize(self.shape, <float*>x)
        return small_matrices.orthonormalize(self.shape, <double*>x)

    cdef int project(self, const void* x, const void* g, void* out) except -1:
        if self.m.space.single:
            small_matrices.project(self.shape, <const float*>x, <const float*>g, <float*>out)
        else:
            small_matrices.project(self.shape, <const double*>x, <const double*>g, <double*>out)
        return 0

    cdef bint open_line(self, void* x, bint is_predicted, void* d, void* trial) except -1:
        if is_predicted and not self.retract(x):
            return False
        self.project(x, d, d)
        ops.advance(&self.m.space, trial, x, self.m.state.search.step, d)
        return self.retract(trial)


@cython.final
cdef class ManifoldLayer:
    """It stands between the loop and the objective, and keeps the objective's own gradients."""

    cdef readonly Geometry geometry
    cdef Solve* solve
    cdef public bint is_placed  # the point asked for is on the manifold
    # The last gradient and that at the best point. With differences, `latest` is room for a probe.
    cdef readonly cnp.ndarray latest, best

    def __cinit__(self, Geometry geometry not None):
        self.geometry = geometry

    cdef int attach(self, Solve* solve, Layout layout) except -1:
        self.solve, self.geometry.m, self.geometry.layout = solve, &solve.machine, layout
        solve.machine.has_unit_size = self.geometry.manifold._is_normalized
        real = np.float32 if solve.machine.space.single else np.float64
        self.latest, self.best = np.zeros(layout.n, real), np.full(layout.n, NAN, real)
        return 0

    cdef int adopt(self) except -1:
        """A checkpoint has put the best point, with the objective's own gradient, in slot 0."""
        cdef st.Machine* m = &self.solve.machine
        self.geometry.layout.view(cnp.PyArray_DATA(self.best))[...] = (
            self.geometry.layout.view(st.g_of(m, 0)))
        self.is_placed = True
        return self.geometry.project(st.x_of(m, 0), cnp.PyArray_DATA(self.best), st.g_of(m, 0))

    cdef bint retract_trial(self) except -1:
        """A point that has been evaluated before stays as it is, to the bit."""
        cdef st.Machine* m = &self.solve.machine
        if refresh.is_between_lines(m):
            return self.geometry.open_line(
                st.x_of(m, m.state.current), m.state.path.predicted, st.direction(m), st.asked_x(m))
        return m.state.phase not in (st.SEARCHING, st.VERIFYING, st.RESUMING) or (
            self.geometry.retract(st.asked_x(m)))

    cdef int place(self) except -1:
        """A trial with no nearest point is outside the domain, which takes no call to learn."""
        while not self.is_placed and loop.is_running(self.solve):
            self.is_placed = loop.is_probing(self.solve) or self.retract_trial()
            if not self.is_placed:
                self.solve.counts.values -= 1
                loop.answer(self.solve, Answer(NAN, False, 0))
        return 0

    cdef Question question(self) except *:
        """Its x is NULL for a probe of differences that has no nearest point."""
        cdef Question q = loop.question(self.solve)
        cdef void* latest = cnp.PyArray_DATA(self.latest)
        if loop.is_probing(self.solve):
            write_point(self.solve, q, latest)
            q.x, q.probe = latest, Probe(-1, 0)
            if not self.geometry.retract(latest):
                q.x = NULL
        elif q.g:
            q.g = latest
        return q

    cdef int project(self, Answer given) except -1:
        cdef st.Machine* m = &self.solve.machine
        if given.with_gradient and isfinite(given.value):
            self.geometry.project(st.asked_x(m), cnp.PyArray_DATA(self.latest), st.asked_g(m))
        return 0

    cdef bint answer(self, Answer given) noexcept:
        """After `project`. Only the point just evaluated can have become the best."""
        cdef st.Machine* m = &self.solve.machine
        cdef const void* asked = st.asked_x(m)
        cdef const void* before = st.x_of(m, m.state.best)
        cdef bint iterated
        with nogil:
            iterated = loop.answer(self.solve, given)
        if given.with_gradient and isfinite(given.value) and (
            st.x_of(m, m.state.best) != before or before == asked
        ):
            self.latest, self.best = self.best, self.latest
        self.is_placed = False
        return iterated

    cdef bint drive(self, Objective objective, bint each_iteration) except -1:
        """As `loop.drive` does."""
        cdef double next_pause = rough_seconds() + loop.PAUSE_SECONDS
        cdef Answer given
        cdef Question q
        cdef bint answered
        self.place()
        while loop.is_running(self.solve):
            q, given = self.question(), Answer(NAN, False, 0)
            with nogil:
                answered = not q.x or loop.evaluate(self.solve, objective, q, &given)
            if not answered:
                break
            try:
                self.project(given)
            except BaseException:
                self.solve.counts.values += 1
                raise
            if self.answer(given) and each_iteration:
                return True
            if loop.must_pause(self.solve) or rough_seconds() >= next_pause:
                break
            self.place()
        return False
