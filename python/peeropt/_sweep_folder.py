"""The folder in which a sweep keeps each finished run, and its report."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import _native
from ._data import File, Rows, Shards
from ._settings import StrPath, spelled
from ._sweep_runs import Inputs, prepared


@dataclass(frozen=True)
class Cell:
    """One combination of settings, with a record for each seed."""

    labels: list[tuple[str, str]]
    has_target: bool
    records: list[str]


@dataclass(frozen=True)
class Combination:
    # The value of each keyword that varies, as the frame shows it.
    labels: dict[str, Any]
    settings: dict[str, Any]


@dataclass(frozen=True)
class Stamp:
    path: str
    size: int = 0
    modified: int = 0


def stamps(rows: Rows | None) -> Iterator[Stamp]:
    """Of each file that they are read from. A synthetic set has only its name."""
    if isinstance(rows, Shards):
        for shard in rows.shards:
            yield from stamps(shard)
    elif isinstance(rows, File):
        yield Stamp(rows.path)
        place = Path(rows.path)
        for path in sorted(place.iterdir()) if place.is_dir() else [place]:
            if path.is_file():
                yield Stamp(str(path), path.stat().st_size, path.stat().st_mtime_ns)


def shown(value: Any) -> str:
    return spelled(value) if isinstance(value, bool | float | str | list) else str(value)


class Folder:
    def __init__(self, out: StrPath, inputs: Inputs) -> None:
        self._native = _native.SweepFolder(out)
        self._inputs = inputs
        self._digests: dict[tuple[str, int | None, tuple[Stamp, ...]], str] = {}

    def _digest(self, job: _native.Job, rows: Rows | None, given: Any) -> str:
        """Each data set is hashed once, and again if its files change. `given` is what the `rows` were made of."""
        reading = job.reading()
        named, _ = json.loads(reading)
        files = tuple(stamps(File(named) if rows is None and named else rows))
        source = (reading, None if isinstance(rows, File) else id(given), files)
        if source not in self._digests:
            self._digests[source] = job.digest(rows)
        return self._digests[source]

    def key(self, settings: dict[str, Any]) -> str | ValueError:
        """What the run is known by, or why it is refused."""
        try:
            run = prepared(self._inputs, settings)
            digests = [self._digest(run.job, run.rows, self._inputs.X)]
            if run.test is not None:
                digests.append(self._digest(run.job, run.test, settings.get("test", self._inputs.test)))
            return run.job.key(digests)
        except ValueError as refusal:
            return refusal

    def recall(self, key: str) -> str | None:
        return self._native.recall(key)

    def keep(self, settings: dict[str, Any], key: str, record: str) -> None:
        if self.key(settings) != key:
            raise ValueError("the data, the job file or the topology changed during the sweep; the runs before that are kept")
        self._native.keep(key, record)

    def report(self, runs: list[Combination], records: list[str | ValueError], over_seeds: bool) -> None:
        """A combination of which a run was refused is left out."""
        groups: dict[tuple[tuple[str, str], ...], list[int]] = {}
        for place, run in enumerate(runs):
            labels = {name: label for name, label in run.labels.items() if not (over_seeds and name == "seed")}
            groups.setdefault(tuple((name.replace("_", "-"), shown(label)) for name, label in labels.items()), []).append(place)
        cells = []
        for group, places in groups.items():
            finished = [record for place in places if isinstance(record := records[place], str)]
            if len(finished) == len(places):
                cells.append(Cell(list(group), runs[places[0]].settings.get("target_gap") is not None, finished))
        if cells:
            self._native.report(cells)
