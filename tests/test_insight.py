"""check_gradient, the history, the times, the plot and the progress line."""

import time

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import Recorded, assert_same_bits, bowl, centre, gradient_of, rosenbrock, value_of

import cgfast
from cgfast import check_gradient, problems


def spoiled(fun, index, factor):
    def wrong(x):
        f, g = fun(x)
        g[index] *= factor
        return f, g

    return wrong


@pytest.mark.parametrize("name", problems.CLASSIC)
def test_right_gradients_pass_and_wrong_ones_fail(name):
    problem = problems.classic(name, 4)
    assert check_gradient(problem.fun, problem.x0)
    assert check_gradient(problem.fun, problem.minimizer)
    assert not check_gradient(spoiled(problem.fun, slice(None), 1.001), problem.x0)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
@pytest.mark.parametrize("length", [1e-9, 1e9])
def test_the_check_does_not_depend_on_units(scale, length):
    def fun(x):
        f, g = bowl(x / length)
        return scale * (f + 1e6), scale * g / length

    assert check_gradient(fun, np.full(5, length))
    assert not check_gradient(spoiled(fun, 2, 1.01), np.full(5, length))


def test_one_wrong_component_among_many_is_found_in_few_calls():
    problem, calls = problems.scalable("valleys", 20_000), []
    fun = spoiled(lambda x: (calls.append(1), problem.fun(x))[1], 12_345, -1)
    assert not check_gradient(fun, problem.x0) and len(calls) < 60
    report = check_gradient(fun, problem.x0, worst=2)
    assert report.index[0] == 12_345 and len(calls) < 1500
    assert report.estimated[0] == pytest.approx(problem.fun(problem.x0)[1][12_345], 1e-3)
    assert report.given[0] == pytest.approx(-report.estimated[0], 1e-3)


def test_the_check_takes_every_kind_of_objective():
    problem = problems.scalable("quartic", 50)
    assert check_gradient(problem.compiled, problem.x0)
    assert check_gradient(value_of(bowl), np.ones((2, 3)), jac=gradient_of(bowl))
    assert check_gradient(lambda x: (np.float32(bowl(x)[0]), bowl(x)[1]), np.ones(6))
    assert check_gradient(lambda z: (np.sum(abs(z) ** 2), 2 * z), [1 + 2j, 3j])
    assert not check_gradient(lambda z: (np.sum(abs(z) ** 2), 2 * z.conj()), [1 + 2j, 3j])
    assert not check_gradient(lambda x: (1.0, x), [1.0, 2.0])


def test_the_history_describes_the_iterates():
    fun = Recorded(rosenbrock)
    result = cgfast.minimize(
        fun, np.zeros(6), (), "fr", True, history=True, return_all=True, norm=2
    )
    x, history = np.array(result.allvecs), result.history
    np.testing.assert_array_equal(history.fun, [rosenbrock(point)[0] for point in x])
    np.testing.assert_allclose(history.gnorm, [np.linalg.norm(rosenbrock(p)[1]) for p in x])
    np.testing.assert_allclose(history.step[1:], np.linalg.norm(np.diff(x, axis=0), axis=1), 1e-5)
    np.testing.assert_array_equal(np.array(fun.points)[history.nfev - 1], x)


def test_a_long_history_of_a_compiled_objective_changes_nothing():
    problem = problems.scalable("valleys", 20)
    plain, recorded = (
        cgfast.minimize(problem.compiled, problem.x0, (), "sd", True, history=on, maxiter=1000)
        for on in (False, True)
    )
    assert_same_bits(plain, recorded)
    assert len(recorded.history.fun) == 1001 and (np.diff(recorded.history.fun) < 0).all()


def test_timing_gives_the_objective_its_share():
    result = cgfast.minimize(
        lambda x: (time.sleep(0.01), bowl(x))[1], np.zeros(3), jac=True, timing=True
    )
    assert result.objective_time >= 0.01 * result.nfev and result.solver_time > 0


def test_the_plot_draws_the_history():
    result = cgfast.minimize(bowl, np.zeros(5), jac=True, history=True)
    axes = result.plot(Figure().subplots(2))
    np.testing.assert_array_equal(axes[1].lines[0].get_ydata(), result.history.gnorm)
    with pytest.raises(ValueError, match="history=True"):
        cgfast.minimize(bowl, centre(5), jac=True).plot()


def test_the_progress_line_ends_on_the_result(capsys):
    result = cgfast.minimize(bowl, np.zeros(5), jac=True, progress=True)
    assert f"{result.nit}it" in (shown := capsys.readouterr().err)
    assert f"calls={result.nfev}" in shown


def test_the_history_survives_an_exception():
    fun = Recorded(rosenbrock)
    with pytest.raises(ZeroDivisionError) as caught:
        cgfast.minimize(
            lambda x: fun(x) if len(fun.values) < 9 else 1 / 0, [3, 3], jac=True, history=True
        )
    best = caught.value.cgfast_result
    assert len(best.history.fun) == best.nit + 1 > 3
