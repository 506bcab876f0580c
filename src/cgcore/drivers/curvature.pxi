# What a quasi-Newton method has learned, out of a run and into one.

import numpy as np

from cgcore.directions cimport dense, diagonal as learned_diagonal, lent_pairs, pair_table
from cgcore.directions.curvature cimport open_loan
from cgcore.state cimport records as st


cdef class Curvature(Snapshot):
    """Pairs are rows, the oldest first. All is real, and copied."""

    cdef object rows(self, Py_ssize_t first, Py_ssize_t count):
        cdef Py_ssize_t k
        return np.array([self.vector(first + k) for k in range(count)], float).reshape(
            count, self.m.space.n)

    @property
    def is_dense(self):
        return self.m.config.family == st.DENSE

    @property
    def room(self):
        """For pairs."""
        return 0 if lent_pairs.is_few(self.m) else self.m.config.cached_memory - 1

    def final_pair(self):
        """The step that met gtol, which the method has had no cause to learn from; or None."""
        cdef const st.State* s = &self.m.state
        if not s.verdict.final_origin:
            return None
        x, x0, g, g0 = [
            self.vector(first + slot).astype(float)
            for first in (0, st.SLOTS) for slot in (s.best, s.verdict.final_origin - 1)]
        change = (g - g0) / s.f_scale
        return x - x0, np.where(x == x0, 0, change) if self.m.space.box.low else change

    def matrix(self):
        """H, and whether it has learned from no step."""
        cdef const st.State* s = &self.m.state
        lower = np.tril(self.rows(st.COMMON_VECTORS + dense.ROWS, self.m.space.n))
        if not (lower.diagonal() > 0).all():  # the run has ended before it had one
            return np.eye(self.m.space.n), True
        untaught = not (s.path.since_restart or s.loan.steps)
        return (lower + np.tril(lower, -1).T) * s.f_scale, untaught

    def pairs(self):
        """The factor of H0 or 0, its diagonal or None, the steps, and the changes."""
        cdef const st.State* s = &self.m.state
        cdef int memory = self.m.config.memory
        cdef bint has_diagonal = self.m.config.scaling and (
            s.diagonal.proven or not self.m.config.probation and s.pairs.older)
        return (
            0 if self.m.config.preconditioned else s.pairs.first_size * s.f_scale,
            self.rows(st.DIRECTION + 2 * memory - 1, 1)[0] if has_diagonal else None,
            self.rows(st.DIRECTION + 1, s.pairs.older)[::-1],
            self.rows(st.DIRECTION + memory, s.pairs.older)[::-1] / s.f_scale,
        )

    def lend_matrix(self, matrix):
        """Before the first evaluation, as for `lend_pairs`."""
        cdef Py_ssize_t k
        for k in range(self.m.space.n):
            self.vector(st.COMMON_VECTORS + dense.ROWS + k)[:] = matrix[k]
        open_loan(self.m)

    def lend_pairs(self, double size, diagonal, steps, changes):
        cdef st.Machine* m = self.m
        cdef int k, memory = m.config.memory, count = min(len(steps), self.room)
        m.family.forget(m, 0)
        for k in range(count):
            self.vector(st.DIRECTION + 1 + k)[:] = steps[len(steps) - 1 - k]
            self.vector(st.DIRECTION + memory + k)[:] = changes[len(steps) - 1 - k]
        if diagonal is not None and m.config.scaling:
            self.vector(st.DIRECTION + 2 * memory - 1)[:] = diagonal
            learned_diagonal.trust(&m.state)
        pair_table.keep_older(m, count)
        pair_table.size_first_matrix(m, size)
        open_loan(m)
        lent_pairs.tabulate(m)
