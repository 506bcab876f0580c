"""`minimize`: arguments in, Result out."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from numpy.typing import ArrayLike

from cgfast._core.compiled import Gradient
from cgfast._core.run import Run
from cgfast._differences import with_pool
from cgfast._hooks import extensions_for
from cgfast._objective import gradient_source, objective_for
from cgfast._plan import Plan, plan_for
from cgfast._result import MESSAGES, Result, Status, add_insight, result_of
from cgfast._settings import Settings, merge
from cgfast._start import as_start, new_run
from cgfast._types import Function, Jacobian, Objective
from cgfast._watchers import AllVectors, Callback, Watcher

_NOTE = "cgfast: the best point so far is in this exception's `cgfast_result`."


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
    start = as_start(x0)
    gradient, differences = gradient_source(jac)
    plan = plan_for(method, start.size, start.dtype.kind, differences, given)
    if callback is None and plan.core_only:
        objective = objective_for(fun, jac, gradient, args, plan, plan.settings)
        run = new_run(plan, start, None)
        try:
            while run.running:
                run.advance(objective, False)
        except BaseException as error:
            _leave_best(error, run, plan)
            raise
        result = result_of(run, plan.method, True)
    else:
        for name in {"hess", "hessp"} & plan.settings.keys():
            warnings.warn(f"cgfast does not use Hessian information ({name}).", RuntimeWarning, 2)
        with with_pool(plan.settings) as pooled:
            objective = objective_for(fun, jac, gradient, args, plan, pooled if "workers" in plan.settings else plan.settings)
            run = new_run(plan, start, extensions_for(plan.settings, start, plan.dtype, args))
            watchers: list[Watcher] = [AllVectors(run)] if plan.settings.get("return_all") else []
            if callback is not None:
                watchers.append(Callback(callback))
            result = _watch(run, objective, plan, watchers)
    if differences and result["status"] is Status.BAD_GRADIENT:  # their error, not the caller's
        result.update(status=Status.NO_PROGRESS, message=MESSAGES[Status.NO_PROGRESS])
    if "disp" in plan.settings and plan.settings["disp"]:
        _display(result)
    return result


def _watch(run: Run, objective: object, plan: Plan, watchers: Sequence[Watcher]) -> Result:
    each_iteration = any(watcher.each_iteration for watcher in watchers)
    try:
        while run.running:
            iterated = run.advance(objective, each_iteration)
            for watcher in watchers:
                if iterated:
                    watcher.iteration(run)
                watcher.pause(run)
    except BaseException as error:
        _leave_best(error, run, plan)
        raise
    result = result_of(run, plan.method, True)
    add_insight(result, run)
    for watcher in watchers:
        watcher.amend(result)
    return result


def _leave_best(error: BaseException, run: Run, plan: Plan) -> None:
    run.stop(Status.INTERRUPTED)
    if not run.has_point:
        return
    result = result_of(run, plan.method, True)
    add_insight(result, run)
    with contextlib.suppress(AttributeError):  # a frozen exception must still get through
        error.cgfast_result = result  # type: ignore[attr-defined]
        if _NOTE not in getattr(error, "__notes__", ()):
            error.add_note(_NOTE)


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
