"""Calls functions in copies of this process, which start at once and need nothing sent to them."""

import io
import math
import os
import pickle
import selectors
import signal
import sys
import threading
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from workloads.progress import shown_on


class Call(NamedTuple):
    function: Callable[[], Any]
    may_stop: bool
    """Whether it is stopped when the CPU time is used up."""


class Stopped(NamedTuple):
    """What stands for the value of a call whose process did not finish."""

    out_of_time: bool


def usable_cores() -> int:
    """The cores that this process may use, which in a container can be few of the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text(encoding="ascii").split()
        cores = min(cores or 1, math.ceil(int(quota) / int(period)))
    return cores or 1


def can_fork(*, despite_threads: bool = False) -> bool:
    """Only Linux's libraries bear it, and a lock that another thread holds stays locked."""
    return sys.platform == "linux" and (despite_threads or threading.active_count() == 1)


def in_forks(
    calls: Sequence[Call], at_once: int, seconds: tuple[float, float], shared: Sequence[object]
) -> Iterator[tuple[int, Any]]:
    """Start the calls in order, and yield each one's position and value as it ends.

    `seconds` is the CPU time that each of the `at_once` cores has for all its calls, and the least
    that a call gets when that is gone. CPU time does not depend on what else the machine does.
    Objects in `shared` are not copied back.
    """
    waiting, left = deque(enumerate(calls)), [seconds[0]] * at_once
    with selectors.DefaultSelector() as running:
        try:
            while waiting or running.get_map():
                while waiting and left:
                    (position, call), has = waiting.popleft(), left.pop()
                    limit = max(has, seconds[1]) if call.may_stop else 0
                    process, pipe = _start(call.function, limit, shared)
                    running.register(pipe, selectors.EVENT_READ, (position, process, has))
                key = running.select()[0][0]
                position, process, has = key.data
                with open(key.fd, "rb", closefd=False) as answer:
                    content = answer.read()
                running.unregister(key.fd)
                os.close(key.fd)
                _, status, usage = os.wait4(process, 0)
                left.append(has - usage.ru_utime - usage.ru_stime)
                yield position, _value(content, status, shared)
        finally:
            for key in running.get_map().values():
                os.kill(key.data[1], signal.SIGKILL)
                os.waitpid(key.data[1], 0)
                os.close(key.fd)


def _start(function: Callable[[], Any], limit: float, shared: Sequence[object]) -> tuple[int, int]:
    (reader, writer), parent = os.pipe(), os.getpid()
    with warnings.catch_warnings(action="ignore"):  # of NumPy's idle threads
        process = os.fork()
    if not process:
        os.close(reader)
        _answer(function, limit, shared, writer, parent)
    os.close(writer)
    return process, reader


def _answer(
    function: Callable[[], Any], limit: float, shared: Sequence[object], pipe: int, parent: int
) -> NoReturn:
    """The child's whole life. The timer's signal ends it even inside a solver."""
    places = {id(each): place for place, each in enumerate(shared)}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            return places.get(id(value))

    status = 1
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, limit)
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
        try:
            with shown_on(None):
                value = function()
        except Exception as error:
            error.add_note("".join(traceback.format_exception(error)))
            value = error
        signal.setitimer(signal.ITIMER_PROF, 0)
        with open(pipe, "wb") as answer:
            Pickler(answer).dump(value)
        status = 0
    finally:
        os._exit(status)


def _end_with(parent: int) -> NoReturn:
    """A parent that is killed cannot end its children."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _value(content: bytes, status: int, shared: Sequence[object]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return shared[place]

    if status:
        return Stopped(os.waitstatus_to_exitcode(status) == -signal.SIGPROF)
    if isinstance(value := Unpickler(io.BytesIO(content)).load(), Exception):
        raise value
    return value
