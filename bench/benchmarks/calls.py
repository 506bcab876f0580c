"""Calls of the objective on the applied and the basins problems, and where the latter end."""

from collections.abc import Iterable
from typing import Any

from .applied import APPLIED
from .basins import BASINS
from .measure import QUICK
from .peers import python_solver
from .referee import BUDGET, score, worse_minima

METHODS, PEER = ["auto", "cg"], "SciPy L-BFGS-B"


def chosen(names: Iterable[Any]) -> list[Any]:
    """The quick pass keeps every eighth."""
    return list(names)[:: 8 if QUICK else 1]


class Applied:
    problems = APPLIED
    params = (chosen(problems), [*METHODS, PEER])
    param_names = ("problem", "solver")

    def track_calls(self, problem: str, solver: str) -> float:
        """An unsolved problem counts the whole budget."""
        return min(score(python_solver(solver), *self.problems[problem]()).calls, BUDGET)

    track_calls.unit = "calls"


class Basins(Applied):
    problems = BASINS
    params = (chosen(problems), [*METHODS, PEER])


class WorseMinima:
    params = (METHODS,)
    param_names = ("solver",)

    def track_count(self, solver: str) -> int:
        cases = {name: BASINS[name]() for name in chosen(BASINS)}
        ours, theirs = (
            {name: score(solve, *case) for name, case in cases.items()}
            for solve in map(python_solver, (solver, PEER))
        )
        return worse_minima(ours, theirs)

    track_count.unit = "problems"
