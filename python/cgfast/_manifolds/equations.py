"""The projection onto the solutions of A x = b, whose rows may be dependent."""

from typing import Any

import numpy as np

from cgfast._types import Array

_EPSILON = np.finfo(float).eps
_INCONSISTENT = 1e-9  # a residual, relative to the terms of the equations
_REGULARIZATION = 8 * _EPSILON  # of A A', relative to its norm: enough for dependent rows
_MOST_REFINEMENTS = 8
_LARGEST_DENSE = 10**8  # elements


class DenseEquations:
    """As Q x = c, where the SVD has given Q orthonormal rows."""

    def __init__(self, matrix: Array, sides: Array) -> None:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        kept = values > max(matrix.shape) ** 0.5 * 4 * _EPSILON * values.max(initial=0)
        self._rows, self._sides = right[kept], sides @ left[:, kept].conj() / values[kept]
        self._conjugates = self._rows.conj() if np.iscomplexobj(matrix) else self._rows

    def project(self, v: Array, with_sides: bool) -> Array:
        """Onto the solutions, or without the right-hand sides onto the null space."""
        return np.asarray(v - (self._rows @ v - with_sides * self._sides) @ self._conjugates)


class SparseEquations:
    """By the normal equations, with as much iterative refinement as their condition needs."""

    def __init__(self, matrix: Any, sides: Array) -> None:
        import scipy.sparse
        from scipy.sparse.linalg import splu

        self._matrix, self._adjoint, self._sides = matrix, matrix.conj().T.tocsr(), sides
        normal = matrix @ self._adjoint
        shift = _REGULARIZATION * max(abs(normal).sum(axis=1).max(), 1)
        normal = (normal + shift * scipy.sparse.identity(sides.size)).tocsc()
        self._factor = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        self.solves = self._solves_needed()

    def _solves_needed(self) -> int:
        """To remove the part of a random vector that is in the span of the rows, or 0."""
        v = np.random.default_rng(0).normal(size=self._matrix.shape[1])
        rounding = 64 * _EPSILON * np.linalg.norm(v)
        last = np.inf
        for solves in range(_MOST_REFINEMENTS + 2):
            size = float(np.linalg.norm(change := self._correction(self._matrix @ v)))
            if size <= rounding or last / 2 < size <= _INCONSISTENT * np.linalg.norm(v):
                return max(solves, 1)
            v, last = v - change, size
        return 0

    def _correction(self, residual: Array) -> Array:
        if residual.dtype.kind == "c" != self._matrix.dtype.kind:
            return self._correction(residual.real) + 1j * self._correction(residual.imag)
        return np.asarray(self._adjoint @ self._factor.solve(residual))

    def project(self, v: Array, with_sides: bool) -> Array:
        for _ in range(self.solves):
            v = v - self._correction(self._matrix @ v - with_sides * self._sides)
        return v


def _with_unit_rows(matrix: Any, sides: Array) -> tuple[Any, Array]:
    """So that the units of an equation decide neither the rank nor the consistency."""
    if isinstance(matrix, np.ndarray):
        largest = abs(matrix).max(axis=1, initial=0)
    else:
        largest = abs(matrix).max(axis=1).toarray().ravel()
    if np.any(sides[largest == 0]):
        raise ValueError(_no_solution(int(np.argmax((largest == 0) & (sides != 0)))))
    for _ in range(2):  # first by the largest element, or the squares could overflow
        factors = 1 / np.where(largest, largest, 1)
        matrix, sides = matrix * factors[:, None], sides * factors
        largest = np.sqrt((abs(matrix) ** 2).sum(axis=1))
    return matrix, sides


def _no_solution(row: int) -> str:
    return (
        f"The equations A x = b have no solution: they are inconsistent, most of all in row {row}. "
        "Correct b, or drop the equations that contradict the others."
    )


def factorized(matrix: Any, sides: Array) -> DenseEquations | SparseEquations:
    if not matrix.shape[0] * matrix.shape[1]:
        return DenseEquations(np.empty(matrix.shape), sides)
    matrix, sides = _with_unit_rows(matrix, sides)
    found: DenseEquations | SparseEquations
    if isinstance(matrix, np.ndarray):
        found = DenseEquations(matrix, sides)
    elif not (found := SparseEquations(matrix.tocsr(), sides)).solves:
        if matrix.shape[0] * matrix.shape[1] > _LARGEST_DENSE:
            raise ValueError(
                "The rows of A are too nearly dependent for a sparse factorization, and too many "
                "for a dense one. Eliminate variables instead."
            )
        found = DenseEquations(matrix.toarray(), sides)
    x = found.project(found.project(np.zeros(matrix.shape[1]), True), True)
    residuals = abs(matrix @ x - sides)
    if not residuals.max() <= _INCONSISTENT * np.linalg.norm(sides) + 100 * _EPSILON * abs(x).max():
        raise ValueError(_no_solution(int(np.argmax(residuals))))
    return found
