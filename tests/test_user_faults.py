"""Faults that users of other minimizers report, tried on every method."""

import numpy as np
import pytest
from scipy.special import expit
from support import ALL_METHODS, Recorded, assert_same_bits, bowl, centre, gradient_of, value_of

import cgfast
from cgfast import Status


@pytest.fixture(params=ALL_METHODS)
def solve(request):
    def run(fun, x0, jac=True, **settings):
        return cgfast.minimize(fun, x0, jac=jac, method=request.param, **settings)

    run.method = request.param
    return run


def assert_reaches(result, minimizer, atol=1e-4):
    assert result.success, result.message
    np.testing.assert_allclose(result.x, minimizer, rtol=0, atol=atol)


@pytest.mark.parametrize("start", [0.003, 0.3, 40.0])
@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
def test_a_step_outside_the_domain_is_shortened(solve, start, outside):
    rates = np.array([3.0, 11.0, 50.0])

    def fun(x):
        return (rates @ x - np.log(x).sum() if x.min() > 0 else outside), rates - 1 / x

    assert_reaches(solve(fun, np.full(3, start), gtol=1e-6, maxiter=10**5), 1 / rates)


def test_a_nan_gradient_beside_a_finite_value_shortens_the_step(solve):
    def fun(x):
        return np.sum((x - 1) ** 4 + x**2), np.where(x > 0.5, np.nan, 4 * (x - 1) ** 3 + 2 * x)

    root = np.roots([4, -12, 14, -4]).real.min()
    assert_reaches(solve(fun, [-3.0, -1.0], initial_step=10), [root, root])


def test_overflow_on_the_first_step(solve):
    covariate = np.linspace(-3000, 3000, 25)
    counts = np.exp(1e-3 * covariate)

    def fun(slope):
        means = np.exp(slope * covariate)
        return np.mean(means - counts * slope * covariate), np.mean((means - counts) * covariate)

    recorded = Recorded(fun)
    assert_reaches(solve(recorded, 0.0, initial_step=1), [1e-3], atol=1e-9)
    assert np.isinf(recorded.values[1])


@pytest.mark.parametrize("scale", [1e-12, 1e12, 1e-300, 1e300])
def test_the_scale_of_f_does_not_matter(solve, scale):
    fun = Recorded(lambda x: tuple(scale * part for part in bowl(x)))
    result = solve(fun, np.full(6, 2.0), gtol=1e-6 * scale)
    assert_reaches(result, centre(6))
    assert result.fun == fun(result.x)[0]
    np.testing.assert_allclose(result.jac, fun(result.x)[1], rtol=1e-9)


@pytest.mark.parametrize("offset", [-bowl(np.full(6, 2.0))[0], 1e9, -1e13, 1e18])
def test_a_constant_added_to_f_does_not_matter(solve, offset):
    result = solve(lambda x: (bowl(x)[0] + offset, bowl(x)[1]), np.full(6, 2.0), gtol=1e-6)
    assert_reaches(result, centre(6))


def test_a_tolerance_below_the_precision_of_f_is_reached(solve):
    data = np.random.default_rng(0).standard_normal((90, 10)) * np.linspace(0.5, 2, 10)

    def fun(w):
        return np.logaddexp(0, data @ w).mean() + w @ w / 50, data.T @ expit(data @ w) / 90 + w / 25

    result = solve(fun, np.zeros(10), gtol=1e-12)
    assert result.success
    assert abs(fun(result.x)[1]).max() <= 1e-12


@pytest.mark.parametrize("together", [True, False])
def test_a_reused_gradient_buffer_changes_nothing(solve, together):
    buffer = np.empty(6)

    def reusing(x):
        f, buffer[:] = bowl(x)
        return f, buffer

    fun, jac = (reusing, True) if together else (value_of(bowl), gradient_of(reusing))
    result = solve(fun, np.zeros(6), jac)
    assert_same_bits(result, solve(bowl, np.zeros(6)))
    assert not np.shares_memory(result.jac, buffer)


def test_the_objective_may_overwrite_x(solve):
    def scribbling(function):
        def call(x):
            result = function(x)
            x[:] = np.nan
            return result

        return call

    x0 = np.full(6, 2.0)
    result = solve(scribbling(value_of(bowl)), x0, scribbling(gradient_of(bowl)))
    assert_same_bits(result, solve(bowl, x0))
    assert (x0 == 2).all()


@pytest.mark.parametrize("keep", [lambda x: x, lambda x: x[:], memoryview])
def test_the_objective_may_keep_x(solve, keep):
    kept, fun = [], Recorded(bowl)
    solve(lambda x: (kept.append(keep(x)), fun(x))[1], np.zeros(6))
    np.testing.assert_array_equal(kept, fun.points)


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "x0",
    [
        [2, -1, 0], (2.0, -1), 3, 2.5, True, np.array(2.5), np.array([2, 1], np.int8),
        np.array([2, 1], np.float32), np.arange(8.0)[::-2], read_only(np.ones(3)),
        np.ones((2, 3)), np.arange(6.0).reshape(2, 3).T, np.ones((2, 1, 2)), np.ones(3, ">f8"),
    ],
    ids=repr,
)  # fmt: skip
def test_kinds_of_x0(solve, x0):
    shape, fun = np.shape(x0) or (1,), Recorded(bowl)
    result = solve(fun, x0)
    np.testing.assert_array_equal(fun.points[0], np.reshape(x0, shape))
    assert all(x.shape == shape and x.dtype == float for x in [*fun.points, result.x, result.jac])
    assert_reaches(result, centre(np.size(x0)).reshape(shape))


@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
def test_an_array_of_one_element_is_a_value(solve, shape):
    result = solve(lambda x: np.full(shape, bowl(x)[0]), np.zeros(3), gradient_of(bowl))
    assert_reaches(result, centre(3))
    assert isinstance(result.fun, float)


def test_a_vector_is_not_a_value(solve):
    with pytest.raises(ValueError, match="scalar"):
        solve(lambda x: x, np.zeros(3), gradient_of(bowl))


@pytest.mark.parametrize("shape", [(4, 1), (1, 4)])
def test_a_column_or_row_is_a_gradient(solve, shape):
    result = solve(value_of(bowl), np.zeros(4), lambda x: bowl(x)[1].reshape(shape))
    assert_reaches(result, centre(4))


@pytest.mark.parametrize(
    "wrong", [lambda x: -bowl(x)[1], lambda x: bowl(x - 1)[1]], ids=["sign", "shift"]
)
def test_a_wrong_gradient_is_reported(solve, wrong):
    fun = Recorded(lambda x: (bowl(x)[0], wrong(x)))
    result = solve(fun, centre(4) + 0.25)
    assert (result.success, result.status) == (False, Status.BAD_GRADIENT)
    assert result.fun == bowl(result.x)[0] == fun.lowest


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (2 * x[0] - x[1], np.array([2.0, -1.0])),
        lambda x: (x[0] ** 2 - x[1] ** 2, 2 * x * [1, -1]),
        lambda x: (-np.exp(x).sum(), -np.exp(x)),
        lambda x: (np.sum(x**3), 3 * x**2),
    ],
    ids=["plane", "saddle", "exponential", "cubic"],
)
def test_no_minimum_is_reported(solve, fun):
    recorded = Recorded(fun)
    result = solve(recorded, [-1.0, -0.5])
    assert (result.success, result.status) == (False, Status.UNBOUNDED)
    assert np.isfinite(result.x).all()
    assert result.fun == recorded(result.x)[0] < recorded.values[0]


def test_a_start_at_the_minimum_comes_straight_back(solve):
    for fun, x0 in [(bowl, centre(5)), (lambda x: (4.0, 0 * x), np.zeros(3))]:
        result = solve(fun, x0)
        assert (result.success, result.nit, result.nfev) == (True, 0, 1)
        np.testing.assert_array_equal(result.x, x0)
        assert not np.shares_memory(result.x, x0)


@pytest.mark.parametrize("n", [1, 3])
def test_a_kink_returns_the_best_point(solve, n):
    slopes = np.array([2, 0.7, 3])[:n]
    fun = Recorded(lambda x: (slopes @ abs(x - centre(n)), np.copysign(slopes, x - centre(n))))
    result = solve(fun, np.full(n, 1.7), maxiter=300)
    assert not result.success
    assert result.fun == fun.lowest == fun(result.x)[0]
    assert n > 1 or result.fun < 1e-9


def test_a_callback_can_stop_the_run(solve):
    shown, copies, fun = [], [], Recorded(bowl)

    def callback(x):
        shown.append(x)
        copies.append(x.copy())
        if len(shown) == 3:
            raise StopIteration

    result = solve(fun, np.full(6, 2.0), callback=callback)
    assert (result.success, result.status, result.nit) == (False, 99, 3)
    assert result.fun == fun.lowest <= bowl(shown[-1])[0]
    np.testing.assert_array_equal(shown, copies)
