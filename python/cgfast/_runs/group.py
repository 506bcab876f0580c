"""The processes that share a solve: this one alone, or the ranks of an MPI communicator."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from cgfast._core.engine import LEADING_MAXIMA
from cgfast._settings.declarations import HOOKS, named
from cgfast._settings.keywords import HISTORY, PATH, STOP
from cgfast._types import Array

T = TypeVar("T")
# Ranks that differed in one of these, or in having one of the next, would fall out of step.
_SAME_VALUE = named(STOP | PATH | HISTORY) - {"maxtime"}
_SAME_PRESENCE = HOOKS | {"checkpoint"}


class Group:
    """One process."""

    rank, size = 0, 1
    allreduce: Callable[[Array], None] | None = None

    def gather(self, value: T) -> list[T]:
        return [value]

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises on one rank it raises on all, so that none is left waiting."""
        try:
            yield
        except BaseException as error:
            kind = next((k for k in (TypeError, ValueError) if isinstance(error, k)), RuntimeError)
            self.gather((kind, f"Rank {self.rank} raised {type(error).__name__}: {error}"))
            raise
        for failure in self.gather(None):
            if failure is not None:
                raise failure[0](failure[1])


class Ranks(Group):
    def __init__(self, comm: Any) -> None:
        if not hasattr(comm, "Allreduce") or not comm or comm.Is_inter():
            raise TypeError(f"comm must be an mpi4py intracommunicator, not {comm!r}")
        self._comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()
        self.allreduce = self._allreduce

    def gather(self, value: T) -> list[T]:
        return list(self._comm.allgather(value))

    def _allreduce(self, record: Array) -> None:
        in_place, datatype, operation = _reduction(record.size)
        self._comm.Allreduce(in_place, [record, 1, datatype], operation)


def _combine(incoming: Any, accumulated: Any, datatype: object) -> None:
    theirs, ours = np.frombuffer(incoming), np.frombuffer(accumulated)
    np.maximum(theirs[:LEADING_MAXIMA], ours[:LEADING_MAXIMA], out=ours[:LEADING_MAXIMA])
    with np.errstate(all="ignore"):
        ours[LEADING_MAXIMA:] += theirs[LEADING_MAXIMA:]


@functools.cache
def _operation() -> Any:
    from mpi4py import MPI

    # Not commutative, so that MPI adds in the order of the ranks and all get the same bits.
    return MPI.Op.Create(_combine, commute=False)


@functools.cache
def _reduction(length: int) -> tuple[Any, Any, Any]:
    """Maxima and sums travel as one item, which MPI may not split."""
    from mpi4py import MPI

    return MPI.IN_PLACE, MPI.DOUBLE.Create_contiguous(length).Commit(), _operation()


def group_of(comm: Any) -> Group:
    return Group() if comm is None else Ranks(comm)


def agree(
    group: Group, elements: int, kind: str, method: object, settings: dict[str, Any]
) -> tuple[int, str]:
    """The number of elements over all the ranks, and whether any is complex."""
    if group.size == 1:
        return elements, kind
    ours = {name: str(settings[name]) for name in _SAME_VALUE & settings.keys()}
    ours |= dict.fromkeys(_SAME_PRESENCE & settings.keys(), "") | {"method": str(method).lower()}
    counts, kinds, everyone = zip(*group.gather((elements, kind, ours)), strict=True)
    for theirs in everyone:
        for name, _ in sorted(theirs.items() ^ everyone[0].items()):
            raise ValueError(f"{name} differs between the ranks; give them all the same")
    return sum(counts), "c" if "c" in kinds else "f"
