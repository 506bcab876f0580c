"""check_gradient: its verdicts, its cost and the components that it blames."""

import numpy as np
import pytest
from scipy.optimize import Bounds
from support import Recorded, bowl, gradient_of, value_of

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


def terms(value, slope, constant=0.0, origin=0.0, scale=1.0):
    """The sum of one function of each (x - origin) / scale."""

    def fun(x):
        z = (x - origin) / scale
        return constant + np.sum(value(z)), slope(z) / scale

    return fun


PARABOLA = (lambda z: (z - 1) ** 2, lambda z: 2 * (z - 1))
WAVE = (np.sin, np.cos)
CANCELLING = (lambda z: np.exp(z) - 1 + z, lambda z: np.exp(z) + 1)
PEAK = (lambda z: np.exp(-((z - 1) ** 2)), lambda z: -2 * (z - 1) * np.exp(-((z - 1) ** 2)))
every_shape = pytest.mark.parametrize(
    "shape", [PARABOLA, WAVE, CANCELLING, PEAK], ids=["parabola", "wave", "cancelling", "peak"]
)


def assert_tells_right_from_wrong(fun, x, factors=(-1, 0, 1.1)):
    report = check_gradient(fun, x)
    assert report, report.message
    for index in range(len(x)):
        for factor in factors:
            report = check_gradient(spoiled(fun, index, factor), x, worst=1)
            assert not report and "does not agree" in report.message, (index, factor)
            assert report.index[0] == index


@every_shape
@pytest.mark.parametrize("tiny", [0, 1e-16, -1e-200])
@pytest.mark.parametrize("others", [0, 0.3])
def test_a_tiny_x_is_not_taken_for_the_scale(shape, tiny, others):
    assert_tells_right_from_wrong(terms(*shape), np.array([tiny, tiny + others, tiny]))


@every_shape
@pytest.mark.parametrize("scale", [[1e-19] * 3, [1e6, 1e-3, 1], [1e-10, 1e10, 1e3]])
def test_each_component_is_checked_on_its_own_scale(shape, scale):
    assert_tells_right_from_wrong(terms(*shape, scale=np.array(scale)), np.multiply(scale, 0.3))


@every_shape
@pytest.mark.parametrize("origin", [1e6, [1e9, 0, -1e6]])
def test_narrow_features_far_from_the_origin_are_resolved(shape, origin):
    assert_tells_right_from_wrong(terms(*shape, origin=origin), np.add(origin, [0.3, 0, -0.2]))


@every_shape
def test_a_large_constant_hides_no_error(shape):
    assert_tells_right_from_wrong(terms(*shape, constant=1e9), np.array([0.3, 0, -0.2]))


@every_shape
@pytest.mark.parametrize("kind", ["float32", "random"])
def test_noise_in_f_hides_no_error(shape, kind):
    rng = np.random.default_rng(0)

    def fun(x):
        f, g = terms(*shape, constant=3)(x)
        return np.float32(f) if kind == "float32" else f + 1e-7 * rng.normal(), g

    assert_tells_right_from_wrong(fun, np.array([0.3, 1e-16, -0.2]))


@pytest.mark.parametrize("distance", [1e-3, 1e-9])
def test_the_edge_of_the_domain_may_be_near(distance):
    assert_tells_right_from_wrong(
        terms(np.log, np.reciprocal, origin=1), np.array([1 + distance, 3]), factors=(-1, 1.1)
    )


def test_a_point_on_the_edge_of_the_domain_is_refused():
    with pytest.raises(ValueError, match="not finite around x"):
        check_gradient(terms(lambda z: z**1.5, lambda z: 1.5 * z**0.5), [0.0, 1.0])


def test_a_tiny_imaginary_part_is_checked():
    z = np.array([2 + 1e-16j, 3])
    assert check_gradient(lambda z: (np.sum(abs(z - 1j) ** 2), 2 * (z - 1j)), z)
    assert not check_gradient(lambda z: (np.sum(abs(z - 1j) ** 2), 2 * (z - 1j).conj()), z)


def test_a_missing_term_that_short_steps_round_away_is_noticed():
    assert not check_gradient(terms(CANCELLING[0], np.ones_like), np.zeros(2))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("weights", [[1e-20, 1e-20], [1, 1e-20]])
def test_a_slope_below_the_rounding_of_f_is_not_vouched_for(sign, weights):
    def fun(x):
        return 1 + np.sin(x) @ weights, [1, sign] * np.cos(x) * weights

    report = check_gradient(fun, [0.3, 0.4])
    assert not report and "cannot resolve" in report.message


@pytest.mark.parametrize("constant", [0, 1e4])
@pytest.mark.parametrize("origin", [0, 1.7])
@pytest.mark.parametrize("power", [2, 4])
def test_a_minimizer_passes_unless_the_gradient_is_offset(constant, origin, power):
    def fun(offset):
        return terms(
            lambda z: z**power, lambda z: power * z ** (power - 1) + offset, constant, origin
        )

    assert check_gradient(fun(0), np.full(3, origin))
    assert not check_gradient(fun(1e-2), np.full(3, origin))


def test_a_variable_that_f_ignores_passes():
    assert check_gradient(lambda x: (np.sin(x[0]), np.array([np.cos(x[0]), 0])), [0.3, 5.0])


@pytest.mark.parametrize("n", [3, 30_000])
def test_an_ordinary_check_is_cheap_and_stays_near_x(n):
    fun, x = Recorded(terms(*PARABOLA)), np.linspace(2, 3, n)
    assert check_gradient(fun, x) and len(fun.points) < 60
    assert np.abs(np.array(fun.points) - x).max() < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_the_minimizer_of_many_coupled_variables_passes(seed):
    problem = problems.scalable("springs", 50_000)
    assert check_gradient(problem.fun, problem.minimizer, seed=seed)


def test_a_point_of_inflection_passes():
    assert check_gradient(terms(lambda z: z**3, lambda z: 3 * z**2), np.zeros(3))


@every_shape
@pytest.mark.parametrize("x", [[0, 0.3, 0.5], [-5, 7, 0.4], [1e-300, 0.3, 0.5 - 1e-16]])
@pytest.mark.parametrize("high", [[np.inf, 0.7, 0.5], [1e-5, 0.30001, 0.5]])
def test_the_check_stays_within_bounds(shape, x, high):
    fun, bounds = Recorded(terms(*shape)), Bounds([0, 0.3, -np.inf], high)
    assert check_gradient(fun, x, bounds=bounds)
    for index in range(3):
        for factor in (-1, 0, 1.1):
            report = check_gradient(spoiled(fun, index, factor), x, bounds=bounds, worst=1)
            assert "does not agree" in report.message and report.index[0] == index
    assert np.all((bounds.lb <= fun.points) & (fun.points <= bounds.ub))


def test_the_point_moves_only_as_far_as_it_needs_room():
    fun, x = Recorded(terms(lambda z: z**1.5, lambda z: 1.5 * z**0.5)), np.array([[0, 0.5, 9]])
    assert check_gradient(fun, x, bounds=[(0, 2)])
    np.testing.assert_allclose(fun.points[0], [[0.001, 0.5, 1.998]])
    np.testing.assert_array_equal(x, [[0, 0.5, 9]])


@pytest.mark.parametrize("width", [0, 1e-15])
def test_fixed_variables_are_left_out(width):
    fun, x, bounds = Recorded(bowl), np.zeros(3), [(1, 1 + width), (0, 1), (None, None)]
    assert check_gradient(spoiled(fun, 0, np.nan), x, bounds=bounds)
    report = check_gradient(spoiled(fun, [0, 2], -1), x, bounds=bounds, worst=3)
    assert not report and list(report.index) == [2, 1]
    assert report.given[0] == pytest.approx(-report.estimated[0], 1e-3)
    assert all(1 <= point[0] <= 1 + width for point in fun.points)
    report = check_gradient(bowl, x, bounds=[(1, 1 + width)], worst=1)
    assert report and "fixed" in report.message and report.index.size == 0


def test_a_variable_that_f_ignores_passes_on_its_bound():
    def fun(x):
        return np.sin(x[0]), np.array([np.cos(x[0]), 0])

    assert check_gradient(fun, [0.3, 0], bounds=Bounds(0, 1))


def test_infinite_bounds_change_nothing_and_bad_ones_are_refused():
    assert check_gradient(bowl, np.ones(2), bounds=Bounds()) == check_gradient(bowl, np.ones(2))
    with pytest.raises(ValueError, match=r"x\[1\]"):
        check_gradient(bowl, np.ones(2), bounds=[(0, 1), (1, 0)])
    with pytest.raises(ValueError, match="complex"):
        check_gradient(bowl, [1j], bounds=[(0, 1)])


def test_stop_iteration_propagates_as_itself_from_any_call():
    whole, stop = Recorded(bowl), StopIteration("no more data")
    check_gradient(whole, np.ones(3), worst=2)

    def fun(x, calls_left):
        if next(calls_left, None) is None:
            raise stop
        return bowl(x)

    for allowed in range(len(whole.points)):
        with pytest.raises(StopIteration) as caught:
            check_gradient(fun, np.ones(3), iter(range(allowed)), worst=2)
        assert caught.value is stop
