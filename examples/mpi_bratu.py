"""Bratu's equation, -laplacian(u) = 5 exp(u) on a square, with the rows split across ranks.

mpiexec -n 2 python mpi_bratu.py [SIDE]
"""

import sys

import numpy as np
from mpi4py import MPI

import cgfast

SIDE = int(sys.argv[1]) if len(sys.argv) > 1 else 128
comm = MPI.COMM_WORLD
rows = len(np.array_split(range(SIDE), comm.size)[comm.rank])
above = comm.rank - 1 if comm.rank > 0 else MPI.PROC_NULL
below = comm.rank + 1 if comm.rank < comm.size - 1 else MPI.PROC_NULL
grid = np.zeros((rows + 2, SIDE + 2))  # this rank's rows inside a halo, which is 0 on the edge


def energy(u):
    grid[1:-1, 1:-1] = u
    comm.Sendrecv(grid[1], above, recvbuf=grid[-1], source=below)
    comm.Sendrecv(grid[-2], below, recvbuf=grid[0], source=above)
    pull = 4 * u - grid[:-2, 1:-1] - grid[2:, 1:-1] - grid[1:-1, :-2] - grid[1:-1, 2:]
    source = 5 * np.exp(u) / (SIDE + 1) ** 2
    return comm.allreduce(np.sum(u * pull / 2 - source)), pull - source


result = cgfast.minimize(energy, np.zeros((rows, SIDE)), jac=True, gtol=1e-10, comm=comm)
peak = comm.allreduce(result.x.max(), MPI.MAX)
if comm.rank == 0:
    print(f"{comm.size} ranks, {result.nfev} calls, peak {peak:.6f}")
assert result.success and abs(peak - 0.557) < 1e-3
