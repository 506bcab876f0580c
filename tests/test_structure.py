"""A sparse Hessian is found, measured and used; a wrong one costs calls and never the answer."""

import pickle
import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, lsq_linear
from support import Quadratic, Recorded, assert_same_bits, bowl, value_of

import cgfast
from cgfast._structure import budget, patterns, solvers
from cgfast._structure.probing import Site


def line(n, order=1):
    differences = sp.diags([[-1.0, 1], [1.0, -2, 1]][order - 1], range(-order, 1), (n + order, n))
    return differences.T @ differences


def grid(*sides):
    matrix = line(sides[0])
    for side in sides[1:]:
        matrix = sp.kronsum(line(side), matrix)
    return matrix


def ring(n):
    return line(n) - sp.diags([1.0, 1], [n - 1, 1 - n], (n, n))


def mesh(n):
    order = np.random.default_rng(0).permutation(n * n)
    return sp.csr_array(grid(n, n))[order][:, order]


def with_hub(n):
    column = sp.csr_array(np.full((n, 1), 1e-3))
    return sp.bmat([[1e4 * line(n) + 0.01 * sp.eye(n), column], [column.T, [[50]]]])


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


class Energy:
    """x.Ax / 2, a weak cosh and a load, so that the exact Hessian is known."""

    def __init__(self, matrix, weight=1e-5):
        self.a, self.weight, self.x0 = sp.csr_array(matrix), weight, np.zeros(matrix.shape[0])
        self.load = weight * (1 + np.sin(np.linspace(0, 9, self.x0.size)))

    def __call__(self, x):
        f = x @ (self.a @ x) / 2 + self.weight * np.cosh(x).sum() - self.load @ x
        return f, self.a @ x + self.weight * np.sinh(x) - self.load

    def hessian(self, x):
        return self.a + sp.diags(self.weight * np.cosh(x))

    def solve(self, fun=None, **settings):
        return cgfast.minimize(fun or self, self.x0, jac=True, **{"gtol": 1e-10, **settings})


def finish(solver, fun):
    while not solver.done:
        solver.tell(*fun(solver.ask()))
    return solver.result()


def answered(steps, fun):
    answer = None
    try:
        while True:
            answer = fun(steps.send(answer))[1]
    except StopIteration as stop:
        return stop.value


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


@pytest.mark.parametrize("name", ["beam", "ring", "nodes", "fields", "mesh"])
def test_the_entries_are_the_hessians(name):
    fun = Energy(MATRICES.get(name, mesh(20)), 0.1)
    x, entries = np.random.default_rng(1).normal(size=fun.x0.size), sp.coo_array(fun.a)
    offsets = sorted(set(abs(entries.row - entries.col).tolist()))
    pattern = patterns.Graph(fun.a) if name == "mesh" else patterns.Stencil(x.size, offsets, [])
    measured = answered(pattern.measure(Site(x, fun(x)[1], None, 0)), fun)
    assert abs(sp.csr_array(measured) - fun.hessian(x)).max() < 1e-5


@pytest.mark.parametrize("name", ["beam", "ring", "fields", "hub"])
def test_by_default_a_long_run_takes_a_fraction_of_the_calls(name):
    fun = Recorded(energy := Energy(MATRICES[name]))
    on, off = energy.solve(fun), energy.solve(structure=False)
    assert on.success and "structure" not in off
    assert len(fun.points) == on.nfev == on.njev < off.nfev / 4
    assert on.fun == pytest.approx(off.fun, rel=1e-6)


@pytest.mark.parametrize("name", ["band", "superlu", "multigrid"])
@pytest.mark.parametrize("matrix", [grid(30, 30), mesh(30)], ids=["grid", "mesh"])
def test_each_solver_serves_and_resumes_to_the_same_bits(name, matrix, monkeypatch):
    every = budget.choices
    monkeypatch.setattr(budget, "choices", lambda *a: (c for c in every(*a) if c.name == name))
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
def test_a_checkpoint_at_any_call_resumes_to_the_same_bits(bounds, tmp_path):
    fun = Energy(line(3000, 2))
    whole = fun.solve(bounds=bounds)
    for calls in range(10, whole.nfev, 3):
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
        assert "structure" not in on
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
        monkeypatch.setitem(solvers.MAKERS, "band", refuse)
    else:
        monkeypatch.setattr(budget, "room_beside", lambda needed: 1e4)
    result = Energy(line(500)).solve(structure=True)
    assert result.success and "structure" not in result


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
    assert result.success and "structure" not in result
    assert result.nfev == fun.solve(structure=False).nfev + 1


def test_the_name_lbfgsb_keeps_its_least_norm_answer():
    slopes = sp.diags([-1.0, 1], [0, 1], (399, 400)) @ sp.diags(np.linspace(1, 3, 400))
    seen = np.random.default_rng(0).normal(size=399)

    def fun(x):
        return np.sum((slopes @ x - seen) ** 2), 2 * slopes.T @ (slopes @ x - seen)

    result = cgfast.minimize(fun, np.zeros(400), (), "L-BFGS-B", True, ftol=0, gtol=1e-9)
    assert "structure" not in result
    np.testing.assert_allclose(result.x, np.linalg.pinv(slopes.toarray()) @ seen, atol=1e-3)
    assert "structure" in Energy(line(2000)).solve(method="L-BFGS-B", ftol=0)


def test_a_limit_says_what_could_have_helped(monkeypatch):
    assert "hess_sparsity" in Energy(mesh(100)).solve(maxfev=60).message
    monkeypatch.setattr(solvers, "has_multigrid", lambda: False)
    assert "PyAMG" in Energy(grid(300, 300)).solve(maxfev=40).message


def test_ctrl_c_and_maxtime_are_heeded_between_the_steps(monkeypatch):
    fun, band, tries = Energy(line(300)), solvers.MAKERS["band"], []
    whole = fun.solve(structure=True)

    def interrupted(*arguments):
        tries.append(1)
        if len(tries) == 1:
            raise KeyboardInterrupt
        return band(*arguments)

    monkeypatch.setitem(solvers.MAKERS, "band", interrupted)
    solver = cgfast.Solver(fun.x0, gtol=1e-10, structure=True)
    with pytest.raises(KeyboardInterrupt):
        finish(solver, fun)
    assert_same_bits(finish(solver, fun), whole)

    tries.clear()
    monkeypatch.setitem(solvers.MAKERS, "band", lambda *a: tries.append(time.sleep(1.1)))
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
