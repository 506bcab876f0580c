"""Related problems that a pipeline solves one after another, on seeded, synthetic data.

Each builder returns the objectives, the first start, and (low, high) or None. No objective depends
on a solver's earlier answers, so every solver meets the same ones.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft, special

from .applied import Array, Objective, _differences, _features, _spread_back, pde
from .bounded import Bounds, least_squares

SequenceCase = tuple[list[Objective], Array, Bounds | None]
LENGTH = 8


def _signal(rng: np.random.Generator, a: Array) -> Array:
    """A mix of order one, to which each column contributes alike whatever its units."""
    return a @ (rng.standard_normal(a.shape[1]) / np.sqrt(a.shape[1] * np.mean(a * a, axis=0)))


def _linear_model(loss: str, a: Array, seen: Array, penalty: float) -> Objective:
    def fg(w: Array) -> tuple[float, Array]:
        z = a @ w
        if loss == "logistic":
            cumulant, mean = np.logaddexp(0, z), special.expit(z)
        else:
            cumulant = mean = np.exp(z)
        f = np.mean(cumulant - seen * z) + penalty * w @ w / 2
        return f, a.T @ (mean - seen) / len(a) + penalty * w

    return fg


def penalty_path(n: int) -> SequenceCase:
    """A logistic regression on unscaled data, from the heaviest penalty down."""
    rng = np.random.default_rng(n)
    a = _features(rng, 8 * n, n, 1e2)
    labels = rng.random(len(a)) < special.expit(3 * _signal(rng, a))
    penalties = np.geomspace(1e-1, 1e-5, LENGTH)
    return [_linear_model("logistic", a, labels, one) for one in penalties], np.zeros(n), None


def sliding_window(n: int, width: int) -> SequenceCase:
    """A Poisson regression on a drifting stream. Each move replaces a tenth of the rows."""
    rng, stride = np.random.default_rng(n), width // 10
    a = _features(rng, width + stride * (LENGTH - 1), n, 30)
    counts = rng.poisson(np.exp(_signal(rng, a) + np.linspace(0, 0.3, len(a)) * _signal(rng, a)))
    windows = [slice(k * stride, k * stride + width) for k in range(LENGTH)]
    return [_linear_model("poisson", a[w], counts[w], 1e-4) for w in windows], np.zeros(n), None


def bootstrap(n: int, rows: int) -> SequenceCase:
    """A logistic regression on rows drawn with replacement."""
    rng = np.random.default_rng(n)
    a = _features(rng, rows, n, 1e2)
    labels = rng.random(rows) < special.expit(2 * _signal(rng, a))
    draws = rng.integers(rows, size=(LENGTH, rows))
    return [_linear_model("logistic", a[d], labels[d], 1e-4) for d in draws], np.zeros(n), None


def implicit_steps(rows: int, columns: int) -> SequenceCase:
    """Backward Euler for a diffusion whose flux grows with the slope, under a moving source.

    The previous state is fixed in advance, by linear steps with the mean conductivity.
    """
    s, t = np.indices((rows, columns)) / rows
    conductivity = 10 * np.exp(2 * np.sin(7 * s) * np.cos(5 * t))  # times step / spacing^2
    waves = [2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in s.shape]
    damping = 1 + conductivity.mean() * np.add.outer(*waves)

    def fg(heated: Array, x: Array) -> tuple[float, Array]:
        u = x.reshape(rows, columns)
        change, (down, across) = u - heated, _differences(u)
        steepness = down**2 + across**2
        flux = conductivity * (1 + steepness)
        f = np.vdot(change, change) / 2 + np.vdot(conductivity + flux, steepness) / 4
        return f, (change + _spread_back(flux * down, flux * across)).ravel()

    state = first = 10 * np.sin(6 * s) * np.cos(4 * t)
    objectives = []
    for k in range(LENGTH):
        heated = state + 5 * np.exp(-((s - 0.3 - 0.02 * k) ** 2 + (t - 0.5) ** 2) / 0.005)
        objectives.append(partial(fg, heated))
        state = fft.idctn(fft.dctn(heated) / damping)
    return objectives, first.ravel(), None


def video(side: int) -> SequenceCase:
    """Smoothed total-variation denoising of a disc that moves a pixel a frame."""
    rng, (i, j) = np.random.default_rng(side), np.indices((side, side))

    def frame(k: int) -> Array:
        disc = np.hypot(i - side / 2, j - side / 3 - k) < side / 5
        return disc + 0.5 * (i > 3 * side / 4) + 0.1 * rng.standard_normal(i.shape)

    def fg(seen: Array, x: Array) -> tuple[float, Array]:
        u = x.reshape(side, side)
        residual, (down, across) = u - seen, _differences(u)
        size = np.sqrt(1e-4 + down**2 + across**2)
        g = residual + 0.1 * _spread_back(down / size, across / size)
        return np.sum(residual**2) / 2 + 0.1 * size.sum(), g.ravel()

    frames = [frame(k) for k in range(LENGTH)]
    return [partial(fg, seen) for seen in frames], frames[0].flatten(), None


def continuation(side: int) -> SequenceCase:
    """Bratu's problem, with the reaction's strength raised towards the fold at 6.8."""
    bratu, x0 = pde("bratu", side)

    def fg(strength: float, x: Array) -> tuple[float, Array]:
        f, g = bratu(x)
        extra = (strength - 5) * np.exp(x) / (side + 1) ** 2  # `pde` has a strength of 5
        return f - extra.sum(), g - extra

    return [partial(fg, strength) for strength in np.linspace(1, 6.6, LENGTH)], x0, None


def unmixing(n: int) -> SequenceCase:
    """Nonnegative amounts of overlapping bands, in the spectra of a reaction under way."""
    rng = np.random.default_rng(n)
    channels = np.linspace(0, n, 400)[:, None]
    bands = np.exp(-(((channels - np.arange(n) - 0.5) / rng.uniform(0.6, 1.2, n)) ** 2) / 2)
    before, after = (rng.random((2, n)) < 0.3) * rng.uniform(1, 10, (2, n))
    spectra = np.linspace(before, after, LENGTH) @ bands.T + rng.normal(0, 0.1, (LENGTH, 400))
    bounds = np.zeros(n), np.full(n, np.inf)
    return [least_squares(bands, seen) for seen in spectra], np.zeros(n), bounds


SEQUENCES: dict[str, Callable[[], SequenceCase]] = {
    "penalty-path-100": partial(penalty_path, 100),
    "sliding-window-30": partial(sliding_window, 30, 500),
    "bootstrap-10": partial(bootstrap, 10, 400),
    "implicit-steps-100000": partial(implicit_steps, 250, 400),
    "video-4096": partial(video, 64),
    "continuation-2304": partial(continuation, 48),
    "unmixing-50": partial(unmixing, 50),
}
