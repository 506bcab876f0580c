"""Differences of gradients at one point."""

from collections.abc import Generator
from typing import TypeVar

import numpy as np

from cgfast._types import Array

T = TypeVar("T")
# Work that yields a point and is sent its gradient, or yields None where it may be interrupted.
Steps = Generator[Array | None, Array | None, T]

_STEP = 1e-6  # of a variable's size
_SHORTEST = 1e-10  # likewise: it must stand clear of the rounding of x
_OF_STRIDE = 1e-2  # at most, since a large x may only be far from the origin


class ProbeFailed(Exception):
    """f or its gradient is not finite at a probe."""


class Site:
    """An evaluated point, with a step for each variable that stays inside the box."""

    def __init__(self, x: Array, g: Array, box: tuple[Array, Array] | None, stride: float) -> None:
        self.x, self.g, self.n, self._box = x, g, x.size, box
        size = abs(x)
        usual = _STEP * (size.mean() or 1)
        steps = np.maximum(_STEP * size, usual)
        if stride and (longest := _OF_STRIDE * stride / self.n**0.5) < steps.max():
            steps = np.maximum(np.minimum(steps, longest), _SHORTEST * size)
        np.copysign(steps, x, out=steps)  # away from 0, where many domains end
        self._moved = x + steps
        if box:
            ahead, behind = np.clip(self._moved, *box), np.clip(x - steps, *box)
            room = np.where(abs(behind - x) > 2 * abs(ahead - x), behind, ahead)
            self._moved = x + (room - x) / 2  # a bound may be singular
        self.steps: Array = np.subtract(self._moved, x, out=steps)

    def change(self, variables: Array | slice | int) -> Steps[Array]:
        """Of the gradient, when those variables take their steps."""
        point = self.x.copy()
        point[variables] = self._moved[variables]
        return (yield from self._change_at(point))

    def change_of_all(self, hubs: list[int]) -> Steps[tuple[Array, Array]]:
        """A move of all but the hubs by irregular shares of their steps, and the change."""
        point = np.random.default_rng(0).random(self.n)
        point[hubs] = 0
        point *= self.steps
        point += self.x
        return point - self.x, (yield from self._change_at(point))

    def _change_at(self, point: Array) -> Steps[Array]:
        gradient = yield point
        if gradient is None or not np.isfinite(change := gradient - self.g).all():
            raise ProbeFailed
        return np.asarray(change)
