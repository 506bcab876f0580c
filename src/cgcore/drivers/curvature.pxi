# What a quasi-Newton method has learned, out of a run and into one.

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New

from cgcore.directions cimport (
    dense, diagonal as learned_diagonal, pair_table, preconditioner, warm_start,
)
from cgcore.directions.curvature cimport begin_validation
from cgcore.machine cimport workspace
from cgcore.state cimport records as st
from cgcore.vectors.system cimport PyMem_RawFree


cdef void free_block(object capsule) noexcept:
    PyMem_RawFree(PyCapsule_GetPointer(capsule, NULL))


cdef class Curvature(Snapshot):
    """Pairs are rows, the oldest first. All is real."""

    cdef object rows(self, Py_ssize_t first, Py_ssize_t count):
        cdef Py_ssize_t k
        return np.array([self.vector(first + k) for k in range(count)], float).reshape(
            count, self.m.space.n)

    @property
    def is_dense(self):
        return self.m.config.family == st.DENSE

    @property
    def room(self):
        """The number of pairs that a warm start may have."""
        return 0 if warm_start.is_few(self.m) else self.m.config.memory - 1

    def final_pair(self):
        """The step that met gtol, which the method has had no cause to learn from; or None."""
        cdef const st.State* s = &self.m.state
        if not s.termination.final_origin:
            return None
        x, x0, g, g0 = [
            self.vector(first + slot).astype(float, copy=False)
            for first in (0, st.SLOTS) for slot in (s.best, s.termination.final_origin - 1)]
        change = (g - g0) / s.f_scale
        return x - x0, np.where(x == x0, 0, change) if self.m.space.box.low else change

    def matrix(self):
        """H, and whether it has learned from no step."""
        cdef const st.State* s = &self.m.state
        lower = np.tril(self.rows(st.COMMON_VECTORS + dense.ROWS, self.m.space.n))
        if not (lower.diagonal() > 0).all():  # the run has ended before it had one
            return np.eye(self.m.space.n), True
        is_initial = not (s.path.since_restart or s.warm_start.steps)
        return (lower + np.tril(lower, -1).T) * s.f_scale, is_initial

    def initial_matrix(self):
        """The factor of H0 or 0, and its diagonal or None."""
        cdef const st.State* s = &self.m.state
        cdef bint has_diagonal = learned_diagonal.is_present(self.m) and (
            s.diagonal.enabled or not self.m.config.validates_diagonal and s.pairs.older)
        return (
            0 if preconditioner.is_operator(self.m) else s.pairs.gamma * s.f_scale,
            self.rows(st.DIRECTION + 2 * self.m.config.memory - 1, 1)[0] if has_diagonal else None,
        )

    def pairs(self, bint final):
        """An array with two rows to spare, and the rows of the steps and of the changes in it.

        If `final` that is the run's own memory, which it gives up: a copy would double the peak.
        """
        cdef int k, older = self.m.state.pairs.older
        places = [st.DIRECTION + older - k for k in range(older)]
        places += [place + self.m.config.memory - 1 for place in places]
        if final:
            rows = [workspace.row_of(&self.run.solve.memory, self.m, k) for k in places]
            block = self.take_memory()
        else:
            rows = list(range(2 * older))
            block = np.array([self.vector(k) for k in [*places, 0, 0]], float)
        if self.m.state.f_scale != 1:
            for k in rows[older:]:
                block[k] /= self.m.state.f_scale
        return block, rows[:older], rows[older:]

    cdef object take_memory(self):
        cdef workspace.Workspace* memory = &self.run.solve.memory
        cdef cnp.npy_intp count = workspace.count_vectors(self.m.config) - st.SLOTS
        cdef cnp.npy_intp size = count * workspace.stride_of(&self.m.space)
        self.run.check_open()
        raw = cnp.PyArray_SimpleNewFromData(1, &size, cnp.NPY_UINT8, memory.first_row)
        owner = PyCapsule_New(memory.rest, NULL, free_block)
        memory.rest = NULL
        cnp.set_array_base(raw, owner)
        workspace.release_rest(memory)
        dtype = np.float32 if self.m.space.single else float
        return raw.view(dtype).reshape(count, -1)[:, :self.m.space.n]

    def load_matrix(self, matrix):
        """Before the first evaluation, as for `load_pairs`."""
        cdef Py_ssize_t k
        for k in range(self.m.space.n):
            self.vector(st.COMMON_VECTORS + dense.ROWS + k)[:] = matrix[k]
        begin_validation(self.m)

    def load_pairs(self, double size, diagonal, steps, changes):
        cdef st.Machine* m = self.m
        cdef int k, memory = m.config.memory, count = min(len(steps), self.room)
        if m.config.preconditioned and not count:
            return
        m.family.forget(m, 0)
        for k in range(count):
            self.vector(st.DIRECTION + 1 + k)[:] = steps[len(steps) - 1 - k]
            self.vector(st.DIRECTION + memory + k)[:] = changes[len(steps) - 1 - k]
        if diagonal is not None and learned_diagonal.is_present(m):
            self.vector(st.DIRECTION + 2 * memory - 1)[:] = diagonal
            learned_diagonal.enable(&m.state)
        pair_table.keep_older(m, count)
        warm_start.tabulate(m)
        pair_table.set_gamma(m, warm_start.newest_size(m) if m.config.preconditioned else size)
        begin_validation(m)
