"""Formulas: random ones against R, and `fit` against statsmodels."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import peeropt

PROBLEMS = int(os.environ.get("PROBLEMS", "350"))
RESPONSES = {
    "squared": ["y", "log(count + 1)"],
    "logistic": ["event", "I(y > 0)"],
    "binomial": ["cbind(count, failures)"],
    "poisson": ["count"],
    "quasi-poisson": ["count"],
    "negative-binomial": ["count"],
    "cox": ["Surv(stop, event)", "Surv(start, stop, event)", "Surv(stop, status)"],
}
# One variable is drawn from a group at most.
VARIABLES = [
    ["a", "I(a^2)", "I(-a/2 + b * a)", "exp(a/3)", "I(a > 0.2)", "cut(a, c(-Inf, -0.5, 0.5, Inf))", "ns(a, knots = c(-0.4, 0.5))"],
    ["b", "log(b)", "sqrt(b)", "I(b >= 2 & a < 1)", "ns(b, knots = 2, Boundary.knots = c(1, 3))", "cut(b, c(0, 2, 3), right = FALSE)"],
    ["ward", "factor(ward)", 'I(ward == "north")', 'I(ward %in% c("east", "west"))'],
    ["grade", "factor(grade)"],
    ["sex"],
]
pytestmark = pytest.mark.filterwarnings("ignore")


def sites_of(random):
    rows = random.integers(300, 700)
    site = random.choice(["bergen", "lund", "oslo"], rows)
    a, b = random.normal(size=rows), random.uniform(0.5, 4, rows)
    ward = random.choice(["east", "north", "west"], rows)
    ward[(site == "lund") & (ward == random.choice(["east", "west"]))] = "north"
    score = 0.4 * a - 0.2 * b + 0.4 * (ward == "north") + 0.3 * (site == "oslo")
    start = random.integers(0, 4, rows)
    table = pd.DataFrame({
        "site": site, "id": random.integers(0, 40, rows), "a": a, "b": b, "ward": ward, "grade": random.choice([1, 2, 10], rows),
        "sex": random.choice(["f", "m"], rows), "y": score + random.normal(size=rows), "years": random.uniform(0.5, 2, rows),
        "event": (score + random.logistic(size=rows) > 0).astype(int), "failures": random.poisson(2, rows),
        "count": random.poisson(np.exp(score + 1) * random.gamma(2, 0.5, rows)), "start": start,
        "stop": start + np.ceil(random.exponential(np.exp(-score)) * random.choice([3, 1000])) / 2,
    })
    table["status"] = table["event"] + 1
    for column in ["a", "b", "ward", "y", "stop"]:
        table[column] = table[column].mask(random.random(rows) < random.choice([0, 0.05]))
    return table


def problem(seed):
    random = np.random.default_rng(seed)
    loss = list(RESPONSES)[seed % len(RESPONSES)]
    groups = VARIABLES + ([] if loss == "cox" else [["site"]])
    variables = [random.choice(groups[group]) for group in random.permutation(len(groups))[: random.integers(1, 5)]]
    terms = variables[0]
    joins = random.permutation(["+", "+", random.choice(["*", ":", "+"])])
    for variable, join in zip(variables[1:], joins, strict=False):
        terms += f" {join} {variable}"
    if len(variables) > 2 and random.random() < 0.15:
        terms += f" - {variables[0]}"
    terms += random.choice(["", " + strata(id < 20)"] if loss == "cox" else ["", "", " - 1", " + 0"])
    terms += " + offset(log(years))" * int(random.random() < 0.25)
    settings = {
        "formula": f"{random.choice(RESPONSES[loss])} ~ {terms}",
        "loss": loss,
        "where": random.choice([None, None, None, "b > 0.8", '!(a < -1 & sex == "f")']),
        "cluster": "id" if random.random() < 0.25 else None,
    }
    return sites_of(random), settings


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R, with survival, MASS and sandwich")
def test_random_formulas_agree_with_r(tmp_path):
    problems = [problem(seed) for seed in range(PROBLEMS)]
    for seed, (table, _) in enumerate(problems):
        table.to_csv(tmp_path / f"{seed}.csv", index=False)
    pd.DataFrame([settings for _, settings in problems]).to_csv(tmp_path / "problems.csv", index_label="seed")
    subprocess.run(["Rscript", Path(__file__).with_name("formulas.R"), tmp_path], check=True, timeout=600)

    wrong, checked = [], 0
    for seed, (table, settings) in enumerate(problems):
        if not (tmp_path / f"{seed}.answer.csv").exists():
            continue
        checked += 1
        expected = pd.read_csv(tmp_path / f"{seed}.answer.csv")
        try:
            fit = peeropt.fit(frames={name: rows.drop(columns="site") for name, rows in table.groupby("site")}, **settings)
            figures, known = fit.run.summary["fit"], expected["estimate"].notna()
            assert fit.run.summary["rows"] == expected["rows"][0]
            misfit = -figures["log_likelihood"] if settings["loss"] == "cox" else figures["deviance"]
            assert misfit == pytest.approx(expected["misfit"][0], rel=1e-8)
            assert list(fit.table["estimate"].notna()) == list(known)
            found, expected = fit.table[known.to_numpy()], expected[known]
            assert np.abs((found["estimate"].to_numpy() - expected["estimate"]) / expected["error"]).max() < 1e-6
            np.testing.assert_allclose(found["std_error"], expected["error"], rtol=1e-6)
        except (AssertionError, ValueError, peeropt.DivergedError) as fault:
            wrong.append(f"{seed} {settings}: {fault}")
    assert not wrong, "\n".join(wrong)
    assert checked > 0.85 * PROBLEMS


@pytest.fixture(scope="module")
def table():
    return sites_of(np.random.default_rng(1)).dropna().reset_index(drop=True)


@pytest.mark.parametrize(("family", "label"), [("binomial", "event"), ("poisson", "count"), ("gaussian", "y")])
def test_fit_gives_the_table_the_covariance_and_predictions(table, family, label):
    frames = [rows for _, rows in table.groupby("site")]
    fit = peeropt.fit(f"{label} ~ ward + log(b) * a", frames, family=family)
    expected = smf.glm(f"{label} ~ ward + np.log(b) * a", table, family=getattr(sm.families, family.title())()).fit(tol=1e-13)
    assert list(fit.table.index) == ["(intercept)", "ward=north", "ward=west", "log(b)", "a", "log(b):a"]
    np.testing.assert_allclose(fit.table["estimate"], expected.params, rtol=1e-7)
    np.testing.assert_allclose(fit.covariance, expected.cov_params(), rtol=1e-6, atol=1e-11)
    assert list(fit.covariance.columns) == list(fit.table.index)
    wald = expected.wald_test(np.eye(6)[1:3], scalar=True, use_f=False)
    assert fit.wald_tests.loc["ward", ["chi_square", "p_value"]].tolist() == pytest.approx([wald.statistic, wald.pvalue], rel=1e-6)
    np.testing.assert_allclose(fit.predict(table[["b", "a", "ward"]]), expected.predict(table), rtol=1e-7, atol=1e-9)


def test_a_fit_prints_the_figures_that_statsmodels_prints(table):
    ours = str(peeropt.fit("event ~ a + b", table)).splitlines()
    theirs = str(smf.logit("event ~ a + b", table).fit(disp=0).summary()).splitlines()
    for first_word in ["coef", "a", "b"]:
        lines = [[line.split() for line in text if line.split()[:1] == [first_word]] for text in (ours, theirs)]
        assert lines[0] == lines[1] != []


def test_a_bad_formula_names_its_place(table):
    with pytest.raises(ValueError, match="character 9.*poly"):
        peeropt.fit("y ~ a + poly(b, 2)", table)
