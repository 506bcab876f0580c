"""What cgfast.h imports. This module's name and `table` are part of the header's promise."""

from cgfast._core.capi import make_table
from cgfast._core.configuration import Configuration
from cgfast._plan import plan_for
from cgfast._settings import CORE_ONLY, merge, refuse_others


def _configure(n: int, method: str | None, options: object) -> Configuration:
    if n < 1:
        raise ValueError(f"n must be at least 1, not {n}")
    settings = merge({}, options, None)
    refuse_others(settings, CORE_ONLY - {"dtype"}, "the C interface")
    return plan_for(method, n, "f", 0, settings).configuration


table = make_table(_configure)
