"""Problems on manifolds: calls and time beside Pymanopt's conjugate gradients, and beside SLSQP.

A run has solved its problem when the largest element of the tangent gradient is at most GTOL.
"""

import contextlib
import functools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse

import cgfast

from .applied import Array, Objective
from .calls import chosen
from .measure import GTOL, QUICK, best_seconds
from .missing import Missing
from .referee import BUDGET

RULES = ("HestenesStiefel", "PolakRibiere", "HagerZhang", "LiuStorey")


class OnManifold(NamedTuple):
    objective: Objective
    x0: Array
    is_stiefel: bool = False  # or else each row of x is a unit vector

    @property
    def manifold(self) -> Any:
        if not hasattr(cgfast, "manifolds"):
            raise Missing("manifolds")
        return cgfast.manifolds.Stiefel() if self.is_stiefel else cgfast.manifolds.Sphere(-1)

    def residual(self, x: Array, g: Array) -> float:
        """Not by the code that is measured."""
        if not self.is_stiefel:
            return abs(g - x * np.einsum("...i,...i", x, g)[..., None]).max()
        products = np.einsum("...ki,...kj", x, g)
        return abs(g - x @ (products + products.swapaxes(-1, -2)) / 2).max()


def _unit(x: Array) -> Array:
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def _orthonormal(x: Array) -> Array:
    q, r = np.linalg.qr(x)
    return q * np.sign(r.diagonal(0, -2, -1))[..., None, :]


def _bonds(*sides: int) -> tuple[Array, Array]:
    """The two ends of each bond of a lattice with open edges."""
    sites = np.arange(math.prod(sides)).reshape(sides)
    turned = [np.moveaxis(sites, axis, 0) for axis in range(len(sides))]
    return tuple(np.concatenate([one[part].ravel() for one in turned]) for part in np.s_[:-1, 1:])


def _couplings(strengths: Array, first: Array, second: Array) -> Any:
    n = max(first.max(), second.max()) + 1
    upper = scipy.sparse.csr_array((strengths, (first, second)), (n, n))
    return upper + upper.T


def _laplacian(*sides: int) -> Any:
    """With zeros beyond the edges."""
    bonds = _bonds(*sides)
    neighbours = _couplings(np.ones(len(bonds[0])), *bonds)
    return (2 * len(sides) * scipy.sparse.eye_array(math.prod(sides)) - neighbours).tocsr()


def quench(side: int = 80) -> OnManifold:
    """A ferromagnetic film in a weak random field, from random spins."""
    rng, bonds = np.random.default_rng(0), _bonds(side, side)
    exchange, field = _couplings(np.ones(len(bonds[0])), *bonds), rng.normal(0, 0.02, (side**2, 3))

    def objective(x: Array) -> tuple[float, Array]:
        local = exchange @ x
        return -np.vdot(x, local / 2 + field), -(local + field)

    return OnManifold(objective, _unit(rng.normal(size=field.shape)))


def glass(side: int = 12) -> OnManifold:
    """Heisenberg spins on a cubic lattice with random couplings, from random spins."""
    rng, bonds = np.random.default_rng(1), _bonds(side, side, side)
    exchange = _couplings(rng.normal(size=len(bonds[0])), *bonds)

    def objective(x: Array) -> tuple[float, Array]:
        local = exchange @ x
        return np.vdot(x, local) / 2, local

    return OnManifold(objective, _unit(rng.normal(size=(side**3, 3))))


def skyrmion(side: int = 100) -> OnManifold:
    """A reversed disc in a chiral magnet, in a field that is stronger away from the centre."""
    radius = np.hypot(*(np.indices((side, side)) - side / 2 + 0.3))
    field = 0.016 + 0.01 * (radius / side) ** 2
    turns = 0.15 * np.cross(np.eye(3)[:2, None], np.eye(3)) - np.eye(3)

    def objective(x: Array) -> tuple[float, Array]:
        spins, g = x.reshape(side, side, 3), np.zeros((side, side, 3))
        for turn, one, sums in zip(
            turns, (spins, spins.swapaxes(0, 1)), (g, g.swapaxes(0, 1)), strict=True
        ):
            sums[:-1] += one[1:] @ turn.T
            sums[1:] += one[:-1] @ turn
        f = np.vdot(spins, g) / 2 - np.vdot(field, spins[..., 2])
        g[..., 2] -= field
        return f, g.reshape(-1, 3)

    start = np.random.default_rng(2).normal(0, 0.1, (side**2, 3))
    start[:, 2] += np.tanh(radius.ravel() - 12)
    return OnManifold(objective, _unit(start))


def vortex(side: int = 96) -> OnManifold:
    """A rotating condensate, whose complex wave function is seen as pairs of real numbers."""
    t, h = np.linspace(-7, 7, side, retstep=True)
    across, along = np.repeat(t, side), np.tile(t, side)
    slope = scipy.sparse.diags_array([-0.5 / h, 0.5 / h], offsets=[-1, 1], shape=(side, side))
    position = scipy.sparse.diags_array(t)
    momentum = -1j * (scipy.sparse.kron(position, slope) - scipy.sparse.kron(slope, position))
    trap = scipy.sparse.diags_array((across**2 + 1.1 * along**2) / 2)
    energy = (_laplacian(side, side) / (2 * h * h) + trap - 0.45 * momentum).tocsr()

    def objective(x: Array) -> tuple[float, Array]:
        wave = np.ascontiguousarray(x).view(complex)
        linear, cubic = energy @ wave, 100 / h**2 * abs(wave) ** 2 * wave
        return np.vdot(wave, linear + cubic / 2).real, 2 * (linear + cubic).view(float)

    wave = (across + 1j * along) * np.exp(-(across**2 + along**2) / 6)
    return OnManifold(objective, _unit(wave.view(float)))


def wells(side: int = 18, count: int = 4) -> OnManifold:
    """The lowest states of three attractive wells in a box."""
    rng, places = np.random.default_rng(3), np.indices((side,) * 3).reshape(3, -1).T
    distances = np.linalg.norm(places[:, None] - rng.uniform(4, side - 4, (3, 3)), axis=-1)
    depth = 0.5 * np.exp(-((distances / 3) ** 2)).sum(1)
    energy = (_laplacian(side, side, side) - scipy.sparse.diags_array(depth)).tocsr()

    def objective(x: Array) -> tuple[float, Array]:
        product = energy @ x
        return np.vdot(x, product), 2 * product

    return OnManifold(objective, _orthonormal(rng.normal(size=(side**3, count))), True)


def components(n: int = 500, count: int = 8) -> OnManifold:
    """The leading principal components of noisy data, in order."""
    rng = np.random.default_rng(4)
    data = rng.normal(size=(2 * n, n)) * (1 + 3 / np.arange(2, n + 2))
    covariance, weights = data.T @ data / len(data), np.linspace(2, 1, count)

    def objective(x: Array) -> tuple[float, Array]:
        product = covariance @ x * weights
        return -np.vdot(x, product), -2 * product

    return OnManifold(objective, _orthonormal(rng.normal(size=(n, count))), True)


def diagonalization(n: int = 30, count: int = 20) -> OnManifold:
    """The orthogonal matrix that makes several noisy matrices most nearly diagonal."""
    rng = np.random.default_rng(5)
    axes, noise = _orthonormal(rng.normal(size=(n, n))), rng.normal(0, 0.05, (count, n, n))
    matrices = axes * rng.normal(size=(count, 1, n)) @ axes.T + noise + noise.swapaxes(1, 2)

    def objective(x: Array) -> tuple[float, Array]:
        products = matrices @ x
        diagonals = np.sum(x * products, axis=1, keepdims=True)
        return -np.sum(diagonals**2), -4 * np.sum(products * diagonals, axis=0)

    return OnManifold(objective, np.eye(n), True)


def attitudes(n: int = 2000) -> OnManifold:
    """Smooth rotations along a path, from noisy turns and a reading of every hundredth."""
    rng, truth = np.random.default_rng(6), [np.eye(3)]
    turns = _orthonormal(np.eye(3) + rng.normal(0, 0.05, (n - 1, 3, 3)))
    for turn in turns:
        truth.append(truth[-1] @ turn)
    turns = _orthonormal(turns + rng.normal(0, 0.01, turns.shape))
    read = _orthonormal(truth[::100] + rng.normal(0, 0.05, (len(truth[::100]), 3, 3)))
    back = turns.swapaxes(1, 2).copy()

    def objective(x: Array) -> tuple[float, Array]:
        drift, misread, g = x[1:] - x[:-1] @ turns, x[::100] - read, np.zeros_like(x)
        g[1:] += drift
        g[:-1] -= drift @ back
        g[::100] += 0.1 * misread
        return (np.vdot(drift, drift) + 0.1 * np.vdot(misread, misread)) / 2, g

    return OnManifold(objective, _orthonormal(truth + rng.normal(0, 0.2, (n, 3, 3))), True)


def code(n: int = 150, dimension: int = 4) -> OnManifold:
    """Points on a sphere that repel by a Gaussian potential."""

    def objective(x: Array) -> tuple[float, Array]:
        kernel = np.exp(8 * (x @ x.T - 1))
        return kernel.sum() / 2, 8 * kernel @ x

    return OnManifold(objective, _unit(np.random.default_rng(7).normal(size=(n, dimension))))


MANIFOLDS: dict[str, Callable[[], OnManifold]] = {
    make.__name__: make
    for make in (
        diagonalization, components, code, glass, quench, skyrmion, vortex, wells, attitudes,
    )
}  # fmt: skip


class Cost(NamedTuple):
    calls: float  # infinite if the problem was not solved
    seconds: float


def by_cgfast(problem: OnManifold, **settings: Any) -> Cost:
    settings |= {"manifold": problem.manifold, "gtol": GTOL, "maxfev": BUDGET, "threads": 1}
    started = time.perf_counter()
    result = cgfast.minimize(problem.objective, problem.x0, jac=True, **settings)
    seconds = time.perf_counter() - started
    is_solved = problem.residual(result.x, problem.objective(result.x)[1]) <= GTOL * (1 + 1e-6)
    return Cost(result.nfev if is_solved else math.inf, seconds)


class _Ended(Exception):
    """The peer has solved the problem, or spent the budget."""


def _for_pymanopt(problem: OnManifold, objective: Objective) -> tuple[Any, Array]:
    """Its Oblique manifold has unit columns."""
    try:
        import pymanopt
    except ImportError as error:
        raise Missing("pymanopt") from error
    shape, turn = problem.x0.shape, np.asarray
    if problem.is_stiefel:
        count, retraction = (
            math.prod(shape[:-2]),
            "qr" if len(shape) == 2 else "polar",
        )  # the faster
        space = pymanopt.manifolds.Stiefel(*shape[-2:], k=count, retraction=retraction)
    elif len(shape) == 1:
        space = pymanopt.manifolds.Sphere(*shape)
    else:
        space, turn = pymanopt.manifolds.Oblique(*shape[::-1]), np.transpose
    on_space = pymanopt.function.numpy(space)
    posed = pymanopt.Problem(
        space,
        on_space(lambda x: objective(turn(x))[0]),
        euclidean_gradient=on_space(lambda x: turn(objective(turn(x))[1])),
    )
    return posed, turn(problem.x0)


def by_pymanopt(problem: OnManifold, rule: str) -> Cost:
    """The value and the gradient at one point count as one call, and the checks take no time."""
    calls, checking, last, answer, is_solved = 0, 0.0, None, None, False

    def objective(x: Array) -> tuple[float, Array]:
        nonlocal calls, checking, last, answer, is_solved
        before = time.perf_counter()
        is_new = not np.array_equal(x, last)
        checking += time.perf_counter() - before
        if is_new:
            calls, answer, before = calls + 1, problem.objective(x), time.perf_counter()
            last, is_solved = x.copy(), problem.residual(x, answer[1]) <= GTOL
            checking += time.perf_counter() - before
        if is_solved or calls >= BUDGET:
            raise _Ended
        return answer

    posed, start = _for_pymanopt(problem, objective)
    from pymanopt.optimizers import ConjugateGradient

    unlimited = {"max_iterations": BUDGET, "max_cost_evaluations": 10 * BUDGET}
    optimizer = ConjugateGradient(
        rule, min_gradient_norm=0, min_step_size=1e-16, verbosity=0, **unlimited
    )
    started = time.perf_counter()
    with contextlib.suppress(_Ended):
        optimizer.run(posed, initial_point=start)
    return Cost(calls if is_solved else math.inf, time.perf_counter() - started - checking)


def best_of_pymanopt(problem: OnManifold) -> Cost:
    """The fewest calls of any of its rules for beta, and the least time."""
    costs = [by_pymanopt(problem, rule) for rule in RULES]
    solved = [cost for cost in costs if cost.calls < math.inf] or costs
    return Cost(*map(min, zip(*solved, strict=True)))


def portfolio(n: int = 300) -> Objective:
    """Mean and variance, under a model with ten factors."""
    rng = np.random.default_rng(8)
    loadings, returns = rng.normal(0.1, 0.3, (n, 10)), rng.normal(0.05, 0.03, n)
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.05, 0.5, n))

    def objective(x: Array) -> tuple[float, Array]:
        risks = covariance @ x
        return x @ (risks / 2 - returns), risks - returns

    return objective


def simplex_fit(solver: str, n: int = 300) -> tuple[Any, float]:
    """The result and the seconds of one and the same call, to cgfast or to SLSQP."""
    if not hasattr(cgfast, "manifolds"):
        raise Missing("manifolds")
    given = {
        "fun": portfolio(n), "x0": np.full(n, 1 / n), "jac": True,
        "bounds": scipy.optimize.Bounds(0, np.inf),
        "constraints": scipy.optimize.LinearConstraint(np.ones(n), 1, 1),
    }  # fmt: skip
    if solver == "SLSQP":
        solve = functools.partial(scipy.optimize.minimize, method=solver, tol=1e-10, **given)
    else:
        solve = functools.partial(cgfast.minimize, gtol=GTOL, **given)
    return solve(), best_seconds(solve)


class Manifolds:
    params = (chosen(MANIFOLDS), ["cgfast"] if QUICK else ["cgfast", "Pymanopt"])
    param_names = ("problem", "solver")

    def _cost(self, problem: str, solver: str) -> Cost:
        posed = MANIFOLDS[problem]()
        if solver == "Pymanopt":
            return best_of_pymanopt(posed)
        return min(by_cgfast(posed) for _ in range(3))

    def track_calls(self, problem: str, solver: str) -> float:
        return min(self._cost(problem, solver).calls, BUDGET)

    def track_seconds(self, problem: str, solver: str) -> float:
        return self._cost(problem, solver).seconds

    track_calls.unit, track_seconds.unit = "calls", "seconds"


class SimplexFit:
    params = (["cgfast", "SLSQP"],)
    param_names = ("solver",)

    def track_seconds(self, solver: str) -> float:
        return simplex_fit(solver)[1]

    track_seconds.unit = "seconds"
