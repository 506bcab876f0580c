"""Takes a run to its end, and lets Python act at its pauses."""

import contextlib
from collections.abc import Sequence

from cgfast._core.engine import Run
from cgfast._insight.watchers import Watcher
from cgfast._result import Result, attach, result_of
from cgfast._runs.group import Group
from cgfast._settings.plan import Plan
from cgfast._status import Status


def drive(
    run: Run, objective: object, plan: Plan, watchers: Sequence[Watcher], group: Group | None
) -> Result:
    """With no group there are no watchers. An exception leaves with the best point attached."""
    try:
        if group is None:
            while run.running:
                run.advance(objective, False)
        else:
            _watch(run, objective, watchers, group)
    except BaseException as error:
        abandon(plan, run, error)
        raise
    result = result_of(run, plan, True)
    for watcher in watchers:
        watcher.amend(result)
    return result


def abandon(plan: Plan, run: Run, error: BaseException) -> None:
    run.stop(Status.INTERRUPTED)
    attach(result_of(run, plan, True) if run.has_point else None, error)


def _watch(run: Run, objective: object, watchers: Sequence[Watcher], group: Group) -> None:
    each_iteration = any(watcher.each_iteration for watcher in watchers)
    try:
        with group.together():
            for watcher in watchers:
                watcher.begin(run)
            while run.running:
                try:
                    _advance(run, objective, each_iteration, watchers)
                except BaseException as error:
                    if not (group.allreduce and run.running):
                        raise
                    run.fail(error)  # the others learn of it at the next evaluation
    finally:
        run.stop(Status.INTERRUPTED)
        with contextlib.ExitStack() as stack:  # one that raises must not keep another from it
            for watcher in reversed(watchers):
                stack.callback(watcher.finish, run)


def _advance(
    run: Run, objective: object, each_iteration: bool, watchers: Sequence[Watcher]
) -> None:
    iterated = run.advance(objective, each_iteration)
    for watcher in watchers:
        watcher.pause(run)
        if iterated:
            watcher.iteration(run)
