"""Arrays, sparse matrices, frames and paths, as the native module takes them."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._frames import Column, Doubles, check_paired, column_of, columns_of, is_frame, names_of, stored_index


@dataclass(frozen=True)
class File:
    path: str


@dataclass(frozen=True)
class Dense:
    take: Callable[[NDArray[np.uint32]], Doubles]
    rows: int
    features: int
    labels: Doubles


@dataclass(frozen=True)
class Sparse:
    starts: NDArray[np.uintp]
    indices: NDArray[np.uint32]
    values: Doubles
    features: int
    labels: Doubles


@dataclass(frozen=True)
class Table:
    names: list[str]
    columns: list[Column]


@dataclass(frozen=True)
class Shards:
    shards: list["Rows"]
    nodes: list[str] | None = None


@dataclass(frozen=True)
class Weighted:
    matrix: "Rows"
    weights: Doubles


Rows = File | Dense | Sparse | Table | Shards | Weighted


def is_sparse(data: Any) -> bool:
    return hasattr(data, "tocsr")


def is_list_of_shards(data: Any) -> bool:
    def is_shard(item: Any) -> bool:
        is_pair = isinstance(item, tuple) and len(item) == 2 and (is_frame(item[0]) or np.ndim(item[0]) == 2)
        return is_pair or isinstance(item, str | os.PathLike) or is_frame(item) or getattr(item, "ndim", 0) == 2

    return isinstance(data, list | tuple) and len(data) > 0 and is_shard(data[0])


def numbers(values: Any, name: str) -> NDArray[Any]:
    """An array of any real type, with no copy if it is one already."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them in, or pass a frame")
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        return array
    try:
        if array.dtype.kind == "O":
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must hold real numbers, not {array.dtype}; for text, pass a frame")


def one_a_row(y: Any, rows: int) -> None:
    shape = np.shape(y)
    if shape not in [(rows,), (rows, 1)]:
        raise ValueError(f"y has the shape {shape}, and must have one label for each of the {rows} rows")


def labels_of(y: Any, rows: int, labelled: bool) -> Doubles:
    if y is None and labelled:
        raise ValueError("y is missing; an array needs a label for each row")
    if y is None:
        return np.empty(0)
    one_a_row(y, rows)
    return np.ascontiguousarray(numbers(y, "y"), np.float64).ravel()


def label_name(names: list[str], y: Any) -> str:
    """The name of the column that `y` becomes."""
    name = str(getattr(y, "name", None) or "label")
    while name.lower() in (known.lower() for known in names):
        name += "_"
    return name


def table_of(frame: Any, y: Any) -> Table:
    index = stored_index(frame)
    frame = frame.drop_columns(index) if index else frame
    names, columns = names_of(frame), columns_of(frame)
    if y is not None:
        one_a_row(y, len(frame))
        check_paired(frame, y)
        if getattr(y, "name", None) is not None and str(y.name) in names:
            raise ValueError(f"y is the column {y.name!r}, which the frame holds too; pass label={y.name!r} in place of y")
        names.append(label_name(names, y))
        columns.append(columns_of(y)[0] if is_frame(y) else column_of(y, names[-1]))
    return Table(names, columns)


def sparse_of(matrix: Any, y: Any, labelled: bool) -> Sparse:
    if matrix.ndim != 2:
        raise ValueError(f"X has the shape {matrix.shape}, and must have rows and features")
    matrix = matrix.tocsr()
    if not matrix.has_canonical_format or not matrix.data.all():
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    values = np.ascontiguousarray(numbers(matrix.data, "X"), np.float64)
    rows, features = matrix.shape
    return Sparse(matrix.indptr.astype(np.uintp), matrix.indices.astype(np.uint32), values, features, labels_of(y, rows, labelled))


def shards_of(data: Any, y: Any, labelled: bool) -> list[Rows]:
    if y is not None and (isinstance(y, Mapping) or len(y) != len(data)):
        raise ValueError(f"there are {len(data)} shards, and y must be a list with the labels of each")
    pairs = zip(data, y) if y is not None else (shard if isinstance(shard, tuple) else (shard, None) for shard in data)
    return [rows_of(shard, labels, labelled=labelled) for shard, labels in pairs]


def rows_of(data: Any, y: Any = None, *, labelled: bool = True) -> Rows:
    if isinstance(data, str | os.PathLike):
        if y is not None:
            raise ValueError("a file holds its own labels; name their column with `label`, and leave y out")
        return File(os.fspath(data))
    if is_frame(data):
        return table_of(data, y)
    if is_sparse(data):
        return sparse_of(data, y, labelled)
    if isinstance(data, Mapping):
        if not is_list_of_shards(list(data.values())):
            raise TypeError("a dict must hold a shard for each node, by the node's name; for columns by name, pass a frame")
        if y is not None and (not isinstance(y, Mapping) or set(y) != set(data)):
            raise ValueError("the shards are a dict by node, and y must be a dict with the same keys")
        shards = shards_of(list(data.values()), None if y is None else [y[node] for node in data], labelled)
        return Shards(shards, [str(node) for node in data])
    if is_list_of_shards(data):
        return Shards(shards_of(data, y, labelled))
    array = numbers(data, "X")
    if array.ndim != 2:
        raise ValueError(f"X has the shape {array.shape}, and must have rows and features")
    rows, features = array.shape
    return Dense(lambda picks: np.ascontiguousarray(array[picks], np.float64).ravel(), rows, features, labels_of(y, rows, labelled))
