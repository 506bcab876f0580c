"""Sparse matrices, and objectives whose exact Hessians are made of them."""

import numpy as np
import scipy.sparse as sp

import cgfast


def line(n, order=1):
    differences = sp.diags([[-1.0, 1], [1.0, -2, 1]][order - 1], range(-order, 1), (n + order, n))
    return differences.T @ differences


def grid(*sides):
    matrix = line(sides[0])
    for side in sides[1:]:
        matrix = sp.kronsum(line(side), matrix)
    return matrix


def ring(n):
    return line(n) - sp.diags([1.0, 1], [n - 1, 1 - n], (n, n))


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return sp.csr_array(matrix)[order][:, order]


def mesh(n):
    return shuffled(grid(n, n))


def with_hub(n):
    column = sp.csr_array(np.full((n, 1), 1e-3))
    return sp.bmat([[1e4 * line(n) + 0.01 * sp.eye(n), column], [column.T, [[50]]]])


class Energy:
    """x.Ax / 2, a weak cosh and a load."""

    def __init__(self, matrix, weight=1e-5, phase=0):
        self.a, self.weight, self.x0 = sp.csr_array(matrix), weight, np.zeros(matrix.shape[0])
        self.load = weight * (1 + np.sin(np.linspace(0, 9, self.x0.size) + phase))

    def __call__(self, x):
        f = x @ (self.a @ x) / 2 + self.weight * np.cosh(x).sum() - self.load @ x
        return f, self.a @ x + self.weight * np.sinh(x) - self.load

    def hessian(self, x):
        return self.a + sp.diags(self.weight * np.cosh(x))

    def solve(self, fun=None, **settings):
        return cgfast.minimize(fun or self, self.x0, jac=True, **{"gtol": 1e-10, **settings})


class Springs:
    """A cosh on each edge of a random graph. Its weights span so many decades."""

    def __init__(self, n, seed, decades=1, dense_rows=0, noise=0):
        rng = np.random.default_rng(seed)
        ends = rng.integers(0, n, (3 * n, 2))
        for row in rng.choice(n, dense_rows, replace=False):
            ends = np.vstack([ends, np.c_[np.full(n, row), np.arange(n)]])
        ends, unit = ends[ends[:, 0] != ends[:, 1]], sp.eye(n, format="csr")
        self.edges = sp.csr_array(sp.vstack([unit[ends[:, 0]] - unit[ends[:, 1]], unit]))
        self.weights = np.append(10 ** rng.uniform(-decades, 0, len(ends)), np.ones(n))
        self.x, self.noise, self.rng = rng.normal(0, 0.5, n), noise, rng

    def __call__(self, x):
        t, noise = self.edges @ x, self.noise * self.rng.normal(size=x.size)
        return self.weights @ np.cosh(t), self.edges.T @ (self.weights * np.sinh(t)) + noise

    def hessian(self, x):
        curvatures = sp.diags(self.weights * np.cosh(self.edges @ x))
        return sp.csr_array(self.edges.T @ curvatures @ self.edges)


def finish(solver, fun):
    while not solver.done:
        solver.tell(*fun(solver.ask()))
    return solver.result()


def answered(task, fun):
    answer = None
    try:
        while True:
            answer = fun(task.send(answer))[1]
    except StopIteration as stop:
        return stop.value
