import pickle

import numpy as np
import pytest
import scipy.sparse
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import peeropt

random = np.random.default_rng(0)
X = random.normal(size=(300, 6)) * [1, 2, 5, 0.3, 1, 1] + [0, 3, -20, 0, 1, 0]
SCORE = (X - X.mean(0)) @ [1, -0.5, 0.1, 2, 0, 0]
TWO = np.where(SCORE + random.logistic(size=300) > 1, "yes", "no")
THREE = np.digitize(SCORE + random.logistic(size=300), [-1, 1])
COUNTS = random.poisson(np.exp(SCORE / 3))
WEIGHTS = 3 * random.random(300)
EXACT = {"solver": "newton-cholesky", "tol": 1e-13}


@parametrize_with_checks([peeropt.LogisticRegression(), peeropt.Ridge(), peeropt.PoissonRegressor()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize(
    ("name", "y", "parameters", "solver"),
    [
        ("LogisticRegression", TWO, {"C": 0.1}, EXACT),
        ("LogisticRegression", TWO, {"C": np.inf, "class_weight": "balanced"}, EXACT),
        ("LogisticRegression", THREE, {"fit_intercept": False}, EXACT),
        ("LogisticRegression", THREE, {"C": 0.5}, EXACT),
        ("LogisticRegression", TWO, {"C": 0.05, "l1_ratio": 0.7, "fit_intercept": False}, {"solver": "saga", "tol": 1e-12, "max_iter": 10**6}),
        ("Ridge", SCORE + COUNTS, {"alpha": 30}, {}),
        ("PoissonRegressor", COUNTS, {"alpha": 0.2}, EXACT),
    ],
)
def test_the_coefficients_are_scikit_learns(name, y, parameters, solver, weights):
    ours = getattr(peeropt, name)(**parameters, topology="ring:8", split="by-label").fit(X, y, weights)
    theirs = getattr(linear_model, name)(**parameters, **solver).fit(X, y, weights)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), abs=1e-6)


def test_wide_sparse_rows_agree_too():
    wide = scipy.sparse.random(300, 2000, density=0.02, random_state=0, format="csr")
    ours, theirs = peeropt.LogisticRegression(C=10).fit(wide, TWO), linear_model.LogisticRegression(C=10, **EXACT).fit(wide, TWO)
    assert ours.summary_["algorithm"] == "lbfgs"
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    np.testing.assert_allclose(ours.predict_proba(wide), theirs.predict_proba(wide), atol=1e-5)


def test_a_grid_search_over_a_pipeline_chooses_as_scikit_learns_and_pickles():
    grid = {"logisticregression__C": [1e-4, 0.03, 10]}
    ours, theirs = (
        GridSearchCV(make_pipeline(StandardScaler(), estimator), grid, scoring="neg_log_loss").fit(X, TWO)
        for estimator in (peeropt.LogisticRegression(), linear_model.LogisticRegression(**EXACT))
    )
    assert ours.best_params_ == theirs.best_params_
    assert (pickle.loads(pickle.dumps(ours)).predict(X) == theirs.predict(X)).all()


def test_a_model_that_is_wide_only_by_its_intercepts_is_as_exact():
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, 16))
    y = (X @ random.normal(size=(16, 30)) + random.gumbel(size=(3000, 30))).argmax(1)
    ours = peeropt.LogisticRegression().fit(X, y)
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, y)
    assert ours.summary_["algorithm"] == "lbfgs"
    assert np.abs(ours.coef_ - theirs.coef_).max() < 1e-5


@pytest.mark.parametrize(("name", "y"), [("Ridge", SCORE), ("LogisticRegression", TWO), ("PoissonRegressor", COUNTS)])
def test_a_column_far_from_zero_changes_only_the_intercept(name, y):
    expected = getattr(linear_model, name)(**({} if name == "Ridge" else EXACT)).fit(X, y)
    found = getattr(peeropt, name)().fit(X + [20240601, 0, 0, 0, 0, 0], y)
    np.testing.assert_allclose(found.coef_, expected.coef_, atol=1e-6)


def test_warnings_are_passed_on():
    with pytest.warns(UserWarning, match="has no estimate"):
        peeropt.Ridge(alpha=0).fit(X[:, [0, 1, 0]], SCORE)


def test_class_weights_must_name_classes():
    with pytest.raises(ValueError, match="not among the classes"):
        peeropt.LogisticRegression(class_weight={0: 1, 1: 5}).fit(X, TWO)


def test_the_poisson_score_takes_a_column():
    model = peeropt.PoissonRegressor().fit(X, COUNTS)
    expected = linear_model.PoissonRegressor(**EXACT).fit(X, COUNTS).score(X, COUNTS)
    assert model.score(X, COUNTS[:, None]) == pytest.approx(expected)


def test_sparse_rows_stay_sparse_under_weights():
    # Dense, these would take 160 GB.
    rows = 20_000
    wide = scipy.sparse.csr_array((np.ones(rows), (np.arange(rows), 50 * np.arange(rows))), shape=(rows, 10**6))
    y, weights = np.sin(np.arange(rows)), 1.0 + np.arange(rows) % 3
    model = peeropt.Ridge(fit_intercept=False).fit(wide, y, weights)
    np.testing.assert_allclose(model.coef_[::50], weights * y / (weights + 1), atol=1e-5)


@pytest.mark.parametrize(("spread", "method"), [(0, "lbfgs"), (4, "newton")])
def test_many_dense_columns_take_lbfgs_unless_they_are_ill_conditioned(spread, method):
    random = np.random.default_rng(0)
    plain = random.normal(size=(40_000, 160))
    y = plain @ random.normal(size=160) / 12 + random.logistic(size=len(plain)) > 0
    X = plain * np.logspace(0, -spread, 160) @ np.linalg.qr(random.normal(size=(160, 160)))[0]
    ours, theirs = peeropt.LogisticRegression(C=100).fit(X, y), linear_model.LogisticRegression(C=100, **EXACT).fit(X, y)
    assert ours.summary_["algorithm"] == method
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
