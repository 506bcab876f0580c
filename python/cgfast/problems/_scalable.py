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


_HEIGHTS = 50 + 0.01 * np.arange(1024)


def _fits(x: Array) -> tuple[float, Array]:
    """Each pair fits a Lorentzian line to three readings: its height is 100 times its rate."""
    height, rate = x[::2], x[1::2]
    true_height = np.resize(_HEIGHTS, height.size)
    f, g = 0.0, np.zeros_like(x)
    for t in (0, 1, 3):
        shape = 1 / (1 + (rate * t) ** 2)
        error = height * shape - true_height / (1 + (0.5 * t) ** 2)
        f += float(error @ error)
        g[::2] += error * shape
        g[1::2] -= 2 * t * t * error * height * rate * shape**2
    return f / 200, g / 100  # the readings' standard error is 10


def _variation(x: Array) -> tuple[float, Array]:
    """Smoothed total variation beside a flat signal: nearly |jump| until the jumps are small."""
    jump, offset = np.diff(x), x - 1
    size = np.sqrt(0.01 + jump * jump)
    g = offset - 2 * np.diff(jump / size, prepend=0, append=0)
    return float(2 * np.sum(size - 0.1) + offset @ offset / 2), g


def _wells(x: Array) -> tuple[float, Array]:
    """A chain of double wells, started on the concave side of the hump between them."""
    stretch, excess = np.diff(x), x * x - 1
    g = x * excess - 10 * np.diff(stretch, prepend=0, append=0)
    return float(5 * stretch @ stretch + excess @ excess / 4), g


_SCATTER = np.sin(np.arange(1021) ** 2)
# The function, the patterns of the start and of the minimizer, and the step between sizes.
_ENTRIES: dict[str, tuple[Both, Array, Array | float, int]] = {
    "valleys": (_valleys, np.array([-1.2, 1]), 1, 2),
    "springs": (_springs, _SCATTER, 1, 1),
    "quartic": (quartic, np.array([2, -1, 0.5]), 0, 1),
    "fits": (_fits, np.array([40, 0.7]), np.column_stack([_HEIGHTS, [0.5] * 1024]).ravel(), 2),
    "variation": (_variation, 3 * _SCATTER, 1, 1),
    "wells": (_wells, 0.3 + 0.25 * _SCATTER, 1, 1),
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
    minimizer = np.resize(best, n) if np.ndim(best) else np.broadcast_to(np.float64(best), n)
    compiled = LowLevelCallable(CAPSULES[name][code])
    return Problem(f"{name}, n={n}", fun, x0, 0.0, minimizer, compiled)
