"""Two processes under DistributedDataParallel. Each runs this file as a script."""

import datetime
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import torch
import torch.distributed as dist
from support import ROOT, run_python
from test_torch import Fit, minimize
from torch.nn.parallel import DistributedDataParallel

from cgfast.torch import CGFast


def is_equal_on_all_ranks(tensor):
    dist.all_gather(copies := [torch.empty_like(tensor) for _ in range(2)], tensor.detach())
    return torch.equal(*copies)


def train_on_halves(rank, rate=0.0, call=lambda model, inputs: model(inputs)):
    """The halves have different minima and losses. Their mean is the whole problem."""
    fit, linear = Fit(), torch.nn.Linear(12, 1, bias=False, dtype=torch.float64)
    model = DistributedDataParallel(torch.nn.Sequential(torch.nn.Dropout(rate), linear))
    a, b = fit.a[rank::2], fit.b[rank::2]
    optimizer = CGFast(model.parameters(), tolerance_change=0)
    minimize(optimizer, lambda: (call(model, a)[:, 0] - b).square().mean())
    assert is_equal_on_all_ranks(linear.weight)
    fit.w = linear.weight[0]
    return fit.error()


def work(rank, store):
    dist.init_process_group(
        "gloo", f"file://{store}", datetime.timedelta(seconds=60), world_size=2, rank=rank
    )
    torch.manual_seed(rank)
    assert train_on_halves(rank) < 1e-6
    assert train_on_halves(rank, call=lambda model, inputs: model.forward(inputs)) < 1e-6
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        train_on_halves(rank, rate=0.1)
    if rank == 0:  # a problem of its own, in which the other rank takes no part
        (alone := Fit(tolerance_change=0)).steps(5)
        assert alone.error() < 1e-6
    dist.barrier()
    dist.destroy_process_group()


def test_replicas_stay_equal_and_reach_the_minimum_of_the_mean(tmp_path):
    paths = [str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")]
    loopback = "lo" if sys.platform == "linux" else "lo0"
    env = {"PYTHONPATH": os.pathsep.join(paths), "GLOO_SOCKET_IFNAME": loopback}
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda rank: run_python(__file__, rank, tmp_path / "store", env=env), (0, 1)))


if __name__ == "__main__":
    work(int(sys.argv[1]), sys.argv[2])
