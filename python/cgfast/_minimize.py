"""`minimize`: arguments in, Result out."""

import contextlib
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

from numpy.typing import ArrayLike

from cgfast._checkpoints.autosave import Autosave
from cgfast._checkpoints.contents import Identity
from cgfast._core.engine import RepeatedCall
from cgfast._curvature.warm_start import load_warm_start
from cgfast._insight.log import Log, opened
from cgfast._insight.progress import Progress
from cgfast._insight.watchers import AllVectors, Callback, Watcher
from cgfast._manifolds.constraints import manifold_of
from cgfast._manifolds.protocol import Manifold
from cgfast._objectives.functions import GIVEN, objective_for, scheme_of
from cgfast._objectives.hooks import extensions_for
from cgfast._objectives.workers import spreading
from cgfast._result import Result, is_bare, templates_for
from cgfast._runs.drive import abandon, drive
from cgfast._runs.group import agree, group_of
from cgfast._runs.start import as_start, new_run, planned, reviewing
from cgfast._settings.bounds import EVERYWHERE, box_of
from cgfast._settings.checks import flag
from cgfast._settings.declarations import CORE_ONLY, check, merge, take_bounds
from cgfast._settings.keywords import Settings
from cgfast._settings.methods import contract_of
from cgfast._settings.plan import Plan, plan_for
from cgfast._settings.reference import documenting
from cgfast._types import Array, Function, Jacobian, Objective


class _Latest:
    """A plan that comes twice running has only fixed settings, and makes a `RepeatedCall`.

    Threads may replace these at any moment. That costs only speed, since a `RepeatedCall` checks
    that a call is its own.
    """

    plan: Plan | None = None
    repeated_call: RepeatedCall | None = None


_latest = _Latest()


@documenting(Settings)
def minimize(
    fun: Objective,
    x0: ArrayLike,
    args: object = (),
    method: str | None = "auto",
    jac: Jacobian = None,
    hess: object = None,
    hessp: object = None,
    bounds: object = None,
    constraints: object = (),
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
        overwrite `x`. With ``inplace=True`` it is ``f = fun(x, g, *args)``, which reads the
        solver's own x and writes its g. A numba cfunc, a ctypes or cffi function pointer, a capsule
        or a `scipy.LowLevelCallable` runs without the GIL (docs/compiled.md).
    x0
        The start, of any shape. It is never written to.
    args
        Further arguments of `fun` and `jac`.
    method
        ``"auto"`` for the fewest evaluations, ``"cg"`` for the least memory, or a textbook method
        by name (docs/methods.md). ``"L-BFGS-B"`` is the first under that solver's contract, in
        which `ftol` is success too (docs/scipy.md).
    jac
        A function for the gradient; True; or None, ``"2-point"``, ``"3-point"`` or ``"cs"`` for
        differences.
    hess, hessp
        With ``structure=True``, a `hess` that returns a matrix preconditions the run
        (docs/structure.md). Otherwise it is ignored with a warning.
    bounds
        A `scipy.optimize.Bounds`, or a ``(low, high)`` pair for each variable, with None or an
        infinity for no bound. No point outside them is evaluated.
    constraints
        `scipy.optimize.LinearConstraint` equalities, or a fixed sum beside lower bounds of 0
        (docs/manifolds.md). Any others are refused.
    tol
        The default of `gtol`, and for L-BFGS-B of `ftol`.
    callback
        ``callback(x)`` or ``callback(intermediate_result)``, after each iteration. The second
        form gets `x`, `fun`, `jac`, `nit` and `nfev`. It may raise StopIteration to end the run.
    options, **settings
        `gtol`, `maxiter` and the others below, as a dict or as keywords. None stands for the
        default.

    Returns
    -------
    Result
        `success` means that the norm of the gradient at `x`, less what bounds or a manifold hold,
        is at most `gtol`; if you give none, also that little is left to gain in any units of f.
        Otherwise `x` is the lowest point evaluated, and `message` says what to try. If an exception
        ends the run, it propagates with such a result as its attribute `cgfast_result`.
    """
    given: Any = (
        settings if options is None and tol is None else merge(settings, options, tol, method)
    )
    if not (hess is hessp is None and type(constraints) is tuple and not constraints):
        unused = {"hess": hess, "hessp": hessp, "constraints": constraints}
        given = given | {name: value for name, value in unused.items() if value is not None}
    if jac is None and given.get("inplace") is not None and flag("inplace", given["inplace"]):
        jac = True
    repeated_call = _latest.repeated_call if bounds is callback is None else None
    result: Result | None = (
        repeated_call.repeat(fun, x0, args, method, jac, given) if repeated_call else None
    )
    if result is not None:
        return result
    for name in contract_of(method).ignored:
        given.pop(name, None)
    if "bounds" in given:
        bounds = take_bounds(bounds, given)
    if not isinstance(args, tuple):
        args = (args,)
    if callback is not None or not CORE_ONLY.issuperset(given):
        return _minimize_in_company(fun, x0, args, method, jac, bounds, callback, given)
    start, scheme = as_start(x0), scheme_of(jac)
    plan = plan_for(method, start.size, start.dtype.kind, scheme, given)
    objective = objective_for(fun, jac, scheme, args, plan, None)
    box = None if bounds is None else box_of(bounds, start.shape)
    if plan is _latest.plan and scheme == GIVEN and box is None and is_bare(plan):
        _latest.repeated_call = _repeated_call(method, given, start, plan)
    _latest.plan = plan
    return drive(new_run(plan, start, None, box), objective, plan, (), None)


def _repeated_call(method: object, given: dict[str, Any], start: Array, plan: Plan) -> RepeatedCall:
    def objective(fun: Any, jac: Any, args: tuple[Any, ...]) -> object:
        return objective_for(fun, jac, GIVEN, args, plan, None)

    templates, ending = templates_for(plan.contract), partial(abandon, plan)
    return RepeatedCall(method, given, start, plan, templates, objective, ending, reviewing(plan))


def _minimize_in_company(
    fun: Any, x0: object, args: tuple[Any, ...], method: object, jac: Any, bounds: object,
    callback: object, given: dict[str, Any],
) -> Result:  # fmt: skip
    """With watchers, hooks, workers or other ranks. Preparing for them outlasts a small solve."""
    group = group_of(given.get("comm"))
    with group.together():
        start, scheme, settings = as_start(x0), scheme_of(jac), check(given)
        box = box_of(bounds, start.shape)
        if "constraints" in settings:
            if "manifold" in settings:
                raise ValueError("constraints and manifold each say where x may be; give one")
            manifold, start = manifold_of(settings["constraints"], box, start)
            given, box = given | {"manifold": manifold}, None
        if group.allreduce and scheme != GIVEN:
            raise ValueError("Differences cannot be sharded: with comm, give jac")
    elements, kind = agree(group, start.size, start.dtype.kind, method, settings)
    if any(group.gather(box is not None)):  # the ranks must make the same passes
        box = box or EVERYWHERE

    with contextlib.ExitStack() as stack:
        with group.together():
            plan, hess_inv0 = planned(method, start, elements, kind, scheme, given)
            hess = _usable_hess(settings, start.shape, args)
            spread = stack.enter_context(spreading(fun, args, settings.get("workers", 1)))
            if spread and "manifold" in plan.settings:
                spread = partial(_spread_on, plan.settings["manifold"], spread)
            objective = objective_for(fun, jac, scheme, args, plan, spread)
            extensions = extensions_for(settings, start, plan.dtype, args, group.allreduce)
            run = new_run(plan, start, extensions, box, hess)
            identity = Identity.of(plan, run, group.size) if "checkpoint" in settings else None
            if run.manifold:
                run.move_onto_manifold()
            if hess_inv0:
                load_warm_start(hess_inv0, run)
            watchers: list[Watcher] = [AllVectors(run)] if settings.get("return_all") else []
            if callback is not None:
                watchers.append(Callback(callback))
            if "log" in settings and group.rank == 0:
                watchers.insert(0, Log(stack.enter_context(opened(settings["log"])), plan))
            if settings.get("progress") and group.rank == 0:
                watchers.append(stack.enter_context(contextlib.closing(Progress())))
        if identity:
            watchers.insert(0, Autosave(run, plan, identity, group))
        result = drive(run, objective, plan, watchers, group)
    if settings.get("disp"):
        _display(result)
    return result


def _spread_on(manifold: Manifold, spread: Function, points: list[Array]) -> object:
    return spread([manifold.nearest(point).astype(point.dtype) for point in points])


def _usable_hess(
    settings: dict[str, Any], shape: tuple[int, ...], args: tuple[Any, ...]
) -> Function | None:
    """Of a flat x."""
    hess: Any = settings.get("hess")
    usable = settings.get("structure") and callable(hess)
    for name in ({"hessp"} if usable else {"hess", "hessp"}) & settings.keys():
        warnings.warn(
            f"cgfast does not use Hessian information ({name}). To precondition with a function "
            "hess that returns a matrix, pass structure=True.", RuntimeWarning, 4,
        )  # fmt: skip
    return (lambda x: hess(x.reshape(shape).copy(), *args)) if usable else None


def _display(result: Result) -> None:
    """SciPy's `disp`: a summary, and a warning in place of the message of a failure."""
    if result.success:
        print(result.message)
    else:
        from scipy.optimize import OptimizeWarning

        warnings.warn(result.message, OptimizeWarning, stacklevel=4)
    print(f"         Current function value: {result.fun:f}")
    print(f"         Iterations: {result.nit}")
    print(f"         Function evaluations: {result.nfev}")
    print(f"         Gradient evaluations: {result.njev}")
