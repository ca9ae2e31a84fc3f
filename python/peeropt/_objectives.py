"""A user's own objectives, checked at every call."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._frames import Doubles

Objective = Callable[[Doubles], tuple[float, ArrayLike]]


@dataclass(frozen=True)
class Objectives:
    functions: list[Objective]
    dimension: int
    smoothness: float
    start: list[float] | None


def checked(objective: Objective) -> Objective:
    def call(w: Doubles) -> tuple[float, ArrayLike]:
        result = objective(w)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise TypeError(f"an objective must return (value, gradient), not {type(result).__name__}")
        gradient = np.ascontiguousarray(result[1], np.float64)
        if gradient.shape != w.shape:
            raise ValueError(f"the objective's gradient has the shape {gradient.shape}, and w has {w.shape}")
        return float(result[0]), gradient

    return call


def objectives_of(
    functions: Iterable[Objective], dimension: int | None, smoothness: float | None, start: ArrayLike | None, settings: Mapping[str, Any]
) -> Objectives:
    first = None if start is None else np.asarray(start, np.float64)
    dimension = first.size if dimension is None and first is not None else dimension
    if dimension is None or dimension < 1:
        raise ValueError("dimension must be the length of w, at least 1")
    if first is not None and (first.shape != (dimension,) or not np.isfinite(first).all()):
        raise ValueError(f"start must be {dimension} finite numbers; it has the shape {first.shape}")
    if smoothness is None and settings["algorithm"] not in ("lbfgs", "auto") and settings.get("step") is None:
        raise ValueError(f"{settings['algorithm']} takes its step from `smoothness`, a bound on how fast a node's gradient changes")
    calls = [checked(function) for function in functions]
    return Objectives(calls, dimension, 1.0 if smoothness is None else smoothness, None if first is None else first.tolist())
