"""peeropt beside its baselines, as ratios within one run. Start it with benches/run."""

import json
import resource
import subprocess
import sys
import time

import numpy as np
import scipy.sparse
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import SGDClassifier

import numpy_consensus
from cox import cox
from jobs import DENSE, L2, PEEROPT, SPARSE, TRIES, WORK, Summary, agree, best, dense_file, finish, objective, sparse_file, start
from peers import accuracy, averaging, copies, death, overlap, straggler
from rivals import estimators, solvers, tables
from simulator import consensus, million, spectral, wide
from sites import latency, secure, slow_links


def dense() -> None:
    x, y = load_svmlight_file(str(dense_file()))
    x, rounds = x.toarray(), 100_000
    ours = best(f"{DENSE} --threads 1 --rounds {rounds}")
    step = float(ours["settings"]["step"].split(":")[1])
    w, seconds = min((numpy_consensus.train(x, y, 16, rounds, L2, step) for _ in range(TRIES)), key=lambda run: run[1])
    rate = 16 * rounds / 1e6
    print(f"dense: {seconds / ours['train_seconds']:.1f}× NumPy, {rate / ours['train_seconds']:.2f} against "
          f"{rate / seconds:.2f} M node-steps/s; {agree(ours['objective'], objective(x, y, w), 0.01)}")


def sparse() -> None:
    x, y = load_svmlight_file(str(sparse_file()))
    x, epochs = scipy.sparse.csr_matrix((x.data, x.indices.astype(np.int32), x.indptr.astype(np.int32))), 10
    ours, seconds = best(f"{SPARSE} --threads 1 --epochs {epochs}"), float("inf")
    for _ in range(TRIES):
        model = SGDClassifier("log_loss", alpha=L2, fit_intercept=False, average=True, max_iter=epochs, tol=None, random_state=0)
        started = time.perf_counter()
        model.fit(x, y)
        seconds = min(seconds, time.perf_counter() - started)
    rate = epochs * len(y) / 1e6
    print(f"sparse: {seconds / ours['train_seconds']:.2f}× averaged SGDClassifier, {rate / ours['train_seconds']:.2f} against "
          f"{rate / seconds:.2f} M steps/s; {agree(ours['objective'], objective(x, y, model.coef_[0]), 0.005)}")


def threads() -> None:
    dense_file(), sparse_file()
    for name, line in [
        ("sparse", f"{SPARSE} --epochs 10"),
        ("exact-diffusion", f"{DENSE} --algorithm exact-diffusion --rounds 600"),
        ("gd", f"{DENSE.replace('ring', 'star')} --algorithm gd --rounds 600"),
        ("small", f"{DENSE} --rounds 300000"),
    ]:
        one, two = (best(f"{line} --threads {count}") for count in (1, 2))
        if one["objective"] != two["objective"]:
            sys.exit(f"threads changed the result of {name}")
        # What the machine gives two runs that share nothing.
        pair = max(finish(run)["train_seconds"] for run in [start(f"simulate --eval-every 0 {line} --threads 1") for _ in "ab"])
        print(f"two threads, {name}: {one['train_seconds'] / two['train_seconds']:.2f}× "
              f"(two separate processes: {2 * one['train_seconds'] / pair:.2f}×)")


def reading() -> None:
    path, seconds = sparse_file(), float("inf")
    for _ in range(TRIES):
        started = time.perf_counter()
        # So loose a tolerance ends the solver at its first gradient, which leaves the reading.
        subprocess.run(["liblinear-train", "-q", "-s", "0", "-e", "1e12", path, "/dev/null"], check=True)
        seconds = min(seconds, time.perf_counter() - started)
    size, matrix = path.stat().st_size / 1e6, 200_000 * (75 * 12 + 16)
    for count in (1, 2):
        ours = best(f"{SPARSE} --rounds 1 --threads {count}", "load_seconds")
        print(f"reading {size:.0f} MB, {count} thread(s): {seconds / ours['load_seconds']:.1f}× LIBLINEAR, {size / ours['load_seconds']:.0f} "
              f"against {size / seconds:.0f} MB/s; peak memory {ours['peak'] / matrix:.2f}× the matrix")
    subprocess.run(["liblinear-train", "-q", "-s", "0", "-e", "1e-6", "-c", str(1 / (L2 * 50_000)), dense_file(), WORK / "model"], check=True)
    lines, (x, y) = (WORK / "model").read_text().splitlines(), load_svmlight_file(str(dense_file()))
    w = np.array(lines[6:], float) * int(lines[2].split()[1])
    print("reference solver and LIBLINEAR:", agree(finish(start(f"simulate {DENSE} --rounds 1"))["optimum"], objective(x, y, w), 1e-8))


def scale() -> None:
    def run(rows: int, nodes: int, stop: str) -> Summary:
        return best(f"--data synthetic:rows={rows},features=54,nonzeros=12 --topology regular:{nodes},4 {stop}", "wall")

    for name, small, large in [
        ("rows", run(58_000, 100, "--epochs 10"), run(580_000, 100, "--epochs 10")),
        ("nodes, from 1,000", run(58_000, 1000, "--rounds 1000"), run(58_000, 10_000, "--rounds 1000")),
        ("nodes, from 5,000", run(58_000, 5000, "--rounds 200"), run(58_000, 50_000, "--rounds 200")),
    ]:
        print(f"ten times the {name}: {large['wall'] / small['wall']:.1f}× the time, {large['peak'] / small['peak']:.1f}× the memory")


def network() -> None:
    built = subprocess.run(["cargo", "bench", "--locked", "--no-run", "--bench", "transports", "--message-format", "json"], capture_output=True, check=True)
    messages = (json.loads(line) for line in built.stdout.splitlines())
    baseline = next(message["executable"] for message in messages if message.get("target", {}).get("name") == "transports")

    def cpu(command: str) -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(command.split(), check=True, stdout=subprocess.DEVNULL)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])

    def per_message(command: str, rounds: int) -> float:
        """Microseconds of CPU at both ends, without what starting and ending cost."""
        short, long = (min(cpu(f"{command} {count}") for _ in range(TRIES)) for count in (10, rounds + 10))
        return (long - short) / (2 * rounds) * 1e6

    for features, rounds in [(55, 20_000), (47_236, 500)]:
        data = f"synthetic:rows=100,features={features},nonzeros=10"
        ours = per_message(f"{PEEROPT} cluster --topology path:2 --data {data} --rounds", rounds)
        gossip, tcp = (per_message(f"{baseline} {transport} {8 * features}", rounds) for transport in ("gossipsub", "tcp"))
        print(f"a message of {8 * features} B: {ours / gossip:.2f}× bare gossipsub's CPU, {ours:.0f} against {gossip:.0f} µs; plain TCP {tcp:.0f} µs")


def kernels() -> None:
    subprocess.run(["cargo", "bench", "--quiet", "--locked", "--bench", "kernels"], check=True)


PARTS = {part.__name__: part for part in (
    dense, sparse, consensus, spectral, million, wide, solvers, estimators, tables, threads, reading, scale, network, latency, slow_links, secure, kernels,
    averaging, copies, accuracy, straggler, overlap, death, cox,
)}
for chosen in sys.argv[1:] or PARTS:
    PARTS[chosen]()
    sys.stdout.flush()
