"""Fit a small network with PyTorch's LBFGS, and with CGFast in its place."""

import torch
from torch import nn

from cgfast.torch import CGFast

inputs = torch.linspace(-2, 2, 200)[:, None]
targets = torch.sin(3 * inputs)


def train(kind):
    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(1, 20), nn.Tanh(), nn.Linear(20, 1))
    optimizer = kind(network.parameters(), line_search_fn="strong_wolfe")
    losses = []

    def closure():
        optimizer.zero_grad()
        loss = nn.functional.mse_loss(network(inputs), targets)
        loss.backward()
        losses.append(loss.item())
        return loss

    for _ in range(10):
        optimizer.step(closure)
    print(f"{kind.__name__:7}{len(losses):4} calls, loss {min(losses):.2e}")
    return min(losses)


train(torch.optim.LBFGS)
assert train(CGFast) < 1e-3
