"""Reads the method's memory of revision 5, which also stored the pairs that were still empty."""

from typing import Any

REVISION, READ_AS = 5, 6
# For each record, by its old name, the present names of the fields that have been renamed.
_RENAMED = {
    "algorithm": {
        "first_memory": "initial_memory",
        "first_share": "first_step_factor",
        "probation": "validates_diagonal",
        "span_unless_boxed": "diagonal_needs_bounds",
    },
    "estimate": {
        "grade": "level",
        "has_leapt": "enlarged",
        "proven_noise": "confirmed_noise",
        "quiet": "zero_count",
        "quiet_value": "zero_value",
        "stiffest": "max_curvature",
        "still_reach": "constant_reach",
    },
    "state": {
        "bend": "deviation",
        "best_in_doubt": "best_is_stale",
        "claim": "stop_reason",
        "discord": "inconsistency",
        "holds_infinities": "has_infinities",
        "loan": "warm_start",
        "pace": "rate",
        "shown_value": "iterate_value",
        "verdict": "termination",
        "walls": "domain",
    },
    "at_best": {"passes": "nominally_within_gtol", "prospect": "max_decrease"},
    "bend": {"lately": "recent"},
    "diagonal": {"merit": "score", "proven": "enabled"},
    "failures": {"largest": "max_g"},
    "loan": {"merit": "score"},
    "pace": {"brisk_largest": "target_max_g", "last_lag": "last_slow_step"},
    "pairs": {"first_size": "gamma"},
    "path": {
        "last_resort": "is_steepest",
        "lead": "offset",
        "longest_stride": "max_length",
        "rate": "offset_rate",
        "straight_steps": "unprojected_steps",
    },
    "points": {"largest": "max_g", "told": "raw_value"},
    "progress": {
        "auditing": "testing_slope",
        "failed_audits": "failed_tests",
        "least_largest": "least_max_g",
        "typical_largest": "mean_max_g",
    },
    "search": {
        "bent": "projected",
        "climb": "last_rise",
        "contradictions": "wrong_slopes",
        "is_furthest_yet": "is_longest_yet",
        "most_trials": "max_trials",
        "opening": "first_step",
        "promise": "linear_change",
        "turned": "deflected",
        "wall": "outside_value",
        "wall_nearness": "boundary_memory",
    },
    "verdict": {
        "borne_out": "slope_confirmed",
        "gain_is_small": "decrease_is_small",
        "little_is_left": "gap_is_small",
    },
}


def _renamed(record: str, old: Any) -> Any:
    if isinstance(old, dict):
        names = _RENAMED.get(record, {})
        return {names.get(name, name): _renamed(name, value) for name, value in old.items()}
    return [_renamed(record, item) for item in old] if isinstance(old, list) else old


def in_old_names(new: Any, record: str = "state") -> Any:
    """A present state under the names of revision 5, for an older revision to fill."""
    if isinstance(new, dict):
        names = {name: old for old, name in _RENAMED.get(record, {}).items()}
        fields: dict[Any, Any] = {names.get(name, name): value for name, value in new.items()}
        return {name: in_old_names(value, name) for name, value in fields.items()}
    return [in_old_names(item, record) for item in new] if isinstance(new, list) else new


def _filled(old: Any, fresh: Any) -> Any:
    """What the old record lacks is as in the `fresh` one, of a run that has not begun."""
    if isinstance(fresh, dict):
        return {key: _filled(old[key], new) if key in old else new for key, new in fresh.items()}
    if isinstance(fresh, list):
        return [_filled(*pair) for pair in zip(old, fresh, strict=True)]
    return old


def algorithm(old: dict[str, Any]) -> Any:
    new = _renamed("algorithm", old) | {"revision": READ_AS}
    new.pop("newton_sized", None)  # it was stored, and always false
    return new


def estimate(old: dict[str, Any], fresh: dict[str, Any]) -> Any:
    return _filled(_renamed("estimate", old), fresh)


def state(old: dict[str, Any], fresh: dict[str, Any]) -> Any:
    """It has no record of the first gradient, so the best point's stands for that."""
    max_g = old["points"][old["best"]]["largest"] / (old["f_scale"] or 1)
    scale = {"first_norm": max_g, "peak": 1e300}
    return _filled(_renamed("state", old) | {"scale": scale}, fresh)
