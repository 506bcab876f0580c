"""The state_dict keeps the contract of `torch.optim.Optimizer`."""

import copy
import io

import pytest
import torch
from support import ROOT
from test_torch import Fit, minimize

from cgfast.torch import CGFast

STORED = ROOT / "tests/pytorch/stored"


def through_a_file(state_dict):
    torch.save(state_dict, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.complex64])
def test_the_state_is_not_cast_to_the_type_of_the_parameters(dtype):
    first, second = Fit(torch.complex64 if dtype.is_complex else torch.float32), Fit()
    for fit in (first, second):
        fit.a, fit.b = first.a, first.b
        fit.w = torch.zeros(12, dtype=dtype, requires_grad=True)
        fit.loss = lambda fit=fit: (fit.a @ fit.w.to(fit.a) - fit.b).abs().square().mean()
        fit.optimizer = CGFast([fit.w], max_iter=2)
    first.steps(2)
    second.optimizer.load_state_dict(through_a_file(first.optimizer.state_dict()))
    second.w.data.copy_(first.w)
    assert first.steps(2) == second.steps(2) and torch.equal(first.w, second.w)


def test_hooks_see_all_of_it_and_nothing_is_altered():
    first, second = Fit(max_iter=3), Fit()
    first.steps(2)
    first.optimizer.register_state_dict_post_hook(lambda _, state: {"inner": copy.deepcopy(state)})
    second.optimizer.register_load_state_dict_pre_hook(lambda _, state: state["inner"])
    stored = first.optimizer.state_dict()
    second.optimizer.load_state_dict(stored)
    assert list(stored["inner"]["state"]) == [0] and stored == first.optimizer.state_dict()
    assert second.optimizer.state[second.w] == first.optimizer.state[first.w]
    second.w.data.copy_(first.w)
    assert first.steps(2) == second.steps(2)


def test_it_holds_only_the_pairs_in_use():
    x = torch.ones(20_000, requires_grad=True)
    minimize(optimizer := CGFast([x], max_iter=3), lambda: torch.logspace(0, 2, len(x)) @ x**2, 1)
    torch.save(optimizer.state_dict(), file := io.BytesIO())
    assert file.tell() < 40 * 4 * len(x)  # 100 pairs would be 200 vectors


def test_a_state_too_long_for_one_string(monkeypatch):
    monkeypatch.setattr("cgfast._torch.state._LONGEST", 1000)
    first, second = Fit(max_iter=3), Fit()
    first.steps(2)
    second.optimizer.load_state_dict(through_a_file(first.optimizer.state_dict()))
    second.w.data.copy_(first.w)
    assert first.steps(2) == second.steps(2)


def test_a_damaged_entry_is_refused():
    fit = Fit()
    fit.steps(1)
    (stored := fit.optimizer.state_dict())["state"][0]["cgfast"] = "?"
    with pytest.raises(ValueError, match="Delete the entry"):
        fit.optimizer.load_state_dict(stored)


@pytest.mark.filterwarnings("ignore:torch.distributed is (disabled|unavailable)")
@pytest.mark.parametrize(
    ("first_is_frozen", "full"), [(False, False), (True, False), (False, True)]
)
def test_a_round_trip_through_distributed_checkpoint(first_is_frozen, full, tmp_path):
    helpers = pytest.importorskip("torch.distributed.checkpoint.state_dict")  # from torch 2.2
    from torch.distributed import checkpoint

    def make():
        torch.manual_seed(0)
        model = torch.nn.Sequential(torch.nn.Linear(2, 3), torch.nn.Tanh(), torch.nn.Linear(3, 1))
        model[0].weight.requires_grad_(not first_is_frozen)
        inputs = torch.randn(20, 2)
        return model, CGFast(model.parameters(), max_iter=3), lambda: model(inputs).cosh().sum()

    (model, optimizer, loss), (other, fresh, other_loss) = make(), make()
    minimize(optimizer, loss, 2)
    checkpoint.save(helpers.get_optimizer_state_dict(model, optimizer), checkpoint_id=tmp_path)
    checkpoint.load(state := helpers.get_optimizer_state_dict(other, fresh), checkpoint_id=tmp_path)
    options = helpers.StateDictOptions(full_state_dict=full)
    helpers.set_optimizer_state_dict(other, fresh, optim_state_dict=state, options=options)
    other.load_state_dict(model.state_dict())
    minimize(optimizer, loss, 2)
    minimize(fresh, other_loss, 2)
    assert all(map(torch.equal, model.parameters(), other.parameters()))
    assert fresh.state[fresh._params[0]] == optimizer.state[optimizer._params[0]]


@pytest.mark.parametrize("pickled", [False, True])
def test_what_release_0_3_stored_loads(pickled):
    """Both are of five iterations on this loss."""
    if pickled:
        optimizer = torch.load(STORED / "optimizer-0.3.pt", weights_only=False)
    else:
        stored = torch.load(STORED / "state_dict-0.3.pt", weights_only=True)
        optimizer = CGFast([stored["x"].requires_grad_()])
        optimizer.load_state_dict(stored["optimizer"])
    (x,) = optimizer._params
    assert optimizer.state[x]["n_iter"] == 5 and optimizer._state.solver.result().nit > 0
    minimize(optimizer, lambda: torch.logspace(0, 2, 6, dtype=x.dtype) @ x**2)
    assert x.abs().max() < 1e-5
