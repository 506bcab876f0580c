"""`check_gradient`: is the gradient that of f?"""

import heapq
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cgfast._minimize import minimize
from cgfast._objectives.functions import GIVEN, scheme_of
from cgfast._result import Record
from cgfast._runs.start import as_start
from cgfast._settings.checks import whole
from cgfast._types import Array, Jacobian, Objective

_STEPS = 10.0 ** -np.arange(1.5, 9)  # relative to x
_FIRST_GROUPS = 500  # up to this many variables, `worst` looks at each one
_TOLERANCE = 1e-6  # of a typical slope, beyond the differences' own error


class GradientCheck(Record):
    """True if the gradient agrees with f."""

    __slots__ = ()

    def __bool__(self) -> bool:
        return bool(self["success"])


def check_gradient(
    fun: Objective,
    x: ArrayLike,
    args: object = (),
    jac: Jacobian = True,
    *,
    directions: int = 3,
    worst: int = 0,
    seed: int = 0,
) -> GradientCheck:
    """Compare the gradient at `x` with central differences along a few random directions.

    `fun`, `args` and `jac` are as in `minimize`. Each direction costs 16 calls, at any size. The
    result is true if they agree, and has `success`, a `message` and the relative `error`. With
    `worst`, it also lists that many components that disagree most, as `index` (into the flat x),
    `given` and `estimated`.
    """
    if scheme_of(jac) != GIVEN:
        raise ValueError("jac must be True or a function: there is no gradient to check")
    directions, worst = whole(1, 10**6)("directions", directions), whole(0, 10**9)("worst", worst)
    start = minimize(fun, as_start(x), args, "cg", jac, maxiter=0)
    point, gradient = (array.reshape(-1).view(float) for array in (start.x, start.jac))
    if not np.isfinite(gradient).all():
        raise ValueError("f or its gradient is not finite at x; check at another point")

    def slope(direction: Array, step: float) -> float:
        ends = [(point + side * direction).view(start.x.dtype) for side in (step, -step)]
        high, low = (minimize(fun, end.reshape(start.x.shape), args, "cg", jac, maxiter=0).fun
                     for end in ends)  # fmt: skip
        return (high - low) / (2 * step)

    rng, errors, agreed = np.random.default_rng(seed), [], True
    sizes = np.where(point == 0, np.abs(point).max() or 1, np.abs(point) + np.abs(point).mean())
    for _ in range(directions):
        direction = sizes * rng.uniform(0.5, 1.5, point.size) * rng.choice([-1, 1], point.size)
        estimate, doubt, step = _settled(np.array([slope(direction, h) for h in _STEPS]), start.fun)
        gap = abs(estimate - gradient @ direction)
        typical = max(np.hypot.reduce(gradient * direction), abs(estimate), doubt)
        errors.append(gap / typical if gap else 0.0)
        agreed &= bool(gap <= 5 * doubt + _TOLERANCE * typical)

    verdict = "agrees with f" if agreed else "does not agree with f; worst=5 shows where"
    result = GradientCheck(success=agreed, error=max(errors), message=f"The gradient {verdict}.")
    if worst:
        result.update(_worst(lambda part: slope(part, step), gradient, direction, worst))
    return result


def _settled(slopes: Array, value: float) -> tuple[float, float, float]:
    """The estimate that changes least with the step, its likely error, and that step."""
    usable = np.isfinite(slopes)
    if usable.sum() < 3:
        raise ValueError("f is not finite around x; check further inside its domain")
    slopes, steps = slopes[usable], _STEPS[usable]
    # The shortest steps show the noise in f, which then counts against each step in turn.
    noise = max(np.finfo(float).eps * abs(value), *(np.abs(np.diff(slopes)) * steps[1:])[-3:])
    if slopes.any():  # a step too short to change f at all shows that f is at least this coarse
        noise = max(noise, abs(slopes[slopes != 0][-1]) * steps[slopes == 0].max(initial=0))
    doubts = np.abs(np.diff(slopes)) + noise / steps[1:]
    best = int(np.argmin(doubts))
    return slopes[best + 1], doubts[best], steps[best + 1]


def _worst(
    slope: Callable[[Array], float], gradient: Array, direction: Array, count: int
) -> dict[str, Array]:
    """Follow the group that disagrees most down to one component, `count` times.

    A descent never turns back, so it takes log2(width) halvings even if it follows mere rounding.
    """

    def examine(start: int, stop: int) -> tuple[float, int, int, float]:
        part = np.zeros_like(direction)
        part[start:stop] = direction[start:stop]
        size = np.abs(part[start:stop]).mean()
        estimate = slope(part)
        return -abs(estimate - gradient @ part) / size, start, stop, estimate

    size, width = gradient.size, -(-gradient.size // _FIRST_GROUPS)
    queue = sorted(examine(start, min(start + width, size)) for start in range(0, size, width))
    found: dict[int, float] = {}
    while queue and len(found) < count:
        _, start, stop, estimate = heapq.heappop(queue)
        while stop - start > 1:
            middle = (start + stop) // 2
            worse, better = sorted([examine(start, middle), examine(middle, stop)])
            heapq.heappush(queue, better)
            _, start, stop, estimate = worse
        found[start] = estimate / direction[start]
    index = np.array(list(found))
    return {"index": index, "given": gradient[index], "estimated": np.array(list(found.values()))}
