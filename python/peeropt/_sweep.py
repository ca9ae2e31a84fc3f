"""Grids of simulations."""

import csv
import itertools
import os
import tempfile
import warnings
from typing import Any

from . import _native
from ._progress import Progress, reporting
from ._results import frame_of
from ._settings import StrPath
from ._training import simulate

# A list of these is one value.
LISTS = {"columns", "ignore", "categorical", "missing", "not_missing", "reference"}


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
        if seeds is not None:
            settings["seed"] = range(seeds)
        varied = {name: values for name, values in settings.items() if varies(name, values)}
        cells = [dict(zip(varied, values)) for values in itertools.product(*varied.values())]
        records = []
        for done, cell in enumerate(cells):
            if report:
                report(done, len(cells))
            records.append({name: shown(value) for name, value in cell.items()} | figures(X, y, settings | cell))
        return frame_of(records)


def varies(name: str, values: Any) -> bool:
    is_list = isinstance(values, list | range) or getattr(values, "ndim", 0) == 1
    return is_list and name not in LISTS


def shown(value: Any) -> Any:
    return str(value) if hasattr(value, "is_directed") else value


def parsed(cell: str) -> float | str | None:
    try:
        return float(cell)
    except ValueError:
        return cell or None


def figures(X: Any, y: Any, settings: dict[str, Any]) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            summary = simulate(X, y, progress=False, **settings).summary
        except _native.DivergedError:
            return {"diverged": True}
    theory = {key: value for key, value in summary.get("theory", {}).items() if key.endswith(("rho2", "lambda2"))}
    test = {f"test_{key}": value for key, value in summary.get("test", {}).items()}
    flat = {key: value for key, value in (summary | theory | test).items() if not isinstance(value, dict | list)}
    del flat["format"]
    return flat | {"diverged": False, "warnings": "; ".join(summary["warnings"])}
