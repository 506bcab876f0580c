"""The scalable problems, in boxes that cut off their minima."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from cgfast._settings.checks import nearest
from cgfast._types import Array
from cgfast.problems._problem import Problem, check_size
from cgfast.problems._scalable import scalable

# The low and high bounds, which float32 holds exactly, and the one minimizer between them.
_Confined: TypeAlias = tuple[Array | float, Array | float, Array]


def _valleys(n: int) -> _Confined:
    """One ceiling for all, which each pair meets on the floor of its valley."""
    ceiling = 0.875
    return -2.0, ceiling, np.tile([ceiling, ceiling**2], n // 2)


def _springs(n: int) -> _Confined:
    """The chain lies over a row of blocks, and sags between them as a cosh."""
    period, block = 32, 8
    i, decay = np.arange(n), np.arccosh(1 + 1 / 50)
    on_block, first = i % period < block, i - i % period
    left = first + block - 1
    right = np.where(first + period < n, first + period, 2 * n - 1 - left)  # a free end is a mirror
    sag = np.cosh(decay * (i - (left + right) / 2)) / np.cosh(decay * (right - left) / 2)
    low = np.where(on_block, 2.0, 0.0)
    return low, low + 2.5, np.where(on_block, 2, 1 + sag)


def _quartic(n: int) -> _Confined:
    """f rises with every other variable throughout the box, and is convex in those between."""
    check_size(n, multiple=2)
    root = np.sqrt(1 / 16 + 8 / 27)
    between = np.cbrt(root - 1 / 4) - np.cbrt(root + 1 / 4)  # solves 2 x^3 + 4 x + 1 = 0
    minimizer = np.tile([1, between], n // 2)
    minimizer[-1] = -1
    return np.tile([1, -1.25], n // 2), np.tile([3.0, 1], n // 2), minimizer


_BOXES: dict[str, Callable[[int], _Confined]] = {
    "valleys": _valleys,
    "springs": _springs,
    "quartic": _quartic,
}
BOUNDED = tuple(_BOXES)


def bounded(name: str, n: int, dtype: DTypeLike = float) -> Problem:
    """A function of `BOUNDED`, as from `scalable`, with `bounds` that are active at its minimum."""
    from scipy.optimize import Bounds  # slow to import

    if name not in _BOXES:
        raise ValueError(f"Unknown name {name!r}. {nearest(str(name), BOUNDED)}")
    free = scalable(name, n, dtype)
    low, high, minimizer = _BOXES[name](n)
    return replace(
        free,
        name=f"bounded {free.name}",
        x0=np.clip(free.x0, low, high).astype(dtype),
        minimum=free.fun(minimizer)[0],
        minimizer=minimizer,
        bounds=Bounds(low, high),
    )
