"""Each pair of features reaches the answer in about the calls of a run without it."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hessians import Energy, finish, line
from on_manifolds import kkt_solution
from scipy.optimize import Bounds, lsq_linear

import cgfast

N, GTOL = 60, 1e-3
MATRIX = sp.csr_array(30 * line(N) + sp.diags(np.geomspace(0.1, 3, N)))
DENSE = MATRIX.toarray()
FEATURES = [
    "bounds", "sparse", "precondition", "warm start", "reevaluate", "checkpoint", "inplace",
    "float32", "differences", "manifold",
]  # fmt: skip
HOOKS = ("precondition", "manifold")
REFUSED = {
    ("bounds", "manifold"): "beside a manifold",
    ("sparse", "precondition"): "each is the initial inverse Hessian",
    ("sparse", "float32"): "too few digits",
    ("sparse", "differences"): "too few digits",
    ("inplace", "differences"): "writes the gradient itself",
    # These are a Solver's and minimize's: the caller of `tell` evaluates f in any way.
    ("reevaluate", "inplace"): "inplace",
    ("reevaluate", "differences"): "jac",
}


def load(frame):
    return 1 + np.sin(np.linspace(0, 9, N) + 0.2 * frame)


def objective(frame):
    def fun(x):
        g = DENSE @ x.astype(float) - load(frame)
        return x @ (g - load(frame)) / 2, g

    return fun


def settings_of(features):
    every = {
        "bounds": {"bounds": Bounds(0, 1.5)},
        "sparse": {"structure": True},
        "precondition": {"precondition": np.linalg.inv(DENSE + np.eye(N)).dot},
        "inplace": {"inplace": True},
        "float32": {"dtype": np.float32},
        "manifold": {"manifold": cgfast.manifolds.Affine(np.ones(N), N)},
        "differences": {"jac": "3-point"},
    }
    return {"gtol": GTOL} | {k: v for name in features for k, v in every.get(name, {}).items()}


def by_minimize(features, frame, x0, path=None, **more):
    """A checkpoint stops the run after every few calls."""
    fun, settings = objective(frame), {"jac": True} | settings_of(features) | more

    def in_place(x, g):
        f, g[:] = fun(x)
        return f

    called = (lambda x: fun(x)[0]) if "differences" in features else fun
    called = in_place if "inplace" in features else called
    if path is None:
        return cgfast.minimize(called, x0, **settings)
    for maxfev in itertools.count(calls := 500 if "differences" in features else 5, calls):
        result = cgfast.minimize(called, x0, checkpoint=path, maxfev=maxfev, **settings)
        if result.status is not cgfast.Status.MAXFEV:
            return result


def second_frame(features, folder):
    """Its result and its calls, from the answer of the first frame."""
    warm = {"return_hess_inv": True} if "warm start" in features else {}
    if "reevaluate" not in features:
        first = by_minimize(features, 0, np.zeros(N), **warm)
        warm = {"hess_inv0": first.hess_inv} if warm else {}
        path = folder / "run.npz" if "checkpoint" in features else None
        return (result := by_minimize(features, 1, first.x, path, **warm)), result.nfev
    if warm:
        warm = {"hess_inv0": by_minimize(features, -1, np.zeros(N), **warm).hess_inv}
    solver = cgfast.Solver(np.zeros(N), **settings_of(features), **warm)
    before = finish(solver, objective(0)).nfev
    solver.reevaluate()
    while not solver.done:
        if "checkpoint" in features:
            solver.save(folder / "run.npz")
            hook = {k: v for k, v in settings_of(features).items() if k in HOOKS}
            solver = cgfast.Solver.load(folder / "run.npz", **hook)
        solver.tell(*objective(1)(solver.ask()))
    return solver.result(), solver.result().nfev - before


def control_of(pair):
    """Some features change what a solve must do. Of the others, two are to save calls."""
    defining = {"bounds", "differences", "manifold"}
    kept = [name for name in pair if name in defining | {"sparse", "precondition"}]
    return kept if len(kept) < 2 else [name for name in kept if name in defining]


@pytest.mark.parametrize("pair", list(itertools.combinations(FEATURES, 2)), ids=" + ".join)
def test_each_pair(pair, tmp_path):
    if pair in REFUSED:
        with pytest.raises((ValueError, TypeError), match=REFUSED[pair]):
            second_frame(pair, tmp_path)
        return
    result, calls = second_frame(pair, tmp_path)
    root, sides = np.linalg.cholesky(DENSE), (0, 1.5) if "bounds" in pair else (-np.inf, np.inf)
    answer = lsq_linear(root.T, np.linalg.solve(root, load(1)), sides, "bvls").x
    if "manifold" in pair:
        answer = kkt_solution(DENSE, load(1), np.ones((1, N)), [N])[0]
    assert result.success
    np.testing.assert_allclose(result.x, answer, atol=5e-3)
    control = control_of(pair)
    control = ["differences"] if control == list(pair) else control
    assert calls <= 1.5 * second_frame(control, tmp_path)[1]


BEAM = line(2000, 2)


def test_asking_for_hess_inv_keeps_the_sparse_hessian():
    """It is inverted on a quadratic, so that it does not matter where it was last measured."""
    fun = Energy(BEAM)
    assert fun.solve(return_hess_inv=True).nfev <= 1.2 * fun.solve().nfev
    matrix, v = fun.hessian(fun.x0), np.linspace(0, 1, 2000)
    result = fun.solve(
        lambda x: (x @ (matrix @ x / 2 - fun.load), matrix @ x - fun.load), return_hess_inv=True
    )
    for operator in (result.hess_inv, pickle.loads(pickle.dumps(result.hess_inv))):
        np.testing.assert_allclose(operator @ (matrix @ v), v, atol=0.01)


@pytest.mark.parametrize("stiffness", [1, 5])
def test_a_warm_start_takes_the_matrix_up_at_once(stiffness):
    first = Energy(BEAM).solve(return_hess_inv=True)
    fun = Energy(stiffness * BEAM, phase=0.1)
    warm = cgfast.minimize(fun, first.x, jac=True, gtol=1e-10, hess_inv0=first.hess_inv)
    assert warm.success and warm.nfev < 25
    assert (warm.structure.calls == 1) == (stiffness == 1)


def test_reevaluate_keeps_the_matrix_over_many_frames():
    solver, calls = cgfast.Solver(np.zeros(2000), gtol=1e-10), [0]
    for frame in range(8):
        if frame:
            solver.reevaluate()
        calls.append(finish(solver, Energy(BEAM, phase=0.1 * frame)).nfev)
        assert solver.result().success
    assert np.diff(calls)[1:].max() < 25


@pytest.mark.parametrize("calls", range(1, 12))
def test_the_objective_may_change_amid_the_review_of_a_warm_start(calls):
    first, fun = Energy(BEAM).solve(return_hess_inv=True), Energy(5 * BEAM)
    solver = cgfast.Solver(first.x, gtol=1e-10, hess_inv0=first.hess_inv)
    for _ in range(calls):
        solver.tell(*fun(solver.ask()))
    solver.reevaluate()
    result = finish(solver, fun)
    assert result.success and result.nfev < 100


def test_a_checkpoint_takes_a_new_pattern(tmp_path):
    fun, same = Energy(BEAM), {"checkpoint": tmp_path / "run.npz"}
    fun.solve(maxfev=8, **same)
    assert fun.solve(hess_sparsity=BEAM, **same).structure.pattern == "given"


@pytest.mark.parametrize("settings", [{"dtype": np.float32}, {"jac": "3-point"}])
def test_hess_needs_no_difference_of_gradients(settings):
    fun = objective(0) if "dtype" in settings else lambda x: objective(0)(x)[0]
    settings = {"jac": True, "gtol": GTOL, "structure": True, "hess": lambda x: MATRIX} | settings
    result = cgfast.minimize(fun, np.zeros(N), **settings)
    assert result.success and result.nit < 8


def test_costly_keeps_more_pairs_on_a_large_problem():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(30, 20_000)) * np.geomspace(0.01, 1, 30)[:, None]

    def fun(x):
        z = features @ x - 3
        return np.sqrt(1 + z * z).sum() + x @ x / 2, z / np.sqrt(1 + z * z) @ features + x

    usual, costly, wide = (
        cgfast.minimize(fun, np.zeros(20_000), jac=True, structure=False, **more)
        for more in ({}, {"costly": True}, {"memory": 100})
    )
    assert costly.success and costly.nfev == wide.nfev < 0.7 * usual.nfev
    with pytest.raises(ValueError, match="costly"):
        cgfast.minimize(fun, np.ones(20_000), (), "cg", True, costly=True)
