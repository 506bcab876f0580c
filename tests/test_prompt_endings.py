"""Endings cost little, no point is asked for twice running, and hopeless runs end soon."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from support import Quadratic, Recorded, bowl, rosenbrock, value_of

import cgfast


def repeats(points):
    return sum(np.array_equal(a, b) for a, b in itertools.pairwise(points))


@pytest.mark.parametrize("method", ["auto", "cg", "L-BFGS-B", "BFGS"])
@pytest.mark.parametrize("gtol", [None, 0])
def test_no_point_is_evaluated_twice_running(method, gtol):
    for start, n in itertools.product(np.linspace(-2, 2, 21), (1, 3)):
        fun = Recorded(lambda x: (np.sum(np.exp(x) - 3 * x), np.exp(x) - 3))
        cgfast.minimize(fun, start + np.arange(n), (), method, True, gtol=gtol)
        assert not repeats(fun.points), (start, n)


def test_a_corner_of_the_box_is_evaluated_once():
    fun = Recorded(lambda x: (9 + 1e4 * np.sum((x - 1e-4) ** 2), 2e4 * (x - 1e-4)))
    assert cgfast.minimize(fun, np.zeros(200), jac=True, bounds=[(0, 1e-3)]).success
    assert not repeats(fun.points)


@pytest.mark.parametrize("method", ["auto", "cg", "L-BFGS-B"])
@pytest.mark.parametrize("maxiter", [7, 1000])
def test_each_iteration_shows_a_new_and_lower_point(method, maxiter):
    fun, shown = Quadratic(40, 300), []
    result = cgfast.minimize(fun, fun.x0, (), method, True, callback=shown.append, maxiter=maxiter)
    assert len(shown) == result.nit <= maxiter
    assert result.success or result.nit == maxiter
    assert (np.diff([fun(x)[0] for x in [fun.x0, *shown]]) < 0).all()


def test_a_line_that_is_not_turned_from_a_bound_keeps_its_trial():
    """Huber's loss with a free scale, whose slopes jump when that scale is clipped."""
    rng = np.random.default_rng(3)
    a = rng.normal(size=(12, 2))
    y = a @ [15, 90] + rng.standard_t(2, 12)

    def fun(p):
        r = (a @ p[:2] - y) / p[2]
        pull = np.clip(r, -1.35, 1.35)
        loss = 1 + pull * (2 * r - pull)
        return p[2] * loss.sum(), np.append(2 * a.T @ pull, np.sum(loss - 2 * pull * r))

    def check(intermediate_result):
        assert fun(intermediate_result.x)[0] == intermediate_result.fun

    for start in rng.normal(0, 30, (40, 2)):
        bounds = [(None, None), (None, None), (1e-15, None)]
        result = cgfast.minimize(fun, [*start, 1], jac=True, bounds=bounds, callback=check)
        np.testing.assert_array_equal(result.jac, fun(result.x)[1])


def test_ftol_does_not_cut_a_run_off_one_step_short_of_gtol():
    """At scikit-learn's settings, where f is flat to rounding and the last step gains digits."""

    def meets_gtol(minimize, seed):
        rng = np.random.default_rng(seed)
        features, labels = rng.standard_normal((30, 4)), rng.random(30) < 0.5

        def loss(w):
            scores = features @ w
            f = np.mean(np.logaddexp(0, scores) - labels * scores) + w @ w / 2
            return f, features.T @ (scipy.special.expit(scores) - labels) / 30 + w

        options = {"gtol": 1e-8, "ftol": 64 * np.finfo(float).eps}
        result = minimize(loss, np.zeros(4), jac=True, method="L-BFGS-B", options=options)
        return abs(result.jac).max() <= 1e-8

    ours, theirs = (
        sum(meets_gtol(library.minimize, seed) for seed in range(100))
        for library in (cgfast, scipy.optimize)
    )
    assert ours >= theirs - 2


def test_a_predicted_step_counts_for_ftol():
    fun = Quadratic(30, 50)
    result = cgfast.minimize(fun, fun.x0, jac=True, gtol=0, ftol=1e-8)
    values = [fun(x)[0] for x in [fun.x0, *fun.linear_cg(1e-9)]]
    steps = 1 + np.argmax(-np.diff(values) <= 1e-8 * max(1, abs(values[-1])))
    assert result.status is cgfast.Status.FTOL
    assert result.nfev <= steps + 3


@pytest.mark.parametrize("eps", [None, 1e-8])
def test_ftol_without_a_gradient_costs_no_more_than_in_scipy(eps):
    def fun(x):
        return 1000 + bowl(x)[0]

    ours = theirs = 0
    for x0 in np.random.default_rng(0).normal(size=(20, 4)):
        ours += cgfast.minimize(fun, x0, method="L-BFGS-B", eps=eps).nfev
        theirs += scipy.optimize.minimize(fun, x0, method="L-BFGS-B").nfev
    assert ours <= theirs


def test_a_flat_start_costs_a_few_calls_and_sees_what_is_near():
    assert cgfast.minimize(lambda x: 3.0, [0.4, 2], method="L-BFGS-B").nfev <= 15
    assert cgfast.minimize(lambda x: min(1, 1.2 - x[0]) ** 2, [0.15]).fun < 1e-6


@pytest.mark.parametrize(("given", "budget"), [(True, 600), (False, 6000)])
def test_a_run_on_kinks_ends_soon(given, budget):
    rng = np.random.default_rng(5)
    a, y = rng.normal(size=(150, 6)), rng.normal(size=150)
    least = -scipy.optimize.linprog(-y, A_eq=a.T, b_eq=np.zeros(6), bounds=(-1, 1)).fun
    jac = (lambda x: a.T @ np.sign(a @ x - y)) if given else None
    result = cgfast.minimize(lambda x: abs(a @ x - y).sum(), np.ones(6), jac=jac)
    assert result.fun < least + 0.1
    assert result.nfev < budget


def test_a_run_under_sampling_noise_ends_soon():
    rng = np.random.default_rng(0)
    result = cgfast.minimize(lambda x: x @ x + rng.normal(0, 1e-3), np.ones(4), eps=0.05)
    assert result.x @ result.x < 0.03
    assert result.nfev < 400


@pytest.mark.parametrize("wall", [0, 0.3])
def test_a_run_against_a_wall_ends_soon(wall):
    result = cgfast.minimize(lambda x: np.nan if x[0] < wall else (x + 1) @ (x + 1), np.ones(3))
    assert not result.success
    assert result.nfev < 1500


def test_a_run_with_no_tolerance_ends_soon_after_its_last_decrease():
    fun = Recorded(lambda x: (rosenbrock(x)[0] + np.cos(x).sum(), rosenbrock(x)[1] - np.sin(x)))
    result = cgfast.minimize(fun, np.zeros(100), jac=True, gtol=0)
    assert result.nfev < np.argmax(np.array(fun.values) < result.fun + 1e-12) + 300


@pytest.mark.parametrize("args", [[3.0, 2.0], np.array([3.0, 2.0])])
def test_the_fmin_functions_unpack_args(args):
    def fun(x, centre, weight):
        return weight * np.sum((x - centre) ** 2)

    for fmin in (cgfast.fmin_cg, cgfast.fmin_bfgs):
        np.testing.assert_allclose(fmin(fun, [0], args=args, disp=0), 3, atol=1e-4)
    np.testing.assert_allclose(cgfast.fmin_l_bfgs_b(fun, [0], None, args, True)[0], 3, atol=1e-4)


@pytest.mark.parametrize(
    ("word", "fun", "settings"),
    [("CONVERGENCE: ", bowl, {}), ("STOP: ", bowl, {"maxfun": 2}), ("STOP: ", bowl, {"maxiter": 1}),
     ("ABNORMAL: ", lambda x: (x @ x, -x), {})],
)  # fmt: skip
def test_the_task_begins_as_scipys_does(word, fun, settings):
    assert cgfast.fmin_l_bfgs_b(fun, np.full(3, 2.0), **settings)[2]["task"].startswith(word)


def test_scipys_small_habits():
    result = cgfast.minimize(lambda x: (*bowl(x), "notes"), np.ones(3), jac=1, constraints={})
    assert type(result.fun) is np.float64
    assert result.nfev == result.njev
    assert cgfast.minimize(value_of(bowl), np.ones(3), jac=0).success
    del result.jac
    assert not hasattr(result, "jac")
    with pytest.raises(AttributeError, match="return_hess_inv=True"):
        _ = result.hess_inv
