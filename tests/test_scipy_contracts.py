"""What callers of SciPy's L-BFGS-B and BFGS rely on."""

import inspect

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import cgfast

START = np.array([-1.2, 1.0, 0.5])


def lbfgsb(**options):
    return cgfast.minimize(rosen, START, method="L-BFGS-B", jac=rosen_der, options=options)


@pytest.mark.parametrize("name", ["minimize", "fmin_bfgs", "fmin_l_bfgs_b"])
def test_the_arguments_are_in_scipys_order(name):
    ours, theirs = (
        list(inspect.signature(getattr(module, name)).parameters)
        for module in (cgfast, scipy.optimize)
    )
    if name == "fmin_l_bfgs_b" and "iprint" not in theirs:  # SciPy 1.18 has removed these two
        ours = [one for one in ours if one not in ("iprint", "disp")]
    assert ours[: len(theirs)] == theirs


def test_lbfgsb_takes_its_options_and_prints_nothing(capsys):
    result = lbfgsb(maxcor=5, maxfun=500, maxls=30, gtol=1e-8, ftol=0, iprint=1, disp=object())
    assert result.success and result.x == pytest.approx(1, abs=1e-6)
    assert not capsys.readouterr().out


def test_ftol_is_success_only_under_that_name():
    result = lbfgsb(ftol=0.5)
    assert result.success and result.status == 0 and abs(result.jac).max() > 1e-5
    assert not cgfast.minimize(rosen, START, jac=rosen_der, ftol=0.5).success


@pytest.mark.parametrize("limit", [{"maxiter": 2}, {"maxfun": 4}])
def test_a_limit_is_status_1(limit):
    result = lbfgsb(**limit)
    assert (result.status, result.success) == (1, False)


def test_a_wrong_gradient_is_status_2():
    result = cgfast.minimize(rosen, START, method="L-BFGS-B", jac=lambda x: -rosen_der(x))
    assert (result.status, result.success) == (2, False)


def test_an_underdetermined_fit_ends_on_the_shortest_solution():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((8, 30)) * np.geomspace(1, 1e3, 30), rng.standard_normal(8)

    def fit(x):
        return np.sum((a @ x - b) ** 2) / 2, a.T @ (a @ x - b)

    result = cgfast.minimize(fit, np.zeros(30), (), "L-BFGS-B", True, tol=1e-14)
    assert result.x == pytest.approx(np.linalg.pinv(a) @ b, abs=1e-7)


def test_fmin_l_bfgs_b_ends_where_scipys_does():
    ours, theirs = (
        module.fmin_l_bfgs_b(rosen, START, rosen_der, bounds=[(-2, 0.5)] * 3, factr=10)
        for module in (cgfast, scipy.optimize)
    )
    assert ours[0] == pytest.approx(theirs[0], abs=1e-5)
    assert ours[2].keys() == theirs[2].keys() and ours[2]["warnflag"] == 0


def test_fmin_bfgs_returns_scipys_fields():
    ours, theirs = (
        module.fmin_bfgs(rosen, START, rosen_der, full_output=True, disp=False)
        for module in (cgfast, scipy.optimize)
    )
    assert list(map(np.shape, ours)) == list(map(np.shape, theirs))
    assert ours[0] == pytest.approx(1, abs=1e-4)


def test_xrtol_stops_early():
    result = cgfast.minimize(rosen, START, (), "BFGS", rosen_der, xrtol=0.1)
    assert result.status == cgfast.Status.XTOL


def test_synonyms_under_other_methods():
    ours = cgfast.minimize(rosen, START, jac=rosen_der, memory=2, maxfev=9)
    theirs = cgfast.minimize(rosen, START, jac=rosen_der, maxcor=2, maxfun=9)
    assert np.array_equal(ours.x, theirs.x)
    with pytest.raises(TypeError, match="Use ftol"):
        cgfast.minimize(rosen, START, factr=10)
