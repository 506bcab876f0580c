"""Smoothed total-variation denoising of a 512 x 512 image, beside SciPy.

python denoise.py [SIDE]
"""

import sys
import time

import numpy as np
import scipy.optimize

import cgfast

SIDE = int(sys.argv[1]) if len(sys.argv) > 1 else 512
WEIGHT, SMOOTHING, GTOL = 0.2, 0.01, 1e-5

i, j = np.indices((SIDE, SIDE)) / SIDE
clean = 1.0 * (np.hypot(i - 0.5, j - 0.35) < 0.25) + 0.5 * (j > 0.7)
noisy = clean + 0.2 * np.random.default_rng(0).standard_normal(clean.shape)


def energy(x):
    u = x.reshape(SIDE, SIDE)
    down, across = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
    size = np.sqrt(SMOOTHING**2 + down**2 + across**2)
    spread = np.diff(down / size, axis=0, prepend=0) + np.diff(across / size, axis=1, prepend=0)
    residual = u - noisy
    return np.sum(residual**2) / 2 + WEIGHT * size.sum(), (residual - WEIGHT * spread).ravel()


print(f"Denoising {SIDE * SIDE:,} pixels until max|g| <= {GTOL}; the noise is 0.200\n")
print(f"{'':16}{'calls':>6}{'seconds':>9}{'max|g|':>10}{'error':>8}")
for name, minimize, method, options in [
    ("cgfast auto", cgfast.minimize, "auto", {}),
    ("cgfast cg", cgfast.minimize, "cg", {}),
    ("SciPy CG", scipy.optimize.minimize, "CG", {}),
    ("SciPy L-BFGS-B", scipy.optimize.minimize, "L-BFGS-B", {"ftol": 0}),
]:
    started = time.perf_counter()
    result = minimize(energy, noisy.ravel(), jac=True, method=method, tol=GTOL, options=options)
    seconds = time.perf_counter() - started
    error = np.std(result.x - clean.ravel())
    print(f"{name:16}{result.nfev:6}{seconds:9.2f}{abs(result.jac).max():10.1e}{error:8.3f}")
    assert result.success or name.startswith("SciPy")
