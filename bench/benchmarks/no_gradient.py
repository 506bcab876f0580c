"""The small applied problems given f alone, to solvers at their default settings."""

import math
import warnings
import zlib
from collections.abc import Callable, Iterable

import numpy as np
import scipy.optimize

import cgfast

from .applied import APPLIED, Array, Objective
from .calls import chosen
from .referee import Score, ratio

BASELINE = "SciPy BFGS"
SOLVERS = ("auto", BASELINE, "SciPy L-BFGS-B")
LARGEST = 60


def _noisy(f: float, x: Array) -> float:
    """The same x always gives the same value, as in a simulation with an inner tolerance."""
    return f + 1e-8 * (1 + abs(f)) * np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 1)


FLAWS: dict[str, Callable[[float, Array], float]] = {
    "clean": lambda f, x: f,
    "offset": lambda f, x: f + 1e6,
    "noisy": _noisy,
}


def small_problems() -> list[str]:
    return [name for name, build in APPLIED.items() if build()[1].size <= LARGEST]


def _is_solved(objective: Objective, x: Array) -> bool:
    """By the true function: it is nearly stationary, or its exact gradient leads little lower."""
    f, g = objective(x)
    if np.abs(g).max() <= 1e-4:
        return True
    options = {"gtol": 1e-8, "ftol": 0, "maxcor": LARGEST}
    lowest = scipy.optimize.minimize(objective, x, jac=True, method="L-BFGS-B", options=options).fun
    return bool(f - lowest <= 1e-5 * max(1, abs(lowest)))


def _score(solver: str, flaw: str, objective: Objective, x0: Array) -> Score:
    calls = 0

    def value(x: Array) -> float:
        nonlocal calls
        calls += 1
        return FLAWS[flaw](objective(x)[0], x)

    minimize = scipy.optimize.minimize if solver.startswith("SciPy") else cgfast.minimize
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = minimize(value, x0.copy(), method=solver.removeprefix("SciPy "))
        if _is_solved(objective, result.x):
            return Score(calls, calls)
    return Score(math.inf, math.inf, bool(result.success))


def outcomes(flaw: str, names: Iterable[str]) -> dict[str, dict[str, float]]:
    """By solver. Calls are compared on the problems that it and the baseline both solve."""
    cases = {name: APPLIED[name]() for name in names}
    scores = {
        solver: {name: _score(solver, flaw, *case) for name, case in cases.items()}
        for solver in SOLVERS
    }
    return {
        solver: {
            "solved": sum(math.isfinite(one.calls) for one in found.values()),
            "false successes": sum(one.false_success for one in found.values()),
            "calls / BFGS": ratio(found, scores[BASELINE]),
        }
        for solver, found in scores.items()
    }


class NoGradient:
    params = (chosen(FLAWS), chosen(SOLVERS))
    param_names = ("values", "solver")

    def setup_cache(self) -> dict:
        return {flaw: outcomes(flaw, chosen(small_problems())) for flaw in self.params[0]}

    def track_solved(self, found: dict, flaw: str, solver: str) -> float:
        return found[flaw][solver]["solved"]

    def track_false_successes(self, found: dict, flaw: str, solver: str) -> float:
        return found[flaw][solver]["false successes"]

    def track_calls_over_bfgs(self, found: dict, flaw: str, solver: str) -> float:
        return found[flaw][solver]["calls / BFGS"]

    track_solved.unit = track_false_successes.unit = "problems"
    track_calls_over_bfgs.unit = "ratio"
