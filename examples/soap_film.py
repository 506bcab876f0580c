"""A soap film on a wavy square frame, beside SciPy. cgfast finds the grid by itself.

python soap_film.py [SIDE]
"""

import sys
import time

import numpy as np
import scipy.optimize

import cgfast

SIDE, GTOL = int(sys.argv[1]) if len(sys.argv) > 1 else 200, 1e-6

across, along = np.indices((SIDE + 2, SIDE + 2)) / (SIDE + 1)
height = 0.1 * np.cos(5 * across) * np.sin(4 * along + 1)


def area(inside):
    height[1:-1, 1:-1] = inside.reshape(SIDE, SIDE)
    down, right = (np.diff(height, axis=axis)[: SIDE + 1, : SIDE + 1] * SIDE for axis in (0, 1))
    patches = np.sqrt(1 + down**2 + right**2)
    pull = np.diff(down / patches, axis=0)[:, 1:] + np.diff(right / patches, axis=1)[1:]
    return patches.sum() / SIDE, -pull.ravel()


start = height[1:-1, 1:-1].flatten()
print(f"A soap film with {start.size:,} heights, until max|g| <= {GTOL}\n")
print(f"{'':24}{'calls':>6}{'seconds':>9}{'max|g|':>10}")
for name, minimize, method, options in [
    ("cgfast", cgfast.minimize, "auto", {}),
    ("cgfast, structure=False", cgfast.minimize, "auto", {"structure": False}),
    ("SciPy CG", scipy.optimize.minimize, "CG", {}),
    ("SciPy L-BFGS-B", scipy.optimize.minimize, "L-BFGS-B", {"ftol": 0}),
]:
    started = time.perf_counter()
    result = minimize(area, start, jac=True, method=method, tol=GTOL, options=options)
    seconds = time.perf_counter() - started
    print(f"{name:24}{result.nfev:6}{seconds:9.2f}{abs(result.jac).max():10.1e}")
    assert result.success or name.startswith("SciPy")
