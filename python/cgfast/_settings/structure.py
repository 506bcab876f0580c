"""Which runs may look for a sparse Hessian, and when they first do."""

from typing import Any

import numpy as np

from cgfast._settings.methods import Method

_FEWEST_VARIABLES, _FEWEST_CALLS = 50, 14
_FIRST_RENT = 5e6  # elements that the solver has passed over: a few times what Python's part costs


def _obstacle(method: Method, dtype: np.dtype[Any], fields: dict[str, Any]) -> str:
    obstacles = {
        "this method; use 'auto'": not method.sized,
        "differences; give jac": fields["differenced"],
        f"{dtype.name}; use float64": dtype != np.float64,
        "comm": fields["comm"] is not None,
        "precondition; give one or the other": fields["precondition"] is not None,
        "scaling=False": not fields["scaling"],
        "hess_inv0": fields["hess_inv0"] is not None,
    }
    return next((name for name, present in obstacles.items() if present), "")


def first_look(method: Method, size: int, dtype: np.dtype[Any], fields: dict[str, Any]) -> int:
    """In evaluations, or 0 for never."""
    pattern, obstacle = fields["hess_sparsity"], _obstacle(method, dtype, fields)
    if pattern is not None:
        _check_pattern(pattern, size, fields["structure"])
    if fields["structure"] or pattern is not None:
        if obstacle:
            name = "hess_sparsity" if pattern is not None else "structure=True"
            raise ValueError(f"{name} cannot be used with {obstacle}")
    elif obstacle or size < _FEWEST_VARIABLES or fields["return_hess_inv"]:
        return 0
    if fields["structure"] is not None:
        return int(fields["structure"])
    return max(_FEWEST_CALLS, int(_FIRST_RENT / (size * (15 + 4 * min(method.memory, 30)))))


def _check_pattern(pattern: Any, size: int, structure: bool | None) -> None:
    if structure is False:
        raise ValueError("hess_sparsity is of no use with structure=False; drop one")
    if not hasattr(pattern, "tocsr") and np.asarray(pattern).dtype.kind not in "biuf":
        raise TypeError("hess_sparsity must be a SciPy sparse matrix or an array of booleans")
    if np.shape(pattern) != (size, size):
        raise ValueError(f"hess_sparsity must have shape {(size, size)}, not {np.shape(pattern)}")
