"""newton and lbfgs on awkward columns, against statsmodels on the same problem in plain ones."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import peeropt

PROBLEMS = 640
LOSSES = ["squared", "logistic", "poisson", "softmax"]
FAMILIES = {"squared": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}
pytestmark = pytest.mark.filterwarnings("ignore")


@dataclass
class Problem:
    loss: str
    X: np.ndarray
    plain: np.ndarray
    scales: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None
    l2: float


def problem(seed):
    random = np.random.default_rng(seed)
    loss = LOSSES[seed % 4]
    features, rows = random.integers(1, 6), random.integers(40, 160)
    Z = random.normal(size=(rows, features))
    shape = random.choice(["free", "collinear", "saturated"], p=[0.55, 0.3, 0.15])
    if shape == "collinear" and features > 1:
        Z[:, 1] = Z[:, 0] + 10 ** random.uniform(-7, -1) * Z[:, 1]
    if shape == "saturated":
        # A parameter for each distinct row. Counts have one row of each, and fit perfectly.
        rows = features + 1 if loss == "poisson" else rows
        Z = np.eye(features + 1)[np.arange(rows) % (features + 1), 1:]
    scores = Z @ random.normal(size=(features, 3)) / np.sqrt(features)
    y = {
        "squared": (scores[:, 0] + random.normal(size=rows)) * 10 ** random.uniform(-3, 6),
        "logistic": (scores[:, 0] + random.logistic(size=rows) > 0).astype(float),
        "poisson": (shape == "saturated") + random.poisson(np.exp(scores[:, 0] / 2 + random.uniform(0, 12))).astype(float),
        "softmax": (scores + random.gumbel(size=(rows, 3))).argmax(1).astype(float),
    }[loss]
    scales = 10 ** random.uniform(-9, 9, features) if random.random() < 0.7 else np.ones(features)
    offsets = scales * 10 ** random.uniform(0, 9, features) * random.choice([-1, 0, 0, 1], features)
    X = offsets + scales * Z
    weights = random.integers(1, 6, rows).astype(float) if random.random() < 0.3 else None
    l2 = 10 ** random.uniform(-4, 0) if loss == "squared" and random.random() < 0.4 else 0.0
    return Problem(loss, X, (X - offsets) / scales, scales, y, weights, l2)


def reference(p):
    """The slopes on the plain columns, their covariance's inverse, and whether the data determine them well."""
    times = np.ones(len(p.y), int) if p.weights is None else p.weights.astype(int)
    Z, y = np.repeat(p.plain, times, 0), np.repeat(p.y, times)
    Z = Z - Z.mean(0)
    is_conditioned = np.linalg.cond(Z) < 1e4
    if p.l2:
        stacked = np.vstack([Z, np.diag(np.sqrt(p.l2 * len(y)) / p.scales)])
        norms = np.linalg.norm(stacked, axis=0)
        slopes = np.linalg.lstsq(stacked / norms, np.r_[y - y.mean(), np.zeros(len(norms))])[0] / norms
        return slopes, stacked / y.std(), is_conditioned
    # Orthogonal columns, so that the reference itself has no trouble.
    Q, R = np.linalg.qr(Z)
    design = sm.add_constant(Q * np.sqrt(len(y)), has_constant="add")
    R = R / np.sqrt(len(y))
    if p.loss == "softmax":
        fit = sm.MNLogit(y, design).fit(disp=0, tol=1e-12, maxiter=100)
        weights = fit.params
    else:
        fit = sm.GLM(y, design, FAMILIES[p.loss]()).fit(tol=1e-13, tol_criterion="params", rtol=1e-13, maxiter=30)
        weights = fit.params[:, None]
    if p.loss in ("logistic", "softmax") and not np.abs(design @ weights).max() < 15:
        return None
    # In these terms a slope's standard error is about 1.
    information = {"squared": 1 / y.std(), "poisson": np.sqrt(y.mean())}.get(p.loss, 0.5) * np.sqrt(len(y))
    return np.linalg.solve(R, weights[1:]).T, information * R, is_conditioned


def fitted(p, algorithm, as_table):
    """The slopes on the plain columns, or None if the run says that it failed."""
    settings = {"algorithm": algorithm, "loss": p.loss, "l2": p.l2, "topology": "ring:2", "eval_every": 0, "progress": False}
    frame = pd.DataFrame(p.X).add_prefix("x")
    try:
        if p.weights is not None:
            run = peeropt.simulate(frame.assign(w=p.weights), p.y, row_weights="w", scale="none", keep_ids=True, **settings)
        elif as_table and not p.l2:
            run = peeropt.simulate(frame, p.y, keep_ids=True, **settings)
        else:
            run = peeropt.simulate(p.X, p.y, intercept=True, **settings)
    except peeropt.DivergedError:
        return None
    if run.summary["stop_reason"] != "tolerance" or any("has no estimate" in warning for warning in run.summary["warnings"]):
        assert run.summary["warnings"]
        return None
    weights = np.atleast_2d(run.model.weights) * p.scales
    return weights[1:] - weights[0] if p.loss == "softmax" else weights


def test_each_fit_agrees_with_an_independent_solver_or_says_that_it_failed():
    checked, wrong, solved = 0, [], {"newton": 0, "lbfgs": 0}
    for seed in range(PROBLEMS):
        p = problem(seed)
        if len(set(p.y)) < (3 if p.loss == "softmax" else 2) or not (found := reference(p)):
            continue
        expected, information, is_determined = found
        checked += 1
        for algorithm, allowed in [("newton", 1e-3), ("lbfgs", 0.05)]:
            slopes = fitted(p, algorithm, as_table=seed % 3 == 0)
            if slopes is None:
                wrong += [(seed, "newton failed")] * (algorithm == "newton" and bool(is_determined))
                continue
            solved[algorithm] += 1
            standard_errors_off = np.linalg.norm((slopes - expected) @ information.T)
            wrong += [(seed, algorithm, standard_errors_off)] * (not standard_errors_off < allowed)
    assert checked >= 500
    assert not wrong
    assert min(solved.values()) > 0.8 * checked, solved


DAYS = np.random.default_rng(1).integers(0, 30, 400)
DATED = np.column_stack([20240601 + DAYS, np.random.default_rng(2).normal(size=400)])
SCORE = 0.5 * (DAYS - 15) + DATED[:, 1]


@pytest.mark.parametrize("algorithm", ["newton", "lbfgs"])
@pytest.mark.parametrize("intercept", [True, "a column of ones"])
def test_a_column_of_dates_gets_its_weight(algorithm, intercept):
    X = DATED if intercept is True else np.column_stack([DATED, np.ones(400)])
    run = peeropt.simulate(X, SCORE, topology="ring:3", algorithm=algorithm, loss="squared", l2=0, intercept=intercept is True)
    if run.summary["stop_reason"] == "tolerance":
        np.testing.assert_allclose(run.model.weights[:2], [0.5, 1], rtol=1e-5)
    else:
        assert (algorithm, intercept) == ("lbfgs", "a column of ones") and run.summary["warnings"]


def test_a_graph_method_does_not_claim_an_optimum_that_the_units_hide():
    X = np.column_stack([1e-9 * (DAYS - 15), DATED[:, 1]])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = peeropt.simulate(X, SCORE, topology="ring:3", algorithm="exact-diffusion", loss="squared", l2=0, tolerance=1e-6, rounds=10**5)
    assert run.summary["stop_reason"] == "stalled"
    assert any("short of the optimum" in str(warning.message) for warning in caught)


def pulls(value_and_gradient):
    return [value_and_gradient] * 3


def test_minimize_leaves_a_saddle_and_reports_no_gap():
    def saddle(w):
        return (w[0] ** 2 - 1) ** 2 + w[1] ** 2, [4 * w[0] * (w[0] ** 2 - 1), 2 * w[1]]

    run = peeropt.minimize(pulls(saddle), 2, topology="ring:3")
    assert "gap" not in run.summary and "optimum" not in run.summary
    np.testing.assert_allclose(np.abs(run.model.weights), [1, 0], atol=1e-5)
    for side in (-1, 1):
        run = peeropt.minimize(pulls(saddle), topology="ring:3", start=[side * 0.5, 2])
        np.testing.assert_allclose(run.model.weights, [side, 0], atol=1e-5)
    with pytest.raises(ValueError, match="start must be 2 finite numbers"):
        peeropt.minimize(pulls(saddle), 2, topology="ring:3", start=[1, np.nan])


def test_minimize_does_not_certify_a_wall_or_noise():
    random = np.random.default_rng(0)

    def walled(w):
        return (np.inf if w[0] > 1 else (w[0] - 3) ** 2), [2 * (w[0] - 3)]

    def noisy(w):
        return (w[0] - 3) ** 2 + random.normal(), [2 * (w[0] - 3) + random.normal()]

    for objective in (walled, noisy):
        summary = peeropt.minimize(pulls(objective), 1, topology="ring:3").summary
        assert summary["stop_reason"] != "tolerance" and summary["warnings"] and "gap" not in summary
