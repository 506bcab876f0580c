"""The conditions that each search promises, checked at the steps that it takes."""

import itertools

import numpy as np
import pytest
from support import Recorded, bowl, centre, rosenbrock

import cgfast


def steps(fun, x0, **settings):
    """The change in f, and the slopes at both ends, in units of each step but the last."""
    result = cgfast.minimize(fun, x0, jac=True, return_all=True, gtol=1e-4, **settings)
    assert result.success
    for a, b in itertools.pairwise(result.allvecs[:-1]):
        yield fun(b)[0] - fun(a)[0], fun(a)[1] @ (b - a), fun(b)[1] @ (b - a)


@pytest.mark.parametrize("method", ["pr+", "lbfgs"])
@pytest.mark.parametrize(("c1", "c2"), [(1e-4, 0.9), (1e-4, 0.01), (0.3, 0.5), (0.6, 0.7)])
def test_strong_wolfe(method, c1, c2):
    for change, first, last in steps(rosenbrock, [-1.2, 1, 3], method=method, c1=c1, c2=c2):
        assert change <= c1 * first * (1 - 1e-6) < 0
        assert abs(last) <= -c2 * first * (1 + 1e-6)


def test_approximate_wolfe_goes_by_the_slope_where_f_is_flat():
    def fun(x):
        return bowl(x)[0] + 1e17, bowl(x)[1]

    found = list(steps(fun, np.full(5, 3.0), method="hz", c1=0.1, c2=0.4))
    assert any(change == 0 for change, _, _ in found)
    for _, first, last in found:
        assert 0.4 * first <= last <= (2 * 0.1 - 1) * first


def test_exact():
    for change, first, last in steps(bowl, np.full(5, 3.0), method="fr", line_search="exact"):
        assert change < 0
        assert abs(last) <= -1e-9 * first


@pytest.mark.parametrize("method", ["auto", "cg", "bfgs", "conic"])
def test_initial_step_is_the_length_of_the_first_trial(method):
    fun = Recorded(bowl)
    cgfast.minimize(fun, np.ones(4), jac=True, method=method, initial_step=0.037)
    assert np.linalg.norm(fun.points[1] - 1) == pytest.approx(0.037)


@pytest.mark.parametrize("length", [1e-30, 1e-8, 1e8, 1e30])
@pytest.mark.parametrize("method", ["auto", "cg"])
def test_a_first_step_of_any_scale_is_soon_made_up_for(method, length):
    def solve(**settings):
        return cgfast.minimize(bowl, np.zeros(4), jac=True, method=method, **settings)

    result = solve(initial_step=length)
    assert result.success
    assert result.nfev <= solve().nfev + 20


@pytest.mark.parametrize("method", ["auto", "cg", "bfgs", "conic", "conic-imperfect"])
def test_max_step_bounds_every_move(method):
    result = cgfast.minimize(
        bowl, np.full(4, 9.0), jac=True, method=method, max_step=0.5, return_all=True
    )
    np.testing.assert_allclose(result.x, centre(4), atol=1e-4)
    assert np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1).max() == pytest.approx(0.5)


@pytest.mark.parametrize("method", ["auto", "cg", "pr+", "lbfgs"])
@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-6])
def test_noise_in_f_is_measured_and_allowed_for(method, noise):
    rng = np.random.default_rng(0)

    def fun(x):
        return 1 + bowl(x)[0] + noise * rng.uniform(-1, 1), bowl(x)[1]

    result = cgfast.minimize(fun, np.zeros(20), jac=True, method=method, gtol=1e-10)
    assert result.success
    np.testing.assert_allclose(result.x, centre(20), atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "cg", "lbfgs"])
@pytest.mark.parametrize("n", [1, 3])
def test_an_absurd_first_step_is_cut_to_max_step(method, n):
    fun = Recorded(bowl)
    result = cgfast.minimize(fun, np.ones(n), (), method, True, initial_step=1e300, max_step=0.1)
    assert result.success
    assert np.linalg.norm(fun.points[1] - 1) == pytest.approx(0.1)
