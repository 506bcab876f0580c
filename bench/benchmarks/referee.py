"""Counts a solver's calls from outside, and checks its answer."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .applied import Array, Objective
from .measure import GTOL

BUDGET = 10_000  # calls
Box = tuple[Array, Array]  # low and high


class Score(NamedTuple):
    calls: float  # infinite if the problem was not solved
    cost: float  # likewise, with a call for f alone counted as a third
    false_success: bool = False
    f: float = math.nan  # at the answer, solved or not, if the solver gave one


class _Unsolved(Exception):
    """The budget is spent, or the objective raised."""


def is_stationary(x: Array, g: Array, box: Box | None) -> bool:
    if box is None:
        return bool(np.abs(g).max() <= GTOL)
    low, high = box
    # This is x - clip(x - g), in a form that cannot lose g in the rounding of a large x.
    move = np.clip(g, x - high, x - low)
    return bool(np.all((low <= x) & (x <= high)) and np.abs(move).max() <= GTOL)


def score(
    solve: Callable[..., Any], objective: Objective, x0: Array, box: Box | None = None
) -> Score:
    """Solved means max|g| <= GTOL, with f no higher than at x0. Repeating a point is free.

    With a box, which `solve` must know of, x is inside it and max|x - clip(x - g)| <= GTOL.
    """
    x0 = x0 if box is None else np.clip(x0, *box)
    last: dict[str, Any] = {}
    costs: list[float] = []

    def evaluate(x: Array) -> tuple[float, Array]:
        try:
            return objective(x.copy())
        except Exception as error:
            raise _Unsolved from error

    def visit(x: Array, cost: float) -> tuple[float, Array]:
        if not np.array_equal(x, last.get("x")):
            if len(costs) == BUDGET:
                raise _Unsolved
            last.update(x=x.copy(), answer=evaluate(x))
            costs.append(0)
        costs[-1] = max(costs[-1], cost)
        return last["answer"][0], np.array(last["answer"][1])

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            result = solve(lambda x: visit(x, 1), x0.copy(), lambda x: visit(x, 1 / 3)[0])
            f, g = evaluate(result.x)
        except _Unsolved:
            return Score(math.inf, math.inf)
        if is_stationary(result.x, g, box) and f <= objective(x0)[0]:
            return Score(len(costs), sum(costs), f=float(f))
    return Score(math.inf, math.inf, bool(result.success), float(f))


def worse_minima(ours: Mapping[str, Score], theirs: Mapping[str, Score]) -> int:
    """The problems we solve with f above their final f by over 1e-6 of max(1, |f|).

    Theirs need not be solved: a lower point shows a better basin even short of GTOL.
    """
    return sum(
        math.isfinite(one.calls) and one.f - theirs[name].f > 1e-6 * max(1, abs(theirs[name].f))
        for name, one in ours.items()
    )


def ratio(ours: Mapping[str, Score], theirs: Mapping[str, Score], field: str = "calls") -> float:
    """The geometric mean over the problems that both solve."""
    pairs = np.array([[getattr(s[name], field) for s in (ours, theirs)] for name in ours])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    return float(np.exp(np.mean(np.log(pairs[:, 0] / pairs[:, 1])))) if len(pairs) else math.nan


def ratios_to_best(ours: Mapping[str, Score], peers: list[Mapping[str, Score]]) -> list[float]:
    """Our calls over the fewest of any peer, on each problem that we and some peer solve."""
    pairs = [(one.calls, min(peer[name].calls for peer in peers)) for name, one in ours.items()]
    return [calls / best for calls, best in pairs if math.isfinite(calls + best)]
