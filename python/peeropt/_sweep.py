"""Grids of simulations."""

import csv
import itertools
import os
import tempfile
import warnings
from collections.abc import Generator
from contextlib import closing
from typing import Any

from . import _native
from ._executors import as_executor, completed
from ._progress import Progress, Report, reporting
from ._results import frame_of
from ._settings import StrPath
from ._sweep_folder import Combination, Folder
from ._sweep_runs import Inputs, anchored, figures, record_of

# An executor gets a sweep file in this many shares.
PARTS = 64
PATHS = ("data", "job", "test", "topology")
# A list of these is one value, and a list of lists varies.
LISTS = {"columns", "ignore", "categorical", "verbatim", "levels", "missing", "not_missing", "reference"}


def sweep(
    X: Any = None,
    y: Any = None,
    *,
    seeds: int | None = None,
    out: StrPath | None = None,
    executor: Any = None,
    progress: Progress = None,
    **settings: Any,
) -> Any:
    """Simulates every combination of the keywords that are lists, and returns a frame with a row for each run.

    The keywords are `simulate`'s, and `rho2` for synthetic data. A combination that is refused has its cause under `error`.
    A figure with a swept keyword's name gets `_run` after it. `X` may also be a sweep file, whose `results.csv` is returned.

    With `out`, the same call resumes, and the report is written there. `executor` is a `concurrent.futures` executor or a Dask
    client. Each of its workers is sent the data once, and does a run on one thread.
    """
    executor = None if executor is None else as_executor(executor)
    with reporting(progress, "runs") as report:
        if isinstance(X, str | os.PathLike) and os.fspath(X).endswith(".toml"):
            if settings:
                raise TypeError(f"a sweep file holds its own settings, so {next(iter(settings))!r} belongs there")
            with tempfile.TemporaryDirectory() as scratch:
                return frame_of(results_of_file(os.path.abspath(X), os.path.abspath(out or scratch), seeds, executor, report))
        test = None if varies("test", settings.get("test")) else settings.pop("test", None)
        inputs = Inputs(anchored(X), y, anchored(test), threads=None if executor is None else 1)
        runs = combinations(settings if seeds is None else with_seeds(settings, seeds))
        folder = None if out is None else Folder(out, inputs)
        records = records_of(inputs, runs, folder, executor, report)
        refusals = [record for record in records if isinstance(record, ValueError)]
        if len(refusals) == len(runs):
            raise refusals[0]
        if refusals:
            warnings.warn(f"{len(refusals)} of {len(runs)} runs were refused; see the column `error`. The first: {refusals[0]}", stacklevel=2)
        if folder:
            folder.report(runs, records, over_seeds=seeds is not None)
        return frame_of([row_of(run, record) for run, record in zip(runs, records, strict=True)])


def run_part(places: tuple[str, str, int | None], part: str) -> None:
    _native.sweep_part(*places, part)


def results_of_file(file: str, out: str, seeds: int | None, executor: Any, report: Report | None) -> list[dict[str, Any]]:
    if executor is not None:
        parts = [f"{number}/{PARTS}" for number in range(1, PARTS + 1)]
        with closing(completed(executor, run_part, (file, out, seeds), parts)) as ended:
            for done, _ in enumerate(ended, 1):
                if report:
                    report(done, PARTS)
    with open(_native.sweep(file, out, seeds, report), newline="", encoding="utf-8") as results:
        return [{key: parsed(cell) for key, cell in row.items()} for row in csv.DictReader(results)]


def with_seeds(settings: dict[str, Any], seeds: int) -> dict[str, Any]:
    """So many seeds from `seed` on, as in a sweep file."""
    first = settings.get("seed")
    if seeds < 1:
        raise ValueError("seeds must be at least 1")
    if varies("seed", first):
        raise ValueError("give a list as `seed`, or a number of `seeds`, not both")
    return settings | {"seed": range(first or 0, (first or 0) + seeds)}


def combinations(settings: dict[str, Any]) -> list[Combination]:
    varied = {name: list(zip(values, labels_of(values))) for name, values in settings.items() if varies(name, values)}
    for name, values in varied.items():
        if not values:
            raise ValueError(f"{name} is an empty list, which leaves nothing to run")
    cells = (dict(zip(varied, choices)) for choices in itertools.product(*varied.values()))
    runs = []
    for cell in cells:
        own = settings | {name: value for name, (value, _) in cell.items()}
        own |= {name: anchored(own[name]) for name in PATHS if name in own}
        runs.append(Combination({name: label for name, (_, label) in cell.items()}, own))
    return runs


def records_of(inputs: Inputs, runs: list[Combination], folder: Folder | None, executor: Any, report: Report | None) -> list[str | ValueError]:
    records: dict[int, str | ValueError] = {}
    keys: dict[int, str] = {}
    if folder:
        for place, run in enumerate(runs):
            key = folder.key(run.settings)
            if isinstance(key, ValueError):
                records[place] = key
            elif kept := folder.recall(key):
                records[place] = kept
            else:
                keys[place] = key
    places = [place for place in range(len(runs)) if place not in records]
    tasks = [runs[place].settings for place in places]

    def in_turn() -> Generator[tuple[int, str | ValueError], None, None]:
        yield from enumerate(record_of(inputs, task) for task in tasks)

    if report:
        report(len(records), len(runs))
    with closing(in_turn() if executor is None else completed(executor, record_of, inputs, tasks)) as ended:
        for task, record in ended:
            records[places[task]] = record
            if folder and isinstance(record, str):
                folder.keep(tasks[task], keys[places[task]], record)
            if report and len(records) < len(runs):
                report(len(records), len(runs))
    return [records[place] for place in range(len(runs))]


def row_of(run: Combination, record: str | ValueError) -> dict[str, Any]:
    """The summary has figures of its own under some keywords' names."""
    return run.labels | {f"{key}_run" if key in run.labels else key: figure for key, figure in figures(record).items()}


def varies(name: str, values: Any) -> bool:
    is_list = isinstance(values, list | range) or getattr(values, "ndim", 0) == 1
    return is_list and (name not in LISTS or (len(values) > 0 and all(isinstance(value, list) for value in values)))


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
