"""Checkpoints: a run as named fields, and back. docs/pipelines.md describes the format."""

import contextlib
import hashlib
import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO, Any, NamedTuple

import numpy as np

from cgfast import _archive
from cgfast._core import snapshot
from cgfast._core.run import HISTORY_COLUMNS, Run
from cgfast._hooks import HOOKS, extensions_for
from cgfast._plan import Plan, plan_for
from cgfast._settings import CORE_ONLY, STOPPING
from cgfast._start import new_run
from cgfast._types import Array

FORMAT, VERSION = "cgfast checkpoint", 1
_STORED = (CORE_ONLY | {"history"}) - {"threads", "eps", "finite_diff_rel_step"}
_MAY_CHANGE = STOPPING | {"history"}


class Identity(NamedTuple):
    """Which solve a checkpoint belongs to."""

    method: str
    shape: list[int]
    settings: dict[str, Any]  # with the defaults written out, since a later release may differ
    hooks: list[str]  # the settings that are the caller's functions, which are not stored
    x0: str  # a digest
    ranks: int

    @classmethod
    def of(cls, plan: Plan, run: Run, ranks: int = 1) -> "Identity":
        """`run` has not begun."""
        settings = {**plan.settings, **plan.pinned}
        return cls(
            plan.method,
            list(run.layout.shape),
            {name: settings[name] for name in sorted(_STORED & settings.keys())},
            [name for name in HOOKS if name in settings],
            hashlib.sha256(snapshot.vector(run, 0).data).hexdigest(),
            ranks,
        )

    def differences(self, other: "Identity") -> Iterator[str]:
        ours, theirs = ({**one._asdict(), **one.settings} for one in (self, other))
        for name in {**ours, **theirs}:
            if name not in {"settings", *_MAY_CHANGE} and ours.get(name) != theirs.get(name):
                yield "another x0" if name == "x0" else f"{name}={ours.get(name)!r}"


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flatten(f"{name}.{key}".lstrip("."), item)
    else:
        yield name, value


def _read_like(reader: _archive.Reader, name: str, model: Any) -> Any:
    if isinstance(model, dict):
        return {key: _read_like(reader, f"{name}.{key}".lstrip("."), model[key]) for key in model}
    if isinstance(model, list):
        return [_read_like(reader, f"{name}.{k}", item) for k, item in enumerate(model)]
    value = reader.read(name).item()
    if type(value) is not type(model) or (type(value) is int and not -1 <= value < 2**62):
        raise ValueError(f"its field {name!r} has a value that it cannot have")
    return value


def _vectors(run: Run) -> list[Array]:
    return [snapshot.vector(run, k) for k in range(snapshot.count_vectors(run))]


def write(file: IO[bytes], run: Run, identity: Identity, asked: bool = False) -> None:
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "identity": json.dumps(identity._asdict()),
        "asked": asked,
        **dict(_flatten("", snapshot.get_state(run))),
        "history": np.concatenate([np.empty((0, len(HISTORY_COLUMNS))), *run.recorded]),
        "table": [snapshot.table(run)],
        "vectors": _vectors(run),
    }
    _archive.write(file, fields)


@contextlib.contextmanager
def _refusing(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the zip and npy readers raise a dozen kinds
        cause = str(error) or type(error).__name__
        if isinstance(error, zipfile.BadZipFile | EOFError):
            cause = f"it is truncated, damaged or not an .npz file ({cause})"
        raise ValueError(
            f"Cannot use the checkpoint {name}: {cause}. The file is unchanged; move it away to "
            "start afresh."
        ) from error


def _open(file: IO[bytes]) -> tuple[_archive.Reader, Identity]:
    reader = _archive.Reader(file)
    if "format" not in reader.names or str(reader.read("format")) != FORMAT:
        raise ValueError("it is not a cgfast checkpoint")
    if (version := reader.read("version").item()) != VERSION:
        raise ValueError(f"its format version is {version}, and this cgfast reads {VERSION}")
    return reader, Identity(**json.loads(str(reader.read("identity"))))


def _fill(reader: _archive.Reader, run: Run) -> bool:
    asked: bool = _read_like(reader, "asked", False)
    state = _read_like(reader, "", snapshot.get_state(run))
    history = reader.read("history").astype(float).reshape(-1, len(HISTORY_COLUMNS))
    reader.read_into("table", [snapshot.table(run)])
    reader.read_into("vectors", _vectors(run))
    reader.verify()
    snapshot.set_state(run, state)
    run.recorded[:] = [history]
    return asked


def resume(file: IO[bytes], name: str, run: Run, identity: Identity) -> None:
    """Put a run that has not begun into the state saved for the same solve."""
    with _refusing(name):
        reader, stored = _open(file)
        if differences := list(stored.differences(identity)):
            raise ValueError(f"it belongs to a different solve, with {', '.join(differences[:3])}")
        _fill(reader, run)


def load(file: IO[bytes], name: str, given: Mapping[str, Any]) -> tuple[Plan, Run, Identity, bool]:
    """Rebuild a solve from the file alone, but for the hooks and new limits in `given`."""
    with _refusing(name):
        reader, stored = _open(file)
        if stored.ranks != 1:
            raise ValueError(f"it is one piece of a solve on {stored.ranks} ranks")
        if set(stored.hooks) != given.keys() & HOOKS:
            raise ValueError(f"pass load the functions that it was saved with: {stored.hooks}")
        if not _STORED.issuperset(stored.settings) or min(stored.shape) < 1:
            raise ValueError("its description of the solve has been altered")
        settings = {**stored.settings, **given}
        plan = plan_for(stored.method, math.prod(stored.shape), "f", 0, settings)
        if plan.configuration.count_bytes(plan.size) > reader.size:
            raise ValueError("it is too small for the solve that it describes")
        start = np.broadcast_to(0.0, stored.shape)
        run = new_run(plan, start, extensions_for(plan.settings, start, plan.dtype))
        identity = Identity.of(plan, run)._replace(x0=stored.x0)
        return plan, run, identity, _fill(reader, run)
