"""What cgfast.h imports. This module's name and `table` are part of the header's promise."""

from cgfast._core.engine import Configuration, make_table
from cgfast._objectives.functions import GIVEN
from cgfast._settings.declarations import CORE_ONLY, merge, refuse_others
from cgfast._settings.methods import contract_of
from cgfast._settings.plan import plan_for


def _configure(n: int, method: str | None, options: object) -> Configuration:
    if n < 1:
        raise ValueError(f"n must be at least 1, not {n}")
    if contract_of(method).statuses:  # the header knows only our own
        raise ValueError(
            f"The name {method} is for SciPy's callers; use 'auto', with ftol if need be"
        )
    settings = merge({}, options, None, method)
    refuse_others(settings, CORE_ONLY - {"dtype"}, "the C interface")
    return plan_for(method, n, "f", GIVEN, settings).configuration


table = make_table(_configure)
