"""The two routes from existing SciPy code."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cgfast._insight.watchers import for_scipy
from cgfast._minimize import minimize
from cgfast._runs.start import as_start
from cgfast._settings.declarations import DECLARED, check
from cgfast._types import Function, Jacobian, Objective, Scheme

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_GTOL, _EPSILON = 1e-5, math.sqrt(np.finfo(float).eps)


def scipy_method(
    fun: Objective,
    x0: ArrayLike,
    args: object = (),
    jac: Jacobian = None,
    callback: Function | None = None,
    tol: float | None = None,
    method: str = "auto",
    differences: Scheme | None = None,
    **options: Any,
) -> "OptimizeResult":
    """Pass as ``scipy.optimize.minimize(..., method=cgfast.scipy_method)``.

    `options` may hold any setting of `minimize`, and two more: `method`, and `differences` for
    the scheme, which SciPy does not pass on from ``jac="3-point"``.
    """
    from scipy.optimize import OptimizeWarning

    if unknown := [name for name in options if name not in DECLARED]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 3)
    # For jac=True SciPy wraps fun in a cache, which copies x and hides a compiled function.
    if type(fun).__name__ == "MemoizeJac" and jac == getattr(fun, "derivative", None):
        fun, jac = (fun.fun, True) if hasattr(fun, "fun") else (fun, jac)
    known = check({name: value for name, value in options.items() if name in DECLARED})
    jac = differences if jac is None else jac
    result: OptimizeResult = for_scipy(
        minimize(fun, x0, args, method, jac, tol=tol, callback=callback, **known)
    )
    return result


def fmin_cg(
    f: Objective,
    x0: ArrayLike,
    fprime: Jacobian = None,
    args: object = (),
    gtol: float = _GTOL,
    norm: float = math.inf,
    epsilon: ArrayLike = _EPSILON,
    maxiter: int | None = None,
    full_output: int = 0,
    disp: int = 1,
    retall: int = 0,
    callback: Function | None = None,
    c1: float = 1e-4,
    c2: float = 0.4,
) -> Any:
    """`scipy.optimize.fmin_cg`, by the method ``"cg"``.

    Returns a flat x; with `full_output`, ``(x, fun, nfev, njev, warnflag)``; and with `retall`,
    the list of iterates after those.
    """
    result = minimize(
        f, as_start(x0).ravel(), args, "cg", fprime, callback=callback, norm=norm,
        gtol=None if gtol is _GTOL else gtol,
        eps=None if epsilon is _EPSILON else epsilon, maxiter=maxiter, disp=disp,
        return_all=retall, c1=c1, c2=c2,
    )  # fmt: skip
    extra = [result.fun, result.nfev, result.njev, result.status] if full_output else []
    extra += [result.allvecs] if retall else []
    return (result.x, *extra) if extra else result.x
