"""What it means to go on from a checkpoint. `_restore` is the one place that decides it."""

import contextlib
import math
import zipfile
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from types import SimpleNamespace
from typing import IO, Any

import numpy as np

from cgfast._checkpoints import archive, format1, format2
from cgfast._checkpoints.contents import STORED, Identity
from cgfast._core.engine import Run, Snapshot
from cgfast._manifolds.protocol import Embedded
from cgfast._manifolds.simplex import with_total
from cgfast._manifolds.sphere import Sphere
from cgfast._manifolds.stiefel import Stiefel
from cgfast._objectives.functions import GIVEN
from cgfast._objectives.hooks import extensions_for
from cgfast._runs.start import new_run
from cgfast._settings.bounds import box_of
from cgfast._settings.declarations import DEFAULTS, HOOKS
from cgfast._settings.methods import contract_of
from cgfast._settings.plan import Plan, gradient_test, plan_for
from cgfast._status import Status

File = format1.File | format2.File
_READERS: dict[int, type[File]] = {1: format1.File, 2: format2.File}
_MET = {Status.CONVERGED, Status.FTOL, Status.XTOL}
_TOLERANCES = ("gtol", "grtol", "norm", "ftol", "xtol", "xrtol")


class Purpose(Enum):
    COPY = auto()  # a pickle
    LOAD = auto()  # a Solver
    RERUN = auto()  # `minimize`, whose objective may not be the one that the file was made with


def _restore(file: File, run: Run, purpose: Purpose, revised: bool) -> None:
    """Put a run that has not begun where the file's stood. If `revised`, its ending is in doubt.

    A run that was paused goes on: bit for bit if the method's memory is of this revision, and
    otherwise afresh from its best point, once any point that the user holds has been answered.
    One that had met a tolerance is looked at again, with its curvature; one that had failed starts
    afresh from its result.
    """
    summary, snapshot = file.summary, Snapshot(run)
    paused, rerun = summary.paused, purpose is Purpose.RERUN
    stays = purpose is Purpose.COPY or not (paused or rerun or revised)
    remembers = paused or stays or summary.status in _MET
    if remembers and isinstance(file, format2.File) and file.has_memory_for(run.configuration):
        file.read_memory(run)
        if not (paused or stays):
            snapshot.recheck(summary.status, not revised)
    else:
        x, jac, pending = snapshot.places()
        file.read_points(x, jac, pending)
        if rerun or not (paused and summary.asked):
            pending[:] = x
        if summary.evaluated:
            snapshot.adopt(summary.fun, rerun)
    file.reader.verify()
    snapshot.counts, run.recorded[:] = summary.counts, [summary.history]
    if rerun:
        snapshot.mark_best_stale()
    if stays:
        snapshot.end(summary.status)
    elif paused or not rerun:  # looking at a finished run again is one call, whatever the limits
        snapshot.go_on()


def _ending_may_change(status: Status, stored: Identity, now: Identity) -> bool:
    contract = contract_of(stored.method)
    usual = DEFAULTS | dict(contract.stopping)
    before, after = (
        usual | one.settings | gradient_test(contract, one.settings) for one in (stored, now)
    )
    if status is Status.CONVERGED:
        tighter = after["gtol"] < before["gtol"] or after["grtol"] < before["grtol"]
        tighter |= after["tests_gap"] > before["tests_gap"]
        return bool(tighter or after["norm"] != before["norm"])
    return status is not Status.NOT_FINITE and any(before[k] != after[k] for k in _TOLERANCES)


def _plan_of(file: File, settings: dict[str, Any]) -> Plan:
    """`hess_inv0` and `hess_sparsity` are in the memory, and show only in its configuration."""
    cold = _plan_with(file.identity, settings)
    if isinstance(file, format2.File) and not file.has_memory_for(cold.configuration):
        for hint in ({"hess_inv0": True}, {"hess_sparsity": _no_pattern(cold.size)}):
            with contextlib.suppress(ValueError):  # of a method that takes none
                plan = _plan_with(file.identity, settings | hint)
                if file.has_memory_for(plan.configuration):
                    return plan
    return cold


def _no_pattern(n: int) -> object:
    import scipy.sparse

    return scipy.sparse.coo_array((n, n))


def _plan_with(stored: Identity, settings: dict[str, Any]) -> Plan:
    return plan_for(stored.method, math.prod(stored.shape), "f", GIVEN, settings)


def _manifold_of(stored: Identity, given: Embedded | None) -> Embedded | None:
    """A file describes one that has no arrays or functions well enough to make it again."""
    match stored.manifold:
        case known if known == (given and given._identity()):
            return given
        case ["Sphere", axis] if not given:
            return Sphere(axis)
        case ["Stiefel"] if not given:
            return Stiefel()
        case ["Simplex", axis, float(total)] if not given and 0 < total < math.inf:
            return with_total(total, axis)
    raise ValueError(f"pass load the manifold that it was saved with: {stored.manifold}")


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


def _open(stream: IO[bytes]) -> File:
    reader = archive.Reader(stream)
    if "format" not in reader.names or str(reader.read("format")) != format2.FORMAT:
        raise ValueError("it is not a cgfast checkpoint")
    if (version := reader.read("version").item()) not in _READERS:
        raise ValueError(
            f"its format version is {version}, and this cgfast reads up to {format2.VERSION}"
        )
    return _READERS[version](reader)


def resume(stream: IO[bytes], name: str, run: Run, identity: Identity) -> None:
    """For `minimize`: into a run that has not begun, if the file is of the same solve."""
    with _refusing(name):
        file = _open(stream)
        differences = list(file.identity.differences(identity))
        if file.length and not all(map(np.array_equal, file.bounds, Snapshot(run).bounds())):
            differences.insert(0, "other bounds")
        if differences:
            raise ValueError(f"it belongs to a different solve, with {', '.join(differences[:3])}")
        revised = _ending_may_change(file.summary.status, file.identity, identity)
        _restore(file, run, Purpose.RERUN, revised)


def load(
    stream: IO[bytes], name: str, given: Mapping[str, Any], purpose: Purpose
) -> tuple[Plan, Run, Identity, bool]:
    """For `Solver`: from the file alone, but for the hooks and new limits in `given`."""
    with _refusing(name):
        file = _open(stream)
        stored = file.identity
        if stored.ranks != 1:
            raise ValueError(f"it is one piece of a solve on {stored.ranks} ranks")
        if set(stored.hooks) != given.keys() & HOOKS - {"manifold"}:
            raise ValueError(f"pass load the functions that it was saved with: {stored.hooks}")
        if not STORED.issuperset(stored.settings) or min(stored.shape) < 1:
            raise ValueError("its description of the solve has been altered")
        given = {**given, "manifold": _manifold_of(stored, given.get("manifold"))}
        plan = _plan_of(file, {**stored.settings, **given})
        if not plan.size == file.length <= file.reader.size:
            raise ValueError("its vectors are not those of the solve that it describes")
        start = np.broadcast_to(0.0, stored.shape)
        box = box_of(SimpleNamespace(lb=file.bounds[0], ub=file.bounds[1]), start.shape)
        box = None if stored.manifold else box  # which has its own
        run = new_run(plan, start, extensions_for(plan.settings, start, plan.dtype), box)
        identity = Identity.of(plan, run)._replace(x0=stored.x0)
        _restore(file, run, purpose, _ending_may_change(file.summary.status, stored, identity))
        if file.summary.asked and run.running:
            run.ask()  # it may be a probe, which is found again
        return plan, run, identity, file.summary.asked
