"""Keywords as the command's flags."""

import difflib
import json
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from . import _native

StrPath = str | os.PathLike[str]
Scope = Literal["job", "simulate", "node"]


@dataclass(frozen=True)
class Keyword:
    flag: str
    help: str
    takes_value: bool
    scope: Scope


@dataclass(frozen=True)
class Graph:
    edges: list[tuple[str, str]]
    directed: bool


KEYWORDS = {fields["flag"].replace("-", "_"): Keyword(**fields) for fields in json.loads(_native.keywords())}


def keywords() -> dict[str, str]:
    """Every setting's keyword, with what it does."""
    return {name: _native.with_keywords(keyword.help) for name, keyword in KEYWORDS.items()}


def spelled(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    return ",".join(quoted(spelled(item)) for item in value) if isinstance(value, Iterable) else str(value)


def quoted(word: str) -> str:
    """As one of a list."""
    return '"' + word.replace('"', '""') + '"' if "," in word or word.startswith('"') else word


def codes_by_column(columns: Mapping[Any, Any]) -> list[str]:
    def each(codes: Any) -> Iterable[Any]:
        return codes if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]

    return [f"{column}={spelled(code)}" for column, codes in columns.items() for code in each(codes)]


def flags_of(name: str, value: Any, scope: Scope) -> list[str]:
    name = "loss" if name == "family" else name
    known = [name for name, keyword in KEYWORDS.items() if keyword.scope in ("job", scope)]
    if name not in known:
        hint = "".join(f"; did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1))
        raise TypeError(f"unknown keyword {name!r}{hint or '; peeropt.keywords() lists them'}")
    flag = f"--{KEYWORDS[name].flag}"
    if value is None:
        return []
    if not KEYWORDS[name].takes_value:
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {value!r}")
        return [flag] if value else []
    if isinstance(value, Mapping) and name in ("missing", "not_missing"):
        value = codes_by_column(value)
    if isinstance(value, Mapping):
        return [f"{flag}={column}={spelled(level) if name == 'levels' else level}" for column, level in value.items()]
    if name == "levels" and not isinstance(value, str):
        return [f"{flag}={declared}" for declared in value]
    if name == "header" and isinstance(value, bool):
        value = "yes" if value else "no"
    return [f"{flag}={spelled(value)}"]


def graph_of(graph: Any) -> Graph:
    if not hasattr(graph, "is_directed"):
        raise TypeError(f"topology must be a generator such as 'ring:8', a path or a networkx graph, not {type(graph).__name__}")
    if len({str(node) for node in graph}) < len(graph):
        raise ValueError("topology: two of the graph's nodes have the same name as text")
    if any(weight != 1 for *_, weight in graph.edges(data="weight", default=1)):
        warnings.warn("the graph's edge weights are not used; the mixing weights follow from its links, by `weights`", stacklevel=4)
    alone = [(node, node) for node, degree in graph.degree() if degree == 0]
    return Graph([(str(a), str(b)) for a, b in [*graph.edges(), *alone]], graph.is_directed())


def job_of(topology: Any, settings: Mapping[str, Any], scope: Scope) -> _native.Job:
    is_named = topology is None or isinstance(topology, str | os.PathLike)
    settings = {**settings, "topology": topology if is_named else None}
    flags = [flag for name, value in settings.items() for flag in flags_of(name, value, scope)]
    return _native.Job(flags, None if is_named else graph_of(topology))
