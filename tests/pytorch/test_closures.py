"""Closures that change the parameters, or whose loss is random or rough."""

import warnings

import numpy as np
import pytest
import torch
from scipy.optimize import lsq_linear
from test_torch import Fit, minimize

from cgfast.torch import CGFast


def project_in_closure(fit, projection, rebinds):
    plain = fit.loss

    def loss():
        if rebinds:
            fit.w.data = projection(fit.w.data)
        else:
            fit.w.data.copy_(projection(fit.w.data))
        return plain()

    fit.loss = loss


@pytest.mark.parametrize("rebinds", [False, True])
@pytest.mark.parametrize("max_iter", [1, 20])
@pytest.mark.parametrize("box", [(-9, 9), (0, 9), (-0.02, 0.03)])
def test_a_clamp_leads_to_the_minimum_in_its_box(box, max_iter, rebinds):
    fit = Fit(max_iter=max_iter, tolerance_change=0)
    project_in_closure(fit, lambda w: w.clamp(*box), rebinds)
    fit.steps(300 // max_iter)
    expected = lsq_linear(fit.a.numpy(), fit.b.numpy(), box, method="bvls").x
    np.testing.assert_allclose(fit.w.detach(), expected, atol=1e-5)
    assert box[0] <= fit.w.min() and fit.w.max() <= box[1]


@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-9), (torch.float32, 1e-4)])
def test_normalizing_leads_to_the_least_singular_value(dtype, error):
    fit = Fit(dtype, tolerance_change=0)
    fit.b, fit.w.data = 0 * fit.b, fit.w.data + 1
    project_in_closure(fit, lambda w: w / w.norm(), True)
    fit.steps(15)
    assert fit.w.norm().item() == pytest.approx(1)
    least = torch.linalg.svdvals(fit.a.double())[-1].item()
    assert fit.loss().item() == pytest.approx(least**2 / len(fit.a), rel=error)


def test_a_closure_that_changes_at_each_short_step():
    fit = Fit(max_iter=1, tolerance_change=0)
    plain = fit.loss
    for k in range(100):
        fit.loss = lambda k=k: plain() + k
        fit.steps(1)
    assert fit.error() < 1e-5


def test_a_random_loss_is_minimized_by_its_gradients_with_a_warning():
    fit, generator = Fit(), torch.Generator().manual_seed(0)
    plain = fit.loss
    fit.loss = lambda: plain() + torch.randn((), generator=generator)
    with pytest.warns(RuntimeWarning, match="closure gives different losses"):
        fit.steps(10)
    assert fit.error() < 1e-3


def test_a_rough_loss_is_minimized_by_its_gradients():
    fit = Fit()
    plain = fit.loss
    fit.loss = lambda: plain() * (1 + 0.01 * torch.sin(1e9 * fit.w.sum().detach()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        fit.steps(10)
    least = torch.linalg.lstsq(fit.a, fit.b).solution
    assert plain() < 1.03 * (fit.a @ least - fit.b).square().mean()


def test_dropout_is_trained_through():
    """Dropout on the inputs of least squares is ridge regression, in the mean."""
    torch.manual_seed(0)
    inputs, rate = torch.randn(2000, 8) * torch.logspace(0, 1, 8), 0.05
    targets, w = inputs @ torch.ones(8), torch.zeros(8, requires_grad=True)

    def loss():
        return (torch.nn.functional.dropout(inputs, rate) @ w - targets).square().mean()

    with pytest.warns(RuntimeWarning, match="closure"):
        minimize(CGFast([w]), loss)
    gram = inputs.T @ inputs
    ridge = torch.linalg.solve(gram + rate / (1 - rate) * gram.diag().diag(), inputs.T @ targets)
    assert (w - ridge).abs().max() < 0.3


def test_a_wrong_gradient_is_reported_and_the_lowest_point_kept():
    x = torch.ones(3, requires_grad=True)
    optimizer = CGFast([x])

    def closure():
        x.grad = -2 * x.detach()
        return x.detach().square().sum()

    with pytest.warns(RuntimeWarning, match="closure"):
        for _ in range(10):
            optimizer.step(closure)
    assert closure() <= 3
