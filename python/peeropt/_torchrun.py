"""Under torchrun, nodes tell each other fresh peer ids and their addresses through its store."""

import hashlib
import ipaddress
import itertools
import os
import random
import socket
import time
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import Any

from torch.distributed.rendezvous import rendezvous

from . import _native

START_SECONDS = 3600.0
# Below those that the system gives to outgoing connections, which the nodes' own dials would race for.
PORTS = range(10_000, 32_000)
MEETINGS = itertools.count()


@dataclass(frozen=True)
class Met:
    rank: int
    identity: _native.Identity
    listen: str
    sites: list[tuple[str, str]]
    """Each rank's address and peer id."""


@cache
def store(seconds: float) -> Any:
    """It is kept, since rank 0 may be serving it."""
    return next(rendezvous("env://", timeout=timedelta(seconds=seconds)))[0]


def own_host() -> str:
    """This machine's address, as the others can reach it."""
    if os.environ.get("LOCAL_WORLD_SIZE") == os.environ["WORLD_SIZE"]:
        return "127.0.0.1"
    master = os.environ["MASTER_ADDR"]
    family, _, _, _, address = socket.getaddrinfo(master, int(os.environ["MASTER_PORT"]), type=socket.SOCK_DGRAM)[0]
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        # This sends nothing. It only picks the interface that leads to the store.
        probe.connect(address)
        host: str = probe.getsockname()[0]
    # A machine's own name often resolves to loopback there, and to its real address everywhere else.
    return master if ipaddress.ip_address(host).is_loopback else host


def hold_port() -> socket.socket:
    for port in random.SystemRandom().sample(PORTS, 1000):
        held = socket.socket()
        try:
            held.bind(("127.0.0.1", port))
            return held
        except OSError:
            held.close()
    raise _native.MachineError(f"there is no free port from {PORTS.start} to {PORTS.stop}")


def address_of(host: str, port: object) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def swap(shared: Any, prefix: str, rank: int, nodes: int, card: str, seconds: float) -> list[str]:
    """Every rank's card.

    After a restart the store may hold those of dead processes. So each rank also says which it has seen, and all go on
    once they have seen the same, which then has each one's new card in it.
    """

    def read(kind: str, other: int) -> str:
        # The store's own wait cannot be interrupted.
        key = f"{prefix}/{kind}/{other}"
        return str(shared.get(key).decode()) if shared.check([key]) else ""

    shared.set(f"{prefix}/card/{rank}", card)
    deadline = time.monotonic() + seconds
    while True:
        cards = [read("card", other) for other in range(nodes)]
        seen = hashlib.sha256(repr(cards).encode()).hexdigest()
        shared.set(f"{prefix}/seen/{rank}", seen)
        absent = [str(other) for other in range(nodes) if read("seen", other) != seen]
        if not absent:
            return cards
        if time.monotonic() > deadline:
            raise _native.NetworkError(f"rank {', '.join(absent)} did not call join within {seconds:g} s (start_timeout)")
        time.sleep(0.05)


def meet(nodes: int, listen: str | None, seconds: float | None) -> Met:
    rank, processes = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
    if nodes != processes:
        raise ValueError(f"the topology has {nodes} nodes, and torchrun started {processes} processes")
    seconds = seconds or START_SECONDS
    shared = store(seconds)
    prefix = f"peeropt/{next(MEETINGS)}"
    identity = _native.Identity()
    # Held until all have chosen, so that no two on one machine take the same.
    with hold_port() as held:
        if listen is None:
            address = listen = address_of(own_host(), held.getsockname()[1])
        else:
            host, _, port = listen.rpartition(":")
            address = address_of(own_host(), port) if host in ("0.0.0.0", "[::]") else listen
        cards = swap(shared, prefix, rank, nodes, f"{address} {identity.peer_id()}", seconds)
    return Met(rank, identity, listen, [card.partition(" ")[::2] for card in cards])
