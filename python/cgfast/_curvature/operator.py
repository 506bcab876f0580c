"""`hess_inv` as an operator. Pickles name this module. Importing it is slow, so that waits."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from cgfast._types import Array

if TYPE_CHECKING:
    _Operator = LinearOperator[np.float64]
else:
    _Operator = LinearOperator


class InverseHessian(_Operator):
    """The BFGS updates of `first` by the rows of `sk` and `yk`, the oldest first.

    `first` is a number, a diagonal or a matrix. This is the solver's working model of the
    curvature, and no covariance.
    """

    def __init__(self, first: Array, sk: Array, yk: Array) -> None:
        super().__init__(np.dtype(float), (sk.shape[1],) * 2)  # type: ignore[call-arg]
        self.first, self.sk, self.yk = first, sk, yk
        self.n_corrs, self.rho = len(sk), 1 / np.einsum("ij,ij->i", sk, yk, dtype=float)

    def __reduce__(self) -> tuple[Any, ...]:
        return InverseHessian, (self.first, self.sk, self.yk)

    def _matmat(self, vectors: Array) -> Array:
        result, weights = np.array(vectors, np.result_type(vectors, float)), []
        for s, y, rho in zip(self.sk[::-1], self.yk[::-1], self.rho[::-1], strict=True):
            weights.append(rho * (s @ result))
            result -= np.outer(y, weights[-1])
        result = self.first @ result if self.first.ndim == 2 else (self.first * result.T).T
        for s, y, rho in zip(self.sk, self.yk, self.rho, strict=True):
            result += np.outer(s, weights.pop() - rho * (y @ result))
        return np.asarray(result)

    def _adjoint(self) -> "InverseHessian":
        return self

    def todense(self) -> Array:
        """The whole matrix."""
        matrix = self._matmat(np.eye(self.shape[0]))
        return np.asarray((matrix + matrix.T) / 2)
