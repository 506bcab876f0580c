"""What earlier releases stored opens whole, whatever has become of the methods since.

Each folder of tests/checkpoints is named for its format, and perhaps for the release that wrote it.
The results that this gave are beside the files.
"""

import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, Recorded, assert_same_bits, rosenbrock, value_of
from test_number_types import TARGET, ring
from test_structure import Energy, line, mesh

import cgfast
from cgfast import Solver, Status
from cgfast._checkpoints import format2, revision5
from cgfast._core.engine import Snapshot
from cgfast._settings import methods, plan

FOLDERS = sorted((ROOT / "tests/checkpoints").iterdir())
START = np.array([-1.2, 1.0, 0.5, -0.3])


def huge(x):
    return tuple(2.0**500 * part for part in rosenbrock(x))


# The objective, the start and the settings of each file, less the limit that stopped it.
CALLS = {
    "float32": (rosenbrock, START, {"dtype": "float32", "gtol": 1e-3}),
    "complex": (ring, np.zeros_like(TARGET), {}),
    "differences": (rosenbrock, START, {"gtol": 1e-3}),
    "settings": (rosenbrock, START, {"memory": 3, "c2": 0.5, "max_step": 2.0}),
    "preconditioned": (rosenbrock, START, {"method": "cg", "precondition": np.arange(1.0, 5)}),
    "rescaled": (huge, START, {"gtol": 2.0**480}),
    "finished": (rosenbrock, START, {"gtol": 1e-2}),
    "asked": (rosenbrock, START, {}),
}


@pytest.fixture(params=FOLDERS, ids=lambda folder: f"format {folder.name}")
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


@pytest.fixture(params=["today's methods", "other defaults", "another revision"])
def release(request, monkeypatch):
    """Returns a function that turns this release into a later one."""

    def upgrade():
        monkeypatch.setattr(plan, "_RECENT", {})
        if request.param == "another revision":
            monkeypatch.setattr(format2, "REVISION", format2.REVISION + 1)
        elif request.param == "other defaults":
            monkeypatch.setattr(methods, "_USUAL_PAIRS", 7)
            monkeypatch.setitem(methods.METHODS, "auto", replace(methods.METHODS["auto"], c2=0.8))
            monkeypatch.setitem(methods.METHODS, "cg", replace(methods.METHODS["cg"], c2=0.2))

    return upgrade


def unpickled(path):
    return pickle.loads(path.read_bytes())


def finish(solver, fun):
    while not solver.done:
        solver.tell(*fun(solver.ask()))
    return solver.result()


def assert_goes_on_from(result, before):
    assert result.success and result.fun <= before.fun
    assert len(result.history.fun) == result.nit + 1
    for name, column in before.history.items():
        np.testing.assert_array_equal(result.history[name][: len(column)], column)


@pytest.mark.parametrize("name", CALLS)
def test_load_gives_what_was_stored_and_goes_on(folder, release, name):
    release()
    (fun, _, settings), stored = CALLS[name], unpickled(folder / "results.pickle")[name]
    hooks = {key: settings[key] for key in settings.keys() & {"precondition"}}
    solver = Solver.load(folder / f"{name}.npz", maxfev=5000, **hooks)
    found = solver.result()
    assert_same_bits(found | {"status": stored.status}, stored)
    assert (found.njev, found.x.dtype, solver.done) == (stored.njev, stored.x.dtype, stored.success)
    assert_goes_on_from(finish(solver, fun), stored)


@pytest.mark.parametrize("name", CALLS)
def test_minimize_goes_on(folder, release, name):
    release()
    (fun, x0, settings), stored = CALLS[name], unpickled(folder / "results.pickle")[name]
    fun = Recorded(fun)
    given = {"fun": value_of(fun)} if name == "differences" else {"fun": fun, "jac": True}
    result = cgfast.minimize(
        x0=x0, checkpoint=folder / f"{name}.npz", history=True, **given, **settings
    )
    assert_goes_on_from(result, stored)
    assert result.nfev == stored.nfev + len(fun.values)


@pytest.mark.parametrize("method", ["auto", "cg", "bfgs", "conic"])
def test_each_family_opens(folder, release, method):
    """Each was saved after 12 evaluations of `rosenbrock` from START."""
    release()
    before = (solver := Solver.load(folder / f"{method}.npz")).result()
    assert before.nfev == 12
    assert before.fun == pytest.approx(rosenbrock(before.x)[0], rel=1e-12)
    assert_goes_on_from(finish(solver, rosenbrock), before)


def test_a_setting_that_was_given_still_binds(folder, release):
    release()
    with pytest.raises(ValueError, match=r"c2=0\.5"):
        cgfast.minimize(
            rosenbrock, START, jac=True, memory=3, max_step=2, checkpoint=folder / "settings.npz"
        )


@pytest.mark.parametrize("name", ["asked", "unstarted"])
def test_a_pickled_solver_takes_the_answer_to_its_pending_point(folder, release, name):
    release()
    solver, x = unpickled(folder / "solvers.pickle")[name]
    np.testing.assert_array_equal(solver.ask(), x)
    solver, _ = unpickled(folder / "solvers.pickle")[name]
    solver.tell(-1.0, np.ones(4))
    assert (solver.result().fun, solver.result().nfev) == (-1, 13 if name == "asked" else 1)
    np.testing.assert_array_equal(solver.result().x, x)


@pytest.mark.parametrize("answer", [(np.nan, None), (1e9, np.ones(4)), (-1, np.full(4, np.nan))])
def test_a_useless_answer_does_not_cost_the_best_point(folder, release, answer):
    release()
    before = (solver := unpickled(folder / "solvers.pickle")["asked"][0]).result()
    solver.tell(*answer)
    assert solver.result().fun == before.fun
    assert_goes_on_from(finish(solver, rosenbrock), before)


def test_pickled_results_keep_their_types(folder):
    result = unpickled(folder / "results.pickle")["finished"]
    assert type(result) is cgfast.Result and result.status is Status.CONVERGED
    assert result.history.fun[-1] == result.fun


def dense(hess_inv):
    return hess_inv if isinstance(hess_inv, np.ndarray) else hess_inv.todense()


@pytest.mark.parametrize("name", ["bfgs", "l-bfgs-b", "paused", "bounded", "lent"])
@pytest.mark.parametrize("commit", ["d452831", "c3b0584"])
def test_a_released_solver_keeps_its_hess_inv(commit, name):
    solver, stored = unpickled(ROOT / f"tests/checkpoints/2-{commit}/curvatures.pickle")[name]
    np.testing.assert_allclose(dense(solver.result().hess_inv), dense(stored.hess_inv), rtol=1e-9)
    assert finish(solver, rosenbrock).success


@pytest.mark.parametrize("name", ["band", "probing", "bounded", "pattern"])
def test_a_released_run_keeps_its_sparse_hessian(name):
    """Each was saved with a point asked for. Without the matrix it would need hundreds of calls."""
    fun = Energy(mesh(8), 1) if name == "pattern" else Energy(line(60, 2), 1e-3)
    path = ROOT / f"tests/checkpoints/2-c3b0584/sparse-{name}.npz"
    solver = Solver.load(path)
    assert solver.result().fun == np.load(path)["best.fun"]
    solver.tell(*fun(np.load(path)["pending"]))
    result = finish(solver, fun)
    assert result.success and result.nfev < 45
    assert result.structure.pattern == ("given" if name == "pattern" else "stencil")


def leaves(record):
    if not isinstance(record, dict | list):
        return [record]
    items = record.values() if isinstance(record, dict) else record
    return [leaf for item in items for leaf in leaves(item)]


def numbered(record, numbers):
    """The record with another number in each field."""
    if isinstance(record, dict):
        return {name: numbered(value, numbers) for name, value in record.items()}
    if isinstance(record, list):
        return [numbered(item, numbers) for item in record]
    return next(numbers)


def of_revision_5(name, part):
    with np.load(ROOT / f"tests/checkpoints/2-c3b0584/{name}.npz") as file:
        return json.loads(str(file[f"memory.{part}"]))


@pytest.mark.parametrize("part", ["state", "estimate", "algorithm"])
def test_every_field_of_revision_5_has_a_place(part):
    run = Solver(START)._run
    old = numbered(of_revision_5("differences", part), iter(range(10_000, 20_000)))
    if part == "state":
        new = revision5.state(old | {"best": 0}, Snapshot(run).state) | {"best": old["best"]}
    elif part == "estimate":
        new = revision5.estimate(old, Snapshot(run).estimator_state)
    else:
        del old["newton_sized"]  # always false
        compared = format2._algorithm(run.configuration).keys()
        new = revision5.algorithm(old) | {"revision": old["revision"]}
        assert new.keys() == compared
    assert set(leaves(old)) <= set(leaves(new))


def test_a_released_run_with_differences_goes_on_with_its_memory(tmp_path, monkeypatch):
    read_memory, restored = format2.File.read_memory, []

    def spy(file, run):
        read_memory(file, run)
        restored.extend([Snapshot(run).state, Snapshot(run).estimator_state])

    monkeypatch.setattr(format2.File, "read_memory", spy)
    path = shutil.copy(ROOT / "tests/checkpoints/2-c3b0584/differences.npz", tmp_path)
    result = cgfast.minimize(value_of(rosenbrock), START, gtol=1e-3, history=True, checkpoint=path)
    state, estimate = restored
    old_state, old_estimate = (of_revision_5("differences", p) for p in ("state", "estimate"))
    assert result.success and state["pairs"]["older"] == old_state["pairs"]["older"] > 0
    assert state["pairs"]["gamma"] == old_state["pairs"]["first_size"]
    assert estimate["max_curvature"] == old_estimate["stiffest"] > 0
