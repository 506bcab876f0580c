"""Runs a solve that needs Python along the way: watchers, hooks, workers or other ranks."""

import contextlib
import warnings
from collections.abc import Sequence
from typing import Any

from cgfast._autosave import Autosave
from cgfast._core.run import Run
from cgfast._differences import with_pool
from cgfast._group import Group, group_of
from cgfast._hooks import extensions_for
from cgfast._objective import gradient_source, objective_for
from cgfast._plan import Plan, plan_for
from cgfast._progress import Progress
from cgfast._result import Result, Status, add_insight, attach, result_of
from cgfast._settings import CORE_ONLY, check
from cgfast._start import as_start, new_run
from cgfast._watchers import AllVectors, Callback, Watcher

# Ranks that differed in one of these, or in having one of the next, would fall out of step.
_SAME_VALUE = (CORE_ONLY | {"history"}) - {"threads", "maxtime", "eps", "finite_diff_rel_step"}
_SAME_PRESENCE = {"precondition", "beta", "sigma", "tau", "checkpoint"}


def drive(
    fun: Any, x0: object, args: tuple[Any, ...], method: object, jac: Any, callback: object,
    given: dict[str, Any],
) -> Result:  # fmt: skip
    group = group_of(given.get("comm"))
    with group.together():
        start, (gradient, differences) = as_start(x0), gradient_source(jac)
        checked = check(given)
        if group.allreduce and differences:
            raise ValueError("Differences cannot be sharded: with comm, give jac")
    elements, kind = _agree(group, start.size, start.dtype.kind, method, checked)

    with contextlib.ExitStack() as stack:
        with group.together():
            plan = plan_for(method, elements, kind, differences, given)
            for name in {"hess", "hessp"} & checked.keys():
                warnings.warn(
                    f"cgfast does not use Hessian information ({name}).", RuntimeWarning, 3
                )
            settings = stack.enter_context(with_pool(plan.settings))
            objective = objective_for(fun, jac, gradient, args, plan, settings)
            extensions = extensions_for(settings, start, plan.dtype, args, group.allreduce)
            run = new_run(plan, start, extensions)
            watchers: list[Watcher] = [AllVectors(run)] if settings.get("return_all") else []
            if callback is not None:
                watchers.append(Callback(callback))
            if settings.get("progress") and group.rank == 0:
                watchers.append(stack.enter_context(contextlib.closing(Progress())))
        if "checkpoint" in settings:
            watchers.insert(0, Autosave(run, plan, group))
        try:
            _watch(run, objective, watchers, group)
        except BaseException as error:
            leave_best(error, run, plan)
            raise

    result = result_of(run, plan.label, True)
    add_insight(result, run)
    for watcher in watchers:
        watcher.amend(result)
    return result


def _agree(
    group: Group, elements: int, kind: str, method: object, settings: dict[str, Any]
) -> tuple[int, str]:
    """The number of elements over all the ranks, and whether any is complex."""
    if group.size == 1:
        return elements, kind
    ours = {name: str(settings[name]) for name in _SAME_VALUE & settings.keys()}
    ours |= dict.fromkeys(_SAME_PRESENCE & settings.keys(), "") | {"method": str(method).lower()}
    counts, kinds, everyone = zip(*group.gather((elements, kind, ours)), strict=True)
    for theirs in everyone:
        for name, _ in sorted(theirs.items() ^ everyone[0].items()):
            raise ValueError(f"{name} differs between the ranks; give them all the same")
    return sum(counts), "c" if "c" in kinds else "f"


def _watch(run: Run, objective: object, watchers: Sequence[Watcher], group: Group) -> None:
    each_iteration = any(watcher.each_iteration for watcher in watchers)
    try:
        with group.together():
            while run.running:
                try:
                    _advance(run, objective, each_iteration, watchers)
                except BaseException as error:
                    if not (group.allreduce and run.running):
                        raise
                    run.fail(error)  # the others learn of it at the next evaluation
    finally:
        run.stop(Status.INTERRUPTED)
        for watcher in watchers:
            watcher.finish(run)


def _advance(
    run: Run, objective: object, each_iteration: bool, watchers: Sequence[Watcher]
) -> None:
    iterated = run.advance(objective, each_iteration)
    for watcher in watchers:
        watcher.pause(run)
        if iterated:
            watcher.iteration(run)


def leave_best(error: BaseException, run: Run, plan: Plan) -> None:
    run.stop(Status.INTERRUPTED)
    if run.has_point:
        result = result_of(run, plan.label, True)
        add_insight(result, run)
        attach(result, error)
