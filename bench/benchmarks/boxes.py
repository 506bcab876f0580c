"""With bounds: calls and time beside L-BFGS-B, and what the box costs in time and memory."""

import math
import tracemalloc
from dataclasses import replace

from scipy.optimize import Bounds
from threadpoolctl import threadpool_limits

import cgfast
from cgfast import problems

from .bounded import BOUNDED
from .calls import METHODS, PEER, chosen
from .measure import GTOL, best_seconds, seconds_per_call_on
from .missing import require_bounds
from .peers import python_solver, through_python
from .race import PROBLEMS
from .referee import BUDGET, score

NAMES = getattr(problems, "BOUNDED", PROBLEMS)  # skipped, if there are none
SIZES = (100, 10_000, 1_000_000)


def _solve(problem: problems.Problem, method: str, **settings: int) -> cgfast.Result:
    return cgfast.minimize(
        problem.compiled, problem.x0, (), method, True, bounds=problem.bounds, gtol=GTOL,
        threads=1, **settings,
    )  # fmt: skip


def seconds_to_solve(problem: problems.Problem, solver: str) -> float:
    """To the solution. L-BFGS-B stops short of it if f stops changing, which only flatters it."""
    with threadpool_limits(1):
        if solver == PEER:
            peer, fun = python_solver(PEER, bounds=problem.bounds), through_python(problem)
            return best_seconds(lambda: peer(fun, problem.x0))
        solved = _solve(problem, solver).success
        return best_seconds(lambda: _solve(problem, solver)) if solved else math.nan


def own_time_over_unbounded(problem: problems.Problem, method: str) -> float:
    """Over equally many calls, so that both spread the first touch of their memory alike."""
    pair = problem, replace(problem, bounds=None)
    calls = min(_solve(one, method, maxfev=100).nfev for one in pair)
    boxed, free = (seconds_per_call_on(one, method, maxfev=calls) for one in pair)
    return boxed / free


def extra_vectors(problem: problems.Problem, method: str) -> float:
    boxed, free = (_peak_bytes(one, method) for one in (problem, replace(problem, bounds=None)))
    return (boxed - free) / problem.x0.nbytes


def _peak_bytes(problem: problems.Problem, method: str) -> int:
    """By tracemalloc, since building the problem has already raised the process's own peak."""
    _solve(problem, method, maxfev=5)  # caches are filled once
    tracemalloc.start()
    try:
        _solve(problem, method, maxfev=5)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class Calls:
    params = (chosen(BOUNDED), [*METHODS, PEER])
    param_names = ("problem", "solver")

    def setup(self, problem: str, solver: str) -> None:
        require_bounds()

    def track_calls(self, problem: str, solver: str) -> float:
        """An unsolved problem counts the whole budget."""
        objective, x0, box = BOUNDED[problem]()
        solve = python_solver(solver, bounds=Bounds(*box))
        return min(score(solve, objective, x0, box).calls, BUDGET)

    track_calls.unit = "calls"


class Costs:
    params = (chosen(NAMES), chosen(SIZES), METHODS)
    param_names = ("problem", "n", "method")
    timeout = 300

    def setup(self, name: str, n: int, method: str) -> None:
        require_bounds()
        self.problem = problems.bounded(name, n)

    def track_speedup_over_lbfgsb(self, name: str, n: int, method: str) -> float:
        return seconds_to_solve(self.problem, PEER) / seconds_to_solve(self.problem, method)

    def track_own_time_over_unbounded(self, name: str, n: int, method: str) -> float:
        return own_time_over_unbounded(self.problem, method)

    def track_extra_peak(self, name: str, n: int, method: str) -> float:
        return extra_vectors(self.problem, method)

    track_speedup_over_lbfgsb.unit = track_own_time_over_unbounded.unit = "ratio"
    track_extra_peak.unit = "vectors"
