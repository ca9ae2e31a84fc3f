"""One run of a sweep, here or on a worker."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from . import _native
from ._data import Rows, is_list_of_shards
from ._settings import job_of
from ._training import labelled_rows, test_rows

SYNTHETIC = "synthetic:"


@dataclass(frozen=True)
class Inputs:
    """What all runs share."""

    X: Any
    y: Any
    test: Any
    threads: int | None


@dataclass(frozen=True)
class Prepared:
    job: _native.Job
    rows: Rows | None
    test: Rows | None


def absolute(source: Any) -> Any:
    return os.path.abspath(source) if isinstance(source, str | os.PathLike) and os.path.exists(source) else source


def anchored(source: Any) -> Any:
    """With its paths absolute, since a worker has a working directory of its own."""
    if isinstance(source, Mapping):
        return {node: absolute(shard) for node, shard in source.items()}
    if is_list_of_shards(source):
        shards = [absolute(shard) for shard in source]
        return tuple(shards) if isinstance(source, tuple) else shards
    return absolute(source)


def with_rho2(source: Any, rho2: float) -> str:
    if not (isinstance(source, str | os.PathLike) and os.fspath(source).startswith(SYNTHETIC)):
        raise ValueError("rho2 can be chosen for synthetic data only, such as 'synthetic:rows=4000,features=50'")
    return f"{os.fspath(source)},rho2={float(rho2)}"


def prepared(inputs: Inputs, settings: dict[str, Any]) -> Prepared:
    settings = dict(settings)
    X, test, rho2 = inputs.X, settings.pop("test", inputs.test), settings.pop("rho2", None)
    if rho2 is not None and X is None:
        settings["data"] = with_rho2(settings.get("data"), rho2)
    elif rho2 is not None:
        X = with_rho2(X, rho2)
    rows = labelled_rows(X, inputs.y, settings)
    return Prepared(job_of(settings.pop("topology", None), settings, "simulate"), rows, test_rows(test, settings.get("label")))


def record_of(inputs: Inputs, settings: dict[str, Any]) -> str | ValueError:
    """The run as JSON, or why it was refused."""
    try:
        run = prepared(inputs, settings)
        return run.job.record(run.rows, run.test, inputs.threads)
    except ValueError as refusal:
        return refusal


def figures(record: str | ValueError) -> dict[str, Any]:
    if isinstance(record, ValueError):
        return {"error": str(record)}
    summary = json.loads(record)["summary"]
    if summary is None:
        return {"diverged": True}
    theory = {key: value for key, value in summary.get("theory", {}).items() if key.endswith(("rho2", "lambda2"))}
    test = {f"test_{key}": value for key, value in summary.get("test", {}).items()}
    flat = {key: value for key, value in (summary | theory | test).items() if not isinstance(value, dict | list)}
    del flat["format"]
    return flat | {"diverged": False, "warnings": "; ".join(_native.with_keywords(text) for text in summary["warnings"])}
