"""Train one model across a graph of nodes that each keep their own data."""

import importlib
from typing import TYPE_CHECKING, Any

from ._fit import Fit, fit
from ._joining import join
from ._native import VERSION as __version__
from ._native import DivergedError, MachineError, NetworkError
from ._peer import Peer
from ._results import Model, Run, load_model
from ._settings import keywords
from ._simulated_peers import simulate_peers
from ._sweep import sweep
from ._training import inspect, minimize, node, simulate

if TYPE_CHECKING:
    from . import torch as torch
    from ._estimators import LogisticRegression, PoissonRegressor, Ridge

__all__ = [
    "DivergedError",
    "Fit",
    "LogisticRegression",
    "MachineError",
    "Model",
    "NetworkError",
    "Peer",
    "PoissonRegressor",
    "Ridge",
    "Run",
    "__version__",
    "fit",
    "inspect",
    "join",
    "keywords",
    "load_model",
    "minimize",
    "node",
    "simulate",
    "simulate_peers",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # PyTorch is optional.
    if name == "torch":
        return importlib.import_module(".torch", __name__)
    # The estimators import scikit-learn if it is there, which takes a second.
    if name in __all__:
        from . import _estimators

        return getattr(_estimators, name)
    raise AttributeError(f"module 'peeropt' has no attribute {name!r}")
