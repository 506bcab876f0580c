"""Measurements shared by the asv suite and the report."""

import os
import resource
import sys
import time
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np

import cgfast
from cgfast import problems

from .missing import is_at_least

GTOL = 1e-6
QUICK = bool(os.environ.get("CGFAST_BENCH_SMALL"))


def sizes(*wanted: float) -> list[int]:
    """The quick pass keeps only the small ones, or the first."""
    small = [size for size in wanted if size <= 1e4] or wanted[:1]
    return [int(size) for size in (small if QUICK else wanted)]


def best_seconds(task: Callable[[], object], budget: float = 0.3) -> float:
    """The least time of as many runs as fit in the budget, since noise only ever adds."""
    best, end = np.inf, time.perf_counter() + budget
    while best == np.inf or time.perf_counter() < end:
        started = time.perf_counter()
        task()
        best = min(best, time.perf_counter() - started)
    return best


def vector_add_seconds(n: int) -> float:
    """The unit of a solver's own time: a += b in NumPy, which is three streams of memory."""
    a, b = np.zeros(n), np.ones(n)
    return min(timeit.repeat(lambda: np.add(a, b, out=a), number=5, repeat=8)) / 5


def seconds_per_call(n: int, method: str, **settings: Any) -> float:
    """The solver's own, on the compiled valleys."""
    problem = problems.scalable("valleys", n, settings.get("dtype", float))
    return seconds_per_call_on(problem, method, **settings)


def seconds_per_call_on(problem: problems.Problem, method: str, **settings: Any) -> float:
    bounds = getattr(problem, "bounds", None)  # the first release has none
    settings = {"threads": 1, "gtol": GTOL, "maxfev": 100, "bounds": bounds, **settings}
    if method == "auto" and is_at_least("0.3"):
        settings["structure"] = False  # a factorization is no cost of a call
    costs: list[float] = []

    def solve() -> None:
        run = cgfast.minimize(
            problem.compiled, problem.x0, (), method, True, timing=True, **settings
        )
        costs.append(run.solver_time / run.nfev)

    best_seconds(solve)
    return min(costs)


def peak_bytes() -> int:
    """The largest resident size that this process has had."""
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def peak_vectors(n: int, method: str) -> float:
    """The growth of the process's peak memory over a solve. Call it in a fresh process."""
    problem = problems.scalable("valleys", n)
    before = peak_bytes()
    cgfast.minimize(problem.compiled, problem.x0, (), method, True, maxfev=20)
    return (peak_bytes() - before) / problem.x0.nbytes
