"""Large problems with a dense Hessian, whose calls take milliseconds: the calls to reach a target.

Each target is fixed, above the least f by 1e-7 of the whole decrease from x0.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse
from scipy import fft, special

import cgfast

from .applied import Array, Objective
from .calls import chosen
from .measure import QUICK
from .missing import require_costly
from .referee import BUDGET

PAIRS = {"L-BFGS-B, 10 pairs": 10, "L-BFGS-B, 100 pairs": 100}
SOLVERS = ["Default", "`costly=True`", *PAIRS]


class Targeted(NamedTuple):
    objective: Objective
    x0: Array
    target: float


def _smoother(side: int, length: float, power: float) -> Callable[[Array], Array]:
    """A symmetric, periodic convolution of a flattened square, whose kernel has long tails."""
    squared = np.add.outer(fft.fftfreq(side) ** 2, fft.rfftfreq(side) ** 2)
    gain = (1 + (2 * np.pi * length) ** 2 * squared) ** -power
    return lambda x: fft.irfft2(gain * fft.rfft2(x.reshape(side, side))).ravel()


def assimilation(side: int = 256) -> Targeted:
    """A random field, in whitened variables, from sparse readings of a function of it."""
    rng, smooth = np.random.default_rng(0), _smoother(side, 10, 1.25)
    sites = rng.choice(side * side, 1500, replace=False)
    seen = np.sinh(30 * smooth(rng.normal(size=side * side))[sites]) + rng.normal(0, 0.1, 1500)

    def objective(x: Array) -> tuple[float, Array]:
        field, slopes = 30 * smooth(x)[sites], np.zeros_like(x)
        misfit = np.sinh(field) - seen
        slopes[sites] = 100 * misfit * np.cosh(field)
        return x @ x / 2 + 50 * misfit @ misfit, x + 30 * smooth(slopes)

    return Targeted(objective, np.zeros(side * side), 743.2470)


def photons(side: int = 256) -> Targeted:
    """The logarithm of an image, from Poisson counts behind a blur."""
    rng, blur = np.random.default_rng(1), _smoother(side, 2, 1.25)
    scene = np.exp(3 + 15 * _smoother(side, 5, 1.5)(rng.normal(size=side * side)))
    counts = rng.poisson(blur(scene) + 1)

    def objective(x: Array) -> tuple[float, Array]:
        image, excess = np.exp(x), x - 3
        mean = blur(image) + 1
        f = special.kl_div(counts, mean).sum() + excess @ excess / 4
        return f, image * blur(1 - counts / mean) + excess / 2

    return Targeted(objective, np.full(side * side, 3.0), 34224.6784)


def topics(words: int = 2500, classes: int = 10, texts: int = 6000) -> Targeted:
    """A softmax regression on counts of words, whose frequencies follow Zipf's law."""
    rng, frequency = np.random.default_rng(2), 1 / np.arange(5, words + 5)
    drawn = rng.choice(words, 30 * texts, p=frequency / frequency.sum())
    counts = scipy.sparse.csr_array(
        (np.ones(drawn.size), (np.arange(texts).repeat(30), drawn)), (texts, words)
    )
    scores = counts @ rng.normal(0, 0.3, (words, classes)) + rng.gumbel(size=(texts, classes))
    labels = np.eye(classes)[scores.argmax(axis=1)]

    def objective(x: Array) -> tuple[float, Array]:
        logs = special.log_softmax(counts @ x.reshape(words, classes), axis=1)
        g = counts.T @ (np.exp(logs) - labels)
        return 0.05 * x @ x - np.vdot(labels, logs), 0.1 * x + g.ravel()

    return Targeted(objective, np.zeros(words * classes), 1232.2418)


def coils(side: int = 112, count: int = 6) -> Targeted:
    """A complex image, from a third of the lines of its spectrum as several coils see it."""
    rng, (i, j) = np.random.default_rng(3), np.indices((side, side)) / side - 0.5
    centres = 0.6 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    gains = 0.3 / (i + 1j * j - 1.3 * centres)
    lines = (rng.random((side, 1)) < 0.3) | (abs(fft.fftfreq(side)) < 0.03)[:, None]

    def scan(image: Array) -> Array:
        return lines * fft.fft2(gains * image, norm="ortho")

    body = (np.hypot(i, 1.3 * j) < 0.4) * (1 + 0.5 * np.sign(np.sin(20 * i * j))) * np.exp(2j * i)
    seen = scan(body) + lines * rng.normal(0, 0.003, (count, side, 2 * side)).view(complex)

    def objective(x: Array) -> tuple[float, Array]:
        misfit, size = scan(x.view(complex).reshape(side, side)) - seen, np.sqrt(0.01 + x * x)
        g = np.sum(gains.conj() * fft.ifft2(misfit, norm="ortho"), axis=0).ravel().view(float)
        return np.vdot(misfit, misfit).real / 2 + 1e-4 * size.sum(), g + 1e-4 * x / size

    return Targeted(objective, np.zeros(2 * side * side), 0.916791)


COSTLY: dict[str, Callable[[], Targeted]] = {
    make.__name__: make for make in (photons, assimilation, topics, coils)
}


class _Reached(Exception):
    """A call has met the target."""


def calls_to_target(problem: Targeted, solver: str) -> float:
    """Infinite if the solver stops first, or spends the budget."""
    calls = 0

    def counted(x: Array) -> tuple[float, Array]:
        nonlocal calls
        calls += 1
        f, g = problem.objective(x)
        if f <= problem.target:
            raise _Reached
        return f, g

    with contextlib.suppress(_Reached), np.errstate(all="ignore"):
        if solver in PAIRS:
            options = {"maxcor": PAIRS[solver], "ftol": 0, "gtol": 0, "maxfun": BUDGET}
            scipy.optimize.minimize(counted, problem.x0, (), "L-BFGS-B", True, options=options)
        else:
            settings = {} if solver == "Default" else {"costly": True}
            cgfast.minimize(counted, problem.x0, jac=True, gtol=0, maxfev=BUDGET, **settings)
        return math.inf
    return calls


class Costly:
    params = (chosen(COSTLY), SOLVERS[:2] if QUICK else SOLVERS)
    param_names = ("problem", "solver")

    def track_calls(self, problem: str, solver: str) -> float:
        if "costly" in solver:
            require_costly()
        return min(calls_to_target(COSTLY[problem](), solver), BUDGET)

    track_calls.unit = "calls"
