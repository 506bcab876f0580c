"""cgfast.problems, and the published table that it holds."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support import run_python, value_of

import cgfast
from cgfast import problems

SAMPLES = [
    *(problems.classic(name, 4) for name in problems.CLASSIC),
    *(problems.scalable(name, 6) for name in problems.SCALABLE),
    *(problems.power_model(5, power) for power in (-3, 0.5, 7)),
    problems.conic(3),
]


@pytest.mark.parametrize("problem", SAMPLES, ids=lambda problem: problem.name)
def test_gradient_and_minimum(problem):
    x = problem.minimizer + np.random.default_rng(0).uniform(-0.2, 0.2, problem.x0.size)
    np.testing.assert_allclose(
        problem.fun(x)[1], approx_fprime(x, value_of(problem.fun)), 1e-5, 1e-4
    )
    f, g = problem.fun(problem.minimizer)
    assert f == pytest.approx(problem.minimum) and f < problem.fun(x)[0]
    np.testing.assert_allclose(g, 0, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "n", "minimum"),
    [
        ("six-hump", 2, -1.0316284535), ("zettl", 2, -0.0037912372), ("hager", 2, 1.9240844906),
        ("hager", 4, 3.3184147862), ("raydan-1", 4, 1), ("raydan-2", 4, 4), ("dixon-price", 4, 0),
    ],
)  # fmt: skip
def test_published_minima(name, n, minimum):
    assert problems.classic(name, n).minimum == pytest.approx(minimum, abs=1e-10)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("n", [2, 3000])
@pytest.mark.parametrize("name", problems.SCALABLE)
def test_the_compiled_form_is_the_same_function(name, n, dtype):
    problem = problems.scalable(name, n, dtype)
    start = cgfast.minimize(problem.compiled, problem.x0, jac=True, maxiter=0, dtype=dtype)
    f, g = problem.fun(problem.x0.astype(float))
    tolerance = 1000 * float(np.finfo(dtype).eps)
    assert start.fun == pytest.approx(f, tolerance)
    np.testing.assert_allclose(start.jac, g, tolerance, tolerance)


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("n", [2, 100, 3000])
@pytest.mark.parametrize("name", problems.SCALABLE)
def test_the_scalable_problems_are_solved(name, n, method):
    problem = problems.scalable(name, n)
    result = cgfast.minimize(problem.compiled, problem.x0, (), method, True, gtol=1e-6)
    assert result.success and result.nfev < 1000
    np.testing.assert_allclose(result.x, problem.minimizer, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "n"),
    [(name, n) for name in problems.BOUNDED for n in (2, 8, 10, 32, 34, 1000)]
    + [("springs", n) for n in (1, 9, 33)],
)
def test_a_bounded_minimizer_meets_the_optimality_conditions(name, n):
    problem = problems.bounded(name, n)
    x, low, high = problem.minimizer, problem.bounds.lb, problem.bounds.ub
    f, g = problem.fun(x)
    assert f == problem.minimum
    assert all(np.all((low <= point) & (point <= high)) for point in (x, problem.x0))
    held = ((x == low) & (g > 0.1)) | ((x == high) & (g < -0.1))
    np.testing.assert_allclose(g[~held], 0, atol=1e-11)
    assert held.any()


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize(("dtype", "gtol"), [(np.float64, 1e-7), (np.float32, 1e-3)])
@pytest.mark.parametrize("name", problems.BOUNDED)
def test_the_bounded_problems_are_solved(name, dtype, gtol, method):
    problem = problems.bounded(name, 3000, dtype)
    assert problem.x0.dtype == dtype
    result = cgfast.minimize(
        problem.compiled, problem.x0, (), method, True, bounds=problem.bounds, gtol=gtol,
        dtype=dtype,
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(problem.minimum, gtol)
    np.testing.assert_allclose(result.x, problem.minimizer, atol=2 * gtol)


def test_scipy_optimize_is_imported_only_for_bounds():
    code = "import sys, cgfast.problems as p; print(p.scalable('springs', 2).bounds, *sys.modules)"
    bounds, *modules = run_python("-c", code).split()
    assert bounds == "None" and "scipy.optimize" not in modules


def count_solved(method, **settings):
    cases = problems.table()
    assert len(cases) == 186
    settings |= {"jac": True, "method": method, "gtol": 1e-6, "norm": 2, "maxiter": 10_000}
    ends = [case.fun(cgfast.minimize(case.fun, case.x0, **settings).x)[1] for case in cases]
    return sum(np.linalg.norm(g) <= 1e-6 for g in ends)


@pytest.mark.parametrize(
    ("method", "published"), [("arm", 185), ("amr*", 184), ("wyl", 184), ("cd", 183), ("hs", 171)]
)
def test_the_papers_counts(method, published):
    assert count_solved(method, line_search="exact", restart="none") >= published


@pytest.mark.parametrize("method", ["auto", "cg", "conic", "conic-imperfect"])
def test_the_defaults_solve_every_case(method):
    assert count_solved(method) == 186


def test_bad_requests_say_what_is_wrong():
    with pytest.raises(ValueError, match="Did you mean 'rosenbrock'"):
        problems.classic("rosenbrok")
    with pytest.raises(ValueError, match="multiple of 4"):
        problems.classic("powell", 6)
    with pytest.raises(ValueError, match="Did you mean 'springs'"):
        problems.bounded("spring", 6)
    with pytest.raises(ValueError, match="multiple of 2"):
        problems.bounded("quartic", 5)
