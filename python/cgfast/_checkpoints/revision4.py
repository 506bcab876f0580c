"""Reads the method's memory of revision 4, whose state was flat, so that `hess_inv` is not lost.

Its vectors and table mean what they do now. The names here are those of the release that wrote it.
"""

import math
from typing import Any

REVISION, READ_AS = 4, 5
_REFINING = 6  # a phase that was a flag

# For each record of revision 5's state, the old names of its fields where they were not the same.
_RENAMED = {
    "": {"trial_is_lowest": "offered"},
    "path": {},
    "verdict": {},
    "failures": {"value": "", "count": "", "largest": ""},
    "walls": {},
    "discord": {},
    "initial": {"value": "start_value", "size": "start_size"},
    "noise": {"by_differences": "known_noise", "by_searches": "jitter"},
    "bend": {"total": "bend_total", "lately": "bend_lately"},
    "diagonal": {"merit": "diagonal_merit", "proven": "diagonal_proven"},
    "pace": {"by_recurrence": "coasting", "steps": "iterations"},
    "loan": {"steps": "lent_steps", "merit": "lent_merit"},
    "softening": {"steps": "softening_steps"},
    "pairs": {"room": "memory", "older": "older_pairs"},
}


def algorithm(stored: dict[str, Any], state: dict[str, Any]) -> dict[str, Any]:
    """It had room for pairs beyond `cached_memory`, which few runs came to use."""
    memory = max(stored["cached_memory"], state["memory"])
    changed = {"spares_time": stored["frugal"], "memory": memory, "newton_sized": False}
    added = {"max_move": math.inf, "group_size": 1, "trust_gradient": False}
    return stored | changed | added | {"revision": READ_AS}


def _filled(fresh: dict[str, Any], old: dict[str, Any], renamed: dict[str, str]) -> dict[str, Any]:
    return {name: old.get(renamed.get(name, name), value) for name, value in fresh.items()}


def state(old: dict[str, Any], fresh: dict[str, Any]) -> dict[str, Any]:
    """What the old state lacks is as in `fresh`, a new run's state in the names of revision 5."""
    new = _filled(fresh, old, _RENAMED[""])
    new |= {part: _filled(fresh[part], old, names) for part, names in _RENAMED.items() if part}
    new["search"] = _filled(fresh["search"], old["search"], {"is_furthest_yet": "is_venture"})
    new["search"] |= {"exactness": 1e-8}
    new["progress"] = _filled(fresh["progress"], old | old["record"], {"least_largest": "largest"})
    new["points"] = [
        _filled(fresh["points"][0], point, {"told": "value"}) for point in old["points"]
    ]
    new["shown_value"] = old["points"][old["best"]]["value"]
    return new | ({"phase": _REFINING} if old["doubts_gradient"] else {})
