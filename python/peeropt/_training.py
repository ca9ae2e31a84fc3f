"""Simulating, running a real node, and inspecting."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._data import Rows, Shards, Table, is_list_of_shards, rows_of
from ._objectives import Objective, objectives_of
from ._progress import Progress, reporting
from ._results import Run
from ._settings import StrPath, job_of


@dataclass(frozen=True)
class Site:
    name: str
    key: StrPath
    out: StrPath | None


def labelled_rows(X: Any, y: Any, settings: dict[str, Any]) -> Rows | None:
    """If `y` becomes a frame's column, it also names that in the settings."""
    rows = None if X is None else rows_of(X, y)
    first = rows.shards[0] if isinstance(rows, Shards) else rows
    if isinstance(first, Table) and y is not None:
        if settings.get("label") is not None:
            raise ValueError("give y or label, not both")
        settings["label"] = first.names[-1]
    return rows


def test_rows(test: Any, label: Any) -> Rows | None:
    if not isinstance(test, tuple) or (is_list_of_shards(test) and is_list_of_shards(test[1:])):
        return None if test is None else rows_of(test)
    rows = rows_of(*test)
    if isinstance(rows, Table) and label is not None:
        rows.names[-1] = str(label)
    return rows


def finished(native: _native.Run, out: StrPath | None = None) -> Run:
    run = Run(native)
    if out is not None:
        run.save(out)
    for warning in run.summary["warnings"]:
        warnings.warn(warning, stacklevel=3)
    return run


def simulate(
    X: Any = None,
    y: Any = None,
    *,
    topology: Any = None,
    test: Any = None,
    out: StrPath | None = None,
    progress: Progress = None,
    **settings: Any,
) -> Run:
    """Trains with all nodes in this process.

    `X` is an array, a sparse matrix, a frame, a path, or a list or a dict with one of these for each node. `topology`
    is a generator such as "ring:8", a path or a networkx graph. `test` is a frame, a path or a pair (X, y).
    `peeropt.keywords()` lists the settings.
    """
    with reporting(progress) as report:
        rows = labelled_rows(X, y, settings)
        return finished(job_of(topology, settings, "simulate").simulate(rows, test_rows(test, settings.get("label")), report), out)


def minimize(
    objectives: Sequence[Objective],
    dimension: int | None = None,
    *,
    topology: Any,
    start: ArrayLike | None = None,
    smoothness: float | None = None,
    progress: Progress = None,
    **settings: Any,
) -> Run:
    """Minimizes the sum of one objective for each node. Each takes w and returns (value, gradient).

    It starts from `start`, or from 0. The algorithm is lbfgs unless another is named. The others need `smoothness`, or a `step`.
    """
    settings.setdefault("algorithm", "lbfgs")
    own = objectives_of(objectives, dimension, smoothness, start, settings)
    with reporting(progress) as report:
        return finished(job_of(topology, settings, "simulate").minimize(own, report))


def node(
    X: Any = None,
    y: Any = None,
    *,
    name: str | int,
    key: StrPath,
    topology: StrPath | None = None,
    out: StrPath | None = None,
    objective: Objective | None = None,
    dimension: int | None = None,
    start: ArrayLike | None = None,
    smoothness: float | None = None,
    progress: Progress = None,
    **settings: Any,
) -> Run:
    """Runs one real node on its own rows, or on an `objective`, and logs to standard error.

    With `out` it keeps checkpoints there, and the same call resumes. Its settings must be those of the other nodes.
    """
    if progress is not False:
        _native.log_to_standard_error(progress=True)
    with reporting(progress) as report:
        rows = labelled_rows(X, y, settings)
        own = None
        if objective is not None:
            settings.setdefault("algorithm", "lbfgs")
            own = objectives_of([objective], dimension, smoothness, start, settings)
        return finished(job_of(topology, settings, "node").node(Site(str(name), key, out), rows, own, report))


def inspect(X: Any = None, y: Any = None, *, topology: Any = None, **settings: Any) -> dict[str, Any]:
    """The data's size and `rho2`, and with a topology its `lambda2`. With no data, the topology's facts alone."""
    if y is None and len(getattr(X, "shape", ())) == 2 and not hasattr(X, "columns"):
        y = [0] * X.shape[0]
    rows = labelled_rows(X, y, settings)
    facts: dict[str, Any] = json.loads(job_of(topology, settings, "job").inspect(rows))
    return facts | {key: [_native.with_keywords(text) for text in facts[key]] for key in ("advice", "notes", "warnings") if key in facts}
