"""From x0 and a plan to a run that is ready for its first evaluation."""

from cgfast._core.engine import Extensions, Run, as_numbers
from cgfast._settings.bounds import Box, check_use
from cgfast._settings.memory import TooLarge, check_fit
from cgfast._settings.plan import Plan
from cgfast._types import Array


def as_start(x0: object) -> Array:
    start = as_numbers(x0, "x0")
    return start if start.ndim else start.reshape(1)


def new_run(plan: Plan, start: Array, extensions: Extensions | None, box: Box | None) -> Run:
    if box is not None:
        check_use(box, plan.method, plan.dtype, start.shape)
        check_fit(plan.method, _needed(plan, start.size, box))
    try:
        run = Run(plan.configuration, start, plan.dtype, extensions)
        if box is not None:
            run.enclose(*box)
    except MemoryError:
        raise TooLarge.of(plan.method, _needed(plan, plan.size, box)) from None
    return run


def _needed(plan: Plan, n: int, box: Box | None) -> float:
    return plan.configuration.count_bytes(n) + (box.vectors * n * plan.dtype.itemsize if box else 0)
