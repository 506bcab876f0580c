"""The routes from existing SciPy code: a `method=` for its minimize, and its older functions."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cgfast._insight.watchers import for_scipy
from cgfast._minimize import minimize
from cgfast._result import Result
from cgfast._runs.start import as_start
from cgfast._settings.checks import non_negative
from cgfast._settings.declarations import DECLARED
from cgfast._settings.methods import LBFGSB
from cgfast._types import Array, Function, Jacobian, Objective, Scheme

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

# SciPy's defaults. They are known by identity, and then leave the choice to cgfast.
_GTOL, _EPSILON, _LBFGSB_EPSILON = 1e-5, math.sqrt(np.finfo(float).eps), 1e-8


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
    known = {name: value for name, value in options.items() if name in DECLARED}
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
        f, as_start(x0).ravel(), _spread(args), "cg", fprime, callback=callback, norm=norm,
        gtol=None if gtol is _GTOL else gtol,
        eps=None if epsilon is _EPSILON else epsilon, maxiter=maxiter, disp=disp,
        return_all=retall, c1=c1, c2=c2,
    )  # fmt: skip
    return _unpacked(result, ["fun", "nfev", "njev", "status"] if full_output else [], retall)


def fmin_bfgs(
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
    xrtol: float = 0,
    c1: float = 1e-4,
    c2: float = 0.9,
    hess_inv0: Any = None,
) -> Any:
    """`scipy.optimize.fmin_bfgs`, by the method ``"bfgs"``.

    Returns a flat x; with `full_output`, ``(x, fun, jac, hess_inv, nfev, njev, warnflag)``; and
    with `retall`, the list of iterates after those.
    """
    result = minimize(
        f, as_start(x0).ravel(), _spread(args), "bfgs", fprime, callback=callback, norm=norm,
        gtol=None if gtol is _GTOL else gtol, eps=None if epsilon is _EPSILON else epsilon,
        maxiter=maxiter, disp=disp, return_all=retall, xrtol=xrtol, c1=c1, c2=c2,
        hess_inv0=hess_inv0,
    )  # fmt: skip
    fields = ["fun", "jac", "hess_inv", "nfev", "njev", "status"]
    return _unpacked(result, fields if full_output else [], retall)


def _spread(args: Any) -> object:
    """Unlike `minimize`, SciPy's older functions unpack a list or an array too."""
    is_sequence = isinstance(args, list) or (isinstance(args, np.ndarray) and args.ndim)
    return tuple(args) if is_sequence else args


def _unpacked(result: Result, fields: list[str], retall: int) -> Any:
    extra = [result[name] for name in fields + ["allvecs"] * bool(retall)]
    return (result.x, *extra) if extra else result.x


def fmin_l_bfgs_b(
    func: Objective,
    x0: ArrayLike,
    fprime: Jacobian = None,
    args: object = (),
    approx_grad: int = 0,
    bounds: object = None,
    m: int = 10,
    factr: float = 1e7,
    pgtol: float = _GTOL,
    epsilon: ArrayLike = _LBFGSB_EPSILON,
    iprint: int | None = None,
    maxfun: int = 15000,
    maxiter: int = 15000,
    disp: int | None = None,
    callback: Function | None = None,
    maxls: int = 20,
) -> tuple[Array, float, dict[str, Any]]:
    """`scipy.optimize.fmin_l_bfgs_b`, by the method ``"L-BFGS-B"``.

    Returns a flat x, f there, and a dict of `grad`, `task`, `funcalls`, `nit` and `warnflag`. As in
    SciPy, `iprint` and `disp` do nothing.
    """
    result = minimize(
        func, as_start(x0).ravel(), _spread(args), LBFGSB,
        None if approx_grad else True if fprime is None else fprime, bounds=bounds,
        callback=callback, maxcor=m, ftol=non_negative("factr", factr) * np.finfo(float).eps,
        gtol=None if pgtol is _GTOL else pgtol, maxfun=maxfun, maxiter=maxiter, maxls=maxls,
        eps=None if epsilon is _LBFGSB_EPSILON else epsilon,
    )  # fmt: skip
    report = {
        "grad": result.jac,
        "task": result.message,
        "funcalls": result.nfev,
        "nit": result.nit,
        "warnflag": min(int(result.status), 2),
    }
    return result.x, result.fun, report
