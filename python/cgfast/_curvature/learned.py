"""From a run to its `hess_inv`."""

from typing import Any

import numpy as np

from cgfast._core.engine import Curvature, Run
from cgfast._settings.plan import Plan
from cgfast._types import Array, Measured

_WORTH_NO_COPY = 10_000  # variables


def hess_inv_of(run: Run, plan: Plan, final: bool) -> Any:
    """An array for bfgs and dfp, and otherwise an operator. If `final`, it may close the run."""
    curvature, method = Curvature(run), plan.method
    with np.errstate(all="ignore"):
        last = curvature.final_pair()
        if last and not 0 < last[0] @ last[1] < np.inf:
            last = None
        if not curvature.is_dense:
            pairs = _pairs(curvature, last, final and plan.size > _WORTH_NO_COPY)
            return _operator(*pairs, run.reviews and run.reviews.exported())
        matrix = _matrix(curvature, last, method)
    none = np.empty((0, len(matrix)))
    return matrix if method in ("bfgs", "dfp") else _operator(matrix, none, none)


def _operator(first: Array, steps: Array, changes: Array, measured: Measured = None) -> Any:
    from cgfast._curvature.operator import InverseHessian

    return InverseHessian(first, steps, changes, measured)


def _matrix(curvature: Curvature, last: tuple[Array, Array] | None, method: str) -> Array:
    h, is_initial = curvature.matrix()
    if last is None:
        return h
    s, y = last
    if is_initial and method not in ("bfgs", "dfp"):
        h = h * (s @ y) / (y @ h @ y)
    u, along = h @ y, np.outer(s, s) / (s @ y)
    if method == "dfp":
        updated = h + along - np.outer(u, u) / (y @ u)
    else:
        updated = h + (1 + y @ u / (s @ y)) * along - (np.outer(s, u) + np.outer(u, s)) / (s @ y)
    return np.asarray(updated) if np.isfinite(updated).all() else h


def _gathered(block: Array, rows: list[int]) -> Array:
    """Those rows, moved in place to the top."""
    for place in range(len(rows)):
        if (row := rows[place]) != place:
            block[row], block[place] = block[place], block[row].copy()
            rows = [row if other == place else other for other in rows]
    return block[: len(rows)]


def _pairs(
    curvature: Curvature, last: tuple[Array, Array] | None, final: bool
) -> tuple[Array, Array, Array]:
    size, diagonal = curvature.initial_matrix()
    block, of_s, of_y = curvature.pairs(final)
    pairs = [(s, y) for s, y in zip(of_s, of_y, strict=True) if 0 < block[s] @ block[y] < np.inf]
    if last is not None:
        s, y, *_ = set(range(len(block))).difference(of_s, of_y)
        block[s], block[y] = last
        pairs.append((s, y))
    rows = _gathered(block, [s for s, _ in pairs] + [y for _, y in pairs])
    steps, changes = rows[: len(pairs)], rows[len(pairs) :]
    shape = np.array(1.0) if diagonal is None else diagonal
    if not 0 < size < np.inf:
        size = steps[-1] @ changes[-1] / np.sum(shape * changes[-1] ** 2) if len(steps) else 1
    return np.asarray(size * shape), steps, changes
