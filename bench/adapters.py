"""The figures of the optimizers for ASE and PyTorch, as parts of report.py."""

import itertools

import numpy as np
from benchmarks import relaxations as atoms
from benchmarks import trainings as networks
from benchmarks.structures import BANDS, RELAXATIONS
from figures import show_table
from threadpoolctl import threadpool_limits
from tqdm import tqdm

SEEDS = range(4)


def _mean(ratios: object) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def _spread(ratios: object) -> list[str]:
    return [f"{statistic(ratios):.2f}" for statistic in (_mean, np.median, np.max)]


def _calls(names: object, optimizer: object, noise: float = 0) -> np.ndarray:
    return np.array([atoms.relax(name, optimizer, noise).calls for name in names])


def _row(label: str, calls: np.ndarray, theirs: np.ndarray) -> list[object]:
    both = np.isfinite(calls + theirs)
    return [label, f"{np.isfinite(calls).sum()} of {calls.size}", *_spread((calls / theirs)[both])]


@threadpool_limits.wrap(1)
def relaxations(write: bool) -> None:
    peers = {name: _calls(RELAXATIONS, peer) for name, peer in tqdm(atoms.PEERS.items(), "ASE")}
    tuned, ours = peers.pop(atoms.TUNED), _calls(RELAXATIONS, atoms.ours())
    duel = (atoms.ours(), atoms.PEERS["BFGS"])
    rows = [
        _row("CGFast / BFGS", ours, peers["BFGS"]),
        _row("CGFast / best", ours, np.min(list(peers.values()), axis=0)),
        _row("Control / BFGS", tuned, peers["BFGS"]),
        _row("CGFast / BFGS, noisy", *(_calls(RELAXATIONS, one, atoms.NOISE) for one in duel)),
        _row("CGFast / BFGS, climbing NEB", *(_calls(BANDS, one) for one in duel)),
    ]
    show_table("relaxations", ["Force calls", "Converged", "Mean", "Median", "Worst"], rows, write)


def _over_seeds(dtype: str, ours: bool, **settings: int) -> np.ndarray:
    """Calls and time, for each problem."""
    runs = [
        [networks.ratios(name, dtype, ours, seed, **settings) for seed in SEEDS]
        for name in tqdm(networks.NAMES, dtype)
    ]
    return np.exp(np.log(runs).mean(axis=1))


def _resampled(dtype: str) -> float:
    ours, theirs = (
        [
            networks.resampled_loss(name, dtype, side, seed)
            for name, seed in itertools.product(networks.RESAMPLED, SEEDS)
        ]
        for side in (True, False)
    )
    return _mean(np.divide(ours, theirs)[np.isfinite(theirs)])


def trainings(write: bool) -> None:
    rows = []
    for dtype in ("float64", "float32"):
        ours = _over_seeds(dtype, True)
        tuned = np.minimum(*(_over_seeds(dtype, False, history_size=m) for m in (10, 30))).clip(
            0, 1
        )
        for label, ratios, loss in [
            ("CGFast", ours, f"{_resampled(dtype):.2f}"),
            ("Control", tuned, ""),
        ]:
            rows.append([f"{label}, {dtype}", *(", ".join(_spread(r)) for r in ratios.T), loss])
    header = ["Over LBFGS", "Calls: mean, median, worst", "Time", "Final loss, resampled"]
    show_table("trainings", header, rows, write)
