"""`hess_inv` as an operator. Pickles name this module. Importing it is slow, so that waits."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from cgfast._types import Array, Function, Measured

if TYPE_CHECKING:
    _Operator = LinearOperator[np.float64]
else:
    _Operator = LinearOperator


class InverseHessian(_Operator):
    """The BFGS updates of `first` by the rows of `sk` and `yk`, the oldest first.

    `first` is a number, a diagonal or a matrix. If the run had measured a sparse Hessian, which
    `measured` holds, the inverse of that takes its place. This is the solver's working model of the
    curvature, and no covariance.
    """

    def __init__(self, first: Array, sk: Array, yk: Array, measured: Measured = None) -> None:
        super().__init__(np.dtype(float), (sk.shape[1],) * 2)  # type: ignore[call-arg]
        self.first, self.sk, self.yk, self.measured = first, sk, yk, measured
        self.n_corrs, self.rho = len(sk), 1 / np.einsum("ij,ij->i", sk, yk, dtype=float)

    def __reduce__(self) -> tuple[Any, ...]:
        return InverseHessian, (self.first, self.sk, self.yk, self.measured)

    @functools.cached_property
    def _solve(self) -> Function | None:
        from cgfast._sparse.storage import solver_of

        return solver_of(self.measured, self.shape[0]) if self.measured else None

    def _initial(self, vectors: Array) -> Array:
        if solve := self._solve:
            imaginary = 1j * solve(vectors.imag) if np.iscomplexobj(vectors) else 0
            return np.asarray(solve(vectors.real) + imaginary)
        return self.first @ vectors if self.first.ndim == 2 else (self.first * vectors.T).T

    def _matmat(self, vectors: Array) -> Array:
        result, weights = np.array(vectors, np.result_type(vectors, float)), []
        for s, y, rho in zip(self.sk[::-1], self.yk[::-1], self.rho[::-1], strict=True):
            weights.append(rho * (s @ result))
            result -= np.outer(y, weights[-1])
        result = self._initial(result)
        for s, y, rho in zip(self.sk, self.yk, self.rho, strict=True):
            result += np.outer(s, weights.pop() - rho * (y @ result))
        return np.asarray(result)

    def _adjoint(self) -> "InverseHessian":
        return self

    def todense(self) -> Array:
        """The whole matrix."""
        matrix = self._matmat(np.eye(self.shape[0]))
        return np.asarray((matrix + matrix.T) / 2)
