"""Gradients by finite differences and by the complex step, with SciPy's choice of steps."""

import contextlib
import functools
import multiprocessing
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cgfast._core.arrays import as_numbers, read_value
from cgfast._types import Array, Function

CALLS_PER_VARIABLE = {None: 1, "2-point": 1, "3-point": 2, "cs": 1}


def choose_steps(
    scheme: str | None, settings: Mapping[str, Any], size: int, epsilon: float
) -> tuple[Array, bool]:
    """The steps, and whether they are relative. Without a named scheme they are absolute."""
    name = "finite_diff_rel_step" if scheme else "eps"
    steps = settings.get(name, np.array([epsilon ** (1 / 3 if scheme == "3-point" else 1 / 2)]))
    if steps.size not in (1, size):
        raise ValueError(f"{name} must be one number or {size} of them, not {steps.size}")
    return steps, scheme is not None


def _call(fun: Function, args: tuple[Any, ...], x: Array) -> Any:
    return fun(x, *args)


class Differences:
    """Called with x and f(x), returns the gradient and the number of calls that it took."""

    def __init__(
        self, fun: Function, args: tuple[Any, ...], scheme: str | None, settings: Mapping[str, Any]
    ) -> None:
        self._fun = functools.partial(_call, fun, args)  # picklable, for workers
        self._scheme, self._settings = scheme, settings

    def __call__(self, x: Array, f: object) -> tuple[Array, int]:
        real = x.reshape(-1).view(x.real.dtype)
        steps = self._steps(real, f)
        with np.errstate(all="ignore"):
            far, near = real + steps, real - steps if self._scheme == "3-point" else real
        if self._scheme == "cs":
            rise, run = self._imaginary_parts(x, steps), steps
        elif self._scheme == "3-point":
            rise, run = _subtract(self._values(x, far), self._values(x, near)), far - near
        else:
            rise, run = _subtract(self._values(x, far), read_value(f)), far - near
        with np.errstate(all="ignore"):
            gradient = (rise / run).astype(real.dtype).view(x.dtype)
        return gradient, real.size * CALLS_PER_VARIABLE[self._scheme]

    def _steps(self, x: Array, f: object) -> Array:
        # An objective that computes in float32 would not notice a step meant for float64.
        returned = as_numbers(f, "f").dtype
        types = [x.dtype, returned] if returned.kind == "f" else [x.dtype]
        epsilon = max(float(np.finfo(dtype).eps) for dtype in types)
        steps, relative = choose_steps(self._scheme, self._settings, x.size, epsilon)
        scale = np.copysign(np.maximum(1, abs(x)), x)
        if relative or x.dtype != returned and epsilon > 1e-10 and "eps" not in self._settings:
            steps = steps * scale
        steps = steps.astype(x.dtype)
        swallowed = steps == 0 if self._scheme == "cs" else x + steps == x
        return np.where(swallowed, epsilon**0.5 * scale, steps)

    def _map(self, points: Iterator[Array]) -> list[Any]:
        return list(self._settings.get("workers", map)(self._fun, points))

    def _values(self, x: Array, moved: Array) -> Array:
        def points() -> Iterator[Array]:
            for i, coordinate in enumerate(moved):
                point = x.copy()
                point.reshape(-1).view(moved.dtype)[i] = coordinate
                yield point

        return np.array([read_value(value) for value in self._map(points())])

    def _imaginary_parts(self, x: Array, steps: Array) -> Array:
        def points() -> Iterator[Array]:
            for i, step in enumerate(steps):
                point = x + 0j
                point.flat[i] += 1j * step
                yield point

        values = as_numbers(self._map(points()), "the scalar that fun returns")
        if x.dtype.kind == "c" or values.dtype.kind != "c" or values.size != steps.size:
            raise TypeError(
                "jac='cs' needs a real x0, and a fun that returns a complex scalar for a complex "
                "x. Use '3-point' instead."
            )
        return values.imag.ravel()


def _subtract(a: Array, b: Array | float) -> Array:
    with np.errstate(all="ignore"):
        return a - b


@contextlib.contextmanager
def with_pool(settings: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """The settings, with a number of `workers` replaced by the map of that many processes."""
    workers = settings.get("workers", map)
    if callable(workers) or workers == 1:
        yield {**settings, "workers": map if workers == 1 else workers}
    else:
        with multiprocessing.Pool(None if workers == -1 else workers) as pool:
            yield {**settings, "workers": pool.map}
