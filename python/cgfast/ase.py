"""An optimizer for the Atomic Simulation Environment, in the place of its BFGS or LBFGS."""

import base64
import json
import os
from collections.abc import Iterable
from types import SimpleNamespace
from typing import IO, Any

import ase.io
import numpy as np
from ase.filters import StrainFilter
from ase.optimize.optimize import Optimizer, RestartError

from cgfast import _adapters
from cgfast._checkpoints.archive import replacing
from cgfast._core.engine import MOST_PAIRS
from cgfast._settings import checks
from cgfast._solver import Solver
from cgfast._status import Status
from cgfast._types import Array

__all__ = ["CGFast"]

_adapters.require("ase", ase.__version__, (3, 27), "gives an optimizer no true gradient")

_FORMAT = "cgfast.ase 1"
_ALPHA = 20.0  # eV / A^2: a bond in a metal is softer, and one to hydrogen stiffer
_ROUNDING = 1e-9  # of positions that have been through a filter or a file, in A
_NEGLIGIBLE = 1e-3  # a change from outside, relative to the forces or to the step
File = str | os.PathLike[str]


class CGFast(Optimizer):
    """Relax atoms, a filter or a band, at one force call a step.

    The arguments are those of ASE's `BFGS` and `LBFGS`. No atom moves further in a step than
    `maxstep` times `damping`. `alpha`, a guess at the curvature in eV / A^2, sizes only the first.
    It always searches along the line, whatever `use_line_search` is.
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
        *,
        memory: int = MOST_PAIRS,
        damping: float = 1.0,
        use_line_search: bool = False,
        **kwargs: Any,
    ) -> None:
        self.maxstep = checks.length("maxstep", 0.2 if maxstep is None else maxstep)
        self.alpha = checks.finite_length("alpha", _ALPHA if alpha is None else alpha)
        self.memory = checks.limit(1)("memory", memory)
        self.damping = checks.finite_length("damping", damping)
        self.use_line_search = checks.flag("use_line_search", use_line_search)
        self.initialize()
        kwargs |= {"restart": restart, "logfile": logfile, "trajectory": trajectory}
        super().__init__(atoms, append_trajectory=append_trajectory, **kwargs)

    def initialize(self) -> None:
        """Forget all that has been learned."""
        self._solver: Solver | None = None
        self._cap = self._longest_move()  # that the solver has
        # Where the atoms were left, as they have it and as the solver does. Constraints part these.
        self._left: Array = np.empty(0)
        self._place: Array = np.empty(0)
        self._logged: Array | None = None

    def _longest_move(self) -> float:
        return float(checks.length("maxstep", self.maxstep) * self.damping)

    def _settings(self, size: int) -> dict[str, Any]:
        return {"memory": min(5 * size, self.memory, MOST_PAIRS), "max_move": self._longest_move()}

    def log(self, gradient: Array) -> None:
        self._logged = gradient.copy()
        super().log(gradient)  # type: ignore[no-untyped-call]

    def step(self) -> None:
        """Learn from the forces where the atoms are, and move them to the next trial."""
        target = self.optimizable
        gradient = target.get_gradient()  # first, since a band may align its images for this
        x = target.get_x()
        move = self._move(x, target.get_value(), gradient, self._has_changed(x, gradient))
        target.set_x(x + move)
        if (excess := target.gradient_norm(target.get_x() - x) / self._cap) > 1 + _ROUNDING:
            target.set_x(x + move / min(excess**2, 2))  # a constraint has added a little
        self._left = target.get_x()
        self._save()

    def _has_changed(self, x: Array, gradient: Array) -> bool:
        """Whether the solver's trial is no longer what the forces belong to.

        A move that leaves the forces as they were, such as centring or wrapping, is a symmetry.
        The solver need not hear of it, and would take it for a direction without curvature.
        """
        logged, self._logged = self._logged, None
        if x.shape != self._left.shape:
            return True
        if logged is not None:
            return not abs(gradient - logged).max() <= _NEGLIGIBLE * abs(gradient).max()
        stride = abs(gradient).max() / self.alpha  # about the length of a step from here
        return bool(abs(x - self._left).max() > max(_NEGLIGIBLE * stride, _ROUNDING))

    def _move(self, x: Array, energy: float, gradient: Array, changed: bool) -> Array:
        if not self._has_solver_for(x.size):
            self._begin(x, gradient, _adapters.curvature_of(self._solver, x.size))
            changed = False
        assert self._solver is not None
        solver = self._solver
        if changed:
            self._place = self._place + (x - self._left)
        if changed or solver.done:
            solver.reevaluate(self._place)
        if np.array_equal(solver.ask(), self._place):
            solver.tell(energy, gradient)
        if solver.done and solver.result().status is Status.NOT_FINITE:
            raise RuntimeError("The energy or the forces are not finite. Check the structure.")
        if solver.done:  # it is for ASE to say when the run ends
            solver.reevaluate()
        return self._approach(solver.ask())

    def _has_solver_for(self, size: int) -> bool:
        solver, no_bounds = self._solver, np.empty(0)
        return bool(solver and _adapters.is_made_for(solver, size, no_bounds, self._settings(size)))

    def _begin(self, x: Array, gradient: Array, curvature: Any) -> None:
        self._cap, self._place = self._longest_move(), x
        first = self.damping * float(np.linalg.norm(gradient)) / self.alpha
        self._solver = Solver(
            x, gtol=0, maxiter=checks.UNLIMITED, group_size=3, trust_gradient=True, structure=False,
            threads=1, hess_inv0=curvature, **self._settings(x.size),
            initial_step=first if 0 < first < np.inf and curvature is None else None,
        )  # fmt: skip

    def _approach(self, asked: Array) -> Array:
        """The solver keeps to maxstep, but for a return to an earlier point, which may take two."""
        move = asked - self._place
        length = self.optimizable.gradient_norm(move)
        if length > self._cap * (1 + _ROUNDING):
            move *= self._cap / length
            asked = self._place + move
        self._place = asked
        return np.asarray(move)

    def replay_trajectory(self, traj: File | Iterable[Any]) -> None:
        """One that this optimizer wrote gives its very state back; any other, its curvature."""
        self.initialize()
        images: Iterable[Any] = (
            ase.io.read(os.fspath(traj), ":") if isinstance(traj, str | os.PathLike) else traj
        )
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
        cell = _reference_cell(self.atoms)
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
            _set_reference_cell(self.atoms, np.array(cell))


def _reference_cell(target: Any) -> Any:
    """The cell that a filter's coordinates are relative to, or None."""
    return getattr(target, "origcell" if isinstance(target, StrainFilter) else "orig_cell", None)


def _set_reference_cell(target: Any, cell: Array) -> None:
    if not isinstance(target, StrainFilter):
        target.orig_cell = cell
        return
    # This filter stores its strain. A cell that it cannot have made stays its own reference.
    stretch = np.linalg.solve(cell, target.atoms.cell.array)
    engineering = stretch + stretch.T - np.diag(stretch.diagonal() + 1)
    strain = engineering[[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]]
    if np.allclose(stretch, stretch.T, 0, 1e-6) and np.allclose(
        strain * target.mask, strain, 0, 1e-6
    ):
        target.origcell, target.strain = cell, strain
