"""The simulator beside a bare loop, and large jobs beside what they must hold."""

import subprocess

from jobs import L2, TRIES, WORK, Summary, best, finish, sparse_file, start


def rate(run: Summary) -> float:
    return run["nodes"] * run["rounds"] / run["train_seconds"]


def on_one_thread(line: str) -> Summary:
    return best(f"{line} --l2 {L2} --threads 1")


def consensus() -> None:
    subprocess.run(f"cc -O3 -mavx2 -ffp-contract=off benches/bare_loop.c -o {WORK}/bare_loop -lm".split(), check=True)
    for graph, degree, rows, rounds in [("ring:16", 2, 50_000, 200_000), ("regular:10000,4", 4, 200_000, 150), ("regular:100000,4", 4, 400_000, 15)]:
        ours = on_one_thread(f"--topology {graph} --data synthetic:rows={rows},features=54 --rounds {rounds}")
        loop = f"{WORK}/bare_loop {ours['nodes']} {degree} {rows} {rounds}".split()
        bare = max(float(subprocess.check_output(loop).split()[0]) for _ in range(TRIES))
        print(f"{graph}: {rate(ours) / bare:.0%} of the bare loop, {rate(ours):.3g} against {bare:.3g} node-steps/s")


def spectral() -> None:
    job = f"--topology ring:16 --data {sparse_file()}"
    plain, ours = on_one_thread(f"{job} --rounds 700"), on_one_thread(f"{job} --rounds 15000 --engine spectral")
    print(f"spectral: {rate(ours) / rate(plain):.1f}× the default engine, {rate(ours):.3g} against {rate(plain):.3g} node-steps/s")


def million() -> None:
    nodes, features = 1_000_000, 54
    run = finish(start(f"simulate --eval-every 0 --topology regular:{nodes},4 --data synthetic:rows={nodes},features={features},nonzeros=12 --rounds 5"))
    print(f"a million nodes: {run['wall'] - run['train_seconds']:.1f} s outside the rounds, which take {run['train_seconds'] / 5:.2f} s each; "
          f"{run['peak'] / 1e9:.2f} GB, or {run['peak'] / (8 * nodes * features):.1f} vectors a node")


def wide() -> None:
    """The peak is that of the largest process."""
    features = 12_500_000
    line = f"cluster --topology path:2 --data synthetic:rows=40,features={features},nonzeros=20 --rounds 3"
    run = min((finish(start(line)) for _ in range(TRIES)), key=lambda run: run["wall"])
    saved = finish(start(f"{line} --out {WORK}/wide"))
    print(f"wide: all else takes {run['setup_seconds'] / run['train_seconds']:.2f}× three rounds, {run['setup_seconds']:.1f} against {run['train_seconds']:.1f} s; "
          f"{run['peak'] / (8 * features):.1f} vectors a node; {run['wall']:.1f} s in all, and {saved['wall']:.1f} s with --out")
