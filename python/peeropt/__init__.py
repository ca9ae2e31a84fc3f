"""Train one model across a graph of nodes that each keep their own data."""

from typing import TYPE_CHECKING, Any

from ._native import VERSION as __version__
from ._native import DivergedError, MachineError, NetworkError
from ._results import Model, Run, load_model
from ._settings import keywords
from ._sweep import sweep
from ._training import inspect, minimize, node, simulate

if TYPE_CHECKING:
    from ._estimators import LogisticRegression, PoissonRegressor, Ridge

__all__ = [
    "DivergedError",
    "LogisticRegression",
    "MachineError",
    "Model",
    "NetworkError",
    "PoissonRegressor",
    "Ridge",
    "Run",
    "__version__",
    "inspect",
    "keywords",
    "load_model",
    "minimize",
    "node",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # The estimators import scikit-learn if it is there, which takes a second.
    if name in __all__:
        from . import _estimators

        return getattr(_estimators, name)
    raise AttributeError(f"module 'peeropt' has no attribute {name!r}")
