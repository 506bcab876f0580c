# A run as named numbers and views of its vectors, and the ways back. Python decides which to take.

import numpy as np

cimport numpy as cnp

cimport statuses
from cgcore.drivers cimport loop
from cgcore.drivers.differences cimport estimate
from cgcore.drivers.differences.records cimport Estimator, EstimatorState
from cgcore.machine cimport results, starts, termination, workspace
from cgcore.state cimport records as st
from cgcore.state.records cimport Point
from cgcore.vectors.space cimport Space

REVISION = results.REVISION


cdef class Snapshot:
    """Its arrays are writable views, as real numbers, that are good until the run moves on."""

    cdef Run run
    cdef st.Machine* m

    def __cinit__(self, Run run not None):
        run.check_open()
        self.run, self.m = run, &run.solve.machine

    cdef object view(self, void* data, cnp.npy_intp length, bint single):
        self.run.check_open()
        array = cnp.PyArray_SimpleNewFromData(
            1, &length, cnp.NPY_FLOAT if single else cnp.NPY_DOUBLE, data)
        cnp.set_array_base(array, self.run)
        return array

    cdef object vector(self, Py_ssize_t k):
        self.run.check_open()
        return self.view(self.m.vectors[k], self.m.space.n, self.m.space.single)

    def vectors(self, bint with_empty_pairs=False):
        pairs = self.m.state.pairs.room if with_empty_pairs else self.m.state.pairs.older + 1
        count = workspace.count_vectors(self.m.config)
        return [self.vector(k) for k in range(count) if st.is_within(self.m, k, pairs)]

    def table(self):
        return self.view(self.m.table, st.table_size(self.m.state.pairs.room), False)

    def best(self):
        """x, f and the gradient, which is a copy if the machine holds it in another form."""
        cdef const st.State* s = &self.m.state
        cdef int slot = results.reported_slot(s)
        x, f, g = self.vector(slot), s.points[slot].raw_value, self.vector(st.SLOTS + slot)
        if self.run.manifold is not None and not self.m.config.differenced:
            g = self.run.manifold.best
        elif s.f_scale != 1 or s.has_infinities:
            g = np.empty_like(g)
            results.read_gradient(self.m, slot, cnp.PyArray_DATA(g))
        return x, f, g

    def bounds(self):
        """Each side has one element, or one for each variable."""
        cdef const Space* space = &self.m.space
        if not (space.box.low and space.n):
            return np.array([-np.inf]), np.array([np.inf])
        low = self.view(<void*>space.box.low, 1 if space.one_low else space.n, space.single)
        high = self.view(<void*>space.box.high, 1 if space.one_high else space.n, space.single)
        return low, high

    def pending(self):
        return self.vector(self.m.state.trial)

    @property
    def counts(self):
        cdef loop.Counts calls = self.run.solve.counts
        return {
            "nit": self.m.state.iterations, "nfev": calls.values, "njev": calls.gradients,
            "restarts": self.m.state.restarts, "seconds": calls.seconds,
        }

    @counts.setter
    def counts(self, counts):
        self.m.state.iterations, self.m.state.restarts = counts["nit"], counts["restarts"]
        self.run.started += self.run.solve.counts.seconds - counts["seconds"]
        self.run.solve.counts = loop.Counts(counts["nfev"], counts["njev"], counts["seconds"])

    @property
    def state(self):
        """Nested dicts and lists of numbers."""
        return self.m.state

    @state.setter
    def state(self, st.State state):
        self.run.check_open()
        termination.forget_postponed(&state)
        state.stop_reason, state.best_is_stale = st.NO_REASON, False
        if not results.is_safe(self.m, &state):
            raise ValueError("its state is not one that a run can reach")
        if state.pairs.room > self.m.state.pairs.room:
            workspace.clear_what_is_in_use(self.m, state.pairs.room)
        self.m.state = state
        workspace.pad_diagonal(self.m)

    def stencils(self):
        """The bytes of what differences know of each variable, if they are in use."""
        cdef Estimator* e = &self.run.solve.estimator
        cdef double size = self.m.space.n * estimate.bytes_per_variable(e.scheme.kind)
        return self.view(<void*>e.variables if size else <void*>e, <Py_ssize_t>size // 8, False)

    @property
    def estimator_state(self):
        return self.run.solve.estimator.now

    @estimator_state.setter
    def estimator_state(self, EstimatorState now):
        """Set this after the stencils."""
        cdef Estimator* e = &self.run.solve.estimator
        if not estimate.is_safe(e, &now):
            raise ValueError("its state is not one that a run can reach")
        e.now = now
        estimate.link_scales(e)

    def places(self):
        """Where `adopt` expects the best x, its gradient, and the point to ask for."""
        return self.vector(0), self.vector(st.SLOTS), self.vector(1)

    def adopt(self, double value, bint rechecking):
        """Go on with no memory but that of the best point."""
        g = self.vector(st.SLOTS)
        if self.run.manifold is not None:
            self.run.manifold.adopt()
        cdef Point best = Point(value, max(g.max(initial=0), -g.min(initial=0)), False, value)
        starts.adopt(self.m, best, st.RECHECKING if rechecking else st.RESUMING)

    def recheck(self, int status, bint stands):
        """Ask for the result of an ended run again. If nothing has changed, its ending stands."""
        termination.reopen(&self.m.state)
        if stands:
            termination.postpone(&self.m.state, status)
        starts.recheck(self.m)

    def mark_best_stale(self):
        """The best point may be another objective's, so it is evaluated again at the end."""
        self.m.state.best_is_stale = self.run.has_point

    def go_on(self):
        """Reopen the run, unless a limit has been reached."""
        cdef st.State* s = &self.m.state
        termination.reopen(s)
        if not results.is_safe(self.m, s):
            raise ValueError("its state is not one that a run can reach")
        loop.check_limits(&self.run.solve)

    def end(self, int status):
        if status == statuses.RUNNING:
            self.go_on()
        termination.reopen(&self.m.state)
        termination.stop(&self.m.state, status)
