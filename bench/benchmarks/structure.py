"""What finding the Hessian's structure saves, and how it grows with a grid."""

import math
import time
import tracemalloc
from typing import Any

import cgfast

from .calls import PEER, chosen
from .local import LOCAL, Local, combustion
from .measure import GTOL, sizes
from .missing import require_version
from .peers import python_solver
from .referee import BUDGET, score


def timed(problem: Local, structure: bool | None, **settings: Any) -> tuple[Any, float]:
    require_version("0.3")
    pattern, started = None if structure is False else problem.pattern, time.perf_counter()
    result = cgfast.minimize(
        problem.objective, problem.x0, jac=True, bounds=problem.bounds, gtol=GTOL, maxfev=BUDGET,
        threads=1, structure=structure, hess_sparsity=pattern, **settings,
    )  # fmt: skip
    return result, time.perf_counter() - started


def calls_to_solve(problem: Local, structure: bool | None = None, **settings: Any) -> float:
    """Infinite if the run fails."""
    result = timed(problem, structure, **settings)[0]
    return result.nfev if result.success else math.inf


def fewest_calls(problem: Local) -> float:
    """Of any peer that is given only the gradient. Infinite if all fail."""
    if box := problem.bounds:
        solve = python_solver(PEER, bounds=box)
        return score(solve, problem.objective, problem.x0, (box.lb, box.ub)).calls
    peers = [python_solver(name) for name in (PEER, "CG_DESCENT 0", "CG_DESCENT 11")]
    return min(score(solve, problem.objective, problem.x0).calls for solve in peers)


def seconds_over_unstructured(problem: Local, turns: int = 2) -> float:
    """Over the time with structure=False."""
    times = [[timed(problem, structure)[1] for structure in (None, False)] for _ in range(turns)]
    on, off = map(min, zip(*times, strict=True))
    return on / off


def peak_vectors(problem: Local) -> float:
    """With the objective's own."""
    tracemalloc.start()
    try:
        timed(problem, None)
        return tracemalloc.get_traced_memory()[1] / problem.x0.nbytes
    finally:
        tracemalloc.stop()


class Structure:
    params = (chosen(LOCAL),)
    param_names = ("problem",)

    def track_calls(self, problem: str) -> int:
        return timed(LOCAL[problem](), None)[0].nfev

    def track_time_ratio(self, problem: str) -> float:
        return seconds_over_unstructured(LOCAL[problem]())

    track_calls.unit, track_time_ratio.unit = "calls", "ratio"


class Grid:
    params = (sizes(1e4, 1e5, 1e6),)
    param_names = ("n",)

    def setup(self, n: int) -> None:
        self.problem = combustion(round(n**0.5))

    def track_calls(self, n: int) -> int:
        return timed(self.problem, None)[0].nfev

    def track_time_ratio(self, n: int) -> float:
        return seconds_over_unstructured(self.problem, 1)

    def track_peak(self, n: int) -> float:
        return peak_vectors(self.problem)

    track_calls.unit, track_time_ratio.unit, track_peak.unit = "calls", "ratio", "vectors"
