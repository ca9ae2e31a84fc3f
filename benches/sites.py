"""Real nodes over delayed and shaped links, and the cost of masking. `slow_links` needs root and iproute2."""

import asyncio
import json
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

from jobs import PEEROPT, PUBLIC_DATA, TRIES, finish, start

BINARY = str(Path(PEEROPT).resolve())
FIRST_PORT = 9400


def run(line: str) -> str:
    return subprocess.run(line.split(), check=True, capture_output=True, text=True).stdout


def adult() -> str:
    return f"--topology ring:8 --data {next(PUBLIC_DATA.glob('tables/adult-train*'))} --split by-label"


def node(folder: str, name: int, flags: str) -> list[str]:
    shard = next(Path(folder).glob(f"rows/{name}.*"))
    return f"{BINARY} node --topology {folder}/topology.toml --name {name} --key {folder}/keys/{name}.key --data {shard} --out {folder}/{name} --fresh --json {flags}".split()


async def delay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, seconds: float, megabits: float) -> None:
    queue: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    async def deliver() -> None:
        while (item := await queue.get())[1]:
            await asyncio.sleep(item[0] - time.monotonic())
            writer.write(item[1])
        writer.close()

    delivering = asyncio.create_task(deliver())
    busy_until = 0.0
    try:
        while chunk := await reader.read(1 << 16):
            busy_until = max(busy_until, time.monotonic()) + 8e-6 * len(chunk) / megabits
            queue.put_nowait((busy_until + seconds, chunk))
    except ConnectionError:
        pass
    queue.put_nowait((0, b""))
    await delivering


async def proxy(port: int, seconds: float, megabits: float = float("inf")) -> asyncio.Server:
    """Passes each connection on to the port 100 above, with this delay and rate each way."""

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            inner = await asyncio.open_connection("127.0.0.1", port + 100)
        except ConnectionError:
            return writer.close()
        await asyncio.gather(delay(reader, inner[1], seconds, megabits), delay(inner[0], writer, seconds, megabits))

    return await asyncio.start_server(serve, "127.0.0.1", port)


async def through_proxies(folder: str, seconds: float) -> float:
    """The wall time of eight nodes, each behind a proxy that holds every byte for so long."""
    servers = [await proxy(FIRST_PORT + name, seconds) for name in range(8)]
    lines = [node(folder, name, f"--algorithm newton --listen 127.0.0.1:{FIRST_PORT + 100 + name}") for name in range(8)]
    nodes = [await asyncio.create_subprocess_exec(*line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for line in lines]
    started = time.monotonic()
    if any([await process.wait() for process in nodes]):
        raise SystemExit("a node failed")
    took = time.monotonic() - started
    for server in servers:
        server.close()
    # What the proxies still hold drains.
    await asyncio.sleep(0.3)
    return took


def latency() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run(f"{PEEROPT} init --topology ring:8 --out {folder} --base-port {FIRST_PORT}")
        run(f"{PEEROPT} split {adult()} --out {folder}/rows")
        slow, quick = (min(asyncio.run(through_proxies(folder, seconds)) for _ in range(TRIES)) for seconds in (0.025, 0))
    estimate = finish(start(f"simulate {adult()} --algorithm newton --latency 25 --eval-every 0"))["estimated_seconds"]
    print(f"adult with 25 ms a link: {slow:.2f} s, {slow - quick:.2f} s more than with none; estimated {estimate:.2f} s")
    guarded = "--secure --columns 1,5,10,13"
    for flags in ("", "--secure --min-count 1 --max-levels 50", guarded):
        # A sum goes up and down four links, and so long a latency hides the computing.
        ended = finish(start(f"simulate {adult()} --algorithm newton --latency 60000 --eval-every 0 {flags}"))
        print(f"  {flags or 'plain'}: {ended['estimated_seconds'] / (8 * 60) - ended['rounds']:.1f} sums' time outside its {ended['rounds']} rounds")


def slow_links() -> None:
    hosts = [f"peeropt-bench-{os.getpid()}-{host}" for host in range(2)]
    try:
        for host in hosts:
            run(f"ip netns add {host}")
        run(f"ip -n {hosts[0]} link add name wire type veth peer name wire netns {hosts[1]}")
        for number, host in enumerate(hosts):
            run(f"ip -n {host} address add 10.77.0.{number + 1}/24 dev wire")
            run(f"ip -n {host} link set wire up")
        for kilobits, rounds in [(256, 5), (2000, 20)]:
            with tempfile.TemporaryDirectory() as folder:
                shaped(hosts, folder, kilobits, rounds)
    finally:
        for host in hosts:
            subprocess.run(["ip", "netns", "delete", host], check=False)


def shaped(hosts: list[str], folder: str, kilobits: int, rounds: int) -> None:
    def sent() -> int:
        return sum(json.loads(run(f"ip -n {host} -s -j link show wire"))[0]["stats64"]["tx"]["bytes"] for host in hosts)

    for host in hosts:
        run(f"ip netns exec {host} tc qdisc replace dev wire root tbf rate {kilobits}kbit burst 4kb latency 200ms")
    run(f"{PEEROPT} init --topology path:2 --out {folder} --base-port 1001")
    run(f"{PEEROPT} split --topology path:2 --data synthetic:rows=200,features=16000,nonzeros=20 --out {folder}/rows")
    topology = Path(folder, "topology.toml")
    topology.write_text(re.sub(r"127.0.0.1:100(\d)", r"10.77.0.\1:7401", topology.read_text()))
    before = sent()
    lines = [["ip", "netns", "exec", host, *node(folder, name, f"--batch full --rounds {rounds}")] for name, host in enumerate(hosts)]
    nodes = [subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) for line in lines]
    runs = [json.loads(process.communicate()[0]) for process in nodes]
    payload = sum(runs[0][key] for key in ("payload_bytes", "setup_bytes", "closing_bytes"))
    ideal = rounds * 16_000 * 64 / (kilobits * 1000)
    print(f"{kilobits} kbit/s: rounds take {min(run['train_seconds'] for run in runs) / ideal:.2f}× the ideal; TCP carries "
          f"{sum(run['wire_bytes'] for run in runs) / payload:.3f}× the payload, and the link {(sent() - before) / payload:.3f}×")


def secure() -> None:
    lines = [f"cluster {adult()} --algorithm newton {flags}" for flags in ("", "--secure --min-count 1 --max-levels 50")]
    pairs = [[finish(start(line)) for line in lines] for _ in range(TRIES)]
    plain, masked = (min(runs, key=lambda run: run["wall"]) for runs in zip(*pairs))
    print(f"--secure on adult: {masked['wall'] / plain['wall']:.2f}× the time, {masked['wall']:.2f} against {plain['wall']:.2f} s; "
          f"{masked['wire_bytes'] / plain['wire_bytes']:.2f}× the bytes")
