"""The columns of pandas and polars frames and of pyarrow tables. A cell means the same in each, and in their Parquet files."""

import datetime
import decimal
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
ONE_DAY = datetime.timedelta(days=1)


@dataclass(frozen=True)
class Codes:
    """Categories that are numbers."""

    codes: Doubles


Column = Doubles | Codes | list[str | None]


def library_of(data: Any) -> str:
    """Also for a subclass from elsewhere."""
    libraries = [kind.__module__.partition(".")[0] for kind in type(data).__mro__]
    return next((library for library in libraries if library in ("pandas", "polars", "pyarrow")), "")


def is_frame(data: Any) -> bool:
    if library_of(data) == "polars" and hasattr(data, "collect"):
        raise TypeError("a lazy frame holds no rows yet; call its collect()")
    return hasattr(data, "columns") and (hasattr(data, "iloc") or library_of(data) in ("polars", "pyarrow"))


def names_of(frame: Any) -> list[str]:
    return [str(name) for name in (frame.column_names if library_of(frame) == "pyarrow" else frame.columns)]


def columns_of(frame: Any) -> list[Column]:
    library = library_of(frame)
    if library == "pyarrow":
        return [column_of(series, name) for name, series in zip(names_of(frame), frame.columns)]
    if library == "polars":
        return [column_of(series, series.name) for series in frame.get_columns()]
    return [column_of(series, str(name)) for name, series in frame.items()]


def stored_index(frame: Any) -> list[str]:
    """The columns of a pyarrow table that were a pandas frame's index."""
    metadata = frame.schema.pandas_metadata if library_of(frame) == "pyarrow" else None
    return [name for name in (metadata or {}).get("index_columns", []) if name in frame.column_names]


def column_of(series: Any, name: str) -> Column:
    """Of a frame's column, or of anything else with one value a row."""
    library = library_of(series)
    if library == "polars":
        if series.dtype.is_numeric():
            return np.ascontiguousarray(series.cast(float).to_numpy(), np.float64)
        return column_of_values(series.to_list(), name)
    if library == "pyarrow":
        import pyarrow

        if pyarrow.types.is_integer(series.type) or pyarrow.types.is_floating(series.type):
            return np.ascontiguousarray(series.cast(pyarrow.float64(), safe=False).to_numpy(zero_copy_only=False), np.float64)
        return column_of_values(series.to_pylist(), name, pyarrow.types.is_dictionary(series.type))
    if hasattr(series, "iloc") and series.ndim == 1:
        is_categorical = series.dtype.name.startswith(("category", "dictionary"))
        if getattr(series.dtype, "kind", "O") in "iuf" and not is_categorical:
            return np.ascontiguousarray(series.to_numpy(np.float64, na_value=np.nan))
        values = [None if missing else value for value, missing in zip(series.tolist(), series.isna().tolist())]
        return column_of_values(values, name, is_categorical)
    array = np.ravel(series)
    if array.dtype.kind in "iuf" and not np.ma.is_masked(array):
        return np.ascontiguousarray(array, np.float64)
    return column_of_values(list(array) if array.dtype.kind in "mM" else array.tolist(), name)


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float | np.floating) and bool(np.isnan(value))) or type(value).__name__ in ("NAType", "NaTType")


def plain(value: Any) -> Any:
    """NumPy's times as Python's; None for its NaT."""
    if isinstance(value, np.timedelta64):
        return value.astype("m8[us]").item()
    return value.astype("M8[us]").item() if isinstance(value, np.datetime64) else value


def spelled(value: Any) -> str:
    """As the reader of Parquet spells it."""
    if isinstance(value, datetime.datetime):
        time = value.astimezone(datetime.timezone.utc) if value.tzinfo else value
        return time.strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        try:
            return value.decode().strip()
        except UnicodeDecodeError:
            return value.hex()
    return str(value).strip()


def column_of_values(values: list[Any], name: str, is_categorical: bool = False) -> Column:
    values = [None if is_missing(value) else plain(value) for value in values]
    kinds = {type(value) for value in values if value is not None}
    if any(issubclass(kind, complex | np.complexfloating) for kind in kinds):
        raise ValueError(f"column {name!r} holds complex numbers")
    if kinds and all(issubclass(kind, datetime.timedelta) for kind in kinds):
        warnings.warn(f"column {name!r} holds durations, which are read as days", stacklevel=2)
        return np.array([np.nan if value is None else value / ONE_DAY for value in values])
    if kinds and all(issubclass(kind, int | float | np.number | decimal.Decimal) and kind is not bool for kind in kinds):
        numbers = np.array([np.nan if value is None else float(value) for value in values])
        return Codes(numbers) if is_categorical else numbers
    return [None if value is None else spelled(value) or None for value in values]


def check_paired(frame: Any, y: Any) -> None:
    """Rows are paired by position, which an index of the same rows in another order contradicts."""
    if not (hasattr(frame, "iloc") and hasattr(y, "iloc")) or len(frame) != len(y) or frame.index.equals(y.index):
        return
    if frame.index.isin(y.index).all() and y.index.isin(frame.index).all():
        raise ValueError(
            "y has the frame's index in another order; pass y.loc[X.index] to pair rows by index, or y.to_numpy() to pair them by position"
        )
