"""Saving, copying and reporting keep all that a run had, and cost little memory."""

import copy
import ctypes
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import Bounds
from support import Quadratic, assert_same_bits, rosenbrock

import cgfast


def finish(solver, fun):
    while not solver.done:
        solver.tell(*fun(solver.ask()))
    return solver.result()


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B"])
def test_a_finished_checkpoint_gives_its_hess_inv_again(method, tmp_path):
    first, again = (
        cgfast.minimize(rosenbrock, [-1, 2, 1], (), method, True, checkpoint=tmp_path / "run.npz")
        for _ in range(2)
    )
    np.testing.assert_array_equal(first.hess_inv @ np.eye(3), again.hess_inv @ np.eye(3))


def test_a_copy_keeps_hess_inv0():
    fun = Quadratic(40, 1e4)
    solver = cgfast.Solver(fun.x0, hess_inv0=np.linalg.inv(fun.a))
    assert_same_bits(finish(copy.deepcopy(solver), fun), finish(solver, fun))


def test_a_lower_ftol_reopens_a_finished_run(tmp_path):
    def fun(x):
        return 1e9 + rosenbrock(x)[0], rosenbrock(x)[1]

    solver = cgfast.Solver([-1.2, 1], "L-BFGS-B", ftol=1e-7)
    assert abs(finish(solver, fun).jac).max() > 1e-5
    solver.save(tmp_path / "run.npz")
    assert abs(finish(cgfast.Solver.load(tmp_path / "run.npz", ftol=0), fun).jac).max() <= 1e-5


@pytest.mark.parametrize("n", [3, 5, 9])
def test_scalar_bounds_that_exclude_zero_survive_a_copy(n):
    whole, copied = (cgfast.Solver(np.full(n, 2.5), bounds=Bounds(0.7, 3)) for _ in range(2))
    while not copied.done:
        copied = copy.deepcopy(copied)
        copied.tell(*rosenbrock(copied.ask()))
    assert_same_bits(copied.result(), finish(whole, rosenbrock))


def test_a_used_up_iterator_of_bounds_is_an_error_and_an_empty_list_is_not():
    with pytest.raises(ValueError, match="bounds"):
        cgfast.minimize(rosenbrock, [0, 0], jac=True, bounds=iter([]))
    assert cgfast.minimize(rosenbrock, [0, 0], jac=True, bounds=[]).success


def test_differences_give_no_slope_for_a_fixed_variable():
    assert np.isnan(cgfast.minimize(lambda x: x @ x, [1, 1], bounds=[(1, 1), (-1, 2)]).jac[0])


def test_a_column_of_bounds_is_one_number_for_each_row_of_a_batch():
    high = np.array([[1.0], [2.0]])
    result = cgfast.minimize_batch(
        lambda x, rows: (((x - 5) ** 2).sum(axis=(1, 2)), 2 * (x - 5)), np.zeros((2, 2, 3)),
        jac=True, bounds=Bounds(0, high),
    )  # fmt: skip
    assert (result.x == high[:, :, None]).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_large_hess_inv_is_the_runs_own_memory(dtype):
    problem, peaks = cgfast.problems.scalable("valleys", 30_000), {}
    settings = {"memory": 10, "dtype": dtype, "maxiter": 27}
    expected = finish(cgfast.Solver(problem.x0, "L-BFGS-B", **settings), problem.fun).hess_inv
    for method in ("auto", "L-BFGS-B"):
        tracemalloc.start()
        result = cgfast.minimize(problem.fun, problem.x0, (), method, True, **settings)
        peaks[method] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peaks["L-BFGS-B"] < 1.4 * peaks["auto"]
    for found in (result.hess_inv, pickle.loads(pickle.dumps(result.hess_inv))):
        np.testing.assert_array_equal(found.sk, expected.sk)
        np.testing.assert_allclose(found @ problem.x0, expected @ problem.x0, rtol=1e-6)


def test_ctrl_c_inside_a_ctypes_callback_reaches_the_caller():
    vector, calls = ctypes.POINTER(ctypes.c_double), []

    @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_ssize_t, vector, vector, ctypes.c_void_p)
    def fun(n, x, g, data):
        calls.append(n)
        if len(calls) == 5:
            raise KeyboardInterrupt
        f, (g[0], g[1]) = rosenbrock(np.array(x[:2]))
        return f

    with pytest.raises(KeyboardInterrupt) as caught:
        cgfast.minimize(fun, [-1.2, 1], jac=True)
    assert len(calls) == 5
    assert caught.value.cgfast_result.fun <= 24.2
