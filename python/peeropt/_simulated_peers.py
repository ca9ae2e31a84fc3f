"""Your own loop as every node of a graph, in this process."""

import contextvars
import math
import os
import random
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from . import _native
from ._joining import setup_of
from ._peer import Peer
from ._settings import StrPath

T = TypeVar("T")
StepSeconds = float | Iterable[float] | Mapping[Any, float]
# A node that is in the middle of a step at Ctrl-C ends in the background.
STOPPING_SECONDS = 1.0


@dataclass(frozen=True)
class Generators:
    """The states of the global random generators."""

    python: Any
    numpy: Any
    torch: Any

    @classmethod
    def now(cls) -> "Generators":
        torch = sys.modules.get("torch")
        return cls(random.getstate(), np.random.get_state(legacy=False), torch and torch.get_rng_state())

    def restore(self) -> None:
        random.setstate(self.python)
        np.random.set_state(self.numpy)
        if self.torch is not None:
            sys.modules["torch"].set_rng_state(self.torch)


class OwnGenerators:
    """Gives each node global generators of its own, as a process would have. All start from the caller's."""

    def __init__(self, nodes: int) -> None:
        self.states = [Generators.now()] * nodes
        self.holder = 0

    def hand_to(self, node: int) -> None:
        if node != self.holder:
            self.states[self.holder] = Generators.now()
            self.states[node].restore()
            self.holder = node


def seconds_by_node(step_seconds: StepSeconds, names: list[str]) -> list[float]:
    if isinstance(step_seconds, Mapping):
        by_name = {str(name): seconds for name, seconds in step_seconds.items()}
        if by_name.keys() != set(names):
            raise ValueError(f"step_seconds must name each node once, and differs in {sorted(by_name.keys() ^ set(names))[:8]}")
        return [by_name[name] for name in names]
    return list(step_seconds) if isinstance(step_seconds, Iterable) else [step_seconds]


def naming(error: BaseException, node: str) -> BaseException:
    """The same exception, saying which node raised it."""
    called = f"node `{node}`"
    is_plain = len(error.args) == 1 and str(error) == error.args[0]
    if hasattr(error, "settings") or called in str(error):
        return error
    if is_plain:
        error.args = (f"{called}: {error}",)
    elif hasattr(error, "add_note"):
        error.add_note(f"raised by {called}")
    return error


def simulate_peers(
    function: Callable[[Peer], T],
    topology: Any = None,
    *,
    step_seconds: StepSeconds = 0.0,
    jitter: float = 0.0,
    latency: float = 0.0,
    bandwidth: float = math.inf,
    replay: StrPath | Iterable[StrPath] | None = None,
    **settings: Any,
) -> list[T]:
    """Calls `function(peer)` for every node, with no sockets, and returns the results in node order.

    It takes the settings of `join`. A deterministic function gives the bits of real nodes. The nodes take turns on a
    virtual clock, which `step_seconds` (one figure, or one a node), their log-normal `jitter`, and the links' `latency`
    (ms) and `bandwidth` (Mbit/s) move on.

    `replay` names the `out` folders of a finished run, which give the topology, the settings and the time of each exchange.
    """
    folders = None if replay is None else [replay] if isinstance(replay, str | os.PathLike) else list(replay)
    simulation = _native.PeerSimulation(setup_of(topology, settings), folders)
    seats = simulation.seats(seconds_by_node(step_seconds, simulation.names), jitter, latency, bandwidth)
    generators = OwnGenerators(len(seats))
    results: dict[int, T] = {}
    errors: list[BaseException] = []

    def play(node: int) -> None:
        try:
            native = seats[node].join()
            generators.hand_to(node)
            with Peer(native, on_return=lambda: generators.hand_to(node), warns=node == 0) as peer:
                results[node] = function(peer)
        except BaseException as error:  # noqa: BLE001 (the calling thread raises it)
            # Still in this node's turn, so that the cause comes before its consequences.
            errors.append(naming(error, simulation.names[node]))
        finally:
            seats[node].leave()

    threads: list[threading.Thread] = []
    try:
        for node in range(len(seats)):
            thread = threading.Thread(target=contextvars.copy_context().run, args=(play, node), name=f"peeropt-{node}", daemon=True)
            thread.start()
            threads.append(thread)
        for thread in threads:
            while thread.is_alive():
                thread.join(0.1)
    except BaseException:
        simulation.stop()
        for seat in seats[len(threads) + 1 :]:
            seat.leave()
        deadline = time.monotonic() + STOPPING_SECONDS
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        raise
    generators.hand_to(0)
    if errors:
        raise errors[0]
    return [results[node] for node in range(len(seats))]
