"""Which runs may precondition with a sparse Hessian, and when they first look for one."""

from typing import Any

import numpy as np

from cgfast._settings.checks import check_pattern
from cgfast._settings.methods import Method

_FEWEST_VARIABLES, _FEWEST_CALLS = 50, 14
_FIRST_WORK = 5e6  # elements that the solver has passed over: a few times what a review costs


def _obstacle(method: Method, dtype: np.dtype[Any], fields: dict[str, Any]) -> str:
    by_differences = not (fields["structure"] and callable(fields["hess"]))
    obstacles = {
        "this method, whose iterates a paper fixes; use 'auto'": not method.sized,
        "differences, since a difference of them keeps too few digits; give jac or hess": (
            fields["differenced"] and by_differences
        ),
        f"{dtype.name}, in which a difference of gradients keeps too few digits; use float64 or "
        "give hess": dtype.char in "fF" and by_differences,
        "hess and a complex x, for which it has no one form; drop hess": (
            dtype.kind == "c" and not by_differences
        ),
        "comm, since a factor couples all the ranks; give precondition": fields["comm"] is not None,
        "precondition, since each is the initial inverse Hessian; give one": (
            fields["precondition"] is not None
        ),
        "scaling=False, which keeps x in the span of the gradients": not fields["scaling"],
    }
    return next((name for name, present in obstacles.items() if present), "")


def first_review(method: Method, size: int, dtype: np.dtype[Any], fields: dict[str, Any]) -> int:
    """In evaluations, or 0 for never."""
    pattern, obstacle = fields["hess_sparsity"], _obstacle(method, dtype, fields)
    if pattern is not None:
        if fields["structure"] is False:
            raise ValueError("hess_sparsity is of no use with structure=False; drop one")
        check_pattern("hess_sparsity", pattern, size)
    if fields["structure"] or pattern is not None:
        if obstacle:
            name = "hess_sparsity" if pattern is not None else "structure=True"
            raise ValueError(f"{name} cannot be used with {obstacle}")
    elif obstacle or size < _FEWEST_VARIABLES:
        return 0
    if fields["structure"] is not None:
        return int(fields["structure"])
    work = 0 if fields["costly"] else _FIRST_WORK
    return max(_FEWEST_CALLS, int(work / (size * (15 + 4 * min(method.memory, 30)))))
