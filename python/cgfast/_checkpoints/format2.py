"""The present format of a checkpoint, which docs/pipelines.md describes."""

import json
from typing import IO, Any

import numpy as np

from cgfast._checkpoints import archive
from cgfast._checkpoints.contents import Identity, Standing
from cgfast._core.engine import HISTORY_COLUMNS, REVISION, Run, Snapshot
from cgfast._settings.declarations import STOP, named
from cgfast._status import Status
from cgfast._types import Array

FORMAT, VERSION = "cgfast checkpoint", 2
COUNTS = {"nit": int, "nfev": int, "njev": int, "restarts": int, "seconds": float}
_SIDES = ("bounds.low", "bounds.high")


def _algorithm(run: Run) -> dict[str, Any]:
    """All that gives the method's memory its meaning."""
    free = named(STOP)
    config = {name: value for name, value in run.configuration.config.items() if name not in free}
    return {"revision": REVISION, "scheme": list(run.configuration.scheme), **config}


def write(file: IO[bytes], run: Run, identity: Identity, asked: bool, whole: bool) -> None:
    """`whole` is false if a hook has failed in mid-step, and left the memory in disorder."""
    snapshot = Snapshot(run)
    x, fun, jac = snapshot.best()
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "identity": json.dumps(identity._asdict()),
        "status": run.status,
        "evaluated": run.has_point,
        "best.x": x,
        "best.fun": fun,
        "best.jac": jac,
        **dict(zip(_SIDES, snapshot.bounds(), strict=True)),
        "pending": snapshot.pending(),
        "asked": asked,
        **{f"counts.{name}": count for name, count in snapshot.counts.items()},
        "history": np.concatenate([np.empty((0, len(HISTORY_COLUMNS))), *run.recorded]),
        "memory.algorithm": json.dumps(_algorithm(run) if whole else None),
        "memory.state": json.dumps(snapshot.state),
        "memory.estimate": json.dumps(snapshot.standing),
        "memory.stencils": snapshot.stencils(),
        "memory.table": snapshot.table(),
        "memory.vectors": snapshot.vectors(),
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
        self.length = reader.form("best.x")[1][-1]
        self.bounds = [reader.read(side) for side in _SIDES]
        self.standing = Standing(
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

    def read_memory(self, run: Run) -> bool:
        """Give the run the method's memory, if that means the same to this release."""
        if json.loads(str(self.reader.read("memory.algorithm"))) != _algorithm(run):
            return False
        snapshot, state = Snapshot(run), json.loads(str(self.reader.read("memory.state")))
        snapshot.state = _checked_like("memory.state", state, snapshot.state)
        self.reader.read_rows("memory.table", {0: snapshot.table()})
        self.reader.read_rows("memory.vectors", dict(enumerate(snapshot.vectors())))
        self.reader.read_rows("memory.stencils", {0: snapshot.stencils()})
        estimate = json.loads(str(self.reader.read("memory.estimate")))
        snapshot.standing = _checked_like("memory.estimate", estimate, snapshot.standing)
        return True
