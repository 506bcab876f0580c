"""check_gradient: its verdicts, its cost and the components that it blames."""

import numpy as np
import pytest
from support import bowl, gradient_of, value_of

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


@pytest.mark.parametrize("seed", range(6))
def test_the_search_for_the_worst_is_bounded_when_only_rounding_is_left_to_find(seed):
    problem, calls = problems.scalable("valleys", 20_000), []
    fun = spoiled(lambda x: (calls.append(1), problem.fun(x))[1], 12_345, -1)
    report = check_gradient(fun, problem.x0, worst=5, seed=seed)
    assert report.index[0] == 12_345 and len(set(report.index)) == 5
    # The verdict, 500 groups of 40, then six halvings and an estimate for each component.
    assert len(calls) <= 60 + 2 * 500 + 5 * (6 * 4 + 4)
