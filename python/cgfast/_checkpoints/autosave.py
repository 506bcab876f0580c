"""`checkpoint=` on `minimize`: resume from the file, and save to it now and then and on SIGTERM."""

import os
import time
import warnings
from collections.abc import Callable

from cgfast._checkpoints import archive, format2, resuming
from cgfast._checkpoints.contents import Identity
from cgfast._checkpoints.sigterm import Sigterm
from cgfast._core.engine import Run, Snapshot
from cgfast._insight.watchers import Watcher
from cgfast._runs.group import Group
from cgfast._settings.declarations import DEFAULTS
from cgfast._settings.plan import Plan


class Autosave(Watcher):
    """Under MPI each rank has a file. None replaces its old one until all have written the new."""

    def __init__(self, run: Run, plan: Plan, identity: Identity, group: Group) -> None:
        path = os.path.abspath(plan.settings["checkpoint"])  # the objective may change folder
        self._path = path if group.size == 1 else f"{path}.rank{group.rank}"
        self._staged = path if group.size == 1 else f"{self._path}.next"
        self._interval = (DEFAULTS | plan.settings)["checkpoint_interval"]
        self._identity, self._group = identity, group
        self._saved, self._is_saving, self._sigterm = time.monotonic(), False, Sigterm()
        self.each_iteration = self._interval < 1  # pauses alone would come too seldom

        present = group.gather(os.path.exists(self._path))
        if any(present):
            self._resume(run)
        else:
            if failure := self._save(run):
                raise failure  # now, and not after an hour

    def _read(self, path: str, run: Run) -> int:
        """Return the calls that the file records."""
        with open(path, "rb") as file:
            resuming.resume(file, repr(path), run, self._identity)
        return int(Snapshot(run).counts["nfev"])

    def _resume(self, run: Run) -> None:
        evaluations = -1
        with self._group.together():
            if os.path.exists(self._path):
                evaluations = self._read(self._path, run)
        latest = max(self._group.gather(evaluations))
        with self._group.together():
            if evaluations < latest and os.path.exists(self._staged):  # killed between two renames
                evaluations = self._read(self._staged, run)
                if evaluations == latest:
                    archive.rename(self._staged, self._path)
            if evaluations != latest:
                raise ValueError(
                    f"The checkpoint {self._path!r} is missing, or older than the other ranks'. "
                    "Restore it, or move them all away to start afresh."
                )

    def _attempt(self, action: Callable[[], object]) -> OSError | None:
        """Why it failed, here or on another rank."""
        failure = None
        with self._group.together():
            try:
                action()
            except OSError as error:
                failure = error
        return next(filter(None, [failure, *self._group.gather(failure)]), None)

    def _save(self, run: Run) -> OSError | None:
        whole = all(self._group.gather(run.memory_is_whole))

        def write() -> None:
            with archive.replacing(self._staged) as file:
                format2.write(file, run, self._identity, False, whole)

        failure = self._attempt(write)
        if not failure and self._staged != self._path:
            failure = self._attempt(lambda: archive.rename(self._staged, self._path))
        self._saved = time.monotonic()
        return failure

    def _save_or_warn(self, run: Run, outlook: str) -> None:
        """A full disk must not cost the run that the file was to protect."""
        self._is_saving = True
        try:
            failure = self._save(run)
        finally:
            self._is_saving = False
        if failure:
            message = f"Could not save the checkpoint {self._path!r}: {failure}. {outlook}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def begin(self, run: Run) -> None:
        self._sigterm.intercept(lambda: self._save_at_once(run))

    def _save_at_once(self, run: Run) -> None:
        """Even in the middle of a long call of the objective. Ranks must wait for each other."""
        if not (run.is_in_step or self._is_saving or self._group.allreduce):
            run.record_rows()
            with self._sigterm.delivering():
                self._save_or_warn(run, "That file keeps its earlier state.")

    def pause(self, run: Run) -> None:
        is_due = self._sigterm.is_pending or time.monotonic() - self._saved >= self._interval
        if run.pause_together(is_due) and run.running:
            with self._sigterm.delivering():
                self._save_or_warn(run, "The run goes on, and will try again.")

    def finish(self, run: Run) -> None:
        try:
            self._save_or_warn(run, "The result is newer than that file.")
        finally:
            self._sigterm.release()
