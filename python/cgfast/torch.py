"""An optimizer for PyTorch, in the place of `torch.optim.LBFGS`."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from scipy.optimize import Bounds

from cgfast import _adapters
from cgfast._core.engine import MOST_PAIRS
from cgfast._settings import checks
from cgfast._settings.memory import room_beside
from cgfast._solver import Solver
from cgfast._torch.descent import Descent
from cgfast._torch.objective import Objective
from cgfast._torch.state import Progress, State, extract, insert
from cgfast._types import Array

__all__ = ["CGFast"]

_adapters.require("torch", torch.__version__, (2, 1), "has no hooks on an optimizer's state_dict")

_SHARED = {
    "max_iter": checks.limit(0),
    "max_eval": checks.limit(0),
    "tolerance_grad": checks.real("a number", lambda value: True),
    "tolerance_change": checks.real("a number", lambda value: True),
    "history_size": checks.limit(1),
    "maximize": checks.flag,
}
_MEMORY_SHARE = 0.25  # of the machine's, for the pairs


class CGFast(torch.optim.Optimizer):
    """Takes the arguments of `torch.optim.LBFGS`, and always searches along the line.

    There may be several parameter groups, each with `bounds`, a pair (low, high). The search finds
    the length of a step, so `lr` matters only in that 0 freezes a group.
    """

    def __init__(
        self,
        params: Iterable[Any],
        lr: float | torch.Tensor = 1,
        max_iter: int = 20,
        max_eval: int | None = None,
        tolerance_grad: float = 1e-7,
        tolerance_change: float = 1e-9,
        history_size: int = 100,
        line_search_fn: str | None = None,
        *,
        maximize: bool = False,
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
            "line_search_fn": line_search_fn, "maximize": maximize, "bounds": bounds,
        }  # fmt: skip
        super().__init__(params, defaults)
        self._state = State()
        self._shared()

    @property
    def _params(self) -> list[torch.Tensor]:
        """As in LBFGS, the counts are in ``state[_params[0]]``."""
        return [p for group in self.param_groups for p in group["params"]]

    def _shared(self) -> dict[str, Any]:
        first, *others = self.param_groups
        for name in _SHARED:
            if any(group[name] != first[name] for group in others):
                raise ValueError(f"All parameter groups move together, so give them one {name}")
        return {name: check(name, first[name]) for name, check in _SHARED.items()}

    def _counts(self) -> dict[str, int]:
        counts: dict[str, int] = self.state[self._params[0]]
        if not counts:  # clearing `state` resets an optimizer
            self._state = State()
        counts.setdefault("func_evals", 0)
        counts.setdefault("n_iter", 0)
        return counts

    @torch.no_grad()
    def step(self, closure: Callable[[], Any]) -> Any:  # type: ignore[override]
        """Return the first loss, and leave the parameters at the lowest that this step has seen."""
        shared, counts = self._shared(), self._counts()
        if closure is None and all(group["lr"] == 0 for group in self.param_groups):
            return None  # torch.distributed.checkpoint does this to have the state made
        objective = Objective(checks.function("closure", closure), self.param_groups, counts)
        first, start = objective.start()
        if start is not None and start.is_finite:
            solver = self._solver_for(objective, start.x, shared)
            is_new, self._state.solver = solver is not self._state.solver, solver
            Descent(objective, solver, self._state.progress, start, shared, counts).run(is_new)
        return first

    def _solver_for(self, objective: Objective, x: Array, shared: dict[str, Any]) -> Solver:
        """The last step's, unless the variables or the settings have changed."""
        solver, bounds = self._state.solver, objective.variables.bounds
        room = objective.replicas.least(room_beside(0))  # infinite if the system does not tell
        fitting = max(_MEMORY_SHARE * room / (2 * x.nbytes), 2)
        settings = {
            "gtol": max(shared["tolerance_grad"], 0.0), "dtype": x.dtype,
            "memory": int(min(shared["history_size"], MOST_PAIRS, fitting)),
        }  # fmt: skip
        if solver is not None and _adapters.is_made_for(solver, x.size, bounds, settings):
            return solver
        return Solver(
            x, bounds=Bounds(*bounds) if bounds.size else None, maxiter=checks.UNLIMITED,
            structure=False, hess_inv0=_adapters.curvature_of(solver, x.size), **settings,
        )  # fmt: skip

    def state_dict(self) -> dict[str, Any]:
        """It holds only tensors and plain values, and so loads with ``weights_only=True``."""

        def complete(_: Any, state_dict: dict[str, Any]) -> None:
            insert(self._state, self._params, state_dict)

        with self.register_state_dict_post_hook(complete, prepend=True):  # before the user's
            return super().state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """From one of LBFGS's, only the settings and the counts are of use."""
        loaded = self._state

        def take(_: Any, given: dict[str, Any]) -> dict[str, Any]:
            nonlocal loaded
            loaded, rest = extract(given)
            return rest

        def keep(_: Any) -> None:
            self._state = loaded

        # The user's hooks come first and last, and a state_dict that is refused changes nothing.
        with (
            self.register_load_state_dict_pre_hook(take),
            self.register_load_state_dict_post_hook(keep, prepend=True),
        ):
            super().load_state_dict(state_dict)

    def __getstate__(self) -> dict[str, Any]:
        kept = {"_solver": self._state.solver, "_progress": vars(self._state.progress)}
        return super().__getstate__() | kept

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "_solver" in state:  # a copy or a pickle, and not `load_state_dict`
            self._state = State(state.pop("_solver"), Progress(**state.pop("_progress", {})))
        super().__setstate__(state)
        for group in (self.defaults, *self.param_groups):
            group.setdefault("maximize", False)
