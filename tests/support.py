"""Objectives and lists that several test files share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cgfast._settings.methods import METHODS

ALL_METHODS = [name for name in METHODS if name != "l-bfgs-b"]  # whose endings are SciPy's
CONIC_METHODS = ["conic", "conic-imperfect"]
every_method = pytest.mark.parametrize("method", ALL_METHODS)


class Recorded:
    """An objective for jac=True that remembers every point and value."""

    def __init__(self, fun):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        with np.errstate(all="ignore"):
            f, g = self.fun(x, *args)
        self.values.append(f)
        return f, g

    @property
    def lowest(self):
        return min(value for value in self.values if np.isfinite(value))


def rosenbrock(x):
    bend = x[1:] - x[:-1] ** 2
    g = np.append(-400 * x[:-1] * bend - 2 * (1 - x[:-1]), 0)
    g[1:] += 200 * bend
    return 100 * bend @ bend + np.sum((1 - x[:-1]) ** 2), g


def bowl(x):
    """Strictly convex, coupled and not quadratic, with its minimum of 0 at `centre(x.size)`."""
    z = x.ravel() - centre(x.size)
    weights = np.linspace(1, 20, z.size)
    f = weights @ (z**2 / 2 + z**4 / 4) + z.sum() ** 2 / 2
    return f, (weights * (z + z**3) + z.sum()).reshape(x.shape)


def centre(n):
    return np.sin(1.0 + np.arange(n))


def value_of(fun):
    return lambda x, *args: fun(x, *args)[0]


def gradient_of(fun):
    return lambda x, *args: fun(x, *args)[1]


class Quadratic:
    """x.Ax / 2 - b.x with random axes."""

    def __init__(self, n, condition, seed=0, spacing=np.linspace):
        rng = np.random.default_rng(seed)
        axes = np.linalg.qr(rng.standard_normal((n, n)))[0]
        self.a = axes * spacing(1, condition, n) @ axes.T
        self.b, self.x0 = rng.standard_normal((2, n))

    def __call__(self, x):
        return x @ self.a @ x / 2 - self.b @ x, self.a @ x - self.b

    def linear_cg(self, gtol, inverse=None):
        """The iterates of Hestenes and Stiefel's method, preconditioned by `inverse`."""
        inverse = np.eye(self.b.size) if inverse is None else inverse
        x, r, iterates = self.x0, self.b - self.a @ self.x0, []
        d = inverse @ r
        while abs(r).max() > gtol:
            size = r @ inverse @ r
            step = size / (d @ self.a @ d)
            x, r = x + step * d, r - step * self.a @ d
            d = inverse @ r + (r @ inverse @ r) / size * d
            iterates.append(x)
        return iterates


def assert_same_bits(a, b):
    for name in ("x", "fun", "jac", "nit", "nfev", "status"):
        np.testing.assert_array_equal(a[name], b[name], err_msg=name)


ROOT = Path(__file__).parents[1]


def run_python(*arguments, ranks=0, cwd=None, env=None):
    """Run this interpreter, under mpiexec if there are ranks, and return what it printed."""
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    launcher = [shutil.which("mpiexec", path=path), "-n", str(ranks)] if ranks else []
    done = subprocess.run(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=cwd, env=os.environ | (env or {}), capture_output=True, text=True, timeout=240,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
