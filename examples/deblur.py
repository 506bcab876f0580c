"""Nonnegative deblurring of a 256 x 256 field of stars, beside L-BFGS-B.

python deblur.py [SIDE]
"""

import sys
import time

import numpy as np
import scipy.optimize
from scipy.ndimage import gaussian_filter

import cgfast

SIDE = int(sys.argv[1]) if len(sys.argv) > 1 else 256
RIDGE, GTOL = 1e-4, 1e-5


def blur(image):
    """It is symmetric, so it is also its own adjoint."""
    return gaussian_filter(image, 1.5, mode="wrap")


rng = np.random.default_rng(0)
stars = (rng.random((SIDE, SIDE)) < 0.02) * rng.lognormal(1, 1, (SIDE, SIDE))
seen = blur(stars) + 0.01 * rng.standard_normal(stars.shape)


def misfit(x):
    residual = blur(x.reshape(SIDE, SIDE)) - seen
    return (np.sum(residual**2) + RIDGE * np.sum(x**2)) / 2, blur(residual).ravel() + RIDGE * x


print(f"Deblurring {SIDE * SIDE:,} pixels with x >= 0; the error is {np.std(seen - stars):.3f}\n")
print(f"{'':16}{'calls':>6}{'seconds':>9}{'black':>8}{'error':>8}")
given = {"jac": True, "bounds": scipy.optimize.Bounds(0, np.inf), "tol": GTOL}
for name, minimize, method, options in [
    ("cgfast auto", cgfast.minimize, "auto", {}),
    ("cgfast cg", cgfast.minimize, "cg", {}),
    ("SciPy L-BFGS-B", scipy.optimize.minimize, "L-BFGS-B", {"ftol": 0}),
]:
    started = time.perf_counter()
    result = minimize(misfit, seen.ravel(), method=method, options=options, **given)
    seconds = time.perf_counter() - started
    error = np.std(result.x - stars.ravel())
    print(f"{name:16}{result.nfev:6}{seconds:9.2f}{np.mean(result.x == 0):8.0%}{error:8.3f}")
    assert result.x.min() == 0 and (result.success or name.startswith("SciPy"))
