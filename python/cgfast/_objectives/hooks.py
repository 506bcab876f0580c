"""The caller's own parts of a method, in the form that the core calls."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cgfast._core.engine import Extensions, as_numbers
from cgfast._settings.declarations import HOOKS
from cgfast._types import Array, Function


class InnerProducts(NamedTuple):
    """What `beta` is told of a step from (x0, g0) along d to (x, g), with y = g - g0."""

    gg: float
    g0g0: float
    gg0: float
    gy: float
    yy: float
    gd: float
    g0d: float
    dy: float
    dd: float
    step: float  # x = x0 + step d


def extensions_for(
    settings: Mapping[str, Any],
    start: Array,
    dtype: np.dtype[Any],
    args: tuple[Any, ...] = (),
    allreduce: Callable[[Array], None] | None = None,
) -> Extensions | None:
    if allreduce is None and settings.keys().isdisjoint(HOOKS - {"manifold"}):
        return None
    precondition = beta = model = None
    if "precondition" in settings:
        precondition = _preconditioner(settings["precondition"], start, dtype, allreduce is None)
    if "beta" in settings:
        beta = _beta(settings["beta"])
    if "sigma" in settings:
        model = _model(settings["sigma"], settings["tau"], args)
    return Extensions(precondition, beta, model, allreduce, "checkpoint" in settings)


def _scalar(name: str, value: object) -> float:
    array = as_numbers(value, f"the result of {name}")
    if array.size != 1 or array.dtype.kind == "c":
        raise TypeError(f"{name} must return one real number, not {value!r}")
    return float(array.item())


def _beta(formula: Function) -> Function:
    def beta(products: dict[str, float]) -> float:
        try:
            return _scalar("beta", formula(InnerProducts(**products)))
        except (ZeroDivisionError, OverflowError):  # a built-in rule restarts here too
            return np.nan

    return beta


def _model(sigma: Function, tau: Function, args: tuple[Any, ...]) -> Function:
    def model(x: Array) -> tuple[float, float]:
        weight = _scalar("sigma", sigma(x.copy(), *args))
        if weight < 0:
            raise ValueError(f"sigma must be positive, as f rises with Q, but it returned {weight}")
        return weight, _scalar("tau", tau(x.copy(), *args))

    return model


def _preconditioner(
    given: Any, start: Array, dtype: np.dtype[Any], whole: bool
) -> Array | Function:
    """`given` approximates the inverse Hessian. `whole` is false for one rank's piece of x."""
    n = start.size
    if hasattr(given, "matvec") or hasattr(given, "tocsr"):
        return _checked(_product(given, n), whole)
    if callable(given):
        return _checked(given, whole)
    array = as_numbers(given, "precondition")
    if array.shape not in (start.shape, (n,)):
        return _checked(_product(array, n), whole)
    if array.dtype.kind == "c" or not np.all((array > 0) & np.isfinite(array)):
        raise ValueError("A diagonal precondition must be real, positive and finite throughout")
    return np.repeat(array.ravel(), 2 if dtype.kind == "c" else 1)


def _product(matrix: Any, n: int) -> Function:
    if tuple(matrix.shape) != (n, n):
        raise ValueError(
            f"precondition has shape {matrix.shape}. It must be a diagonal of length {n}, a matrix "
            f"or LinearOperator of shape {(n, n)}, or a function"
        )
    return lambda vector: matrix @ vector.ravel()


def _checked(apply: Function, whole: bool) -> Function:
    def precondition(vector: Array) -> Array:
        result = as_numbers(apply(vector.copy()), "the result of precondition")
        if whole and result.size == vector.size and 0 < np.vdot(vector, vector).real < np.inf:
            with np.errstate(all="ignore"):
                product = np.vdot(vector, result).real
            if not product >= 0 or not result.any():
                raise ValueError(
                    f"precondition must be positive definite, but gave v.Mv = {product}. It should "
                    "approximate the inverse of the Hessian"
                )
        return result

    return precondition
