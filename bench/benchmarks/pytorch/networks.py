"""Full-batch problems for PyTorch, on seeded, synthetic data.

Each function returns the parameters and the loss. Some losses take a seed for their points.
This folder has no `__init__.py`, so that asv does not import it and can run without PyTorch.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import nn
from torch.nn import functional

Training = tuple[list[torch.Tensor], Callable[..., torch.Tensor]]


def _mlp(*widths: int, activation: type[nn.Module] = nn.Tanh) -> nn.Module:
    layers = [m for a, b in itertools.pairwise(widths) for m in (nn.Linear(a, b), activation())]
    return nn.Sequential(*layers[:-1])


def _points(count: int, dimension: int, seed: int) -> torch.Tensor:
    return torch.rand(count, dimension, generator=torch.Generator().manual_seed(seed))


def _slope(u: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
    return torch.autograd.grad(u.sum(), x, create_graph=True)[0]


def oscillator() -> Training:
    """A physics-informed network for a damped spring."""
    net = _mlp(1, 16, 16, 1)

    def loss(seed: int = 0) -> torch.Tensor:
        t = (3 * _points(128, 1, seed)).requires_grad_()
        u = 1 + t * t * net(t)
        speed = _slope(u, t)
        return (_slope(speed, t) + 0.5 * speed + 6 * u).square().mean()

    return list(net.parameters()), loss


def heat() -> Training:
    """Another, for the heat equation."""
    net, line = _mlp(2, 20, 20, 1), torch.linspace(0, 1, 32)[:, None]
    edge = torch.cat(
        [torch.cat(s, 1) for s in [(line, 0 * line), (0 * line, line), (line**0, line)]]
    )
    known = torch.sin(math.pi * edge[:, :1])

    def loss(seed: int = 0) -> torch.Tensor:
        at = _points(200, 2, seed).requires_grad_()
        first = _slope(net(at), at)
        residual = first[:, 1] - 0.2 * _slope(first[:, 0], at)[:, 0]
        return residual.square().mean() + (net(edge) - known).square().mean()

    return list(net.parameters()), loss


def surface() -> Training:
    net = _mlp(2, 24, 24, 1, activation=nn.SiLU)

    def loss(seed: int = 0) -> torch.Tensor:
        at = 4 * _points(400, 2, seed) - 2
        return (net(at)[:, 0] - torch.sin(at[:, 0] * at[:, 1])).square().mean()

    return list(net.parameters()), loss


def _decay(parameters: Any) -> torch.Tensor:
    return 1e-4 * sum(p.square().sum() for p in parameters)


def spirals() -> Training:
    net, turn, labels = _mlp(2, 32, 3), 5 * torch.rand(300), torch.arange(300) % 3
    angle = turn + labels * 2.1 + 0.2 * torch.randn(300)
    at = torch.stack([angle.cos(), angle.sin()], 1) * turn[:, None] / 3
    parameters = list(net.parameters())
    return parameters, lambda: functional.cross_entropy(net(at), labels) + _decay(parameters)


def softmax() -> Training:
    """On correlated features in mixed units."""
    features = torch.randn(600, 40) @ (torch.eye(40) + 0.3 * torch.randn(40, 40))
    labels = (features[:, :5] + 2 * torch.randn(600, 5)).argmax(1)
    model, features = nn.Linear(40, 5), features * torch.logspace(-1.5, 0.5, 40)
    parameters = list(model.parameters())
    return (
        parameters,
        lambda: functional.cross_entropy(model(features), labels) + _decay(parameters),
    )


def autoencoder() -> Training:
    net, data = _mlp(20, 12, 3, 12, 20), torch.sin(torch.randn(300, 3) @ torch.randn(3, 20) / 2)
    return list(net.parameters()), lambda: functional.mse_loss(net(data), data)


def gaussian_process() -> Training:
    """Its length scales and its noise."""
    at, logs = torch.randn(80, 8), torch.zeros(10, requires_grad=True)
    seen = torch.sin(at[:, 0]) + at[:, 1] * at[:, 2] / 2 + 0.2 * torch.randn(80)

    def loss() -> torch.Tensor:
        apart = ((at[:, None] - at) / logs[:8].exp()).square().sum(2)
        kernel = (logs[8] - apart / 2).exp() + (1e-2 + logs[9].exp()) * torch.eye(80)
        factor = torch.linalg.cholesky_ex(kernel)[0]
        fit = seen @ torch.cholesky_solve(seen[:, None], factor)[:, 0]
        return fit / 2 + factor.diagonal().log().sum() + logs.square().sum() / 50

    return [logs], loss


def factorization() -> Training:
    whole = (torch.randn(80, 6) * torch.logspace(0, -1, 6)) @ torch.randn(6, 60)
    known = torch.rand(80, 60) < 0.35
    left, right = (nn.Parameter(0.1 * torch.randn(shape)) for shape in [(80, 6), (6, 60)])
    return [
        left,
        right,
    ], lambda: ((left @ right - whole) * known).square().sum() + _decay([left, right])


def deblurring(side: int = 320) -> Training:
    """About 10^5 pixels."""
    truth = functional.interpolate(torch.rand(1, 1, 8, 8), side)[0, 0]

    def blur(image: torch.Tensor) -> torch.Tensor:
        rows = image[:-2] + image[1:-1] + image[2:]
        return (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / 9

    seen, image = blur(truth + 0.1 * torch.randn(side, side)), nn.Parameter(0 * truth)

    def loss() -> torch.Tensor:
        edges = sum((1e-4 + image.diff(dim=k).square()).sqrt().sum() for k in (0, 1))
        return (blur(image) - seen).square().sum() + 0.02 * edges

    return [image], loss
