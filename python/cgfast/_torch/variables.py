"""The parameters that may move, as one flat vector on the host."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch.nn.parameter import UninitializedParameter

from cgfast._types import Array


def _real(tensor: torch.Tensor) -> torch.Tensor:
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


class Variables:
    """A lazy module's parameters are left out until its first forward pass has made them."""

    def __init__(self, groups: list[dict[str, Any]]) -> None:
        members = [(p, group) for group in groups for p in group["params"]]
        free = [(p, group) for p, group in members if p.requires_grad and group["lr"] != 0]
        self._members = [m for m in free if not isinstance(m[0], UninitializedParameter)]
        self.is_complete = len(self._members) == len(free)
        self.params = [p for p, _ in self._members]
        views = self._views()
        self._sizes = [view.numel() for view in views]
        self.size = sum(self._sizes)
        types = {view.dtype for view in views}
        self._dtype = torch.float64 if torch.float64 in types else torch.float32
        self.eps = max((torch.finfo(dtype).eps for dtype in types), default=0.0)
        self.bounds = self._bounds()

    def _views(self) -> list[torch.Tensor]:
        """These cannot be kept, since `p.data = ...` in a closure gives p new storage."""
        return [_real(p.detach()) for p in self.params]

    def _paired(self, x: Array) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        pairs = zip(self._views(), torch.split(torch.from_numpy(x), self._sizes), strict=True)
        return ((view, piece.view(view.shape)) for view, piece in pairs)

    def _flat(self, tensors: list[torch.Tensor]) -> Array:
        pieces = [tensor.to("cpu", self._dtype).reshape(-1) for tensor in tensors]
        return torch.cat(pieces).numpy()

    def read(self) -> Array:
        return self._flat(self._views())

    def write(self, x: Array) -> None:
        for view, piece in self._paired(x):
            view.copy_(piece)

    def equal(self, x: Array) -> bool:
        """Whether the parameters are x, rounded to their types."""
        return all(torch.equal(view, piece.to(view)) for view, piece in self._paired(x))

    def gradient(self) -> Array:
        return self._flat([
            _real(torch.zeros_like(p) if p.grad is None else p.grad.to_dense()) for p in self.params
        ])  # fmt: skip

    def clipped(self, x: Array) -> Array:
        return np.clip(x, *self.bounds).astype(x.dtype) if self.bounds.size else x

    def move_into_bounds(self) -> bool:
        """Return whether any parameter was outside."""
        if not self.bounds.size or self.equal(x := self.clipped(self.read())):
            return False
        self.write(x)
        return True

    def _bounds(self) -> Array:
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
