"""Each way that a run can end, and what the result then holds."""

import time

import numpy as np
import pytest
from support import Quadratic, Recorded, bowl, centre, every_method, rosenbrock, value_of

import cgfast
from cgfast import Status

START = np.array([-1.2, 1.0, -0.5, 0.8])


def assert_is_the_best(result, fun):
    assert not result.success
    assert result.fun == fun.lowest
    assert result.nfev == len(fun.values)
    f, g = fun.fun(result.x)
    assert result.fun == f
    np.testing.assert_array_equal(result.jac, g)


@every_method
@pytest.mark.parametrize("limit", [0, 1, 2, 7])
def test_maxiter(method, limit):
    fun = Recorded(rosenbrock)
    result = cgfast.minimize(fun, START, jac=True, method=method, maxiter=limit)
    assert (result.status, result.nit) == (Status.MAXITER, limit)
    assert_is_the_best(result, fun)
    assert limit == 0 or result.fun < fun.values[0]


def test_the_last_iteration_lowers_f_even_if_its_trial_overshoots():
    fun = Quadratic(5, 10)
    result = cgfast.minimize(fun, fun.x0, jac=True, maxiter=1, initial_step=100)
    assert result.fun < fun(fun.x0)[0]


@every_method
def test_maxfev(method):
    for limit in range(1, 16):
        fun = Recorded(rosenbrock)
        result = cgfast.minimize(fun, START, jac=True, method=method, maxfev=limit)
        assert (result.status, result.nfev) == (Status.MAXFEV, limit)
        assert_is_the_best(result, fun)


@pytest.mark.parametrize(("scheme", "per_point"), [(None, 5), ("3-point", 9), ("cs", 5)])
def test_maxfev_counts_the_calls_for_differences(scheme, per_point):
    fun = Recorded(rosenbrock)
    result = cgfast.minimize(value_of(fun), START, jac=scheme, maxfev=32)
    assert result.status == Status.MAXFEV
    assert result.nfev == len(fun.values) == 32 // per_point * per_point


def test_maxtime():
    fun = Recorded(lambda x: (time.sleep(0.02), rosenbrock(x))[1])
    result = cgfast.minimize(fun, START, jac=True, maxtime=0.05)
    assert result.status == Status.MAXTIME
    assert result.nfev <= 3
    assert_is_the_best(result, fun)


@pytest.mark.parametrize(("name", "status"), [("ftol", Status.FTOL), ("xtol", Status.XTOL)])
def test_ftol_and_xtol_are_not_success(name, status):
    fun, shown = Recorded(bowl), [np.zeros(9)]
    result = cgfast.minimize(
        fun, shown[0], jac=True, method="lbfgs", gtol=0, callback=shown.append, **{name: 1e-3}
    )
    assert result.status == status
    assert_is_the_best(result, fun)
    changes = {
        "ftol": -np.diff([bowl(x)[0] for x in shown]),
        "xtol": np.linalg.norm(np.diff(shown, axis=0), axis=1),
    }[name]
    assert changes[-1] <= 1e-3 < changes[:-1].min()


def test_the_error_of_differences_is_not_blamed_on_the_caller():
    """A forward difference of x^2 with a step of 1 is 2 x + 1, whose sign is wrong at -0.1."""
    own = cgfast.minimize(lambda x: x @ x, [-0.1], jac=lambda x: 2 * x + 1)
    estimated = cgfast.minimize(lambda x: x @ x, [-0.1], eps=1)
    batch = cgfast.minimize_batch(lambda x, rows: x[:, 0] ** 2, [[-0.1]], eps=1)
    assert own.status == Status.BAD_GRADIENT
    assert estimated.status == batch.status[0] == Status.NO_PROGRESS


@every_method
def test_a_tolerance_beyond_reach_ends_soon(method):
    quadratic = Quadratic(12, 30)
    fun = Recorded(quadratic)
    result = cgfast.minimize(fun, quadratic.x0, jac=True, method=method, gtol=0)
    assert result.status == Status.NO_PROGRESS
    assert result.nit < 2000
    assert_is_the_best(result, fun)
    np.testing.assert_allclose(result.x, np.linalg.solve(quadratic.a, quadratic.b), atol=1e-7)


@pytest.mark.parametrize(("f", "g"), [(np.nan, 1), (np.inf, 1), (1, np.nan), (1, -np.inf)])
def test_not_finite_at_the_start(f, g):
    result = cgfast.minimize(lambda x: (f, [0, g]), [1, 2], jac=True)
    assert (result.status, result.success, result.nfev) == (Status.NOT_FINITE, False, 1)
    np.testing.assert_array_equal([*result.x, result.fun], [1, 2, f])


def test_a_flat_hilltop_is_not_success():
    def fun(x):  # the first trial lands far out on the plateau, where the gradient is 0
        return -np.exp(-x @ x), 2 * x * np.exp(-x @ x)

    result = cgfast.minimize(fun, [0.5], jac=True, initial_step=100)
    assert result.success
    assert abs(result.x[0]) < 1e-5


@pytest.mark.parametrize("norm", [np.inf, 1, 2, 3.5, 0.5, -np.inf, -1])
def test_success_is_by_the_norm_asked_for(norm):
    fun = Recorded(bowl)
    result = cgfast.minimize(fun, np.zeros(30), jac=True, norm=norm, gtol=1e-3)
    norms = [np.linalg.norm(bowl(x)[1], norm) for x in fun.points]
    assert result.success
    assert norms[-1] == np.linalg.norm(result.jac, norm) <= 1e-3 < min(norms[:-1])


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError, StopIteration])
def test_an_exception_carries_the_best_point(error):
    fun = Recorded(rosenbrock)

    def failing(x):
        if len(fun.values) == 9:
            raise error
        return fun(x)

    with pytest.raises(error) as caught:
        cgfast.minimize(failing, START, jac=True)
    best = caught.value.cgfast_result
    assert (best.status, best.success, best.nfev) == (Status.INTERRUPTED, False, 10)
    assert best.fun == fun.lowest == rosenbrock(best.x)[0]


def test_an_exception_in_the_callback_carries_it_too():
    fun = Recorded(rosenbrock)
    with pytest.raises(ZeroDivisionError) as caught:
        cgfast.minimize(fun, START, jac=True, callback=lambda x: 1 / 0)
    assert_is_the_best(caught.value.cgfast_result, fun)


@pytest.mark.parametrize("method", ["auto", "cg"])
def test_callbacks_see_only_evaluated_points(method):
    quadratic, shown = Quadratic(30, 100), []
    fun = Recorded(quadratic)

    def callback(intermediate_result):
        shown.append((intermediate_result.fun, intermediate_result.x.tobytes()))

    result = cgfast.minimize(fun, quadratic.x0, jac=True, method=method, callback=callback)
    assert len(shown) == result.nit
    assert set(shown) <= {(f, x.tobytes()) for f, x in zip(fun.values, fun.points, strict=True)}
    assert shown[-1] == (result.fun, result.x.tobytes())


def test_the_result_reads_by_attribute_and_by_key():
    result = cgfast.minimize(bowl, np.zeros(3), jac=True, method="CG")
    assert result["x"] is result.x
    assert (result.method, result.status, result.success) == ("cg", 0, True)
    assert "status: 0 (CONVERGED)" in repr(result)
    np.testing.assert_allclose(result.x, centre(3), atol=1e-5)
    assert not hasattr(result, "hess_inv")


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("name", ["ftol", "xtol"])
def test_ftol_and_xtol_rest_on_evaluated_points(method, name):
    for x0 in np.random.default_rng(0).integers(-5, 6, (300, 3)):
        result = cgfast.minimize(rosenbrock, x0, (), method, True, **{name: 1e-14})
        assert abs(result.jac).max() < 1e-2
    shown = [np.full(9, 3.0)]
    result = cgfast.minimize(
        bowl, shown[0], (), method, True, gtol=0, callback=shown.append, **{name: 1e-3}
    )
    change = {
        "ftol": bowl(shown[-2])[0] - bowl(shown[-1])[0],
        "xtol": np.linalg.norm(shown[-2] - shown[-1]),
    }
    assert result.status.name == name.upper()
    # The point shown before a predicted step may lie above its start by as much as the step gains.
    assert 0 < change[name] <= (2e-3 if name == "ftol" else 1e-3)


@pytest.mark.parametrize("method", ["auto", "cg", "lbfgs"])
@pytest.mark.parametrize(("in_f", "in_g"), [(0, 1e-4), (1e-8, 1e-4), (1e-5, 1e-4)])
def test_a_noisy_run_ends_soon_after_it_has_its_answer(method, in_f, in_g):
    """About 30 calls reach the noise."""
    results = []
    for rng in map(np.random.default_rng, range(15)):

        def fun(x, rng=rng):
            f, g = bowl(x)
            return f + in_f * rng.normal(), g + in_g * rng.normal(size=x.size)

        results.append(cgfast.minimize(fun, np.full(10, 2.0), (), method, True, gtol=1e-9))
    assert all(not result.success and bowl(result.x)[0] < 1e-4 for result in results)
    assert np.median([result.nfev for result in results]) < 220
    assert max(result.nfev for result in results) < 2000


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("offset", [0, 1e3])
def test_slow_progress_along_a_narrow_curved_valley_is_not_a_stall(method, offset):
    def fun(x):  # Maratos's, with its minimum near (-1, 0)
        gap = x @ x - 1
        return offset + x[0] + 1e5 * gap**2, 4e5 * gap * x + [1, 0]

    result = cgfast.minimize(fun, [1.1, 0.1], (), method, True, gtol=1e-4)
    assert result.success and result.nfev > 200 and result.x[0] == pytest.approx(-1, abs=1e-4)
