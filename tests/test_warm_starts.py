"""`hess_inv` out of one solve, and `hess_inv0` into the next."""

import pickle

import numpy as np
import pytest

import cgfast


def hessian(n, seed=0):
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]
    return basis * np.geomspace(1, 1e4, n) @ basis.T


def solve(h, centre, **settings):
    def bowl(x):
        return (x - centre) @ h @ (x - centre) / 2, h @ (x - centre)

    return cgfast.minimize(bowl, np.zeros(len(h)), jac=True, **settings)


@pytest.mark.parametrize("method", ["auto", "L-BFGS-B", "BFGS"])
@pytest.mark.parametrize("n", [2, 12])
def test_hess_inv_is_positive_definite_and_pickles(method, n):
    result = pickle.loads(pickle.dumps(solve(hessian(n), 1, method=method, return_hess_inv=True)))
    matrix = result.hess_inv @ np.eye(n)
    assert matrix == pytest.approx(matrix.T, abs=1e-9)
    assert np.linalg.eigvalsh(matrix).min() > 0


def test_the_true_inverse_gives_newtons_step():
    h = hessian(12)
    result = solve(h, 0.01, method="BFGS", hess_inv0=np.linalg.inv(h))
    assert result.success and result.nit <= 2


@pytest.mark.parametrize("bounds", [None, [(-5, 5)] * 20])
def test_learned_curvature_saves_calls(bounds):
    h, centre = hessian(20), np.linspace(-1, 1, 20)
    learned = solve(h, 1, return_hess_inv=True, bounds=bounds).hess_inv
    cold, warm = (solve(h, centre, hess_inv0=given, bounds=bounds) for given in (None, learned))
    assert warm.success and warm.x == pytest.approx(centre, abs=1e-4)
    assert warm.nfev < 0.7 * cold.nfev


@pytest.mark.parametrize("method", ["auto", "BFGS"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("form", [np.asarray, np.diagonal])
def test_unrelated_curvature_gives_no_wrong_answer(method, scale, form):
    result = solve(hessian(12), 1, method=method, hess_inv0=scale * form(hessian(12, seed=1)))
    assert result.success and result.x == pytest.approx(1, abs=1e-4)


def test_a_solver_starts_warm_as_minimize_does():
    h = hessian(12)
    learned = solve(h, 2, return_hess_inv=True).hess_inv
    solver = cgfast.Solver(np.zeros(12), hess_inv0=learned)
    while not solver.done:
        gap = solver.ask() - 1
        solver.tell(gap @ h @ gap / 2, h @ gap)
    assert np.array_equal(solver.result().x, solve(h, 1, hess_inv0=learned).x)


@pytest.mark.parametrize(
    "given", [np.eye(4), -np.eye(3), np.full(3, np.nan), 1j * np.eye(3), 2 - np.eye(3), "large"]
)
def test_a_bad_hess_inv0_is_named(given):
    with pytest.raises((TypeError, ValueError), match="hess_inv0"):
        solve(hessian(3), 1, hess_inv0=given)


def test_a_long_problem_keeps_enough_pairs_to_be_of_use():
    """Its Krylov space has 60 dimensions, which the next right-hand side shares."""
    n = 3000
    curvatures = np.geomspace(1, 1e3, 60)[np.arange(n) % 60]
    settings = {"jac": True, "scaling": False}

    def bowl(x, centre):
        return curvatures @ (x - centre) ** 2 / 2, curvatures * (x - centre)

    learned = cgfast.minimize(bowl, np.zeros(n), 1.0, return_hess_inv=True, **settings).hess_inv
    centre = np.cos(np.arange(n) % 60)
    cold = cgfast.minimize(bowl, np.zeros(n), (centre,), **settings)
    warm = cgfast.minimize(bowl, np.zeros(n), (centre,), hess_inv0=learned, **settings)
    assert warm.success and warm.nfev < 0.3 * cold.nfev


@pytest.mark.parametrize("method", ["bfgs", "dfp"])
def test_an_unsized_matrix_opens_with_the_textbook_step(method):
    seen = []

    def shallow(x):
        seen.append(x)
        return 1 + 0.01 * x @ x, 0.02 * x

    cgfast.minimize(shallow, [3.0, 4.0], jac=True, method=method)
    assert seen[1] == pytest.approx(0.98 * seen[0])
