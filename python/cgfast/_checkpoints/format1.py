"""Reads format 1, which was the solver's state field by field, for what belongs to the user.

The numbers here are those of the release that wrote it, and must not follow the present ones.
"""

import json
import math
from typing import Any

import numpy as np

from cgfast._checkpoints import archive
from cgfast._checkpoints.contents import Identity, Summary
from cgfast._core.engine import Configuration
from cgfast._status import Status
from cgfast._types import Array

_SLOTS, _STARTING, _HISTORY_COLUMNS = 3, 0, 5
_COUNTS = {
    "nit": ("state.iterations", int),
    "nfev": ("tally.values", int),
    "njev": ("tally.gradients", int),
    "restarts": ("state.restarts", int),
    "seconds": ("tally.seconds", float),
}
_RESTARTS = {
    **dict.fromkeys(["auto", "cg"], "adaptive"),
    **dict.fromkeys(["rmil", "memoryless-dfp", "dfp"], "periodic"),
    **dict.fromkeys(["hz", "dk", "sd", "lbfgs", "bfgs", "conic", "conic-imperfect"], "none"),
}
_SEARCHES = {
    **dict.fromkeys(["auto", "cg", "hz", "dk"], "approximate-wolfe"),
    **dict.fromkeys(["conic", "conic-imperfect"], "exact"),
}


def _defaults_then(stored: dict[str, Any], size: int) -> dict[str, Any]:
    """The file has them written among the settings that were given."""
    method, settings, hooks = stored["method"], stored["settings"], stored["hooks"]
    method = "pr+" if method == "auto" and "beta" in hooks else method
    dense = method == "auto" and "memory" not in settings
    c1, c2 = settings["c1"], 0.9 if method in ("auto", "lbfgs", "bfgs") else 0.1
    may_predict = "max_step" not in settings and settings["line_search"] != "exact"
    pairs = max(min(30_000 // size, max(3 * size // 2, 30), 5 * size, 100), 2)
    return {
        "restart": "none" if dense else _RESTARTS.get(method, "powell"),
        "predict": method in ("auto", "cg") and may_predict,
        "scaling": method == "auto" and (dense or "precondition" not in hooks),
        # Ranks went by a size that no one file tells.
        "memory": 10 if method == "lbfgs" else pairs if stored["ranks"] == 1 else None,
        "line_search": _SEARCHES.get(method, "strong-wolfe"),
        "c1": min(1e-4, settings["c2"] / 2),
        "c2": c2 if c1 < c2 else (1 + c1) / 2,
    }


def _identity(stored: dict[str, Any]) -> Identity:
    settings = stored["settings"]
    size = math.prod(stored["shape"]) * (2 if settings["dtype"].startswith("complex") else 1)
    then = _defaults_then(stored, max(size, 1))
    defaults = {
        name: settings[name]
        for name in then.keys() & settings.keys()
        if then[name] in (settings[name], None)
    }
    given = {name: value for name, value in settings.items() if name not in defaults}
    return Identity(**stored, defaults=defaults)._replace(settings=given)


class File:
    def __init__(self, reader: archive.Reader) -> None:
        self.reader = reader
        self.identity = _identity(json.loads(str(reader.read("identity"))))
        self.length = reader.form("vectors")[1][-1]
        self.bounds = [np.array([-np.inf]), np.array([np.inf])]
        self._best = reader.number("state.best", int)
        self.summary = Summary(
            Status(reader.number("state.status", int)),
            reader.number("state.phase", int) != _STARTING,
            reader.number("asked", bool),
            reader.number(f"state.points.{self._best}.value", float),
            {name: reader.number(*field) for name, field in _COUNTS.items()},
            reader.read("history").astype(float).reshape(-1, _HISTORY_COLUMNS),
        )

    def read_points(self, x: Array, jac: Array, pending: Array) -> None:
        trial, gain = (
            self.reader.number("state.trial", int),
            self.reader.number("state.gain", float),
        )
        if not 0 < gain < math.inf:
            raise ValueError("its state is not one that a run can reach")
        self.reader.read_rows("vectors", {trial: pending, self._best: x, _SLOTS + self._best: jac})
        if trial == self._best:
            pending[:] = x
        if gain != 1:
            jac /= gain

    def has_memory_for(self, configuration: Configuration) -> bool:
        return False
