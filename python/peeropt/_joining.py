"""Finding a real node's place: from a topology file, `peeropt launch` or torchrun."""

import difflib
import os
from collections.abc import Mapping
from typing import Any

from . import _native
from ._peer import Peer
from ._settings import StrPath, graph_of, spelled

KEYWORDS = [flag.replace("-", "_") for flag in _native.peer_settings()]


def setup_of(topology: Any, settings: Mapping[str, Any]) -> _native.PeerSetup:
    known = [*KEYWORDS, "out", "undirected"]
    for name in settings.keys() - known:
        hint = "".join(f"; did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1))
        raise TypeError(f"unknown keyword {name!r}{hint or '; peers take ' + ', '.join(known)}")
    if isinstance(topology, str | os.PathLike):
        topology = os.fspath(topology)
    elif topology is not None:
        topology = graph_of(topology)
    given = {name.replace("_", "-"): spelled(value) for name, value in settings.items() if name in KEYWORDS and value is not None}
    return _native.PeerSetup(topology, bool(settings.get("undirected")), given, settings.get("out"))


def join(topology: Any = None, *, name: str | int | None = None, key: StrPath | None = None, **settings: Any) -> Peer:
    """Joins a run as one real node, and waits for the others. Use it in a `with` statement.

    Under `peeropt launch` it needs no arguments, under torchrun a `topology`, and otherwise a topology file with this
    node's `name` and `key`.

    The settings are `schedule`, `gossip`, `weights`, `compress`, `seed`, `overlap`, `patience`, `out`, `peer_timeout`,
    `start_timeout`, `listen` and `undirected`.
    """
    _native.log_to_standard_error(progress=False)
    if name is not None and key is not None:
        native = setup_of(topology, settings).join_listed(str(name), key)
    elif name is not None or key is not None:
        raise TypeError("give both `name` and `key`, or neither")
    elif "PEEROPT_TOPOLOGY" in os.environ:
        native = setup_of(topology, settings).join_launched()
    elif "RANK" in os.environ and "MASTER_ADDR" in os.environ:
        from ._torchrun import meet

        nodes = setup_of(topology, settings).nodes()
        met = meet(nodes, settings.get("listen"), settings.get("start_timeout") or settings.get("peer_timeout"))
        native = setup_of(topology, settings | {"listen": met.listen}).join_among(met.rank, met.identity, met.sites)
    else:
        setup_of(topology, settings)
        raise ValueError(
            "this process has no place in a run. Start it with `peeropt launch --topology ring:4 -- python train.py` or torchrun, "
            "or give a topology file from `peeropt init` with `name` and `key`"
        )
    return Peer(native)._close_at_exit()
