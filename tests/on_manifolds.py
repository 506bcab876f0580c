"""Small problems on manifolds, with tests of a point that owe nothing to cgfast."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import cgfast
from cgfast.manifolds import Affine, Simplex, Sphere, Stiefel


class Posed(NamedTuple):
    fun: Any
    x0: np.ndarray
    manifold: Any
    violation: Any  # of the constraints, at a point
    least: float | None = None

    def solve(self, method="auto", fun=None, **settings):
        """No point off the manifold may be evaluated."""
        calls = []
        limit = 1e-5 if settings.get("dtype") is np.float32 else 1e-12

        def watched(x):
            calls.append(self.violation(x))
            return (fun or self.fun)(x)

        settings = {"jac": True, "manifold": self.manifold} | settings
        result = cgfast.minimize(watched, self.x0, method=method, **settings)
        assert max(calls) < limit and self.violation(result.x) < limit
        assert result.nfev == len(calls) or "checkpoint" in settings
        return result


def normal(rng, shape, kind=float):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if kind is complex else 0)


def adjoint(a):
    return a.conj().swapaxes(-1, -2)


def off_sphere(axis=None):
    return lambda x: abs(np.sum(abs(x) ** 2, axis) - 1).max()


def off_stiefel(x):
    return abs(adjoint(x) @ x - np.eye(x.shape[-1])).max()


def off_simplex(axis=None):
    return lambda x: abs(x.sum(axis) - 1).max() + (x < 0).any()


def hermitian(rng, n, kind):
    return (a := normal(rng, (n, n), kind)) + adjoint(a)


def rayleigh(kind=float, n=12, seed=0):
    a = hermitian(rng := np.random.default_rng(seed), n, kind)
    return Posed(
        lambda x: (np.vdot(x, a @ x).real, 2 * a @ x),
        normal(rng, n, kind), Sphere(), off_sphere(), np.linalg.eigvalsh(a)[0],
    )  # fmt: skip


def subspace(kind=float, n=12, count=3, seed=0):
    a = hermitian(rng := np.random.default_rng(seed), n, kind)
    weights = np.arange(count, 0, -1)
    return Posed(
        lambda x: (np.vdot(x, a @ x * weights).real, 2 * a @ x * weights),
        normal(rng, (n, count), kind), Stiefel(), off_stiefel,
        np.linalg.eigvalsh(a)[:count] @ weights,
    )  # fmt: skip


def alignment(shape=(5, 3), axis=-1, kind=float, seed=0):
    """Each unit vector is to point against its own field."""
    field = normal(rng := np.random.default_rng(seed), shape, kind)
    return Posed(
        lambda x: (np.vdot(field, x).real, field), normal(rng, shape, kind), Sphere(axis),
        off_sphere(axis), -np.sqrt(np.sum(abs(field) ** 2, axis)).sum(),
    )  # fmt: skip


def procrustes(shape=(4, 3, 2), kind=float, seed=0):
    target = normal(rng := np.random.default_rng(seed), shape, kind)
    values = np.linalg.svd(target, compute_uv=False)
    return Posed(
        lambda x: (np.sum(abs(x - target) ** 2), 2 * (x - target)),
        target + 0.1 * values.min() * normal(rng, shape, kind) / shape[-2], Stiefel(), off_stiefel,
        np.sum((values - 1) ** 2),
    )  # fmt: skip


def kkt_solution(hessian, linear, rows, sides):
    """Of the least x.Hx / 2 - linear.x with rows x = sides, and its multipliers."""
    system = np.block([[hessian, rows.T], [rows, np.zeros((len(rows),) * 2)]])
    return np.split(np.linalg.lstsq(system, np.r_[linear, sides], rcond=None)[0], [len(linear)])


def least_squares(rng, n):
    design = rng.normal(size=(2 * n, n))
    hessian, linear = design.T @ design / n, rng.normal(size=n)
    return hessian, linear, lambda x: (x @ (hessian @ x / 2 - linear), hessian @ x - linear)


def mixture(n=15, seed=0):
    """The multiplier's sign confirms the support that an active-set method finds."""
    hessian, linear, fun = least_squares(rng := np.random.default_rng(seed), n)
    free = np.ones(n, bool)
    while True:
        x, ones = np.zeros(n), np.ones((1, free.sum()))
        x[free], level = kkt_solution(hessian[free][:, free], linear[free], ones, [1])
        slack = fun(x)[1] + level
        if x.min() >= 0 and slack.min() > -1e-12:
            return Posed(fun, rng.random(n), Simplex(), off_simplex(), fun(x)[0]), x
        free[np.argmin(x if x.min() < 0 else slack)] ^= True


def balanced(form=np.asarray, n=15, seed=0):
    """The last two equations follow from the others, and all have units of their own."""
    hessian, linear, fun = least_squares(rng := np.random.default_rng(seed), n)
    rows, sides = rng.normal(size=(4, n)) * (rng.random((4, n)) < 0.5), rng.normal(size=4)
    x = kkt_solution(hessian, linear, rows, sides)[0]
    mixing = np.r_[np.eye(4), rng.normal(size=(2, 4))] * np.geomspace(1e-9, 1e9, 6)[:, None]
    manifold = Affine(form(mixing @ rows), mixing @ sides)
    return Posed(fun, np.zeros(n), manifold, lambda x: abs(rows @ x - sides).max(), fun(x)[0]), x


class Poses:
    """Rigid motions [R | t], as the manual has them."""

    def nearest(self, x):
        x[..., :3] = Stiefel().nearest(x[..., :3])
        return x

    def tangent(self, x, g):
        g[..., :3] = Stiefel().tangent(x[..., :3], g[..., :3])
        return g


def off_poses(x):
    return off_stiefel(x[..., :3])


def rotations(rng, count, angle):
    turns = rng.normal(0, angle, (count, 3, 3))
    return scipy.linalg.expm(turns - adjoint(turns))


def chain(n=300, columns=3):
    """Rotations, or poses with 4 columns, from their exact differences and the first of them."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(n, 3, columns))
    truth[..., :3] = rotations(rng, n, 0.003)
    steps = np.diff(truth, axis=0, prepend=0)

    def fun(x):
        misfit = np.diff(x, axis=0, prepend=0) - steps
        return np.sum(misfit**2) / 2, -np.diff(misfit, axis=0, append=0)

    start = truth + rng.normal(0, 0.1, truth.shape)
    return Posed(fun, start, Stiefel() if columns == 3 else Poses(), off_poses, 0)


def laplacian(side):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


def magnet(side=48, axis=-1):
    """Spins from a rough start, which the boundary aligns with the last axis."""
    matrix, up = laplacian(side), np.array([0, 0, 1.0])
    turn = np.transpose if axis == 0 else np.asarray

    def fun(x):
        force = matrix @ (turn(x) - up)
        return np.vdot(turn(x) - up, force) / 2, turn(force)

    start = np.random.default_rng(0).normal(0, 0.3, (side * side, 3)) + np.array([1, 0, 1])
    return Posed(fun, turn(start), Sphere(axis), off_sphere(axis), 0)


def string(n=600, count=3, offset=0.0):
    """The lowest modes of a taut string."""
    matrix = sp.diags_array([-1.0, 2 + offset, -1], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    values = offset + 4 * np.sin(np.pi * np.arange(1, count + 1) / (2 * n + 2)) ** 2
    return Posed(
        lambda x: (np.vdot(x, matrix @ x), 2 * matrix @ x),
        np.random.default_rng(0).normal(size=(n, count)), Stiefel(), off_stiefel, values.sum(),
    )  # fmt: skip


SMALL = {
    "sphere": rayleigh,
    "complex sphere": lambda: rayleigh(complex, 6),
    "spheres": alignment,
    "stiefel": subspace,
    "small matrices": procrustes,
    "unitary": lambda: procrustes((3, 3), complex),
    "simplex": lambda: mixture()[0],
    "affine": lambda: balanced()[0],
    "sparse affine": lambda: balanced(sp.csr_array)[0],
    "poses": lambda: chain(2, 4),
}
