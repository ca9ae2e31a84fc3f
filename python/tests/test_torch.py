"""Consensus around PyTorch's optimizers, against plain PyTorch."""

import copy
import io
import subprocess
import sys

import pytest
import torch
from torch import nn
from torch.distributed.algorithms._checkpoint.checkpoint_wrapper import checkpoint_wrapper

import peeropt
from peeropt.torch import Consensus

pytestmark = pytest.mark.filterwarnings("error")
torch.set_num_threads(1)


def rows(node, dtype=torch.float32):
    generator = torch.Generator().manual_seed(100 + node)
    return torch.randn(12, 4, generator=generator).to(dtype), torch.randn(12, 4, generator=generator).to(dtype)


def network(seed, dtype=torch.float32):
    torch.manual_seed(seed)
    return nn.Sequential(nn.Linear(4, 4), nn.Tanh(), nn.Linear(4, 4)).to(dtype)


def loss_of(model, node):
    x, y = rows(node, next(model.parameters()).dtype)
    return nn.functional.mse_loss(model(x), y)


def step(optimizer, model, node):
    optimizer.zero_grad()
    loss_of(model, node).backward()
    optimizer.step()


def assert_same(states):
    for state in states[1:]:
        torch.testing.assert_close(state, states[0], rtol=0, atol=0)


def test_on_a_complete_graph_it_is_sgd_on_the_pooled_rows_with_groups_and_a_scheduler():
    def prepared(model, wrap):
        groups = [{"params": model[0].parameters(), "lr": 0.3}, {"params": model[2].parameters(), "weight_decay": 0.1}]
        optimizer = wrap(torch.optim.SGD(groups, lr=0.1, momentum=0.9))
        return optimizer, torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 15)

    def loop(peer):
        model = network(peer.index, torch.float64)
        optimizer, scheduler = prepared(model, lambda inner: Consensus(inner, model, peer))
        for _ in range(15):
            step(optimizer, model, peer.index)
            scheduler.step()
        return model.state_dict()

    pooled = network(0, torch.float64)
    optimizer, scheduler = prepared(pooled, lambda inner: inner)
    for _ in range(15):
        optimizer.zero_grad()
        (sum(loss_of(pooled, node) for node in range(3)) / 3).backward()
        optimizer.step()
        scheduler.step()
    for state in peeropt.simulate_peers(loop, "complete:3"):
        torch.testing.assert_close(state, pooled.state_dict(), rtol=0, atol=1e-12)


class Awkward(nn.Module):
    def __init__(self):
        super().__init__()
        self.frozen, self.first, self.norm, self.tied = nn.Linear(4, 4), nn.Linear(4, 4), nn.BatchNorm1d(4), nn.Linear(4, 4)
        self.frozen.requires_grad_(False)
        self.tied.weight = self.first.weight
        self.transposed = nn.Parameter(torch.randn(4, 4).t())
        self.register_buffer("mask", torch.tensor([0, -torch.inf]))
        self.register_buffer("order", torch.randperm(4) + 2**60)

    def forward(self, x):
        return self.tied(self.norm(self.first(self.frozen(x))).tanh()) @ self.transposed


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("settings", [{}, {"overlap": True, "compress": "int8"}, {"patience": 0, "step_seconds": [1, 1, 3, 1], "compress": "bf16"}])
def test_frozen_and_tied_weights_and_buffers_end_the_same_everywhere(dtype, settings):
    def made(seed):
        torch.manual_seed(seed)
        return Awkward().to(dtype)

    def loop(peer):
        model = made(peer.index)
        optimizer = Consensus(torch.optim.AdamW(model.parameters(), lr=0.03), model, peer)
        start, before = copy.deepcopy(model.state_dict()), loss_of(model, peer.index).item()
        for _ in range(31 + peer.index * ("patience" in settings)):
            step(optimizer, model, peer.index)
        own_mean = model.norm.running_mean.clone()
        assert optimizer.finish() == [] and model.tied.weight is model.first.weight
        end = copy.deepcopy(model.state_dict())
        return start, end, own_mean, loss_of(model, peer.index).item() / before

    starts, ends, own_means, ratios = zip(*peeropt.simulate_peers(loop, "ring:4", schedule="every:3", **settings))
    first = made(0).state_dict()
    assert_same([first, *starts]), assert_same(ends)
    assert all(torch.equal(ends[0][name], first[name]) for name in ["frozen.weight", "mask", "order"])
    assert max(ratios) < 0.7 and ends[0]["first.weight"].dtype == dtype
    # With patience, a node's own last state may lack its half of an exchange.
    if "patience" not in settings:
        torch.testing.assert_close(ends[0]["norm.running_mean"].float(), torch.stack(own_means).float().mean(0), rtol=0.01, atol=0.01)


def test_frozen_weights_that_all_have_are_never_sent():
    def loop(peer):
        torch.manual_seed(0)
        model = nn.Sequential(nn.Linear(300, 300).requires_grad_(False), nn.Linear(300, 1))
        optimizer = Consensus(torch.optim.SGD(model.parameters(), 0.1), model, peer)
        optimizer.step(), optimizer.finish()
        return peer.stats["sent_bytes"]

    assert max(peeropt.simulate_peers(loop, "ring:3")) < 20_000


def test_weights_that_are_unfrozen_later_are_averaged():
    def loop(peer):
        model = network(peer.index)
        model[0].requires_grad_(False)
        optimizer = Consensus(torch.optim.SGD(model[2].parameters(), 0.1), model, peer)
        for count in range(6):
            if count == 3:
                optimizer.add_param_group({"params": model[0].requires_grad_().parameters()})
            step(optimizer, model, peer.index)
        optimizer.finish()
        return model.state_dict()

    states = peeropt.simulate_peers(loop, "ring:4", compress="int8")
    assert_same(states)
    assert not torch.equal(states[0]["0.weight"], network(0)[0].weight)
    with pytest.raises(ValueError, match="other arrays than before"):
        peeropt.simulate_peers(loop, "ring:4", overlap=True)


@pytest.mark.parametrize("unscales", [False, True])
def test_a_step_that_grad_scaler_skips_on_one_node_still_counts(unscales):
    def run(scales):
        def loop(peer):
            model = network(peer.index)
            optimizer = Consensus(torch.optim.SGD(model.parameters(), 0.1), model, peer)
            scaler = torch.amp.GradScaler("cpu", enabled=scales)
            for count in range(8):
                overflows = peer.index == 1 and count == 3
                optimizer.zero_grad()
                if scales or not overflows:
                    scaler.scale(loss_of(model, peer.index) * (torch.inf if overflows else 1)).backward()
                if unscales:
                    scaler.unscale_(optimizer)
                scaler.step(optimizer)
                scaler.update()
            optimizer.finish()
            return model.state_dict(), scaler.get_scale()

        return peeropt.simulate_peers(loop, "ring:4", schedule="every:2")

    scaled = run(True)
    assert [scale for _, scale in scaled] == [65536, 32768, 65536, 65536]
    assert_same([state for state, _ in scaled + run(False)])


def test_a_run_resumes_from_state_dicts_to_the_same_bits():
    def run(steps, saved=None):
        def loop(peer):
            model = network(peer.index)
            optimizer = Consensus(torch.optim.AdamW(model.parameters(), 0.05), model, peer)
            if saved:
                weights, state = torch.load(io.BytesIO(saved[peer.index]))
                model.load_state_dict(weights), optimizer.load_state_dict(state)
                torch.optim.AdamW(model.parameters()).load_state_dict(copy.deepcopy(state))
            while peer.step < steps:
                step(optimizer, model, peer.index)
            torch.save((model.state_dict(), optimizer.state_dict()), file := io.BytesIO())
            return file.getvalue()

        return peeropt.simulate_peers(loop, "ring:4", schedule="every:3")

    for whole, resumed in zip(run(12), run(12, run(7))):
        assert_same([torch.load(io.BytesIO(file))[0] for file in (whole, resumed)])


def test_closures_hooks_and_dropout():
    def loop(peer):
        model = nn.Sequential(network(peer.index), nn.Dropout())
        optimizer, calls = Consensus(torch.optim.LBFGS(model.parameters(), max_iter=2), model, peer), []
        optimizer.register_step_post_hook(lambda *_: calls.append("step"))
        optimizer.register_state_dict_pre_hook(lambda *_: calls.append("state"))

        def closure():
            optimizer.zero_grad()
            (loss := loss_of(model[0], peer.index)).backward()
            return loss

        assert optimizer.step(closure) > 0 and optimizer.state_dict() and calls == ["step", "state"]
        return model[1](torch.ones(30))

    for node, dropped in enumerate(peeropt.simulate_peers(loop, "ring:3")):
        network(node)
        assert torch.equal(dropped, nn.functional.dropout(torch.ones(30)))


def test_a_scheduler_follows_the_peers_step():
    def loop(peer):
        model = network(0)
        optimizer = Consensus(torch.optim.SGD(model.parameters(), 1.0), model, peer)
        scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)
        chained = torch.optim.lr_scheduler.ChainedScheduler([scheduler])
        for _ in range(3):
            step(optimizer, model, 0)
        if is_resumed:
            optimizer.load_state_dict(optimizer.state_dict())
        optimizer.follow(chained)
        step(optimizer, model, 0), chained.step()
        return optimizer.param_groups[0]["lr"]

    is_resumed = False
    assert peeropt.simulate_peers(loop, "path:2") == [0.5**4] * 2
    is_resumed = True
    with pytest.raises(ValueError, match="load the scheduler's state_dict too"):
        peeropt.simulate_peers(loop, "path:2")


class Rebinding(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer, self.teacher = nn.Linear(4, 4), nn.Linear(4, 4).requires_grad_(False)
        self.norm = checkpoint_wrapper(nn.BatchNorm1d(4))
        self.register_buffer("average", torch.zeros(4))

    def forward(self, x):
        self.average = 0.9 * self.average + x.mean(0)
        self.teacher.weight.data += 0.1 * self.layer.weight.data
        return self.norm(self.layer(x))


def test_all_that_a_loop_changes_is_the_same_after_finishing_and_closing():
    def loop(peer):
        model = Rebinding().requires_grad_(False)
        optimizer = Consensus(torch.optim.SGD(model.layer.parameters(), 0.1), model, peer)
        for _ in range(25):
            optimizer.zero_grad()
            model.layer.requires_grad_()
            loss_of(model, peer.index).backward()
            model.layer.requires_grad_(False)
            optimizer.step()
        optimizer.finish()
        assert any(parameter is model.layer.weight for parameter in optimizer._trained)
        return model

    models = peeropt.simulate_peers(loop, "ring:4", schedule="every:10", overlap=True, patience=1, step_seconds=0.1)
    assert_same([model.state_dict() for model in models])


def test_two_wrappers_cannot_share_a_peer():
    def loop(peer):
        model = network(0)
        first, _second = (Consensus(torch.optim.SGD(layer.parameters(), 0.1), layer, peer) for layer in model[::2])
        first.step()

    with pytest.raises(RuntimeError, match="Wrap one optimizer"):
        peeropt.simulate_peers(loop, "path:2")


def test_pytorch_stays_optional():
    program = "import sys; sys.modules['torch'] = None; import numpy, peeropt; peeropt.simulate_peers(lambda p: p.mix([numpy.ones(1)]), 'path:2'); peeropt.torch"
    assert "pip install torch" in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False).stderr


def test_nodes_that_resume_from_different_steps_are_told_so():
    def loop(peer):
        model = network(0)
        optimizer = Consensus(torch.optim.SGD(model.parameters(), 0.1), model, peer)
        optimizer.load_state_dict(optimizer.state_dict() | {"peeropt_step": peer.index % 2})
        for _ in range(10):
            optimizer.step()

    for seed in range(8):
        with pytest.raises(ValueError, match="resume from one step"):
            peeropt.simulate_peers(loop, "ring:4", gossip="matching", seed=seed)
