"""The probability simplex, as y / sum(y) with the bounds y >= 0, which give exact zeros."""

from typing import Any, final

import numpy as np

from cgfast._manifolds.protocol import AlongAxis
from cgfast._types import Array


@final
class Simplex(AlongAxis):
    """Weights that are at least 0 and sum to 1, as a whole or along `axis`."""

    _lower_bound = 0.0
    _total = 1.0  # SciPy's constraints may fix another

    def nearest(self, x: Array) -> Array:
        """The positive part of x over its sum, which is nearest in relative entropy."""
        with np.errstate(all="ignore"):
            x = np.maximum(x, 0)
            return np.asarray(x / (self._sum(x) / self._total))

    def tangent(self, x: Array, g: Array) -> Array:
        """g less its mean under the weights x. At a minimum it is 0, or positive where x is 0."""
        with np.errstate(all="ignore"):
            return np.asarray(g - self._sum(np.where(x, x * g, 0)) / self._total)

    def _open_line(
        self, x: Array, is_predicted: bool, d: Array, step: float
    ) -> tuple[Array, Array, Array]:
        x = self.nearest(x) if is_predicted else x
        with np.errstate(all="ignore"):
            d = d - x * (self._sum(d) / self._total)  # as the rescaling would, so zeros stay
            return x, d, self.nearest(x + step * d)

    def _check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        super()._check(shape, dtype)
        if dtype.kind == "c":
            raise ValueError(f"x0 is complex, but the weights of {self!r} are real")

    def _start(self, x: Array, name: str) -> Array:
        largest = x.max(self.axis, keepdims=True)
        self._refuse(largest <= 0, name, "is zero or negative throughout")
        return self.nearest(np.maximum(x, 0) / largest)

    def _identity(self) -> list[Any]:
        return ["Simplex", self.axis, self._total]


def with_total(total: float, axis: int | None = None) -> Simplex:
    simplex = Simplex(axis)
    simplex._total = total
    return simplex
