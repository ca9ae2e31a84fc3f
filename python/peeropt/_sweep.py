"""Grids of simulations."""

import csv
import itertools
import os
import tempfile
import warnings
from typing import Any

from . import _native
from ._progress import Progress, Report, reporting
from ._results import frame_of
from ._settings import StrPath
from ._training import simulate

# A list of these is one value.
LISTS = {"columns", "ignore", "categorical", "verbatim", "levels", "missing", "not_missing", "reference"}


def sweep(
    X: Any = None,
    y: Any = None,
    *,
    seeds: int | None = None,
    out: StrPath | None = None,
    progress: Progress = None,
    **settings: Any,
) -> Any:
    """Simulates every combination of the keywords that are lists, and returns a frame with a row for each run.

    A combination that is refused has its cause under `error`. A figure with a swept keyword's name gets `_run` after it.
    `X` may also be a sweep file, whose `results.csv` is returned; with `out`, the same call resumes it.
    """
    with reporting(progress, "runs") as report:
        if isinstance(X, str | os.PathLike) and os.fspath(X).endswith(".toml"):
            if settings:
                raise TypeError(f"a sweep file holds its own settings, so {next(iter(settings))!r} belongs there")
            with (
                tempfile.TemporaryDirectory() as scratch,
                open(_native.sweep(X, out or scratch, seeds, report), newline="", encoding="utf-8") as results,
            ):
                return frame_of([{key: parsed(cell) for key, cell in row.items()} for row in csv.DictReader(results)])
        if out is not None:
            raise TypeError("out is for a sweep file; save the frame that this returns")
        return frame_of(records_of(X, y, settings if seeds is None else with_seeds(settings, seeds), report))


def with_seeds(settings: dict[str, Any], seeds: int) -> dict[str, Any]:
    """So many seeds from `seed` on, as in a sweep file."""
    first = settings.get("seed")
    if seeds < 1:
        raise ValueError("seeds must be at least 1")
    if varies("seed", first):
        raise ValueError("give a list as `seed`, or a number of `seeds`, not both")
    return settings | {"seed": range(first or 0, (first or 0) + seeds)}


def records_of(X: Any, y: Any, settings: dict[str, Any], report: Report | None) -> list[dict[str, Any]]:
    varied = {name: list(zip(values, labels_of(values))) for name, values in settings.items() if varies(name, values)}
    for name, values in varied.items():
        if not values:
            raise ValueError(f"{name} is an empty list, which leaves nothing to run")
    cells = [dict(zip(varied, choices)) for choices in itertools.product(*varied.values())]
    records, refusals = [], []
    for done, cell in enumerate(cells):
        if report:
            report(done, len(cells))
        try:
            found = figures(X, y, settings | {name: value for name, (value, _) in cell.items()})
        except ValueError as error:
            refusals.append(error)
            found = {"error": str(error)}
        # The summary has figures of its own under some keywords' names.
        found = {f"{key}_run" if key in cell else key: figure for key, figure in found.items()}
        records.append({name: label for name, (_, label) in cell.items()} | found)
    if len(refusals) == len(cells):
        raise refusals[0]
    if refusals:
        warnings.warn(f"{len(refusals)} of {len(cells)} runs were refused; see the column `error`. The first: {refusals[0]}", stacklevel=3)
    return records


def varies(name: str, values: Any) -> bool:
    is_list = isinstance(values, list | range) or getattr(values, "ndim", 0) == 1
    return is_list and name not in LISTS


def labels_of(values: Any) -> list[Any]:
    """Graphs that describe themselves alike are told apart by their places in the list."""
    labels = [str(value) if is_graph(value) else value for value in values]
    described = [label for value, label in zip(values, labels) if is_graph(value)]
    return [
        f"{label} (#{place})" if is_graph(value) and described.count(label) > 1 else label
        for place, (value, label) in enumerate(zip(values, labels))
    ]


def is_graph(value: Any) -> bool:
    return hasattr(value, "is_directed")


def parsed(cell: str) -> float | str | None:
    try:
        return float(cell)
    except ValueError:
        return cell or None


def figures(X: Any, y: Any, settings: dict[str, Any]) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            summary = simulate(X, y, progress=False, **settings).summary
        except _native.DivergedError:
            return {"diverged": True}
    theory = {key: value for key, value in summary.get("theory", {}).items() if key.endswith(("rho2", "lambda2"))}
    test = {f"test_{key}": value for key, value in summary.get("test", {}).items()}
    flat = {key: value for key, value in (summary | theory | test).items() if not isinstance(value, dict | list)}
    del flat["format"]
    return flat | {"diverged": False, "warnings": "; ".join(str(warning.message) for warning in caught)}
