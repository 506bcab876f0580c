"""Keeps the ranks of a DistributedDataParallel model on one path.

The model averages the gradient over its ranks, but the usual closure returns the loss of its own
share. With the mean loss, every rank makes the same decisions and the same number of calls.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import torch
import torch.distributed as dist
from torch.nn.modules.module import register_module_forward_pre_hook
from torch.nn.parallel import DistributedDataParallel


class Replicas:
    """The ranks that share these parameters. Until `watching` has found others, only this one."""

    def __init__(self, params: list[torch.Tensor]) -> None:
        self._params = params
        self._group: Any = None

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Look for the model in a call of the closure.

        A process group alone proves nothing: each rank may have a problem of its own, and a
        reduction would then hang.
        """
        if not (dist.is_available() and dist.is_initialized() and dist.get_world_size() > 1):
            yield
            return
        models: list[DistributedDataParallel] = []

        def note(module: torch.nn.Module, _: Any) -> None:
            # The private attribute shows a wrapper whose `forward` was called without its hooks.
            for model in (module, DistributedDataParallel._active_ddp_module):
                if isinstance(model, DistributedDataParallel) and model.require_backward_grad_sync:
                    models.append(model)

        with register_module_forward_pre_hook(note), warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Using `torch.compile\(module\)` when there are glo")
            yield
        self._adopt(list(dict.fromkeys(models)))

    def _adopt(self, models: list[DistributedDataParallel]) -> None:
        local = {id(p) for p in self._params if p.requires_grad}
        for model in models:
            if shared := local.intersection(map(id, model.parameters())):
                self._group, local = model.process_group, local - shared
                self._device = next(p.device for p in self._params if id(p) in shared)
        if self._group is not None and local:
            warnings.warn(
                "The closure runs a DistributedDataParallel model that has only some of CGFast's "
                "parameters. The replicas will part unless the others are equal on all ranks, and "
                "their gradients averaged. Put them in the model, or in another optimizer.",
                RuntimeWarning,
                stacklevel=1,
            )

    def _reduced(self, value: float, operation: str) -> float:
        tensor = torch.tensor(value, dtype=torch.float64, device=self._device)
        dist.all_reduce(tensor, getattr(dist.ReduceOp, operation), self._group)
        return tensor.item()

    def mean(self, value: float) -> float:
        if self._group is None:
            return value
        return self._reduced(value, "SUM") / dist.get_world_size(self._group)

    def least(self, value: float) -> float:
        return value if self._group is None else self._reduced(value, "MIN")
