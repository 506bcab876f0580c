"""`cgfast.torch.CGFast` beside `torch.optim.LBFGS` with strong Wolfe and 100 pairs."""

import contextlib
import importlib
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .measure import QUICK
from .missing import Missing

NAMES = (
    "oscillator", "heat", "surface", "spirals", "softmax", "autoencoder", "gaussian_process",
    "factorization", "deblurring",
)  # fmt: skip
RESAMPLED = NAMES[:3]  # their losses take a seed for their points
BUDGET, ROUNDS = 400, 30
_SETTLED = {"float64": 1e-9, "float32": 1e-5}  # relative; less is the luck of rounding


class Ratios(NamedTuple):
    calls: float
    time: float


@contextlib.contextmanager
def _training(name: str, dtype: str, ours: bool, seed: int, **settings: Any) -> Iterator[Any]:
    """The optimizer and the loss, on one thread."""
    try:
        torch = importlib.import_module("torch")
        optimizer = importlib.import_module("cgfast.torch").CGFast if ours else torch.optim.LBFGS
    except ImportError as error:
        raise Missing(error.name) from None
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    torch.set_default_dtype(getattr(torch, dtype))
    try:
        networks = importlib.import_module(".pytorch.networks", __package__)
        parameters, loss = getattr(networks, name)()
        settings = {"tolerance_grad": 0, "tolerance_change": 0} | settings
        yield optimizer(parameters, line_search_fn="strong_wolfe", **settings), loss
    finally:
        torch.set_default_dtype(torch.float32)


def _step(optimizer: Any, loss: Any, log: list[tuple[float, float]], *seed: int) -> None:
    def closure() -> Any:
        optimizer.zero_grad()
        (value := loss(*seed)).backward()
        log.append((value.item(), time.perf_counter()))
        return value

    optimizer.step(closure)


def _descent(
    name: str, dtype: str, ours: bool, calls: int, goal: float, seed: int, **settings: Any
) -> Any:
    """The loss at each call, and the time since the first."""
    log: list[tuple[float, float]] = []
    with _training(name, dtype, ours, seed, **settings) as (optimizer, loss):
        while len(log) < calls and not any(value <= goal for value, _ in log[-30:]):
            _step(optimizer, loss, log)
    losses, times = np.array(log[:calls]).T
    return losses, times - times[0]


def ratios(name: str, dtype: str, ours: bool = True, seed: int = 0, **settings: Any) -> Ratios:
    """To the loss that LBFGS has at the budget. A run is cut off at thrice that."""
    theirs, their_times = _descent(name, dtype, False, BUDGET, -math.inf, seed)
    goal = np.nanmin(theirs) + _SETTLED[dtype] * abs(np.nanmin(theirs))
    losses, times = _descent(name, dtype, ours, 3 * BUDGET, goal, seed, **settings)
    last, their_last = (np.argmax(np.append(run[:-1] <= goal, True)) for run in (losses, theirs))
    return Ratios((last + 1) / (their_last + 1), times[last] / their_times[their_last])


def resampled_loss(name: str, dtype: str, ours: bool, seed: int = 0) -> float:
    """On fresh points, after steps that each had their own."""
    with _training(name, dtype, ours, seed) as (optimizer, loss):
        for sample in range(ROUNDS):
            _step(optimizer, loss, [], sample)
        return float(np.mean([loss(ROUNDS + k).item() for k in range(5)]))


class Trainings:
    params = (NAMES[4:5] if QUICK else NAMES, ["float64", "float32"])
    param_names = ("problem", "dtype")

    def track_calls_over_lbfgs(self, problem: str, dtype: str) -> float:
        return ratios(problem, dtype).calls

    def track_time_over_lbfgs(self, problem: str, dtype: str) -> float:
        return ratios(problem, dtype).time

    track_calls_over_lbfgs.unit = track_time_over_lbfgs.unit = "ratio"


class Resampling:
    params = (RESAMPLED[2:] if QUICK else RESAMPLED,)
    param_names = ("problem",)

    def track_loss_over_lbfgs(self, problem: str) -> float:
        return resampled_loss(problem, "float64", True) / resampled_loss(problem, "float64", False)

    track_loss_over_lbfgs.unit = "ratio"
