import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import peeropt

CLINIC = Path(__file__).parents[2] / "tests/fixtures/clinic/clinic.csv"
COMMAND = str(Path(sys.executable).with_name("peeropt"))
random = np.random.default_rng(0)
X = random.integers(-3, 4, size=(200, 12)) / 4
Y = np.where(X @ random.normal(size=12) + random.logistic(size=200) > 0, 1, -1)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    return subprocess.run([COMMAND, *line.split()], check=True, capture_output=True, text=True, timeout=60).stdout


@pytest.mark.parametrize("density", [1, 0.15])
@pytest.mark.parametrize("scale", ["none", "standard", "unit-rows", "max-abs"])
def test_every_kind_of_array_gives_the_commands_bits(scale, density):
    x = X * (np.random.default_rng(1).random(X.shape) < density)
    lines = (f"{label} " + " ".join(f"{j + 1}:{value}" for j, value in enumerate(row) if value) for label, row in zip(Y, x))
    Path("rows.svm").write_text("\n".join(lines))
    command(f"simulate --topology ring:5 --data rows.svm --schedule every:3 --rounds 300 --scale {scale} --intercept --out run")
    strided = np.repeat(x, 2, axis=1)[:, ::2]
    for data in [x, np.asfortranarray(x), x.astype(np.float32), x.astype(">f8"), strided, x.tolist(), scipy.sparse.coo_array(x)]:
        run = peeropt.simulate(data, Y, topology=nx.cycle_graph(5), schedule="every:3", rounds=3e2, scale=scale, intercept=True)
        assert run.model == peeropt.load_model("run")


def test_a_frame_gives_the_commands_bits_and_models_go_both_ways():
    frame = pd.read_csv(CLINIC, usecols=["age", "bmi", "smoker", "ward", "event"])
    frame = frame.astype({"age": "Int64", "smoker": "boolean", "ward": "category"})
    frame.loc[3, ["age", "smoker", "ward"]] = None
    frame.to_csv("frame.csv", index=False)
    command("cluster --topology path:3 --data frame.csv --algorithm newton --l2 0 --reference ward=west --out run")
    settings = {"topology": "path:3", "algorithm": "newton", "l2": 0, "reference": {"ward": "west"}}
    features = frame.drop(columns="event")
    run = peeropt.simulate(features, frame.event, test=(features, frame.event), **settings)
    assert run.model == peeropt.load_model("run/model.json") == peeropt.simulate("frame.csv", label="event", **settings).model
    pd.testing.assert_frame_equal(run.coefficients, pd.read_csv("run/coefficients.csv"))
    assert run.trace["round"].iloc[-1] == run.summary["rounds"] and "ROC" in run._repr_html_()

    pickle.loads(pickle.dumps(run.model)).save("saved.json")
    command("predict --model saved.json --data frame.csv --out predicted.csv")
    predicted = pd.read_csv("predicted.csv")
    assert (run.model.predict(features) == predicted.iloc[:, 0]).all()
    np.testing.assert_allclose(run.model.predict_proba(features)[:, 1], predicted.iloc[:, -1])


def test_a_python_node_trains_with_two_of_the_command():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command("init --topology star:2 --out .")
    lines = [line for line in Path("topology.toml").read_text().splitlines() if "7401" not in line and "7402" not in line]
    Path("topology.toml").write_text("\n".join(lines).replace("7403", str(port)))
    Path("job.toml").write_text("algorithm = 'newton'\nsecure = true\nlabel = 'event'\ncolumns = 'age,bmi,ward'")
    shards = [pd.read_csv(CLINIC)[site::3] for site in range(3)]
    others = []
    for name in (0, 1):
        shards[name].to_csv(f"{name}.csv", index=False)
        line = f"node --topology topology.toml --job job.toml --name {name} --key keys/{name}.key --data {name}.csv --out {name} --peer-timeout 30"
        others.append(subprocess.Popen([COMMAND, *line.split()]))
    run = peeropt.node(shards[2], label="event", topology="topology.toml", name="hub", key="keys/hub.key", job="job.toml", out="out", peer_timeout=30)
    assert [other.wait(60) for other in others] == [0, 0]
    assert run.model == peeropt.load_model("0") == peeropt.load_model("out") == peeropt.simulate(shards, topology="star:2", job="job.toml").model


def test_inspect_and_sweep():
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    facts = peeropt.inspect(X, topology=nx.petersen_graph())
    assert facts["rho2"] == pytest.approx(np.linalg.eigvalsh(unit.T @ unit / len(X))[-1])
    assert facts["lambda2"] == pytest.approx(0.5) == peeropt.inspect(topology=nx.petersen_graph())["lambda2"]
    results = peeropt.sweep(X, Y, topology="ring:4", schedule=["always", "every:10"], rounds=100, seeds=2)
    assert list(results.messages) == [800, 800, 80, 80] and results.gap.nunique() == 4
    Path("grid.toml").write_text("topology = 'ring:4'\ndata = 'synthetic:rows=99,features=5'\nrounds = [10, 20]")
    assert len(peeropt.sweep("grid.toml")) >= 2


@pytest.mark.parametrize("settings", [{}, {"algorithm": "exact-diffusion", "smoothness": 1, "tolerance": 1e-9}])
def test_objectives_of_ones_own_reach_their_mean(settings):
    objectives = [lambda w, centre=centre: (0.5 * (w - centre) @ (w - centre), w - centre) for centre in X[:4]]
    np.testing.assert_allclose(peeropt.minimize(objectives, 12, topology="ring:4", **settings).model.weights, X[:4].mean(0), atol=1e-8)


def test_bad_input_raises_a_clear_error():
    holed = X.copy()
    holed[17, 3] = np.nan
    for error, words, data, settings in [
        (ValueError, "row 17, feature 3 is NaN", (holed, Y), {}),
        (ValueError, "one label for each of the 200 rows", (X, Y[1:]), {}),
        (ValueError, "rows and features", (X[:, 0], Y), {}),
        (ValueError, "real numbers", (X + 1j, Y), {}),
        (TypeError, "'shedule'; did you mean 'schedule'", (X, Y), {"shedule": "always"}),
        (TypeError, "'peer_timeout'", (X, Y), {"peer_timeout": 3}),
        (ValueError, "^consensus would ignore lag_window", (X, Y), {"lag_window": 3}),
        (ValueError, "for 'link_failure'", (X, Y), {"link_failure": "often"}),
        (peeropt.DivergedError, "smaller step", (X, Y), {"step": 1e3, "loss": "squared"}),
    ]:
        with pytest.raises(error, match=words):
            peeropt.simulate(*data, topology="ring:4", **settings)
    for error, objective in [(ZeroDivisionError, lambda w: (1 / 0, w)), (ValueError, lambda w: (1, w[1:])), (TypeError, lambda w: 1.0)]:
        with pytest.raises(error):
            peeropt.minimize([objective] * 3, 2, topology="ring:3")


def test_other_threads_run_meanwhile_and_ctrl_c_stops_training():
    seen = []

    def progress(done, total):
        seen.append(done)
        assert len(seen) < 400, "the signal was not noticed"

    # A shell starts its background jobs with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        peeropt.simulate(X, Y, topology="ring:4", rounds=10**12, progress=progress)
    assert max(seen) > 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux gives it")
def test_an_array_is_copied_once_and_only_numpy_is_needed():
    script = """
import resource, sys
sys.modules.update(dict.fromkeys(["pandas", "scipy", "sklearn", "networkx"]))
import numpy as np, peeropt
x = np.random.default_rng(0).random((250_000, 100))
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
run = peeropt.simulate(x, x[:, 0] > 0.5, topology="ring:8", rounds=5, eval_every=0, intercept=True)
copies = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 / x.nbytes
print([copies, len(run.coefficients["term"]), float(peeropt.Ridge(0).fit(x[:999], 2 * x[:999, 0]).coef_[0])])
"""
    copies, terms, slope = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert copies < 1.25 and terms == 101 and slope == pytest.approx(2)


def test_an_error_lists_its_settings_and_leaves_the_users_words_alone(tmp_path):
    with pytest.raises(ValueError, match="newton would ignore gossip_step") as refusal:
        peeropt.simulate("synthetic:rows=40,features=3", topology="ring:3", algorithm="newton", gossip_step=0.5)
    assert refusal.value.settings == ["gossip_step"]
    with pytest.raises(ValueError, match="trial--gossip-step.csv"):
        peeropt.simulate(tmp_path / "trial--gossip-step.csv", topology="ring:3")
