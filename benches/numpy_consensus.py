"""Consensus on a ring in NumPy, vectorized over the nodes: the baseline for dense rows."""

import time

import numpy as np


def train(x, y, nodes, rounds, l2, first_step):
    """Logistic loss, one row a step, mixing every round, weighted averaging. Returns the model and the seconds."""
    per_node = len(y) // nodes
    eye = np.eye(nodes)
    mixing = (eye + np.roll(eye, 1, 0) + np.roll(eye, -1, 0)) / 3
    signed = x * y[:, None]
    w, total = np.zeros((2, nodes, x.shape[1]))
    random = np.random.default_rng(0)
    started = time.perf_counter()
    for first in range(0, rounds, 250):
        # Rows are drawn and gathered for many rounds at once.
        drawn = signed[random.integers(per_node, size=(min(250, rounds - first), nodes)) + np.arange(nodes) * per_node]
        for t, rows in enumerate(drawn, first + 1):
            step = first_step / (1 + first_step * l2 * t)
            total += t * w
            pull = step / (1 + np.exp(np.einsum("ij,ij->i", rows, w)))
            w = (mixing - step * l2 * eye) @ w
            w += pull[:, None] * rows
    return total.mean(0) / (rounds * (rounds + 1) / 2), time.perf_counter() - started
