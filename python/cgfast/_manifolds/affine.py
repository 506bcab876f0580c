"""The solutions of linear equations."""

import hashlib
import math
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from cgfast._core.engine import as_numbers
from cgfast._manifolds import equations
from cgfast._manifolds.protocol import Embedded
from cgfast._types import Array


@final
class Affine(Embedded):
    """The solutions of ``A @ x.ravel() = b``.

    `A` is a dense or SciPy sparse matrix, or one row, and its rows may be dependent. `b` has an
    element for each row, or is one number for all. `A` is factorized here, once for all solves.
    """

    def __init__(self, A: Any, b: ArrayLike) -> None:
        self._given = matrix, sides = _checked(A, b)
        self._equations = equations.factorized(matrix, sides)

    def __repr__(self) -> str:
        return "Affine(A, b) with {} equations in {} variables".format(*self._given[0].shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Affine, self._given

    def nearest(self, x: Array) -> Array:
        """x with the shortest change that satisfies the equations."""
        with np.errstate(all="ignore"):
            return self._equations.project(np.ravel(x), True).reshape(np.shape(x))

    def tangent(self, x: Array, g: Array) -> Array:
        """g less its part in the span of the rows of A."""
        with np.errstate(all="ignore"):
            return self._equations.project(np.ravel(g), False).reshape(np.shape(g))

    def _open_line(
        self, x: Array, is_predicted: bool, d: Array, step: float
    ) -> tuple[Array, Array, Array]:
        return super()._open_line(x, False, d, step)  # a flat set holds the predicted points

    def _check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if math.prod(shape) != self._given[0].shape[1]:
            raise ValueError(
                f"x0 has shape {shape}, which does not fit equations in "
                f"{self._given[0].shape[1]} variables: A must have a column for each element of x"
            )
        if dtype.kind != "c" and any(part.dtype.kind == "c" for part in self._given):
            raise ValueError("The equations are complex, but x0 is real. Give a complex x0.")

    def _start(self, x: Array, name: str) -> Array:
        x = self.nearest(self.nearest(x))  # the first leaves the rounding of a distant x
        if not np.isfinite(x).all():
            raise ValueError(f"{name} is too large to be moved onto the equations. Start nearer.")
        return x

    def _identity(self) -> list[Any]:
        matrix, sides = self._given
        parts = [matrix] if isinstance(matrix, np.ndarray) else [*matrix.nonzero(), matrix.data]
        digest = hashlib.sha256(b"".join(part.astype("<c16").tobytes() for part in [*parts, sides]))
        return ["Affine", digest.hexdigest()]


def _checked(A: Any, b: ArrayLike) -> tuple[Any, Array]:
    """Copies, in double precision."""
    if hasattr(A, "tocsr"):
        import scipy.sparse

        A = scipy.sparse.csr_array(A.reshape(1, -1) if A.ndim == 1 else A)
        matrix = A.astype(complex if A.dtype.kind == "c" else float)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        entries = matrix.data
    else:
        A = np.atleast_2d(as_numbers(A, "A"))
        matrix = entries = A.astype(complex if A.dtype.kind == "c" else float)
    if matrix.ndim != 2:
        raise ValueError(f"A must be a matrix, not an array of shape {matrix.shape}")
    sides = as_numbers(b, "b")
    if sides.size != 1 and np.squeeze(sides).shape != matrix.shape[:1]:
        raise ValueError(f"b has shape {sides.shape}, but A has {matrix.shape[0]} rows")
    if not (np.isfinite(entries).all() and np.isfinite(sides).all()):
        raise ValueError("A and b must be finite")
    sides = np.broadcast_to(sides.ravel(), matrix.shape[:1])
    return matrix, sides.astype(complex if sides.dtype.kind == "c" else float)
