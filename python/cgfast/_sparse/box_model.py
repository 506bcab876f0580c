"""The minimum of the quadratic model within the box, by a primal-dual interior method.

Where f is stiff, a step frees only the variables next to those that are free already. The model
finds the bounds that will hold, and costs no calls.
"""

from collections.abc import Callable

import numpy as np

from cgfast._sparse.site import Site
from cgfast._sparse.solvers import Solve, System
from cgfast._types import Array

_MOST_STEPS = 30
_TO_BOUNDARY = 0.995
_GAP_FALL = 1e-12


def _longest(values: Array, changes: Array) -> float:
    """The step, up to 1, that keeps them positive."""
    return _TO_BOUNDARY / max(_TO_BOUNDARY, float(np.max(-changes / values, initial=0)))


def _best_move(
    times: Solve, solver_with: Callable[[Array], Solve | None], g: Array, low: Array, high: Array,
    length: float,
) -> tuple[Array, Array] | None:  # fmt: skip
    """The move d within `low` and `high` that minimizes g.d + d.Ad / 2, and where it ends on one.

    `times` multiplies by A, and `solver_with` adds to its diagonal. `length` is a typical element.
    """
    n, is_open = g.size, low < high
    lower, upper = (np.flatnonzero(np.isfinite(side) & is_open) for side in (low, high))
    index, sign = np.append(lower, upper), np.repeat([1.0, -1.0], [lower.size, upper.size])
    limit, margin = np.append(low[lower], high[upper]), np.minimum(length, (high - low) / 4)
    move = np.clip(0, low + margin, high - margin)
    slack, force = sign * (move[index] - limit), float(np.mean(abs(g)))
    first_gap, centring = force * length, 0.1
    dual = first_gap / slack
    for _ in range(_MOST_STEPS if index.size else 0):
        if (gap := float(np.mean(slack * dual))) < _GAP_FALL * first_gap:
            break
        if not (solve := solver_with(np.bincount(index, dual / slack, n))):
            return None
        pull = centring * gap / slack
        step = is_open * solve(is_open * (np.bincount(index, sign * pull, n) - g - times(move)))
        of_slack = sign * step[index]
        of_dual = pull - dual - dual / slack * of_slack
        share = min(_longest(slack, of_slack), _longest(dual, of_dual))
        move, slack, dual = move + share * step, slack + share * of_slack, dual + share * of_dual
        centring = max((1 - share) ** 2, 0.01)
    ends = dual * length > slack * force
    move[index[ends]], is_open[index[ends]] = limit[ends], False
    return (move, ~is_open) if index.size and np.isfinite(move).all() else None


def move_in_box(
    system: System, shift: int | None, site: Site, newton: Array, is_overdue: Callable[[], bool]
) -> tuple[Array, Array] | None:
    """For a band. None if the bounds are not in the way of Newton's step."""
    assert site.box
    low, high = site.box[0] - site.x, site.box[1] - site.x
    if ((low < newton) & (newton < high)).all():
        return None
    diagonal = system.diagonal(shift)
    added, fixed = diagonal - system.matrix.diagonal(), low == high

    def solver_with(extra: Array) -> Solve | None:
        held = fixed if fixed.any() else None
        return None if is_overdue() else system.solver("band", diagonal + extra, held)

    return _best_move(
        lambda move: system.matrix @ move + added * move, solver_with, site.g, low, high,
        float(np.mean(abs(newton))),
    )  # fmt: skip
