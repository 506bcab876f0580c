"""A closure, as a function of one flat vector that is to be minimized."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from cgfast._torch.replicas import Replicas
from cgfast._torch.variables import Variables
from cgfast._types import Array


class Point(NamedTuple):
    x: Array  # as the closure left it
    loss: float
    gradient: Array
    projected: bool  # the closure has changed the parameters, as by a clamp

    @property
    def is_finite(self) -> bool:
        vectors = (self.x, self.gradient)
        return math.isfinite(self.loss) and all(np.isfinite(vector).all() for vector in vectors)

    @property
    def gradient_norm(self) -> float:
        return float(abs(self.gradient).max())


class Objective:
    """It lasts for one step."""

    def __init__(
        self, closure: Callable[[], Any], groups: list[dict[str, Any]], counts: dict[str, int]
    ) -> None:
        self._closure, self._groups, self._counts = torch.enable_grad()(closure), groups, counts
        self._sign = -1 if groups[0]["maximize"] else 1
        self.variables = Variables(groups)
        self.replicas = Replicas([p for group in groups for p in group["params"]])
        self.calls = 0

    def _call(self) -> Any:
        self.calls += 1
        self._counts["func_evals"] += 1
        return self._closure()

    def _point(self, x: Array, loss: Any) -> Point:
        projected, gradient = not self.variables.equal(x), self.variables.gradient()
        gradient *= self._sign
        mean = self._sign * self.replicas.mean(float(loss))
        return Point(self.variables.read() if projected else x, mean, gradient, projected)

    def start(self) -> tuple[Any, Point | None]:
        """What the closure returns where the parameters are, and that point if any may move."""
        self.variables.move_into_bounds()
        with self.replicas.watching():
            first = loss = self._call()
        if not self.variables.is_complete:
            self.variables = Variables(self._groups)
            if self.variables.move_into_bounds():
                loss = self._call()
        return first, self._point(self.variables.read(), loss) if self.variables.size else None

    def __call__(self, x: Array) -> Point:
        self.variables.write(x)
        return self._point(x, self._call())
