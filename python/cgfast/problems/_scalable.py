"""Problems of any size, each in NumPy and compiled."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import LowLevelCallable

from cgfast._core.scalable import CAPSULES
from cgfast._settings.checks import nearest
from cgfast._types import Array
from cgfast.problems._functions import quartic
from cgfast.problems._problem import Both, Problem, check_size


def _valleys(x: Array) -> tuple[float, Array]:
    """Rosenbrock's valley in each pair, at 1024 steepnesses, so that the pairs move apart."""
    a, b = x[::2], x[1::2]
    bend = b - a * a
    push = (100 - 0.09 * (np.arange(a.size) % 1024)) * bend
    g = np.empty_like(x)
    g[::2], g[1::2] = -4 * a * push - 2 * (1 - a), 2 * push
    return float(push @ bend + (1 - a) @ (1 - a)), g


def _springs(x: Array) -> tuple[float, Array]:
    """A chain of springs on an elastic bed: a quadratic whose condition number stays below 101."""
    stretch, offset = np.diff(x), x - 1
    g = offset - 25 * np.diff(stretch, prepend=0, append=0)
    return float(25 * stretch @ stretch + offset @ offset) / 2, g


# The function, the pattern of the start, the minimizer's one value, and the step between sizes.
_ENTRIES: dict[str, tuple[Both, Array, float, int]] = {
    "valleys": (_valleys, np.array([-1.2, 1]), 1, 2),
    "springs": (_springs, np.sin(np.arange(1021) ** 2), 1, 1),
    "quartic": (quartic, np.array([2, -1, 0.5]), 0, 1),
}
SCALABLE = tuple(_ENTRIES)


def scalable(name: str, n: int, dtype: DTypeLike = float) -> Problem:
    """A function of `SCALABLE`. Its `compiled` form takes x of this dtype, float64 or float32."""
    if name not in _ENTRIES:
        raise ValueError(f"Unknown name {name!r}. {nearest(str(name), SCALABLE)}")
    if (code := np.dtype(dtype).char) not in "df":
        raise ValueError(f"dtype must be float64 or float32, not {dtype!r}")
    fun, pattern, best, block = _ENTRIES[name]
    check_size(n, multiple=block)
    x0 = np.tile(pattern.astype(code), -(-n // pattern.size))[:n]
    compiled = LowLevelCallable(CAPSULES[name][code])
    return Problem(f"{name}, n={n}", fun, x0, 0.0, np.broadcast_to(float(best), n), compiled)
