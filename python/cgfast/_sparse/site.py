"""Differences of gradients about one point."""

from collections.abc import Generator
from typing import TypeVar

import numpy as np

from cgfast._types import Array

T = TypeVar("T")
# Work that yields points and is sent their gradients. Its driver ends it if one is not finite.
Probing = Generator[Array, Array, T]
Box = tuple[Array, Array]

USUAL_STEP = 1e-6  # relative to a variable's size
SHORTEST_STEP = 1e-11  # likewise: it must stand clear of the rounding of x
_OF_LONGEST_STEP = 1e4  # a large x may only be far from the origin, so the run's steps count too


class Site:
    """An evaluated point, with a step for each variable that stays inside the box."""

    background = 0.0  # a change of the gradient, relative to the largest, that is no entry

    def __init__(
        self, x: Array, g: Array, box: Box | None, longest_step: float, relative: float = USUAL_STEP
    ) -> None:
        self.x, self.g, self.n, self.box = x, g, x.size, box
        self.longest_step, self.relative = longest_step, relative
        size = abs(x)
        steps = relative * np.maximum(size, size.mean() or 1)
        if longest_step:
            longest = relative * _OF_LONGEST_STEP * longest_step / self.n**0.5
            steps = np.maximum(np.minimum(steps, longest), SHORTEST_STEP * size)
        np.copysign(steps, self._signs(), out=steps)
        if box:
            ahead, behind = np.clip(x + steps, *box) - x, np.clip(x - steps, *box) - x
            steps = (
                np.where(abs(behind) > 2 * abs(ahead), behind, ahead) / 2
            )  # off a singular bound
        self.steps: Array = (x + steps) - x

    def _signs(self) -> Array:
        return self.x  # away from 0, where many domains end

    def with_step(self, relative: float) -> "Site":
        return type(self)(self.x, self.g, self.box, self.longest_step, relative)

    @property
    def rounding(self) -> float:
        """The relative error that the rounding of x, or of terms of its size, leaves."""
        size = max(abs(self.x).sum() / (abs(self.steps).sum() or 1), 1 / self.relative)
        return float(np.finfo(float).eps * size)

    def change(self, variables: Array | slice | int) -> Probing[Array]:
        """Of the gradient, when those variables take their steps."""
        point = self.x.copy()
        point[variables] += self.steps[variables]
        return (yield point) - self.g

    def move_by(self, weights: Array) -> Array:
        """Those shares of the steps, between 0 and 1, as x can take them."""
        return np.asarray((self.x + weights * self.steps) - self.x)

    def change_by(self, weights: Array) -> Probing[Array]:
        return (yield self.x + weights * self.steps) - self.g


class ScatteredSite(Site):
    """Its steps have random signs, so that those of one probe nearly cancel in any long sum."""

    def _signs(self) -> Array:
        return np.random.default_rng(0).random(self.n) - 0.5


class SiteWithBackground(ScatteredSite):
    """Each of its steps also moves all the other variables a little."""

    background = 1e-2


class SecondOrderSite(Site):
    """It cancels the third derivatives with a second call, so its steps can be far longer."""

    def change(self, variables: Array | slice | int) -> Probing[Array]:
        weights = np.zeros(self.n)
        weights[variables] = 1
        return (yield from self.change_by(weights))

    def change_by(self, weights: Array) -> Probing[Array]:
        half = yield from super().change_by(weights / 2)
        return np.asarray(4 * half - (yield from super().change_by(weights)))
