"""Random spins in a chiral magnet relax into skyrmions. It draws them in skyrmions.png.

python skyrmions.py [SIDE]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import cgfast
from cgfast.manifolds import Sphere

SIDE, TWIST, FIELD = int(sys.argv[1]) if len(sys.argv) > 1 else 72, 0.45, 0.13


def energy(spins):
    """Exchange, the Dzyaloshinskii-Moriya twist and a field, on a periodic square lattice."""
    coupling = np.zeros_like(spins)
    for axis, bond in enumerate(np.eye(3)[:2]):
        ahead, behind = np.roll(spins, -1, axis), np.roll(spins, 1, axis)
        coupling -= ahead + behind + TWIST * np.cross(ahead - behind, bond)
    field = np.array([0, 0, FIELD])
    return np.vdot(spins, coupling / 2 - field), coupling - field


manifold = Sphere(axis=-1)  # each spin has length 1
start = manifold.nearest(np.random.default_rng(0).normal(size=(SIDE, SIDE, 3)))
result = cgfast.minimize(energy, start, jac=True, manifold=manifold, gtol=1e-6)
torque = abs(np.cross(result.x, result.jac)).max()
print(f"{SIDE**2:,} spins relaxed in {result.nfev} calls. The largest torque is {torque:.1e}.")
assert result.success and torque < 2e-6

figure = Figure(figsize=(8, 4.2), dpi=90, layout="constrained")
for axes, spins, title in zip(
    figure.subplots(1, 2), (start, result.x), ("Start", f"After {result.nfev} calls"), strict=True
):
    axes.imshow(spins[..., 2].T, cmap="RdBu", vmin=-1.3, vmax=1.3, origin="lower")
    axes.quiver(*np.indices((SIDE, SIDE))[:, ::2, ::2], *np.moveaxis(spins[::2, ::2, :2], 2, 0))
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig("skyrmions.png")
