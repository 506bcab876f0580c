"""Seconds per evaluation with n variables split across the ranks."""

import sys

from benchmarks.applied import Array
from benchmarks.peers import through_python
from mpi4py import MPI

import cgfast

world = MPI.COMM_WORLD
problem = cgfast.problems.scalable("valleys", int(sys.argv[1]) // world.size)
local = through_python(problem)


def fun(x: Array) -> tuple[float, Array]:
    f, g = local(x)
    return world.allreduce(f), g


costs = []
for _ in range(3):
    run = cgfast.minimize(
        fun, problem.x0, (), sys.argv[2], True, comm=world, maxfev=40, timing=True
    )
    costs.append((run.solver_time + run.objective_time) / run.nfev)
if world.rank == 0:
    print(min(costs))
