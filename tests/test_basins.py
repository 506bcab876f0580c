"""The answer is the minimum near the start, wherever the origin is and whatever the units."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Quadratic, Recorded, bowl, centre, every_method, rosenbrock

import cgfast

MAIN = ["auto", "cg", "lbfgs", "bfgs", "pr+"]


def shifted(fun, shift):
    return lambda x: fun(x - shift)


def atoms(x):
    """Lennard-Jones, whose pairs are at rest 2^(1/6) apart."""
    gaps = x.reshape(-1, 1, 3) - x.reshape(1, -1, 3)
    inverse = 1 / (np.sum(gaps**2, axis=2) + np.diag(np.full(len(gaps), np.inf)))
    pull = 24 * inverse**4 - 48 * inverse**7
    return 2 * np.sum(inverse**6 - inverse**3), np.einsum("ij,ijk->ik", pull, gaps).ravel()


@every_method
@pytest.mark.parametrize("x0", [0, 1e-200, 1e-9, 0.3, 40, 1e9])
def test_the_first_trial_is_never_longer_than_one(method, x0):
    fun = Recorded(shifted(bowl, x0 + 30))
    cgfast.minimize(fun, np.full(5, x0), (), method, True, maxfev=2)
    assert 0 < np.linalg.norm(fun.points[1] - fun.points[0]) <= 1 + 1e-6


@pytest.mark.parametrize("method", ["auto", "cg", "lbfgs", "pr+"])
@pytest.mark.parametrize(("unit", "x0"), [(1, 1e-200), (1, 1e-40), (1e-10, 1e-10), (1e30, 1e30)])
@pytest.mark.parametrize("offset", [0, 1e3, *(np.array([0, 2e-15]) - bowl(np.zeros(4))[0])])
def test_odd_sizes_of_x0_cost_few_calls(method, unit, x0, offset):
    def fun(x):
        f, g = bowl(x / unit)
        return f + offset, g / unit

    result = cgfast.minimize(fun, np.full(4, x0), (), method, True, gtol=1e-6 / unit)
    np.testing.assert_allclose(result.x / unit, centre(4), atol=1e-5)
    assert result.success and result.nfev < 100


@every_method
@pytest.mark.parametrize("unit", [1, 3.4e-10])
@pytest.mark.parametrize("shift", [0, 2, 100])
@pytest.mark.parametrize("bond", [0.8, 0.97, 1.9])
def test_two_atoms_stay_bound(method, unit, shift, bond):
    def fun(x):
        f, g = atoms(x / unit)
        return f, g / unit

    x0 = unit * (shift + np.array([0, 0, 0, 2, 1, 2]) * bond / 3)
    with np.errstate(all="ignore"):
        result = cgfast.minimize(fun, x0, (), method, True, gtol=1e-5 / unit)
    assert result.success and result.fun == pytest.approx(-1)


@pytest.mark.parametrize("method", MAIN)
def test_a_plateau_beyond_a_narrow_well_is_no_answer(method):
    """Neither f nor x shows that the units are small, so the first trial does land out there."""

    def fun(x):
        fall = np.exp(-np.clip(200 * (x - 50), -50, 700))
        return 1e6 + np.sum(fall * (fall - 2)), -400 * fall * (fall - 1)

    result = cgfast.minimize(fun, [49.99], (), method, True)
    assert result.success and result.x[0] == pytest.approx(50, abs=1e-6)


@pytest.mark.parametrize("method", MAIN)
@pytest.mark.parametrize("width", [0.02, 0.6, 8])
def test_a_warm_start_stays_in_the_domain(method, width):
    y = np.random.default_rng(0).normal(170, width, 60)

    def fun(p):
        square = np.sum((y - p[0]) ** 2)
        g = [np.sum(p[0] - y) / p[1] ** 2, 60 / p[1] - square / p[1] ** 3]
        return 60 * math.log(p[1]) + square / (2 * p[1] ** 2), g  # it raises below 0

    result = cgfast.minimize(fun, [y.mean(), 1.1 * y.std()], (), method, True)
    np.testing.assert_allclose(result.x, [y.mean(), y.std()], rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("shift", [3.0, -40.0, 1e4])
def test_a_shift_changes_neither_the_minimum_nor_the_calls(method, shift):
    rng, calls = np.random.default_rng(0), []
    corners = 1.1 * np.array([[0, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]]).ravel() / 2**0.5
    for seed in range(20):
        for fun, x0 in [
            (bowl, rng.normal(0, 2, 12)),
            (Quadratic(15, 100, seed), rng.normal(size=15)),
            (rosenbrock, rng.uniform(-1, 2, 2)),
            (atoms, corners + rng.normal(0, 0.05, 12)),
        ]:
            here, there = (
                cgfast.minimize(shifted(fun, by), x0 + by, (), method, True) for by in (0, shift)
            )
            assert there.success and there.fun == pytest.approx(here.fun, abs=1e-7)
            calls.append(there.nfev / here.nfev)
    assert abs(np.mean(calls) - 1) < 0.1


LANDSCAPES = {  # in r, which is 0 at the minimum and 1 on the rim of its basin
    "ripples": lambda r: (-np.cos(np.pi * r) - r * r / 50, np.pi * np.sin(np.pi * r) - r / 25),
    "crater": lambda r: (r * r / 2 - r**4 / 4, r - r**3),
}


@given(
    method=st.sampled_from(MAIN),
    landscape=st.sampled_from(list(LANDSCAPES)),
    n=st.sampled_from([1, 2, 5, 30]),
    radius=st.floats(3, 1000),
    place=st.floats(0.01, 0.95),
    shift=st.sampled_from([0, 7, -1e4]),
    offset=st.sampled_from([0, 100]),
)
def test_a_start_in_a_wide_basin_ends_in_it(method, landscape, n, radius, place, shift, offset):
    def fun(x):
        r = np.linalg.norm(x - shift) / radius
        f, slope = LANDSCAPES[landscape](r)
        return f + offset, slope * (x - shift) / (r * radius**2 or 1)

    x0 = shift + place * radius * centre(n) / np.linalg.norm(centre(n))
    result = cgfast.minimize(fun, x0, (), method, True, gtol=1e-8)
    assert result.success and np.linalg.norm(result.x - shift) < 0.01 * radius


@pytest.mark.parametrize("method", MAIN)
@pytest.mark.parametrize("ambient", [0, 293])
def test_a_barrier_is_not_leapt(method, ambient):
    """Bratu's problem, whose stable solution peaks at 0.1405."""

    def fun(x):
        u = np.pad(x - ambient, 1)
        heat = np.exp(u[1:-1]) / 61**2
        return np.sum(np.diff(u) ** 2) / 2 - heat.sum(), -np.diff(u, 2) - heat

    result = cgfast.minimize(fun, np.full(60, ambient), (), method, True, gtol=1e-8)
    assert result.x.max() - ambient == pytest.approx(0.1405, abs=1e-3)


@pytest.mark.parametrize("shape", [(2, 3), (5, 20), (12, 20), (40, 100), (30, 2000)])
@pytest.mark.parametrize("seed", range(4))
def test_an_underdetermined_fit_ends_on_its_shortest_solution(shape, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=shape), rng.normal(size=shape[0])
    result = cgfast.minimize(
        lambda x: (np.sum((a @ x - b) ** 2) / 2, a.T @ (a @ x - b)), 0 * a[0], jac=True, gtol=1e-10
    )
    np.testing.assert_allclose(result.x, np.linalg.pinv(a) @ b, atol=1e-8)


def test_the_diagonal_is_used_where_it_pays():
    weights = np.geomspace(1, 1e6, 2000)
    learned, plain = (
        cgfast.minimize(
            lambda x: (weights @ x**2, 2 * weights * x), centre(2000), jac=True, scaling=on
        )
        for on in (None, False)
    )
    assert learned.success and 3 * learned.nfev < plain.nfev


@pytest.mark.parametrize("method", MAIN)
def test_a_step_from_the_concave_side_does_not_cross_the_far_rim(method):
    """There the slopes at both ends of a step are alike, which suggests a very long next one."""

    def fun(x, radius):
        f, slope = LANDSCAPES["crater"](x[0] / radius)
        return f, np.array([slope / radius])

    for radius in (19, 432, 579):
        for place in np.linspace(0.7, 0.95, 41):
            result = cgfast.minimize(fun, [place * radius], (radius,), method, True, gtol=1e-8)
            assert abs(result.x[0]) < 0.01 * radius
