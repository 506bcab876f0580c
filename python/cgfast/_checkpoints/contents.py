"""What a checkpoint holds for its user, in whichever format it came."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from cgfast._core.engine import Run, Snapshot
from cgfast._settings.declarations import HOOKS, named
from cgfast._settings.keywords import HISTORY, PATH, STOP
from cgfast._settings.plan import Plan
from cgfast._status import Status
from cgfast._types import Array

STORED = named(STOP | PATH | HISTORY)
# These stop a run from outside, with its next trial ready.
_PAUSES = {
    Status.RUNNING, Status.MAXITER, Status.MAXFEV, Status.MAXTIME, Status.INTERRUPTED,
    Status.CALLBACK,
}  # fmt: skip


class Identity(NamedTuple):
    """Which solve a checkpoint belongs to."""

    method: str
    shape: list[int]
    settings: dict[str, Any]  # as given, and always the dtype
    defaults: dict[str, Any]  # that were in force; a later release goes by its own
    hooks: list[str]  # the settings that are the caller's functions, which are not stored
    x0: str  # a digest
    ranks: int
    manifold: list[Any] | None = None

    @classmethod
    def of(cls, plan: Plan, run: Run, ranks: int = 1) -> "Identity":
        """`run` has not begun, nor moved x0 onto a manifold, where rounding would decide it."""
        given = {name: plan.settings[name] for name in sorted(STORED & plan.settings.keys())}
        given["dtype"] = plan.dtype.name
        return cls(
            plan.method,
            list(run.layout.shape),
            given,
            {name: value for name, value in plan.chosen.items() if name not in given},
            sorted(HOOKS & plan.settings.keys() - {"manifold"}),
            hashlib.sha256(Snapshot(run).pending().data).hexdigest(),
            ranks,
            plan.settings["manifold"]._identity() if run.manifold else None,
        )

    def differences(self, other: "Identity") -> Iterator[str]:
        """How this solve is not the other. A setting that neither was given cannot differ."""
        for name in ("method", "shape", "ranks", "manifold"):
            if getattr(self, name) != getattr(other, name):
                yield f"{name}={getattr(self, name)!r}"
        if sorted(self.hooks) != other.hooks:
            yield f"hooks={self.hooks!r}"
        ours, theirs = (one.defaults | one.settings for one in (self, other))
        for name in sorted(named(PATH) & (self.settings | other.settings).keys()):
            if ours.get(name) != theirs.get(name):
                yield f"{name}={ours.get(name)!r}"
        if self.x0 != other.x0:
            yield "another x0"


@dataclass(frozen=True)
class Summary:
    """Where the run stood. Its vectors are read apart, straight into their places."""

    status: Status
    evaluated: bool  # whether there is a best point; if not, x0 is pending
    asked: bool  # the user holds the pending point, and may yet answer it
    fun: float
    counts: dict[str, Any]
    history: Array

    @property
    def paused(self) -> bool:
        return self.status in _PAUSES
