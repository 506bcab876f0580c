"""`inplace=True`, and the copies that an ordinary Python objective is spared."""

import gc

import numpy as np
import pytest
from scipy.optimize import Bounds
from support import assert_same_bits, bowl, centre, every_method, run_python

import cgfast
from cgfast import problems

LONG = 70_001  # the passes cut such a vector into parts


def writing(fun):
    def in_place(x, g, *args):
        f, g[...] = fun(x, *args)
        return f

    return in_place


def by_ask_and_tell(fun, x0, **settings):
    """The route that copies everything."""
    solver = cgfast.Solver(x0, **settings)
    while not solver.done:
        solver.tell(*fun(solver.ask()))
    return solver.result()


def string(x):
    pull = np.diff(x, prepend=0, append=1)
    return pull @ pull / 2, -np.diff(pull)


@every_method
def test_it_takes_the_same_steps(method):
    usual = cgfast.minimize(bowl, np.zeros(12), jac=True, method=method)
    for _ in range(3):  # a repeated call takes a short cut
        result = cgfast.minimize(writing(bowl), np.zeros(12), method=method, inplace=True)
        assert_same_bits(result, usual)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("through_scipy", [False, True])
def test_shape_type_and_args_reach_the_objective(dtype, through_scipy):
    target = np.arange(6).reshape(2, 3) * (1 + 1j if dtype is np.complex128 else 1)

    def fun(x, g, weight):
        assert x.shape == g.shape == (2, 3) and x.dtype == g.dtype == dtype
        g[...] = weight * (x - target)
        return weight * np.sum(abs(x - target) ** 2) / 2

    settings = {"inplace": True, "dtype": dtype}
    settings = {"options": settings} if through_scipy else settings
    result = cgfast.minimize(fun, np.ones((2, 3), dtype), (3.0,), **settings)
    np.testing.assert_allclose(result.x, target, atol=1e-5)


def test_probes_for_structure_are_answered_in_place():
    result = cgfast.minimize(writing(string), np.zeros(3000), inplace=True, gtol=1e-10)
    assert result.structure.solver == "band"
    np.testing.assert_allclose(result.x, np.arange(1, 3001) / 3001, atol=1e-6)


def test_x_cannot_be_written():
    def fun(x, g):
        x[0] = 1

    with pytest.raises(ValueError, match="read-only"):
        cgfast.minimize(fun, np.zeros(3), inplace=True)


@pytest.mark.parametrize("part", [slice(0), slice(2), slice(1, None)])
def test_a_gradient_that_is_not_written_whole_is_an_error(part):
    def fun(x, g):
        g[part] = 2 * x[part]
        return x @ x

    with pytest.raises(ValueError, match="every element of g"):
        cgfast.minimize(fun, np.ones(3), inplace=True)


def test_a_gradient_that_is_left_out_later_is_not_believed():
    def fun(x, g):
        if x[0] > 0.5:
            g[...] = 2 * x
        return x @ x

    result = cgfast.minimize(fun, np.ones(3), inplace=True)
    assert not result.success and result.x[0] > 0.5


def test_the_usual_pair_is_an_error():
    with pytest.raises(TypeError, match="f alone"):
        cgfast.minimize(lambda x, g: bowl(x), np.zeros(3), inplace=True)


@pytest.mark.parametrize("jac", ["2-point", False, lambda x: x])
def test_another_gradient_is_an_error(jac):
    with pytest.raises(ValueError, match="drop jac"):
        cgfast.minimize(writing(bowl), np.zeros(3), jac=jac, inplace=True)


@pytest.mark.parametrize("ending", ["success", "exception"])
@pytest.mark.parametrize("fun", [bowl, string])
def test_arrays_that_are_kept_stay_valid_and_apart_from_the_result(fun, ending):
    kept = []

    def keeping(x, g):
        kept.extend([x, g, g[1:]])
        if ending == "exception" and len(kept) > 30:
            raise KeyError
        return writing(fun)(x, g)

    try:
        result = cgfast.minimize(keeping, np.zeros(5000), inplace=True)
    except KeyError as error:
        result = error.cgfast_result
    x, g = result.x.copy(), result.jac.copy()
    gc.collect()
    for view in kept[2::3]:
        view[...] = 7
    litter = [np.full(5000 * k, 3.0) for k in range(1, 30)]  # it would take freed memory
    assert all((view == 7).all() for view in kept[2::3]) and all((a == 3).all() for a in litter)
    assert all(np.isfinite(array).all() for array in kept[::3])
    np.testing.assert_array_equal([result.x, result.jac], [x, g])


def test_writing_to_kept_arrays_during_the_run_ends_without_a_crash():
    script = """
import numpy as np, cgfast
kept = []
def fun(x, g):
    for old in kept:
        old[...] = np.random.default_rng(len(kept)).choice([np.nan, 1e300, 0, -1], old.shape)
    kept.append(g[:])
    g[...] = x**3 - 1
    return np.sum(x**4 / 4 - x)
for method in ("auto", "cg", "bfgs"):
    print(cgfast.minimize(fun, np.linspace(2, 3, 50), method=method, inplace=True, maxfev=99).nfev)
"""
    assert all(0 < int(calls) <= 99 for calls in run_python("-c", script).split())


def spoiling(fun):
    def spoil(x):
        answer = fun(x)
        x[...] = np.nan
        return answer

    return spoil


def aliasing(x):
    """Its gradient is the array that it was given."""
    f, x[...] = bowl(x)
    return f, x


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("bounds", [None, Bounds(-0.5, 0.7)])
@pytest.mark.parametrize("fun", [bowl, spoiling(bowl), aliasing])
def test_long_vectors_travel_with_the_passes_unchanged(fun, bounds, method):
    settings = {"method": method, "bounds": bounds, "maxfev": 40}
    result = cgfast.minimize(fun, np.zeros(LONG), jac=True, **settings)
    assert_same_bits(result, by_ask_and_tell(bowl, np.zeros(LONG), **settings))


def test_long_points_that_are_kept_are_not_overwritten():
    problem, kept, buffer = problems.scalable("valleys", LONG - 1), [], np.empty(LONG - 1)

    def fun(x):
        f, buffer[:] = problem.fun(x)
        if len(kept) % 3:
            kept.append((x, x.copy()))
        else:
            kept.append((0, 0))
        return f, buffer

    result = cgfast.minimize(fun, problem.x0, jac=True, maxfev=40)
    assert_same_bits(result, by_ask_and_tell(problem.fun, problem.x0, maxfev=40))
    assert all(np.array_equal(*pair) for pair in kept)


def test_a_long_run_in_place_finds_the_minimum():
    result = cgfast.minimize(writing(bowl), np.zeros(LONG), inplace=True, gtol=1e-7)
    np.testing.assert_allclose(result.x, centre(LONG), atol=1e-6)
