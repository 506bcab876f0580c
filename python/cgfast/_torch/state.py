"""What lasts from one step to the next, and its place in a state_dict.

It is stored as text in the state of one parameter. A tensor there would be cast to the parameter's
type on loading, and torch.distributed.checkpoint would need to know its size beforehand.
"""

import base64
import dataclasses
import json
from typing import Any

import numpy as np
import torch

from cgfast import _adapters
from cgfast._solver import Solver

_KEY, _DEVICE = "cgfast", "cgfast_device"
_COUNTS = ("func_evals", "n_iter")
_LONGEST = 2**31 - 1  # characters; torch.save cannot write a string of 4 GiB


@dataclasses.dataclass
class Progress:
    loss: float = np.inf  # where the last step left the parameters
    gradient_norm: float = 0.0  # at that same point
    largest_gradient_norm: float = 0.0
    loss_at_restart: float = np.inf
    finished: bool = False  # the iterations have converged, or can go no further
    calls_without_gain: int = 0
    contradictions: float = 0.0  # a fading count of trials whose loss belied the gradients
    by_gradients: bool = False
    repeatable: bool = True
    projection_step: float = 0.0  # 0 unless the closure is projecting the parameters


@dataclasses.dataclass
class State:
    solver: Solver | None = None
    progress: Progress = dataclasses.field(default_factory=Progress)


def _encoded(state: State) -> str | tuple[str, ...]:
    """A line of JSON, and then the solver's checkpoint in base 64."""
    checkpoint = base64.b64encode(_adapters.to_bytes(state.solver) if state.solver else b"")
    text = f"{json.dumps(dataclasses.asdict(state.progress))}\n{checkpoint.decode()}"
    if len(text) <= _LONGEST:
        return text
    return tuple(text[k : k + _LONGEST] for k in range(0, len(text), _LONGEST))


def _decoded(stored: Any) -> State:
    try:
        if isinstance(stored, dict):  # as cgfast 0.3 wrote it
            progress, checkpoint = Progress(), stored["checkpoint"].cpu().numpy().tobytes()
        else:
            header, text = (stored if isinstance(stored, str) else "".join(stored)).split("\n")
            progress, checkpoint = Progress(**json.loads(header)), base64.b64decode(text)
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"The entry {_KEY!r} of this state_dict is damaged, or from a later release ({error}). "
            "Delete the entry to go on without the curvature."
        ) from error
    solver = _adapters.from_bytes(checkpoint, "in this state_dict") if checkpoint else None
    return State(solver, progress)


def insert(state: State, params: list[torch.Tensor], state_dict: dict[str, Any]) -> None:
    """torch.distributed.checkpoint wants an entry for each trainable parameter, and no other."""
    keys = [key for group in state_dict["param_groups"] for key in group["params"]]
    entries = state_dict["state"]
    if not keys or not (first := entries.get(keys[0])):
        return
    counts = {name: first[name] for name in _COUNTS if name in first}
    trainable = [key for key, p in zip(keys, params, strict=True) if p.requires_grad] or keys[:1]
    for key in trainable:
        entries[key] = entries.get(key, {}) | counts
    entries[trainable[0]][_KEY] = _encoded(state)
    # To load a full state_dict, that package takes the device from a tensor in the state.
    entries[trainable[0]][_DEVICE] = torch.zeros(1, device=params[0].device)


def extract(state_dict: dict[str, Any]) -> tuple[State, dict[str, Any]]:
    """Undo `insert`, on a copy."""
    entries = dict(state_dict["state"])
    stored = entries.pop(_KEY, None)
    counts: dict[str, int] = {}
    keys = [key for group in state_dict["param_groups"] for key in group["params"]]
    for key in keys:
        entry = dict(entries.pop(key, {}))
        stored = entry.pop(_KEY, stored)
        entry.pop(_DEVICE, None)
        counts |= {name: entry.pop(name) for name in _COUNTS if name in entry}
        if entry:
            entries[key] = entry
    if counts:
        entries[keys[0]] = entries.get(keys[0], {}) | counts
    return State() if stored is None else _decoded(stored), state_dict | {"state": entries}
