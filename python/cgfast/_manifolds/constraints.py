"""SciPy's `constraints`, where they describe a manifold."""

from typing import Any

import numpy as np

from cgfast._manifolds.affine import Affine
from cgfast._manifolds.protocol import Embedded
from cgfast._manifolds.simplex import with_total
from cgfast._types import Array

_WHAT_WORKS = (
    "cgfast takes bounds; constraints that are LinearConstraint(A, b, b), an equality; a fixed sum "
    "with lower bounds of 0; and manifold= for unit vectors, orthonormal columns or weights (see "
    "cgfast.manifolds). Otherwise add a penalty, or use a method of SciPy's such as SLSQP."
)


def equalities(name: str, given: Any) -> list[Any] | None:
    """The check of the setting."""
    if isinstance(given, tuple | list | dict) and not given:
        return None
    listed = list(given) if isinstance(given, tuple | list) else [given]
    for one in listed:
        if not all(hasattr(one, part) for part in ("A", "lb", "ub")):
            raise ValueError(f"These {name} are not a LinearConstraint. {_WHAT_WORKS}")
        if not np.all(np.asarray(one.lb) == one.ub):
            raise ValueError(f"These {name} hold an inequality. {_WHAT_WORKS}")
    return listed


def _stacked(constraints: list[Any], n: int) -> tuple[Any, Array]:
    import scipy.sparse

    rows = [one.A if hasattr(one.A, "tocsr") else np.atleast_2d(one.A) for one in constraints]
    sides = []
    for matrix, one in zip(rows, constraints, strict=True):
        if matrix.shape[1:] != (n,):
            raise ValueError(
                f"constraints has an A of shape {matrix.shape}, but x0 has {n} elements"
            )
        sides.append(np.broadcast_to(one.lb, matrix.shape[0]))
    if any(hasattr(matrix, "tocsr") for matrix in rows):
        return scipy.sparse.vstack(list(map(scipy.sparse.csr_array, rows))), np.concatenate(sides)
    return np.vstack(rows), np.concatenate(sides)


def _total(matrix: Any, sides: Array) -> float | None:
    """The sum of x, if the equations fix that and no more."""
    if matrix.shape[0] != 1:
        return None
    row = (matrix.toarray() if hasattr(matrix, "tocsr") else matrix)[0]
    return float(sides[0] / row[0]) if row[0] and np.all(row == row[0]) else None


def manifold_of(
    constraints: list[Any], box: tuple[Array, Array] | None, start: Array
) -> tuple[Embedded, Array]:
    """And the start, since SciPy's callers may give zeros for weights."""
    matrix, sides = _stacked(constraints, start.size)
    if box is None:
        return Affine(matrix, sides), start
    total = _total(matrix, sides)
    if total is None or np.any(box[0] != 0) or np.any(box[1] < total):
        raise ValueError(f"These constraints and bounds together are no simplex. {_WHAT_WORKS}")
    if not 0 < total < np.inf:
        raise ValueError(f"constraints fixes the sum of x at {total}, but it must be positive")
    return with_total(total), np.ones_like(start) if np.all(start.real <= 0) else start
