"""Many two-variable Rosenbrock problems."""

import functools
from typing import Any

import numpy as np
import scipy.optimize

import cgfast

from .applied import Array
from .measure import best_seconds, sizes


def rosenbrock(x: Array, rows: object = None) -> tuple[Any, Array]:
    """For one point or for rows of them."""
    a, b = x.T
    bend = b - a * a
    return 100 * bend**2 + (1 - a) ** 2, np.array([-400 * a * bend - 2 * (1 - a), 200 * bend]).T


@functools.cache
def compiled_rosenbrock() -> object:
    import numba

    vector = numba.types.CPointer(numba.float64)

    @numba.cfunc(numba.float64(numba.intp, vector, vector, numba.types.voidptr))
    def function(n: int, x: Any, g: Any, data: Any) -> float:
        bend = x[1] - x[0] ** 2
        g[0], g[1] = -400 * x[0] * bend - 2 * (1 - x[0]), 200 * bend
        return 100 * bend**2 + (1 - x[0]) ** 2

    return function


def _starts(count: int) -> Array:
    return np.random.default_rng(0).uniform(-2, 2, (count, 2))


def batch_seconds(count: int, objective: str, threads: int = 2) -> float:
    fun, starts = compiled_rosenbrock() if objective == "numba" else rosenbrock, _starts(count)

    def solve() -> None:
        assert cgfast.minimize_batch(fun, starts, jac=True, threads=threads).success.all()

    return best_seconds(solve, 1 if count > 1e4 else 0.1)


def scipy_seconds(count: int) -> float:
    """A loop over L-BFGS-B, timed on the first 300 problems."""
    starts = _starts(300)

    def loop() -> None:
        for x0 in starts:
            scipy.optimize.minimize(rosenbrock, x0, jac=True, method="L-BFGS-B")

    return best_seconds(loop, 1 if count > 1e4 else 0.1) * count / len(starts)


class Batches:
    params = (sizes(1e3, 1e5, 1e6), ["numba", "NumPy"])
    param_names = ("problems", "objective")

    def track_seconds(self, count: int, objective: str) -> float:
        return batch_seconds(count, objective)

    def track_speedup_over_scipy(self, count: int, objective: str) -> float:
        return scipy_seconds(count) / batch_seconds(count, objective)

    track_seconds.unit, track_speedup_over_scipy.unit = "seconds", "ratio"


class BatchThreads:
    params = (sizes(1e3, 1e5),)
    param_names = ("problems",)

    def track_speedup_of_two_threads(self, count: int) -> float:
        return batch_seconds(count, "numba", 1) / batch_seconds(count, "numba", 2)

    track_speedup_of_two_threads.unit = "ratio"
