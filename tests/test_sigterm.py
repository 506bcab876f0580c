"""A run with a checkpoint is saved on SIGTERM, which then does what it would have done."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_same_bits, rosenbrock, run_python

import cgfast

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="no handler sees its SIGTERM")

PROGRAM = """
import ctypes, itertools, os, signal, sys, time
import numpy as np, cgfast
from support import rosenbrock

def at_call(number, function, then=lambda: None):
    calls = itertools.count(1)
    def signalling(x):
        if next(calls) == number:
            os.kill(os.getpid(), signal.SIGTERM)
            then()
        return function(x)
    return signalling

def solve(fun=rosenbrock, jac=True, **settings):
    settings |= {"checkpoint": "run.npz", "history": True}
    return cgfast.minimize(fun, np.zeros(30), jac=jac, **settings)
"""
TESTS = {"PYTHONPATH": os.pathsep.join(sys.path)}


def ended(code, folder):
    """The exit status, and the calls that were saved."""
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM + code], cwd=folder, env=os.environ | TESTS, timeout=120
    )
    with np.load(folder / "run.npz") as file:
        return done.returncode, int(file["counts.nfev"])


def solve(fun=rosenbrock, jac=True, **settings):
    return cgfast.minimize(fun, np.zeros(30), jac=jac, history=True, **settings)


def test_it_is_saved_without_waiting_for_the_call_and_resumes_to_the_same_bits(tmp_path):
    code = "solve(at_call(50, rosenbrock, lambda: time.sleep(1000)))"
    assert ended(code, tmp_path) == (-signal.SIGTERM, 49)
    resumed, whole = solve(checkpoint=tmp_path / "run.npz"), solve()
    assert_same_bits(resumed, whole)
    np.testing.assert_array_equal(resumed.history.fun, whole.history.fun)


@pytest.mark.parametrize(
    ("code", "settings"),
    [
        ("solve(callback=at_call(9, lambda x: None, lambda: time.sleep(1000)))", {}),
        ("solve(precondition=at_call(20, np.copy), callback=id)", {"precondition": np.copy}),
        (
            "solve(at_call(200, lambda x: rosenbrock(x)[0]), None)",
            {"fun": lambda x: rosenbrock(x)[0], "jac": None},
        ),
        (
            "solve(at_call(9, rosenbrock), manifold=cgfast.manifolds.Affine(np.ones(30), 9))",
            {"manifold": cgfast.manifolds.Affine(np.ones(30), 9)},
        ),
        ("solve(at_call(3, rosenbrock), structure=True)", {"structure": True}),
    ],
    ids=["callback", "hook", "differences", "manifold", "probe"],
)
def test_wherever_it_arrives(code, settings, tmp_path):
    status, calls = ended(code, tmp_path)
    whole = solve(**settings)
    assert status == -signal.SIGTERM and 0 < calls < whole.nfev
    assert_same_bits(solve(checkpoint=tmp_path / "run.npz", **settings), whole)


def test_a_compiled_objective_is_saved_at_the_next_pause(tmp_path):
    code = """
import threading

def once_it_runs():
    while signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        time.sleep(0.05)
    time.sleep(0.3)
    os.kill(os.getpid(), signal.SIGTERM)

threading.Thread(target=once_it_runs, daemon=True).start()
problem = cgfast.problems.scalable("valleys", 10**5)
cgfast.minimize(problem.compiled, problem.x0, (), "sd", True, gtol=0, checkpoint="run.npz")
"""
    status, calls = ended(code, tmp_path)
    assert status == -signal.SIGTERM and calls > 0


@pytest.mark.parametrize("leave", ["os._exit", "sys.exit"])
def test_the_programs_handler_runs_after_the_save(leave, tmp_path):
    code = f"signal.signal(signal.SIGTERM, lambda *_: {leave}(7)); solve(at_call(50, rosenbrock))"
    status, calls = ended(code, tmp_path)
    assert status == 7 and calls in (49, 50)


@pytest.mark.parametrize(
    "handler", ["lambda number, frame: heard.append(number)", "signal.SIG_IGN"]
)
def test_a_handler_that_returns_lets_the_run_go_on(handler, tmp_path):
    code = f"""
heard, handler = [], {handler}
signal.signal(signal.SIGTERM, handler)
assert solve(at_call(50, rosenbrock)).success and signal.getsignal(signal.SIGTERM) is handler
assert heard == [signal.SIGTERM] * callable(handler)
"""
    assert ended(code, tmp_path) == (0, solve().nfev)


def test_a_child_of_the_objective_does_not_write_the_checkpoint(tmp_path):
    code = """
def fun(x):
    if x[0] > 0.5:
        if not (child := os.fork()):
            os.kill(os.getpid(), signal.SIGTERM)
            os._exit(1)
        os._exit(os.WTERMSIG(os.waitpid(child, 0)[1]))
    return rosenbrock(x)
solve(fun)
"""
    assert ended(code, tmp_path) == (signal.SIGTERM, 0)


def test_the_handler_is_left_as_it_was_found_or_set(tmp_path):
    code = """
solve(maxfev=5)
assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
solve(callback=lambda x: signal.signal(signal.SIGTERM, print))
assert signal.getsignal(signal.SIGTERM) is print
"""
    assert ended(code, tmp_path)[0] == 0


def test_another_thread_solves_without_it(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(solve, checkpoint=tmp_path / "run.npz").result().success


ON_RANKS = """
from mpi4py import MPI
comm, weights = MPI.COMM_WORLD, np.geomspace(1, 1e4, 30)

def fun(x):
    time.sleep(0.01)
    return comm.allreduce(weights @ (x - 1) ** 2), 2 * weights * (x - 1)

def report(*_):
    with np.load("run.npz.rank0") as ours, np.load("run.npz.rank1") as theirs:
        print(ours["counts.nfev"], theirs["counts.nfev"], ours["status"])

signal.signal(signal.SIGTERM, report)
solve(at_call(5 * comm.rank, fun), comm=comm, method="sd", maxfev=80)
"""


def test_all_the_ranks_are_saved_before_it_acts_on_one(tmp_path):
    (tmp_path / "ranks.py").write_text(PROGRAM + ON_RANKS)
    printed = run_python("-m", "mpi4py", "ranks.py", ranks=2, cwd=tmp_path, env=TESTS)
    ours, theirs, status = map(int, printed.split())
    assert ours == theirs >= 5 and status == cgfast.Status.RUNNING
