"""The history, the times, the plot and the progress line."""

import time

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import Recorded, assert_same_bits, bowl, centre, rosenbrock

import cgfast
from cgfast import problems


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


def test_progress_writes_plain_lines_into_a_file(capsys):
    cgfast.minimize(bowl, np.zeros(5), jac=True, progress=True)
    cgfast.minimize_batch(lambda x, rows: (x * x).sum(1), np.ones((3, 2)), progress=True)
    shown = capsys.readouterr().err
    assert "3/3" in shown and shown.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "cg"}, {"bounds": [(-1, 0.5)]}, {"manifold": cgfast.manifolds.Sphere()}],
    ids=str,
)
@pytest.mark.parametrize("unit", [1, 2.0**400])
def test_the_intermediate_result(settings, unit):
    fun, seen = Recorded(lambda x: tuple(unit * part for part in rosenbrock(x))), []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        assert intermediate_result.nfev == len(fun.points)

    settings = settings | {"jac": True, "gtol": 1e-6 * unit}
    result = cgfast.minimize(fun, np.full(6, 0.1), callback=callback, **settings)
    assert [one.nit for one in seen] == list(range(1, result.nit + 1))
    assert all(np.array_equal(one.jac, unit * rosenbrock(one.x)[1]) for one in seen)
    assert_same_bits(result, cgfast.minimize(fun, np.full(6, 0.1), **settings))


def test_the_history_survives_an_exception():
    fun = Recorded(rosenbrock)
    with pytest.raises(ZeroDivisionError) as caught:
        cgfast.minimize(
            lambda x: fun(x) if len(fun.values) < 9 else 1 / 0, [3, 3], jac=True, history=True
        )
    best = caught.value.cgfast_result
    assert len(best.history.fun) == best.nit + 1 > 3
