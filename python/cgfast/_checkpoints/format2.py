"""The present format of a checkpoint, which docs/long-runs.md describes."""

import json
from typing import IO, Any

import numpy as np

from cgfast._checkpoints import archive, revision4, revision5
from cgfast._checkpoints.contents import Identity, Summary
from cgfast._core.engine import HISTORY_COLUMNS, REVISION, Configuration, Run, Snapshot
from cgfast._settings.declarations import named
from cgfast._settings.keywords import STOP
from cgfast._status import Status
from cgfast._types import Array

FORMAT, VERSION = "cgfast checkpoint", 2
COUNTS = {"nit": int, "nfev": int, "njev": int, "restarts": int, "seconds": float}
_STRUCTURE = "memory.structure."
_SIDES = ("bounds.low", "bounds.high")
# Like the tolerances, these may change.
_OF_TERMINATION = {"gtol_given", "tests_gap", "skips_confirmation", "accepts_rounding"}
_OF_THE_GRADIENT = {"scheme", "differenced"}


def _algorithm(configuration: Configuration) -> dict[str, Any]:
    """All that gives the method's memory its meaning."""
    free = named(STOP) | _OF_TERMINATION
    config = {name: value for name, value in configuration.config.items() if name not in free}
    return {"revision": REVISION, "scheme": list(configuration.scheme), **config}


def write(file: IO[bytes], run: Run, identity: Identity, asked: bool, whole: bool) -> None:
    """`whole` is false if a hook has failed in mid-step, and left the memory in disorder."""
    snapshot = Snapshot(run)
    x, fun, jac = snapshot.best()
    probe, found = (run.reviews.question, run.reviews.stored(run)) if run.reviews else (None, {})
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "identity": json.dumps({k: v for k, v in identity._asdict().items() if v is not None}),
        "status": run.status,
        "evaluated": run.has_point,
        "best.x": x,
        "best.fun": fun,
        "best.jac": jac,
        **dict(zip(_SIDES, snapshot.bounds(), strict=True)),
        "pending": snapshot.pending() if probe is None else probe,
        "asked": asked,
        **{f"counts.{name}": count for name, count in snapshot.counts.items()},
        "history": np.concatenate([np.empty((0, len(HISTORY_COLUMNS))), *run.recorded]),
        "memory.algorithm": json.dumps(_algorithm(run.configuration) if whole else None),
        "memory.state": json.dumps(snapshot.state),
        "memory.estimate": json.dumps(snapshot.estimator_state),
        "memory.stencils": snapshot.stencils(),
        "memory.table": snapshot.table(),
        "memory.vectors": snapshot.vectors(),
        **({"memory.is_placed": run.manifold.is_placed} if run.manifold else {}),
        **{_STRUCTURE + name: value for name, value in found.items()},
    }
    archive.write(file, fields)


def _checked_like(name: str, value: Any, model: Any) -> Any:
    if isinstance(model, dict):
        return {key: _checked_like(key, value[key], model[key]) for key in model}
    if isinstance(model, list):
        return [_checked_like(name, value[k], item) for k, item in enumerate(model)]
    return archive.plausible(name, value, type(model))


class File:
    def __init__(self, reader: archive.Reader) -> None:
        self.reader = reader
        self.identity = Identity(**json.loads(str(reader.read("identity"))))
        self._algorithm = json.loads(str(reader.read("memory.algorithm")))
        self._state = json.loads(str(reader.read("memory.state")))
        self.length = reader.form("best.x")[1][-1]
        self.bounds = [reader.read(side) for side in _SIDES]
        self.summary = Summary(
            Status(reader.number("status", int)),
            reader.number("evaluated", bool),
            reader.number("asked", bool),
            reader.number("best.fun", float),
            {name: reader.number(f"counts.{name}", kind) for name, kind in COUNTS.items()},
            reader.read("history").astype(float).reshape(-1, len(HISTORY_COLUMNS)),
        )

    def read_points(self, x: Array, jac: Array, pending: Array) -> None:
        for name, vector in [("best.x", x), ("best.jac", jac), ("pending", pending)]:
            self.reader.read_rows(name, {0: vector})

    def has_memory_for(self, configuration: Configuration) -> bool:
        """Whether the method's memory means the same here. An ended run's is only its curvature."""
        if (stored := self._algorithm) is None:
            return False
        if stored["revision"] == revision4.REVISION:
            if stored["differenced"] and self.summary.paused:
                return False
            stored = revision4.algorithm(stored, self._state)
        if stored["revision"] == revision5.REVISION:
            stored = revision5.algorithm(stored)
        if _STRUCTURE + "standing" in self.reader.names and not configuration.first_review:
            return False
        ours = _algorithm(configuration)
        compared = ours.keys() if self.summary.paused else ours.keys() - _OF_THE_GRADIENT
        return all(stored.get(name) == ours[name] for name in compared)

    def read_memory(self, run: Run) -> None:
        snapshot, state, revision = Snapshot(run), self._state, self._algorithm["revision"]
        is_older = revision <= revision5.REVISION
        if revision == revision4.REVISION:
            state = revision4.state(state, revision5.in_old_names(snapshot.state))
        if is_older:
            state = revision5.state(state, snapshot.state)
        snapshot.state = _checked_like("memory.state", state, snapshot.state)
        self.reader.read_rows("memory.table", {0: snapshot.table()})
        self.reader.read_rows("memory.vectors", dict(enumerate(snapshot.vectors(is_older))))
        if self.summary.paused and self._algorithm["differenced"]:
            stencils = snapshot.stencils()  # it now ends with the lowest probe
            stencils = stencils[: -self.length] if is_older else stencils
            self.reader.read_rows("memory.stencils", {0: stencils})
            estimate = json.loads(str(self.reader.read("memory.estimate")))
            if is_older:
                estimate = revision5.estimate(estimate, snapshot.estimator_state)
            snapshot.estimator_state = _checked_like(
                "memory.estimate", estimate, snapshot.estimator_state
            )
        if run.manifold:
            run.manifold.is_placed = self.reader.number("memory.is_placed", bool)
            self.reader.read_rows("best.jac", {0: run.manifold.best})
        if self._found("standing") is not None:
            run.open_reviews().resume(run, self._found, self.reader.read("pending").reshape(-1))

    def _found(self, name: str) -> Array | None:
        name = _STRUCTURE + name
        return self.reader.read(name) if name in self.reader.names else None
