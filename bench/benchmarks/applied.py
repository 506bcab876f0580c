"""Applied problems on seeded, synthetic data: a second opinion beside CUTEst.

Each builder returns a function for (f, gradient) on a flat x, and a start.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

Array = NDArray[Any]
Objective = Callable[[Array], tuple[float, Array]]
Case = tuple[Objective, Array]


def _features(rng: np.random.Generator, rows: int, n: int, spread: float) -> Array:
    """Correlated columns with offsets, in units that differ by a factor of `spread`."""
    shared = rng.standard_normal((rows, 3)) @ rng.standard_normal((3, n))
    columns = rng.standard_normal((rows, n)) + 0.7 * shared + rng.uniform(0, 2, n)
    columns[:, 0] = 1
    return columns * rng.permutation(np.geomspace(1, spread, n)) / spread**0.5


def regression(loss: str, n: int, spread: float) -> Case:
    rng = np.random.default_rng(n)
    a = _features(rng, 4 * n + 200, n, spread)
    signal = a @ (rng.standard_normal(n) / np.sqrt(n * np.mean(a * a, axis=0)))
    labels = rng.random(len(a)) < special.expit(3 * signal)
    counts = rng.poisson(np.exp(signal))
    readings = signal + 0.1 * rng.standard_cauchy(len(a))

    def fg(w: Array) -> tuple[float, Array]:
        z = a @ w
        if loss == "logistic":
            terms, slopes = np.logaddexp(0, z) - labels * z, special.expit(z) - labels
        elif loss == "poisson":
            terms, slopes = np.exp(z) - counts * z, np.exp(z) - counts
        else:
            terms = np.sqrt(0.01 + (z - readings) ** 2)
            slopes = (z - readings) / terms
        return terms.mean() + 5e-5 * w @ w, a.T @ slopes / len(a) + 1e-4 * w

    return fg, np.zeros(n)


def softmax(inputs: int, classes: int) -> Case:
    rng = np.random.default_rng(1)
    a = _features(rng, 600, inputs, 10)
    scores = a @ rng.standard_normal((inputs, classes)) / inputs**0.5
    truth = np.eye(classes)[np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)]

    def fg(w: Array) -> tuple[float, Array]:
        log_p = special.log_softmax(a @ w.reshape(inputs, classes), axis=1)
        g = (a.T @ (np.exp(log_p) - truth)).ravel() / len(a)
        return -np.sum(truth * log_p) / len(a) + 5e-4 * w @ w, g + 1e-3 * w

    return fg, np.zeros(inputs * classes)


def network(inputs: int, hidden: int) -> Case:
    """One tanh layer with weight decay."""
    rng = np.random.default_rng(hidden)
    a = np.column_stack([rng.standard_normal((200, inputs - 1)), np.ones(200)])
    target = np.sin(a[:, 0]) + a[:, 1] * a[:, 2] / 2 + 0.1 * rng.standard_normal(200)

    def fg(w: Array) -> tuple[float, Array]:
        first, second = w[:-hidden].reshape(inputs, hidden), w[-hidden:]
        units = np.tanh(a @ first)
        error = (units @ second - target) / len(a)
        g = np.append(a.T @ (np.outer(error, second) * (1 - units**2)), units.T @ error)
        return len(a) * error @ error / 2 + 1e-3 * w @ w, g + 2e-3 * w

    return fg, 0.3 * rng.standard_normal((inputs + 1) * hidden)


def particles(potential: str, count: int) -> Case:
    """A Lennard-Jones cluster, or charges in a harmonic trap."""
    rng = np.random.default_rng(count)
    grid = np.indices((6, 6, 6)).reshape(3, -1).T - 2.4
    start = 1.1 * grid[np.argsort(np.sum(grid**2, axis=1), kind="stable")[:count]]

    def fg(x: Array) -> tuple[float, Array]:
        apart = x.reshape(-1, 1, 3) - x.reshape(1, -1, 3)
        inverse = 1 / (np.einsum("ijk,ijk->ij", apart, apart) + np.diag(np.full(count, np.inf)))
        if potential == "coulomb":
            f, pull, trap = np.sqrt(inverse).sum() / 2, -(inverse**1.5), 1.0
        else:
            sixth = inverse * inverse * inverse
            f, pull, trap = 2 * np.sum(sixth**2 - sixth), (24 - 48 * sixth) * sixth * inverse, 0.0
        return f + trap * x @ x / 2, np.einsum("ij,ijk->ik", pull, apart).ravel() + trap * x

    return fg, (start + 0.08 * rng.standard_normal(start.shape)).ravel()


def _differences(u: Array) -> tuple[Array, Array]:
    return np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])


def _spread_back(down: Array, across: Array) -> Array:
    """The adjoint of `_differences`, for fields that vanish on the last row and column."""
    return -np.diff(down, axis=0, prepend=0) - np.diff(across, axis=1, prepend=0)


def image(side: int, blur: float) -> Case:
    """Smoothed total-variation denoising, or deblurring."""
    i, j = np.indices((side, side))
    clean = (np.hypot(i - side / 2, j - side / 3) < side / 4) + 0.5 * (j > 2 * side / 3)
    transfer = np.exp(-blur * (i**2 + j**2) / side**2)

    def smear(u: Array) -> Array:
        return fft.idctn(transfer * fft.dctn(u)) if blur else u

    seen = smear(clean) + (0.02 if blur else 0.2) * np.random.default_rng(2).normal(size=i.shape)
    weight = 0.01 if blur else 0.2

    def fg(x: Array) -> tuple[float, Array]:
        u = x.reshape(side, side)
        residual, (down, across) = smear(u) - seen, _differences(u)
        size = np.sqrt(1e-4 + down**2 + across**2)
        g = smear(residual) + weight * _spread_back(down / size, across / size)
        return np.sum(residual**2) / 2 + weight * size.sum(), g.ravel()

    return fg, seen.ravel()


def pde(kind: str, side: int) -> Case:
    """Energies on the unit square, with the values on its edge fixed."""
    h = 1 / (side + 1)
    s, t = np.indices((side + 2, side + 2)) * h
    edge = 0.5 * np.sin(2 * np.pi * s) * (1 + t) if kind == "surface" else 0 * s
    conductivity = np.exp(3 * np.sin(7 * s) * np.cos(5 * t)) if kind == "diffusion" else 1

    def fg(x: Array) -> tuple[float, Array]:
        u = edge.copy()
        u[1:-1, 1:-1] = x.reshape(side, side)
        down, across = _differences(u)
        if kind == "surface":
            area = np.sqrt(h**2 + down**2 + across**2)
            f, flux, source, pull = h * area.sum(), h / area, 0 * x, 0 * x
        else:
            f, flux = np.sum(conductivity * (down**2 + across**2)) / 2, conductivity
            source, pull = -5 * np.exp(x), -5 * np.exp(x)  # Bratu's
            if kind == "diffusion":
                source, pull = x**4 / 4 - 10 * x, x**3 - 10
        g = _spread_back(flux * down, flux * across)[1:-1, 1:-1].ravel()
        return f + h**2 * source.sum(), g + h**2 * pull

    return fg, np.zeros(side * side)


def rotated(shape: str, n: int, condition: float, stiff: int | None = None) -> Case:
    """Ill-conditioning that no diagonal can mend: a cosine transform mixes all the variables.

    With `stiff`, only that many directions have large weights.
    """
    rng = np.random.default_rng(n)
    spread = np.geomspace(1, condition, stiff or n)
    weights = rng.permutation(np.append(spread, np.linspace(1, 2, n - spread.size)))
    signs = rng.choice([-1, 1], n)

    def fg(x: Array) -> tuple[float, Array]:
        z = fft.dct(signs * x, norm="ortho")
        if shape == "quadratic":
            f, g = weights @ z**2 / 2, weights * z
        elif shape == "hyperbola":
            f, g = weights @ np.sqrt(1 + z**2), weights * z / np.sqrt(1 + z**2)
        else:
            bend = z[1:] - z[:-1] ** 2
            f = condition * bend @ bend + np.sum((1 - z[:-1]) ** 2)
            g = np.append(-4 * condition * z[:-1] * bend - 2 * (1 - z[:-1]), 0)
            g[1:] += 2 * condition * bend
        return f, signs * fft.idct(g, norm="ortho")

    return fg, rng.standard_normal(n)


def completion(rows: int, columns: int, rank: int) -> Case:
    """A low-rank matrix from some of its entries, which favour some rows."""
    rng = np.random.default_rng(3)
    full = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))
    known = rng.random(full.shape) < np.linspace(0.1, 0.7, rows)[:, None]

    def fg(x: Array) -> tuple[float, Array]:
        left, right = np.split(x.reshape(-1, rank), [rows])
        error = known * (left @ right.T - full)
        g = np.append(error @ right, error.T @ left)
        return np.sum(error**2) / 2 + 0.05 * x @ x, g + 0.1 * x

    return fg, 0.1 * rng.standard_normal((rows + columns) * rank)


def peaks(count: int) -> Case:
    """A spectrum fitted by Gaussian peaks."""
    rng = np.random.default_rng(count)
    t = np.linspace(0, 30 * count, 200)[:, None]
    truth = np.array([rng.uniform(5, 50, count), 15 + 30 * np.arange(count), np.full(count, 9)])
    seen = np.exp(-(((t - truth[1]) / truth[2]) ** 2) / 2) @ truth[0] + rng.standard_normal(200)

    def fg(x: Array) -> tuple[float, Array]:
        height, centre, width = x.reshape(3, count)
        z = (t - centre) / width
        bump = np.exp(-z * z / 2)
        error = (bump @ height - seen) / len(t)
        shift = bump * z * height / width
        return len(t) * error @ error / 2, error @ np.hstack([bump, shift, shift * z])

    return fg, (truth * [[0.5], [1], [1.4]] + rng.uniform(-3, 3, truth.shape)).ravel()


APPLIED: dict[str, Callable[[], Case]] = {
    "logistic-12": partial(regression, "logistic", 12, 1e3),
    "logistic-60": partial(regression, "logistic", 60, 1e2),
    "logistic-300": partial(regression, "logistic", 300, 30),
    "poisson-25": partial(regression, "poisson", 25, 1e2),
    "poisson-150": partial(regression, "poisson", 150, 10),
    "robust-40": partial(regression, "robust", 40, 1e2),
    "softmax-400": partial(softmax, 50, 8),
    "network-48": partial(network, 5, 8),
    "network-330": partial(network, 10, 30),
    "lennard-jones-114": partial(particles, "lennard-jones", 38),
    "coulomb-240": partial(particles, "coulomb", 80),
    "denoise-4096": partial(image, 64, 0),
    "deblur-2304": partial(image, 48, 20),
    "bratu-4096": partial(pde, "bratu", 64),
    "diffusion-2304": partial(pde, "diffusion", 48),
    "surface-10000": partial(pde, "surface", 100),
    "rotated-quadratic-50": partial(rotated, "quadratic", 50, 1e5),
    "rotated-quadratic-2048": partial(rotated, "quadratic", 2048, 1e4),
    "rotated-outliers-16384": partial(rotated, "quadratic", 16384, 1e4, 30),
    "rotated-hyperbola-16": partial(rotated, "hyperbola", 16, 1e4),
    "rotated-hyperbola-512": partial(rotated, "hyperbola", 512, 1e3),
    "rotated-rosenbrock-30": partial(rotated, "rosenbrock", 30, 100),
    "completion-700": partial(completion, 80, 60, 5),
    "peaks-6": partial(peaks, 2),
    "peaks-30": partial(peaks, 10),
}
