"""The minimum of the quadratic model within the box, by a primal-dual interior method.

Where f is stiff, a step frees only the variables next to those that are free already. The model
finds the bounds that will hold, and costs no calls.
"""

from collections.abc import Callable

import numpy as np

from cgfast._structure.probing import Site, Steps
from cgfast._structure.solvers import MAKERS, Layout, Solve, shifted_diagonal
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
) -> Steps[tuple[Array, Array] | None]:  # fmt: skip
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
        yield None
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
    layout: Layout, shift: int | None, solve: Solve, site: Site, box: tuple[Array, Array]
) -> Steps[tuple[Array, Array] | None]:
    """For a band, which `solve` inverts. None if the bounds are not in the way of Newton's step."""
    low, high, newton = box[0] - site.x, box[1] - site.x, -solve(site.g)
    if ((low < newton) & (newton < high)).all():
        return None
    diagonal = shifted_diagonal(layout.matrix, shift)
    added, fixed = diagonal - layout.matrix.diagonal(), low == high
    return (
        yield from _best_move(
            lambda move: layout.matrix @ move + added * move,
            lambda extra: MAKERS["band"](layout, diagonal + extra, fixed if fixed.any() else None),
            site.g, low, high, float(np.mean(abs(newton))),
        )
    )  # fmt: skip
