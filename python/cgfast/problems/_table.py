"""The sizes and starts of the 186 cases of 'Aini, Hajar, Rivaie and Mamat (2018)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cgfast._settings.checks import nearest
from cgfast._types import Array
from cgfast.problems import _functions as functions
from cgfast.problems._problem import Both, Problem, check_size


class _Entry(NamedTuple):
    fun: Both
    block: int  # n is a multiple of this
    sizes: tuple[int, ...]
    starts: tuple[ArrayLike, ...]  # each is repeated to length n
    minimizer: ArrayLike | Callable[[Array], Array]  # likewise, or a function of 1, ..., n


_SMALL, _ALL = (2, 4), (2, 4, 10, 100, 500, 1000)
_ENTRIES = {
    "six-hump": _Entry(
        functions.six_hump, 2, (2,), (3, 13, 37), (0.08984201310031806, -0.7126564030207396)
    ),
    "three-hump": _Entry(functions.three_hump, 2, (2,), (-2, (18, -18), 57), 0),
    "zettl": _Entry(functions.zettl, 2, (2,), (6, 14, 64), (-0.02989598505066038, 0)),
    "colville": _Entry(functions.colville, 4, (4,), (4.4, 24, 71), 1),
    "dixon-price": _Entry(
        functions.dixon_price, 1, _SMALL, (12, 23, 69), lambda i: 2 ** (2.0 ** (1 - i) - 1)
    ),
    "hager": _Entry(functions.hager, 1, _SMALL, (6, 12, (19.5, 19.9)), lambda i: np.log(i) / 2),
    "raydan-1": _Entry(functions.raydan_1, 1, _SMALL, (7, 12, 22), 0),
    "raydan-2": _Entry(functions.raydan_2, 1, _SMALL, (6, 11, 18), 0),
    "powell": _Entry(functions.powell, 4, (4, 8), (3.5, 15, 40), 0),
    "white-holst": _Entry(functions.white_holst, 2, _ALL, ((-1, -1.5), (5, 6), (11.2, 11)), 1),
    "rosenbrock": _Entry(functions.rosenbrock, 2, _ALL, (-10, 18, 68), 1),
    "shallow": _Entry(functions.shallow, 2, _ALL, (11, 23, 80.5), 1),
    "strait": _Entry(functions.strait, 2, _ALL, (4, 11, 38), 1),
    "himmelblau": _Entry(functions.himmelblau, 2, _ALL, (17.8, 40, (115, 106)), (3, 2)),
    "denschnb": _Entry(functions.denschnb, 2, _ALL, (5, 25, 225), (2, -1)),
    "quartic": _Entry(functions.quartic, 1, _ALL, (11, 28, (87, -80)), 0),
    "tridiagonal": _Entry(functions.tridiagonal, 2, _ALL, (13, 24.7, 60), (1, 2)),
}
CLASSIC = tuple(_ENTRIES)


def classic(name: str, n: int | None = None, start: ArrayLike | None = None) -> Problem:
    """A function of `CLASSIC`, by default in its first case. `start` is repeated to length n."""
    if name not in _ENTRIES:
        raise ValueError(f"Unknown name {name!r}. {nearest(str(name), CLASSIC)}")
    entry = _ENTRIES[name]
    n = entry.sizes[0] if n is None else n
    check_size(n, multiple=entry.block)
    start = entry.starts[0] if start is None else start
    best = entry.minimizer(np.arange(1, n + 1)) if callable(entry.minimizer) else entry.minimizer
    x0, minimizer = (np.resize(np.asarray(point, float), n) for point in (start, best))
    return Problem(
        f"{name}, n={n}, from {start}", entry.fun, x0, entry.fun(minimizer)[0], minimizer
    )


def table() -> list[Problem]:
    """All 186 cases."""
    return [
        classic(name, n, start)
        for name, entry in _ENTRIES.items()
        for n in entry.sizes
        for start in entry.starts
    ]
