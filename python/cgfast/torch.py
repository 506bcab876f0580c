"""An optimizer for PyTorch, in the place of `torch.optim.LBFGS`."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from scipy.optimize import Bounds
from torch.optim.optimizer import ParamsT

from cgfast import _adapters
from cgfast._core.engine import MOST_PAIRS
from cgfast._settings import checks
from cgfast._settings.memory import room_beside
from cgfast._solver import Solver
from cgfast._types import Array

__all__ = ["CGFast"]

_SHARED = {
    "max_iter": checks.limit(0),
    "max_eval": checks.limit(0),
    "tolerance_grad": checks.real("a number", lambda value: True),
    "tolerance_change": checks.real("a number", lambda value: True),
    "history_size": checks.limit(1),
}
_STATE = "cgfast"  # the key in a state_dict's state
_MEMORY_SHARE = 0.25  # of the machine's, for the pairs


def _real(tensor: torch.Tensor) -> torch.Tensor:
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


class _Variables:
    """The parameters that may move, as one flat vector on the host."""

    def __init__(self, groups: list[dict[str, Any]]) -> None:
        members = [(p, group) for group in groups for p in group["params"]]
        self._members = [(p, group) for p, group in members if p.requires_grad and group["lr"] != 0]
        self.params = [p for p, _ in self._members]
        self._views = [_real(p.detach()) for p in self.params]
        self._sizes = [view.numel() for view in self._views]
        self.size = sum(self._sizes)
        is_double = any(view.dtype == torch.float64 for view in self._views)
        self._dtype = torch.float64 if is_double else torch.float32

    def _pieces(self, flat: torch.Tensor) -> Iterator[torch.Tensor]:
        pieces = torch.split(flat, self._sizes)
        return (piece.view(view.shape) for piece, view in zip(pieces, self._views, strict=True))

    def _flat(self, tensors: list[torch.Tensor]) -> Array:
        pieces = [tensor.to("cpu", self._dtype).reshape(-1) for tensor in tensors]
        return torch.cat(pieces).numpy()

    def read(self) -> Array:
        return self._flat(self._views)

    def write(self, x: Array) -> None:
        for view, piece in zip(self._views, self._pieces(torch.from_numpy(x)), strict=True):
            view.copy_(piece)

    def hold(self, x: Array) -> bool:
        """As far as their types can."""
        pairs = zip(self._views, self._pieces(torch.from_numpy(x)), strict=True)
        return all(torch.equal(view, piece.to(view)) for view, piece in pairs)

    def gradient(self) -> Array:
        return self._flat([
            torch.zeros_like(view) if p.grad is None else _real(p.grad.to_dense())
            for p, view in zip(self.params, self._views, strict=True)
        ])  # fmt: skip

    def bounds(self) -> Array:
        """A row for each side, or none."""
        if all(group.get("bounds") is None for _, group in self._members):
            return np.empty((0, self.size))
        sides = [_sides(group.get("bounds"), p) for p, group in self._members]
        return np.concatenate(sides, axis=1)


def _sides(bounds: Any, param: torch.Tensor) -> Array:
    if bounds is not None and param.is_complex():
        raise ValueError("bounds cannot apply to a complex parameter; give it a group without")
    shape, sides = _real(param).shape, []
    try:
        for side, missing in zip(bounds or (None, None), (-math.inf, math.inf), strict=True):
            given = torch.as_tensor(missing if side is None else side, dtype=torch.float64)
            sides.append(given.detach().cpu().broadcast_to(shape).reshape(-1).numpy())
    except (RuntimeError, TypeError, ValueError) as error:
        raise ValueError(
            "bounds must be a pair (low, high), each None, a number or a tensor that broadcasts to "
            f"the parameter's shape, {tuple(shape)}"
        ) from error
    if not np.all((sides[0] <= sides[1]) & (sides[0] < math.inf) & (sides[1] > -math.inf)):
        raise ValueError("bounds must have low <= high and no NaN; use None for no bound")
    return np.array(sides)


class CGFast(torch.optim.Optimizer):
    """Takes the arguments of `torch.optim.LBFGS`, and always searches along the line.

    There may be several parameter groups, each with `bounds`, a pair (low, high). The search finds
    the length of a step, so `lr` matters only in that 0 freezes a group.
    """

    def __init__(
        self,
        params: ParamsT,
        lr: float | torch.Tensor = 1,
        max_iter: int = 20,
        max_eval: int | None = None,
        tolerance_grad: float = 1e-7,
        tolerance_change: float = 1e-9,
        history_size: int = 100,
        line_search_fn: str | None = None,
        *,
        bounds: tuple[Any, Any] | None = None,
    ) -> None:
        checks.non_negative("lr", lr.item() if isinstance(lr, torch.Tensor) else lr)
        if line_search_fn is not None:
            checks.choice("strong_wolfe")("line_search_fn", line_search_fn)
        if max_eval is None:
            max_eval = _SHARED["max_iter"]("max_iter", max_iter) * 5 // 4
        defaults = {
            "lr": lr, "max_iter": max_iter, "max_eval": max_eval, "tolerance_grad": tolerance_grad,
            "tolerance_change": tolerance_change, "history_size": history_size,
            "line_search_fn": line_search_fn, "bounds": bounds,
        }  # fmt: skip
        super().__init__(params, defaults)
        self._solver: Solver | None = None
        self._shared()

    def _shared(self) -> dict[str, Any]:
        first, *others = self.param_groups
        for name in _SHARED:
            if any(group[name] != first[name] for group in others):
                raise ValueError(f"All parameter groups move together, so give them one {name}")
        return {name: check(name, first[name]) for name, check in _SHARED.items()}

    @torch.no_grad()
    def step(self, closure: Callable[[], Any]) -> Any:  # type: ignore[override]
        """Return the first loss, and leave the parameters at the lowest that this step has seen."""
        closure = torch.enable_grad()(checks.function("closure", closure))
        shared, variables = self._shared(), _Variables(self.param_groups)
        counts = self.state[self.param_groups[0]["params"][0]]
        counts.setdefault("n_iter", 0)

        def evaluate() -> Any:
            counts["func_evals"] = counts.get("func_evals", 0) + 1
            return closure()

        if not variables.size:
            return evaluate()
        x, bounds = variables.read(), variables.bounds()
        if bounds.size:
            variables.write(x := np.clip(x, *bounds).astype(x.dtype))
        first = evaluate()
        if (solver := self._solver_at(x, float(first), variables, bounds, shared)) is not None:
            try:
                _descend(solver, evaluate, float(first), variables, shared, counts)
            finally:
                variables.write(solver.result().x)
        return first

    def _solver_at(
        self, x: Array, loss: float, variables: _Variables, bounds: Array, shared: dict[str, Any]
    ) -> Solver | None:
        """One that knows the loss at x, or None if that or its gradient is not finite."""
        gradient, solver = variables.gradient(), self._solver
        if not (math.isfinite(loss) and np.isfinite(gradient).all() and np.isfinite(x).all()):
            return None
        fitting = max(int(_MEMORY_SHARE * room_beside(0) / (2 * x.nbytes)), 2)
        settings = {
            "gtol": max(shared["tolerance_grad"], 0.0), "dtype": x.dtype,
            "memory": min(shared["history_size"], MOST_PAIRS, fitting),
        }  # fmt: skip
        if solver is None or not _adapters.is_made_for(solver, x.size, bounds, settings):
            solver = self._solver = Solver(
                x, bounds=Bounds(*bounds) if bounds.size else None, maxiter=checks.UNLIMITED,
                structure=False, hess_inv0=_adapters.curvature_of(solver, x.size), **settings,
            )  # fmt: skip
        else:
            best = solver.result()
            same = (
                best.fun == loss and np.array_equal(best.jac, gradient) and variables.hold(best.x)
            )
            if same and (best.success or not solver.done):
                return solver
            solver.reevaluate(x)
        solver.ask()
        solver.tell(loss, gradient)
        return solver

    def state_dict(self) -> dict[str, Any]:
        """It holds only tensors and plain values, and so loads with ``weights_only=True``."""
        stored = super().state_dict()
        if self._solver is not None:
            checkpoint = np.frombuffer(bytearray(_adapters.to_bytes(self._solver)), np.uint8)
            stored["state"][_STATE] = {"checkpoint": torch.from_numpy(checkpoint)}
        return stored

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """From one of LBFGS's, only the settings and the counts are of use."""
        state, solver = dict(state_dict["state"]), None
        if ours := state.pop(_STATE, None):
            checkpoint = ours["checkpoint"].cpu().numpy().tobytes()
            solver = _adapters.from_bytes(checkpoint, "in this state_dict")
        super().load_state_dict(state_dict | {"state": state})
        self._solver = solver

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_solver": self._solver}


def _descend(
    solver: Solver, evaluate: Callable[[], Any], lowest: float, variables: _Variables,
    shared: dict[str, Any], counts: dict[str, int],
) -> None:  # fmt: skip
    """An iteration is a call that lowers the loss. As in LBFGS, a step makes at least one trial."""
    last = counts["n_iter"] + shared["max_iter"]
    for _ in range(max(shared["max_eval"] - 1, 1)):
        if solver.done or counts["n_iter"] >= last:
            return
        variables.write(solver.ask())
        loss = float(evaluate())
        solver.tell(loss, variables.gradient())
        if -math.inf < loss < lowest:
            counts["n_iter"] += 1
            if lowest - loss < shared["tolerance_change"]:
                return
            lowest = loss
