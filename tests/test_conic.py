"""Luksan's methods, on the models for which they are exact and on functions that fit none."""

import itertools

import numpy as np
import pytest
from support import CONIC_METHODS, Quadratic, bowl, centre, rosenbrock

import cgfast
from cgfast import problems
from cgfast._core import parts

POWERS = [-3, -2, -1, 0.5, 1, 2]
EXTRA_STEPS = {"conic": 1, "conic-imperfect": 2}
both_methods = pytest.mark.parametrize("method", CONIC_METHODS)


def small_conic(x):
    level, quadratic = 1 + x[0] / 2, 1 + x[0] + x @ x
    return quadratic / level**2, (2 * x + [1 - quadratic / level, 0]) / level**2


def fit(power, fun, x0, d, step):
    samples = [
        {"step": a, "value": fun(x0 + a * d)[0], "slope": fun(x0 + a * d)[1] @ d}
        for a in (0, step / 2, step)
    ]
    return parts.fit_power_model(power, *samples)


class Model:
    """phi(Q, l), with everything that the solver is not told. `phi` returns (f, sigma, tau)."""

    def __init__(self, n, phi, seed=0):
        self.quadratic, self.phi = Quadratic(n, 10, seed), phi
        self.c = np.random.default_rng(seed).standard_normal(n) / (6 * n**0.5)
        self.x0 = self.quadratic.x0 / (3 * n**0.5)

    def parts(self, x):
        return self.phi(2 + x @ self.quadratic.a @ x / 2, 1 + self.c @ x)

    def __call__(self, x):
        f, sigma, tau = self.parts(x)
        return f, sigma * self.quadratic.a @ x + tau * self.c


def power_of(k):
    return lambda q, level: (q * level**k, level**k, k * q * level ** (k - 1))


def solve(fun, x0, method, **settings):
    gtol = 1e-8 * np.linalg.norm(fun(x0)[1])
    return cgfast.minimize(fun, x0, jac=True, method=method, norm=2, gtol=gtol, **settings)


def test_exact_values():
    found = fit(-2, small_conic, np.array([2.0, 1]), -np.ones(2), 2)
    assert found == pytest.approx((3 / 4, 1 / 2, 4 / 3, 4 / 3), rel=1e-14)


def test_the_hyperplane_of_the_exact_example():
    """c is (1/4, 0), so the projected step keeps x1, and the closing step ends at the origin."""
    x = solve(small_conic, np.array([2.0, 1]), "conic", return_all=True).allvecs
    np.testing.assert_allclose(x[2:], [[x[1][0], 0], [0, 0]], atol=1e-10)


@pytest.mark.parametrize("k", POWERS)
def test_the_ratio_is_that_of_l(k):
    for seed in range(30):
        model = Model(4, power_of(k), seed)
        d = -model(model.x0)[1]
        ratios = [(1 + model.c @ (model.x0 + a * d)) / (1 + model.c @ model.x0) for a in (0.1, 0.2)]
        assert fit(k, model, model.x0, d, 0.2)[:2] == pytest.approx(ratios, rel=1e-9)


@pytest.mark.parametrize("k", POWERS)
def test_a_quadratic_fits_no_model(k):
    fun = Quadratic(4, 10)
    assert np.isnan(fit(k, fun, fun.x0, -fun(fun.x0)[1], 0.1)[0])


@both_methods
@pytest.mark.parametrize("k", POWERS)
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
def test_finite_termination(method, k, n):
    for seed in range(10):
        problem = problems.power_model(n, k, seed=seed)
        result = solve(problem.fun, problem.x0, method, power=k)
        assert result.success
        assert result.nit <= n + EXTRA_STEPS[method]
        np.testing.assert_allclose(result.x, problem.minimizer, atol=1e-6)


@both_methods
@pytest.mark.parametrize("k", POWERS)
def test_projected_steps_are_conjugate_and_minimize_in_the_hyperplane(method, k):
    model = Model(5, power_of(k))
    x = solve(model, model.x0, method, power=k, return_all=True).allvecs
    steps = np.diff(x[1:6], axis=0)
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    products = steps @ model.quadratic.a @ steps.T
    np.testing.assert_allclose(steps @ model.c, 0, atol=1e-9)
    np.testing.assert_allclose(products, np.diag(np.diag(products)), atol=1e-6)
    g = model(x[-2])[1]
    np.testing.assert_allclose(g - g @ model.c / (model.c @ model.c) * model.c, 0, atol=1e-8)


def test_the_imperfect_method_really_takes_inexact_steps():
    slopes_left = []
    for seed in range(10):
        model = Model(5, power_of(-2), seed)
        x = solve(model, model.x0, "conic-imperfect", return_all=True).allvecs
        assert len(x) - 1 <= 5 + 2
        for a, b in itertools.pairwise(x[1:6]):
            slopes_left.append(model(b)[1] @ (b - a) / (model(a)[1] @ (b - a)))
    assert np.sum(np.abs(slopes_left) > 0.1) >= 5


@both_methods
def test_the_second_modification_refits_c_at_each_step(method):
    problem = problems.conic(4, condition=10)
    plain, refitted = (solve(problem.fun, problem.x0, method, refit=on) for on in (False, True))
    assert refitted.success
    assert refitted.nit <= 4 + EXTRA_STEPS[method]
    assert refitted.nfev >= plain.nfev + 3


def test_the_singular_case():
    """With two eigenvalues the projected gradient vanishes early, and u is not conjugate."""
    model = Model(12, power_of(-2))
    model.quadratic.a = np.diag(np.resize([1.0, 6.0], 12))
    result = solve(model, model.x0, "conic")
    assert result.success
    assert result.nit <= 2 * (1 + 3 + 1)  # two cycles, with three eigenvalues in the hyperplane


@both_methods
@pytest.mark.parametrize(
    "phi",
    [
        lambda q, level: (np.exp(q / 4) + level**4, np.exp(q / 4) / 4, 4 * level**3),
        lambda q, level: (q * np.exp(level / 4), np.exp(level / 4), q * np.exp(level / 4) / 4),
        lambda q, level: (np.log(q) + np.cosh(level), 1 / q, np.sinh(level)),
        lambda q, level: (q**2, 2 * q, 0.0),
    ],
)
def test_the_general_model(method, phi):
    model = Model(4, phi)
    result = solve(
        model, model.x0, method, sigma=lambda x: model.parts(x)[1], tau=lambda x: model.parts(x)[2]
    )
    assert result.success
    assert result.nit <= 4 + EXTRA_STEPS[method] < solve(model, model.x0, "pr+").nit


@both_methods
@pytest.mark.parametrize("k", [-1, -2])
def test_these_powers_absorb_a_constant(method, k):
    problem = problems.power_model(4, k)
    shifted = solve(
        lambda x: (problem.fun(x)[0] - 30, problem.fun(x)[1]), problem.x0, method, power=k
    )
    assert shifted.success
    assert shifted.nit <= 4 + EXTRA_STEPS[method]


@both_methods
@pytest.mark.parametrize("k", POWERS)
def test_ordinary_functions_converge(method, k):
    for n in (2, 10, 50):
        fun = Quadratic(n, 100)
        assert solve(fun, fun.x0, method, power=k).nit == solve(fun, fun.x0, "hs").nit
    for fun, x0, minimizer in [(rosenbrock, [-1.2, 1], 1), (bowl, np.zeros(20), centre(20))]:
        result = cgfast.minimize(fun, x0, jac=True, method=method, power=k, gtol=1e-8)
        np.testing.assert_allclose(result.x, minimizer, atol=1e-6)
