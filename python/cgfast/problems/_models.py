"""Random functions of the form that the conic methods minimize in finitely many steps."""

import math

import numpy as np

from cgfast._types import Array
from cgfast.problems._problem import Problem, check_size


def power_model(n: int, power: float, condition: float = 100, seed: int = 0) -> Problem:
    """f = Q l^power where l > 0, and infinite elsewhere, for a quadratic Q and an affine l.

    `condition` is that of Q. For a positive power the minimum is only local: f falls to 0 at the
    wall l = 0.
    """
    check_size(n)
    if not 0 < abs(power) < math.inf or not 1 <= condition < math.inf:
        raise ValueError("power must be finite and not 0, and condition finite and at least 1")
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.standard_normal((n, n))).Q
    hessian = axes * np.geomspace(1, condition, n) @ axes.T
    minimizer, tilt, offset = rng.standard_normal((3, n))
    # The stationary point is a minimum while power (power + 1) c.inv(G) c < 1.
    tilt /= math.sqrt(max(16, 2 * power * (power + 1)) * tilt @ np.linalg.solve(hessian, tilt))
    offset /= 2 * math.sqrt(offset @ hessian @ offset)

    def fun(x: Array) -> tuple[float, Array]:
        z = x - minimizer
        level, pull = 1 + tilt @ z, hessian @ z
        if level <= 0:
            return math.inf, np.full(n, np.nan)
        quadratic = 1 - power * tilt @ z + z @ pull / 2
        g = pull + power * (quadratic / level - 1) * tilt
        return float(quadratic * level**power), level**power * g

    return Problem(f"power {power:g}, n={n}, seed {seed}", fun, minimizer + offset, 1.0, minimizer)


def conic(n: int, condition: float = 100, seed: int = 0) -> Problem:
    """f = Q / l^2."""
    return power_model(n, -2, condition, seed)
