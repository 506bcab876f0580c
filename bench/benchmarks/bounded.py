"""Applied problems with bounds on the variables, on seeded, synthetic data.

Each builder returns a function for (f, gradient), a feasible start, and (low, high).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg, sparse, special
from scipy.spatial.distance import cdist

from .applied import Array, Objective, _differences, _features, _spread_back, pde, peaks

Bounds = tuple[Array, Array]
BoundedCase = tuple[Objective, Array, Bounds]


def _boxed(fg: Objective, x0: Array, low: ArrayLike = 0, high: ArrayLike = np.inf) -> BoundedCase:
    bounds = np.full(x0.size, low, float), np.full(x0.size, high, float)
    return fg, np.clip(x0, *bounds), bounds


def least_squares(a: Array, seen: Array, ridge: float = 0) -> Objective:
    def fg(x: Array) -> tuple[float, Array]:
        error = a @ x - seen
        return (error @ error / len(a) + ridge * x @ x) / 2, a.T @ error / len(a) + ridge * x

    return fg


def _sparse_readings(rng: np.random.Generator, a: Array, weights: Array, share: float) -> Array:
    """Noisy readings to which only a share of the columns contribute."""
    used = rng.random(weights.size) < share
    return a @ (used * weights / np.sqrt(np.mean(a * a, axis=0))) + rng.normal(0, 0.3, len(a))


def nonnegative_least_squares(n: int, spread: float) -> BoundedCase:
    rng = np.random.default_rng(n)
    a = _features(rng, 3 * n, n, spread)
    return _boxed(least_squares(a, _sparse_readings(rng, a, rng.random(n), 0.4)), np.zeros(n))


def star_field(side: int) -> BoundedCase:
    """Deblurring of point sources on a dark sky."""
    rng = np.random.default_rng(side)
    i, j = np.indices((side, side))
    transfer = np.exp(-12 * (i**2 + j**2) / side**2)

    def smear(u: Array) -> Array:
        return fft.idctn(transfer * fft.dctn(u))

    stars = (rng.random(i.shape) < 0.02) * rng.lognormal(1, 1, i.shape)
    seen = smear(stars) + 0.01 * rng.standard_normal(i.shape)

    def fg(x: Array) -> tuple[float, Array]:
        residual = smear(x.reshape(side, side)) - seen
        return np.sum(residual**2) / 2 + 5e-5 * x @ x, smear(residual).ravel() + 1e-4 * x

    return _boxed(fg, seen.ravel())


def _projector(side: int, views: int) -> sparse.csr_array:
    """Parallel beams: in each view a pixel is shared between the two nearest bins."""
    i, j = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    angles = np.linspace(0, np.pi, views, endpoint=False)[:, None]
    place = i * np.cos(angles) + j * np.sin(angles) + side * (1 + 2 * np.arange(views)[:, None])
    bins, part = np.divmod(place.ravel(), 1)
    rows, pixels = np.append(bins, bins + 1).astype(int), np.tile(np.arange(i.size), 2 * views)
    return sparse.csr_array((np.append(1 - part, part) / views, (rows, pixels)))


def emission(side: int) -> BoundedCase:
    """Tomography from Poisson counts over a known background, with a roughness penalty."""
    i, j = np.indices((side, side)) / side - 0.5
    activity = 20.0 * (np.hypot(i, 1.3 * j) < 0.4) + 60 * (np.hypot(i - 0.1, j - 0.1) < 0.1)
    a = _projector(side, 30)
    back = a.T.tocsr()
    counts = np.random.default_rng(side).poisson(a @ activity.ravel() + 0.5)

    def fg(x: Array) -> tuple[float, Array]:
        expected, (down, across) = a @ x + 0.5, _differences(x.reshape(side, side))
        f = special.kl_div(counts, expected).sum() + 1e-3 * np.sum(down**2 + across**2)
        return f, back @ (1 - counts / expected) + 2e-3 * _spread_back(down, across).ravel()

    return _boxed(fg, np.full(side * side, counts.sum() / side**2))


def factorization(rows: int, columns: int, rank: int) -> BoundedCase:
    rng = np.random.default_rng(rank)
    truth = np.maximum(rng.standard_normal((rows + columns, rank)), 0)
    seen = np.maximum(truth[:rows] @ truth[rows:].T + rng.normal(0, 0.1, (rows, columns)), 0)

    def fg(x: Array) -> tuple[float, Array]:
        left, right = np.split(x.reshape(-1, rank), [rows])
        error = left @ right.T - seen
        return np.sum(error**2) / 2, np.append(error @ right, error.T @ left)

    return _boxed(fg, rng.random(truth.size))


def svm_dual(kernel: str, rows: int, limit: float) -> BoundedCase:
    """A constant in the kernel stands in for the intercept, so there is no equality."""
    rng = np.random.default_rng(rows)
    a = rng.standard_normal((rows, 20 if kernel == "linear" else 5))
    labels = np.sign(a[:, 0] + a[:, 1] + a[:, 2] * a[:, 3] / 2 + rng.normal(0, 0.4, rows))
    gram = a @ a.T if kernel == "linear" else np.exp(-cdist(a, a, "sqeuclidean") / a.shape[1])
    hessian = np.outer(labels, labels) * (gram + 1)

    def fg(x: Array) -> tuple[float, Array]:
        margins = hessian @ x
        return x @ margins / 2 - x.sum(), margins - 1

    return _boxed(fg, np.zeros(rows), high=limit)


def lasso(rows: int, n: int) -> BoundedCase:
    """In the positive and the negative parts of the weights of standardized columns."""
    rng = np.random.default_rng(n)
    a = _features(rng, rows, n + 1, 1)[:, 1:]
    a = (a - a.mean(axis=0)) / a.std(axis=0)
    misfit = least_squares(a, _sparse_readings(rng, a, rng.standard_normal(n), 0.05))
    penalty = 0.02 * np.abs(misfit(np.zeros(n))[1]).max()  # of the least that zeroes every weight

    def fg(x: Array) -> tuple[float, Array]:
        f, g = misfit(x[:n] - x[n:])
        return f + penalty * x.sum(), np.append(g, -g) + penalty

    return _boxed(fg, np.zeros(2 * n))


def _inner_nodes(side: int) -> Array:
    return (np.indices((side, side)).reshape(2, -1) + 1) / (side + 1)


def obstacle(side: int) -> BoundedCase:
    """A minimal surface stretched over a dome."""
    s, t = _inner_nodes(side)
    return _boxed(*pde("surface", side), low=0.4 - 5 * ((s - 0.5) ** 2 + (t - 0.5) ** 2))


def torsion(side: int) -> BoundedCase:
    """An elastic-plastic bar: the stress potential cannot exceed the distance to the edge."""
    nodes, twist = _inner_nodes(side), 5 / (side + 1) ** 2
    distance = np.minimum(nodes, 1 - nodes).min(axis=0)

    def fg(x: Array) -> tuple[float, Array]:
        down, across = _differences(np.pad(x.reshape(side, side), 1))
        g = _spread_back(down, across)[1:-1, 1:-1].ravel()
        return x @ g / 2 - twist * x.sum(), g - twist

    return _boxed(fg, np.zeros(side * side), -distance, distance)


def control(plant: str, steps: int, effort: float) -> BoundedCase:
    """A linear plant follows a square wave, with a limited input.

    Heat takes the edge off any input, so with effort cheap the rod is ill-conditioned.
    """
    t = np.linspace(0, 10, steps + 1)
    if plant == "oscillator":
        step_response = 1 - np.exp(-t) * (np.cos(3 * t) + np.sin(3 * t) / 3)
    else:
        step_response = np.append(0, special.erfc(0.25 / np.sqrt(t[1:])))
    response = np.tril(linalg.toeplitz(np.diff(step_response)))
    target = 0.7 * np.sign(np.sin(t[1:]))

    def fg(x: Array) -> tuple[float, Array]:
        error = response @ x - target
        return (error @ error + effort * x @ x) / 2, response.T @ error + effort * x

    return _boxed(fg, np.zeros(steps), -1, 1)


def variance_components(rows: int) -> BoundedCase:
    """The likelihood of four crossed random effects, two of them absent, and noise."""
    rng = np.random.default_rng(rows)
    designs = [np.eye(levels)[rng.integers(levels, size=rows)] for levels in (6, 10, 15, 20)]
    designs.append(np.eye(rows))
    deviations = zip(designs, (2, 0, 0.7, 0, 1), strict=True)
    seen = sum(z @ rng.normal(0, deviation, z.shape[1]) for z, deviation in deviations)
    parts = np.array([(z @ z.T).ravel() for z in designs])

    def fg(x: Array) -> tuple[float, Array]:
        factor = linalg.cho_factor((x @ parts).reshape(rows, rows))
        inverse = linalg.cho_solve(factor, np.eye(rows))
        weights = inverse @ seen
        f = seen @ weights / 2 + np.log(np.diag(factor[0])).sum()
        return f, parts @ (inverse - np.outer(weights, weights)).ravel() / 2

    return _boxed(fg, np.full(5, seen.var() / 5), low=[0, 0, 0, 0, 1e-6])


def peak_fit(count: int) -> BoundedCase:
    """Positive heights, centres near their guesses, and widths the instrument allows."""
    fg, x0 = peaks(count)
    centres, ones = x0[count:-count], np.ones(count)
    low = np.concatenate([0 * ones, centres - 2.5, 3 * ones])
    high = np.concatenate([np.inf * ones, centres + 2.5, 12 * ones])
    return _boxed(fg, x0, low, high)


BOUNDED: dict[str, Callable[[], BoundedCase]] = {
    "nnls-200": partial(nonnegative_least_squares, 200, 1),
    "nnls-unscaled-60": partial(nonnegative_least_squares, 60, 1e3),
    "deblur-4096": partial(star_field, 64),
    "emission-1024": partial(emission, 32),
    "factorization-700": partial(factorization, 80, 60, 5),
    "svm-linear-300": partial(svm_dual, "linear", 300, 1),
    "svm-rbf-500": partial(svm_dual, "rbf", 500, 10),
    "lasso-800": partial(lasso, 150, 400),
    "obstacle-10000": partial(obstacle, 100),
    "torsion-2500": partial(torsion, 50),
    "control-oscillator-100": partial(control, "oscillator", 100, 1e-2),
    "control-heat-400": partial(control, "rod", 400, 1e-6),
    "variance-components-5": partial(variance_components, 80),
    "peaks-30": partial(peak_fit, 10),
}
