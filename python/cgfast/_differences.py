"""Gradients by finite differences and by the complex step, with SciPy's choice of steps."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cgfast._core.arrays import as_numbers
from cgfast._types import Array, Function

CALLS_PER_VARIABLE = {None: 1, "2-point": 1, "3-point": 2, "cs": 1}


def choose_steps(
    scheme: str | None, settings: Mapping[str, Any], epsilon: float
) -> tuple[Array, bool]:
    """The steps, and whether they are relative.

    Without a named scheme they are absolute, as in SciPy, unless the precision is too low for that.
    """
    name = "finite_diff_rel_step" if scheme else "eps"
    default = np.array([epsilon ** (1 / 3 if scheme == "3-point" else 1 / 2)])
    coarse = epsilon > np.finfo(float).eps and name not in settings
    return settings.get(name, default), scheme is not None or bool(coarse)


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
        return self.of_rows(x, as_numbers(f, "f").reshape(1))

    def of_rows(self, x: Array, f: Array) -> tuple[Array, int]:
        """x holds one point for each element of f, and fun takes them all at once."""
        real = x.reshape(f.size, -1).view(x.real.dtype)
        with np.errstate(all="ignore"):
            steps = self._steps(real, f.dtype)
            far, near = real + steps, real - steps if self._scheme == "3-point" else real
        if self._scheme == "cs":
            high, low, far, near = self._complex_step(x, real + 1j * steps), 0 * far, steps, 0 * far
        else:
            high = self._values(x, far).real
            low = self._values(x, near).real if self._scheme == "3-point" else f.real[:, None]
        with np.errstate(all="ignore"):
            gradient = ((high.astype(float) - low) / (far - near)).astype(real.dtype, order="C")
        calls = real.shape[1] * CALLS_PER_VARIABLE[self._scheme]
        return gradient.view(x.dtype).reshape(x.shape), calls

    def _steps(self, x: Array, returned: np.dtype[Any]) -> Array:
        # An objective that computes in float32 would not notice a step meant for float64.
        types = [x.dtype, returned] if returned.kind == "f" else [x.dtype]
        epsilon = max(float(np.finfo(dtype).eps) for dtype in types)
        steps, relative = choose_steps(self._scheme, self._settings, epsilon)
        scale = np.copysign(np.maximum(1, abs(x)), x)
        steps = (steps * scale if relative else steps).astype(x.dtype)
        swallowed = steps == 0 if self._scheme == "cs" else x + steps == x
        return np.where(swallowed, epsilon**0.5 * scale, steps)

    def _values(self, x: Array, moved: Array) -> Array:
        """f with each variable in turn taken from `moved`, a column for each."""

        def points() -> Iterator[Array]:
            for i, column in enumerate(moved.T):
                point = x.copy()
                point.reshape(len(moved), -1).view(moved.dtype)[:, i] = column
                yield point

        results = self._settings.get("workers", map)(self._fun, points())
        values = [np.array(as_numbers(f, "the scalar that fun returns")).ravel() for f in results]
        if any(value.size != len(moved) for value in values):
            raise ValueError("fun must return a scalar for each point")
        return np.array(values).T

    def _complex_step(self, x: Array, moved: Array) -> Array:
        if x.dtype.kind == "c" or (values := self._values(x + 0j, moved)).dtype.kind != "c":
            raise TypeError(
                "jac='cs' needs a real x0, and a fun that returns a complex scalar for a complex "
                "x. Use '3-point' instead."
            )
        return values.imag


@contextlib.contextmanager
def with_pool(settings: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """The settings, with a number of `workers` replaced by the map of that many processes."""
    workers = settings.get("workers", 1)
    if callable(workers):
        yield settings
    elif workers == 1:
        yield {name: value for name, value in settings.items() if name != "workers"}
    else:
        import multiprocessing

        with multiprocessing.Pool(None if workers == -1 else workers) as pool:
            yield {**settings, "workers": pool.map}
