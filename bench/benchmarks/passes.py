"""The time of the passes over BLAS, as a multiple of that of the fused ones."""

from collections.abc import Callable
from math import isqrt

import numpy as np

from cgfast._core import engine
from cgfast._core.parts import PASSES, SinglePass

from .measure import best_seconds, seconds_per_call, sizes

ELEMENTS = (10_000, 1_000_000, 10_000_000)
METHODS = ("auto", "cg")
SIDES = ("blas", engine.INSTRUCTION_SETS[-1])
MOST_ROWS = 1000  # of a matrix: a SinglePass holds little more


def _ratio(seconds: Callable[[str], float]) -> float:
    """The sides take turns, so that both meet the same load."""
    blas, fused = np.min([[seconds(side) for side in SIDES] for _ in range(3)], axis=0)
    return float(blas / fused)


def _single_pass(name: str, instruction_set: str, n: int) -> SinglePass:
    """With one older pair, and a box only for the passes that need one."""
    given = dict.fromkeys(("x", "g", "d", "trial_g", "diagonal", "source"), 1.0)
    given |= dict.fromkeys(("reach", "share", "step", "y_scale", "of_source"), 1.0)
    given |= {"b": 0.5, "c": 0.5, "predicted": True, "weights": [0.5, 0.5]}
    given["vectors"] = [1.0] * (1 + (name == "combine"))
    if name in ("project", "confine", "clip"):
        given |= {"low": 0.0, "high": 2.0, "trial_step": 1.0}
        given["bent"] = False  # which the releases before `projected` require
    if name in ("multiply", "update"):
        n = min(isqrt(n), MOST_ROWS)
        given |= {"vectors": np.eye(n), "update": {"size": 1, "dd": 1e-9, "du": 1e-9, "uu": 1e-9}}
    return SinglePass(name, instruction_set, n, float, given, 1)


def pass_ratio(name: str, elements: int) -> float:
    def seconds(instruction_set: str) -> float:
        single = _single_pass(name, instruction_set, elements)
        single.run()  # the first touch of its memory
        return best_seconds(lambda: single.run(max(1, 200_000 // elements)), 0.03)

    return _ratio(seconds)


def solve_ratio(method: str, n: int) -> float:
    """Of the solver's own time for each call of the objective."""

    def seconds(instruction_set: str) -> float:
        engine.use_instruction_sets([instruction_set])
        try:
            return seconds_per_call(n, method)
        finally:
            engine.use_instruction_sets()

    return _ratio(seconds)


class Fusion:
    params = (list(PASSES), sizes(*ELEMENTS))
    param_names = ("pass", "elements")

    def track_blas_over_fused(self, name: str, elements: int) -> float:
        return pass_ratio(name, elements)

    track_blas_over_fused.unit = "ratio"


class FusionInSolves:
    params = (list(METHODS), sizes(*ELEMENTS))
    param_names = ("method", "n")
    timeout = 300

    def track_blas_over_fused(self, method: str, n: int) -> float:
        return solve_ratio(method, n)

    track_blas_over_fused.unit = "ratio"
