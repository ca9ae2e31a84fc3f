"""Your own loop: beside hivemind and gloo, its memory, its accuracy, and with slow links, stragglers and deaths."""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_svmlight_file

import peeropt
from jobs import PUBLIC_DATA, TRIES, WORK
from peer_nodes import Figures, learn_mnist
from sites import BINARY, FIRST_PORT, proxy, run

NODE = [sys.executable, str(Path(__file__).with_name("peer_nodes.py").resolve())]


def figures_in(folder: str) -> list[Figures]:
    return [json.loads(path.read_text()) for path in sorted(Path(folder).glob("figures-*.json"))]


def launched(topology: str, loop: str, **arguments: Any) -> list[Figures]:
    with tempfile.TemporaryDirectory() as folder:
        arguments |= {"folder": folder} if loop in ("gloo", "hivemind") else {}
        line = [BINARY, "launch", "--topology", topology, "--", *NODE, loop, json.dumps(arguments)]
        if (ended := subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=600, check=False)).returncode:
            sys.exit(ended.stderr)
        figures = figures_in(folder)
    if not all(one.get("is_right", True) for one in figures):
        sys.exit(f"{loop} did not end at the mean")
    return figures


def listed(loop: str, name: int, **arguments: Any) -> list[str]:
    return [*NODE, loop, json.dumps({"topology": "topology.toml", "name": name, "key": f"keys/{name}.key", **arguments})]


def averaging() -> None:
    def seconds(loop: str, **settings: Any) -> float:
        return max(one["seconds"] for one in launched("path:2", loop, megabytes=100, tries=TRIES, **settings))

    ours, hivemind, gloo = seconds("ours"), seconds("hivemind"), seconds("gloo")
    print(f"100 MB between two nodes: {hivemind / ours:.1f}× hivemind's rate and {gloo / ours:.2f}× gloo's; {ours:.3f}, {hivemind:.3f} and {gloo:.3f} s")
    for compress in ("bf16", "int8"):
        print(f"  with {compress}: {seconds('ours', compress=compress):.3f} s")


def copies() -> None:
    for topology, megabytes, tries, settings in [
        ("path:2", 1000, 1, {}),
        ("ring:3", 100, 20, {}),
        ("ring:3", 100, 5, {"overlap": True}),
        ("ring:3", 100, 5, {"compress": "int8"}),
        ("ring:3", 100, 5, {"patience": 0.05}),
    ]:
        figures = launched(topology, "ours", megabytes=megabytes, tries=tries, **settings)
        print(f"{megabytes} MB on {topology} {settings}: {max(one['copies'] for one in figures):.1f} copies; {figures[0]['seconds']:.2f} s an exchange")


def mnist_file() -> str:
    x, y = load_svmlight_file(str(PUBLIC_DATA / "libsvm/mnist-6000.svm.gz"), n_features=784, zero_based=False)
    np.savez(WORK / "mnist.npz", x.toarray().astype(np.float32), y.astype(np.int64))
    return str((WORK / "mnist.npz").resolve())


def accuracy() -> None:
    data, every = mnist_file(), {"schedule": "every:10"}
    for name, by_label, adam in [("random, SGD", False, False), ("random, Adam", False, True), ("by label, SGD", True, False)]:
        def mean_of_seeds(all_reduce: bool = False, by_label: bool = by_label, adam: bool = adam, **settings: Any) -> np.ndarray:
            loops = (partial(learn_mnist, data=data, by_label=by_label, adam=adam, all_reduce=all_reduce, seed=seed) for seed in range(TRIES))
            runs = [peeropt.simulate_peers(loop, "ring:8", **settings) for loop in loops]
            return np.mean([[nodes[0]["accuracy"], sum(node["sent_bytes"] for node in nodes)] for nodes in runs], axis=0)

        pooled, plain, int8, overlap = mean_of_seeds(True), mean_of_seeds(**every), mean_of_seeds(**every, compress="int8"), mean_of_seeds(**every, overlap=True)
        print(f"MNIST, {name}: all-reduce {pooled[0]:.1f}%, every:10 {plain[0]:.1f}%, with overlap {overlap[0]:.1f}%, "
              f"with int8 {int8[0]:.1f}% in {int8[1] / plain[1]:.3f} of the bytes", flush=True)


def straggler() -> None:
    job = {"step_seconds": [0.01, 0.01, 0.05, 0.01], "seconds": 4, "length": 50_000}
    alone = launched("ring:1", "sleeping", **job)[0]["rate"]
    waiting, impatient = launched("ring:4", "sleeping", **job | {"seconds": 1}), launched("ring:4", "sleeping", **job, patience=0)
    shares = [min(figures[node]["rate"] for node in (0, 1, 3)) / alone for figures in (waiting, impatient)]
    start, end = (np.array([one[when] for one in impatient]) for when in ("start", "end"))
    print(f"beside a node five times slower, the others keep {shares[0]:.0%} of their rate, and {shares[1]:.0%} with patience=0; "
          f"the sum moves by {np.abs(start.sum(0) - end.sum(0)).max():.0e}, and the nodes end within {np.ptp(end, axis=0).max():.0e}")


async def over_slow_links(folder: str, **settings: Any) -> float:
    """An exchange is 50 ms and 2.5 MB at 100 Mbit/s, as long as the ten steps of 25 ms between two."""
    servers = [await proxy(FIRST_PORT + name, seconds=0.05, megabits=100) for name in range(4)]
    job = {"step_seconds": [0.025] * 4, "seconds": 25, "length": 312_500, "schedule": "every:10", **settings}
    lines = [listed("sleeping", name, listen=f"127.0.0.1:{FIRST_PORT + 100 + name}", **job) for name in range(4)]
    nodes = [await asyncio.create_subprocess_exec(*line, cwd=folder) for line in lines]
    if any([await process.wait() for process in nodes]):
        sys.exit("a node failed")
    for server in servers:
        server.close()
    # What the proxies still hold drains.
    await asyncio.sleep(0.5)
    return min(one["computing"] for one in figures_in(folder))


def overlap() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run(f"{BINARY} init --topology ring:4 --out {folder} --base-port {FIRST_PORT}")
        plain, hidden = (asyncio.run(over_slow_links(folder, overlap=overlap)) for overlap in (False, True))
    print(f"over 50 ms and 100 Mbit/s, nodes compute {plain:.0%} of the time, and {hidden:.0%} with overlap")


def death() -> None:
    job = {"data": mnist_file(), "pause": 0.015, "schedule": "every:10", "patience": 0.5, "start_timeout": 60}
    for kills in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            run(f"{BINARY} init --topology ring:4 --out {folder} --base-port {FIRST_PORT}")
            nodes = [subprocess.Popen(listed("mnist", name, **job), cwd=folder, stderr=subprocess.DEVNULL) for name in range(4)]
            while kills and not Path(folder, "under-way-2").exists() and nodes[2].poll() is None:
                time.sleep(0.02)
            if kills:
                nodes[2].kill()
                nodes[2].wait()
                nodes[2] = subprocess.Popen(nodes[2].args, cwd=folder, stderr=subprocess.DEVNULL)
            if any(process.wait() for process in nodes):
                sys.exit("a node failed")
            figures = figures_in(folder)
        pause = max(max(figures[node]["longest_step"], figures[node]["longest_wait_seconds"]) for node in (0, 1, 3))
        back = f"one node killed, and back at step {figures[2]['joined_at_step']}" if kills else "undisturbed"
        print(f"MNIST with patience=0.5, {back}: {figures[0]['accuracy']:.1f}%, missing {figures[0]['missing']}; the others' longest pause is {pause:.2f} s; "
              f"last learning rates {[one['last_rate'] for one in figures]}")
