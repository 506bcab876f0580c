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

_KEY = "cgfast"
_COUNTS = ("func_evals", "n_iter")
_CHUNK = 3 * 2**26  # bytes; torch.save cannot write a string of 4 GiB


@dataclasses.dataclass
class Progress:
    loss: float = np.inf  # where the last step left the parameters
    gradient_norm: float = 0.0  # at that same point
    largest_gradient_norm: float = 0.0
    finished: bool = False  # nothing is to be gained unless the objective changes
    calls_without_gain: int = 0
    contradictions: float = 0.0  # a fading count of trials whose loss belied the gradients
    by_gradients: bool = False
    repeatable: bool = True
    projection_step: float = 0.0  # 0 unless the closure is projecting the parameters


@dataclasses.dataclass
class State:
    solver: Solver | None = None
    progress: Progress = dataclasses.field(default_factory=Progress)


def _encoded(state: State) -> tuple[str, ...]:
    checkpoint = memoryview(_adapters.to_bytes(state.solver) if state.solver else b"")
    chunks = (checkpoint[k : k + _CHUNK] for k in range(0, len(checkpoint), _CHUNK))
    texts = (base64.b64encode(chunk).decode() for chunk in chunks)
    return (json.dumps(dataclasses.asdict(state.progress)), *texts)


def _decoded(stored: Any) -> State:
    try:
        if isinstance(stored, dict):  # as cgfast 0.3 wrote it
            progress, checkpoint = Progress(), stored["checkpoint"].cpu().numpy().tobytes()
        else:
            progress = Progress(**json.loads(stored[0]))
            checkpoint = b"".join(map(base64.b64decode, stored[1:]))
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"The entry {_KEY!r} of this state_dict is damaged, or from a later release ({error}). "
            "Delete the entry to go on without the curvature."
        ) from error
    solver = _adapters.from_bytes(checkpoint, "in this state_dict") if checkpoint else None
    return State(solver, progress)


def insert(state: State, params: list[torch.Tensor], state_dict: dict[str, Any]) -> None:
    """torch.distributed.checkpoint needs an entry for each trainable parameter, and drops others."""
    keys = [key for group in state_dict["param_groups"] for key in group["params"]]
    entries = state_dict["state"]
    if not keys or not (first := entries.get(keys[0])):
        return
    counts = {name: first[name] for name in _COUNTS if name in first}
    trainable = [key for key, p in zip(keys, params, strict=True) if p.requires_grad] or keys[:1]
    for key in trainable:
        entries[key] = entries.get(key, {}) | counts
    entries[trainable[0]][_KEY] = _encoded(state)


def extract(state_dict: dict[str, Any]) -> tuple[State, dict[str, Any]]:
    """Undo `insert`, on a copy."""
    entries = dict(state_dict["state"])
    stored, counts = entries.pop(_KEY, None), {}
    keys = [key for group in state_dict["param_groups"] for key in group["params"]]
    for key in keys:
        entry = dict(entries.pop(key, {}))
        stored = entry.pop(_KEY, stored)
        counts |= {name: entry.pop(name) for name in _COUNTS if name in entry}
        if entry:
            entries[key] = entry
    if counts:
        entries[keys[0]] = entries.get(keys[0], {}) | counts
    return State() if stored is None else _decoded(stored), state_dict | {"state": entries}
