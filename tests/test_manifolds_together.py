"""A manifold with each of the other features."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hessians import finish
from on_manifolds import (
    SMALL,
    Poses,
    chain,
    laplacian,
    magnet,
    off_sphere,
    rayleigh,
    string,
)
from support import assert_same_bits

import cgfast
from cgfast._settings.methods import METHODS
from cgfast.manifolds import Affine, Sphere, Stiefel

EACH = pytest.mark.parametrize("name", SMALL)


def assert_least(posed, result, tolerance=1e-8):
    assert result.success, result.message
    assert posed.fun(result.x)[0] == pytest.approx(posed.least, abs=tolerance)


@EACH
@pytest.mark.parametrize("method", [name for name in METHODS if "conic" not in name])
def test_each_method(name, method):
    assert_least(posed := SMALL[name](), posed.solve(method, gtol=1e-6), 1e-6)


@EACH
@pytest.mark.parametrize(
    "settings",
    [
        {"costly": True},
        {"structure": True},
        {"line_search": "exact"},
        {"max_step": 0.1},
        {"max_move": 0.1, "trust_gradient": True},
        {"precondition": lambda v: v * np.linspace(1, 3, v.size).reshape(v.shape)},
        {"beta": lambda p: max(p.gy / p.g0g0, 0)},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_each_setting(name, settings):
    assert_least(posed := SMALL[name](), posed.solve(gtol=1e-6, **settings))


@EACH
def test_single_precision(name):
    posed = SMALL[name]()
    result = posed.solve(dtype=np.float32, gtol=1e-4)
    assert result.x.real.dtype == result.jac.real.dtype == np.float32
    assert_least(posed, result, 1e-4)


@EACH
@pytest.mark.parametrize(
    "settings", [{"jac": None}, {"jac": "3-point"}, {"jac": None, "workers": map}]
)
def test_differences_stay_on_the_manifold(name, settings):
    posed = SMALL[name]()
    assert_least(posed, posed.solve(fun=lambda x: posed.fun(x)[0], **settings), 1e-7)


@EACH
def test_other_ways_to_call_give_the_same_bits(name):
    posed, kept = SMALL[name](), []

    def in_place(x, g):
        kept.append((x, g))
        f, g[...] = posed.fun(x)
        return f

    usual, settings = posed.solve(), {"manifold": posed.manifold}
    assert_same_bits(usual, cgfast.minimize(in_place, posed.x0, inplace=True, **settings))
    assert_same_bits(usual, finish(cgfast.Solver(posed.x0, **settings), posed.fun))
    assert all(x.copy().shape == g.copy().shape for x, g in kept)  # for AddressSanitizer


def test_a_compiled_objective():
    problem = cgfast.problems.scalable("springs", 40)
    compiled, plain = (
        cgfast.minimize(fun, np.ones(40), jac=True, manifold=Sphere(), gtol=1e-8)
        for fun in (problem.compiled, problem.fun)
    )
    assert compiled.success and off_sphere()(compiled.x) < 1e-14
    np.testing.assert_allclose(compiled.x, plain.x, atol=1e-6)


SPARSE = {
    "spins": magnet,
    "spins by columns": lambda: magnet(axis=0),
    "rotations": chain,
    "poses": lambda: chain(columns=4),
    "modes": string,
}
TINY = {"spins": lambda: magnet(8), "rotations": lambda: chain(30), "modes": lambda: string(99, 2)}


@pytest.mark.parametrize("name", [*SMALL, *(f"sparse {name}" for name in TINY)])
def test_a_solver_is_saved_and_pickled_at_any_moment(name, tmp_path):
    posed = SMALL[name]() if name in SMALL else TINY[name.removeprefix("sparse ")]()
    settings = {"structure": name not in SMALL, "gtol": 1e-7}
    again = {"manifold": posed.manifold} if isinstance(posed.manifold, Affine | Poses) else {}
    solver = cgfast.Solver(posed.x0, manifold=posed.manifold, **settings)
    while not solver.done:
        solver.save(tmp_path / "run.npz")
        solver = cgfast.Solver.load(tmp_path / "run.npz", **again)
        x = solver.ask()
        solver = pickle.loads(pickle.dumps(solver))
        solver.tell(*posed.fun(x))
    result = pickle.loads(pickle.dumps(solver)).result()
    assert_same_bits(result, posed.solve(**settings))
    assert name in SMALL or result.structure.solver != "none"
    assert b"cgfast._manifolds" not in pickle.dumps(solver)


@EACH
@pytest.mark.parametrize("jac", [True, None])
def test_minimize_resumes(name, jac, tmp_path):
    posed = SMALL[name]()
    settings = {"jac": jac, "fun": posed.fun if jac else lambda x: posed.fun(x)[0]}
    whole, path = posed.solve(**settings), tmp_path / "run.npz"
    posed.solve(maxiter=1, checkpoint=path, **settings)
    assert_same_bits(posed.solve(checkpoint=path, **settings), whole)
    again = posed.solve(checkpoint=path, **settings)
    assert again.success and np.array_equal(again.x, whole.x) and again.nfev == whole.nfev + 1
    with np.load(path) as file:
        assert np.array_equal(file["best.jac"], again.jac.ravel().view(float))


@EACH
def test_a_checkpoint_goes_on_without_its_memory(name, tmp_path, monkeypatch):
    posed = SMALL[name]()
    solver = cgfast.Solver(posed.x0, manifold=posed.manifold, gtol=1e-7)
    for _ in range(2):
        solver.tell(*posed.fun(solver.ask()))
    with monkeypatch.context() as patch:
        patch.setattr("cgfast._checkpoints.format2.REVISION", 99)
        solver.save(tmp_path / "run.npz")
    loaded = cgfast.Solver.load(tmp_path / "run.npz", manifold=posed.manifold)
    assert_same_bits(loaded.result(), solver.result())
    assert_least(posed, finish(loaded, posed.fun))


def test_a_checkpoint_refuses_another_manifold(tmp_path):
    posed, path = SMALL["spheres"](), tmp_path / "run.npz"
    posed.solve(maxfev=3, checkpoint=path)
    for other in (None, Sphere(0), Stiefel()):
        with pytest.raises(ValueError, match="manifold"):
            posed.solve(manifold=other, checkpoint=path)
    cgfast.Solver([1.0, 2.0], manifold=Affine([1, 1], 1)).save(path)
    for other in (None, Affine([1, 1], 2)):
        with pytest.raises(ValueError, match="manifold"):
            cgfast.Solver.load(path, manifold=other)


def test_an_exception_in_a_manifold_keeps_the_best_point():
    posed = chain(5, 4)
    for allowed in range(12, 20):
        values = []

        class Failing(Poses):
            left = allowed

            def tangent(self, x, g):
                self.left -= 1
                return super().tangent(x, g) if self.left else 1 / 0

        def fun(x, values=values):
            values.append(posed.fun(x)[0])
            return posed.fun(x)

        with pytest.raises(ZeroDivisionError) as caught:
            posed.solve(fun=fun, manifold=Failing())
        best = caught.value.cgfast_result
        assert best.nfev == len(values) and best.fun <= min(values[:-1])


def test_a_warm_start_and_reevaluate_save_calls():
    first, other = rayleigh(n=40), rayleigh(n=40, seed=1)

    def changed(x):
        return tuple(a + 0.003 * b for a, b in zip(first.fun(x), other.fun(x), strict=True))

    solver = cgfast.Solver(first.x0, manifold=Sphere(), gtol=1e-8, return_hess_inv=True)
    solved = finish(solver, first.fun)
    posed = first._replace(fun=changed, x0=solved.x)
    cold, warm = posed.solve(gtol=1e-8), posed.solve(gtol=1e-8, hess_inv0=solved.hess_inv)
    with pytest.raises(ValueError, match="x is zero"):
        solver.reevaluate(np.zeros(40))
    solver.reevaluate(3 * solved.x)
    np.testing.assert_allclose(solver.ask(), solved.x, atol=1e-15)
    followed = finish(solver, changed)
    assert max(warm.nfev, followed.nfev - solved.nfev) < cold.nfev
    assert warm.fun == pytest.approx(cold.fun) == followed.fun


# Sparse Hessians.


@pytest.mark.parametrize("name", SPARSE)
@pytest.mark.parametrize("settings", [{}, {"structure": True}, {"costly": True}], ids=str)
def test_a_sparse_hessian_saves_calls(name, settings):
    posed = SPARSE[name]()
    result = posed.solve(gtol=1e-9, **settings)
    assert_least(posed, result)
    assert result.nfev < 0.7 * posed.solve(gtol=1e-9, structure=False).nfev


@pytest.mark.parametrize("offset", [-1e-3, 5])
def test_a_multiple_of_the_squared_length_does_not_spoil_it(offset):
    posed = string(offset=offset)
    result = posed.solve(gtol=1e-9)
    assert_least(posed, result)
    assert result.nfev < 0.5 * posed.solve(gtol=1e-9, structure=False).nfev


def test_the_callers_hessian_and_pattern_are_those_of_f():
    posed, hessian = magnet(), sp.kron(laplacian(48), np.eye(3)).tocsr()
    by_hess = posed.solve(gtol=1e-9, structure=True, hess=lambda x: hessian)
    by_pattern = posed.solve(gtol=1e-9, structure=True, hess_sparsity=hessian)
    assert by_hess.success and by_hess.nfev < 50 and by_pattern.success and by_pattern.nfev < 100
    blocks = sp.kron(laplacian(48), np.ones((3, 3))).astype(bool)
    assert not (by_pattern.structure.sparsity != blocks).nnz


@pytest.mark.parametrize("given", ["measured", "hess", "hess in float32"])
def test_hess_inv_inverts_the_riemannian_hessian(given):
    """For spins in a field h along their own direction, that is L + |h|, where f's is L."""
    posed, matrix = magnet(12), laplacian(12)
    hess = {"hess": lambda x: sp.kron(matrix, np.eye(3))} if "hess" in given else {}
    hess |= {"dtype": np.float32, "gtol": 1e-6} if "float32" in given else {"gtol": 1e-10}
    result = posed._replace(x0=1e-4 * posed.x0 + [0, 0, 1]).solve(
        fun=lambda x: (posed.fun(x)[0] - x[:, 2].sum(), posed.fun(x)[1] - [0, 0, 1]),
        structure=True, return_hess_inv=True, **hess,
    )  # fmt: skip
    v = np.random.default_rng(0).normal(size=(144, 3)) * [1, 1, 0]
    operator = pickle.loads(pickle.dumps(result.hess_inv))
    np.testing.assert_allclose(operator @ (matrix @ v + v).ravel(), v.ravel(), atol=1e-2)


def test_a_manifold_that_refuses_distant_points_is_still_measured():
    class Near(Poses):
        def nearest(self, x):
            assert (np.linalg.det(x[..., :3]) > 0).all()
            return super().nearest(x)

    posed = chain(40, 4)
    assert_least(posed, posed.solve(manifold=Near(), structure=True, gtol=1e-8))


def test_a_warm_start_takes_up_the_matrix_of_a_lattice():
    posed = magnet()
    first = posed.solve(gtol=1e-9, return_hess_inv=True)

    def tilted(x):
        return posed.fun(x)[0] + 1e-5 * x[:, 0].sum(), posed.fun(x)[1] + [1e-5, 0, 0]

    moved = posed._replace(fun=tilted, x0=first.x)
    warm = moved.solve(gtol=1e-9, hess_inv0=first.hess_inv)
    assert warm.success and warm.nfev < 25
    assert cgfast.minimize(tilted, first.x, jac=True, hess_inv0=first.hess_inv).success
