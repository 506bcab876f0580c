"""Success survives an attempt to refute it: in any units, and beside bounds, walls and jumps."""

import numpy as np
import pytest
from scipy.optimize import Bounds, rosen
from scipy.special import xlogy
from support import Recorded

import cgfast

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
with_and_without_gradient = pytest.mark.parametrize("given", [True, False])


def tilted_bowl(rng, n):
    """Each of these gives f with its gradient, a start, the least f, and whether z must be > 0."""
    a, best = rng.normal(size=(n + 2, n)), rng.normal(size=n)

    def fun(z):
        r = a @ (z - best)
        return np.sum(np.logaddexp(r, -r) - np.log(2)), a.T @ np.tanh(r)

    return fun, best + rng.uniform(1, 2, n), 0, False


def inventory(rng, n):
    cost = 10 ** rng.uniform(-1, 2, n)

    def fun(z):
        return cost @ z + np.sum(1 / z), cost - z**-2

    return fun, np.full(n, 5.0), 2 * np.sqrt(cost).sum(), True


def entropy(rng, n):
    energy = rng.uniform(0, 7, n)

    def fun(z):
        return np.sum(xlogy(z, z) + (energy - 1) * z), np.log(z) + energy

    return fun, np.full(n, 2.0), -np.exp(-energy).sum(), True


class Disguise:
    """Other units of x and f, an origin, an offset, rounding, and a mark of the domain's edge."""

    def __init__(self, seed, small=False):
        rng = np.random.default_rng([20, seed])
        n = rng.integers(1, 6)
        make = (tilted_bowl, inventory, entropy)[seed % 3]
        self.base, start, self.least, self.positive = make(rng, n)
        self.unit = 10 ** (rng.choice([-8, 0, 0, 7]) + rng.choice([0, 3]) * rng.uniform(-1, 1, n))
        self.origin = self.unit * (0 if self.positive else rng.choice([0, 1e5]))
        self.offset, self.kind = rng.choice([0, 0, 300]), rng.choice([float, float, np.float32])
        self.beyond = rng.choice([np.nan, np.inf, 1e12])
        self.bounds = Bounds(0, np.inf) if self.positive and rng.random() < 0.4 else None
        self.x0 = self.origin + self.unit * start
        self.factor = 10 ** rng.uniform(-25, -1) if small else 1

    def gap(self, x):
        return self.base((x - self.origin) / self.unit)[0] - self.least

    def __call__(self, x):
        z = (x - self.origin) / self.unit
        if self.positive and z.min() < 0:
            return self.factor * self.beyond, np.full(z.size, self.factor * self.beyond)
        f, g = self.base(z)
        return self.factor * float(self.kind(f + self.offset)), self.factor * g / self.unit

    def is_solved(self, x):
        rounding = np.finfo(self.kind).eps * abs(self.least + self.offset)
        return self.gap(x) <= 1e-3 * self.gap(self.x0) + 100 * rounding


def solve(fun, x0, given, **settings):
    objective = fun if given else lambda x: fun(x)[0]
    return cgfast.minimize(objective, x0, jac=given or None, **settings)


@with_and_without_gradient
@pytest.mark.parametrize("small", [False, True], ids=["f of order 1", "small f"])
def test_success_implies_the_minimum_under_any_disguise(given, small):
    solved, successes = 0, 0
    for seed in range(150):
        problem = Disguise(seed, small)
        result = solve(problem, problem.x0, given, bounds=problem.bounds, maxfev=20_000)
        assert problem.is_solved(result.x) or not result.success, seed
        solved, successes = solved + problem.is_solved(result.x), successes + result.success
    assert solved >= 145
    assert successes >= 110


def soap_film(n):
    """A catenary between two rings, whose area is that of y = cosh x but for O(h^2)."""
    h, end = 1 / (n + 1), np.cosh(0.5)

    def fun(y):
        y = np.pad(y, 1, constant_values=end)
        rise, radius = np.diff(y), (y[1:] + y[:-1]) / 2
        arc = np.hypot(h, rise)
        return radius @ arc, (arc[1:] + arc[:-1]) / 2 - np.diff(radius * rise / arc)

    return fun, np.full(n, end), np.cosh(np.linspace(-0.5, 0.5, n + 2)[1:-1])


def mean_misfit(n):
    target = np.sin(np.linspace(0, 7, n))
    return (lambda x: (np.cosh(x - target).mean(), np.sinh(x - target) / n)), np.zeros(n), target


@pytest.mark.parametrize("make", [soap_film, mean_misfit])
@pytest.mark.parametrize("n", [300, 10_000, 200_000])
@pytest.mark.parametrize("factor", [1, 1e-12])
def test_success_implies_the_minimum_on_any_mesh(make, n, factor):
    fun, x0, exact = make(n)
    result = solve(lambda x: [factor * part for part in fun(x)], x0, True, maxfev=1500)
    assert result.success and abs(result.jac).max() <= 1e-5
    np.testing.assert_allclose(result.x, exact, atol=1e-4)


def in_units(unit):
    return lambda x: (np.sum((x / unit - 3) ** 2), 2 * (x / unit - 3) / unit)


@pytest.mark.parametrize("seed", range(20))
def test_a_large_variable_does_not_make_the_steps_of_small_ones_seem_like_rounding(seed):
    t, units = np.linspace(-5, 5, 60), np.array([2e3, 4e-3, 3e-3])

    def fun(x):
        height, place, sharpness = x / units - 1e6
        u = (t - place) * sharpness
        bell = np.exp(-u * u / 2)
        r = height * bell - 2 * np.exp(-t * t / 2)
        slopes = np.array([bell, height * bell * u * sharpness, height * bell * u * (place - t)])
        return 5e-13 * r @ r, 1e-12 * slopes @ r / units

    x0 = units * (1e6 + np.random.default_rng(seed).uniform([2.3, 0.2, 1.1], [3, 0.5, 1.4]))
    result = solve(fun, x0, True)
    assert not result.success or result.fun < 1e-3 * fun(x0)[0]


def test_in_large_units_only_the_default_gtol_goes_on():
    x0 = np.full(3, 1e8)
    assert solve(in_units(1e8), x0, True).fun < 1e-6
    for settings in ({"gtol": 1e-5}, {"method": "L-BFGS-B"}, {"method": "CG"}, {"method": "BFGS"}):
        assert solve(in_units(1e8), x0, True, **settings).nfev == 1


def test_x_of_order_one_costs_no_more_by_default():
    problem = cgfast.problems.classic("rosenbrock")
    default, own = (solve(problem.fun, problem.x0, True, gtol=gtol) for gtol in (None, 1e-5))
    assert default.nfev == own.nfev


def test_the_shape_of_f_is_not_taken_for_noise():
    days = 2_451_545 + np.linspace(-0.05, 0.05, 80)

    def transit(depth, middle):
        return depth / (1 + ((days - middle) / 0.008) ** 2)

    def misfit(p):
        return np.sum((transit(*p) - transit(1.5, 2_451_545)) ** 2)

    assert cgfast.minimize(misfit, [1, 2_451_545.005]).fun < 1e-6
    tiny = cgfast.minimize(lambda x: rosen(x * 1e9), [0, 0])
    assert tiny.fun < 1e-3 or not tiny.success


def test_a_step_does_not_outgrow_a_symmetric_basin():
    """Far from the origin a step may be long, and across the whole peak f has no slope."""
    times, truth = np.linspace(-4, 4, 50), np.array([3, 0, 1])

    def peak(height, middle, sharpness):
        return height * np.exp(-(((times - middle) * sharpness) ** 2))

    def misfit(x):
        return float(np.float32(1e4 + np.sum((peak(*(x - 1e6)) - peak(*truth)) ** 2)))

    for seed in range(150):
        x0 = 1e6 + truth + np.random.default_rng(seed).uniform(-0.3, 0.3, 3)
        assert cgfast.minimize(misfit, x0).fun <= 1e4 + 0.01, seed


def test_a_minimum_between_two_numbers_is_success_without_a_gradient():
    result = cgfast.minimize(lambda x: np.sum(((x - 0.01) * 1e8 - np.pi) ** 2), [0.01, 0.01])
    assert result.success
    assert result.fun < 1e-15


def test_a_model_that_rounds_x_is_success_at_its_minimum():
    t = np.linspace(0, 2, 50, dtype=np.float32)

    def model(p):
        return np.float32(p[0]) / (1 + np.float32(p[1]) * t)

    result = cgfast.minimize(lambda p: float(np.sum((model(p) - model([2.7, 1.3])) ** 2)), [2, 1])
    assert result.success
    assert result.fun < 1e-9


@pytest.mark.parametrize("beyond", [np.nan, np.inf, 1e10])
def test_a_wall_is_no_minimum(beyond):
    result = cgfast.minimize(lambda x: beyond if x[0] > 1 else np.sum((x - [2, 0.5]) ** 2), [0, 0])
    assert not result.success or result.fun < 1.01


@with_and_without_gradient
@pytest.mark.parametrize("beyond", [np.nan, 1e10])
def test_a_variable_against_a_wall_at_zero_does_not_hold_up_the_others(given, beyond):
    target = np.array([-1, 3, 0.2])

    def fun(x):
        return beyond if x.min() < 0 else np.sum((x - target) ** 2), 2 * (x - target)

    assert solve(fun, np.ones(3), given).fun < 1.01


def test_a_hilltop_and_a_stair_are_no_minima():
    assert cgfast.minimize(lambda x: np.sum((x * x - 2) ** 2), np.zeros(2)).fun < 1e-6
    for start in (7.5, 20.0):
        result = cgfast.minimize(lambda x: (x[0] // 1 - 33) ** 2 + x[1] ** 2, [start, 1])
        assert result.fun < 0.5 or not result.success


def test_noise_holds_no_variable_on_a_bound():
    for phase in range(10):
        result = cgfast.minimize(
            lambda x, p: (x[0] - 2) ** 2 + 1e-4 * np.cos(3e11 * x[0] + p), [0], (phase,),
            bounds=[(0, 5)],
        )  # fmt: skip
        assert abs(result.x[0] - 2) < 0.5 or not result.success


def test_an_infinite_slope_out_of_the_box_is_active():
    def fun(x):
        return np.sqrt(x[0]) + (x[1] - 4) ** 2, np.array([0.5 / np.sqrt(x[0]), 2 * (x[1] - 4)])

    result = solve(fun, [2, 1], True, bounds=Bounds(0, np.inf))
    assert result.success
    assert (result.x[0], result.jac[0]) == (0, np.inf)


@pytest.mark.parametrize("method", ["auto", "L-BFGS-B"])
@pytest.mark.parametrize("bound", [0, 1e-300])
def test_x_log_x_at_a_bound_does_not_hold_up_the_others(method, bound):
    energy = np.linspace(0, 18, 7)

    def fun(x):
        return np.sum(xlogy(x, x) + (energy - 1) * x), np.log(x) + energy

    result = solve(fun, np.full(7, 0.4), True, method=method, bounds=Bounds(bound, np.inf))
    assert result.fun == pytest.approx(-np.exp(-energy).sum(), abs=1e-3)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e7])
@pytest.mark.parametrize("bound", [0, 1e-12])
@pytest.mark.parametrize(("rounded", "offset"), [(np.float32, 1e4), (np.float32, 0), (float, 1e8)])
def test_differences_overlook_no_dip_beside_a_bound(unit, bound, rounded, offset):
    for seed in range(12):
        energy = np.random.default_rng(seed).uniform(0, 4, 6)

        def gap(x, energy=energy):
            return np.sum(xlogy(x / unit, x / unit) + (energy - 1) * x / unit + np.exp(-energy))

        result = cgfast.minimize(
            lambda x, gap=gap: float(rounded(offset + gap(x))),
            np.full(6, 0.7 * unit),
            bounds=Bounds(bound * unit, np.inf),
        )
        assert not result.success or gap(result.x) < 1e-4 + 50 * np.spacing(rounded(offset))


def test_a_clearly_lower_probe_refutes_success():
    """The first point that differences ask for falls into a well that no step would find."""
    seen = []

    def fun(x):
        seen.append(x.copy())
        return np.sum((x - 3) ** 2) - 100 * (len(seen) > 1 and np.array_equal(x, seen[1]))

    result = cgfast.minimize(fun, [1.0, 1.0])
    assert result.fun < -90


def test_a_step_that_a_bound_cuts_short_is_no_evidence_for_ftol():
    h, centre = np.array([[1, 0.9], [0.9, 1]]), np.array([4, -1])
    result = cgfast.minimize(
        lambda x: ((x - centre) @ h @ (x - centre) / 2, h @ (x - centre)), [3.5, 1e-13], (),
        "L-BFGS-B", True, bounds=[(None, None), (0, None)], hess_inv0=np.linalg.inv(h),
    )  # fmt: skip
    assert result.fun == pytest.approx((1 - 0.81) / 2)


def test_trials_clipped_to_one_corner_call_for_a_shorter_step():
    centre, weights = np.array([0.6, 0.01]), np.array([1, 3000])
    fun = Recorded(lambda x: (50 + weights @ (x - centre) ** 2, 2 * weights * (x - centre)))
    assert solve(fun, [0.2 + 0.4, 0], True, bounds=[(None, None), (0, 0.1)]).success
