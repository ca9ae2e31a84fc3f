"""What the estimators take from scikit-learn, and plain stand-ins where it is not installed."""

from typing import Any

import numpy as np

from ._data import is_sparse
from ._frames import is_frame, names_of

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    BaseEstimator = type("BaseEstimator", (), {})
    ClassifierMixin = type("ClassifierMixin", (), {})
    ConvergenceWarning = UserWarning
    RegressorMixin = type("RegressorMixin", (), {})

    def check_classification_targets(y: Any) -> None:
        if y.dtype.kind == "f" and (y != y.round()).any():
            raise ValueError("y has fractions, and must hold classes")

    def check_is_fitted(estimator: Any) -> None:
        if not hasattr(estimator, "coef_"):
            raise ValueError("this estimator has not been fitted")

    def validate_data(estimator: Any, X: Any, y: Any = None, *, reset: bool = True, **_: Any) -> Any:
        names = names_of(X) if is_frame(X) else None
        if reset:
            estimator._names = names
        elif names and getattr(estimator, "_names", None) not in (None, names):
            raise ValueError(f"X has the columns {names}, and the estimator was fitted on {estimator._names}")
        X = X.tocsr() if is_sparse(X) else np.asarray(X, np.float64)
        if X.ndim != 2 or not np.isfinite(X.data if is_sparse(X) else X).all():
            raise ValueError("X must have rows and features, and only finite numbers")
        return (X, np.ravel(y)) if reset else X


__all__ = [
    "BaseEstimator",
    "ClassifierMixin",
    "ConvergenceWarning",
    "RegressorMixin",
    "check_classification_targets",
    "check_is_fitted",
    "validate_data",
]
