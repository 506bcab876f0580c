"""`minimize`: arguments in, Result out."""

import warnings
from collections.abc import Mapping
from typing import Any, Unpack

from numpy.typing import ArrayLike

from cgfast._drive import drive, leave_best
from cgfast._objective import gradient_source, objective_for
from cgfast._plan import plan_for
from cgfast._result import Result, result_of
from cgfast._settings import CORE_ONLY, Settings, merge
from cgfast._start import as_start, new_run
from cgfast._types import Function, Jacobian, Objective


def minimize(
    fun: Objective,
    x0: ArrayLike,
    args: object = (),
    method: str | None = "auto",
    jac: Jacobian = None,
    *,
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Minimize a smooth function, with the conventions of `scipy.optimize.minimize`.

    Parameters
    ----------
    fun
        ``fun(x, *args)`` returns a scalar, or ``(f, gradient)`` if `jac` is True. It may keep or
        overwrite `x`. A numba cfunc, a ctypes or cffi function pointer, a capsule or a
        `scipy.LowLevelCallable` runs without the GIL (docs/compiled.md).
    x0
        The start, of any shape. It is never written to.
    args
        Further arguments of `fun` and `jac`.
    method
        ``"auto"`` for the fewest evaluations, ``"cg"`` for the least memory, or a textbook method
        by name (docs/methods.md).
    jac
        A function for the gradient; True; or None, ``"2-point"``, ``"3-point"`` or ``"cs"`` for
        differences.
    tol
        The default of `gtol`.
    callback
        ``callback(x)`` or ``callback(intermediate_result)``, after each iteration. It may raise
        StopIteration to end the run.
    options, **settings
        `gtol`, `maxiter` and the rest (docs/api.md), as a dict or as keywords.

    Returns
    -------
    Result
        `success` means that the norm of the gradient at `x` is at most `gtol`. Otherwise `x` is
        the lowest point evaluated, and `message` says what to try. If an exception ends the run,
        it propagates with such a result as its attribute `cgfast_result`.
    """
    given: Any = settings if options is None and tol is None else merge(settings, options, tol)
    if not isinstance(args, tuple):
        args = (args,)
    if callback is None and CORE_ONLY.issuperset(given):  # the short way, for small problems' sake
        start, (gradient, differences) = as_start(x0), gradient_source(jac)
        plan = plan_for(method, start.size, start.dtype.kind, differences, given)
        objective = objective_for(fun, jac, gradient, args, plan, plan.settings)
        run = new_run(plan, start, None)
        try:
            while run.running:
                run.advance(objective, False)
        except BaseException as error:
            leave_best(error, run, plan)
            raise
        result = result_of(run, plan.label, True)
    else:
        result = drive(fun, x0, args, method, jac, callback, given)

    if given.get("disp"):
        _display(result)
    return result


def _display(result: Result) -> None:
    """SciPy's `disp`: a summary, and a warning in place of the message of a failure."""
    if result.success:
        print(result.message)
    else:
        from scipy.optimize import OptimizeWarning

        warnings.warn(result.message, OptimizeWarning, stacklevel=3)
    print(f"         Current function value: {result.fun:f}")
    print(f"         Iterations: {result.nit}")
    print(f"         Function evaluations: {result.nfev}")
    print(f"         Gradient evaluations: {result.njev}")
