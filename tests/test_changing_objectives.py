"""`reevaluate`, `max_move` and `trust_gradient`: on which the adapters rest."""

import pickle

import numpy as np
import pytest
from support import Quadratic, Recorded, bowl, centre, every_method, rosenbrock

import cgfast
from cgfast import Solver, Status


def finish(solver, fun):
    while not solver.done:
        solver.tell(*fun(solver.ask()))
    return solver.result()


def tilted(problem, tilt):
    return lambda x: (problem(x)[0] + tilt @ x + 100, problem(x)[1] + tilt)


@every_method
@pytest.mark.parametrize("calls", [0, 1, 2, 7, 10_000])
def test_after_reevaluating_the_old_objective_is_forgotten(method, calls):
    solver = Solver(np.zeros(4), method, gtol=1e-7)
    for _ in range(calls):
        if not solver.done:
            solver.tell(*bowl(solver.ask()))
    solver.reevaluate()
    moved = Recorded(lambda x: (bowl(x - 1)[0] + 50, bowl(x - 1)[1]))  # and higher everywhere
    result = finish(pickle.loads(pickle.dumps(solver)), moved)
    assert result.success and result.fun == pytest.approx(50)
    np.testing.assert_allclose(result.x, centre(4) + 1, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "bfgs"])
def test_reevaluating_keeps_the_curvature_and_the_counts(method):
    problem = Quadratic(20, 1e3, spacing=np.geomspace)
    solver = Solver(problem.x0, method, gtol=1e-6, **({} if method == "bfgs" else {"memory": 60}))
    first, changed = finish(solver, problem), Recorded(tilted(problem, np.ones(20)))
    solver.reevaluate()
    second = finish(solver, changed)
    np.testing.assert_array_equal(changed.points[0], first.x)
    np.testing.assert_allclose(second.x, np.linalg.solve(problem.a, problem.b - 1), atol=1e-5)
    assert second.nfev == first.nfev + len(changed.points)
    if method != "bfgs":
        assert len(changed.points) < first.nfev / 2


def drifting(fun, changes):
    """Its value jumps at each change, and its tilt dies away."""
    tilt = 0.01 * 0.3**changes
    return lambda x: (fun(x)[0] + changes + tilt * x.sum(), fun(x)[1] + tilt)


def calls_while_changing(fun, x0, trials, **settings):
    """With no trials between the changes, each replaces the pending point."""
    solver, changes = Solver(x0, gtol=1e-6, **settings), 0
    for call in range(1, 3000):
        if call % (trials + 1) == 0:
            solver.reevaluate(None if trials else solver.ask())
            changes += 1
        solver.tell(*drifting(fun, changes)(solver.ask()))
        if solver.done:
            break
    assert solver.result().success
    return call, solver.result().x


@pytest.mark.parametrize("method", ["auto", "cg", "lbfgs", "bfgs"])
@pytest.mark.parametrize("trials", [0, 1, 2, 6])
def test_an_objective_that_keeps_changing_is_solved_with_its_curvature(method, trials):
    """Steepest descent would need some 2000 steps."""
    problem = Quadratic(25, 300, spacing=np.geomspace)
    calls, x = calls_while_changing(problem, problem.x0, trials, method=method)
    np.testing.assert_allclose(x, np.linalg.solve(problem.a, problem.b), atol=1e-4)
    assert calls < 500


def far_cone(x):
    """Newton's steps diverge on it."""
    root = np.sqrt(1 + (x - 1) ** 2)
    return 9 * root.sum(), 9 * (x - 1) / root


@pytest.mark.parametrize("trials", [0, 1, 2])
@pytest.mark.parametrize("bounds", [None, [(-1.5, 1.1)]])
@pytest.mark.parametrize(("fun", "x0"), [(rosenbrock, [-1.2, 1]), (far_cone, [30, -8, 3])])
def test_steps_with_no_line_search_neither_diverge_nor_cycle(fun, x0, bounds, trials):
    np.testing.assert_allclose(calls_while_changing(fun, x0, trials, bounds=bounds)[1], 1, 1e-3)


@pytest.mark.parametrize("trials", [0, 1])
def test_probes_for_a_sparse_hessian_do_not_starve_a_changing_run(trials):
    weights = np.geomspace(1, 1e3, 3000)
    x = calls_while_changing(lambda x: (weights @ x**2 / 2, weights * x), np.ones(3000), trials)[1]
    np.testing.assert_allclose(x, 0, atol=1e-5)


def test_a_given_point_is_asked_for_within_the_bounds():
    solver = Solver(np.zeros(3), bounds=[(-2, 2)] * 3)
    finish(solver, bowl)
    solver.reevaluate([5, 1, -1])
    np.testing.assert_array_equal(solver.ask(), [2, 1, -1])
    np.testing.assert_allclose(finish(solver, bowl).x, centre(3), atol=1e-5)


def test_a_bad_point_changes_nothing_and_one_without_a_value_loses_nothing():
    solver = Solver(np.zeros(3))
    best = finish(solver, bowl)
    for x in ([0, np.nan, 0], [0, 0]):
        with pytest.raises(ValueError, match=r"^x "):
            solver.reevaluate(x)
    assert solver.result().success
    solver.reevaluate(np.ones(3))
    result = finish(solver, lambda x: (np.nan, None))
    assert result.status is Status.NOT_FINITE
    np.testing.assert_array_equal(result.x, best.x)


def test_reevaluating_keeps_to_maxfev():
    solver = Solver(np.zeros(3), maxfev=3)
    finish(solver, bowl)
    with pytest.raises(RuntimeError, match="maxfev"):
        solver.reevaluate()


@pytest.mark.parametrize("method", ["auto", "cg", "bfgs"])
@pytest.mark.parametrize("size", [1, 3, 4])
def test_no_group_moves_further_than_max_move_from_a_point_that_was_evaluated(method, size):
    fun = Recorded(bowl)
    result = cgfast.minimize(fun, np.full(9, 4.0), (), method, True, max_move=0.2, group_size=size)
    np.testing.assert_allclose(result.x, centre(9), atol=1e-4)
    points = np.pad(fun.points, [(0, 0), (0, -9 % size)]).reshape(len(fun.points), -1, size)
    moves = np.linalg.norm(points[:, None] - points, axis=3).max(axis=2)
    nearest = [row[:k].min() for k, row in enumerate(moves) if k]
    assert max(nearest) == pytest.approx(0.2, rel=1e-9)


def test_max_move_leaves_prediction_on():
    problem = Quadratic(30, 100)
    start = np.linalg.solve(problem.a, problem.b) + 0.01 * problem.x0
    result = cgfast.minimize(problem, start, (), "cg", True, max_move=0.2, gtol=1e-8)
    problem.x0 = start
    assert result.nfev <= len(problem.linear_cg(1e-8)) + 5


@pytest.mark.parametrize("seed", range(5))
def test_trusted_slopes_lead_through_a_noisy_f_and_the_value_is_one_that_was_returned(seed):
    rng = np.random.default_rng(seed)
    fun = Recorded(lambda x: (bowl(x)[0] + 0.01 * rng.normal(), bowl(x)[1]))
    result = cgfast.minimize(fun, np.zeros(12), jac=True, max_move=0.3, trust_gradient=True)
    assert result.success and result.nfev < 60 and result.fun in fun.values
    np.testing.assert_allclose(result.x, centre(12), atol=1e-4)


@pytest.mark.parametrize("height", [5, 1e4, 1e300])
@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.parametrize("start", np.linspace(-0.4, 0.3, 8))
def test_a_trusted_gradient_takes_no_wall_for_a_minimum(height, slope, start):
    def walled(x):
        if x.max() > 0.52:
            return height + 100 * slope + slope * np.sum((x - 0.7) ** 2), 2 * slope * (x - 0.7)
        root = np.hypot(0.01, x - 0.5)
        return root.sum(), (x - 0.5) / root

    result = cgfast.minimize(walled, [start, start], jac=True, max_move=0.15, trust_gradient=True)
    np.testing.assert_allclose(result.x, 0.5, atol=1e-4)


def test_only_a_trusted_gradient_overrules_f():
    def at_odds(x):
        return -bowl(x)[0], bowl(x)[1]

    start, capped = np.zeros(5), {"jac": True, "max_move": 0.3}
    assert cgfast.minimize(at_odds, start, **capped).status is Status.BAD_GRADIENT
    trusted = cgfast.minimize(at_odds, start, **capped, trust_gradient=True)
    np.testing.assert_allclose(trusted.x, centre(5), atol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [{"jac": True}, {"max_move": 1}, {"jac": True, "max_move": 1, "method": "conic"}],
)
def test_trust_needs_a_given_gradient_and_short_steps(settings):
    with pytest.raises(ValueError, match="trust_gradient"):
        cgfast.minimize(rosenbrock, [0, 0], trust_gradient=True, **settings)
