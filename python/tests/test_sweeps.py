import os
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import peeropt

FIXTURES = Path(__file__).parents[2] / "tests/fixtures"
random = np.random.default_rng(0)
X = random.normal(size=(2000, 20))
Y = np.where(X @ random.normal(size=20) + random.logistic(size=2000) > 0, 1, -1)
GRID = {"topology": ["ring:4", "ring:8"], "schedule": ["always", "every:10"], "rounds": 300, "seeds": 4, "test": (X[:300], Y[:300])}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def untimed(frame):
    return frame[[name for name in frame if "seconds" not in name]]


def assert_same(frame, expected):
    pd.testing.assert_frame_equal(untimed(frame), untimed(expected), check_exact=True)


@pytest.fixture(scope="module")
def plain():
    return peeropt.sweep(X, Y, **GRID)


def test_a_dask_cluster_that_loses_a_worker_gives_the_plain_table(plain):
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster, Client(cluster) as client:
        victims = [min(client.run(os.getpid).values())]

        def kill_one(done, total):
            if done == 2:
                os.kill(victims.pop(), signal.SIGKILL)

        assert_same(peeropt.sweep(X, Y, **GRID, executor=client.get_executor(), progress=kill_one), plain)
        assert not victims


class Counting(ProcessPoolExecutor):
    sent = 0

    def submit(self, *call):
        self.sent += len(pickle.dumps(call))
        return super().submit(*call)


def test_processes_are_sent_the_data_about_once_each_and_threads_share_it(plain):
    with Counting(2, get_context("spawn")) as pool:
        assert_same(peeropt.sweep(X, Y, **GRID, executor=pool), plain)
    assert X.nbytes < pool.sent < len(plain) / 2 * X.nbytes
    with ThreadPoolExecutor(2) as pool:
        assert_same(peeropt.sweep(X, Y, **GRID, executor=pool), plain)
        mixed = peeropt.sweep(X, Y, topology="ring:4", algorithm=["newton", "consensus"], schedule="every:2", rounds=4, executor=pool)
    assert "schedule" in mixed["error"][0] and mixed["objective"][1] > 0


def test_with_out_it_resumes_and_reports_as_a_sweep_file_does(plain, tmp_path):
    def stop(done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        peeropt.sweep(X, Y, **GRID, out=tmp_path, progress=stop)
    assert len(list(tmp_path.glob("runs/*.json"))) == 5
    first = []
    assert_same(peeropt.sweep(X, Y, **GRID, out=tmp_path, progress=lambda done, total: first.append(done)), plain)
    assert first[0] == 5 and "every:10" in (tmp_path / "report.html").read_text()
    means = plain.groupby(["topology", "schedule"])["gap"].mean()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "results.csv")["gap_mean"], means, rtol=1e-12)
    # Other rows, for training or for the test, are other runs.
    assert (peeropt.sweep(X[1:], Y[1:], **GRID, out=tmp_path)["rows"] == len(X) - 1).all()
    assert (peeropt.sweep(X, Y, **GRID | {"test": (X[:50], Y[:50])}, out=tmp_path)["test_rows"] == 50).all()


def test_no_run_is_kept_for_rows_that_it_did_not_read(tmp_path, monkeypatch):
    frame = pd.DataFrame(X[:, :3], columns=["a", "b", "c"]).assign(y=Y)
    job = {"topology": "ring:3", "rounds": 5, "columns": [["a"], ["b", "c"]]}
    (tmp_path / "inner").mkdir()
    frame[:100].to_csv(tmp_path / "rows.csv", index=False)
    frame[:300].to_csv(tmp_path / "inner/rows.csv", index=False)
    monkeypatch.chdir(tmp_path)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(os.getpid).result()
        monkeypatch.chdir("inner")
        assert list(peeropt.sweep("rows.csv", **job, executor=pool)["rows"]) == [300, 300]

    def shorten(done, total):
        frame[: 300 - done].to_csv("rows.csv", index=False)

    with pytest.raises(ValueError, match="changed during the sweep"):
        peeropt.sweep("rows.csv", **job, out="out", progress=shorten)
    shorten(0, 2)
    assert list(peeropt.sweep("rows.csv", **job, out="out")["rows"]) == [300, 300]


def test_rho2_and_an_executor_give_a_sweep_files_table(tmp_path):
    data = "synthetic:rows=400,features=30"
    (tmp_path / "grid.toml").write_text(f"data = '{data}'\nrho2 = [0.1, 0.5]\ntopology = 'ring:4'\nrounds = 50\nseeds = 2")
    expected = peeropt.sweep(tmp_path / "grid.toml")
    table = peeropt.sweep(data, rho2=[0.1, 0.5], topology="ring:4", rounds=50, seeds=2, out=tmp_path / "lists")
    np.testing.assert_allclose(table["rho2_run"], table["rho2"], rtol=0.2)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "lists/results.csv")["objective_mean"], expected["objective_mean"], rtol=1e-14)
    with ThreadPoolExecutor(2) as pool:
        assert_same(peeropt.sweep(tmp_path / "grid.toml", executor=pool), expected)
    with pytest.raises(ValueError, match="synthetic data only"):
        peeropt.sweep(X, Y, topology="ring:4", rho2=[0.1, 0.5])


def files_of(run, folder):
    run.save(folder)
    return {path.relative_to(folder): path.read_text().replace(str(folder), "") for path in folder.rglob("*.*")}


def test_a_run_pickles_with_all_that_it_saves(tmp_path):
    frame = pd.DataFrame(X[:, :3], columns=["a", "b", "c"]).assign(y=Y > 0)
    fit = peeropt.fit("y ~ a + b * c", [frame[:900], frame[900:]])
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    for number, run in enumerate([fit.run, peeropt.simulate(X, Y, topology="star:4", algorithm="lag-wk", rounds=20, test=(X, Y))]):
        again = pickle.loads(pickle.dumps(run))
        assert (again.model, again.summary, repr(again)) == (run.model, run.summary, repr(run))
        assert again.coefficients.equals(run.coefficients) and again.trace.equals(run.trace)
        assert files_of(again, tmp_path / f"again{number}") == files_of(run, tmp_path / f"run{number}")


def test_a_pickled_run_of_format_3_opens(tmp_path):
    run = pickle.loads((FIXTURES / "format-3/run.pickle").read_bytes())
    # The least-squares line through (0, 1), (1, 3), (2, 2) and (3, 6).
    np.testing.assert_allclose(run.coefficients["estimate"], [0.9, 1.4])
    assert Path("covariance.csv") in files_of(run, tmp_path)
