"""Consensus on a ring in NumPy, vectorized over the nodes: the baseline for dense rows."""

import time

import numpy as np


def train(x: np.ndarray, y: np.ndarray, nodes: int, rounds: int, l2: float, first_step: float) -> tuple[np.ndarray, float]:
    """Logistic loss, one row a step, mixing every round. It works in place and keeps no average, which peeropt does.

    Returns the mean of the last iterates, and the seconds.
    """
    per_node = len(y) // nodes
    eye = np.eye(nodes)
    mixing = (eye + np.roll(eye, 1, 0) + np.roll(eye, -1, 0)) / 3
    signed = x * y[:, None]
    w, mixed = np.zeros((2, nodes, x.shape[1]))
    column = np.empty((nodes, 1))
    pull = column[:, 0]
    random = np.random.default_rng(0)
    started = time.perf_counter()
    for first in range(0, rounds, 250):
        # All that does not depend on w is made for many rounds at once.
        steps = first_step / (1 + first_step * l2 * np.arange(first + 1, min(first + 250, rounds) + 1))
        drawn = signed[random.integers(per_node, size=(len(steps), nodes)) + np.arange(nodes) * per_node]
        steps = steps[:, None, None]
        for rows, stepped, matrix in zip(drawn, steps * drawn, mixing - steps * l2 * eye):
            np.vecdot(rows, w, out=pull)
            np.exp(pull, out=pull)
            pull += 1
            stepped /= column
            np.dot(matrix, w, out=mixed)
            np.add(mixed, stepped, out=w)
    return w.mean(0), time.perf_counter() - started
