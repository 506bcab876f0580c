"""Calls at the settings that callers really use: the defaults of SciPy's L-BFGS-B."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.optimize

import cgfast

from .applied import APPLIED, Array, Objective
from .bounded import BOUNDED
from .calls import chosen
from .missing import require_bounds

KINDS = ("gradient", "gradient, bounds", "no gradient", "no gradient, bounds")
LARGEST_WITHOUT_GRADIENT = 120


def _cases(kind: str) -> Iterator[tuple[Objective, Array, object]]:
    builders = BOUNDED if "bounds" in kind else APPLIED
    for objective, x0, *box in (builders[name]() for name in chosen(builders)):
        if "no gradient" not in kind or x0.size <= LARGEST_WITHOUT_GRADIENT:
            yield objective, x0, scipy.optimize.Bounds(*box[0]) if box else None


def outcomes(kind: str, method: str) -> Array:
    """A row for each problem: calls over SciPy's, and the excess of the final f over its own."""
    require_bounds()
    rows, given = [], "no gradient" not in kind
    for objective, x0, bounds in _cases(kind):
        fun = objective if given else lambda x, both=objective: both(x)[0]
        with np.errstate(all="ignore"):
            ours = cgfast.minimize(fun, x0, (), method, given, bounds=bounds)
            theirs = scipy.optimize.minimize(fun, x0, (), "L-BFGS-B", given, bounds=bounds)
        rows.append([ours.nfev / theirs.nfev, (ours.fun - theirs.fun) / max(1, abs(theirs.fun))])
    return np.reshape(rows, (-1, 2))


class Defaults:
    params = (KINDS, ["L-BFGS-B", "auto"])
    param_names = ("kind", "method")

    def track_calls_over_scipy(self, kind: str, method: str) -> float:
        ratios = outcomes(kind, method)[:, 0]
        return math.exp(np.log(ratios).mean()) if ratios.size else math.nan

    track_calls_over_scipy.unit = "ratio"
