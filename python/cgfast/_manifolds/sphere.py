"""The unit sphere, and stacks of them."""

import math
from typing import Any, final

import numpy as np

from cgfast._core.engine import Geometry, SphereGeometry
from cgfast._manifolds.protocol import AlongAxis
from cgfast._types import Array


@final
class Sphere(AlongAxis):
    """Real or complex arrays of Euclidean length 1, as a whole or along `axis`.

    For spins in the rows of an array of shape (n, 3), use ``Sphere(axis=-1)``.
    """

    _is_normalized = True

    def nearest(self, x: Array) -> Array:
        """x over its length."""
        with np.errstate(all="ignore"):
            return np.asarray(x / np.sqrt(self._inner(x, x)))

    def tangent(self, x: Array, g: Array) -> Array:
        """g less its part along x."""
        with np.errstate(all="ignore"):
            return np.asarray(g - x * self._inner(x, g))

    def _inner(self, u: Array, v: Array) -> Array:
        return self._sum(np.real(np.conj(u) * v) if np.iscomplexobj(u) else np.real(u * v))

    def _start(self, x: Array, name: str) -> Array:
        largest = np.maximum(abs(x.real), abs(x.imag)).max(self.axis, keepdims=True)
        self._refuse(largest == 0, name, "is zero")
        return self.nearest(x / largest)  # whose squares cannot overflow

    def _geometry(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Geometry:
        axis, parts = (self.axis or 0) % len(shape), 2 if dtype.kind == "c" else 1
        outer, length, inner = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
        if self.axis is None or inner == 1:
            return SphereGeometry(self, (outer, 1, 1, length * inner * parts))
        return SphereGeometry(self, (outer, length, inner, parts))

    def _members(self, shape: tuple[int, ...]) -> Array | None:
        if self.axis is None:
            return None
        places = np.arange(math.prod(shape)).reshape(shape)
        return np.moveaxis(places, self.axis, -1).reshape(-1, shape[self.axis])

    def _frames(self, points: Array, fixed: Array) -> Array | None:
        """By the rotation from the first row to each point, which is smooth but at one."""
        pole, others = fixed[0], fixed[1:].T
        shares = points @ others / (1 + points @ pole)[:, None]
        return np.asarray(others - (points + pole)[:, :, None] * shares[:, None])

    def _multipliers(self, x: Array, g: Array) -> Array:
        return self._inner(x, g)

    def _stretch(self, x: Array, normal: Array, g: Array) -> Array:
        return np.asarray(g * self._inner(x, normal))

    def _identity(self) -> list[Any]:
        return ["Sphere", self.axis]
