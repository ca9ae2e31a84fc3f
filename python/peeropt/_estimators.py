"""Estimators with scikit-learn's objectives and parameters, fitted over simulated nodes."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._data import Weighted, is_sparse, one_a_row, rows_of
from ._frames import Doubles, check_paired
from ._results import Model, Run
from ._settings import job_of
from ._sklearn import (
    BaseEstimator,
    ClassifierMixin,
    ConvergenceWarning,
    RegressorMixin,
    check_classification_targets,
    check_is_fitted,
    validate_data,
)

DEFAULT_NODES = 4
# Its own rule for stopping is about the objective, and leaves the weights less exact.
LBFGS_TOLERANCE = 1e-10
# With fewer products in a Hessian, Newton's method takes under a second.
COSTLY_HESSIAN = 5e8
# Measured on Gaussian columns whose scales span up to a hundredfold.
ROUNDS_A_ROOT_OF_CONDITION = 13


def weights_of(sample_weight: Any, rows: int) -> Doubles | None:
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, np.float64)
    weights = np.full(rows, weights) if weights.ndim == 0 else weights
    if weights.shape != (rows,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, and there are {rows} rows")
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise ValueError("sample_weight must be finite and at least 0, with at least one weight that is not zero")
    return weights


def at_least_zero(name: str, value: float) -> float:
    if not value >= 0:
        raise ValueError(f"{name} is {value}, and must be at least 0")
    return value


def expected_lbfgs_rounds(X: Doubles, l2: float, is_centred: bool) -> float:
    """From the conditioning of a sample's Hessian, as L-BFGS scales it. A few outlying eigenvalues cost it little."""
    features = X.shape[1]
    sample = np.asarray(X[:: max(1, len(X) // (8 * features))], np.float64)
    sample = sample - sample.mean(0) * is_centred
    with np.errstate(all="ignore"):
        hessian = sample.T @ sample / (4 * len(sample)) + l2 * np.eye(features)
        scales = np.diag(hessian) ** -0.25
        scaled = hessian * np.outer(scales, scales)
        if not np.isfinite(scaled).all():
            return np.inf
        outliers = features // 15
        eigenvalues = np.linalg.eigvalsh(scaled)[outliers : features - outliers]
        return float(ROUNDS_A_ROOT_OF_CONDITION * np.sqrt(eigenvalues[-1] / abs(eigenvalues[0])))


def rounds_worth_trying(X: Any, outputs: int, settings: dict[str, Any]) -> int:
    """How many rounds of L-BFGS to try before Newton's method: those that take as long, or none if they are not expected to be enough.

    In one process a round costs only its work. A Hessian of d dense parameters takes as long as d/16 gradients, and a fit needs about
    eight. Least squares needs one, and only an l2 term proves where L-BFGS ends.
    """
    rows, features = X.shape
    is_costly = not is_sparse(X) and rows * (features * outputs) ** 2 / 2 > COSTLY_HESSIAN
    suits = settings["loss"] != "squared" and settings["l2"] > 0 and not settings.get("l1") and settings["rounds"] is None
    rounds: int = features * outputs // 2
    return rounds if is_costly and suits and expected_lbfgs_rounds(X, settings["l2"], settings["intercept"]) <= rounds else 0


class Linear(BaseEstimator):
    fit_intercept: bool
    tol: float | None
    max_iter: int | None
    random_state: Any
    topology: Any
    split: str | None
    coef_: Doubles
    intercept_: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _train(self, X: Any, y: Any, weights: Doubles | None, outputs: int = 1, **settings: Any) -> Model:
        if weights is not None and not weights.all():
            X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
        rows = rows_of(X, y) if weights is None else Weighted(rows_of(X, y), weights)
        # There `auto` takes lbfgs.
        is_wide = (X.shape[1] + self.fit_intercept) * outputs > _native.CHEAP_PARAMETERS
        settings |= {
            "algorithm": "auto",
            "scale": "none",
            "intercept": self.fit_intercept,
            "tolerance": self.tol or (LBFGS_TOLERANCE if is_wide else None),
            "rounds": self.max_iter,
            "split": self.split,
            "seed": self.random_state if isinstance(self.random_state, int | np.integer) else None,
            "eval_every": 0,
        }
        topology = f"ring:{min(DEFAULT_NODES, X.shape[0])}" if self.topology is None else self.topology

        def trained(**changes: Any) -> Run:
            return Run(job_of(topology, settings | changes, "simulate").simulate(rows, None, None))

        budget = 0 if is_wide else rounds_worth_trying(X, outputs, settings)
        run = trained(algorithm="lbfgs", rounds=budget, tolerance=self.tol or LBFGS_TOLERANCE) if budget else None
        if run is None or run.summary["stop_reason"] != "tolerance":
            run = trained()
        if run.summary["stop_reason"] == "rounds":
            warnings.warn("the rounds ran out before the optimum was found; raise max_iter", ConvergenceWarning, stacklevel=3)
        for warning in run.summary["warnings"]:
            warnings.warn(warning, UserWarning if run.summary["stop_reason"] == "tolerance" else ConvergenceWarning, stacklevel=3)
        self.summary_ = run.summary
        self.n_iter_ = run.summary["rounds"]
        return run.model

    def _scores(self, X: Any) -> Doubles:
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_.T + self.intercept_)


class LogisticRegression(ClassifierMixin, Linear):
    """Minimizes C·Σ loss + (1 − l1_ratio)·½‖w‖² + l1_ratio·‖w‖₁, by softmax if there are more than two classes."""

    def __init__(
        self,
        *,
        C: float = 1.0,
        l1_ratio: float = 0.0,
        penalty: str | None = "elasticnet",
        fit_intercept: bool = True,
        class_weight: dict[Any, float] | str | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        random_state: Any = None,
        topology: Any = None,
        split: str | None = None,
    ) -> None:
        self.C = C
        self.l1_ratio = l1_ratio
        self.penalty = penalty
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.topology = topology
        self.split = split

    def _weighted_by_class(self, codes: NDArray[Any], weights: Doubles | None) -> Doubles | None:
        if self.class_weight is None:
            return weights
        weights = np.ones(len(codes)) if weights is None else weights
        if isinstance(self.class_weight, dict):
            classes = self.classes_.tolist()
            unknown = [name for name in self.class_weight if name not in classes]
            # A fold of the rows may lack a class, so a spare key is a mistake only where some class has none.
            if unknown and any(name not in self.class_weight for name in classes):
                raise ValueError(f"class_weight has the keys {unknown}, which are not among the classes {classes}")
            if unknown:
                warnings.warn(f"class_weight has the keys {unknown}, which no row has", stacklevel=3)
            by_class = np.array([at_least_zero("a class_weight", self.class_weight.get(name, 1.0)) for name in classes])
            return np.asarray(weights * by_class[codes])
        if self.class_weight != "balanced":
            raise ValueError(f"class_weight is {self.class_weight!r}, and must be a dict, 'balanced' or None")
        totals = np.bincount(codes, weights)
        return np.asarray(weights * (totals.mean() / totals)[codes])

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "LogisticRegression":
        check_paired(X, y)
        X, y = validate_data(self, X, y, accept_sparse="csr")
        check_classification_targets(y)
        shares = {"elasticnet": self.l1_ratio, "l1": 1.0, "l2": 0.0, None: 0.0}
        if not self.C > 0 or not 0 <= self.l1_ratio <= 1 or self.penalty not in shares:
            raise ValueError("C must be above 0, l1_ratio from 0 to 1, and penalty 'l1', 'l2', 'elasticnet' or None")
        weights = weights_of(sample_weight, len(y))
        if weights is not None:
            X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(f"y has only one class, {self.classes_[0]!r}, and a classifier needs two")
        weights = self._weighted_by_class(codes, weights)
        if weights is not None and not weights.all():
            raise ValueError("class_weight gives a class the weight 0; leave its rows out")
        strength = 0.0 if self.penalty is None else 1 / (self.C * (len(y) if weights is None else weights.sum()))
        outputs = len(self.classes_) if len(self.classes_) > 2 else 1
        l1 = strength * shares[self.penalty]
        model = self._train(X, codes, weights, outputs, loss="softmax" if outputs > 1 else "logistic", l1=l1, l2=strength - l1)
        self.coef_, self.intercept_ = np.atleast_2d(model.weights), model.intercepts
        if outputs > 1 and strength == 0:
            # With no penalty the first class is a reference, where scikit-learn centres the classes.
            self.coef_, self.intercept_ = self.coef_ - self.coef_.mean(0), self.intercept_ - self.intercept_.mean()
        return self

    def decision_function(self, X: Any) -> Doubles:
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict_log_proba(self, X: Any) -> Doubles:
        scores = self._scores(X)
        scores = np.column_stack([np.zeros(len(scores)), scores]) if scores.shape[1] == 1 else scores
        return np.asarray(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True))

    def predict_proba(self, X: Any) -> Doubles:
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> NDArray[Any]:
        likeliest = self.predict_log_proba(X).argmax(1)
        return np.asarray(self.classes_[likeliest])


class Regressor(RegressorMixin, Linear):
    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        tol: float | None = None,
        max_iter: int | None = None,
        random_state: Any = None,
        topology: Any = None,
        split: str | None = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.topology = topology
        self.split = split

    def _fit(self, X: Any, y: Any, sample_weight: Any, loss: str) -> None:
        check_paired(X, y)
        X, y = validate_data(self, X, y, accept_sparse="csr", y_numeric=True)
        weights = weights_of(sample_weight, len(y))
        # Ridge's penalty stands against the sum of the losses, and Poisson's against their mean.
        total = 1 if loss == "poisson" else len(y) if weights is None else weights.sum()
        model = self._train(X, y, weights, loss=loss, l2=at_least_zero("alpha", self.alpha) / total)
        self.coef_, self.intercept_ = model.weights, float(model.intercepts[0])


class Ridge(Regressor):
    """Minimizes ‖y − Xw‖² + alpha·‖w‖²."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Ridge":
        self._fit(X, y, sample_weight, "squared")
        return self

    def predict(self, X: Any) -> Doubles:
        return self._scores(X)


class PoissonRegressor(Regressor):
    """Minimizes half the mean Poisson deviance + (alpha/2)·‖w‖²."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "PoissonRegressor":
        self._fit(X, y, sample_weight, "poisson")
        return self

    def predict(self, X: Any) -> Doubles:
        return np.exp(self._scores(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the Poisson deviance that the model explains, D²."""
        check_paired(X, y)
        expected = self.predict(X)
        one_a_row(y, len(expected))
        y = np.asarray(y, np.float64).ravel()

        def deviance(mean: Any) -> float:
            return float(np.average(y * np.log(np.where(y > 0, y, 1) / mean) - y + mean, weights=sample_weight))

        return 1 - deviance(expected) / deviance(np.average(y, weights=sample_weight))
