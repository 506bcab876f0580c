"""The default test in any units of f, `grtol`, and tolerances of zero."""

import numpy as np
import pytest
from support import Quadratic, Recorded, bowl, centre, every_method, rosenbrock, value_of

import cgfast
from cgfast import Solver, Status


def times(factor, fun):
    return lambda x: (factor * fun(x)[0], factor * fun(x)[1])


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("x0", [[-1.2, 1], [0, 0], [10, 10]])
@pytest.mark.parametrize("factor", 10.0 ** np.array([-3, -6, -9, -20, -100, -200]))
def test_the_answer_does_not_depend_on_the_units_of_f(factor, x0, given):
    fun = times(factor, rosenbrock)
    result = cgfast.minimize(fun if given else value_of(fun), x0, jac=given)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=2e-5 * rosenbrock(np.array(x0, float))[0] ** 0.4)


def test_in_small_units_a_power_of_two_changes_no_bit():
    one, other = (cgfast.minimize(times(2.0**k, bowl), np.ones(9), jac=True) for k in (-40, -90))
    np.testing.assert_array_equal(one.x, other.x)
    assert one.nfev == other.nfev


def test_a_variable_in_large_units_is_not_hidden_by_its_coupling():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        unit, x0 = np.array([1e-4, 1e3]), rng.uniform(-1.2, 0.8, 2)

        def fun(x, unit=unit):
            f, g = rosenbrock(x / unit)
            return 1e-15 * f, 1e-15 * g / unit

        result = cgfast.minimize(fun, unit * x0, jac=True)
        np.testing.assert_allclose(result.x / unit, 1, atol=1e-3)


@pytest.mark.parametrize(
    ("fun", "status"),
    [
        (lambda x: (x.sum(), np.ones(2)), Status.UNBOUNDED),
        (lambda x: (x @ x, -2 * x), Status.BAD_GRADIENT),
        (lambda x: (x @ x if x.min() > 0.5 else np.nan, 2 * x), Status.NO_PROGRESS),
    ],
)
def test_a_failure_is_no_success_in_small_units(fun, status):
    assert cgfast.minimize(times(1e-12, fun), [1, 2], jac=True).status is status


@pytest.mark.parametrize("fun", [bowl, rosenbrock, Quadratic(6, 100)])
def test_a_start_at_the_answer_is_a_cheap_success(fun):
    result, calls = cgfast.minimize(fun, np.zeros(6), jac=True), []
    for _ in range(5):
        result = cgfast.minimize(fun, result.x, jac=True)
        assert result.success
        calls.append(result.nfev)
    assert np.median(calls) <= 15


def test_a_slightly_wrong_gradient_that_meets_gtol_is_success():
    def fun(x):
        return bowl(x)[0], bowl(x)[1] + 3e-6

    first = cgfast.minimize(fun, np.zeros(3), jac=True)
    assert first.success and cgfast.minimize(fun, first.x, jac=True).success


@every_method
@pytest.mark.parametrize("norm", [np.inf, 2])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_grtol_alone_is_the_only_test(method, norm, factor):
    fun = Recorded(times(factor, bowl))
    result = cgfast.minimize(fun, np.zeros(5), (), method, True, grtol=1e-3, norm=norm)
    first, last = (np.linalg.norm(fun.fun(x)[1], norm) for x in (np.zeros(5), result.x))
    assert result.success and 1e-9 * first < last <= 1e-3 * first


def test_either_of_gtol_and_grtol_is_enough():
    def calls(**settings):
        return cgfast.minimize(rosenbrock, np.zeros(5), jac=True, **settings).nfev

    assert calls(gtol=0.1, grtol=1e-12) == calls(gtol=0.1) < calls(grtol=1e-12)
    assert calls(gtol=1e-12, grtol=0.05) == calls(grtol=0.05) < calls(gtol=1e-12)


def test_grtol_works_with_differences_batches_and_checkpoints(tmp_path):
    fun = times(1e-12, bowl)
    np.testing.assert_allclose(
        cgfast.minimize(value_of(fun), np.zeros(4), grtol=1e-6).x, centre(4), atol=1e-4
    )
    whole = cgfast.minimize(fun, np.zeros(4), jac=True, grtol=1e-8)
    batch = cgfast.minimize_batch(
        lambda x, rows: [[part] for part in fun(x[0])], np.zeros((1, 4)), jac=True, grtol=1e-8
    )
    np.testing.assert_array_equal(batch.x[0], whole.x)
    for limits in ({"grtol": 1e-8, "maxfev": 4}, {"grtol": 1e-3}, {"grtol": 1e-8}):
        result = cgfast.minimize(fun, np.zeros(4), jac=True, checkpoint=tmp_path / "run", **limits)
    first = abs(fun(np.zeros(4))[1]).max()
    assert result.success and 1e-14 * first < abs(result.jac).max() <= 1e-8 * first


def test_grtol_goes_by_the_first_gradient_of_the_whole_run():
    solver = Solver(np.zeros(4), grtol=1e-4)
    while not solver.done:
        solver.tell(*bowl(solver.ask()))
    solver.reevaluate()
    solver.tell(*bowl(solver.ask()))
    assert solver.result().success


@pytest.mark.parametrize(
    "settings", [{"gtol": 1e-5}, {"method": "L-BFGS-B"}, {"method": "BFGS"}, {"method": "CG"}]
)
def test_a_tolerance_that_is_met_at_x0_is_taken_at_its_word_and_says_so(settings):
    for _ in range(3):  # a repeated call takes another path
        result = cgfast.minimize(times(1e-9, rosenbrock), np.zeros(2), jac=True, **settings)
        assert result.success and result.nfev == 1
        assert "x0" in result.message and "grtol" in result.message
    assert "x0" not in cgfast.minimize(rosenbrock, np.zeros(2), jac=True, **settings).message


@pytest.mark.parametrize("method", ["auto", "L-BFGS-B"])
@pytest.mark.parametrize("n", [10, 3000])
def test_a_tolerance_of_zero_ends_soon_after_the_gradient_is_rounding(method, n):
    fun = Recorded(lambda x: (bowl(x)[0] + np.cos(x).sum(), bowl(x)[1] - np.sin(x)))
    result = cgfast.minimize(fun, centre(n) + 0.1, (), method, True, tol=0)
    norms = np.array([abs(fun.fun(x)[1]).max() for x in fun.points])
    assert norms.min() < 1e-10 and result.nfev < np.argmax(norms < 3 * norms.min()) + 80
    assert result.success == (method == "L-BFGS-B" or not result.jac.any())


def test_a_tolerance_of_zero_is_no_success_against_a_wall():
    def fun(x):
        return x @ x if x.min() > 0.5 else np.nan, 2 * x

    assert not cgfast.minimize(fun, [1, 2], (), "L-BFGS-B", True, tol=0).success


@pytest.mark.parametrize("method", ["auto", "CG", "BFGS"])
def test_a_minimum_that_the_bias_of_a_named_scheme_hides_is_success(method):
    """Far from the origin the relative step is so long that its error is above gtol."""
    for best in np.linspace(5e4, 5e4 + 3, 5):
        result = cgfast.minimize(
            lambda x, best: np.cosh(x - best).sum(), [5e4 - 1, 5e4], (best,), method, "2-point"
        )
        assert result.success
        np.testing.assert_allclose(result.x, best, atol=1e-3)
