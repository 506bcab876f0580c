"""Problems where the start says more than the origin does, so a bold first step can do harm.

A name's prefix tells its group: `shifted-` has the origin moved far away, `warm-` starts near the
solution, and `basins-` has many minima and starts in or near a good one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, optimize, special

from .applied import APPLIED, Array, Case, Objective, image, pde


def shifted(name: str, distance: float) -> Case:
    fg, x0 = APPLIED[name]()
    offset = distance * np.random.default_rng(4).uniform(0.5, 1.5, x0.size)
    return lambda x: fg(x - offset), x0 + offset


def _solution(fg: Objective, x0: Array) -> Array:
    """By SciPy, so that no start moves when cgfast changes."""
    options = {"ftol": 0, "gtol": 1e-8, "maxcor": 30}
    return optimize.minimize(fg, x0, jac=True, method="L-BFGS-B", options=options).x


def after_heavier_penalty(name: str, extra: float) -> Case:
    fg, x0 = APPLIED[name]()

    def penalized(x: Array) -> tuple[float, Array]:
        f, g = fg(x)
        return f + extra * x @ x / 2, g + extra * x

    return fg, _solution(penalized, x0)


def after_milder_blur(side: int, blur: float) -> Case:
    return image(side, blur)[0], _solution(*image(side, 0.9 * blur))


def perturbed(name: str, relative_noise: float) -> Case:
    fg, x0 = APPLIED[name]()
    noise = relative_noise * np.random.default_rng(5).standard_normal(x0.size)
    return fg, _solution(fg, x0) * (1 + noise)


def _rattled_fcc(count: int, spacing: float) -> Array:
    """The sites nearest an octahedral hole. 38 make the best known cluster of that size."""
    sites = np.indices((9, 9, 9)).reshape(3, -1).T - 4
    sites = sites[sites.sum(axis=1) % 2 == 1]
    nearest = sites[np.argsort(np.sum(sites**2, axis=1), kind="stable")[:count]]
    rattle = 0.04 * np.random.default_rng(count).standard_normal(nearest.shape)
    return spacing * (nearest / 2**0.5 + rattle).ravel()


def lennard_jones() -> Case:
    return APPLIED["lennard-jones-114"]()[0], _rattled_fcc(38, 2 ** (1 / 6))


def morse(count: int) -> Case:
    """A copper cluster, in electronvolts and angstroms."""
    depth, stiffness, bond = 0.343, 1.359, 2.866

    def fg(x: Array) -> tuple[float, Array]:
        apart = x.reshape(-1, 1, 3) - x.reshape(1, -1, 3)
        r = np.sqrt(np.einsum("ijk,ijk->ij", apart, apart) + np.diag(np.full(count, np.inf)))
        decay = np.exp(stiffness * (bond - r))
        pull = 2 * depth * stiffness * decay * (1 - decay) / r
        return depth * np.sum(decay**2 - 2 * decay) / 2, np.einsum(
            "ij,ijk->ik", pull, apart
        ).ravel()

    return fg, _rattled_fcc(count, 2.55)


def sinusoids(count: int, duration: float) -> Case:
    """Started as from a periodogram: each frequency is within a quarter of a bin."""
    rng = np.random.default_rng(count)
    t = np.sort(rng.uniform(0, duration, 300))[:, None]
    heights, phases = rng.uniform(1, 3, count), rng.uniform(0, 2 * np.pi, count)
    rates = 2 * np.pi / duration * (rng.uniform(8, 14, count) + 12 * np.arange(count))
    seen = np.sin(rates * t + phases) @ heights + 0.3 * rng.standard_normal(len(t))

    def fg(x: Array) -> tuple[float, Array]:
        height, rate, phase = x.reshape(3, count)
        wave, slope = np.sin(rate * t + phase), height * np.cos(rate * t + phase)
        error = (wave @ height - seen) / len(t)
        return len(t) * error @ error / 2, error @ np.hstack([wave, slope * t, slope])

    errors = rng.uniform(-1, 1, (2, count)) * [[np.pi / 2 / duration], [0.3]]
    return fg, np.concatenate([0.8 * heights, rates + errors[0], phases + errors[1]])


def gaussian_mixture(count: int) -> Case:
    """In the logits of the weights, the means, and the logarithms of the widths."""
    rng = np.random.default_rng(count)
    means, widths = 50 + 8.0 * np.arange(count), rng.uniform(1, 2.5, count)
    source = rng.choice(count, 500, p=rng.dirichlet(np.full(count, 8)))
    seen = rng.normal(means[source], widths[source])[:, None]

    def fg(x: Array) -> tuple[float, Array]:
        logit, mean, log_width = x.reshape(3, count)
        log_weight, z = special.log_softmax(logit), (seen - mean) * np.exp(-log_width)
        joint = log_weight - log_width - z * z / 2
        total = np.logaddexp.reduce(joint, axis=1, keepdims=True)
        share = np.exp(joint - total)
        g = [np.exp(log_weight) - share, -share * z * np.exp(-log_width), share * (1 - z * z)]
        return -total.mean(), np.hstack(g).mean(axis=0)

    guess = means + rng.uniform(-2, 2, count)
    return fg, np.concatenate([np.zeros(count), guess, np.full(count, np.log(2))])


def gaussian_process() -> Case:
    """In the logarithms of height, length and noise. Other minima take the wiggles for noise."""
    rng = np.random.default_rng(6)
    t = rng.uniform(0, 10, 60)
    seen = np.sin(0.6 * t) + 0.4 * np.sin(5 * t) + 0.1 * rng.standard_normal(t.size)
    squares, identity = (t[:, None] - t) ** 2, np.eye(t.size)

    def fg(x: Array) -> tuple[float, Array]:
        signal, length_squared, noise = np.exp(2 * x)
        kernel = signal * np.exp(-squares / length_squared / 2)
        factor = linalg.cho_factor(kernel + noise * identity)  # raises far out, as users' code does
        inverse = linalg.cho_solve(factor, identity)
        weights = inverse @ seen
        misfit = inverse - np.outer(weights, weights)
        slopes = [kernel, kernel * squares / length_squared / 2, noise * identity]
        f = seen @ weights / 2 + np.log(np.diag(factor[0])).sum()
        return f, np.array([np.sum(misfit * slope) for slope in slopes])

    return fg, np.log([1, 0.5, 0.2])


def ignition(side: int) -> Case:
    """Bratu's energy in kelvin. Past a barrier above the cool state it falls without bound."""
    bratu, cold = pde("bratu", side)
    ambient = 300.0
    unit = ambient**2 / 12_000  # R T^2 / E, over which the reaction speeds up e-fold

    def fg(temperature: Array) -> tuple[float, Array]:
        f, g = bratu((temperature - ambient) / unit)
        return unit**2 * f, unit * g

    return fg, ambient + cold


def pendulum_chain(count: int) -> Case:
    """Coupled pendulums under uneven torques, wound up ten turns. Each kink adds a minimum."""
    rng = np.random.default_rng(count)
    weights, torques = rng.uniform(0.8, 1.2, count), rng.uniform(-0.4, 0.4, count)
    torques -= torques.mean()

    def fg(angle: Array) -> tuple[float, Array]:
        twist = np.diff(angle)
        f = twist @ twist / 2 + weights @ (1 - np.cos(angle)) - torques @ (angle - 20 * np.pi)
        return f, weights * np.sin(angle) - torques - np.diff(twist, prepend=0, append=0)

    return fg, 20 * np.pi + 0.5 * rng.standard_normal(count)


BASINS: dict[str, Callable[[], Case]] = {
    "shifted-logistic-60": partial(shifted, "logistic-60", 1e2),
    "shifted-poisson-25": partial(shifted, "poisson-25", 10),
    "shifted-network-48": partial(shifted, "network-48", 10),
    "shifted-lennard-jones-114": partial(shifted, "lennard-jones-114", 1e2),
    "shifted-denoise-4096": partial(shifted, "denoise-4096", 1e3),
    "shifted-peaks-30": partial(shifted, "peaks-30", 1e4),
    "warm-logistic-60": partial(after_heavier_penalty, "logistic-60", 1e-4),
    "warm-network-48": partial(after_heavier_penalty, "network-48", 5e-4),
    "warm-deblur-2304": partial(after_milder_blur, 48, 20),
    "warm-diffusion-2304": partial(perturbed, "diffusion-2304", 1e-3),
    "warm-peaks-30": partial(perturbed, "peaks-30", 1e-2),
    "basins-lennard-jones-114": lennard_jones,
    "basins-morse-204": partial(morse, 68),
    "basins-sinusoids-3": partial(sinusoids, 1, 10),
    "basins-sinusoids-12": partial(sinusoids, 4, 1),
    "basins-mixture-15": partial(gaussian_mixture, 5),
    "basins-gaussian-process-3": gaussian_process,
    "basins-ignition-1024": partial(ignition, 32),
    "basins-pendulums-100": partial(pendulum_chain, 100),
}
