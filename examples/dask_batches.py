"""Multistart on a Dask cluster: each task is one batch."""

import numpy as np
from dask.distributed import Client

import cgfast


def rastrigin(x, rows):
    f = np.sum(x**2 + 10 * (1 - np.cos(2 * np.pi * x)), axis=1)
    return f, 2 * x + 20 * np.pi * np.sin(2 * np.pi * x)


if __name__ == "__main__":
    starts = np.random.default_rng(0).uniform(-5, 5, (8, 2000, 3))
    # Give Client a scheduler's address to use a real cluster.
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        tasks = [client.submit(cgfast.minimize_batch, rastrigin, part, jac=True) for part in starts]
        lowest = min(batch.fun.min() for batch in client.gather(tasks))
    print(f"the lowest of {starts[..., 0].size} local minima is {lowest:.2e}")
    assert lowest < 1e-9
