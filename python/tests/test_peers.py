"""Simulated peers against matrices in NumPy."""

import csv
import json
import random
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import peeropt

pytestmark = pytest.mark.filterwarnings("ignore:the data of node")
LOLLIPOP = nx.lollipop_graph(4, 2)
RING = nx.cycle_graph(5)


def matrix(graph, weights="max-degree"):
    p = np.zeros((len(graph), len(graph)))
    for a, b in graph.edges:
        degree = max(dict(graph.degree).values()) if weights == "max-degree" else max(graph.degree[a], graph.degree[b])
        p[a, b] = p[b, a] = 1 / (degree + 1)
    return p + np.diag(1 - p.sum(1))


def starts(nodes, length=700):
    return np.random.default_rng(0).normal(size=(nodes, length))


def iterates(x0, steps, drift=0.0, **settings):
    """By step and node."""

    def loop(peer):
        x, seen = x0[peer.index].copy(), []
        for _ in range(steps):
            x += drift * np.cos(x)
            peer.mix([x])
            seen.append(x.copy())
        return seen

    return np.array(peeropt.simulate_peers(loop, **settings)).swapaxes(0, 1)


def matrices(steps, **settings):
    """Each step's own, read off by mixing the identity."""

    def loop(peer):
        rows = np.tile(np.eye(peer.nodes)[peer.index], (steps, 1))
        for row in rows:
            peer.mix([row])
        return rows

    return np.array(peeropt.simulate_peers(loop, **settings)).swapaxes(0, 1)


@pytest.mark.parametrize("weights", ["max-degree", "metropolis"])
@pytest.mark.parametrize("period", [1, 3])
def test_mix_multiplies_by_p(weights, period):
    x = starts(6)
    found = iterates(x, 9, 0.1, topology=LOLLIPOP, weights=weights, schedule=f"every:{period}")
    for step in range(1, 10):
        x = x + 0.1 * np.cos(x)
        x = matrix(LOLLIPOP, weights) @ x if step % period == 0 else x
        np.testing.assert_allclose(found[step - 1], x, rtol=0, atol=1e-13)


@pytest.mark.parametrize("gossip", ["all", "links:0.5", "matching"])
@pytest.mark.parametrize("schedule", ["always", "every:2", "random:0.5", "diminishing:1,0.3"])
def test_each_schedule_and_gossip_multiplies_by_its_rounds_matrix(schedule, gossip):
    settings = {"topology": LOLLIPOP, "schedule": schedule, "gossip": gossip, "seed": 3}
    ps, x = matrices(200, **settings), starts(6, 5)
    off = ps * (1 - np.eye(6))
    assert np.array_equal(off, off.swapaxes(1, 2)) and np.allclose(ps.sum(2), 1)
    assert set(np.unique(off)) == {0, 0.5 if gossip == "matching" else 0.2}
    assert np.array_equal(off.any(0), nx.to_numpy_array(LOLLIPOP) > 0)
    chance = {"always": 1, "every:2": 0.5, "random:0.5": 0.5, "diminishing:1,0.3": np.mean(np.arange(1, 201) ** -0.3)}[schedule]
    if gossip == "matching":
        assert (off > 0).sum(2).max() == 1
    else:
        assert (off > 0).sum() / (200 * 16) == pytest.approx(chance * (1 if gossip == "all" else 0.5), abs=0.09)
    for p, found in zip(ps, iterates(x, 200, 0.1, **settings)):
        x = p @ (x + 0.1 * np.cos(x))
        np.testing.assert_allclose(found, x, rtol=0, atol=1e-12)


@pytest.mark.parametrize("nodes", [2, 6, 8])
def test_one_peer_takes_half_from_a_hop_behind(nodes):
    x, hops = starts(nodes), (nodes - 1).bit_length()
    for step, found in enumerate(iterates(x, 7, topology=f"exponential:{nodes}", gossip="one-peer"), 1):
        x = (x + np.roll(x, 2 ** (step % hops), axis=0)) / 2
        np.testing.assert_allclose(found, x, rtol=0, atol=1e-14)


def test_overlap_applies_each_exchange_at_the_next():
    x, pending = starts(5), 0
    for step, found in enumerate(iterates(x, 12, 0.1, topology=RING, schedule="every:2", overlap=True), 1):
        x = x + 0.1 * np.cos(x)
        if step % 2 == 0:
            x = x + pending
            pending = matrix(RING) @ x - x
        np.testing.assert_allclose(found, x, rtol=0, atol=1e-13)


@pytest.mark.parametrize("overlap", [False, True])
def test_a_patience_that_never_runs_out_changes_no_bit(overlap):
    settings = {"topology": LOLLIPOP, "schedule": "every:2", "overlap": overlap, "compress": "int8"}
    timed = iterates(starts(6), 20, 0.1, patience=100, step_seconds=0.1, jitter=1, latency=30, **settings)
    assert np.array_equal(timed, iterates(starts(6), 20, 0.1, **settings))


@pytest.mark.parametrize("overlap", [False, True])
@pytest.mark.parametrize("gossip", ["all", "matching", "one-peer"])
@pytest.mark.parametrize(("compress", "share", "agreement"), [("bf16", 0.5, 2e-2), ("int8", 0.254, 1e-5)])
def test_compression_cuts_the_bytes_and_keeps_the_mean(compress, share, agreement, gossip, overlap):
    x0 = starts(6, 50_001).astype(np.float32)

    def loop(peer):
        x = x0[peer.index].copy()
        for _ in range(60):
            peer.mix([x])
        own, sent = x.copy(), peer.stats["sent_bytes"]
        peer.mean([x])
        return own, sent

    runs = [peeropt.simulate_peers(loop, "exponential:6", gossip=gossip, overlap=overlap, compress=kind, step_seconds=1, jitter=1) for kind in (compress, None)]
    x = np.array([x for x, _ in runs[0]])
    np.testing.assert_allclose(x.mean(0, dtype=float), x0.mean(0, dtype=float), rtol=0, atol=2e-6)
    assert np.abs(x - x.mean(0)).max() < agreement
    assert runs[0][0][1] / runs[1][0][1] == pytest.approx(share, abs=0.002)


def test_mean_and_broadcast_take_any_arrays_in_place():
    def arrays(node):
        draw = np.random.default_rng(node).normal
        whole = draw(size=(4, 6))
        ordered = np.asfortranarray if node % 2 else np.ascontiguousarray
        return [draw(size=40_000).astype("f4"), ordered(draw(size=(3, 5))), whole[:, ::2], np.array(draw()), np.empty((0, 3)), draw(size=3).astype(">f8")]

    def loop(peer):
        means, firsts = arrays(peer.index), arrays(peer.index)
        assert peer.mean(means) == peer.broadcast(firsts) == []
        return means, firsts

    results = peeropt.simulate_peers(loop, LOLLIPOP, compress="int8")
    for place, first in enumerate(arrays(0)):
        expected = np.mean([arrays(node)[place] for node in range(6)], axis=0, dtype=float)
        np.testing.assert_allclose(results[0][0][place], expected, rtol=0, atol=1e-6 if place == 0 else 1e-15)
        assert all(np.array_equal(means[place], results[0][0][place]) and np.array_equal(firsts[place], first) for means, firsts in results)


def test_one_node_is_a_network():
    def loop(peer):
        x = np.arange(3.0)
        peer.mix(x), peer.mean(x), peer.broadcast(x)
        return list(x), peer.index, peer.nodes

    assert peeropt.simulate_peers(loop, "ring:1") == [([0, 1, 2], 0, 1)]


def faulty(fault):
    def loop(peer):
        is_culprit = peer.index == 2
        x = np.ones((3, 2) if is_culprit and fault == "shape" else (2, 3), "f4" if is_culprit and fault == "type" else "f8")
        try:
            for step in range(12):
                if is_culprit and step == 5:
                    if fault == "raises":
                        raise RuntimeError("boom")
                    if fault == "ends":
                        return
                    if fault == "mean":
                        peer.mean([x])
                    if fault == "nan":
                        x[1, 1] = np.nan
                peer.mix([x])
            (peer.broadcast if is_culprit and fault == "call" else peer.mean)([x])
        except Exception as error:
            loop.errors[peer.index] = error
            assert is_culprit or np.isfinite(x).all()
            raise

    loop.errors = {}
    return loop


@pytest.mark.parametrize("settings", [{}, {"overlap": True, "schedule": "every:2", "compress": "int8"}])
@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ("shape", ValueError, r"shape \(3, 2\)"),
        ("type", ValueError, "float32"),
        ("nan", peeropt.DivergedError, "NaN"),
        ("raises", RuntimeError, "boom"),
        ("ends", ValueError, "has ended its loop"),
        ("mean", ValueError, "calls `mean`"),
        ("call", ValueError, "calls `broadcast`"),
    ],
)
def test_bad_use_is_an_error_on_every_node_that_names_the_culprit(fault, kind, words, settings):
    loop = faulty(fault)
    with pytest.raises(kind, match=words) as raised:
        peeropt.simulate_peers(loop, "ring:6", **settings)
    assert "node `2`" in str(raised.value)
    assert all("node `2`" in str(loop.errors[node]) for node in (0, 1, 3, 4, 5))


@pytest.mark.parametrize(
    ("settings", "kind", "words"),
    [
        ({"shedule": "always"}, TypeError, "did you mean 'schedule'"),
        ({"compress": "int4"}, ValueError, "compress.*int8"),
        ({"patience": -1}, ValueError, "patience is -1"),
        ({"patience": float("nan")}, ValueError, "patience is NaN"),
        ({"overlap": "perhaps"}, ValueError, "overlap"),
        ({"topology": "directed-ring:3"}, ValueError, "undirected"),
        ({"topology": None}, ValueError, "topology is missing"),
        ({"topology": "exponential:4", "gossip": "one-peer", "patience": 0}, ValueError, "use matching"),
        ({"step_seconds": [1, 2]}, ValueError, "2 figures for 3 nodes"),
        ({"step_seconds": {0: 1, 1: 1, 7: 1}}, ValueError, "each node"),
        ({"bandwidth": 0}, ValueError, "bandwidth"),
    ],
)
def test_bad_settings_are_refused(settings, kind, words):
    with pytest.raises(kind, match=words):
        peeropt.simulate_peers(lambda peer: None, **{"topology": "ring:3", **settings})


@pytest.mark.parametrize(
    ("arrays", "words"),
    [([np.arange(3)], "int64"), ([[1.0]], "list"), ([np.broadcast_to(1.0, 3)], "read-only"), ({"w": np.ones(2)}, "dict"), ([np.ones(2)] * 2, "memory")],
)
def test_arrays_that_cannot_be_averaged_in_place_are_refused(arrays, words):
    with pytest.raises((TypeError, ValueError), match=f"node `.`.*{words}"):
        peeropt.simulate_peers(lambda peer: peer.mix(arrays), "ring:3")


def test_each_node_has_the_global_generators_to_itself():
    def loop(peer):
        random.seed(peer.index), np.random.seed(peer.index)
        return [(peer.mix([np.ones(1)]), random.random(), np.random.rand())[1:] for _ in range(3)]

    for node, draws in enumerate(peeropt.simulate_peers(loop, "ring:3")):
        python, numpy = random.Random(node), np.random.RandomState(node)
        assert draws == [(python.random(), numpy.rand()) for _ in range(3)]


def timed(steps, length=1, **settings):
    def loop(peer):
        x = np.zeros(length, "f4")
        for _ in range(steps):
            peer.mix([x])
        return peer.stats

    return peeropt.simulate_peers(loop, "ring:4", **settings)


def test_the_slowest_sets_the_pace_unless_the_others_have_no_patience():
    seconds = [0.1, 0.1, 0.5, 0.1]
    assert [stats["seconds"] for stats in timed(100, step_seconds=seconds)] == pytest.approx([50] * 4, rel=0.02)
    assert [stats["seconds"] for stats in timed(100, step_seconds=seconds, patience=0)] == pytest.approx([10, 10, 50, 10])
    assert max(stats["longest_wait_seconds"] for stats in timed(100, step_seconds=seconds, patience=0.03)) == pytest.approx(0.03)


def test_overlap_hides_an_exchange_as_long_as_the_steps_between_two():
    # 50 ms, and 2.5 MB at 100 Mbit/s, against ten steps of 25 ms.
    settings = {"length": 625_000, "schedule": "every:10", "step_seconds": 0.025, "latency": 50, "bandwidth": 100}
    for overlap, computing in [(False, 0.5), (True, 1.0)]:
        assert [10 / stats["seconds"] for stats in timed(400, overlap=overlap, **settings)] == pytest.approx([computing] * 4, abs=0.02)


@pytest.mark.parametrize("gossip", ["all", "matching", "links:0.5"])
@pytest.mark.parametrize("topology", ["ring:4", "star:6", "complete:5"])
def test_without_waiting_the_sum_stays_and_the_nodes_agree(topology, gossip):
    x0 = starts(7, 9)

    def loop(peer):
        x = x0[peer.index].copy()
        while peer.stats["seconds"] < 12:
            peer.mix([x])
            assert np.abs(x).max() <= np.abs(x0).max()
        return x

    nodes = peeropt.inspect(topology=topology)["nodes"]
    seconds = [0.01] * (nodes - 1) + [0.05]
    x = np.array(peeropt.simulate_peers(loop, topology, gossip=gossip, patience=0, step_seconds=seconds, jitter=0.5, latency=8))
    np.testing.assert_allclose(x.sum(0), x0[:nodes].sum(0), rtol=0, atol=1e-13)
    assert np.ptp(x, axis=0).max() < 1e-2


def drifting(peer):
    x = starts(6, 300)[peer.index]
    for step in range(30):
        x += 0.1 * np.cos(x * step)
        peer.mix([x])
        peer.log({"<b>loss": x @ x, "=cmd": 1})
        if step == 15:
            peer.mean([x[:5].copy()])
    own = x.copy()
    peer.mean([x])
    return np.concatenate([own, x])


@pytest.mark.parametrize("settings", [{"patience": 0}, {"patience": 0.02, "overlap": True, "compress": "int8", "gossip": "matching"}, {}])
def test_a_seed_repeats_a_run_and_its_record_replays_it(tmp_path, settings):
    def run(seed, out=None):
        return peeropt.simulate_peers(drifting, LOLLIPOP, step_seconds=0.05, jitter=1, latency=20, seed=seed, out=out, **settings)

    recorded = run(1, tmp_path)
    assert np.array_equal(recorded, run(1)) and np.array_equal(recorded, run(2)) == (not settings)
    assert np.array_equal(recorded, peeropt.simulate_peers(drifting, replay=[tmp_path]))
    if settings:
        with pytest.raises(ValueError, match="recorded"):
            peeropt.simulate_peers(lambda peer: peer.mix([np.ones(2)]), replay=tmp_path)
        with pytest.raises(ValueError, match="patience.*recorded"):
            peeropt.simulate_peers(drifting, replay=tmp_path, patience=9)
        (tmp_path / "exchanges-3.csv").unlink()
        with pytest.raises(ValueError, match="exchanges of node `3`"):
            peeropt.simulate_peers(drifting, replay=tmp_path)


def test_out_holds_a_summary_a_trace_and_a_report(tmp_path):
    peeropt.simulate_peers(drifting, "ring:4", schedule="every:3", step_seconds=[1, 1, 1, 2], out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [(peer["steps"], peer["exchanges"]) for peer in summary["peers"]] == [(30, 20)] * 4
    assert sum(peer["sent_bytes"] for peer in summary["peers"]) > 4 * 20 * 300 * 8
    assert [peer["waiting_seconds"] for peer in summary["peers"]] == pytest.approx([30, 30, 30, 0])
    rows = list(csv.DictReader((tmp_path / "trace-0.csv").open()))
    assert [row["name"] for row in rows[4:7]] == ["disagreement", "<b>loss", "'=cmd"]
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;loss" in page and "<b>" not in page and page.count("<svg") == 3
    (tmp_path / "report.html").unlink()
    subprocess.run([sys.executable, "-m", "peeropt", "report", tmp_path], check=True)
    assert (tmp_path / "report.html").read_text() == page


def test_a_site_with_much_less_say_is_named():
    def loop(peer):
        x = np.zeros(1)
        while peer.stats["seconds"] < 10:
            peer.mix([x])

    with pytest.warns(UserWarning, match=r"node `2` \(20 steps\) had much less say"):
        peeropt.simulate_peers(loop, "ring:4", patience=0, step_seconds=[0.125, 0.125, 0.5, 0.125])


def test_closing_leaves_alone_a_model_whose_mean_was_taken_among_other_arrays():
    def loop(peer):
        x = starts(4)[peer.index]
        peer.mix([x])
        peer.mean([x, np.ones(1)])
        return x

    results = peeropt.simulate_peers(loop, "ring:4", patience=1, overlap=True)
    assert np.ptp(results, axis=0).max() == 0
