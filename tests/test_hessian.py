"""`cgfast.hessian` against exact Hessians."""

import numpy as np
import pytest
import scipy.sparse as sp
from hessians import Energy, Springs, grid, line
from scipy.optimize import Bounds, rosen, rosen_der, rosen_hess
from support import Recorded, bowl, value_of

import cgfast


def relative_error(found, exact):
    """Of each entry, over the diagonals of its row and its column."""
    scales = sp.diags(abs(exact.diagonal()) ** -0.5)
    return abs(scales @ (sp.csr_array(found) - sp.csr_array(exact)) @ scales).max()


@pytest.mark.parametrize(("jac", "tolerance"), [(rosen_der, 1e-8), (None, 1e-6)])
def test_a_small_problem_gives_an_array(jac, tolerance):
    x = np.random.default_rng(0).normal(size=6)
    found = cgfast.hessian(rosen, x, jac=jac)
    assert type(found) is np.ndarray and np.array_equal(found, found.T)
    assert relative_error(found, rosen_hess(x)) < tolerance


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "tolerance"),
    [({}, 1e-7), ({"decades": 8}, 1e-6), ({"dense_rows": 12}, 1e-7), ({"noise": 1e-11}, 1e-5)],
    ids=["plain", "faint entries", "dense rows", "noisy"],
)
def test_a_random_graph_gives_a_sparse_array(kind, tolerance, seed):
    fun = Recorded(springs := Springs(1200, seed, **kind))
    found = cgfast.hessian(fun, springs.x)
    assert sp.issparse(found)
    assert relative_error(found, springs.hessian(springs.x)) < tolerance
    assert len(fun.points) < (4000 if "decades" in kind else 1200)


def test_a_grid_takes_a_few_dozen_calls():
    fun = Recorded(energy := Energy(grid(100, 90), 0.1))
    x = np.random.default_rng(0).normal(size=9000)
    assert relative_error(cgfast.hessian(fun, x), energy.hessian(x)) < 1e-8
    assert len(fun.points) < 70


def test_a_weak_dense_part_is_not_lost():
    energy, x = Energy(line(150), 0.1), np.linspace(0, 1, 150)

    def fun(x):
        return energy(x)[0] + 1e-5 * x.sum() ** 2 / 2, energy(x)[1] + 1e-5 * x.sum()

    found = cgfast.hessian(fun, x)
    np.testing.assert_allclose(found, energy.hessian(x).toarray() + 1e-5, atol=1e-8)


def test_a_given_pattern_is_completed():
    springs = Springs(500, 0)
    exact = springs.hessian(springs.x)
    nearly = exact.tolil()
    nearly[:5] = nearly[:, :5] = 0
    assert relative_error(cgfast.hessian(springs, springs.x, sparsity=nearly), exact) < 1e-7


def test_values_alone_follow_a_pattern():
    springs = Springs(40, 0)
    exact = springs.hessian(springs.x)
    found = cgfast.hessian(value_of(springs), springs.x, jac=None, sparsity=exact)
    assert found.nnz == exact.nnz and relative_error(found, exact) < 1e-6


@pytest.mark.parametrize("jac", [True, None])
def test_each_variable_may_have_its_own_units(jac):
    units, mixing = np.array([1e-7, 1e-3, 1, 1e4]), np.eye(4) + 0.3
    x = np.array([0.5, 0, -1, 2]) * units

    def fun(x):
        terms = np.exp(mixing @ (x / units))
        return (terms.sum(), mixing @ terms / units) if jac else terms.sum()

    exact = mixing @ np.diag(np.exp(mixing @ (x / units))) @ mixing / np.outer(units, units)
    assert relative_error(cgfast.hessian(fun, x, jac=jac), exact) < 1e-5


@pytest.mark.parametrize("jac", [rosen_der, None])
def test_no_point_leaves_the_bounds(jac):
    x, fun = np.array([0.5, -1, 2, 0.3, 1]), Recorded(lambda x: (rosen(x), None))
    low, high = np.array([0.5, -9, 2 - 1e-9, 0.3, 0]), np.array([9, -1, 9, 0.3, 2])
    found, free = cgfast.hessian(value_of(fun), x, jac=jac, bounds=Bounds(low, high)), low < high
    assert (low <= fun.points).all() and (fun.points <= high).all()
    np.testing.assert_allclose(found, rosen_hess(x) * np.outer(free, free), atol=1e-3)


def test_a_large_problem_on_its_bounds():
    fun = Recorded(springs := Springs(800, 1))
    x = springs.x.clip(0)
    found = cgfast.hessian(fun, x, bounds=Bounds(0, np.inf))
    assert np.min(fun.points) == 0 and relative_error(found, springs.hessian(x)) < 1e-7


@pytest.mark.parametrize("with_gradient", [True, False])
@pytest.mark.parametrize("name", ["Logit", "Poisson"])
def test_standard_errors_are_those_of_statsmodels(name, with_gradient):
    from statsmodels.discrete import discrete_model

    rng = np.random.default_rng(0)
    features = np.c_[np.ones(500), rng.normal(size=(500, 3)) * [1, 3e4, 1e-3] + [0, 5e4, 0]]
    rate = np.exp(features @ [0.2, 0.5, -1e-5, 0])
    seen = rng.poisson(rate) if name == "Poisson" else rng.random(500) < rate / (1 + rate)
    model = getattr(discrete_model, name)(seen, features)
    fit = model.fit([0.2, 0.5, -1e-5, 0], disp=False)
    jac = (lambda b: -model.score(b)) if with_gradient else None
    found = cgfast.hessian(lambda b: -model.loglike(b), fit.params, jac=jac)
    np.testing.assert_allclose(np.sqrt(np.linalg.inv(found).diagonal()), fit.bse, rtol=2e-5)


def test_x_keeps_its_shape_and_args_are_passed():
    found = cgfast.hessian(lambda x, c: (c * np.sum(x[0] * x[1]), c * x[::-1]), np.ones((2, 2)), 3)
    np.testing.assert_allclose(found, 3 * np.roll(np.eye(4), 2, 0), atol=1e-9)


def test_a_result_with_few_digits_warns():
    rng = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="noisy"):
        cgfast.hessian(lambda x: (0, x + 0.01 * rng.normal(size=3)), np.ones(3))


@pytest.mark.parametrize(
    ("given", "named"),
    [({"x": []}, "x must"), ({"x": [np.nan]}, "finite"), ({"x": [1j]}, "real"),
     ({"bounds": Bounds(2, 3)}, "bounds"), ({"sparsity": np.eye(2)}, "sparsity"),
     ({"jac": None}, "jac=True"), ({"jac": None, "x": np.ones(10**5)}, "give jac"),
     ({"fun": lambda x: (np.nan, x)}, "not finite at x"),
     ({"fun": lambda x: (np.sqrt(x - 1).sum(), x)}, "bounds")],
)  # fmt: skip
def test_bad_input_is_named(given, named):
    with pytest.raises((ValueError, TypeError), match=named):
        cgfast.hessian(**{"fun": bowl, "x": np.ones(3)} | given)
