"""The methods against plain loops of the papers' formulas."""

import networkx as nx
import numpy as np
import pytest

import peeropt

NODES, L2, STEP, ROUNDS = 8, 0.05, 0.3, 60
random = np.random.default_rng(0)
X = random.normal(size=(NODES, 15, 5))
Y = np.sign(X @ random.normal(size=5) + random.normal(size=(NODES, 1)))
SETTINGS = {"batch": "full", "l2": L2, "step": STEP, "rounds": ROUNDS}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def gradients(w):
    slopes = -Y / (1 + np.exp(Y * np.einsum("nrd,nd->nr", X, w)))
    return np.einsum("nr,nrd->nd", slopes, X) / X.shape[1] + L2 * w


def assert_agrees(run, models):
    np.testing.assert_allclose(run.model.weights, models.mean(0), rtol=1e-10)
    assert run.summary["disagreement"] == pytest.approx(np.sqrt(models.var(0).sum()), rel=1e-10)


def test_one_peer():
    w = np.zeros((NODES, 5))
    for t in range(1, ROUNDS + 1):
        w = (w + np.roll(w, 2 ** (t % 3), axis=0)) / 2 - STEP * gradients(w)
    assert_agrees(peeropt.simulate(list(X), list(Y), topology="exponential:8", gossip="one-peer", **SETTINGS), w)


def test_push_sum():
    graph = nx.DiGraph([*((node, (node + 1) % NODES) for node in range(NODES)), (0, 3), (0, 5), (6, 2), (4, 3)])
    split = nx.to_numpy_array(graph, range(NODES)).T + np.eye(NODES)
    split /= split.sum(0)
    x, y = np.zeros((NODES, 5)), np.ones((NODES, 1))
    for _ in range(ROUNDS):
        x, y = split @ x, split @ y
        z = x / y
        x -= STEP * gradients(z)
    assert_agrees(peeropt.simulate(list(X), list(Y), topology=graph, algorithm="push-sum", **SETTINGS), z)
