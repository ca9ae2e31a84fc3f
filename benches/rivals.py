"""The pooled solvers and the reader of tables beside other tools, on public data."""

import gzip
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

import peeropt
from jobs import PUBLIC_DATA, TRIES, WORK, best, objective

GAP = 1e-8


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def rival(solver: str, x: np.ndarray, y: np.ndarray, optimum: float) -> float:
    """The time of its loosest tolerance that ends within the gap, without reading or converting the rows."""
    for tolerance in 10.0 ** np.arange(-3, -11, -1):
        model = LogisticRegression(C=1, fit_intercept=False, solver=solver, tol=tolerance, max_iter=400)
        took = seconds(lambda model=model: model.fit(x, y))
        if objective(x, y, model.coef_[0], 1 / len(y)) < optimum * (1 + GAP):
            return min([took] + [seconds(lambda model=model: model.fit(x, y)) for _ in range(TRIES - 1)])
        if took > 5:
            break
    return np.inf


def solvers() -> None:
    for name, method, rivals in [
        ("a9a", "newton", ["liblinear", "newton-cholesky", "lbfgs"]),
        ("covtype-zscore-50k", "newton", ["liblinear", "newton-cholesky", "lbfgs"]),
        ("covtype", "newton", ["liblinear", "newton-cholesky"]),
        ("reuters", "lbfgs", ["liblinear", "lbfgs"]),
    ]:
        path = PUBLIC_DATA / f"libsvm/{name}.svm.gz"
        x, y = load_svmlight_file(str(path))
        x.indices, x.indptr, y = x.indices.astype(np.int32), x.indptr.astype(np.int32), np.where(y == y.max(), 1, -1)
        ours = best(f"--topology ring:1 --data {path} --algorithm {method} --threads 1")
        ours_seconds = ours["train_seconds"] + ours["setup_seconds"]
        times = {solver: rival(solver, x, y, ours["objective"]) for solver in rivals}
        print(f"{name}: {min(times.values()) / ours_seconds:.2f}× the best rival; {method} {ours_seconds:.3f} s with set-up, "
              + ", ".join(f"{solver} {took:.3f} s" for solver, took in times.items()))


def long_table() -> Path:
    """1.3 million rows of five columns of numbers and two of words."""
    path, rows, random = WORK / "long.csv", 1_300_000, np.random.default_rng(0)
    if not path.exists():
        columns = {
            "age": random.integers(18, 95, rows),
            "bmi": random.normal(26, 4, rows).round(1),
            "sex": random.choice(["female", "male"], rows),
            "ward": random.choice(["north", "east", "south", "west"], rows),
            "pressure": random.normal(125, 15, rows).round(2),
            "visits": random.poisson(1, rows),
            "event": random.integers(2, size=rows),
        }
        pd.DataFrame(columns).to_csv(path, index=False)
    return path


def tables() -> None:
    adult = WORK / "adult-30.csv"
    adult.write_bytes((gzip.decompress(next(PUBLIC_DATA.glob("tables/adult-train*")).read_bytes()).rstrip() + b"\n") * 30)
    for path, header in [(long_table(), 0), (adult, None)]:
        ours = best(f"--topology ring:4 --data {path} --rounds 1", "wall")
        theirs = min(seconds(partial(pd.read_csv, path, header=header)) for _ in range(TRIES))
        print(f"{path.name}: a job of one round takes {ours['wall'] / theirs:.1f}× pandas' read_csv, {ours['wall']:.2f} against {theirs:.2f} s")


def estimators() -> None:
    """With default parameters on all cores. The error is the largest in any weight."""
    random = np.random.default_rng(0)
    plain = random.normal(size=(100_000, 400))
    y = plain @ random.normal(size=400) / 20 + random.logistic(size=len(plain)) > 0
    correlated = plain * np.logspace(0, -2, 400) @ np.linalg.qr(random.normal(size=(400, 400)))[0]
    with threadpool_limits(os.cpu_count()):
        for name, x in [("independent", plain), ("correlated", correlated)]:
            exact = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(x, y).coef_
            models = {"peeropt": peeropt.LogisticRegression()}
            models |= {solver: LogisticRegression(solver=solver) for solver in ("newton-cholesky", "lbfgs")}
            if x is plain:
                models["lbfgs with tol=1e-8"] = LogisticRegression(tol=1e-8)
            for label, model in models.items():
                took = min(seconds(partial(model.fit, x, y)) for _ in range(TRIES))
                print(f"{name} columns, {label}: {took:.2f} s, with an error of {np.abs(model.coef_ - exact).max():.0e}")
        run = peeropt.simulate(plain, y, topology="ring:4", algorithm="newton", scale="none", eval_every=0).summary
        product = min(seconds(lambda: plain.T @ plain) for _ in range(TRIES))
        print(f"a round of newton: {run['train_seconds'] / run['rounds']:.2f} s; OpenBLAS's XᵀX, with FMA: {product:.2f} s")
