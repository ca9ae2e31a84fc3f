"""Peers as processes on loopback."""

import json
import os
import random
import runpy
import signal
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest

import peeropt

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COMMAND = [sys.executable, "-m", "peeropt"]
EXAMPLE = Path(__file__).parents[2] / "examples" / "train.py"
PROGRAM = """
import json, os, sys, time, numpy as np, peeropt
{loop}
if __name__ == "__main__":
    with peeropt.join(**json.loads(sys.argv[1])) as peer:
        result = loop(peer)
    np.save(f"result-{{peer.name}}.npy", result)
"""


def free_ports(count):
    while True:
        first = random.SystemRandom().randrange(2000, 9000)
        try:
            for port in range(first, first + count):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
            return first
        except OSError:
            continue


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Network:
    def __init__(self, folder):
        self.folder, self.processes = folder, {}

    def write(self, loop):
        (self.folder / "program.py").write_text(PROGRAM.format(loop=textwrap.dedent(loop)))
        return runpy.run_path(str(self.folder / "program.py"))["loop"]

    def spawn(self, name, line):
        with open(self.folder / f"{name}.log", "w") as log:
            self.processes[name] = subprocess.Popen(line, cwd=self.folder, stdout=log, stderr=log)

    def init(self, topology, *flags):
        subprocess.run([*COMMAND, "init", "--topology", topology, "--out", self.folder, "--base-port", str(free_ports(8)), *flags], check=True)

    def start(self, names, **settings):
        for name in names:
            place = {"topology": "topology.toml", "name": name, "key": f"keys/{name}.key", "out": f"out/{name}"}
            self.spawn(name, [sys.executable, "program.py", json.dumps(place | settings)])

    def launch(self, topology, *flags, **settings):
        self.spawn("launch", [*COMMAND, "launch", "--topology", topology, *flags, "--", sys.executable, "program.py", json.dumps(settings)])

    def ends(self, name, code=0):
        status = self.processes[name].wait(120)
        log = (self.folder / f"{name}.log").read_text()
        assert status == code, log
        return log

    def results(self, names):
        return np.array([np.load(self.folder / f"result-{name}.npy") for name in names])

    def has(self, name):
        return (self.folder / name).exists()

    def summary(self, folder):
        return json.loads((self.folder / folder / "summary.json").read_text())


@pytest.fixture
def net(tmp_path):
    network = Network(tmp_path)
    yield network
    for process in network.processes.values():
        process.kill()
        process.wait()


DRIFTING = """
def loop(peer):
    x, small = np.random.default_rng(peer.index).normal(size=70_000).astype("f4"), np.full(3, float(peer.index))
    for step in range(40):
        x += 0.1 * np.cos(x)
        if __name__ == "__main__" and "jitter" in os.listdir():
            time.sleep(np.random.default_rng().exponential(0.01))
        peer.mix([x, small])
    own = x.copy()
    peer.mean([x, small])
    return np.concatenate([own, x, small])
"""


@pytest.mark.parametrize("settings", [{}, {"overlap": True, "compress": "int8", "gossip": "one-peer", "schedule": "random:0.5"}])
def test_launch_gives_the_simulators_bits(net, settings):
    loop = net.write(DRIFTING)
    net.launch("exponential:4", **settings)
    net.ends("launch")
    assert np.array_equal(net.results(range(4)), peeropt.simulate_peers(loop, "exponential:4", **settings))


def test_the_example_gives_the_same_bits_launched_under_torchrun_and_simulated(net):
    net.spawn("launch", [*COMMAND, "launch", "--topology", "ring:4", "--", sys.executable, EXAMPLE])
    lines = [net.ends("launch")]
    torchrun = ["-m", "torch.distributed.run", "--nproc-per-node=4", "--master-addr=127.0.0.1", f"--master-port={free_ports(1)}"]
    for name, line in [("torchrun", [*torchrun, EXAMPLE]), ("simulated", [EXAMPLE, "--simulate"])]:
        net.spawn(name, [sys.executable, *line])
        lines.append(net.ends(name))
    results = [line.split(": ")[1] for log in lines for line in log.splitlines() if line.startswith("node ")]
    assert len(results) == 12 and len(set(results)) == 1
    assert float(results[0].split()[2].rstrip("%,")) > 95


def test_nodes_with_no_address_meet_through_the_relay(net):
    loop = net.write(DRIFTING)
    net.init("ring:3", "--relay", f"127.0.0.1:{free_ports(1)}")
    net.spawn("relay", [*COMMAND, "relay", "--topology", "topology.toml", "--key", "relay.key"])
    net.start(range(3))
    [net.ends(node) for node in range(3)]
    assert np.array_equal(net.results(range(3)), peeropt.simulate_peers(loop, "ring:3"))


def test_a_run_with_random_delays_replays_to_the_same_bits(net):
    loop = net.write(DRIFTING)
    (net.folder / "jitter").touch()
    net.init("ring:4")
    net.start(range(4), patience=0.002, compress="int8", start_timeout=60)
    [net.ends(node) for node in range(4)]
    assert sum(peer["late_exchanges"] for peer in net.summary("out/0")["peers"]) > 10
    assert np.array_equal(net.results(range(4)), peeropt.simulate_peers(loop, replay=sorted((net.folder / "out").iterdir())))


def test_heartbeats_go_on_during_a_step_that_holds_the_interpreter(net):
    net.write("""
    def loop(peer):
        import ctypes
        if peer.index == 0:
            ctypes.PyDLL(None).sleep(4)
        return peer.mix([np.ones(3)])
    """)
    net.launch("path:2", peer_timeout=1.5, start_timeout=60)
    net.ends("launch")


def test_other_settings_are_refused_by_name(net):
    net.write(DRIFTING)
    net.init("path:2")
    net.start([0], schedule="every:2")
    net.start([1], schedule="every:3")
    for node in range(2):
        assert all(word in net.ends(node, 1) for word in ["ValueError", "schedule", "`every:2` on node `0`", "`every:3` on node `1`"])


WAITING = """
def loop(peer):
    open(f"pid-{peer.name}", "w").write(str(os.getpid()))
    x = np.ones(3)
    for step in range(10**6):
        if peer.index == 1 and step == 3:
            open("stuck", "w")
            time.sleep(100)
        peer.mix([x])
"""


def test_ctrl_c_ends_a_waiting_node_and_tells_the_others(net):
    net.write(WAITING)
    net.init("ring:3")
    net.start(range(3))
    until(lambda: net.has("stuck"))
    time.sleep(0.3)
    net.processes[0].send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in net.ends(0, -signal.SIGINT)
    assert "node `0` was interrupted" in net.ends(2, 1)
    assert "interrupted" in net.summary("out/2")["error"]


def test_a_killed_node_is_named_after_the_timeout(net):
    net.write(WAITING)
    net.init("ring:3")
    net.start(range(3), peer_timeout=2, start_timeout=60)
    until(lambda: net.has("stuck"))
    net.processes[1].kill()
    assert all("NetworkError: node `1` stopped answering" in net.ends(node, 1) for node in (0, 2))


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("victim", ["node", "launch"])
def test_launch_leaves_no_node_waiting(net, victim):
    net.write(WAITING)
    net.launch("ring:3")
    until(lambda: net.has("stuck"))
    pids = [int((net.folder / f"pid-{node}").read_text()) for node in range(3)]
    if victim == "node":
        os.kill(pids[1], signal.SIGKILL)
        assert "node `1` failed (signal: 9" in net.ends("launch", 3)
    else:
        net.processes["launch"].kill()
    until(lambda: not is_running(pids[0]) and not is_running(pids[2]), 15)
    if victim == "launch":
        os.kill(pids[1], signal.SIGKILL)


def test_launch_notices_a_program_that_never_joins(net):
    net.write("""
    if os.environ.get("PEEROPT_NAME") == "1":
        sys.exit()
    def loop(peer):
        pass
    """)
    net.launch("ring:3")
    assert "node `1` ended without joining" in net.ends("launch", 3)


MORTAL = """
def loop(peer):
    setting = np.array([10.0 + peer.index])
    peer.broadcast([setting])
    x, last, longest = np.zeros(1), time.monotonic(), 0
    while peer.step < 400:
        x += 1
        time.sleep(0.02)
        peer.mix([x])
        if peer.step > 50:
            open(f"under-way-{peer.name}", "a").close()
        last, longest = time.monotonic(), max(longest, time.monotonic() - last)
    missing = peer.mean([x])
    return [x[0], setting[0], len(missing), max(longest, time.monotonic() - last), peer.step]
"""


@pytest.mark.parametrize("fate", ["dies", "returns", "starts late"])
def test_with_patience_the_others_go_on(net, fate):
    net.write(MORTAL)
    net.init("ring:4")
    net.start([0, 1, 3] if fate == "starts late" else range(4), patience=0.2)
    until(lambda: net.has("under-way-0") and (fate == "starts late" or net.has("under-way-2")))
    if fate != "starts late":
        net.processes[2].kill()
        time.sleep(1.5)
    if fate != "dies":
        net.start([2], patience=0.2)
    nodes = [0, 1, 3] if fate == "dies" else range(4)
    [net.ends(node) for node in nodes]
    x, setting, missing, _, step = net.results(nodes).T
    # A node that began again from 0 and was averaged in would take 13 or more from the mean.
    assert len(set(x)) == 1 and abs(x[0] - 400) < 4
    assert set(setting) == {10} and set(missing) == {fate == "dies"} and set(step) == {400}
    summary = net.summary("out/0")
    assert summary["missing"] == (["2"] if fate == "dies" else []) and not summary["replayable"]
    assert [outage["node"] for outage in summary["peers"][1]["outages"]] == ["2"]
    if fate == "dies":
        assert "`2`" in summary["warnings"][-1] and "much less say" in summary["warnings"][-1]
    else:
        assert summary["peers"][2]["joined_at_step"] > 50 and 0 < summary["peers"][2]["steps"] < 380


def test_a_minority_never_passes_for_the_whole(net):
    net.write(MORTAL.replace("400", "100"))
    net.init("ring:3")
    net.start(range(3), patience=0, peer_timeout=1, start_timeout=60)
    until(lambda: net.has("under-way-0"))
    net.processes[1].kill(), net.processes[2].kill()
    assert "minority of 1 of 3" in net.ends(0, 1)


def test_launch_can_start_a_failed_node_again(net):
    net.write("""
    def loop(peer):
        x = np.zeros(1)
        while peer.step < 300:
            time.sleep(0.02)
            peer.mix([x])
            if peer.index == 0 and peer.step == 10 and not os.path.exists("failed"):
                open("failed", "w")
                raise RuntimeError("boom")
        return len(peer.mean([x]))
    """)
    net.launch("ring:3", "--restarts", "1", patience=0.1, out="out")
    assert "starting node `0` again" in net.ends("launch")
    assert list(net.results(range(3))) == [0, 0, 0]
    assert "boom" in net.summary("out")["peers"][1]["outages"][0]["cause"]


@pytest.mark.parametrize("settings", [{}, {"overlap": True}, {"compress": "int8", "gossip": "links:0.7"}, {"patience": 0.01}])
def test_a_node_needs_at_most_twice_its_degree_and_two_copies(net, settings):
    net.write("""
    def loop(peer):
        import resource
        x = np.full(12_000_000, peer.index, "f4")
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        for _ in range(12):
            time.sleep(0.2 * (peer.index == 0))
            peer.mix([x])
        peer.mean([x])
        return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 / x.nbytes
    """)
    net.launch("path:3", **settings)
    net.ends("launch")
    assert all(net.results(range(3)) <= [4, 6, 4])


def test_a_node_returns_while_the_other_waits_for_it_in_a_mean_of_other_arrays(net):
    net.write("""
    def loop(peer):
        x, scale = np.zeros(1), np.full(50_000, float(peer.index))
        peer.mean([scale])
        while peer.step < 40:
            x += 1
            peer.mix([x])
            if peer.index == 0 and peer.step == 15 and not os.path.exists("failed"):
                open("failed", "w")
                os._exit(1)
            if peer.step % 10 == 0:
                assert peer.mean([step := np.array([float(peer.step)])]) == [] and step == peer.step
        peer.mean([x])
        return [x[0], scale[0]]
    """)
    net.launch("path:2", "--restarts", "1", patience=0.5)
    net.ends("launch")
    assert net.results(range(2)).tolist() == [[40, 0.5]] * 2
