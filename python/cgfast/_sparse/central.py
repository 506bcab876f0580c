"""Differences of second order, at a step that is chosen for each group of variables.

A step that suits one variable's units may be far off for another's. So steps are compared with the
next longer one, and that at which the two agree best is taken (Stepleman and Winarsky 1979).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cgfast._sparse.site import Box
from cgfast._types import Array

RATIO = 8.0  # of two steps; a power of two, like the steps, so that x takes them exactly
_AGREEMENT = 1e-8  # that ends the search
_PLATEAU = 1e-2  # beyond which a disagreement does not show which way to go
_SHORTER, _LONGEST = 12, 0.25  # levels below the first step; a step relative to a variable's size
_CLEAR = 8  # spacings of x, in the shortest step

# Offsets and weights of the first and second derivatives: central, and to one side.
Formula = tuple[tuple[int, float], ...]
SLOPES: tuple[Formula, Formula] = ((1, 0.5), (-1, -0.5)), ((0, -1.5), (1, 2), (2, -0.5))
CURVATURES: tuple[Formula, Formula] = ((-1, 1), (0, -2), (1, 1)), ((0, 2), (1, -5), (2, 4), (3, -1))


class Steps:
    """The first step of each variable, to one side where a bound is near. A fixed one has none."""

    def __init__(self, x: Array, box: Box | None, relative: float) -> None:
        low, high = box or (np.array(-np.inf), np.array(np.inf))
        sizes = np.maximum(abs(x), np.median(abs(x)) or abs(x).mean() or 1)
        below, above = x - low, high - x
        self.is_one_sided: Array = np.minimum(below, above) < RATIO**2 * relative * sizes
        room = np.where(self.is_one_sided, np.maximum(below, above) / 4, np.minimum(below, above))
        self._longest = np.minimum(room, _LONGEST * sizes)
        self._shortest = _CLEAR * np.spacing(abs(x))
        first = 2 ** np.floor(np.log2(np.minimum(relative * sizes, self._longest / RATIO**2)))
        first[first < self._shortest] = 0
        self.first: Array = np.where(above < below, -first, first)

    def levels(self, variables: Array) -> range:
        """The powers of RATIO by which those steps may be multiplied."""
        first = abs(self.first[variables])
        least = math.log((self._shortest[variables] / first).max(initial=RATIO**-_SHORTER), RATIO)
        most = math.log((self._longest[variables] / first).min(), RATIO)
        return range(math.ceil(least), math.floor(most) + 1)


class Estimate(NamedTuple):
    value: Array
    error: float  # relative
    level: int


def _disagreement(one: Array, other: Array, own: Array | slice) -> float:
    """In all the rows and in those of the variables themselves, whose units may differ."""
    if not (np.isfinite(one).all() and np.isfinite(other).all()):
        return math.inf
    errors, sizes = abs(one - other), np.maximum(abs(one), abs(other))
    parts = (errors.max(), sizes.max()), (errors[own].max(), sizes[own].max())
    return float(max((error / size for error, size in parts if size), default=1))


def best_estimate(at_level: Callable[[int], Array], levels: range, own: Array | slice) -> Estimate:
    """`at_level(k)` is the derivative by the first steps times RATIO^k."""
    value, errors = functools.cache(at_level), dict[int, float]()
    untried = sorted(levels[:-1], key=lambda level: (abs(level), level))
    while untried:
        level = untried.pop(0)
        errors[level] = _disagreement(value(level), value(level + 1), own)
        best = min(errors, key=errors.__getitem__)
        if errors[best] < _AGREEMENT:
            break
        if errors[best] < _PLATEAU:
            untried = [k for k in (best - 1, best + 1) if k in levels[:-1] and k not in errors]
    # Truncation grows as the square of the step. If it has not begun to, the error is noise.
    level = best + (errors.get(best + 1, math.inf) < RATIO**2 / 2 * errors[best])
    is_zero = not (value(best).any() or value(best + 1).any())
    return Estimate(value(level), 0 if is_zero else errors[best], level)
