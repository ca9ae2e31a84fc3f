"""Running peeropt for the benchmarks, and the data that they share."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

Summary = dict[str, Any]

WORK = Path("target/bench")
PEEROPT = os.environ.get("PEEROPT", "target/release/peeropt")
PUBLIC_DATA = Path(os.environ.get("PEEROPT_DATA", "../shared/data"))
TRIES = int(os.environ.get("TRIES", "3"))
L2 = 1e-4
DENSE = f"--topology ring:16 --data {WORK}/dense.svm --l2 {L2}"
SPARSE = f"--topology ring:16 --data {WORK}/sparse.svm --l2 {L2} --schedule every:500"


def start(line: str) -> subprocess.Popen[str]:
    command = ["/usr/bin/time", "-f", "%e %M", PEEROPT, *line.split(), "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process: subprocess.Popen[str]) -> Summary:
    """The summary, with the process's wall time and peak memory."""
    out, err = process.communicate()
    if process.returncode:
        sys.exit(err)
    seconds, kib = err.split()[-2:]
    return json.loads(out) | {"wall": float(seconds), "peak": int(kib) * 1024}


def best(line: str, key: str = "train_seconds") -> Summary:
    return min((finish(start(f"simulate --eval-every 0 {line}")) for _ in range(TRIES)), key=lambda run: run[key])


def objective(x: Any, y: np.ndarray, w: np.ndarray, l2: float = L2) -> float:
    return np.logaddexp(0, -y * (x @ w)).mean() + l2 / 2 * w @ w


def agree(ours: float, theirs: float, within: float) -> str:
    if abs(ours / theirs - 1) > within:
        sys.exit(f"the objectives differ: {ours} against {theirs}")
    return f"objectives {ours:.5f} and {theirs:.5f}"


def dense_file() -> Path:
    if not (WORK / "dense.svm").exists():
        finish(start(f"generate --data synthetic:rows=50000,features=54 --out {WORK}/dense.svm"))
    return WORK / "dense.svm"


def sparse_file() -> Path:
    """200,000 unit rows of 75 entries spread evenly over 47,236 features, which is the worst case for caches."""
    path, rows, features, entries = WORK / "sparse.svm", 200_000, 47_236, 75
    if not path.exists():
        random = np.random.default_rng(0)
        indices = np.sort(random.integers(features - entries + 1, size=(rows, entries)), axis=1) + np.arange(entries)
        values = random.random((rows, entries))
        values /= np.linalg.norm(values, axis=1, keepdims=True)
        labels = np.where((values * random.normal(size=features)[indices]).sum(1) > 0, 1, -1)
        line = "%d" + " %d:%.6g" * entries + "\n"
        with open(path.with_suffix(".part"), "w") as file:
            file.writelines(line % (label, *pairs.ravel().tolist()) for label, pairs in zip(labels, np.stack([indices + 1, values], axis=2)))
        path.with_suffix(".part").rename(path)
    return path
