"""A line of progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[int, int], None]
Progress = bool | Report | None
QUIET_SECONDS = 1.0


@contextmanager
def reporting(progress: Progress, unit: str = "rounds") -> Iterator[Report | None]:
    """By default it shows in a terminal or a notebook, once a run has taken a second."""
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not isinstance(progress, bool):
        yield progress
        return
    started = time.monotonic()
    shown = ""

    def report(done: int, total: int) -> None:
        nonlocal shown
        seconds = time.monotonic() - started
        line = f"{100 * done // total}% of {total:,} {unit}, {seconds:.0f} s" if total else f"set-up, {seconds:.0f} s"
        if seconds > QUIET_SECONDS and line != shown:
            print(f"\r{line:<{len(shown)}}", end="", file=sys.stderr, flush=True)
            shown = line

    try:
        yield report if progress else None
    finally:
        if shown:
            print("\r" + " " * len(shown) + "\r", end="", file=sys.stderr, flush=True)
