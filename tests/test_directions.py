"""The direction rules, against exact values and the identities that they must satisfy."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse.linalg
from support import Quadratic, Recorded, assert_same_bits, bowl, centre, rosenbrock

import cgfast
from cgfast._core import engine, parts
from cgfast._settings.methods import METHODS

LIKE_LINEAR_CG = [
    "fr", "pr", "pr+", "hs", "dy", "cd", "wyl", "amr*", "arm", "perry", "memoryless-bfgs", "hz",
    "dk", "cg", "lbfgs", "bfgs", "dfp", "conic", "conic-imperfect",
]  # fmt: skip
RULES = [rule for rule in engine.RULES if rule in METHODS and METHODS[rule].family == "recurrence"]
G0, G, D = np.array([[2.0, -1, 2], [-4, 0, 0], [-2, 3, -6]])


def coefficients(rule, g0, g, d, step):
    y = g - g0
    return parts.coefficients(rule, {
        "gg": g @ g, "g0g0": g0 @ g0, "gg0": g @ g0, "gy": g @ y, "yy": y @ y, "gd": g @ d,
        "g0d": g0 @ d, "dy": d @ y, "dd": d @ d, "step": step,
    })  # fmt: skip


def new_direction(rule, g0, g, d, step):
    b, c = coefficients(rule, g0, g, d, step)
    return -g + b * d + c * (g - g0)


def random_steps(exact=False):
    """Steps that start downhill and meet positive curvature."""
    rng = np.random.default_rng(0)
    for g0, g, d in rng.standard_normal((200, 3, 6)):
        g = g - exact * (g @ d) / (d @ d) * d
        if g0 @ d < min(0, g @ d) - 0.1:
            yield g0, g, d, rng.uniform(0.1, 2)


def iterates(fun, x0, method, **settings):
    return np.array(
        cgfast.minimize(fun, x0, jac=True, method=method, return_all=True, **settings).allvecs
    )


def assert_parallel(a, b, atol=1e-7):
    np.testing.assert_allclose(a / np.linalg.norm(a), b / np.linalg.norm(b), atol=atol)


@pytest.mark.parametrize(
    ("rule", "b", "c"),
    [
        ("sd", "0", "0"), ("fr", "16/9", "0"), ("pr", "8/3", "0"), ("pr+", "8/3", "0"),
        ("hs", "8/9", "0"), ("dy", "16/27", "0"), ("cd", "16/19", "0"), ("rmil", "24/49", "0"),
        ("wyl", "80/27", "0"), ("arm", "88/171", "0"), ("perry", "20/27", "0"),
        ("memoryless-bfgs", "212/729", "8/27"), ("memoryless-dfp", "-4/27", "24/41"),
        ("hz", "-8/729", "0"), ("dk", "320/729", "0"), ("cg", "320/729", "0"),
    ],
)  # fmt: skip
def test_exact_values(rule, b, c):
    expected = float(Fraction(b)), float(Fraction(c))
    assert coefficients(rule, G0, G, D, 0.5) == pytest.approx(expected, rel=1e-13)


def test_the_lower_bounds():
    for g0, g, d, step in random_steps():
        beta = {rule: coefficients(rule, g0, g, d, step)[0] for rule in RULES}
        assert beta["pr+"] == max(beta["pr"], 0)
        assert beta["hz"] >= 0.4 * (g0 @ d) / (d @ d)
        assert beta["dk"] >= 0.5 * (g @ d) / (d @ d)
        assert 0 <= beta["wyl"] <= 2 * beta["fr"]
        assert beta["arm"] <= beta["cd"]


def test_after_an_exact_step():
    for case in random_steps(exact=True):
        for rule in ("perry", "memoryless-bfgs"):
            np.testing.assert_allclose(new_direction(rule, *case), new_direction("hs", *case))
        for rule in set(RULES) - {"memoryless-dfp"}:
            assert case[1] @ new_direction(rule, *case) == pytest.approx(-case[1] @ case[1])


def test_conjugacy_and_descent_after_any_step():
    for case in random_steps():
        g0, g, d, step = case
        assert (g - g0) @ new_direction("hs", *case) == pytest.approx(0, abs=1e-9)
        assert coefficients("dy", *case)[0] == pytest.approx(
            g @ new_direction("dy", *case) / (g0 @ d)
        )
        for rule in ("perry", "memoryless-bfgs", "memoryless-dfp"):
            assert (g - g0) @ new_direction(rule, *case) == pytest.approx(-step * d @ g)
        for rule in ("memoryless-bfgs", "memoryless-dfp", "hz", "dk"):
            assert g @ new_direction(rule, *case) < 0


def test_the_matrix_forms():
    for case in random_steps():
        g0, g, d, step = case
        s, y = step * d, g - g0
        oblique, along = np.eye(6) - np.outer(s, y) / (s @ y), np.outer(s, s) / (s @ y)
        matrices = {
            "perry": oblique + along,
            "memoryless-bfgs": oblique @ oblique.T + along,
            "memoryless-dfp": np.linalg.inv(oblique.T @ oblique + np.outer(y, y) / (s @ y)),
        }
        for rule, matrix in matrices.items():
            np.testing.assert_allclose(new_direction(rule, *case), -matrix @ g, 1e-7, 1e-9)


@pytest.mark.parametrize("rule", RULES)
def test_only_perrys_rules_depend_on_the_scale_of_f(rule):
    scaled = coefficients(rule, 8 * G0, 8 * G, 8 * D, 0.5 / 8)
    same = scaled == pytest.approx(coefficients(rule, G0, G, D, 0.5))
    assert same == (rule not in ("perry", "memoryless-bfgs", "memoryless-dfp"))


@pytest.mark.parametrize("method", [rule for rule in RULES if rule != "cg"])
def test_a_run_takes_the_rules_directions(method):
    """With rough steps, where the rules differ, and inner products that NumPy supplies."""
    x = iterates(bowl, np.full(7, 2.0), method, restart="none", c2=0.3, maxiter=5)
    g = [bowl(point)[1] for point in x]
    d = -g[0]
    for k in range(1, 5):
        d = new_direction(method, g[k - 1], g[k], d, (x[k] - x[k - 1]) @ d / (d @ d))
        d = d if d @ g[k] < 0 else -g[k]
        assert_parallel(x[k + 1] - x[k], d)


def bfgs_update(h, s, y):
    oblique = np.eye(s.size) - np.outer(s, y) / (s @ y)
    return oblique @ h @ oblique.T + np.outer(s, s) / (s @ y)


def dfp_update(h, s, y):
    return h + np.outer(s, s) / (s @ y) - np.outer(h @ y, h @ y) / (y @ h @ y)


@pytest.mark.parametrize(
    ("method", "memory"), [("bfgs", 0), ("dfp", 0), *(("lbfgs", m) for m in (1, 2, 3, 5))]
)
def test_quasi_newton_directions_match_their_matrices(method, memory):
    x = iterates(bowl, np.full(11, 2.0), method, memory=memory or None, maxiter=10)
    g = np.array([bowl(point)[1] for point in x])
    pairs = list(zip(np.diff(x, axis=0), np.diff(g, axis=0), strict=True))
    for k in range(1, 10):
        s, y = pairs[k - 1]
        h = np.eye(11) * (s @ y / (y @ y) if memory else 1)
        for pair in pairs[:k][-memory:]:
            h = (dfp_update if method == "dfp" else bfgs_update)(h, *pair)
        assert_parallel(pairs[k][0], -h @ g[k])


def test_cg_restarts_after_its_longest_cycle():
    fun = Quadratic(8, 1e11, spacing=np.geomspace)
    solver, cycles = cgfast.Solver(fun.x0, "cg", gtol=0, maxfev=400), []
    while not solver.done:
        solver.tell(*fun(solver.ask()))
        cycles.append(engine.Snapshot(solver._run).state["path"]["since_restart"])
    assert max(cycles) == 6 * 8 - 1


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("n", [1, 5, 200])
def test_a_fourth_power_takes_few_calls(method, n):
    """Newton's method takes a third off the distance each step, so it would need 21 or more."""

    def fun(x):
        z = x - centre(n)
        return (z @ z) ** 2, 4 * (z @ z) * z

    assert cgfast.minimize(fun, np.full(n, 30.0), jac=True, method=method, maxfev=14).success


@pytest.mark.parametrize("n", [40, 50, 60])
def test_auto_ends_an_ill_conditioned_quadratic_in_a_few_n_calls(n):
    fun = Quadratic(n, 1e6, spacing=np.geomspace)
    assert len(fun.linear_cg(1e-6)) > 4 * n  # rounding has cost it its finite termination
    assert cgfast.minimize(fun, fun.x0, jac=True, gtol=1e-6, maxfev=3 * n).success


@pytest.mark.parametrize("method", LIKE_LINEAR_CG)
def test_exact_steps_on_a_quadratic_are_linear_cg(method):
    fun = Quadratic(10, 10)
    x = iterates(fun, fun.x0, method, line_search="exact", restart="none", gtol=1e-9)
    np.testing.assert_allclose(x[1:], fun.linear_cg(1e-9), atol=1e-11)


@pytest.mark.parametrize("method", ["rmil", "memoryless-dfp", "sd"])
def test_these_are_not_linear_cg(method):
    fun = Quadratic(10, 10)
    assert len(iterates(fun, fun.x0, method, line_search="exact", restart="none", gtol=1e-9)) > 20


@pytest.mark.parametrize("method", ["fr", "pr+", "hz", "dk"])
def test_the_default_search_keeps_linear_cg(method):
    fun = Quadratic(50, 100)
    x = iterates(fun, fun.x0, method, gtol=1e-7)
    np.testing.assert_allclose(x[1:], fun.linear_cg(1e-7), atol=1e-6)


@pytest.mark.parametrize(("n", "condition"), [(10, 10), (60, 100), (400, 1000)])
def test_cg_is_linear_cg_at_one_evaluation_an_iteration(n, condition):
    fun = Quadratic(n, condition)
    steps = len(fun.linear_cg(1e-7))
    result = cgfast.minimize(fun, fun.x0, jac=True, method="cg", gtol=1e-7)
    assert result.success
    assert abs(result.nit - steps) <= 1
    assert result.nfev <= 1.05 * steps + 3


def test_rounding_in_f_does_not_cost_cg_its_conjugacy():
    """Here f is only good to 1e-12, relatively, and the last steps lower it by less."""
    fun = Quadratic(60, 1e6, spacing=np.geomspace)
    result = cgfast.minimize(fun, fun.x0, jac=True, method="cg", gtol=1e-6)
    assert result.success
    assert result.nit < 3 * len(fun.linear_cg(1e-6))


def test_a_short_memory_follows_linear_cg_past_a_few_large_eigenvalues():
    weights = np.append(np.geomspace(1, 1e4, 30), np.linspace(1, 2, 2000))
    steps = []
    scipy.sparse.linalg.cg(
        scipy.sparse.diags(weights), np.ones(2030), rtol=0, atol=1e-6, callback=steps.append
    )

    def fun(x):
        return weights @ x**2 / 2 - x.sum(), weights * x - 1

    result = cgfast.minimize(
        fun, np.zeros(2030), jac=True, memory=2, scaling=False, gtol=1e-6, norm=2
    )
    assert result.success
    assert result.nit < 1.5 * len(steps)


def test_cgs_trials_lie_on_the_lines_of_linear_cg():
    quadratic = Quadratic(12, 30)
    fun, x = Recorded(quadratic), [quadratic.x0, *quadratic.linear_cg(1e-9)]
    cgfast.minimize(fun, quadratic.x0, jac=True, method="cg", gtol=1e-9)
    for k in range(10):
        assert_parallel(fun.points[k + 1] - x[k], x[k + 1] - x[k])


@pytest.mark.parametrize("method", ["fr", "lbfgs", "bfgs"])
@pytest.mark.parametrize(("restart", "period"), [("periodic", 4), (3, 3)])
def test_periodic_restarts(method, restart, period):
    x = iterates(rosenbrock, [-1.2, 1, -1, 0.5], method, restart=restart, maxiter=9)
    for k, step in enumerate(np.diff(x, axis=0)):
        g = rosenbrock(x[k])[1]
        steepest = -g @ step > (1 - 1e-12) * np.linalg.norm(g) * np.linalg.norm(step)
        assert steepest == (k % period == 0)


@pytest.mark.parametrize("method", ["fr", "lbfgs"])
def test_powells_restart(method):
    result = cgfast.minimize(
        bowl, np.full(7, 3.0), jac=True, method=method, restart="powell", return_all=True,
        history=True,
    )  # fmt: skip
    g = np.array([bowl(x)[1] for x in result.allvecs[:-1]])
    due = abs(np.sum(g[1:] * g[:-1], axis=1)) >= 0.1 * np.sum(g[1:] ** 2, axis=1)
    assert 0 < due.sum() < due.size
    np.testing.assert_array_equal(np.diff(result.history.restarts[:-1]), due)


def test_a_users_beta_runs_like_a_built_in_one():
    def solve(**settings):
        return cgfast.minimize(rosenbrock, np.zeros(5), jac=True, **settings)

    result = solve(beta=lambda p: p.gy / p.dy)
    assert_same_bits(result, solve(method="hs"))
    assert result.method == "beta"


@pytest.mark.parametrize("beta", [lambda p: np.nan, lambda p: 1 / 0, lambda p: 2 * p.gg / p.gd])
def test_a_beta_that_does_not_lead_down_restarts(beta):
    def solve(**settings):
        return cgfast.minimize(bowl, np.zeros(5), jac=True, restart="none", maxiter=8, **settings)

    assert_same_bits(solve(beta=beta), solve(method="sd"))


def test_an_exception_in_beta_propagates():
    with pytest.raises(AttributeError) as caught:
        cgfast.minimize(bowl, np.zeros(5), jac=True, restart="none", beta=lambda p: p.typo)
    assert caught.value.cgfast_result.fun < bowl(np.zeros(5))[0]


@pytest.mark.parametrize("method", ["fr", "hz", "memoryless-bfgs", "lbfgs", "bfgs"])
@pytest.mark.parametrize("part", ["predict", "scaling"])
def test_textbook_methods_take_the_defaults_parts_on_request(method, part):
    weights = np.geomspace(1, 1e4, 40)

    def fun(x):
        return weights @ (x - centre(40)) ** 2, 2 * weights * (x - centre(40))

    plain, extended = (
        cgfast.minimize(fun, np.zeros(40), jac=True, method=method, options={part: on})
        for on in (None, True)
    )
    np.testing.assert_allclose(extended.x, centre(40), atol=1e-5)
    assert extended.nfev != plain.nfev
    assert method == "bfgs" or extended.nfev < plain.nfev


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize(("fun", "n"), [(rosenbrock, 2), (rosenbrock, 30), (rosenbrock, 12_000)])
def test_the_iterates_do_not_depend_on_the_scale_of_f(method, fun, n):
    def points(scale):
        recorded = Recorded(lambda x: tuple(scale * part for part in fun(x)))
        x0 = np.resize([-1.2, 1], n) * (n != 30)
        cgfast.minimize(recorded, x0, jac=True, method=method, gtol=1e-9 * scale, maxfev=300)
        return np.array(recorded.points)

    unscaled = points(1.0)
    for exponent in (-200, -77, -1, 1, 50, 133, 200):
        assert np.array_equal(points(2.0**exponent), unscaled)


@pytest.mark.parametrize("method", ["auto", "cg"])
def test_a_restart_once_f_has_settled_ends_the_crawl(method):
    """Away from its centre the bowl is quartic; near it, a quadratic with two eigenvalues."""
    weights = np.resize([1.0, 300.0], 20_000)

    def fun(x):
        return weights @ x**2 + np.sum(x**4), 2 * weights * x + 4 * x**3

    x0 = np.random.default_rng(0).uniform(-3, 3, weights.size)
    adaptive, never = (
        cgfast.minimize(
            fun, x0, (), method, True, restart=rule, scaling=False, gtol=1e-9, history=True
        )
        for rule in (None, "none")
    )
    assert never.history.restarts[-1] == 0 < adaptive.history.restarts[-1]
    assert 2 * adaptive.nfev < never.nfev
