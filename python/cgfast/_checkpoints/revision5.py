"""Reads the method's memory of revision 5, which also stored the pairs that were still empty."""

from typing import Any

REVISION, READ_AS = 5, 6


def filled(old: Any, fresh: Any) -> Any:
    """What the old record lacks is as in the `fresh` one, of a run that has not begun."""
    if isinstance(fresh, dict):
        return {name: filled(old[name], new) if name in old else new for name, new in fresh.items()}
    if isinstance(fresh, list):
        return [filled(*pair) for pair in zip(old, fresh, strict=True)]
    return old


def state(old: dict[str, Any], fresh: dict[str, Any]) -> Any:
    """It has no record of the first gradient, so the best point's stands for that."""
    largest = old["points"][old["best"]]["largest"] / (old["f_scale"] or 1)
    return filled(old | {"scale": {"first_norm": largest, "peak": 1e300}}, fresh)
