"""Handing tasks that share one large value to an executor, so that each worker is sent it once."""

import itertools
import os
import pickle
import queue
import socket
import uuid
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

# In a worker: the latest sweep's shared value, by its token.
held: dict[str, Any] = {}


@dataclass(frozen=True)
class Lacking:
    """A worker's answer that it has not been sent the shared value."""

    worker: str


def run_if_held(work: Callable[[Any, Task], Result], task: Task, token: str, packed: bytes | None, turn: int) -> Result | Lacking:
    """`turn` keeps an executor that caches from repeating an earlier answer."""
    shared = held.get(token)
    if shared is None:
        if packed is None:
            return Lacking(f"{socket.gethostname()} {os.getpid()}")
        shared = pickle.loads(packed)
        held.clear()
        held[token] = shared
    return work(shared, task)


def as_executor(executor: Any) -> Any:
    """A Dask client stands for its executor."""
    executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {type(executor).__name__}")
    return executor


def reference_to(shared: Any, executor: Any) -> Any:
    """What stands for `shared` among a task's arguments, or None if the executor has no such thing."""
    if isinstance(executor, ThreadPoolExecutor):
        return shared
    if type(executor).__module__.startswith("distributed."):
        # Scattered data would be lost with the workers that hold it, and a task's result is made again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return executor._client.submit(pickle.loads, pickle.dumps(shared, pickle.HIGHEST_PROTOCOL), pure=False)
    return None


def completed(
    executor: Any, work: Callable[[Any, Task], Result], shared: Any, tasks: Sequence[Task]
) -> Generator[tuple[int, Result], None, None]:
    """Yields each task's place and `work(shared, task)` as they end. Closing it cancels the rest."""
    if not tasks:
        return
    reference = reference_to(shared, executor)
    token = uuid.uuid4().hex
    packed = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL) if reference is None else None
    turns = itertools.count()
    pending: dict[Future[Any], tuple[int, int]] = {}
    ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    # By worker: the turn of the last task that carried the value on its account.
    answered: dict[str, int] = {}

    def submit(place: int, carried: bytes | None = None) -> int:
        turn = next(turns)
        if reference is None:
            future = executor.submit(run_if_held, work, tasks[place], token, carried, turn)
        else:
            future = executor.submit(work, reference, tasks[place])
        pending[future] = (place, turn)
        future.add_done_callback(ended.put)
        return turn

    try:
        for place in range(len(tasks)):
            submit(place)
        while pending:
            future = ended.get()
            place, turn = pending.pop(future)
            result = future.result()
            if not isinstance(result, Lacking):
                yield place, result
            elif turn > answered.get(result.worker, -1):
                answered[result.worker] = submit(place, packed)
            else:
                submit(place)
    finally:
        for future in pending:
            future.cancel()
