"""What a run has found out about its Hessian, and how a checkpoint holds that."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from cgfast._sparse import storage
from cgfast._sparse.patterns import Graph, Matrix, Pattern, Stencil
from cgfast._sparse.site import USUAL_STEP
from cgfast._sparse.storage import Read
from cgfast._structure.policy import History, Outcome
from cgfast._types import Array


class Knowledge(NamedTuple):
    """It is replaced whole after each action, so an interrupted action can be made again."""

    history: History = History()
    outcome: Outcome = Outcome.NONE
    next_review: int = 0  # in the machine's own evaluations
    source: str = ""  # of the pattern, for the result
    entries: float = 0.0  # in the columns that were sampled
    width: int = 0  # of the band of the last matrix
    probes: int = 0
    measurements: int = 0
    misses: int = 0  # probes for missing entries that found none
    step: float = USUAL_STEP
    noise: float = 0.0  # the median misfit of the last measurement
    is_partial: bool = False  # the Hessian also has a weak dense part
    is_frustrated: bool = False  # on a manifold, its couplings have either sign
    is_stale: bool = False  # the last matrix to be factorized was of an earlier objective
    solver: str = ""  # the last that was used
    shift: int | None = None  # that it needed
    offset: float = 0.0  # that was taken from the diagonal first
    multigrid_steps: float = 0.0  # that seemed to remain with it, though the matrix was right
    next_shift: int | None = None  # to try in this review
    advice: str = ""
    pattern: Pattern | None = None
    matrix: Matrix = None
    basis: Matrix = None  # of a tangent space, if the matrix is in that
    active: Array | None = None  # the variables that the solver leaves uncoupled
    check: Array | None = None  # the change of the gradient that showed a change of the Hessian
    orphan: Array | None = None  # a probe that is to be answered and ignored


_VECTORS = ("active", "check", "orphan")
_ARRAYS = {"pattern", "matrix", "basis", *_VECTORS}
_SCALARS = [name for name in Knowledge._fields if name not in _ARRAYS]


def fields_of(known: Knowledge, answers: list[Array | None], is_installed: bool) -> dict[str, Any]:
    scalars = {name: getattr(known, name) for name in _SCALARS}
    scalars |= {"history": known.history._asdict(), "outcome": known.outcome.name}
    vectors = {name: getattr(known, name) for name in _VECTORS}
    vectors |= {f"answer.{k}": g for k, g in enumerate(answers)}
    return (
        storage.fields_of(known.pattern, known.matrix)
        | storage.matrix_fields("basis", known.basis)
        | {name: vector for name, vector in vectors.items() if vector is not None}
        | {"standing": json.dumps([scalars, len(answers), is_installed], default=np.generic.item)}
    )


def restored(
    read: Read, n: int, size_of_x: int, probe: Array | None
) -> tuple[Knowledge, list[Array | None], bool]:
    """As `fields_of` was given them. `probe` is the pending point, unless that is the machine's."""
    scalars, count, is_installed = json.loads(str(read("standing")))
    answers = [read(f"answer.{k}") for k in range(min(count, n + 10_000))]
    if "history" in scalars:
        scalars |= {
            "history": History(**scalars["history"]),
            "outcome": Outcome[scalars["outcome"]],
        }
        known = Knowledge(**scalars, pattern=storage.read_pattern(read, n))
        known = known._replace(active=read("active"), check=read("check"), orphan=read("orphan"))
    else:
        known, answers = _from_revision_5(scalars, read, n, len(answers))._replace(orphan=probe), []
    sized = [(known.active, n), (known.check, n)]
    sized += [(vector, size_of_x) for vector in (known.orphan, *answers)]
    basis = storage.read_matrix(read, "basis", n, size_of_x)
    known = known._replace(matrix=storage.read_matrix(read, "matrix", n), basis=basis)
    if any(vector is not None and vector.shape != (size,) for vector, size in sized) or (
        known.matrix is not None and (basis is None) != (n == size_of_x)
    ):
        raise ValueError("its structure does not fit its solve")
    return known, answers, is_installed


def _from_revision_5(old: dict[str, Any], read: Read, n: int, answers: int) -> Knowledge:
    """Its probes were other ones, so a review that was under way begins again."""
    history = History(
        calls=old["calls"], value=old["value"] if old["calls"] else math.nan, max_g=old["largest"],
        mean_max_g=old["typical"], left=old["left"], deviation=old["bend"], in_use=old["aided"],
        rate_with=old["aided_rate"], rate_without=old["plain_rate"], has_helped=True,
        **{name: old[name] for name in ("slow_reviews", "drops", "dropped_at", "patience")},
    )  # fmt: skip
    known = Knowledge(
        history, next_review=old["next_look"], probes=old["probes"] + answers, active=read("held"),
        **{name: old[name] for name in ("measurements", "misses", "solver", "shift")},
    )  # fmt: skip
    if (given := storage.read_matrix(read, "pattern", n)) is not None:
        return known._replace(pattern=Graph(given), source="given")
    if old["offsets"]:
        return known._replace(pattern=Stencil(n, old["offsets"], old["hubs"]), source="stencil")
    return known
