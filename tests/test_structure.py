"""A sparse Hessian is found, measured and used; a wrong one costs calls and never the answer."""

import gc
import pickle
import sys
import time
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from hessians import Energy, Springs, finish, grid, line, mesh, ring, shuffled, with_hub
from scipy.optimize import Bounds, lsq_linear
from support import Quadratic, Recorded, assert_same_bits, bowl, value_of

import cgfast
from cgfast._sparse import solvers
from cgfast._sparse.patterns import factor_of_grid
from cgfast._structure import budget

NODE = np.array([[2, 0.5, 0.2], [0.5, 1, 0.1], [0.2, 0.1, 3]])
MATRICES = {
    "beam": line(600, 2),
    "ring": ring(2000),
    "square": grid(60, 70),
    "cube": grid(9, 10, 11),
    "nodes": sp.kron(grid(30, 8), NODE),
    "fields": sp.kron(NODE[:2, :2], line(800)),
    "hub": with_hub(1500),
}


def only(name, monkeypatch):
    every = solvers.estimates
    monkeypatch.setattr(solvers, "estimates", lambda *a: (e for e in every(*a) if e.name == name))


def is_unused(result):
    return "structure" not in result or result.structure.solver == "none"


@pytest.mark.parametrize("name", MATRICES)
def test_the_pattern_found_is_the_hessians(name):
    fun = Energy(MATRICES[name])
    result, entries = fun.solve(structure=True), sp.coo_array(fun.a)
    hubs = [fun.x0.size - 1] * (name == "hub")
    local = (entries.data != 0) & ~np.isin(entries.row, hubs) & ~np.isin(entries.col, hubs)
    assert result.success
    assert result.structure.offsets == sorted(set(abs(entries.row - entries.col)[local].tolist()))
    assert result.structure.hubs == hubs
    assert result.nfev - result.structure.calls < 25


def test_a_mesh_is_found_unasked_and_its_pattern_serves_the_next_solve():
    fun = Energy(shuffled(sp.kronsum(line(600), ring(8))))
    first = fun.solve()
    assert first.success and first.structure.pattern == "graph"
    assert (first.structure.sparsity != fun.a.astype(bool)).nnz == 0
    second = fun.solve(hess_sparsity=pickle.loads(pickle.dumps(first)).structure.sparsity)
    assert second.success and second.nfev < first.nfev - 30
    assert first.nfev < fun.solve(structure=False).nfev / 2


def test_a_pattern_that_is_nearly_right_is_completed():
    fun = Energy(mesh(40))
    nearly = fun.a.tolil()
    nearly[:30] = nearly[:, :30] = 0
    result = fun.solve(hess_sparsity=nearly, costly=True)
    assert (fun.a.astype(bool) > result.structure.sparsity).nnz == 0
    assert result.success and result.nfev - result.structure.calls < 40


def test_entries_that_appear_in_every_row_are_added():
    """A straight chain of bars couples its two displacements only once it sags."""
    n = 400
    rest, places = np.c_[np.ones(n), np.zeros(n)], np.random.default_rng(0).permutation(2 * n)
    bending = 10 * sp.kron(line(n, 2), [[0, 0], [0, 1]])

    def fun(x):
        u = x[places]
        bars = rest + np.diff(u.reshape(n, 2), axis=0, prepend=0)
        lengths, bend = np.hypot(*bars.T)[:, None], bending @ u
        forces, g = bars * (1 - 1 / lengths), np.empty(2 * n)
        g[places] = bend - np.diff(forces, axis=0, append=0).ravel() + 1e-6
        return np.sum((lengths - 1) ** 2) / 2 + u @ bend / 2 + 1e-6 * u.sum(), g

    result = cgfast.minimize(fun, np.zeros(2 * n), jac=True, gtol=1e-9, structure=True)
    assert result.success and result.nfev < 400
    assert result.structure.sparsity[places[::2], places[1::2]].mean() > 0.9


def test_a_stencil_with_extra_links_is_completed():
    unit = sp.eye(3000, format="csr")
    links = unit[[40, 700, 1500]] - unit[[2900, 1300, 2222]]
    fun = Energy(line(3000) + 5 * links.T @ links)
    result = fun.solve(structure=True)
    assert (fun.a.astype(bool) > result.structure.sparsity).nnz == 0
    assert result.success and result.nfev < 60


@pytest.mark.parametrize("name", ["beam", "ring", "fields", "hub"])
def test_by_default_a_long_run_takes_a_fraction_of_the_calls(name):
    fun = Recorded(energy := Energy(MATRICES[name]))
    on, off = energy.solve(fun), energy.solve(structure=False)
    assert on.success and "structure" not in off
    assert len(fun.points) == on.nfev == on.njev < off.nfev / 4
    assert on.fun == pytest.approx(off.fun, rel=1e-6)


@pytest.mark.parametrize("name", ["band", "qdldl", "superlu", "multigrid"])
@pytest.mark.parametrize("matrix", [grid(30, 30), mesh(30)], ids=["grid", "mesh"])
def test_each_solver_serves_and_resumes_to_the_same_bits(name, matrix, monkeypatch):
    only(name, monkeypatch)
    fun = Energy(matrix, 1e-2)
    whole = fun.solve(structure=True, hess_sparsity=matrix)
    assert whole.success and whole.structure.solver == name
    assert whole.nfev - whole.structure.calls < 30
    solver = cgfast.Solver(fun.x0, gtol=1e-10, structure=True, hess_sparsity=matrix)
    while not solver.done:
        solver = pickle.loads(pickle.dumps(solver))
        solver.tell(*fun(solver.ask()))
    assert_same_bits(solver.result(), whole)


@pytest.mark.parametrize("bounds", [None, Bounds(-1, 0.8)])
@pytest.mark.parametrize("order", [sp.csr_array, shuffled])
def test_a_checkpoint_at_any_call_resumes_to_the_same_bits(bounds, order, tmp_path):
    fun = Energy(order(line(3000, 2)))
    whole = fun.solve(bounds=bounds)
    assert not is_unused(whole)
    for calls in range(10, whole.nfev, 3 + whole.nfev // 30):
        same = {"bounds": bounds, "checkpoint": tmp_path / f"{calls}.npz"}
        assert fun.solve(maxfev=calls, **same).nfev == calls
        assert_same_bits(resumed := fun.solve(**same), whole)
        assert resumed.structure == whole.structure


def test_a_probe_that_was_asked_for_is_answered_after_loading(tmp_path):
    fun = Energy(line(100))
    solver = cgfast.Solver(fun.x0, gtol=1e-10, structure=True)
    while not solver.done:
        x = solver.ask()
        solver.save(tmp_path / "run.npz")
        np.testing.assert_array_equal(np.load(tmp_path / "run.npz")["pending"], x)
        solver = cgfast.Solver.load(tmp_path / "run.npz")
        solver.tell(*fun(x))
    assert_same_bits(solver.result(), fun.solve(structure=True))


def test_a_compiled_objective_is_probed_too():
    problem = cgfast.problems.scalable("springs", 3000)
    result = cgfast.minimize(problem.compiled, problem.x0, jac=True, structure=True)
    assert result.success and result.structure.offsets == [0, 1] and result.nfev < 15


def test_a_short_run_never_looks_and_a_dense_one_loses_a_call():
    for fun, x0, lost in [
        (bowl, np.ones(5000), 0),
        (Quadratic(400, 1e5, 0, np.geomspace), None, 1),
    ]:
        x0 = fun.x0 if x0 is None else x0 + 1e-3 * np.arange(5000) % 1
        on, off = (cgfast.minimize(fun, x0, jac=True, structure=s) for s in (None, False))
        assert is_unused(on) and on.nfev - off.nfev == on.get("structure", {}).get("calls", 0)
        assert lost <= on.nfev - off.nfev <= 2 * lost + 1
        np.testing.assert_array_equal(on.x, off.x)


@pytest.mark.parametrize("dense", [True, False])
def test_hess_takes_the_place_of_differences(dense):
    fun = Energy(line(200, 2))
    result = fun.solve(
        hess=lambda x: fun.hessian(x).toarray() if dense else fun.hessian(x), structure=True
    )
    assert result.success and result.nfev < 20
    assert (result.structure.pattern, result.structure.calls) == ("hess", 0)
    with pytest.warns(RuntimeWarning, match="structure=True"):
        fun.solve(hess=fun.hessian, maxiter=1)


WRONG = {
    "a false pattern": {"hess_sparsity": sp.eye(300)},
    "the wrong scale": {"hess": lambda x: 1e9 * line(300)},
    "nonsense": {"hess": lambda x: sp.diags(np.geomspace(1e-12, 1e12, 300))},
    "indefinite": {"hess": lambda x: -line(300, 2)},
    "zero": {"hess": lambda x: np.zeros((300, 300))},
    "not finite": {"hess": lambda x: np.nan * line(300)},
}


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_pattern_or_hessian_never_costs_the_answer(name):
    fun = Energy(line(300), 1e-2)
    result = fun.solve(structure=True, **WRONG[name])
    assert result.success
    np.testing.assert_allclose(result.x, fun.solve(structure=False).x, atol=1e-6)


@pytest.mark.parametrize("noise", [1e-13, 1e-9, 1e-7])
def test_a_noisy_gradient_does_no_harm(noise):
    fun = Energy(line(1000), 1e-4)

    def noisy(x):
        return fun(x)[0], fun(x)[1] + noise * np.sin(1e13 * x + 1e12 * x.sum() + np.arange(1000))

    on, off = (fun.solve(noisy, gtol=1e-6, structure=s) for s in (None, False))
    assert on.success and on.nfev <= 1.05 * off.nfev + 10


def test_an_indefinite_start_ends_in_the_near_basin():
    a = 1e4 * line(2000)

    def wells(x):
        return x @ (a @ x) / 2 + np.sum((x * x - 1) ** 2), a @ x + 4 * x * (x * x - 1)

    result = cgfast.minimize(wells, np.full(2000, 0.05), jac=True, structure=True)
    assert result.success and result.nfev < 150
    assert result.x.min() > 0


@pytest.mark.parametrize("refusal", ["allocation", "limit"])
def test_without_the_memory_the_run_goes_on_alone(refusal, monkeypatch):
    def refuse(*arguments):
        raise MemoryError

    if refusal == "allocation":
        monkeypatch.setattr(solvers, "BandSolver", refuse)
    else:
        monkeypatch.setattr(budget, "room_beside", lambda needed: 1e4)
    result = Energy(line(500)).solve(structure=True)
    assert result.success and is_unused(result)


def test_probes_stay_in_the_box_and_the_model_finds_the_bounds_that_hold():
    n = 400
    seen = np.sin(np.linspace(0, 12, n))
    system = sp.vstack([sp.eye(n), 60 * sp.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n))]).toarray()
    side, low, high = np.append(seen, np.zeros(n - 2)), np.zeros(n), np.full(n, 0.8)
    fun = Recorded(lambda x: (np.sum((system @ x - side) ** 2), 2 * (system @ x - side) @ system))
    result = cgfast.minimize(fun, low, jac=True, bounds=Bounds(low, high), structure=True)
    assert result.success and result.nfev < 60
    assert np.min(fun.points) >= 0 and np.max(fun.points) <= 0.8
    np.testing.assert_allclose(result.x, lsq_linear(system, side, (0, 0.8), "bvls").x, atol=1e-5)


def test_a_probe_that_fails_only_ends_the_probing():
    fun = Energy(line(200), 1e-2)

    def fragile(x):
        return (np.nan, None) if np.count_nonzero(x) == 1 else fun(x)

    result = fun.solve(fragile, structure=True)
    assert result.success and is_unused(result)
    assert result.nfev == fun.solve(structure=False).nfev + 1


def test_the_name_lbfgsb_keeps_its_least_norm_answer():
    slopes = sp.diags([-1.0, 1], [0, 1], (399, 400)) @ sp.diags(np.linspace(1, 3, 400))
    seen = np.random.default_rng(0).normal(size=399)

    def fun(x):
        return np.sum((slopes @ x - seen) ** 2), 2 * slopes.T @ (slopes @ x - seen)

    result = cgfast.minimize(fun, np.zeros(400), (), "L-BFGS-B", True, ftol=0, gtol=1e-9)
    assert is_unused(result)
    np.testing.assert_allclose(result.x, np.linalg.pinv(slopes.toarray()) @ seen, atol=1e-3)
    assert not is_unused(Energy(line(2000)).solve(method="L-BFGS-B", ftol=0))


@pytest.fixture
def without_libraries(monkeypatch, tmp_path):
    """As if they had been built for another NumPy."""
    for name in ("pyamg", "qdldl"):
        (tmp_path / f"{name}.py").write_text("raise AttributeError")
        monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    solvers.is_installed.cache_clear()
    yield
    solvers.is_installed.cache_clear()


def test_a_library_that_cannot_be_imported_is_absent(without_libraries):
    result = Energy(grid(120, 120)).solve(structure=True)
    assert result.success and result.structure.solver == "superlu"


def test_a_plane_grid_of_a_million_fits_in_the_usual_memory():
    plan = cgfast.Solver(np.zeros(10**6))._plan
    shape = budget.Shape(6, 5, 1000, factor_of_grid(10**6, 5, 1000), is_stencil=True)
    choices = budget.Budget(plan, plan.size, 1, False).choices(shape, False, False)
    assert [name for name, _ in choices] == ["multigrid"]


def test_a_limit_says_what_could_have_helped(monkeypatch):
    monkeypatch.setattr(solvers, "is_installed", lambda name, imports: name == "band")
    assert "PyAMG" in Energy(grid(300, 300)).solve(maxfev=60).message


def test_multigrid_that_is_slow_gives_way_to_a_factor():
    """Positive couplings do not coarsen."""
    fun = Energy(abs(grid(300, 300)))
    fun.load *= (-1.0) ** np.indices((300, 300)).sum(0).ravel()
    result = fun.solve(structure=True, gtol=1e-9)
    assert result.success and result.structure.solver == "qdldl" and result.nfev < 120


def test_a_run_that_ends_among_probes_is_freed_at_once():
    solver, fun = cgfast.Solver(np.zeros(500), structure=True), Energy(line(500))
    for _ in range(5):
        solver.tell(*fun(solver.ask()))
    reviews = weakref.ref(solver._run.reviews)
    gc.disable()
    try:
        del solver
        assert reviews() is None
    finally:
        gc.enable()


def test_x_does_not_drift_along_a_flat_direction():
    rng = np.random.default_rng(0)
    slopes, weights = rng.normal(0, 0.3, 1999), 10 ** rng.uniform(-1, 1, 1999)

    def fun(x):
        t = np.diff(x) - slopes
        return weights @ np.cosh(t), -np.diff(np.pad(weights * np.sinh(t), 1))

    result = cgfast.minimize(fun, np.zeros(2000), jac=True)
    assert not is_unused(result) and abs(result.x.mean()) < result.x.std()


def test_a_graph_that_is_hard_to_read_costs_few_calls():
    springs = Springs(2000, 0, noise=1e-8)
    on, off = (
        cgfast.minimize(springs, springs.x, jac=True, gtol=1e-6, structure=s) for s in (True, False)
    )
    assert on.success and on.nfev <= off.nfev + 45


def test_ctrl_c_and_maxtime_are_heeded_between_the_steps(monkeypatch):
    fun, band, tries = Energy(line(300)), solvers.BandSolver, []
    whole = fun.solve(structure=True)

    def interrupted(*arguments):
        tries.append(1)
        if len(tries) == 1:
            raise KeyboardInterrupt
        return band(*arguments)

    monkeypatch.setattr(solvers, "BandSolver", interrupted)
    solver = cgfast.Solver(fun.x0, gtol=1e-10, structure=True)
    with pytest.raises(KeyboardInterrupt):
        finish(solver, fun)
    assert_same_bits(finish(solver, fun), whole)

    tries.clear()
    monkeypatch.setattr(solvers.System, "solver", lambda *a: tries.append(time.sleep(1.1)))
    assert fun.solve(structure=True, maxtime=1).status is cgfast.Status.MAXTIME
    assert len(tries) <= 1


@pytest.mark.parametrize(
    ("settings", "named"),
    [({"method": "cg"}, "method"), ({"jac": None}, "jac"), ({"dtype": "f"}, "float64"),
     ({"precondition": np.ones(4)}, "precondition"), ({"hess_sparsity": np.eye(3)}, "shape"),
     ({"hess": lambda x: np.eye(3)}, "shape")],
)  # fmt: skip
def test_where_it_cannot_be_used_asking_for_it_is_an_error(settings, named):
    settings = {"jac": True, "structure": True} | settings
    with pytest.raises(ValueError, match=named):
        cgfast.minimize(bowl if settings["jac"] else value_of(bowl), np.ones(4), **settings)


def test_a_batch_refuses_it():
    with pytest.raises(ValueError, match="structure"):
        cgfast.minimize_batch(bowl, np.ones((2, 4)), jac=True, structure=True)
