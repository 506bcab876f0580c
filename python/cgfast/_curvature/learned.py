"""From a run to its `hess_inv`."""

from typing import Any

import numpy as np

from cgfast._core.engine import Curvature, Run
from cgfast._types import Array


def hess_inv_of(run: Run, method: str) -> Any:
    """An array for bfgs and dfp, and otherwise an operator."""
    curvature = Curvature(run)
    with np.errstate(all="ignore"):
        last = curvature.final_pair()
        if last and not 0 < last[0] @ last[1] < np.inf:
            last = None
        if not curvature.is_dense:
            return _operator(*_pairs(curvature, last))
        matrix = _matrix(curvature, last, method)
    none = np.empty((0, len(matrix)))
    return matrix if method in ("bfgs", "dfp") else _operator(matrix, none, none)


def _operator(first: Array, steps: Array, changes: Array) -> Any:
    from cgfast._curvature.operator import InverseHessian

    return InverseHessian(first, steps, changes)


def _matrix(curvature: Curvature, last: tuple[Array, Array] | None, method: str) -> Array:
    h, untaught = curvature.matrix()
    if last is None:
        return h
    s, y = last
    if untaught and method not in ("bfgs", "dfp"):
        h = h * (s @ y) / (y @ h @ y)
    u, along = h @ y, np.outer(s, s) / (s @ y)
    if method == "dfp":
        updated = h + along - np.outer(u, u) / (y @ u)
    else:
        updated = h + (1 + y @ u / (s @ y)) * along - (np.outer(s, u) + np.outer(u, s)) / (s @ y)
    return np.asarray(updated) if np.isfinite(updated).all() else h


def _pairs(curvature: Curvature, last: tuple[Array, Array] | None) -> tuple[Array, Array, Array]:
    size, diagonal, steps, changes = curvature.pairs()
    if last is not None:
        steps, changes = np.vstack([steps, last[0]]), np.vstack([changes, last[1]])
    curvatures = np.einsum("ij,ij->i", steps, changes)
    if not (sound := (curvatures > 0) & (curvatures < np.inf)).all():
        steps, changes = steps[sound], changes[sound]
    shape = np.array(1.0) if diagonal is None else diagonal
    if not 0 < size < np.inf:
        size = steps[-1] @ changes[-1] / np.sum(shape * changes[-1] ** 2) if len(steps) else 1
    return np.asarray(size * shape), steps, changes
