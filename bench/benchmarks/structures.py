"""Atoms to relax, with ASE's own calculators. Each is seeded, and made afresh by its function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from ase import Atoms, build, cluster
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.calculators.morse import MorsePotential
from ase.constraints import FixAtoms, FixBondLength
from ase.filters import FrechetCellFilter, UnitCellFilter
from ase.mep import NEB
from ase.optimize import BFGS


def _shaken(atoms: Atoms, by: float, seed: int, calculator: Any = None) -> Atoms:
    atoms.rattle(by, seed + 1)
    atoms.calc = calculator or EMT()
    return atoms


def _anchored(slab: Atoms, below: int) -> Atoms:
    slab.set_constraint(FixAtoms(mask=slab.get_tags() > below))
    return slab


def icosahedron(seed: int = 0) -> Any:
    return _shaken(cluster.Icosahedron("Cu", 3), 0.1, seed)


def alloy_cluster(seed: int = 0) -> Any:
    atoms = cluster.Octahedron("Pd", 4, 1)
    atoms.symbols[np.random.default_rng(seed).random(len(atoms)) < 0.4] = "Au"
    return _shaken(atoms, 0.05, seed)


def argon(seed: int = 0) -> Any:
    atoms = cluster.Decahedron("Ar", 2, 2, 0, latticeconstant=5.2)
    return _shaken(atoms, 0.2, seed, LennardJones(sigma=3.4, epsilon=0.1, rc=20))


def stiff_cluster(seed: int = 0) -> Any:
    atoms = cluster.Icosahedron("C", 2, latticeconstant=2.2)
    return _shaken(atoms, 0.06, seed, MorsePotential(epsilon=2, r0=1.5, rho0=4))


def adsorbate(seed: int = 0) -> Any:
    slab = build.fcc111("Pt", (3, 3, 3), vacuum=7)
    build.add_adsorbate(slab, "O", 1.6, "fcc")
    return _shaken(_anchored(slab, 2), 0.05, seed)


def open_surface(seed: int = 0) -> Any:
    return _shaken(_anchored(build.fcc110("Al", (2, 3, 6), vacuum=7), 4), 0.08, seed)


def held_bond(seed: int = 0) -> Any:
    atoms = _shaken(cluster.Icosahedron("Ag", 2), 0.12, seed)
    atoms.set_constraint(FixBondLength(1, 2))
    return atoms


def vacancy(seed: int = 0) -> Any:
    return _shaken(build.bulk("Ni", cubic=True).repeat(2)[1:], 0.08, seed)


def interstitial(seed: int = 0) -> Any:
    atoms = build.bulk("Cu", cubic=True).repeat(2)
    return _shaken(atoms + Atoms("C", [(1.8, 1.8, 1.8)]), 0.04, seed)


def strained_cell(seed: int = 0) -> Any:
    atoms = build.bulk("Au", cubic=True).repeat((2, 2, 1))
    atoms.symbols[::4] = "Cu"
    strain = np.eye(3) + np.random.default_rng(seed).normal(0, 0.03, (3, 3))
    atoms.set_cell(atoms.cell @ strain, scale_atoms=True)
    return FrechetCellFilter(_shaken(atoms, 0.05, seed))


def hexagonal_cell(seed: int = 0) -> Any:
    return UnitCellFilter(_shaken(build.bulk("Ag", "hcp", a=2.8, c=5).repeat(2), 0.05, seed))


def _band(metal: str, surface: Callable[..., Atoms], site: str, images: int, seed: int) -> Any:
    """An adatom hops to the next such site."""
    ends = []
    for offset in (0, 1):
        slab = surface(metal, (2, 3, 3), vacuum=6)
        build.add_adsorbate(slab, "Au", 1.8, site, (offset, 0))
        ends.append(_shaken(_anchored(slab, 1), 0.01, seed))
        BFGS(slab, logfile=None).run(0.005)
    band = NEB(
        [ends[0], *(ends[0].copy() for _ in range(images)), ends[1]],
        climb=True, method="improvedtangent",
    )  # fmt: skip
    band.interpolate(apply_constraint=True)
    for image in band.images[1:-1]:
        image.calc = EMT()
    return band


def hop_on_100(seed: int = 0) -> Any:
    return _band("Al", build.fcc100, "hollow", 3, seed)


def hop_on_110(seed: int = 0) -> Any:
    return _band("Cu", build.fcc110, "hollow", 5, seed)


def hop_on_111(seed: int = 0) -> Any:
    return _band("Pt", build.fcc111, "fcc", 4, seed)


RELAXATIONS: dict[str, Callable[..., Any]] = {
    make.__name__: make
    for make in (
        icosahedron, alloy_cluster, argon, stiff_cluster, adsorbate, open_surface, held_bond,
        vacancy, interstitial, strained_cell, hexagonal_cell,
    )
}  # fmt: skip
BANDS: dict[str, Callable[..., Any]] = {
    make.__name__: make for make in (hop_on_100, hop_on_110, hop_on_111)
}
