"""Force calls of `cgfast.ase.CGFast` and of ASE's own optimizers, counted at the calculator."""

import importlib
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from ase import optimize

from .calls import chosen
from .missing import Missing
from .structures import BANDS, RELAXATIONS

FMAX, MOST_STEPS, NOISE = 0.01, 400, 1e-3
TUNED = "LBFGS, alpha=15"
PEERS = {
    name: getattr(optimize, name)
    for name in ("BFGS", "BFGSLineSearch", "LBFGS", "LBFGSLineSearch", "FIRE", "GoodOldQuasiNewton")
} | {TUNED: partial(optimize.LBFGS, alpha=15)}


class Outcome(NamedTuple):
    calls: float  # infinite if it has missed fmax
    energy: float
    longest_move: float  # in a step


def _watch(atoms: Any, noise: float, seed: int) -> list[Any]:
    """Return the list to which each call adds its positions. Noise goes into E and the forces."""
    calculate, seen, rng = atoms.calc.calculate, [], np.random.default_rng(seed)

    def watched(at: Any, *arguments: Any) -> None:
        calculate(at, *arguments)
        seen.append(at.positions.copy())
        results, error = atoms.calc.results, noise * rng.normal()
        results["energy"] = results["free_energy"] = results["energy"] + error
        results["forces"] = results["forces"] + noise * rng.normal(size=(len(at), 3))

    atoms.calc.calculate = watched
    return seen


def ours() -> Any:
    try:
        return importlib.import_module("cgfast.ase").CGFast
    except ImportError:
        raise Missing("cgfast.ase") from None


def relax(name: str, optimizer: Any, noise: float = 0, seed: int = 0) -> Outcome:
    target = (RELAXATIONS | BANDS)[name](seed)
    atoms = target.images[1] if name in BANDS else getattr(target, "atoms", target)
    seen, run = _watch(atoms, noise, seed), optimizer(target, logfile=None)
    points: list[Any] = []
    run.attach(lambda: points.append(target.get_positions()))
    try:
        converged = run.run(FMAX, MOST_STEPS)
    except RuntimeError:  # of a line search
        converged = False
    moves = np.linalg.norm(np.diff(points, axis=0), axis=2)
    calls = len(seen) if converged else math.inf
    return Outcome(calls, target.get_potential_energy(), moves.max(initial=0))


class Relaxations:
    params = ([*chosen(RELAXATIONS), *chosen(BANDS)], [0, NOISE])
    param_names = ("structure", "noise")

    def track_calls_over_bfgs(self, structure: str, noise: float) -> float:
        return relax(structure, ours(), noise).calls / relax(structure, PEERS["BFGS"], noise).calls

    track_calls_over_bfgs.unit = "ratio"
