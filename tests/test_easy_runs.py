"""`auto` spares its own time on easy problems, at no cost in calls and none on hard ones."""

import pickle

import numpy as np
import pytest
from support import Quadratic, assert_same_bits, bowl
from test_directions import bfgs_update, iterates

import cgfast
from cgfast._core.engine import Snapshot


def pairs_held(fun, x, k):
    """The number of latest pairs whose matrix gives step k its direction."""
    s = np.diff(x, axis=0)
    y = s @ fun.a
    errors = []
    for stored in range(1, k + 1):
        h = np.eye(fun.b.size) * (s[k - 1] @ y[k - 1]) / (y[k - 1] @ y[k - 1])
        for j in range(k - stored, k):
            h = bfgs_update(h, s[j], y[j])
        d = -h @ fun(x[k])[1]
        errors.append(np.linalg.norm(d / np.linalg.norm(d) - s[k] / np.linalg.norm(s[k])))
    assert min(errors) < 1e-7
    return 1 + np.argmin(errors)


@pytest.mark.parametrize(
    ("condition", "settings", "k", "stored"),
    [(20, {}, 16, 10), (20, {"memory": 14}, 16, 14), (1e5, {}, 79, 60)],
)
def test_only_a_slow_run_takes_all_its_pairs(condition, settings, k, stored):
    fun = Quadratic(40, condition, spacing=np.geomspace)
    x = iterates(fun, fun.x0, "auto", predict=False, scaling=False, maxiter=k + 1, **settings)
    assert pairs_held(fun, x, k) == stored


@pytest.mark.parametrize("condition", [10, 30, 100])
def test_an_easy_quadratic_takes_the_steps_of_linear_cg_at_a_call_each(condition):
    fun = Quadratic(200, condition)
    result = cgfast.minimize(fun, fun.x0, jac=True, gtol=1e-7)
    assert result.success and result.nfev <= len(fun.linear_cg(1e-7)) + 5


def test_scales_that_show_only_late_are_still_learned():
    """The bowl hides the badly scaled variables until it has been nearly solved."""
    weights = np.geomspace(1, 1e5, 4000)

    def fun(x):
        f, g = bowl(x[:50])
        return 1e6 * f + weights @ x[50:] ** 2 / 2, np.append(1e6 * g, weights * x[50:])

    x0 = np.append(np.zeros(50), 1e-3 / weights)
    result = cgfast.minimize(fun, x0, jac=True)
    assert result.success
    assert not cgfast.minimize(fun, x0, jac=True, maxfev=2 * result.nfev, scaling=False).success


@pytest.mark.parametrize("fun", [Quadratic(100, 30), Quadratic(100, 1e3, spacing=np.geomspace)])
def test_an_easy_run_survives_a_pickle_at_every_call(fun):
    solver = cgfast.Solver(fun.x0)
    while not solver.done:
        solver.tell(*fun(solver.ask()))
        solver = pickle.loads(pickle.dumps(solver))
    assert_same_bits(solver.result(), cgfast.minimize(fun, fun.x0, jac=True))


def pairs_at_each_call(problem, **settings):
    """Of five runs in a row, from starts that differ by rounding, which sways one run's calls."""
    stored = []
    for nudge in 1e-15 * np.random.default_rng(0).standard_normal((5, problem.x0.size)):
        solver = cgfast.Solver(problem.x0 * (1 + nudge), bounds=problem.bounds, **settings)
        while not solver.done:
            solver.tell(*problem.fun(solver.ask()))
            stored.append(Snapshot(solver._run).state["pairs"]["older"] + 1)
        assert solver.result().success
    return np.array(stored)


@pytest.mark.parametrize("make", [cgfast.problems.scalable, cgfast.problems.bounded])
def test_pairs_that_save_no_calls_are_given_back(make):
    problem = make("valleys", 100)
    few, many = pairs_at_each_call(problem), pairs_at_each_call(problem, memory=100)
    gives_back = (np.diff(few) < 0) & (few[1:] >= 10)  # which a restart does not leave
    assert gives_back.any() and few.mean() < 0.7 * many.mean() and few.size < 1.3 * many.size


def test_a_boxed_run_does_not_take_all_its_pairs():
    problem = cgfast.problems.bounded("valleys", 100)
    assert pairs_at_each_call(problem).max() < pairs_at_each_call(problem, memory=100).max() / 2
