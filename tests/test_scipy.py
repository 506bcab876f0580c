"""cgfast in the place of SciPy's CG."""

import inspect

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import OptimizeResult, OptimizeWarning, rosen, rosen_der
from support import Recorded, assert_same_bits, bowl, centre, rosenbrock, value_of

import cgfast

START = np.array([-1.2, 1.0, 0.3])


def through_scipy(fun, x0, **keywords):
    return optimize.minimize(fun, x0, method=cgfast.scipy_method, **keywords)


@pytest.mark.parametrize(("fun", "jac"), [(rosen, rosen_der), (rosenbrock, True), (rosen, None)])
def test_scipy_method_is_minimize(fun, jac):
    result = through_scipy(fun, START, jac=jac, tol=1e-4, options={"method": "cg"})
    assert isinstance(result, OptimizeResult)
    assert result.keys() >= optimize.minimize(fun, START, jac=jac, method="CG").keys()
    assert_same_bits(result, cgfast.minimize(fun, START, jac=jac, method="cg", gtol=1e-4))


def test_all_of_cgs_options_are_taken():
    options = {
        "gtol": 1e-4, "norm": 2, "eps": 1e-9, "maxiter": 900.0, "disp": False, "return_all": True,
        "finite_diff_rel_step": None, "c1": 1e-3, "c2": 0.5, "workers": map,
    }  # fmt: skip
    result = through_scipy(rosen, START, options=options)
    assert np.linalg.norm(result.jac) <= 1e-4
    assert len(result.allvecs) == result.nit + 1
    np.testing.assert_array_equal([result.allvecs[0], result.allvecs[-1]], [START, result.x])


def test_gtol_overrides_tol():
    result = cgfast.minimize(bowl, START, jac=True, tol=1e-12, options={"gtol": 0.1})
    assert 1e-12 < abs(result.jac).max() <= 0.1


def test_args_that_are_not_a_tuple_are_one_argument():
    result = cgfast.minimize(lambda x, c: np.sum((x - c) ** 2), [0, 0], [3, 4])
    np.testing.assert_allclose(result.x, [3, 4], atol=1e-5)


def test_an_unknown_option_is_scipys_warning_on_its_route():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: xatol"):
        assert through_scipy(rosen, START, jac=rosen_der, options={"xatol": 3}).success


@pytest.mark.parametrize(
    "given",
    [
        {"constraints": {"type": "eq", "fun": sum}},
        {"constraints": [optimize.LinearConstraint(np.ones(3), 0, 1)]},
    ],
)
@pytest.mark.parametrize("minimize", [through_scipy, cgfast.minimize])
def test_constraints_are_refused(minimize, given):
    with pytest.raises(ValueError, match=next(iter(given))):
        minimize(rosen, START, **given)


def test_a_hessian_draws_scipys_warning():
    with pytest.warns(RuntimeWarning, match="does not use Hessian"):
        through_scipy(rosen, START, jac=rosen_der, hess=optimize.rosen_hess)


def test_basinhopping():
    def fun(x):
        return np.sum(x**2 / 10 - np.cos(3 * x)), x / 5 + 3 * np.sin(3 * x)

    local = {"method": cgfast.scipy_method, "jac": True}
    result = optimize.basinhopping(fun, [6.0], 60, stepsize=2, minimizer_kwargs=local, seed=0)
    assert result.fun == pytest.approx(-1)


def test_fmin_cg_has_scipys_signature():
    ours, theirs = (inspect.signature(module.fmin_cg).parameters for module in (cgfast, optimize))
    assert [(p.name, p.default) for p in ours.values()] == [
        (p.name, p.default) for p in theirs.values()
    ]


@pytest.mark.parametrize("full_output", [0, 1])
@pytest.mark.parametrize("retall", [0, 1])
def test_fmin_cg_returns_what_scipys_does(full_output, retall):
    ours, theirs = (
        module.fmin_cg(rosen, [[0, 0], [0, 0]], rosen_der, full_output=full_output, retall=retall,
                       disp=0)
        for module in (cgfast, optimize)
    )  # fmt: skip
    if not (full_output or retall):
        ours, theirs = (ours,), (theirs,)
    assert [np.ndim(part) for part in ours] == [np.ndim(part) for part in theirs]
    np.testing.assert_allclose(ours[0], np.ones(4), atol=1e-4)


def test_disp_prints_and_warns(capsys):
    cgfast.fmin_cg(rosen, START, rosen_der)
    assert "Optimization terminated successfully." in capsys.readouterr().out
    with pytest.warns(OptimizeWarning, match="Maximum number of iterations"):
        cgfast.fmin_cg(rosen, START, rosen_der, maxiter=2)
    assert "Iterations: 2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("scheme", "error"), [(None, 1e-5), ("2-point", 1e-5), ("3-point", 1e-8), ("cs", 1e-13)]
)
def test_each_scheme_has_its_accuracy(scheme, error):
    x0 = np.array([[0.0, -2.5], [1.5, 0.3]])
    start = cgfast.minimize(value_of(bowl), x0, jac=scheme, maxiter=0)
    np.testing.assert_allclose(start.jac, bowl(x0)[1], atol=10 * error, rtol=error)
    fun = Recorded(bowl)
    result = cgfast.minimize(value_of(fun), x0, jac=scheme)
    np.testing.assert_allclose(result.x.ravel(), centre(4), atol=1e-4)
    assert result.nfev == len(fun.values)


@pytest.mark.parametrize(
    ("scheme", "options"),
    [(None, {}), (None, {"eps": [1e-3, 1e-4, 1e-5]}), ("2-point", {}), ("3-point", {}),
     ("2-point", {"finite_diff_rel_step": 1e-3})],
)  # fmt: skip
def test_the_steps_are_scipys(scheme, options):
    """SciPy's code multiplies a given relative step by |x|, so compare where |x| >= 1."""
    ours, theirs = (
        minimize(rosen, [-1.2, 1e9, 3], jac=scheme, method="CG", options=options | {"maxiter": 0})
        for minimize in (cgfast.minimize, optimize.minimize)
    )
    np.testing.assert_allclose(ours.jac, theirs.jac, rtol=1e-12)


def test_the_scheme_can_be_named_through_scipy():
    result = through_scipy(rosen, START, options={"differences": "3-point"})
    assert_same_bits(result, cgfast.minimize(rosen, START, jac="3-point"))


@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_workers_give_the_serial_result():
    assert_same_bits(cgfast.minimize(rosen, START, workers=2), cgfast.minimize(rosen, START))


def test_the_complex_step_refuses_a_function_that_drops_it():
    with pytest.raises(TypeError, match="'cs'"):
        cgfast.minimize(lambda x: np.sum(abs(x) ** 2), START, jac="cs")
