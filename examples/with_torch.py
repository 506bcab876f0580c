"""A PyTorch objective. Its tensors are taken as they are, even from inside a graph."""

import torch

import cgfast

inputs = torch.linspace(-2, 2, 50, dtype=torch.float64)
targets = 3 * torch.tanh(1.5 * inputs - 0.5)


def loss(x):
    weights = torch.from_numpy(x).requires_grad_()
    value = torch.mean((weights[0] * torch.tanh(weights[1] * inputs + weights[2]) - targets) ** 2)
    value.backward()
    return value, weights.grad


result = cgfast.minimize(loss, torch.ones(3), jac=True, gtol=1e-9)
print(result)
assert abs(result.x - [3, 1.5, -0.5]).max() < 1e-6
