"""From the caller's fun, jac and args to an objective that the core can evaluate."""

from types import FunctionType
from typing import Any

import numpy as np

from cgfast._core.engine import SCHEMES, CompiledObjective, InPlaceObjective, PythonObjective
from cgfast._objectives.compiled import compiled_objective, is_compiled
from cgfast._settings.checks import function
from cgfast._settings.plan import Plan
from cgfast._types import Function

GIVEN = SCHEMES[True]


def scheme_of(jac: Any) -> int:
    """Where the gradient comes from."""
    if jac is True or callable(jac) or is_compiled(jac):
        return GIVEN
    if jac is None or (isinstance(jac, str) and jac in SCHEMES):
        return SCHEMES[jac]
    if isinstance(jac, int | np.integer | np.bool_) and jac in (0, 1):
        return GIVEN if jac else SCHEMES[None]
    raise (ValueError if isinstance(jac, str) else TypeError)(
        f"jac must be a function, True, None, '2-point', '3-point' or 'cs', not {jac!r}"
    )


def objective_for(
    fun: Any, jac: Any, scheme: int, args: tuple[Any, ...], plan: Plan, spread: Function | None
) -> CompiledObjective | InPlaceObjective | PythonObjective:
    """`spread` evaluates fun at a list of points, on workers."""
    compiled = type(fun) is not FunctionType and is_compiled(fun)
    separate = scheme == GIVEN and jac is not True and (callable(jac) or is_compiled(jac))
    if separate and compiled != is_compiled(jac):
        raise TypeError("fun and jac must both be compiled, or both be Python functions")
    if plan.settings.get("inplace") and (separate or scheme != GIVEN):
        raise ValueError("With inplace=True, fun(x, g) writes the gradient itself; drop jac")
    if not compiled and plan.settings.get("inplace"):
        return InPlaceObjective(function("fun", fun), args)
    if not compiled:
        return PythonObjective(function("fun", fun), jac if separate else None, args, spread)
    if scheme != GIVEN and (jac == "cs" or spread):
        raise ValueError("jac='cs' and workers need a Python fun; this one is compiled")
    source = jac if separate else scheme == GIVEN or None
    return compiled_objective(fun, source, args, plan.dtype)
