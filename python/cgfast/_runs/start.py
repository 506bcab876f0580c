"""From x0 and a plan to a run that is ready for its first evaluation."""

from cgfast._core.engine import Extensions, Run, as_numbers
from cgfast._settings.memory import TooLarge
from cgfast._settings.plan import Plan
from cgfast._types import Array


def as_start(x0: object) -> Array:
    start = as_numbers(x0, "x0")
    return start if start.ndim else start.reshape(1)


def new_run(plan: Plan, start: Array, extensions: Extensions | None) -> Run:
    try:
        return Run(plan.configuration, start, plan.dtype, extensions)
    except MemoryError:
        raise TooLarge.of(plan.method, plan.configuration.count_bytes(plan.size)) from None
