"""From `hess_inv0`, in any of its forms, into a method's own memory."""

from typing import Any, NamedTuple

import numpy as np

from cgfast._core.engine import Curvature, Run, as_numbers
from cgfast._types import Array, Measured

_LARGEST_MATRIX = 2000  # beyond this, finding its eigenvectors could outlast the solve


class WarmStart(NamedTuple):
    """As in `InverseHessian`."""

    first: Array
    steps: Array
    changes: Array
    measured: Measured = None

    @property
    def has_scales(self) -> bool:
        return self.first.ndim > 0


def read(given: Any, shape: tuple[int, ...], n: int) -> WarmStart:
    """`n` counts real variables."""
    none = np.empty((0, n))
    if hasattr(given, "sk") and hasattr(given, "yk"):  # ours, or SciPy's
        _check_shape(given.shape, n)
        steps, changes = (np.asarray(rows, float) for rows in (given.sk, given.yk))
        first = _checked(getattr(given, "first", np.array(_size_from(steps, changes))))
        if not (np.isfinite(steps).all() and np.isfinite(changes).all()):
            raise ValueError("hess_inv0 must be finite")
        return WarmStart(first, steps, changes, getattr(given, "measured", None))
    if hasattr(given, "matvec") or hasattr(given, "tocsr"):
        _check_shape(given.shape, n)
        if n > _LARGEST_MATRIX and not hasattr(given, "diagonal"):
            raise ValueError(
                f"hess_inv0 cannot be an operator of size {n}; give it as precondition"
            )
        given = given.diagonal() if n > _LARGEST_MATRIX else given @ np.eye(n)
    array = as_numbers(given, "hess_inv0")
    if array.dtype.kind == "c":
        raise TypeError("hess_inv0 must be real; a complex variable counts as its two parts")
    if array.shape in (shape, (n,)) and array.size == n:
        array = array.reshape(n)
    elif array.ndim:
        _check_shape(array.shape, n)
    return WarmStart(_checked(array.astype(float)), none, none)


def _check_shape(shape: tuple[int, ...], n: int) -> None:
    if tuple(shape) != (n, n):
        raise ValueError(
            f"hess_inv0 has shape {shape}. It must be the hess_inv of a solve with {n} variables, "
            f"a matrix of shape {(n, n)}, or a diagonal"
        )


def _size_from(steps: Array, changes: Array) -> float:
    with np.errstate(all="ignore"):
        size = steps[-1] @ changes[-1] / (changes[-1] @ changes[-1]) if len(steps) else 1.0
    return float(size) if 0 < size < np.inf else 1.0


def _checked(first: Array) -> Array:
    diagonal = first.diagonal() if first.ndim == 2 else first
    definite = bool(np.isfinite(first).all() and (diagonal > 0).all())
    if definite and first.ndim == 2:
        first = (first + first.T) / 2
        # Rounding may leave a learned matrix a hair short of definite.
        try:
            np.linalg.cholesky(_equilibrated(first) + 1e-12 * np.eye(len(first)))
        except np.linalg.LinAlgError:
            definite = False
    if not definite:
        raise ValueError("'hess_inv0' matrix isn't positive definite. Give one that is, or None.")
    return first


def _equilibrated(matrix: Array) -> Array:
    root = np.sqrt(matrix.diagonal())
    return np.asarray(matrix / root / root[:, None])


def _as_pairs(matrix: Array, room: int) -> WarmStart:
    """Its diagonal, and the directions in which it departs most from that."""
    diagonal = matrix.diagonal()
    if len(matrix) > _LARGEST_MATRIX:
        return WarmStart(diagonal, matrix[:0], matrix[:0])
    values, vectors = np.linalg.eigh(_equilibrated(matrix))
    values = np.maximum(values, 1e-12)
    usual = np.median(values)
    chosen = np.argsort(-abs(np.log(values / usual)))[:room]
    changes = vectors.T[chosen] / np.sqrt(diagonal)
    return WarmStart(usual * diagonal, values[chosen, None] * diagonal * changes, changes)


def load_warm_start(hess_inv0: WarmStart, run: Run) -> None:
    curvature, measured = Curvature(run), hess_inv0.measured
    if measured and run.configuration.first_review and run.open_reviews().take_up(run, measured):
        return
    with np.errstate(all="ignore"):  # what overflows float32 gives no descent, and is dropped
        if curvature.is_dense:
            from cgfast._curvature.operator import InverseHessian

            curvature.load_matrix(InverseHessian(*hess_inv0).todense())
            return
        first, steps, changes, _ = (
            _as_pairs(hess_inv0.first, curvature.room) if hess_inv0.first.ndim == 2 else hess_inv0
        )
        lengths = abs(steps).max(axis=1, keepdims=True)
        sound = np.einsum("ij,ij->i", steps, changes) > 0
        diagonal = np.maximum(first / first.max(), 1e-30) if first.ndim else None
        curvature.load_pairs(
            float(first.max()), diagonal, (steps / lengths)[sound], (changes / lengths)[sound]
        )
