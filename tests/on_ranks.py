"""The checks that test_mpi.py runs under mpiexec:  on_ranks.py FOLDER"""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy.optimize import Bounds
from support import ALL_METHODS, ROOT, Quadratic, assert_same_bits, bowl, rosenbrock

import cgfast
from cgfast import Status

N = 21
world = MPI.COMM_WORLD
is_last = world.rank == world.size - 1
# Uneven, and with three ranks the middle piece is empty.
edges = {1: [0, N], 2: [0, 4, N], 3: [0, 13, 13, N]}[world.size]
mine = slice(*edges[world.rank : world.rank + 2])
START = np.linspace(-2, 2, N)


class Counting(MPI.Intracomm):
    calls = 0

    def Allreduce(self, *arguments):
        self.calls += 1
        return super().Allreduce(*arguments)


def sharded(fun):
    def piece(x):
        f, g = fun(np.concatenate(world.allgather(x)))
        return f, g[mine]

    return piece


def solve(fun=None, x0=START[mine], **settings):
    result = cgfast.minimize(fun or sharded(bowl), x0, **{"jac": True, "comm": world, **settings})
    assert len(set(world.allgather((result.fun, result.nit, result.nfev, result.status)))) == 1
    return result


def misbehaving(action, call=6):
    """The last rank goes wrong at that call, once its own communication is over."""
    calls, fun = [], sharded(bowl)

    def objective(x):
        calls.append(f_and_g := fun(x))
        return action(*f_and_g) if is_last and len(calls) == call else f_and_g

    return objective


def check_the_serial_answer():
    for method in sorted(set(ALL_METHODS) - {"bfgs", "dfp"}):
        result = solve(method=method, gtol=1e-8, norm=2, history=True)
        serial = cgfast.minimize(bowl, START, (), method, True, gtol=1e-8, norm=2, history=True)
        assert result.success
        np.testing.assert_allclose(result.x, serial.x[mine], atol=1e-7)
        np.testing.assert_allclose(result.history.gnorm[:5], serial.history.gnorm[:5], 1e-6)
    diagonal = 1 / np.linspace(1, 20, N)
    for method in ("auto", "cg"):
        assert solve(method=method, precondition=diagonal[mine]).nfev == (
            cgfast.minimize(bowl, START, (), method, True, precondition=diagonal).nfev
        )


def check_bounds():
    """The last rank's piece has none, unless it is the only one."""
    bounded = np.arange(N) < edges[1]
    low = np.where(bounded, np.linspace(-0.9, 0.2, N), -np.inf)
    high = np.where(bounded, 0.5, np.inf)
    own = Bounds(low[mine], high[mine]) if world.rank == 0 else None

    def inside(x):
        assert np.all((low <= x) & (x <= high))
        return bowl(x)

    for method in ("auto", "cg", "lbfgs", "pr+"):
        result = solve(sharded(inside), method=method, bounds=own, gtol=1e-8, norm=2)
        serial = cgfast.minimize(bowl, START, (), method, True, bounds=Bounds(low, high), gtol=1e-8)
        assert result.success
        np.testing.assert_allclose(result.x, serial.x[mine], atol=1e-7)
        np.testing.assert_array_equal(result.x == high[mine], (serial.x == high)[mine])
    path = Path(sys.argv[1], "bounded")
    solve(bounds=own, checkpoint=path, maxfev=5)
    assert_same_bits(solve(bounds=own, checkpoint=path), solve(bounds=own))
    assert_same_bits(solve(bounds=Bounds()), solve())
    with pytest.raises(ValueError, match="crossed"):
        solve(bounds=[(1, 0)] if is_last else None)


def most_allreduces_per_evaluation(fun, **settings):
    comm, piece, counts = Counting(world), sharded(fun), []

    def counted(x):
        counts.append(comm.calls)
        return piece(x)

    result = solve(counted, comm=comm, **settings)
    assert result.success and counts[0] == 0 and result.nfev <= comm.calls
    return max(np.diff([*counts, comm.calls]))


def check_the_number_of_allreduces():
    for fun in (bowl, Quadratic(N, 100), Quadratic(N, 1e6), rosenbrock):
        for method, with_bounds in [("cg", 2), ("auto", 3)]:
            assert most_allreduces_per_evaluation(fun, method=method) <= 2
            box = Bounds(-1, 0.5)
            assert most_allreduces_per_evaluation(fun, method=method, bounds=box) <= with_bounds


def check_trouble_on_one_rank():
    with pytest.raises(ZeroDivisionError if is_last else RuntimeError, match="division") as caught:
        solve(misbehaving(lambda f, g: 1 / 0))
    best = caught.value.cgfast_result
    assert best.status == Status.INTERRUPTED
    assert best.fun == sharded(bowl)(best.x)[0] < bowl(START)[0]

    with pytest.raises(ValueError, match="gradient"):
        solve(misbehaving(lambda f, g: (f, g[:1])))
    with pytest.raises(KeyError if is_last else RuntimeError):
        solve(callback=lambda x: {}["key"] if is_last else None)
    with pytest.raises(KeyError if is_last else RuntimeError):
        solve(precondition=lambda v: {}["key"] if is_last else v)
    assert solve(misbehaving(lambda f, g: (np.nan, g))).success
    assert solve(misbehaving(lambda f, g: (f, g * np.nan))).success
    assert solve(misbehaving(lambda f, g: (np.nan, g), call=1)).status == Status.NOT_FINITE


def check_a_stop_on_one_rank():
    shown = []

    def stop(x):
        shown.append(x)
        raise StopIteration

    assert solve(callback=stop if is_last else None).status == Status.CALLBACK
    assert len(shown) == is_last
    assert solve(maxtime=0 if is_last else None).status == Status.MAXTIME


def check_refusals():
    refused = [
        ({"method": "bfgs"}, "sharded"),
        ({"jac": None}, "sharded"),
        ({"manifold": cgfast.manifolds.Sphere()}, "sharded"),
        ({"gtol": -1 if is_last else 1}, "gtol"),
        ({"x0": START[mine] * (np.nan if is_last else 1)}, "x0"),
        ({"x0": []}, "x0 is empty"),
    ]
    if world.size > 1:
        refused.append(({"gtol": 1e-3 if is_last else 1e-4}, "gtol differs"))
    for settings, message in refused:
        with pytest.raises(ValueError, match=message):
            solve(**settings)


def check_checkpoints():
    path = Path(sys.argv[1], "run")
    own = f"{path}.rank{world.rank}"
    solve(checkpoint=path, maxfev=5)
    if is_last and world.size > 1:
        shutil.copy(own, f"{own}.old")
    solve(checkpoint=path, maxfev=9, checkpoint_interval=0)
    if is_last and world.size > 1:  # as if killed after the others' renames and before its own
        os.replace(own, f"{own}.next")
        os.replace(f"{own}.old", own)
    assert_same_bits(solve(checkpoint=path), solve())
    if world.size > 1:
        if is_last:
            os.remove(own)
        with pytest.raises(ValueError, match="missing"):
            solve(checkpoint=path)


def check_stored_checkpoints():
    """Two ranks wrote them after six calls."""
    for folder in sorted((ROOT / "tests/checkpoints").iterdir()) if world.size == 2 else ():
        path = Path(sys.argv[1], f"format-{folder.name}")
        shutil.copy(folder / f"ranks.rank{world.rank}", f"{path}.rank{world.rank}")
        stored = solve(checkpoint=path, history=True, maxfev=6)
        assert stored.nfev == 6 and stored.fun == pytest.approx(sharded(bowl)(stored.x)[0])
        result = solve(checkpoint=path, history=True)
        assert result.success and len(result.history.fun) == result.nit + 1 > stored.nit + 1


def main():
    checks = [check for name, check in globals().items() if name.startswith("check_")]
    for check in checks:
        check()
    if world.rank == 0:
        print(len(checks), "checks")


main()
