"""From the caller's fun, jac and args to an objective that the core can evaluate."""

from collections.abc import Mapping
from types import FunctionType
from typing import Any

from cgfast._compiled import CENTRAL, FORWARD, SEPARATE, TOGETHER, compiled_objective, is_compiled
from cgfast._core.compiled import CompiledObjective
from cgfast._core.interpreted import PythonObjective
from cgfast._differences import CALLS_PER_VARIABLE, Differences
from cgfast._plan import Plan
from cgfast._settings import function


def gradient_source(jac: Any) -> tuple[int, int]:
    """Where the gradient comes from, and what it costs in calls of fun per variable."""
    if jac is True:
        return TOGETHER, 0
    if jac is None or jac is False:
        return FORWARD, 1
    if isinstance(jac, str) and jac in CALLS_PER_VARIABLE:
        return CENTRAL if jac == "3-point" else FORWARD, CALLS_PER_VARIABLE[jac]
    if callable(jac) or is_compiled(jac):
        return SEPARATE, 0
    raise (ValueError if isinstance(jac, str) else TypeError)(
        f"jac must be a function, True, None, '2-point', '3-point' or 'cs', not {jac!r}"
    )


def objective_for(
    fun: Any,
    jac: Any,
    gradient: int,
    args: tuple[Any, ...],
    plan: Plan,
    settings: Mapping[str, Any],
) -> CompiledObjective | PythonObjective:
    compiled = type(fun) is not FunctionType and is_compiled(fun)
    if gradient == SEPARATE and compiled != is_compiled(jac):
        raise TypeError("fun and jac must both be compiled, or both be Python functions")
    if compiled:
        return compiled_objective(fun, jac, gradient, args, plan.dtype, settings)
    if gradient >= FORWARD:
        jac = Differences(fun, args, jac or None, settings)
    return PythonObjective(function("fun", fun), jac, gradient, args)
