"""Ask and tell, and saving the state between any two evaluations."""

import pickle
import threading

import numpy as np
import pytest
from support import Recorded, assert_same_bits, bowl, centre, every_method, rosenbrock

import cgfast
from cgfast import Solver, Status

START = np.array([-1.2, 1.0, 0.5])


def finish(solver, fun, between=lambda solver: solver):
    while not solver.done:
        solver.tell(*fun(solver.ask()))
        solver = between(solver)
    return solver.result()


@every_method
def test_saving_after_every_evaluation_changes_no_bit(method, tmp_path):
    def through_a_file(solver):
        solver.save(tmp_path / "state.npz")
        return Solver.load(tmp_path / "state.npz")

    result = finish(Solver(START, method, maxfev=70), rosenbrock, through_a_file)
    assert_same_bits(result, cgfast.minimize(rosenbrock, START, (), method, True, maxfev=70))


def through_a_pickle(item):
    return pickle.loads(pickle.dumps(item))


def halve(vector):
    return vector / 2


@pytest.mark.parametrize(
    ("x0", "settings"),
    [
        (np.zeros((2, 3)), {"history": True, "memory": 2}),
        (np.zeros(2), {"norm": 2, "max_step": 0.3}),
        (np.zeros(9), {"dtype": np.float32, "gtol": 1e-3}),
        (np.zeros(5), {"method": "cg", "precondition": halve}),
        (np.zeros(5), {"method": "fr", "scaling": True, "restart": 4}),
    ],
)
def test_pickling_after_every_evaluation_changes_no_bit(x0, settings):
    result = finish(Solver(x0, **settings), bowl, through_a_pickle)
    expected = cgfast.minimize(bowl, x0, jac=True, **settings)
    assert result.success
    assert_same_bits(through_a_pickle(result), expected)
    np.testing.assert_equal(dict(result.get("history", {})), dict(expected.get("history", {})))


def test_pickling_while_the_memory_widens_changes_no_bit():
    x0 = np.resize([-1.2, 1.0], 32)
    solver = Solver(x0, maxiter=60)
    result = finish(solver, rosenbrock, through_a_pickle)
    assert result.nit == 60
    assert_same_bits(result, cgfast.minimize(rosenbrock, x0, jac=True, maxiter=60))


def test_misuse_leaves_the_state_whole():
    solver = Solver(START)
    with pytest.raises(RuntimeError, match="No point has been evaluated"):
        solver.result()
    while not solver.done:
        with pytest.raises(RuntimeError, match=r"Call ask\(\) first"):
            solver.tell(1.0, START)
        solver.ask()[:] = np.nan
        f, g = rosenbrock(solver.ask())
        for bad in [(f, g[:2]), (g, g), (f, None), ("f", g)]:
            with pytest.raises((TypeError, ValueError)):
                solver.tell(*bad)
        solver.tell(f, g)
    with pytest.raises(RuntimeError, match="done"):
        solver.ask()
    assert_same_bits(solver.result(), cgfast.minimize(rosenbrock, START, jac=True))


def test_the_result_so_far_and_a_failed_job():
    solver, fun = Solver(np.zeros(4)), Recorded(bowl)
    for _ in range(4):
        solver.tell(*fun(solver.ask()))
    solver.ask()
    solver.tell(np.nan, None)
    so_far = solver.result()
    assert (so_far.status, so_far.success, so_far.fun) == (Status.RUNNING, False, fun.lowest)
    np.testing.assert_allclose(finish(solver, bowl).x, centre(4), atol=1e-5)


def test_load_may_raise_a_limit(tmp_path):
    finish(solver := Solver(START, maxiter=5), rosenbrock)
    solver.save(tmp_path / "state")
    assert Solver.load(tmp_path / "state").done
    result = finish(Solver.load(tmp_path / "state", maxiter=1000), rosenbrock)
    assert_same_bits(result, cgfast.minimize(rosenbrock, START, jac=True))
    with pytest.raises(TypeError, match="memory"):
        Solver.load(tmp_path / "state", memory=3)


def test_load_wants_the_functions_again(tmp_path):
    Solver(START, precondition=halve).save(tmp_path / "state")
    with pytest.raises(ValueError, match="precondition"):
        Solver.load(tmp_path / "state")
    assert finish(Solver.load(tmp_path / "state", precondition=halve), bowl).success


def test_settings_that_need_a_loop_are_refused():
    with pytest.raises(TypeError, match="checkpoint"):
        Solver(START, checkpoint="run.npz")


def test_two_threads_at_once_is_an_error():
    inside, release = threading.Event(), threading.Event()

    def waiting(vector):
        inside.set()
        release.wait(60)
        return vector

    solver = Solver(START, precondition=waiting)
    thread = threading.Thread(target=solver.tell, args=bowl(solver.ask()))
    thread.start()
    inside.wait(60)
    try:
        for call in (solver.ask, solver.result, lambda: solver.tell(1, START)):
            with pytest.raises(RuntimeError, match="in use"):
                call()
    finally:
        release.set()
        thread.join()
    assert finish(solver, bowl).success


def test_a_tighter_tolerance_reopens_a_finished_run(tmp_path):
    finish(solver := Solver(START, gtol=0.1), rosenbrock)
    solver.save(tmp_path / "state")
    assert Solver.load(tmp_path / "state", gtol=0.2).done
    for tighter in ({"gtol": 1e-10}, {"norm": 0.01}):
        reopened = Solver.load(tmp_path / "state", **tighter)
        assert not reopened.result().success
    result = finish(Solver.load(tmp_path / "state", gtol=1e-10), rosenbrock)
    assert result.success and abs(result.jac).max() <= 1e-10


def test_a_copy_has_the_status_of_its_original():
    solver = Solver(START, maxtime=0)
    solver.tell(*rosenbrock(solver.ask()))
    assert through_a_pickle(solver).result().status == solver.result().status == Status.MAXTIME
