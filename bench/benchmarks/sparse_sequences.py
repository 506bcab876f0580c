"""Calls per frame on a problem with a sparse Hessian, whose load grows from frame to frame."""

import functools
from collections.abc import Iterator
from typing import Any

import cgfast

from .applied import Array, Objective
from .calls import chosen
from .local import Local, robust_smoother
from .measure import GTOL
from .meshes import beam, ceiling, lagoon, membrane
from .missing import require_costly
from .referee import BUDGET
from .sequences import LENGTH

LOADED = {make.__name__: make for make in (robust_smoother, lagoon, membrane, ceiling, beam)}
STARTS = ["cold", "hess_inv0", "reevaluate"]


def _frames(problem: Local) -> list[Objective]:
    """Each adds a linear term, which raises the force at x0 by another 2%."""
    load = 0.02 * problem.objective(problem.x0)[1]

    def loaded(extra: Array, x: Array) -> tuple[float, Array]:
        f, g = problem.objective(x)
        return f + extra @ x, g + extra

    return [functools.partial(loaded, frame * load) for frame in range(LENGTH)]


def _by_minimize(problem: Local, is_warm: bool, **settings: Any) -> Iterator[tuple[Any, int]]:
    x, hess_inv = problem.x0, None
    for objective in _frames(problem):
        result = cgfast.minimize(
            objective, x, jac=True, hess_inv0=hess_inv, return_hess_inv=is_warm, **settings
        )
        x, hess_inv = result.x, result.hess_inv if is_warm else None
        yield result, result.nfev


def _by_one_solver(problem: Local, **settings: Any) -> Iterator[tuple[Any, int]]:
    solver = cgfast.Solver(problem.x0, **settings)
    for objective in _frames(problem):
        calls = 0
        while not solver.done:
            solver.tell(*objective(solver.ask()))
            calls += 1
        yield solver.result(), calls
        solver.reevaluate()


def calls_per_frame(problem: Local, start: str) -> float:
    """The mean of all frames but the first. A frame that fails counts the whole budget."""
    require_costly()
    settings = {"bounds": problem.bounds, "gtol": GTOL, "maxfev": BUDGET, "threads": 1}
    if start == "reevaluate":
        frames = _by_one_solver(problem, **settings)
    else:
        frames = _by_minimize(problem, start == "hess_inv0", **settings)
    counts = [calls if result.success else BUDGET for result, calls in frames]
    return sum(counts[1:]) / (LENGTH - 1)


class SparseSequences:
    params = (chosen(LOADED), STARTS)
    param_names = ("problem", "start")

    def track_calls_per_frame(self, problem: str, start: str) -> float:
        return calls_per_frame(LOADED[problem](), start)

    track_calls_per_frame.unit = "calls"
