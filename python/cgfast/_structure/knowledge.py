"""What a run has found out about its structure, and how a checkpoint holds that."""

import dataclasses
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from cgfast._structure.patterns import Matrix
from cgfast._types import Array


@dataclass
class Standing:
    next_look: int = 0  # in the machine's own evaluations
    offsets: list[int] = field(default_factory=list)  # of the stencil, once there is one
    hubs: list[int] = field(default_factory=list)
    misses: int = 0
    advice: str = ""
    solver: str = ""  # the last that was used
    shift: int | None = None
    aided: bool = False
    probes: int = 0
    measurements: int = 0
    # The run at the last review.
    calls: int = 0
    value: float = 0.0
    largest: float = 0.0
    typical: float = 0.0
    left: float = 0.0  # the calls that were forecast
    bend: float = 0.0  # a fading maximum
    # The last fall of f for each call, with the preconditioner and without.
    aided_rate: float = 0.0
    plain_rate: float = 0.0
    slow_reviews: int = 0
    drops: int = 0
    dropped_at: int = 0
    patience: int = 1  # a factor on the time to the next review


@dataclass
class Knowledge:
    standing: Standing = field(default_factory=Standing)
    pattern: Any = None  # the caller's
    matrix: Matrix = None
    held: Array | None = None  # the variables that the solver was made without
    answers: list[Array | None] = field(default_factory=list)  # of the review under way

    def fields(self, is_aided: bool) -> dict[str, Any]:
        fields: dict[str, Any] = {} if self.held is None else {"held": self.held}
        for name in ("pattern", "matrix"):
            if (matrix := getattr(self, name)) is not None:
                fields |= {
                    f"{name}.{part}": getattr(matrix, part) for part in _PARTS[matrix.format]
                }
        fields |= {f"answer.{k}": g for k, g in enumerate(self.answers) if g is not None}
        standing = dataclasses.asdict(self.standing)
        return fields | {"standing": json.dumps([standing, len(self.answers), is_aided])}

    @classmethod
    def read(cls, read: Callable[[str], Array | None], n: int) -> tuple["Knowledge", bool]:
        """`read` gives None for a field that is absent."""
        standing, count, is_aided = json.loads(str(read("standing")))
        answers = [read(f"answer.{k}") for k in range(min(count, n + 10_000))]
        matrices = (_read_matrix(read, name, n) for name in ("pattern", "matrix"))
        known = cls(Standing(**standing), next(matrices), next(matrices), read("held"), answers)
        if any(vector is not None and vector.shape != (n,) for vector in [known.held, *answers]):
            raise ValueError("its structure does not fit its solve")
        return known, is_aided


_PARTS = {"dia": ("data", "offsets"), "csr": ("data", "indices", "indptr")}


def _read_matrix(read: Callable[[str], Array | None], name: str, n: int) -> Matrix:
    for form, parts in _PARTS.items():
        if read(f"{name}.{parts[-1]}") is not None:
            arrays = tuple(np.asarray(read(f"{name}.{part}")) for part in parts)
            matrix = getattr(scipy.sparse, f"{form}_array")(arrays, shape=(n, n))
            if form == "csr":
                matrix.check_format(full_check=True)
            return matrix
    return None
