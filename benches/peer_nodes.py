"""One node of a benchmark in `peers.py`: its first argument names the loop, and the rest are JSON."""

import json
import os
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import peeropt

Figures = dict[str, Any]
MNIST_STEPS = 1200


def best_of(tries: int, barrier: Callable[[], object], average: Callable[[], object]) -> float:
    times = []
    for _ in range(tries + 1):
        barrier()
        started = time.perf_counter()
        average()
        barrier()
        times.append(time.perf_counter() - started)
    return min(times[1:])


def ours(megabytes: int, tries: int, **settings: Any) -> Figures:
    with peeropt.join(**settings) as peer:
        x = np.full(megabytes * 250_000, peer.index, np.float32)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        seconds = best_of(tries, lambda: peer.mean([np.zeros(1)]), lambda: peer.mix([x]))
        peer.mean([x])
        copies = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 / x.nbytes
        return {"seconds": seconds, "copies": copies, "is_right": bool(abs(x.min() - (peer.nodes - 1) / 2) < 1e-3 > np.ptp(x))}


def gloo(megabytes: int, tries: int, folder: str) -> Figures:
    import torch
    import torch.distributed as dist

    rank = int(os.environ["PEEROPT_NAME"])
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    dist.init_process_group("gloo", init_method=f"file://{folder}/store", rank=rank, world_size=2)
    x = torch.full((megabytes * 250_000,), float(rank))
    seconds = best_of(tries, dist.barrier, lambda: (dist.all_reduce(x), x.mul_(0.5)))
    dist.destroy_process_group()
    return {"seconds": seconds, "is_right": bool((x == 0.5).all())}


def hivemind(megabytes: int, tries: int, folder: str) -> Figures:
    import torch

    # It scripts functions as it is imported, which today's PyTorch refuses.
    torch.jit.script = lambda function, *_, **__: function
    import hivemind as library

    rank, card = int(os.environ["PEEROPT_NAME"]), Path(folder, "addresses")
    while rank and not card.exists():
        time.sleep(0.05)
    dht = library.DHT(initial_peers=card.read_text().split() if rank else None, host_maddrs=["/ip4/127.0.0.1/tcp/0"], start=True)
    if not rank:
        card.with_suffix(".part").write_text(" ".join(map(str, dht.get_visible_maddrs())))
        card.with_suffix(".part").rename(card)
    x = torch.full((megabytes * 250_000,), float(rank))
    averager = library.DecentralizedAverager([x], dht, prefix="bench", target_group_size=2, min_matchmaking_time=60, start=True)
    times = []
    for _ in range(tries + 1):
        # The time that it takes to form a group is left out.
        control = averager.step(wait=False, require_trigger=True, timeout=300)
        while control.stage.name != "AWAITING_TRIGGER" and not control.done():
            time.sleep(0.01)
        time.sleep(1.5 - time.time() % 0.5)
        started = time.perf_counter()
        control.allow_allreduce()
        control.result()
        times.append(time.perf_counter() - started)
    with averager.get_tensors() as tensors:
        is_right = bool((tensors[0] == 0.5).all())
    time.sleep(1)
    averager.shutdown()
    dht.shutdown()
    return {"seconds": float(np.median(times[1:])), "is_right": is_right}


def sleeping(step_seconds: list[float], seconds: float, length: int, **settings: Any) -> Figures:
    with peeropt.join(**settings) as peer:
        x = np.random.default_rng(peer.index).normal(size=length)
        start, computing, started = x[:100].copy(), 0.0, time.perf_counter()
        steps = round(seconds / step_seconds[0])
        while time.perf_counter() - started < seconds if "patience" in settings else peer.step < steps:
            before = time.perf_counter()
            time.sleep(step_seconds[peer.index])
            computing += time.perf_counter() - before
            peer.mix([x])
        took = time.perf_counter() - started
    return {"rate": peer.step / took, "computing": computing / took, "start": start.tolist(), "end": x[:100].tolist()}


def learn_mnist(peer: peeropt.Peer, data: str, by_label: bool, adam: bool, all_reduce: bool = False, pause: float = 0, seed: int = 0) -> Figures:
    """A 784-64-10 network, on the first 5,000 rows against the last 1,000."""
    import torch

    torch.set_num_threads(1)
    x, y = (torch.from_numpy(array) for array in np.load(data).values())
    order = y[:5000].argsort(stable=True) if by_label else torch.randperm(5000, generator=torch.Generator().manual_seed(seed))
    own = order.chunk(peer.nodes)[peer.index]
    torch.manual_seed(1000 * seed + peer.index)
    model = torch.nn.Sequential(torch.nn.Linear(784, 64), torch.nn.ReLU(), torch.nn.Linear(64, 10))
    optimizer = torch.optim.Adam(model.parameters(), 0.002) if adam else torch.optim.SGD(model.parameters(), 0.05, momentum=0.9)
    if all_reduce:
        peer.broadcast(model.parameters())
    else:
        optimizer = peeropt.torch.Consensus(optimizer, model, peer)
    scheduler = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, MNIST_STEPS)
    if not all_reduce:
        optimizer.follow(scheduler)
    longest, last = 0.0, time.perf_counter()
    while scheduler.last_epoch < MNIST_STEPS:
        batch = own[torch.randint(len(own), (16,))]
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(model(x[batch]), y[batch]).backward()
        if all_reduce:
            peer.mean([parameter.grad for parameter in model.parameters()])
        optimizer.step()
        scheduler.step()
        if pause:
            time.sleep(pause)
            longest, last = max(longest, time.perf_counter() - last), time.perf_counter()
            if peer.step == MNIST_STEPS // 6:
                Path(f"under-way-{peer.name}").touch()
    missing = [] if all_reduce else optimizer.finish()
    accuracy = 100 * (model(x[5000:]).argmax(1) == y[5000:]).float().mean().item()
    return {"accuracy": accuracy, "longest_step": longest, "missing": missing, "last_rate": scheduler.get_last_lr()[0], "step": peer.step} | peer.stats


def mnist(data: str, pause: float, **settings: Any) -> Figures:
    import torch

    # The first optimizer imports much more, which would count as a pause of the others.
    torch.optim.SGD([torch.zeros(1)])
    with peeropt.join(**settings) as peer:
        return learn_mnist(peer, data, by_label=False, adam=False, pause=pause)


if __name__ == "__main__":
    arguments = json.loads(sys.argv[2])
    figures = globals()[sys.argv[1]](**arguments)
    Path(f"figures-{arguments.get('name', os.environ.get('PEEROPT_NAME'))}.json").write_text(json.dumps(figures))
