"""Heat in a plate with a hole, on an irregular mesh, beside SciPy. cgfast is not given the mesh.

python mesh.py [SIDE]
"""

import sys
import time

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.spatial

import cgfast

SIDE, GTOL = int(sys.argv[1]) if len(sys.argv) > 1 else 140, 1e-6

# Scattered nodes in a random order, and the triangles between them that are outside the hole.
rng = np.random.default_rng(0)
nodes = rng.permutation(np.indices((SIDE, SIDE)).reshape(2, -1).T)
nodes = (nodes + rng.uniform(-0.3, 0.3, nodes.shape) * (nodes % (SIDE - 1) > 0)) / (SIDE - 1)
nodes = nodes[np.hypot(*(nodes - 0.5).T) > 0.2]
triangles = scipy.spatial.Delaunay(nodes).simplices
triangles = triangles[np.hypot(*(nodes[triangles].mean(axis=1) - 0.5).T) > 0.2]

# Linear elements: two rows for each triangle give the gradient of the temperature in it.
edges = nodes[triangles[:, 1:]] - nodes[triangles[:, :1]]
areas = abs(np.linalg.det(edges)) / 2
entries = (np.linalg.inv(edges) @ [[-1, 1, 0], [-1, 0, 1]]).ravel()
columns, starts = triangles.repeat(2, axis=0).ravel(), np.arange(0, entries.size + 1, 3)
is_free = nodes[:, 0] > 0  # the left edge is kept at zero
gradient = scipy.sparse.csr_array((entries, columns, starts))[:, is_free]
heat = np.bincount(triangles.ravel(), areas.repeat(3) / 3)[is_free]


def energy(temperature):
    """The conductivity rises with the slope."""
    slopes = (gradient @ temperature).reshape(-1, 2)
    squared = slopes[:, 0] ** 2 + slopes[:, 1] ** 2
    flux = slopes * (areas * (1 + squared))[:, None]
    return areas @ (
        squared / 2 + squared**2 / 4
    ) - heat @ temperature, gradient.T @ flux.ravel() - heat


start = np.zeros(heat.size)
print(f"A mesh with {start.size:,} temperatures in a random order, until max|g| <= {GTOL}\n")
print(f"{'':24}{'calls':>6}{'seconds':>9}{'max|g|':>10}")
for name, minimize, method, options in [
    ("cgfast", cgfast.minimize, "auto", {}),
    ("cgfast, structure=False", cgfast.minimize, "auto", {"structure": False}),
    ("SciPy L-BFGS-B", scipy.optimize.minimize, "L-BFGS-B", {"ftol": 0}),
]:
    started = time.perf_counter()
    result = minimize(energy, start, jac=True, method=method, tol=GTOL, options=options)
    seconds = time.perf_counter() - started
    print(f"{name:24}{result.nfev:6}{seconds:9.2f}{abs(result.jac).max():10.1e}")
    assert result.success or name.startswith("SciPy")
