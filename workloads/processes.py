"""Calls several functions at once, each in a forked copy of this process.

A forked worker already has the workload in its memory, so nothing large is sent to it.
"""

import io
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from workloads.progress import shown_on

Value = TypeVar("Value")

# Set only in a worker: the functions that it may be asked to call, and the shared objects.
_inherited: dict[str, Sequence[Any]] = {}


def usable_cores() -> int:
    """The number of cores that this process may use. A container may allow only a few."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text(encoding="ascii").split()
        cores = min(cores or 1, math.ceil(int(quota) / int(period)))
    return cores or 1


def worker_count(jobs: int | None = None) -> int:
    """How many processes to use: `jobs`, or by default one for each core. 1 means no forking.

    Forking is safe only on Linux. It is also unsafe while another thread may hold a lock, so
    a program with threads gets workers only if it gives `jobs`. Call this before a progress bar
    starts its thread.
    """
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    return jobs or (usable_cores() if threading.active_count() == 1 else 1)


def call_all(
    calls: Sequence[Callable[[], Value]], workers: int, shared: Sequence[object] = ()
) -> Iterator[tuple[int, Value | None]]:
    """Yield the index and the value of each call, as soon as it returns.

    The value is None if the call's process died, which usually means that memory ran out. Where
    a value refers to an object in `shared`, that object is not copied back.
    """
    if workers == 1 or len(calls) < 2:
        yield from enumerate(call() for call in calls)
        return
    unfinished = dict.fromkeys(range(len(calls)))
    with suppress(BrokenProcessPool):
        for index, value in _call_in_pool(calls, list(unfinished), workers, shared):
            del unfinished[index]
            yield index, value
    # One dead worker breaks the whole pool. Repeat the rest one by one, to find the cause.
    for index in unfinished:
        try:
            yield from _call_in_pool(calls, [index], 1, shared)
        except BrokenProcessPool:
            yield index, None


def _call_in_pool(
    calls: Sequence[Callable[[], Value]],
    indices: Sequence[int],
    workers: int,
    shared: Sequence[object],
) -> Iterator[tuple[int, Value]]:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> object:
            return shared[index]

    # The workers exit when this pipe closes: after an error, on Ctrl-C, or if we are killed.
    read_end, write_end = os.pipe()
    pool = ProcessPoolExecutor(
        min(workers, len(indices)),
        multiprocessing.get_context("fork"),
        _start_worker,
        (calls, shared, read_end, write_end),
    )
    try:
        with warnings.catch_warnings(action="ignore"):  # Python warns about NumPy's idle threads
            futures = {pool.submit(_call, index): index for index in indices}
        for future in as_completed(futures):
            yield futures[future], Unpickler(io.BytesIO(future.result())).load()
    finally:
        os.close(write_end)
        os.close(read_end)
        pool.shutdown()


def _start_worker(
    calls: Sequence[Callable[[], object]], shared: Sequence[object], read_end: int, write_end: int
) -> None:
    def exit_when_pipe_closes() -> None:
        os.read(read_end, 1)
        os._exit(1)

    _inherited.update(calls=calls, shared=shared)
    os.close(write_end)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=exit_when_pipe_closes, daemon=True).start()


def _call(index: int) -> bytes:
    shared_indices = {id(value): at for at, value in enumerate(_inherited["shared"])}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            return shared_indices.get(id(value))

    with shown_on(None):
        value = _inherited["calls"][index]()
    Pickler(content := io.BytesIO()).dump(value)
    return content.getvalue()
