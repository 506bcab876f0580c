"""Threads inside a solve, solves inside threads and objectives, and what a solve leaves behind."""

import contextlib
import ctypes.util
import gc
import os
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_same_bits, bowl, centre, run_python

import cgfast
from cgfast import problems
from cgfast._core import engine
from cgfast._settings import memory

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc, or sets a memory cap")
# CPython's attribute cache keeps up to 4096 names alive, which looks like a slow leak.
clear_interpreter_caches = getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache


@pytest.mark.parametrize("method", ["auto", "cg", "lbfgs", "conic"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_bits_do_not_depend_on_threads_or_alignment(method, dtype):
    problem = problems.scalable("quartic", 150_001, dtype)
    settings = {"jac": True, "method": method, "dtype": dtype, "maxiter": 12}
    expected = cgfast.minimize(problem.compiled, problem.x0, threads=1, **settings)
    shifted = np.append(problem.x0[:1], problem.x0)[1:]
    for threads in (2, 3, None):
        result = cgfast.minimize(problem.compiled, shifted, threads=threads, **settings)
        assert_same_bits(result, expected)


COUNT_THREADS = """
import os, cgfast, threadpoolctl
problem = cgfast.problems.scalable("valleys", 400_000)

def started(**settings):
    before = len(os.listdir("/proc/self/task"))
    cgfast.minimize(problem.compiled, problem.x0, (), "sd", True, maxtime=0.5, **settings)
    return len(os.listdir("/proc/self/task")) - before

with threadpoolctl.threadpool_limits(1):
    limited = started()
print(limited, started(threads=1), started(), started(threads=5))
"""


@linux_only
@pytest.mark.parametrize(("allowed", "expected"), [("1", "0 0 0 4"), ("3", "0 0 2 2")])
def test_the_thread_count_is_obeyed(allowed, expected):
    env = {"OMP_NUM_THREADS": allowed, "OPENBLAS_NUM_THREADS": "1"}
    expected = expected if engine.default_threads() else "0 0 0 0"
    assert run_python("-c", COUNT_THREADS, env=env).strip() == expected


FORK = """
import multiprocessing, cgfast
problem = cgfast.problems.scalable("springs", 200_000)

def solve():
    return cgfast.minimize(problem.compiled, problem.x0, jac=True, threads=2).fun

before = solve()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(solve).get(60) == before == solve())
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_does_not_hang():
    assert run_python("-c", FORK).strip() == "True"


LATE_IMPORT = """
import ctypes, os, signal
work = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda data: None)
ctypes.CDLL("libgomp.so.1").GOMP_parallel(work, None, 2, 0)
if not (child := os.fork()):
    signal.alarm(60)
    import cgfast
    problem = cgfast.problems.scalable("springs", 200_000)
    os._exit(cgfast.minimize(problem.compiled, problem.x0, jac=True, threads=2).status)
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


@linux_only
@pytest.mark.skipif(not ctypes.util.find_library("gomp"), reason="needs GNU OpenMP")
def test_nor_does_one_that_imports_cgfast_after_its_parent_has_used_openmp():
    assert run_python("-c", LATE_IMPORT).strip() == "0"


def test_solves_in_concurrent_threads():
    problem = problems.scalable("valleys", 5000)

    def solve(k):
        fun = problem.compiled if k % 2 else problem.fun
        return cgfast.minimize(fun, problem.x0 + k / 10, jac=True, maxiter=40)

    with ThreadPoolExecutor(4) as pool:
        for k, result in enumerate(pool.map(solve, range(12))):
            assert_same_bits(result, solve(k))


def test_a_solve_inside_an_objective():
    def envelope(x):
        """The least of bowl(y) + |y - x|^2 / 2, which has bowl's minimizer."""

        def inner(y):
            return bowl(y)[0] + (y - x) @ (y - x) / 2, bowl(y)[1] + y - x

        best = cgfast.minimize(inner, x, jac=True, gtol=1e-11)
        return best.fun, x - best.x

    result = cgfast.minimize(envelope, np.zeros(4), jac=True, gtol=1e-8)
    np.testing.assert_allclose(result.x, centre(4), atol=1e-7)


def test_a_hundred_thousand_solves_leak_nothing():
    x0, compiled = np.array([-1.2, 1.0]), problems.scalable("valleys", 2).compiled

    def square(x):
        return x @ x, 2 * x

    def failing(x):
        return square(x) if x[0] == -1.2 else 1 / 0

    calls = [
        lambda: cgfast.minimize(square, x0, jac=True),
        lambda: cgfast.minimize(compiled, x0, jac=True, method="conic"),
        lambda: cgfast.minimize(failing, x0, jac=True),
        lambda: cgfast.minimize(lambda x: (np.nan, x), x0, jac=True, method="cg"),
        lambda: cgfast.minimize(square, x0 * np.inf, jac=True),
    ] * 19 + [
        lambda: cgfast.minimize(square, x0, jac=True, precondition=failing, history=True),
        lambda: cgfast.minimize(lambda x: (1.0, "g"), x0, jac=True, return_all=True),
        lambda: cgfast.minimize(lambda x: x @ x, x0),
        lambda: cgfast.minimize_batch(lambda x, rows: 1 / 0, [x0], jac=True),
        lambda: cgfast.Solver(x0).ask(),
    ]

    def held(rounds):
        for call in calls * rounds:
            with contextlib.suppress(ZeroDivisionError, TypeError, ValueError):
                call()
        gc.collect()
        clear_interpreter_caches()
        references = [sys.getrefcount(item) for item in (x0, compiled, square, failing)]
        return references, tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    (references, memory), (later_references, later_memory) = held(20), held(1000)
    tracemalloc.stop()
    assert later_references == references
    assert later_memory - memory < 8000  # a float left by the rarest call would be 24 000


CAPPED = """
import resource, numpy as np, cgfast
problem = cgfast.problems.scalable("springs", 4_000_000)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 12 * problem.x0.nbytes, -1))
for method in ("lbfgs", "cg"):
    try:
        run = cgfast.minimize(problem.compiled, problem.x0, (), method, True, threads=1, maxiter=3)
        print(run.nit)
    except MemoryError as error:
        print(error)
"""


@linux_only
def test_under_a_memory_cap():
    refusal, iterations = run_python("-c", CAPPED).splitlines()
    assert "'lbfgs' needs" in refusal and "'cg'" in refusal
    assert iterations == "3"


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slice/job", "slice/job/memory.max"),
        ("0::/slice/job", "slice/memory.max"),
        ("4:memory:/slice/job", "memory/slice/job/memory.limit_in_bytes"),
        ("0::/unseen", "memory.max"),
    ],
)
def test_the_memory_limit_is_that_of_the_processs_own_group(line, file, tmp_path):
    (tmp_path / "cgroup").write_text(f"5:cpu:/other\n{line}\n")
    for name, limit in [(file, "4096"), ("other/memory.max", "1")]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(limit + "\n")
    assert memory._available(str(tmp_path / "cgroup"), str(tmp_path)) == 4096


def test_threads_that_repeat_different_calls_get_their_own_results():
    """They take turns at the shared record of the latest call, and at the hook for exceptions."""
    hook, settings = sys.unraisablehook, [{}, {"gtol": 1e-9}, {"method": "cg"}]
    posed = [(problems.scalable(name, 2), one) for name in problems.SCALABLE for one in settings]

    def solve(problem, settings):
        return cgfast.minimize(problem.compiled, problem.x0, jac=True, **settings).x.tobytes()

    def repeat(case):
        return {solve(*case) for _ in range(500)}

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(repeat, 2 * posed)) == [{solve(*case)} for case in 2 * posed]
    assert sys.unraisablehook is hook
