"""Plots how convergence depends on ρ², when nodes communicate in every round and in every fiftieth. Writes rho2.png."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import peeropt

ROWS, FEATURES = 8000, 200
random = np.random.default_rng(0)
noise = random.normal(size=(ROWS, FEATURES)) / np.sqrt(FEATURES)
y = np.sign(noise[:, 1:] @ random.normal(size=FEATURES - 1))
settings = {"topology": nx.petersen_graph(), "loss": "hinge", "scale": "unit-rows", "l2": 1e-4, "rounds": 20_000}

figure, panels = plt.subplots(1, 2, sharey=True, figsize=(9, 4), layout="constrained")
for strength in (0.1, 0.5, 2.0):
    # One strong direction, which says nothing about the labels.
    x = noise.copy()
    x[:, 0] = strength * random.choice([-1, 1], ROWS)
    rho2 = peeropt.inspect(x, y)["rho2"]
    for panel, schedule in zip(panels, ("always", "every:50")):
        trace = peeropt.simulate(x, y, schedule=schedule, **settings).trace
        panel.loglog(trace["round"], trace["gap"], label=f"ρ² = {rho2:.2f}")
        panel.set(title=schedule, xlabel="rounds")
panels[0].set_ylabel("objective − optimum")
panels[0].legend()
figure.savefig("rho2.png")
