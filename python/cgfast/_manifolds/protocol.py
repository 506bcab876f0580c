"""What a manifold is to its author, and to a run."""

import math
import numbers
from typing import Any, Protocol

import numpy as np

from cgfast._core.engine import Geometry, as_numbers
from cgfast._types import Array


class Manifold(Protocol):
    """A smooth set of arrays of x's shape. Any object with these two methods is one."""

    def nearest(self, x: Array) -> Array:
        """The point of the set that is nearest to x, or NaN if there is none."""

    def tangent(self, x: Array, g: Array) -> Array:
        """The orthogonal projection of g onto the tangent space at x, which is in the set."""


class Embedded:
    """The private methods are for a run, and the core calls some of them by name."""

    _lower_bound: float | None = None
    _is_normalized = False  # x is made of unit vectors

    def nearest(self, x: Array) -> Array:
        raise NotImplementedError

    def tangent(self, x: Array, g: Array) -> Array:
        raise NotImplementedError

    def _check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        """Raise ValueError if x cannot have that form."""

    def _start(self, x: Array, name: str) -> Array:
        """Move the caller's finite point onto the manifold, or raise ValueError."""
        raise NotImplementedError

    def _open_line(
        self, x: Array, is_predicted: bool, d: Array, step: float
    ) -> tuple[Array, Array, Array]:
        """The origin, the direction and the first trial. A predicted x is off the manifold."""
        x = self.nearest(x) if is_predicted else x
        d = self.tangent(x, d)
        with np.errstate(all="ignore"):
            trial = x + step * d
        return x, d, self.nearest(trial)

    def _geometry(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Geometry:
        return Geometry(self)

    def _members(self, shape: tuple[int, ...]) -> Array | None:
        """If it may be a product of like factors, a row of flat indices for each."""
        return None

    def _frames(self, points: Array, fixed: Array) -> Array | None:
        """Orthonormal bases of the factors' tangent spaces, carried from a fixed real one."""
        return None

    def _multipliers(self, x: Array, g: Array) -> Array:
        """Of the constraints on the lengths, if it `_is_normalized`."""
        raise NotImplementedError

    def _stretch(self, x: Array, normal: Array, g: Array) -> Array:
        """Likewise: g S, where S is what makes the normal vector x S."""
        raise NotImplementedError

    def _identity(self) -> list[Any]:
        """For a checkpoint: its name, and what tells it from others of that name."""
        raise NotImplementedError


class Custom(Embedded):
    """The caller's own, which may write to its arguments and is not trusted with their form."""

    def __init__(self, manifold: Manifold) -> None:
        self.manifold = manifold

    def nearest(self, x: Array) -> Array:
        if not np.isfinite(x).all():
            return x
        return _like(x, self.manifold.nearest(x.copy()), "nearest")

    def tangent(self, x: Array, g: Array) -> Array:
        if not (np.isfinite(x).all() and np.isfinite(g).all()):
            return np.full_like(g, np.nan)
        return _like(x, self.manifold.tangent(x.copy(), g.copy()), "tangent")

    def _start(self, x: Array, name: str) -> Array:
        if not np.isfinite(x := self.nearest(x)).all():
            raise ValueError(f"{name} has no nearest point on the manifold. Start elsewhere.")
        self._check_projections(x)
        return x

    def _check_projections(self, x: Array) -> None:
        """With wrong ones, a run could report success where there is no minimum."""
        random, step = np.random.default_rng(0), float(np.finfo(x.dtype).eps) ** 0.25
        sizes = np.maximum(abs(x), np.median(abs(x)) or abs(x).max() or 1)
        v = random.normal(size=x.shape) + (
            1j * random.normal(size=x.shape) if x.dtype.kind == "c" else 0
        )
        v = (sizes * v).astype(x.dtype)

        def move(v: Array) -> Array:
            change = self.nearest(x + step * v) - self.nearest(x - step * v)
            return np.asarray(change / (2 * step))

        def differ(a: Array, b: Array, share: float) -> bool:
            return bool(np.linalg.norm((a - b) / sizes) > share * x.size**0.5)

        if differ(self.nearest(x), x, step**2):
            raise ValueError("The manifold's nearest must not move a point that it has returned")
        tangent, moved = self.tangent(x, v), move(v)
        if differ(move(tangent), tangent, step) or differ(self.tangent(x, moved), moved, step):
            raise ValueError(
                "The manifold's two methods disagree: tangent must keep just those small steps v "
                "for which nearest(x + v) is about x + v"
            )

    def _members(self, shape: tuple[int, ...]) -> Array | None:
        return np.arange(math.prod(shape)).reshape(shape[0], -1)

    def _identity(self) -> list[Any]:
        return ["custom"]


def _like(x: Array, returned: object, method: str) -> Array:
    array = as_numbers(returned, name := f"the result of the manifold's {method}")
    if array.shape != x.shape or (array.dtype.kind == "c" and x.dtype.kind != "c"):
        raise ValueError(
            f"{name} is {array.dtype} of shape {array.shape}, but x is {x.dtype} of shape {x.shape}"
        )
    return array.astype(x.dtype)


def embedded(name: str, given: Any) -> Embedded:
    """The check of the setting."""
    if isinstance(given, Embedded):
        return given
    if isinstance(given, type):
        raise TypeError(f"{name} must be an instance, and not a class: call {given.__name__}()")
    if not all(callable(getattr(given, method, None)) for method in ("nearest", "tangent")):
        raise TypeError(
            f"{name} must be one of cgfast.manifolds, or have the methods nearest(x) and "
            f"tangent(x, g), not {given!r}"
        )
    return Custom(given)


class AlongAxis(Embedded):
    """One factor for each line of x along an axis, or one for the whole of x."""

    def __init__(self, axis: int | None = None) -> None:
        if isinstance(axis, bool) or not isinstance(axis, numbers.Integral | None):
            raise TypeError(f"axis must be a whole number or None, not {axis!r}")
        self.axis = None if axis is None else int(axis)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(axis={self.axis})"

    def _check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if self.axis is not None and not -len(shape) <= self.axis < len(shape):
            raise ValueError(f"x0 has shape {shape}, which has no axis for the manifold {self!r}")

    def _sum(self, terms: Array) -> Array:
        return np.asarray(terms.sum(self.axis, keepdims=True))

    def _refuse(self, is_faulty: Array, name: str, fault: str) -> None:
        if is_faulty.any():
            place: list[object] = np.argwhere(is_faulty)[0].tolist()
            place[self.axis or 0] = ":"
            part = "" if self.axis is None else f"[{', '.join(map(str, place))}]"
            raise ValueError(
                f"{name}{part} {fault}, so it has no nearest point on {self!r}. Start elsewhere."
            )
