"""An optimizer for the Atomic Simulation Environment, in the place of its BFGS or LBFGS."""

import base64
import json
import os
from collections.abc import Iterable
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
from ase.optimize.optimize import Optimizer, RestartError

from cgfast import _adapters
from cgfast._checkpoints.archive import replacing
from cgfast._core.engine import MOST_PAIRS
from cgfast._settings import checks
from cgfast._solver import Solver
from cgfast._status import Status
from cgfast._types import Array

__all__ = ["CGFast"]

_FORMAT = "cgfast.ase 1"
_ALPHA = 20.0  # eV / A^2: a bond in a metal is softer, and one to hydrogen stiffer
_ROUNDING = 1e-9  # of positions that have been through a filter or a file, in A
File = str | os.PathLike[str]


class CGFast(Optimizer):
    """Relax atoms, a filter or a band, at one force call a step.

    The arguments are those of `ase.optimize.BFGS`. No atom moves further than `maxstep` in a step.
    `alpha`, a guess at the curvature in eV / A^2, sizes only the first.
    """

    def __init__(
        self,
        atoms: Any,
        restart: File | None = None,
        logfile: IO[str] | File | None = "-",
        trajectory: Any = None,
        append_trajectory: bool = False,
        maxstep: float | None = None,
        alpha: float | None = None,
        **kwargs: Any,
    ) -> None:
        self.maxstep = checks.length("maxstep", 0.2 if maxstep is None else maxstep)
        self.alpha = checks.finite_length("alpha", _ALPHA if alpha is None else alpha)
        self.initialize()
        kwargs |= {"restart": restart, "logfile": logfile, "trajectory": trajectory}
        super().__init__(atoms, append_trajectory=append_trajectory, **kwargs)

    def initialize(self) -> None:
        """Forget all that has been learned."""
        self._solver: Solver | None = None
        self._cap = self.maxstep  # that the solver has
        # Where the atoms were left, as they have it and as the solver does. Constraints part these.
        self._left: Array = np.empty(0)
        self._place: Array = np.empty(0)
        self._logged: Array | None = None

    def log(self, gradient: Array) -> None:
        self._logged = gradient.copy()
        super().log(gradient)  # type: ignore[no-untyped-call]

    def step(self) -> None:
        """Learn from the forces where the atoms are, and move them to the next trial."""
        target = self.optimizable
        x, gradient = target.get_x(), target.get_gradient()
        logged, self._logged = self._logged, None
        changed = logged is not None and not np.allclose(logged, gradient, 1e-9, 0, True)
        move = self._move(x, target.get_value(), gradient, changed)
        target.set_x(x + move)
        if (excess := target.gradient_norm(target.get_x() - x) / self.maxstep) > 1 + _ROUNDING:
            target.set_x(x + move / min(excess**2, 2))  # a constraint has added a little
        self._left = target.get_x()
        self._save()

    def _move(self, x: Array, energy: float, gradient: Array, changed: bool) -> Array:
        if self._solver is None or self._cap != self.maxstep or x.shape != self._left.shape:
            self._begin(x, gradient, _adapters.curvature_of(self._solver, x.size))
        elif changed or abs(x - self._left).max() > _ROUNDING:
            self._solver.reevaluate(x)
            self._place = x
        assert self._solver is not None
        solver = self._solver
        if solver.done:
            solver.reevaluate(self._place)
        if np.array_equal(solver.ask(), self._place):
            solver.tell(energy, gradient)
        if solver.done and solver.result().status is Status.NOT_FINITE:
            raise RuntimeError("The energy or the forces are not finite. Check the structure.")
        if solver.done:  # it is for ASE to say when the run ends
            solver.reevaluate()
        return self._approach(solver.ask())

    def _begin(self, x: Array, gradient: Array, curvature: Any) -> None:
        self._cap, self._place = checks.length("maxstep", self.maxstep), x
        first = float(np.linalg.norm(gradient)) / self.alpha
        self._solver = Solver(
            x, gtol=0, maxiter=checks.UNLIMITED, memory=min(5 * x.size, MOST_PAIRS),
            max_move=self._cap, group_size=3, trust_gradient=True, structure=False, threads=1,
            initial_step=first if 0 < first < np.inf and curvature is None else None,
            hess_inv0=curvature,
        )  # fmt: skip

    def _approach(self, asked: Array) -> Array:
        """The solver keeps to maxstep, but for a return to an earlier point, which may take two."""
        move = asked - self._place
        length = self.optimizable.gradient_norm(move)
        if length > self.maxstep * (1 + _ROUNDING):
            move *= self.maxstep / length
            asked = self._place + move
        self._place = asked
        return np.asarray(move)

    def _replay_trajectory(self, images: Iterable[Any]) -> None:
        """One that this optimizer wrote gives its very state back; any other, its curvature."""
        self.initialize()
        targets = [image.__ase_optimizable__() for image in images]
        if any(target.ndofs() != self.optimizable.ndofs() for target in targets):
            raise ValueError("The trajectory must be of the same atoms, and without a filter")
        points = np.array([target.get_x() for target in targets])
        gradients = np.array([target.get_gradient() for target in targets])
        for k, target in enumerate(targets[:-1]):
            self._left = points[k] + self._move(points[k], target.get_value(), gradients[k], False)
            if abs(points[k + 1] - self._left).max() > _ROUNDING:
                steps, changes = np.diff(points, axis=0), np.diff(gradients, axis=0)
                pairs = SimpleNamespace(sk=steps, yk=changes, shape=steps.shape[1:] * 2)
                self._left = points[-1]
                self._begin(points[-1], gradients[-1], pairs)
                return

    def _save(self) -> None:
        if self.restart is None or self._solver is None or self.comm.rank != 0:
            return
        cell = getattr(self.atoms, "orig_cell", None)  # a filter's coordinates are relative to it
        stored = {
            "format": _FORMAT,
            "maxstep": self._cap,
            "left": self._left.tolist(),
            "place": self._place.tolist(),
            "orig_cell": None if cell is None else np.asarray(cell).tolist(),
            "checkpoint": base64.b64encode(_adapters.to_bytes(self._solver)).decode(),
        }
        with replacing(os.fspath(self.restart)) as file:
            file.write(json.dumps(stored).encode())

    def read(self) -> None:
        name = os.fspath(self.restart or "")
        try:
            with open(name, "rb") as file:
                stored = json.load(file)
            if stored["format"] != _FORMAT:
                raise ValueError(f"its format is {stored['format']!r}")
            self._solver = _adapters.from_bytes(base64.b64decode(stored["checkpoint"]), name)
            self._left, self._place = (np.array(stored[key], float) for key in ("left", "place"))
            self._cap, cell = stored["maxstep"], stored["orig_cell"]
        except (KeyError, TypeError, ValueError) as error:
            raise RestartError(
                f"Could not decode {name} as a restart file of CGFast ({error}). Delete it, or "
                "give another name, to start afresh."
            ) from error
        if self._left.size != self.optimizable.ndofs():
            raise RestartError(f"{name} is of another number of atoms. Delete it to start afresh.")
        if cell is not None:
            self.atoms.orig_cell = np.array(cell)  # type: ignore[attr-defined]
