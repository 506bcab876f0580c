"""`Solver`: the state machine itself, for objectives that cannot be a callback."""

import contextlib
import io
import os
import threading
from collections.abc import Iterator
from typing import IO, Any, Self, Unpack

from numpy.typing import ArrayLike

from cgfast._checkpoints import archive, format2, resuming
from cgfast._checkpoints.contents import Identity
from cgfast._checkpoints.resuming import Purpose
from cgfast._curvature.warm_start import load_warm_start
from cgfast._manifolds.protocol import Custom
from cgfast._objectives.functions import GIVEN
from cgfast._objectives.hooks import extensions_for
from cgfast._result import Result, result_of
from cgfast._runs.start import as_start, new_run, planned
from cgfast._settings import checks
from cgfast._settings.bounds import box_of
from cgfast._settings.declarations import check, named, refuse_others
from cgfast._settings.keywords import HISTORY, HOOK, INITIAL, PATH, STOP, THREADS, SolverSettings
from cgfast._settings.reference import documenting
from cgfast._types import Array

_TAKEN = named(STOP | PATH | HOOK | THREADS | HISTORY | INITIAL)
_NOT_STORED = named(HOOK | THREADS)


@documenting(SolverSettings)
class Solver:
    """Minimize by asking for points and being told their values.

    It takes the same path as `minimize`, bit for bit, and can be saved or pickled at any moment::

        solver = cgfast.Solver(x0)
        while not solver.done:
            x = solver.ask()
            solver.tell(f(x), gradient(x))
        result = solver.result()

    Parameters
    ----------
    x0
        The start, of any shape.
    method
        ``"auto"``, ``"cg"`` or another name, as for `minimize`.
    bounds
        A `scipy.optimize.Bounds`, or a ``(low, high)`` pair for each variable.
    **settings
        Those below. None stands for the default.
    """

    _ended_in_ask = False

    def __init__(
        self,
        x0: ArrayLike,
        method: str | None = "auto",
        *,
        bounds: object = None,
        **settings: Unpack[SolverSettings],
    ) -> None:
        refuse_others(settings, _TAKEN, "Solver")
        start = as_start(x0)
        plan, hess_inv0 = planned(
            method, start, start.size, start.dtype.kind, GIVEN, dict(settings)
        )
        extensions = extensions_for(plan.settings, start, plan.dtype)
        self._plan, self._run = plan, new_run(plan, start, extensions, box_of(bounds, start.shape))
        if hess_inv0:
            load_warm_start(hess_inv0, self._run)
        self._identity = Identity.of(plan, self._run)
        if self._run.manifold:
            self._run.move_onto_manifold()
        self._asked = False
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        if not self._lock.acquire(blocking=False):
            raise RuntimeError("This Solver is in use by another call. Give each thread its own.")
        try:
            yield
        finally:
            self._lock.release()

    def _check_running(self) -> None:
        if self.done:
            raise RuntimeError("This Solver is done. Call result().")

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return not self._run.running

    def ask(self) -> Array:
        """The point to evaluate, as a new array. It is the same until `tell` is called."""
        with self._alone():
            self._check_running()
            x = self._run.ask()
            self._asked, self._ended_in_ask = True, self.done
            return x

    def tell(self, f: ArrayLike, g: ArrayLike | None) -> None:
        """Give f and its gradient at the point asked for. If that failed, ``tell(nan, None)``."""
        with self._alone():
            if self._ended_in_ask:  # for want of time or of a point on the manifold
                self._asked = self._ended_in_ask = False
                return
            self._check_running()
            if not self._asked:
                raise RuntimeError("tell() answers a point from ask(). Call ask() first.")
            self._run.tell(f, g)
            self._asked = False

    def reevaluate(self, x: ArrayLike | None = None) -> None:
        """The objective or the point has changed: go on from there, with the curvature.

        The next `ask` gives x, by default the best point. This also reopens a run that is done.
        """
        with self._alone():
            self._run.reevaluate(x)
            self._asked = self._ended_in_ask = False

    def result(self) -> Result:
        """The outcome, or before the end the best point so far, with the status RUNNING."""
        with self._alone():
            if not self._run.has_point:
                raise RuntimeError("No point has been evaluated yet. Call ask() and tell() first.")
            return result_of(self._run, self._plan, False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint. It replaces any file at `path`, and only once it is whole."""
        with archive.replacing(checks.path("path", path)) as file:
            self._write(file)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **settings: Unpack[SolverSettings]) -> Self:
        """Go on from a checkpoint of `save` or of `minimize`.

        `settings` may change the tolerances, the limits and `threads`. A `precondition`, `beta`,
        `sigma` or `tau` is not stored, and must be given again, as must a `manifold` that is an
        `Affine` or your own.
        """
        refuse_others(settings, named(STOP) | _NOT_STORED, "Solver.load")
        solver, name = cls.__new__(cls), checks.path("path", path)
        with open(name, "rb") as file:
            solver._read(file, repr(name), check(settings), Purpose.LOAD)
        return solver

    def _write(self, file: IO[bytes]) -> None:
        with self._alone():
            format2.write(file, self._run, self._identity, self._asked, self._run.memory_is_whole)

    def _read(self, file: IO[bytes], name: str, given: dict[str, Any], purpose: Purpose) -> None:
        self._plan, self._run, self._identity, self._asked = resuming.load(
            file, name, given, purpose
        )
        self._lock = threading.Lock()

    def __getstate__(self) -> tuple[bytes, dict[str, Any]]:
        self._write(file := io.BytesIO())
        kept = {name: v for name, v in self._plan.settings.items() if name in _NOT_STORED}
        if isinstance(kept.get("manifold"), Custom):  # a pickle must not name that class
            kept["manifold"] = kept["manifold"].manifold
        return file.getvalue(), kept

    def __setstate__(self, state: tuple[bytes, dict[str, Any]]) -> None:
        self._read(io.BytesIO(state[0]), "in this pickle", check(state[1]), Purpose.COPY)


Solver.__module__ = "cgfast"  # pickles name it, and the private modules may move
