"""The pooled solvers and the reader of tables beside other tools, on public data."""

import gzip
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

from jobs import PUBLIC_DATA, TRIES, WORK, best, objective, side_by_side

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


def tables() -> None:
    path = WORK / "adult-30.csv"
    path.write_bytes((gzip.decompress(next(PUBLIC_DATA.glob("tables/adult-train*")).read_bytes()).rstrip() + b"\n") * 30)
    ours, first = side_by_side(f"--topology ring:8 --data {path} --rounds 1", "wall")
    theirs = min(seconds(lambda: pd.read_csv(path, header=None)) for _ in range(TRIES))
    print(f"thirty copies of adult: {first['wall'] / ours['wall']:.1f}× the first release, {ours['wall']:.2f} against {first['wall']:.2f} s; "
          f"pandas reads them in {theirs:.2f} s")
