"""Measures time and memory, always in a fresh process, and formats the lines of the report."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypeVar

PEERS = Path(__file__).parent / "peers"

_Value = TypeVar("_Value")


class Setting(NamedTuple):
    """What every benchmark is given."""

    scratch: Path
    data: Path
    """The folder with `oracles/` and `traces/`, which may be absent."""
    peer_pythons: list[str]


class Line(NamedTuple):
    """A row of the report. `holds` is None if it was skipped or has no goal."""

    work: str
    measured: str
    goal: str = ""
    holds: bool | None = None


class Usage(NamedTuple):
    """What one trial cost, and what it printed."""

    seconds: float
    megabytes: float
    output: str
    cpu_seconds: float | None = None
    """The CPU time of a whole process and its children. Trials inside a process leave it out,
    because their `seconds` are CPU time already."""


def process(*command: object) -> Usage:
    """Run a command, and measure its wall-clock time, CPU time and peak memory."""
    start = time.perf_counter()
    arguments = list(map(str, command))
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        output = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"this failed: {' '.join(arguments)}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(time.perf_counter() - start, megabytes, output, usage.ru_utime + usage.ru_stime)


def fracsched(*arguments: object) -> Usage:
    return process(sys.executable, "-m", "fracsched", *arguments)


def fastest(*trials: Callable[[], Usage], repeats: int = 3) -> list[Usage]:
    """Run the trials in turn, `repeats` times, and return the fastest run of each."""
    rounds = [[trial() for trial in trials] for _ in range(repeats)]
    return [min(usages) for usages in zip(*rounds, strict=True)]


def median_pair(
    small: Callable[[], Usage], large: Callable[[], Usage], pairs: int
) -> tuple[Usage, Usage]:
    """Run the two trials back to back `pairs` times, and return the pair with the median ratio.

    `fastest` would favour the short trial, which more often runs while the machine is quiet.
    """
    runs = [(small(), large()) for _ in range(pairs)]
    return sorted(runs, key=lambda pair: pair[1].seconds / pair[0].seconds)[pairs // 2]


def paired_ratio(
    work: str,
    ours: Callable[[], Usage],
    reference: Callable[[], Usage],
    goal: float | None,
    *,
    pairs: int = 5,
    wall_clock: bool = False,
) -> Line:
    """The median and range of the ratio of two trials' CPU times, over back-to-back pairs.

    The trials take turns at going first. Use `wall_clock` for work that runs on several cores.
    """

    def seconds(trial: Callable[[], Usage]) -> float:
        usage = trial()
        return usage.seconds if wall_clock or usage.cpu_seconds is None else usage.cpu_seconds

    times = []
    for pair in range(pairs):
        if pair % 2:
            first = seconds(reference)
            times.append((seconds(ours), first))
        else:
            times.append((seconds(ours), seconds(reference)))
    ratios = [own / other for own, other in times]
    measured = (
        f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}), "
        f"ours takes {median(own for own, _ in times):.2f} s"
    )
    if goal is None:
        return Line(work, measured)
    return Line(work, measured, f"at most {goal:g}", median(ratios) <= goal)


def isolated(function: Callable[..., _Value], *arguments: Any) -> _Value:
    """Call `function` in a process of its own, so that it inherits and leaves no memory."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def python_with(module: str, setting: Setting) -> str | None:
    """An interpreter that can import `module`."""
    for python in setting.peer_pythons:
        try:
            process(python, "-c", f"import {module}")
        except (OSError, RuntimeError):
            continue
        return python
    return None


def at_most(work: str, ours: float, reference: float, goal: float) -> Line:
    measured = f"{ours:.2f} s / {reference:.2f} s = {ours / reference:.2f}"
    return Line(work, measured, f"at most {goal:g}", ours <= goal * reference)


def faster(work: str, ours: float, reference: float, goal: float) -> Line:
    measured = f"{reference:.2f} s / {ours:.2f} s = {reference / ours:.1f}"
    return Line(work, measured, f"at least {goal:g}", reference >= goal * ours)
