"""A run and its model."""

import html
import json
import re
import tempfile
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._data import rows_of
from ._frames import Doubles, is_frame, library_of
from ._settings import StrPath

PLAIN_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


def frame_of(records: list[dict[str, Any]]) -> Any:
    """A pandas frame, or without pandas a dict of arrays."""
    names = dict.fromkeys(name for record in records for name in record)
    columns = {name: [np.nan if record.get(name) is None else record[name] for record in records] for name in names}
    try:
        import pandas
    except ImportError:
        return {name: np.array(values) for name, values in columns.items()}
    return pandas.DataFrame(columns)


def typed(classes: list[str]) -> NDArray[Any]:
    """Classes as numbers or truths, if all are. Codes such as `01` stay text."""
    if {name.lower() for name in classes} == {"false", "true"}:
        return np.array([name.lower() == "true" for name in classes])
    if not all(PLAIN_NUMBER.fullmatch(name) for name in classes):
        return np.array(classes, object)
    values = np.array(classes, np.float64)
    if len(set(values)) < len(values):
        return np.array(classes, object)
    return values.astype(np.int64) if (values == values.round()).all() else values


class Model:
    """A linear model in the data's own units. The command reads what `save` writes."""

    def __init__(self, native: _native.Model) -> None:
        self._native = native

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_model, (self._native.json(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._native.json() == other._native.json()

    @property
    def weights(self) -> Doubles:
        """One for each feature; with three or more classes, a row of them for each."""
        outputs = len(self.intercepts)
        return self._native.weights().reshape(outputs, -1) if outputs > 1 else self._native.weights()

    @property
    def intercepts(self) -> Doubles:
        return np.array(self._native.intercepts())

    @property
    def classes(self) -> NDArray[Any]:
        """Empty for a quantity. Of two, the second is the positive one."""
        return typed(self._native.classes())

    @cached_property
    def _takes_a_matrix(self) -> bool:
        return "libsvm" in (json.loads(self._native.json()).get("input") or {})

    def _predicted(self, X: Any) -> dict[str, Any]:
        if library_of(X) in ("polars", "pyarrow") and is_frame(X) and self._takes_a_matrix:
            warnings.warn("the model was trained on a matrix, so the frame's columns are taken in their order", stacklevel=3)
            X = np.asarray(X)
        predicted = self._native.predict(rows_of(X, labelled=False))
        for note in predicted["notes"]:
            warnings.warn(_native.with_keywords(note), stacklevel=3)
        return predicted

    def predict(self, X: Any) -> NDArray[Any]:
        """Each row's class, quantity or expected count."""
        predicted = self._predicted(X)
        return np.asarray(self.classes[predicted["classes"]] if len(self.classes) else predicted["values"])

    def predict_proba(self, X: Any) -> Doubles:
        """Each row's probability of each of `classes`."""
        probabilities: Doubles = self._predicted(X)["probabilities"]
        if not len(probabilities):
            raise ValueError("this model gives no probabilities; the logistic and softmax losses do")
        return probabilities.reshape(-1, len(self.classes))

    def decision_function(self, X: Any) -> Doubles:
        """Each row's score, or with three or more classes its score for each."""
        scores: Doubles = self._predicted(X)["scores"]
        return scores.reshape(-1, len(self.intercepts)) if len(self.intercepts) > 1 else scores

    def save(self, path: StrPath) -> None:
        self._native.save(path)


def parse_model(text: str) -> Model:
    return Model(_native.Model(text))


def load_model(path: StrPath) -> Model:
    """Reads a `model.json`, or the one in a run's folder."""
    return Model(_native.Model.open(Path(path, "model.json") if Path(path).is_dir() else path))


class Run:
    """The result of training. A notebook shows its report."""

    def __init__(self, native: _native.Run) -> None:
        self._native = native
        self.model = Model(native.model())
        self.summary: dict[str, Any] = json.loads(native.summary())
        for key in ("notes", "warnings"):
            self.summary[key] = [_native.with_keywords(text) for text in self.summary[key]]

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_run, (self._native.pickled(),)

    @cached_property
    def trace(self) -> Any:
        """The simulator's measurements on the way."""
        return frame_of(json.loads(self._native.trace()))

    @cached_property
    def coefficients(self) -> Any:
        """The rows of `coefficients.csv`."""
        rows = json.loads(self._native.coefficients())
        return frame_of([{key: value for key, value in row.items() if key != "class" or value is not None} for row in rows])

    def save(self, folder: StrPath) -> None:
        """Writes what the command's `--out` holds."""
        self._native.save(folder)

    def __repr__(self) -> str:
        return _native.with_keywords(self._native.text())

    def _repr_html_(self) -> str:
        with tempfile.TemporaryDirectory() as folder:
            self.save(folder)
            page = Path(folder, "report.html").read_text(encoding="utf-8")
        return f'<iframe sandbox srcdoc="{html.escape(page)}" style="width:100%;height:640px;border:0"></iframe>'


def parse_run(text: str) -> Run:
    return Run(_native.Run(text))
