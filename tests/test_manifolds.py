"""The answers on each manifold, against independent ones, and what is refused."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from on_manifolds import (
    SMALL,
    Posed,
    Poses,
    alignment,
    balanced,
    chain,
    kkt_solution,
    least_squares,
    mixture,
    normal,
    off_poses,
    off_simplex,
    off_sphere,
    procrustes,
    rayleigh,
    subspace,
)
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import softmax, xlogy

import cgfast
from cgfast.manifolds import Affine, Simplex, Sphere, Stiefel

KINDS = pytest.mark.parametrize("kind", [float, complex])


def assert_least(posed, result, tolerance=1e-10):
    assert result.success, result.message
    assert result.fun == pytest.approx(posed.least, abs=tolerance)


@KINDS
@pytest.mark.parametrize("n", [2, 12, 100])
def test_the_least_eigenvalue(kind, n):
    posed = rayleigh(kind, n)
    result = posed.solve(gtol=1e-8)
    assert_least(posed, result)
    assert abs(result.jac - 2 * result.fun * result.x).max() <= 1.0001e-8


@KINDS
@pytest.mark.parametrize("shape", [(5, 1), (6, 3), (40, 4)])
def test_the_lowest_eigenvalues_in_order(kind, shape):
    assert_least(posed := subspace(kind, *shape), posed.solve(gtol=1e-7))


@KINDS
@pytest.mark.parametrize("shape", [(1, 1), (3, 3), (9, 9), (20, 3, 3), (2, 3, 8, 5), (7, 4, 1)])
def test_the_nearest_matrix_with_orthonormal_columns(kind, shape):
    posed = procrustes(shape, kind)
    left, _, right = np.linalg.svd(-posed.fun(np.zeros(shape))[1], full_matrices=False)
    result = posed.solve(gtol=1e-9)
    assert result.success
    np.testing.assert_allclose(result.x, left @ right, atol=1e-7)


@KINDS
@pytest.mark.parametrize("shape", [(4, 3, 5), (2, 70, 3), (3, 2, 70)])
@pytest.mark.parametrize("axis", [None, 0, 1, -1])
def test_unit_vectors_along_any_axis(kind, shape, axis):
    assert_least(posed := alignment(shape, axis, kind), posed.solve(gtol=1e-7))


def coulomb(x):
    away = x[:, None] - x
    inverse = 1 / np.linalg.norm(away + 1e30 * np.eye(len(x))[..., None], axis=2)
    return inverse.sum() / 2, -np.einsum("ij,ijk->ik", inverse**3, away)


GOLDEN = (1 + 5**0.5) / 2
THOMSON = {
    2: 0.5,
    3: 3**0.5,
    4: 6 / (8 / 3) ** 0.5,
    6: 12 / 2**0.5 + 1.5,
    12: 3 + 15 * (1 + GOLDEN**2) ** 0.5 * (1 + 1 / GOLDEN),
}


@pytest.mark.parametrize("charges", THOMSON)
def test_thomsons_energies(charges):
    """Those of the diameter, the triangle and three regular solids."""
    start = np.random.default_rng(charges).normal(size=(charges, 3))
    posed = Posed(coulomb, start, Sphere(1), off_sphere(1), THOMSON[charges])
    assert_least(posed, posed.solve(), 1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_random_spins_end_with_no_torque(seed):
    rng = np.random.default_rng(seed)
    couplings = rng.normal(size=(200, 200)) * (rng.random((200, 200)) < 0.02)
    couplings += couplings.T
    posed = Posed(
        lambda x: (np.vdot(x, couplings @ x) / 2, couplings @ x),
        rng.normal(size=(200, 3)), Sphere(-1), off_sphere(-1),
    )  # fmt: skip
    result = posed.solve(gtol=1e-7)
    assert result.success and abs(np.cross(result.x, couplings @ result.x)).max() < 2e-7


@pytest.mark.parametrize(("n", "seed"), [(1, 0), (2, 0), (15, 1), (15, 2), (120, 3)])
def test_a_fit_on_the_simplex_has_exact_zeros(n, seed):
    posed, answer = mixture(n, seed)
    result = posed.solve(gtol=1e-9)
    assert_least(posed, result)
    np.testing.assert_allclose(result.x, answer, atol=1e-8)
    assert np.array_equal(result.x == 0, answer == 0)


@pytest.mark.parametrize("axis", [None, 0, 1])
@pytest.mark.parametrize("start", [np.ones((6, 5)), np.eye(6, 5) + np.eye(6, 5, -1) + 1e-9])
def test_entropy_gives_the_softmax(axis, start):
    scores = np.random.default_rng(0).normal(0, 2, (6, 5))

    def fun(x):
        with np.errstate(divide="ignore"):
            return np.sum(xlogy(x, x) - scores * x), np.log(x) + 1 - scores

    result = Posed(fun, start, Simplex(axis), off_simplex(axis)).solve(gtol=1e-7)
    assert result.success
    np.testing.assert_allclose(result.x, softmax(scores, axis), rtol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, sp.csr_array, sp.coo_matrix])
def test_a_fit_under_dependent_equations(form):
    posed, answer = balanced(form)
    result = posed.solve(gtol=1e-9)
    assert_least(posed, result)
    np.testing.assert_allclose(result.x, answer, atol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("kinds", [(float, float), (float, complex), (complex, complex)])
@pytest.mark.parametrize("count", [0, 1, 4, 6])
def test_the_least_norm_solution(form, kinds, count):
    rng = np.random.default_rng(count)
    rows, sides = normal(rng, (count, 6), kinds[0]), normal(rng, count, kinds[1])
    result = cgfast.minimize(
        lambda x: (np.vdot(x, x).real, 2 * x), normal(rng, (2, 3), kinds[1]), jac=True,
        manifold=Affine(form(rows), sides),
    )  # fmt: skip
    assert result.success
    np.testing.assert_allclose(result.x.ravel(), np.linalg.pinv(rows) @ sides, atol=1e-7)


@pytest.mark.parametrize(("n", "order"), [(3000, 1), (300, 2), (1500, 2), (300, 3)])
def test_ill_conditioned_sparse_equations(n, order):
    """Differences that vanish leave the polynomials."""
    t = np.linspace(-1, 1, n)
    rows, target = sp.csr_array(np.diff(np.eye(n), order, axis=0)), np.exp(t)
    result = cgfast.minimize(
        lambda x: (np.sum((x - target) ** 2), 2 * (x - target)), np.zeros(n), jac=True,
        manifold=Affine(rows, 0),
    )  # fmt: skip
    assert result.success
    np.testing.assert_allclose(result.x, np.polyval(np.polyfit(t, target, order - 1), t), atol=1e-6)


def test_rigid_motions_as_a_manifold_of_ones_own():
    assert_least(posed := chain(20, 4), posed.solve(gtol=1e-8))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("distance", [1e-9, 1, 1e9])
def test_the_factors_of_such_a_manifold_may_have_any_size(dtype, distance):
    start = chain(50, 4).x0 * [1, 1, 1, distance]
    assert off_poses(cgfast.Solver(start, manifold=Poses(), dtype=dtype).ask()) < 1e-5


def test_any_retraction_serves_as_nearest():
    class ByGramAndSchmidt:
        tangent = Stiefel().tangent

        def nearest(self, x):
            q, r = np.linalg.qr(x)
            return q * np.sign(r.diagonal())

    assert_least(posed := subspace(), posed.solve(manifold=ByGramAndSchmidt(), gtol=1e-7))


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize(("unit", "offset"), [(1e-12, 0), (1e-6, 1), (1, 1e6), (1e9, 0)])
def test_success_is_true_in_any_units(name, unit, offset):
    posed = SMALL[name]()

    def fun(x):
        f, g = posed.fun(x)
        return unit * f + offset, unit * g

    result = posed.solve(fun=fun, gtol=1e-5 * unit if unit > 1 else None)
    assert result.success
    assert posed.fun(result.x)[0] == pytest.approx(posed.least, abs=1e-6)


@pytest.mark.parametrize("name", SMALL)
def test_a_start_at_the_answer(name):
    posed = SMALL[name]()
    result = posed._replace(x0=posed.solve(gtol=1e-9).x).solve()
    assert result.success and result.nfev < 15


@pytest.mark.parametrize("name", SMALL)
def test_the_result_and_the_callback_have_evaluated_points(name):
    posed, seen, shown = SMALL[name](), {}, []

    def fun(x):
        return seen.setdefault(x.tobytes(), posed.fun(x))

    for maxfev in (1, 2, 3, 7, None):
        result = posed.solve(fun=fun, maxfev=maxfev, callback=shown.append)
        f, g = seen[result.x.tobytes()]
        assert result.fun == f and np.array_equal(result.jac, g)
    assert shown and all(x.tobytes() in seen for x in shown)


@pytest.mark.parametrize("name", SMALL)
def test_a_wrong_gradient_is_no_success(name):
    posed = SMALL[name]()
    assert not posed.solve(fun=lambda x: (posed.fun(x)[0], -posed.fun(x)[1]), gtol=1e-8).success


@pytest.mark.parametrize("scale", [1e-300, 1e300])
@pytest.mark.parametrize("name", ["sphere", "spheres", "stiefel", "small matrices", "simplex"])
def test_a_start_of_any_size(name, scale):
    posed = SMALL[name]()
    assert_least(posed, posed._replace(x0=scale * posed.x0).solve(gtol=1e-7))


def test_a_domain_that_ends_on_the_sphere():
    def fun(x):
        return (-np.log(x).sum(), -1 / x) if x.min() > 0 else (np.nan, None)

    result = Posed(fun, np.geomspace(1e-4, 1, 9), Sphere(), off_sphere()).solve()
    assert result.success and np.allclose(result.x, 1 / 3)


def test_a_trial_without_a_nearest_point_costs_no_call():
    refused = []

    class Cap:
        tangent = Sphere().tangent

        def nearest(self, x):
            refused.append(x[0] < 0.6 * np.linalg.norm(x))
            return Sphere().nearest(x) * (np.nan if refused[-1] else 1)

    field = np.array([-2.0, -2, 0])
    posed = Posed(lambda x: (field @ x, field), np.array([1, -0.5, 0.1]), Cap(), off_sphere())
    assert posed.solve(initial_step=50.0).fun == pytest.approx(-(8**0.5)) and any(refused)


def test_a_solver_ends_if_no_trial_has_a_nearest_point():
    class Vanishing(Poses):
        is_gone = False

        def nearest(self, x):
            return super().nearest(x) * (np.nan if self.is_gone else 1)

    posed, manifold = chain(2, 4), Vanishing()
    solver = cgfast.Solver(posed.x0, manifold=manifold)
    manifold.is_gone, start = True, solver.ask()
    while not solver.done:
        x = solver.ask()
        assert np.array_equal(x, start)
        solver.tell(*posed.fun(x))
    assert not solver.result().success and solver.result().nfev == 1


def test_the_first_step_stays_in_a_narrow_basin():
    """The minima of cos(30 t) on the circle are 0.21 apart."""

    def fun(x):
        angle = 30 * np.arctan2(x[1], x[0])
        return 9 + np.cos(angle), -30 * np.sin(angle) * np.array([-x[1], x[0]])

    for start in np.linspace(0.01, 6, 200):
        result = cgfast.minimize(fun, [np.cos(start), np.sin(start)], jac=True, manifold=Sphere())
        assert abs(np.angle(complex(*result.x) / np.exp(1j * start))) < np.pi / 30 + 1e-6


# SciPy's constraints.


def through_scipy(*arguments, **given):
    return scipy.optimize.minimize(*arguments, method=cgfast.scipy_method, **given)


@pytest.mark.parametrize("minimize", [cgfast.minimize, through_scipy])
def test_linear_constraints_that_are_equalities(minimize):
    hessian, linear, fun = least_squares(rng := np.random.default_rng(0), 9)
    rows, sides = rng.normal(size=(3, 9)), np.array([1.0, 2, 2])
    given = [LinearConstraint(rows[0], 1, 1), LinearConstraint(sp.csr_array(rows[1:]), 2, 2)]
    for constraints in (given, LinearConstraint(rows, sides, sides)):
        result = minimize(fun, np.zeros(9), jac=True, constraints=constraints, tol=1e-9)
        assert result.success
        assert np.allclose(result.x, kkt_solution(hessian, linear, rows, sides)[0], atol=1e-8)


@pytest.mark.parametrize("minimize", [cgfast.minimize, through_scipy])
@pytest.mark.parametrize("total", [1, 100])
@pytest.mark.parametrize("high", [None, 100])
@pytest.mark.parametrize("start", [0, 1])
def test_a_fixed_sum_with_bounds_of_zero(minimize, total, high, start):
    posed, answer = mixture()
    result = minimize(
        lambda x: (posed.fun(x / total)[0], posed.fun(x / total)[1] / total), np.full(15, start),
        jac=True, bounds=[(0, high)] * 15, tol=1e-10,
        constraints=LinearConstraint(np.full(15, 2), 2 * total, 2 * total),
    )  # fmt: skip
    assert result.success and np.array_equal(result.x == 0, answer == 0)
    np.testing.assert_allclose(result.x, total * answer, atol=1e-5)


# What is refused.

SUM = LinearConstraint(np.ones(3), 1, 1)


class Lopsided:
    nearest = Sphere().nearest

    def tangent(self, x, g):
        return g


class Blind(Lopsided):
    def tangent(self, x, g):
        return 0 * g


class Restless(Poses):
    def nearest(self, x):
        return 2 * x


class Flattening(Poses):
    def nearest(self, x):
        return x.ravel()


REFUSED = [
    ("x0 is zero", np.zeros(3), {"manifold": Sphere()}),
    (r"x0\[1, :\] is zero", [[1, 0], [0, 0]], {"manifold": Sphere(1)}),
    ("x0 must be finite", [1, np.nan], {"manifold": Sphere()}),
    ("no axis", np.ones(3), {"manifold": Sphere(1)}),
    ("no axis", np.ones((3, 2)), {"manifold": Simplex(-3)}),
    ("for matrices", np.ones(3), {"manifold": Stiefel()}),
    ("transpose", np.eye(2, 3), {"manifold": Stiefel()}),
    ("x0 is rank-deficient", np.ones((40, 2)), {"manifold": Stiefel()}),
    (r"x0\[1\] is rank-deficient", [np.eye(2), np.zeros((2, 2))], {"manifold": Stiefel()}),
    ("zero or negative", [0, -1], {"manifold": Simplex()}),
    ("complex", [1j, 1], {"manifold": Simplex()}),
    ("does not fit", np.ones(3), {"manifold": Affine([1, 1], 1)}),
    ("complex x0", np.ones(2), {"manifold": Affine([1, 1], 1j)}),
    ("disagree", np.ones(3), {"manifold": Lopsided()}),
    ("disagree", np.ones(3), {"manifold": Blind()}),
    ("disagree", np.ones(1000), {"manifold": Lopsided()}),
    ("must not move", np.eye(3), {"manifold": Restless()}),
    ("of shape", np.eye(3), {"manifold": Flattening()}),
    ("bounds cannot", np.ones(3), {"manifold": Sphere(), "bounds": Bounds(0, 1)}),
    ("conic", np.ones(3), {"manifold": Sphere(), "method": "conic"}),
    ("leave the manifold", np.ones(3), {"manifold": Sphere(), "jac": "cs"}),
    ("give one", np.ones(3), {"manifold": Sphere(), "constraints": SUM}),
    ("inequality.*manifold=", np.ones(3), {"constraints": LinearConstraint(np.ones(3), 0, 1)}),
    ("not a LinearConstraint.*manifold=", np.ones(3), {"constraints": [SUM, {"type": "eq"}]}),
    ("4 elements", np.ones(4), {"constraints": SUM}),
    ("no simplex", np.ones(3), {"constraints": SUM, "bounds": Bounds(0, 0.5)}),
    ("no simplex", np.ones(3), {"constraints": SUM, "bounds": Bounds(0.1, 1)}),
    ("no solution", np.ones(3), {"constraints": [SUM, LinearConstraint(np.ones(3), 2, 2)]}),
    ("positive", [1], {"constraints": LinearConstraint(1, -1, -1), "bounds": Bounds(0, 9)}),
]


@pytest.mark.parametrize(("cause", "x0", "given"), REFUSED)
def test_bad_input_is_refused_before_any_call(cause, x0, given):
    with pytest.raises(ValueError, match=cause):
        cgfast.minimize(pytest.fail, x0, **{"jac": True} | given)
    if given.keys() <= {"manifold", "bounds", "method"}:
        with pytest.raises(ValueError, match=cause):
            cgfast.Solver(x0, **given)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("cause", "rows", "sides"),
    [
        ("no solution", [[1, 1], [2, 2]], [1, 2.000001]),
        ("no solution", [[1, 1], [1e-20, 1e-20]], [1, 0]),
        ("no solution.*row 1", [[1, 1], [0, 0]], [1, 1]),
        ("2 rows", [[1, 1], [1, 0]], [1, 2, 3]),
        ("finite", [[1, np.inf]], 1),
    ],
)
def test_bad_equations(form, cause, rows, sides):
    with pytest.raises(ValueError, match=cause):
        Affine(form(np.array(rows)), sides)


def test_what_is_no_manifold():
    for given, cause in [("sphere", "cgfast.manifolds"), (Sphere, r"call Sphere\(\)")]:
        with pytest.raises(TypeError, match=cause):
            cgfast.minimize(pytest.fail, [1.0], manifold=given)
    with pytest.raises(TypeError, match="axis"):
        Sphere(1.5)
    with pytest.raises(TypeError, match="manifold"):
        cgfast.minimize_batch(pytest.fail, np.ones((2, 3)), manifold=Sphere())
