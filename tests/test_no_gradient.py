"""Without a gradient: units, offsets and real noise need no setting, and success is true."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from support import assert_same_bits, rosenbrock, value_of

import cgfast
from cgfast import Status

valley = value_of(rosenbrock)
START = np.array([-1.2, 1.0])
TIMES = np.linspace(0.5, 6, 12)


def rough(x):
    return np.sum((x - [1, 2]) ** 2) + 1e-8 * np.sin(1e13 * (x[0] + np.e * x[1]))


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
def test_a_fit_through_an_ode_solver_is_as_accurate_as_the_solver(rtol):
    seen = np.exp(-0.2 * TIMES) * np.cos(1.5 * TIMES)

    def misfit(p):
        rates = np.array([[-p[0], -p[1]], [p[1], -p[0]]])
        path = solve_ivp(
            lambda t, y: rates @ y, (0, 6), [1, 0], t_eval=TIMES, rtol=rtol, atol=rtol / 1000
        )
        return np.sum((path.y[0] - seen) ** 2)

    result = cgfast.minimize(misfit, [0.4, 1.3])
    assert result.success
    assert result.x == pytest.approx([0.2, 1.5], abs=10 * rtol + 1e-5)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_a_quadrature_with_a_kink_in_its_integrand(tolerance):
    def spread(x):  # least at 1/2 and 1
        def integrand(t):
            return abs(t - x[0]) ** 1.5 + abs(2 * t - x[1]) ** 1.5

        return quad(integrand, 0, 1, epsabs=tolerance, epsrel=tolerance)[0]

    result = cgfast.minimize(spread, [0.2, 0.3])
    assert result.x == pytest.approx([0.5, 1], abs=3 * np.sqrt(tolerance))


def test_a_sum_in_float32():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((400, 4), np.float32), rng.standard_normal(400, np.float32)
    result = cgfast.minimize(lambda x: np.mean((a @ x.astype(np.float32) - b) ** 2), np.ones(4))
    assert result.success
    assert result.x == pytest.approx(np.linalg.lstsq(a.astype(float), b)[0], abs=2e-3)


def test_tiny_and_huge_parameters_in_one_fit():
    units = np.array([2e-7, 3e6])
    result = cgfast.minimize(lambda x: np.sum(np.cosh(x / units - 1)), units * [1.5, 0.6])
    assert result.success
    assert result.x == pytest.approx(units, rel=1e-2)


@pytest.mark.parametrize("offset", [1e4, 1e8])
def test_a_large_constant(offset):
    result = cgfast.minimize(lambda x: offset + np.sum([1, 9] * (x - [1, 2]) ** 2), START)
    assert result.success
    assert result.x == pytest.approx([1, 2], abs=1e-3)


@pytest.mark.parametrize("given", [{"eps": 1e-9}, {"jac": "2-point", "finite_diff_rel_step": 1e-9}])
def test_a_given_step_that_f_cannot_resolve_is_no_zero_gradient(given):
    result = cgfast.minimize(lambda x: 1e10 + np.sum((x - 1) ** 2), [0.5, 0.5], **given)
    assert not result.success or result.x == pytest.approx(1, abs=1e-2)


def test_a_gtol_that_noise_hides_is_no_success():
    default, asked = cgfast.minimize(rough, START), cgfast.minimize(rough, START, gtol=1e-13)
    assert default.success
    assert asked.status == Status.NO_PROGRESS and "cannot be verified" in asked.message
    assert [*default.x, *asked.x] == pytest.approx([1, 2, 1, 2], abs=1e-3)


def test_beside_a_nan_the_other_side_is_taken():
    result = cgfast.minimize(lambda x: np.nan if x[0] > 1 else np.sum((x + 1) ** 2), [1.0, 1.0])
    assert result.success and result.x == pytest.approx(-1, abs=1e-4)


def test_at_a_bound_differences_turn_inward():
    def inside(x):
        assert np.all((x >= 0) & (x <= 1.5))
        return rough(x)

    result = cgfast.minimize(inside, [0.0, 0.0], bounds=[(0, 1.5)] * 2)
    assert result.success and result.x == pytest.approx([1, 1.5], abs=1e-3)


def test_maxfev_is_firm_and_nfev_true_at_every_stage():
    for limit in range(3, cgfast.minimize(rough, START).nfev + 2):
        seen = []
        result = cgfast.minimize(lambda x, s=seen: s.append(x) or rough(x), START, maxfev=limit)
        assert result.nfev == len(seen) <= limit


@pytest.mark.parametrize("fun", [valley, rough])
def test_workers_and_batches_take_the_same_path(fun):
    alone = cgfast.minimize(fun, START)
    assert_same_bits(alone, cgfast.minimize(fun, START, workers=map))
    batch = cgfast.minimize_batch(lambda xs, _: np.array([*map(fun, xs)]), [START, -START])
    assert np.array_equal(batch.x[0], alone.x) and batch.nfev[0] == alone.nfev


def test_a_checkpoint_goes_on_from_any_stage(tmp_path):
    whole = cgfast.minimize(rough, START)
    for limit in range(3, whole.nfev, 2):
        file = tmp_path / f"{limit}.npz"
        cgfast.minimize(rough, START, maxfev=limit, checkpoint=file)
        resumed = cgfast.minimize(rough, START, checkpoint=file)
        assert resumed.success and np.array_equal(resumed.x, whole.x)


def test_a_checkpoint_notices_a_raised_objective(tmp_path):
    for limit in range(3, 90, 4):
        file = tmp_path / f"{limit}.npz"
        cgfast.minimize(valley, START, maxfev=limit, checkpoint=file)
        resumed = cgfast.minimize(lambda x: valley(x) + 100, START, checkpoint=file)
        assert resumed.success and resumed.fun == pytest.approx(100, abs=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_periodic_noise_is_not_taken_for_shape(seed):
    start = np.random.default_rng(seed).uniform(0, 1.5, 2)
    result = cgfast.minimize(rough, start, bounds=[(0, 1.5)] * 2)
    assert result.success and result.x == pytest.approx([1, 1.5], abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "cg", "bfgs"])
@pytest.mark.parametrize("later", [np.nan, np.inf, 7.0, "random", "rising"])
def test_a_run_ends_when_f_breaks_down(method, later):
    rng = np.random.default_rng(0)

    def failing(x, calls, sound):
        calls.append(1)
        if len(calls) <= sound:
            return valley(x)
        return {"random": rng.random(), "rising": len(calls)}.get(later, later)

    for sound in range(1, 40):
        result = cgfast.minimize(failing, START, ([], sound), method, maxiter=30, maxfev=20_000)
        assert result.status != Status.MAXFEV
