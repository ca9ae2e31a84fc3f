"""One node's handle on a run of your own loop."""

import atexit
import json
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar

from . import _native
from ._arrays import Lent, give_back, is_tensor, lend_all, listed

if TYPE_CHECKING:
    from typing_extensions import Self

T = TypeVar("T")


class Peer:
    """One node of a graph, which averages arrays with its neighbours'. `join` and `simulate_peers` give one.

    Its calls take a list of NumPy arrays of 32- or 64-bit floats, or of PyTorch tensors, and change them in place.
    """

    def __init__(self, native: _native.Peer, on_return: Callable[[], None] = lambda: None, warns: bool = True) -> None:
        self._native = native
        self._on_return = on_return
        self._warns = warns
        self._process = os.getpid()
        self._is_open = True
        # Held so that no other array can take their addresses, and to answer neighbours with while closing.
        self._mixed: list[Any] = []
        self._given_in_set_up: list[list[Any]] = []
        if native.is_patient:
            native.set_lender(partial(lend_all, self._mixed))
        self._missing: list[str] = []
        self._has_closed = False

    @property
    def index(self) -> int:
        """This node's place in the natural order of the names, from 0."""
        return self._native.index

    @property
    def nodes(self) -> int:
        """How many nodes the topology has."""
        return self._native.nodes

    @property
    def name(self) -> str:
        """This node's name in the topology."""
        return self._native.name

    @property
    def step(self) -> int:
        """The steps that `mix` has counted. A node that returns or starts late goes on from a neighbour's count."""
        return self._native.step

    @property
    def stats(self) -> dict[str, Any]:
        """What this node has done so far: `steps`, `exchanges`, `sent_bytes`, `waiting_seconds`, `disagreement` and more."""
        stats: dict[str, Any] = json.loads(self._call(self._native.stats))
        return stats

    @property
    def summary(self) -> dict[str, Any] | None:
        """Once it has closed: what happened on all nodes, as in `summary.json`."""
        return json.loads(self._native.summary()) if self._has_closed else None

    def mix(self, arrays: Any) -> bool:
        """Counts a step and, when the schedule says so, averages the arrays with the neighbours'. Returns whether it did."""
        items = listed(arrays, self.name)
        has_moved = self._lend(items, self._native.mix)
        self._mixed[:] = items
        self._given_in_set_up.clear()
        return has_moved

    def mean(self, arrays: Any) -> list[str]:
        """Replaces the arrays by their mean over all nodes, with the same bits at each.

        Returns the names of the nodes that it went without, which takes `patience`.
        """
        return self._mean(arrays, self._native.mean)

    def broadcast(self, arrays: Any) -> list[str]:
        """Replaces the arrays by those of the first node that is there. Returns the names of any that it went without."""
        return self._together(arrays, self._native.broadcast)

    def log(self, values: Mapping[str, SupportsFloat] | None = None, /, **named: SupportsFloat) -> None:
        """Notes values at this step for the files in `out`, as in `peer.log(loss=loss)`."""
        for name, value in {**(values or {}), **named}.items():
            number: Any = value
            self._native.log(name, float(number.detach() if is_tensor(number) else number))

    def close(self) -> None:
        """Waits for all nodes to close, and writes the files in `out`. `with` does this."""
        if not self._has_closed:
            self._forget()
            remarks = self._lend(self._mixed if self._native.is_patient else [], self._native.close)
            self._has_closed = True
            self._mixed.clear()
            for remark in remarks if self._warns else []:
                warnings.warn(remark, stacklevel=2)

    def abort(self, reason: str) -> None:
        """Leaves at once, and tells the others why. Without `patience` that ends their run too."""
        self._forget()
        self._mixed.clear()
        self._call(lambda: self._native.abort(reason))

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if not self._is_open or self._process != os.getpid():
            return
        if error is None or isinstance(error, SystemExit) and not error.code:
            self.close()
        else:
            self.abort("".join(traceback.format_exception_only(error)).strip()[:500])

    def __repr__(self) -> str:
        return f"<peeropt.Peer {self.name!r}, node {self.index} of {self.nodes}, at step {self.step}>"

    def _close_at_exit(self) -> "Peer":
        atexit.register(self._exit_with_interpreter)
        return self

    def _exit_with_interpreter(self) -> None:
        self.__exit__(None, getattr(sys, "last_value", None), None)

    def _forget(self) -> None:
        self._is_open = False
        atexit.unregister(self._exit_with_interpreter)

    def _call(self, call: Callable[[], T]) -> T:
        try:
            return call()
        finally:
            self._on_return()

    def _mean(self, arrays: Any, call: Callable[[list[Lent]], list[str]]) -> list[str]:
        missing = self._together(arrays, call)
        if missing and missing != self._missing and self._warns:
            warnings.warn(f"this mean lacks node {', '.join(f'`{name}`' for name in missing)}", stacklevel=3)
        self._missing = missing
        return missing

    def _together(self, arrays: Any, call: Callable[[list[Lent]], list[str]]) -> list[str]:
        items = listed(arrays, self.name)
        if not self._mixed and len(self._given_in_set_up) < _native.SET_UP_CALLS and self._native.is_patient:
            self._given_in_set_up.append(items)
        return self._lend(items, call)

    def _lend(self, items: list[Any], call: Callable[[list[Lent]], T]) -> T:
        lent = lend_all(items)
        result = self._call(lambda: call(lent))
        # What `mix` leaves as it was need not be copied back.
        if result is not False:
            give_back(lent)
        return result
