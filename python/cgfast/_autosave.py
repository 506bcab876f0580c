"""`checkpoint=` on `minimize`: resume from the file, and save to it now and then."""

import os
import time

from cgfast import _archive, _checkpoint
from cgfast._core import snapshot
from cgfast._core.run import Run
from cgfast._group import Group
from cgfast._plan import Plan
from cgfast._watchers import Watcher

DEFAULT_INTERVAL = 60.0  # seconds


class Autosave(Watcher):
    """Under MPI each rank has a file. None replaces its old one until all have written the new."""

    def __init__(self, run: Run, plan: Plan, group: Group) -> None:
        path = plan.settings["checkpoint"]
        self._path = path if group.size == 1 else f"{path}.rank{group.rank}"
        self._staged = path if group.size == 1 else f"{self._path}.next"
        self._interval = plan.settings.get("checkpoint_interval", DEFAULT_INTERVAL)
        self._identity, self._group = _checkpoint.Identity.of(plan, run, group.size), group
        self._saved = time.monotonic()
        self.each_iteration = self._interval < 1  # pauses alone would come too seldom

        present = group.gather(os.path.exists(self._path))
        if any(present):
            self._resume(run)
        else:
            self._save(run)  # a path that cannot be written fails now, not after an hour

    def _read(self, path: str, run: Run) -> None:
        with open(path, "rb") as file:
            _checkpoint.resume(file, repr(path), run, self._identity)

    def _resume(self, run: Run) -> None:
        evaluations = -1
        with self._group.together():
            if os.path.exists(self._path):
                self._read(self._path, run)
                evaluations = run.evaluations
        latest = max(self._group.gather(evaluations))
        with self._group.together():
            if evaluations < latest and os.path.exists(self._staged):  # killed between two renames
                self._read(self._staged, run)
                evaluations = run.evaluations
                if evaluations == latest:
                    os.replace(self._staged, self._path)
            if evaluations != latest:
                raise ValueError(
                    f"The checkpoint {self._path!r} is missing, or older than the other ranks'. "
                    "Restore it, or move them all away to start afresh."
                )
        snapshot.reopen(run)

    def _save(self, run: Run) -> None:
        with self._group.together(), _archive.replacing(self._staged) as file:
            _checkpoint.write(file, run, self._identity)
        if self._staged != self._path:
            with self._group.together():
                os.replace(self._staged, self._path)
        self._saved = time.monotonic()

    def pause(self, run: Run) -> None:
        if run.pause_together(time.monotonic() - self._saved >= self._interval) and run.running:
            self._save(run)

    def finish(self, run: Run) -> None:
        self._save(run)
