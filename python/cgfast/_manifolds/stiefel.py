"""Matrices with orthonormal columns (Edelman, Arias and Smith 1998), and stacks of them."""

import math
from typing import Any, final

import numpy as np

from cgfast._core.engine import SMALL_MATRIX, Geometry, SmallMatrixGeometry
from cgfast._manifolds.protocol import Embedded
from cgfast._types import Array

_NEAR = 0.3  # a bound on the norm of x'x - I, within which iterating is quicker than an SVD


def _adjoint(x: Array) -> Array:
    return (x.conj() if x.dtype.kind == "c" else x).swapaxes(-1, -2)


@final
class Stiefel(Embedded):
    """Real or complex matrices with orthonormal columns, in the last two axes of x.

    Any axes before those are a stack of such matrices. A square one is orthogonal or unitary, and
    a real one keeps the sign of its determinant, so that rotations stay rotations.
    """

    _is_normalized = True

    def __repr__(self) -> str:
        return "Stiefel()"

    def nearest(self, x: Array) -> Array:
        """The polar factor of x."""
        x = np.asarray(x)
        x = x if x.dtype.kind in "fc" else x.astype(float)
        identity, rounding = np.eye(x.shape[-1], dtype=x.dtype), np.finfo(x.dtype).eps
        with np.errstate(all="ignore"):
            # Newton and Schulz's iteration squares the error, which a step leaves small.
            while (size := len(identity) * abs(error := _adjoint(x) @ x - identity).max()) < _NEAR:
                x = x - x @ (error / 2)
                if size * size < rounding:
                    return np.asarray(x)
        if not np.isfinite(x).all():
            return np.full_like(x, np.nan)
        left, _, right = np.linalg.svd(x, full_matrices=False)
        return np.asarray(left @ right)

    def tangent(self, x: Array, g: Array) -> Array:
        """g less x times the Hermitian part of x'g."""
        with np.errstate(all="ignore"):
            products = _adjoint(x) @ g
            return np.asarray(g - x @ ((products + _adjoint(products)) / 2))

    def _check(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        if len(shape) < 2:
            raise ValueError(
                f"x0 has shape {shape}, but Stiefel() is for matrices. For a vector, use Sphere()."
            )
        if shape[-1] > shape[-2]:
            raise ValueError(
                f"x0 has shape {shape}, but no {shape[-1]} columns of length {shape[-2]} are "
                "orthonormal. For orthonormal rows, solve for the transpose."
            )

    def _start(self, x: Array, name: str) -> Array:
        largest = np.maximum(abs(x.real), abs(x.imag)).max((-2, -1), keepdims=True)
        left, values, right = np.linalg.svd(x / np.where(largest, largest, 1), full_matrices=False)
        is_deficient = values[..., -1] <= x.shape[-1] * np.finfo(x.dtype).eps * values[..., 0]
        if is_deficient.any():
            part = str(np.argwhere(is_deficient)[0].tolist()) if x.ndim > 2 else ""
            raise ValueError(
                f"{name}{part} is rank-deficient, so it has no nearest point on Stiefel(). Start "
                "from independent columns, such as random ones."
            )
        return np.asarray(left @ right)

    def _geometry(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Geometry:
        if dtype.kind == "c" or shape[-2] * shape[-1] > SMALL_MATRIX:
            return Geometry(self)
        return SmallMatrixGeometry(self, (math.prod(shape[:-2]), shape[-2], shape[-1]))

    def _members(self, shape: tuple[int, ...]) -> Array | None:
        return np.arange(math.prod(shape)).reshape(-1, shape[-2] * shape[-1])

    def _multipliers(self, x: Array, g: Array) -> Array:
        return np.asarray(np.sum(np.real(x.conj() * g), axis=-2))

    def _stretch(self, x: Array, normal: Array, g: Array) -> Array:
        return np.asarray(g @ (_adjoint(x) @ normal))

    def _identity(self) -> list[Any]:
        return ["Stiefel"]
