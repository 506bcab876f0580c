from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import LowLevelCallable

from cgfast._types import Array

if TYPE_CHECKING:
    from scipy.optimize import Bounds

Both: TypeAlias = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True, eq=False)
class Problem:
    """`fun(x)` returns (f, gradient). `compiled`, if there is one, is the same function in C."""

    name: str
    fun: Both
    x0: Array
    minimum: float
    minimizer: Array  # one of them, if there are several
    compiled: LowLevelCallable | None = None
    bounds: "Bounds | None" = None


def check_size(n: object, least: int = 1, multiple: int = 1) -> None:
    if not isinstance(n, int | np.integer) or n < least or n % multiple:
        also = f" and a multiple of {multiple}" if multiple > 1 else ""
        raise ValueError(f"n must be a whole number of at least {least}{also}, not {n!r}")
