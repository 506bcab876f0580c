"""Calls along a sequence of problems with `hess_inv0`, over those from the last x alone."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

import cgfast

from .calls import chosen
from .sequences import SEQUENCES, SequenceCase


def _unrelated(n: int) -> Any:
    """What a solve learns of a chain of springs whose units are random."""
    units = np.exp(np.random.default_rng(n).uniform(-2, 2, n))

    def chain(x: np.ndarray) -> tuple[float, np.ndarray]:
        u = units * x
        pull = 2.1 * u - np.roll(u, 1) - np.roll(u, -1)
        return u @ pull / 2, units * pull

    return cgfast.minimize(chain, np.ones(n), jac=True, maxfev=200, return_hess_inv=True).hess_inv


def calls(case: SequenceCase, curvature: str) -> int:
    """Of all the solves but the first. `curvature` is "none", "learned" or "unrelated".

    "unused" returns it and passes none on, which differs from "none" in the number of pairs.
    """
    objectives, x, sides = case
    settings = {"jac": True, "gtol": 1e-6, "return_hess_inv": curvature != "none"}
    settings["bounds"] = Bounds(*sides) if sides else None
    result, total = cgfast.minimize(objectives[0], x, **settings), 0
    fixed = _unrelated(len(x)) if curvature == "unrelated" else None
    for objective in objectives[1:]:
        given = result.hess_inv if curvature == "learned" else fixed
        result = cgfast.minimize(objective, result.x, hess_inv0=given, **settings)
        if not result.success:
            raise RuntimeError(result.message)
        total += result.nfev
    return total


class WarmStarts:
    params = (chosen(SEQUENCES), ("learned", "unrelated"))
    param_names = ("sequence", "curvature")
    timeout = 300

    def setup(self, sequence: str, curvature: str) -> None:
        if not hasattr(cgfast, "fmin_l_bfgs_b"):  # a release without warm starts
            raise NotImplementedError

    def track_calls_over_cold(self, sequence: str, curvature: str) -> float:
        case = SEQUENCES[sequence]()
        return calls(case, curvature) / calls(case, "none")

    track_calls_over_cold.unit = "ratio"
