"""`cgfast.torch.CGFast` keeps the contracts of `torch.optim.LBFGS`. Run by `make test-torch`."""

import copy
import inspect
import io
import math
import re

import pytest
import torch
from support import ROOT, run_python

from cgfast.torch import CGFast


class Fit:
    """Linear least squares, with the losses that its closure has returned."""

    def __init__(self, dtype=torch.float64, **settings):
        generator = torch.Generator().manual_seed(0)
        self.a = torch.randn(40, 12, generator=generator).mul(torch.logspace(0, 1, 12)).to(dtype)
        self.b = torch.randn(40, generator=generator).to(dtype)
        self.w = torch.zeros(12, dtype=dtype, requires_grad=True)
        self.optimizer, self.losses = CGFast([self.w], **settings), []

    def loss(self):
        return (self.a @ self.w - self.b).abs().square().mean()

    def closure(self):
        self.optimizer.zero_grad()
        (loss := self.loss()).backward()
        self.losses.append(loss.item())
        return loss

    def steps(self, count):
        return [self.optimizer.step(self.closure) for _ in range(count)]

    def error(self):
        wide = torch.complex128
        exact = torch.linalg.lstsq(self.a.to(wide), self.b.to(wide)).solution
        return (self.w.detach() - exact).abs().max().item()


def minimize(optimizer, loss, steps=10):
    def closure():
        optimizer.zero_grad()
        (value := loss()).backward()
        return value

    for _ in range(steps):
        optimizer.step(closure)


def test_it_takes_the_arguments_of_lbfgs():
    ours, theirs = (inspect.signature(kind).parameters for kind in (CGFast, torch.optim.LBFGS))
    assert [(p.name, p.default) for p in ours.values()][: len(theirs)] == [
        (p.name, p.default) for p in theirs.values()
    ]


@pytest.mark.parametrize(
    ("dtype", "error"),
    [
        (torch.float64, 1e-6),
        (torch.float32, 1e-4),
        (torch.complex128, 1e-6),
        (torch.bfloat16, 0.05),
    ],
)
def test_least_squares(dtype, error):
    fit = Fit(dtype, tolerance_change=0)
    fit.steps(5)
    assert fit.error() < error and fit.w.dtype == dtype


def test_a_step_returns_its_first_loss_keeps_to_max_eval_and_ends_at_its_lowest():
    fit = Fit(max_eval=4)
    for _ in range(4):
        fit.losses.clear()
        assert fit.steps(1)[0].item() == fit.losses[0] and len(fit.losses) == 4
        assert fit.loss().item() == min(fit.losses)
    assert fit.optimizer.state[fit.w]["func_evals"] == 16


def test_a_changed_closure_and_moved_parameters_are_noticed():
    fit = Fit(tolerance_change=0)
    fit.steps(3)
    fit.b = 10 * fit.b.flip(0)
    fit.steps(3)
    assert fit.error() < 1e-6
    fit.w.data += 1
    fit.steps(3)
    assert fit.error() < 1e-6


def test_groups_have_their_own_bounds_and_lr_zero_freezes_one():
    free, low, boxed, frozen, unused = (torch.ones(2, requires_grad=True) for _ in range(5))
    optimizer = CGFast([
        {"params": [free, unused]}, {"params": [low], "bounds": (0, None)},
        {"params": [boxed], "bounds": (-1, torch.tensor([2.0, 0.5]))},
        {"params": [frozen], "lr": 0},
    ])  # fmt: skip
    goal = torch.tensor([-3.0, 3.0])
    minimize(optimizer, lambda: sum((p - goal).square().sum() for p in (free, low, boxed, frozen)))
    expected = torch.tensor([[-3, 3], [0, 3], [-1, 0.5], [1, 1], [1, 1]])
    torch.testing.assert_close(torch.stack([free, low, boxed, frozen, unused]), expected)


def test_sparse_gradients():
    table, rows = torch.nn.Embedding(5, 2, sparse=True), torch.tensor([1, 3])
    minimize(CGFast(table.parameters()), lambda: (table(rows) - 2).square().sum())
    torch.testing.assert_close(table(rows), torch.full((2, 2), 2.0))


def test_it_recovers_from_nan():
    x, seen = torch.tensor([30.0], dtype=torch.float64, requires_grad=True), []

    def loss():
        seen.append(value := (x - 0.01 * x.log()).sum())
        return value

    minimize(CGFast([x], tolerance_change=0), loss)
    assert any(value.isnan() for value in seen) and x.item() == pytest.approx(0.01, rel=1e-5)


def test_an_exception_leaves_the_best_point_and_the_next_step_goes_on():
    fit = Fit(tolerance_change=0)

    def failing():
        return 1 / 0 if len(fit.losses) == 5 else fit.closure()

    with pytest.raises(ZeroDivisionError):
        fit.optimizer.step(failing)
    assert fit.loss().item() == min(fit.losses)
    fit.steps(4)
    assert fit.error() < 1e-6


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_a_state_dict_loads_with_weights_only_and_goes_on_to_the_same_bits(dtype):
    first, second = Fit(dtype, max_iter=3), Fit(dtype)
    first.steps(2)
    torch.save(first.optimizer.state_dict(), file := io.BytesIO())
    second.optimizer.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    second.w.data.copy_(first.w)
    fits = [first, second, copy.deepcopy(first)]
    for fit in fits:
        fit.steps(2)
    assert all(torch.equal(fit.w, first.w) for fit in fits)


def test_a_scheduler_and_a_state_dict_of_lbfgs_are_accepted():
    fit = Fit()
    fit.optimizer.load_state_dict(torch.optim.LBFGS([fit.w], tolerance_change=0).state_dict())
    scheduler = torch.optim.lr_scheduler.StepLR(fit.optimizer, 1)
    for _ in range(4):
        fit.steps(1)
        scheduler.step()
    assert fit.error() < 1e-6


@pytest.mark.parametrize(
    "settings",
    [{"lr": -1}, {"max_iter": "3"}, {"history_size": 0}, {"line_search_fn": "armijo"},
     {"bounds": (0, torch.ones(5))}, {"bounds": (1, 0)}, {"bounds": (math.nan, 1)},
     {"maximize": "yes"}],
)  # fmt: skip
def test_a_bad_argument_is_named(settings):
    with pytest.raises((TypeError, ValueError), match=next(iter(settings))):
        Fit(**settings).steps(1)


def test_maximize():
    x = torch.zeros(3, requires_grad=True)
    optimizer = CGFast([x], maximize=True, bounds=(None, 1.5))
    minimize(optimizer, lambda: (torch.arange(3) * x - x**2 / 2).sum())
    torch.testing.assert_close(x.detach(), torch.tensor([0, 1, 1.5]))


def test_the_counts_are_where_lbfgs_has_them_and_clearing_them_starts_afresh():
    fit, fresh = Fit(max_iter=3), Fit(max_iter=3)
    fit.steps(2)
    counts = fit.optimizer.state[fit.optimizer._params[0]]
    assert counts["func_evals"] == len(fit.losses) and 0 < counts["n_iter"] <= 6
    fit.optimizer.state.clear()
    fit.w.data.zero_()
    assert fit.steps(2) == fresh.steps(2) and torch.equal(fit.w, fresh.w)


@pytest.mark.filterwarnings("ignore:Lazy modules")
@pytest.mark.parametrize(("bounds", "slope"), [(None, 2.0), ((1.0, 1.5), 1.5)])
def test_a_lazy_module(bounds, slope):
    model, inputs = torch.nn.LazyLinear(1, bias=False), torch.ones(4, 1)
    unused = torch.nn.LazyLinear(1)
    optimizer = CGFast([*model.parameters(), *unused.parameters()], bounds=bounds)
    minimize(optimizer, lambda: (model(inputs) - 2).square().mean(), 1)
    assert model.weight.item() == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("jitter", [0, 1e-7])
def test_steps_after_convergence_take_one_call(jitter):
    fit = Fit(torch.float32, tolerance_grad=0, tolerance_change=0)
    exact, generator = fit.loss, torch.Generator().manual_seed(0)
    fit.loss = lambda: exact() * (1 + jitter * torch.randn((), generator=generator))
    fit.steps(20)
    fit.losses.clear()
    fit.steps(10)
    assert len(fit.losses) == 10 and fit.error() < 1e-3


def test_the_size_of_memory_need_not_be_known(monkeypatch):
    monkeypatch.setattr("cgfast.torch.room_beside", lambda _: math.inf)
    fit = Fit(tolerance_change=0)
    fit.steps(5)
    assert fit.error() < 1e-6


def test_the_examples_and_the_manual(tmp_path):
    page = (ROOT / "docs/pytorch.md").read_text("utf-8")
    (tmp_path / "page.py").write_text("".join(re.findall(r"```python\n(.*?)```", page, re.S)))
    for script in [tmp_path / "page.py", ROOT / "examples/with_torch.py"]:
        run_python("-W", "error", script, cwd=tmp_path)
