"""The simulator beside the first release and a bare loop."""

import subprocess
import sys

from jobs import L2, TRIES, WORK, Summary, best, side_by_side, sparse_file


def rate(run: Summary) -> float:
    return run["nodes"] * run["rounds"] / run["train_seconds"]


def compared(name: str, line: str) -> tuple[Summary, Summary]:
    ours, first = side_by_side(f"{line} --l2 {L2} --threads 1")
    if ours["objective"] != first["objective"]:
        sys.exit(f"{name}: the first release ends elsewhere")
    print(f"{name}: {rate(ours) / rate(first):.2f}× the first release, {rate(ours):.3g} against {rate(first):.3g} node-steps/s")
    return ours, first


def consensus() -> None:
    subprocess.run(f"cc -O3 -mavx2 -ffp-contract=off benches/bare_loop.c -o {WORK}/bare_loop -lm".split(), check=True)
    for graph, degree, rows, rounds in [("ring:16", 2, 50_000, 200_000), ("regular:10000,4", 4, 200_000, 150), ("regular:100000,4", 4, 400_000, 15)]:
        ours, _ = compared(graph, f"--topology {graph} --data synthetic:rows={rows},features=54 --rounds {rounds}")
        loop = f"{WORK}/bare_loop {ours['nodes']} {degree} {rows} {rounds}".split()
        bare = max(float(subprocess.check_output(loop).split()[0]) for _ in range(TRIES))
        print(f"  {rate(ours) / bare:.0%} of the bare loop's {bare:.3g}")


def spectral() -> None:
    job = f"--topology ring:16 --data {sparse_file()}"
    compared("sparse, every:500", f"{job} --schedule every:500 --epochs 5")
    _, first = compared("sparse, mixing every round", f"{job} --rounds 700")
    ours = best(f"{job} --l2 {L2} --threads 1 --rounds 15000 --engine spectral")
    print(f"  spectral: {rate(ours) / rate(first):.1f}× the first release, {rate(ours):.3g} node-steps/s")
    for graph in ("ring:16", "complete:16"):
        narrow, wide = (
            best(f"--topology {graph} --data synthetic:rows=20000,features={features},nonzeros=75 --rounds 40000 --engine spectral")
            for features in (10_000, 100_000)
        )
        print(f"  spectral on {graph}: {rate(narrow) / rate(wide):.2f}× slower at 10⁵ features than at 10⁴")


def million() -> None:
    line = "--topology regular:1000000,4 --data synthetic:rows=1000000,features=54,nonzeros=12 --rounds 5"
    ours, first = side_by_side(line, "wall", tries=1)
    outside = [run["wall"] - run["train_seconds"] for run in (ours, first)]
    print(f"a million nodes: {outside[0]:.1f} against {outside[1]:.1f} s outside the rounds ({outside[0] / outside[1]:.2f}×), "
          f"{ours['peak'] / 1e9:.2f} against {first['peak'] / 1e9:.2f} GB ({ours['peak'] / first['peak']:.2f}×)")
