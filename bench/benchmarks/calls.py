"""Calls of the objective on the applied problems."""

from .applied import APPLIED
from .measure import sizes
from .peers import python_solver
from .referee import BUDGET, score


class Applied:
    params = (
        list(APPLIED)[:: 1 if len(sizes(1, 1e9)) > 1 else 8],
        ["auto", "cg", "SciPy L-BFGS-B"],
    )
    param_names = ("problem", "solver")

    def track_calls(self, problem: str, solver: str) -> float:
        """An unsolved problem counts the whole budget."""
        return min(score(python_solver(solver), *APPLIED[problem]()).calls, BUDGET)

    track_calls.unit = "calls"
