"""Finds the hosts that a recorded run lost, and when they came back."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from workloads.model import Machine
from workloads.readers.hadoop.history import HadoopAttempt, History, TaskHistory

# YARN gives a silent node up after ten minutes. One that comes back sooner was not lost.
_NODE_EXPIRY_MS = 600_000
# The attempts of a lost node are killed in one go.
_NODE_KILL_WINDOW_MS = 1000


def mark_lost_hosts(histories: Sequence[History]) -> None:
    """Find lost hosts in a trace that gives no reason for a kill.

    A host was lost if two or more of its attempts were killed together and had to start again,
    nothing else was running there, and nothing started there for the next ten minutes.
    """
    starts: dict[str, list[HadoopAttempt]] = defaultdict(list)
    restarted: dict[str, list[tuple[TaskHistory, int]]] = defaultdict(list)
    for stage in (stage for history in histories for stage in history.stages):
        for attempt in stage.attempts():
            starts[attempt.host].append(attempt)
        for task in stage.tasks:
            for index, other in enumerate(task.others):
                if other.host and other.outcome == "killed" and other.finish <= task.kept.start:
                    restarted[other.host].append((task, index))
    for host, victims in restarted.items():
        time = max(task.others[index].finish for task, index in victims)
        together = [
            (task, i) for task, i in victims if task.others[i].finish > time - _NODE_KILL_WINDOW_MS
        ]
        survived = any(
            attempt.finish > time + _NODE_KILL_WINDOW_MS and attempt.start < time + _NODE_EXPIRY_MS
            for attempt in starts[host]
        )
        if len(together) > 1 and not survived:
            for task, index in together:
                # A finished map is recorded as running until its output was lost.
                attempt = task.others[index]
                finish = min(attempt.finish, attempt.start + task.kept.duration)
                task.others[index] = attempt._replace(finish=finish, host_lost=attempt.finish)


def absences(histories: Sequence[History]) -> dict[str, list[tuple[int, int | None]]]:
    """For each lost host, the periods in which it was gone.

    A period ends when an attempt next started on the host. Its end is None if none did.
    """
    attempts = [attempt for history in histories for _, attempt in history.attempts()]
    events = defaultdict(list)
    for attempt in attempts:
        if attempt.host and attempt.host_lost:
            events[attempt.host].append((attempt.host_lost, True))
    for attempt in attempts:
        if attempt.host in events:
            events[attempt.host].append((attempt.start, False))
    found: dict[str, list[tuple[int, int | None]]] = {}
    for host, times in events.items():
        periods = found[host] = []
        for time, lost in sorted(times):
            absent = bool(periods) and periods[-1][1] is None
            if lost and not absent:
                periods.append((time, None))
            elif absent and not lost and time > periods[-1][0] + _NODE_KILL_WINDOW_MS:
                periods[-1] = periods[-1][0], time
    return found


def with_absences(
    hosts: Sequence[tuple[str, Machine]], histories: Sequence[History], zero: int
) -> tuple[list[Machine], list[tuple[str, float]]]:
    """Return the machines with their `available` periods, and the time at which each host was lost.

    `zero` is the epoch time at which the simulation begins.
    """
    absent = absences(histories)
    if not _fits_without(hosts, set(absent), histories):
        absent = {}
    machines = [
        replace(machine, available=_available_periods(absent[host], zero))
        if host in absent
        else machine
        for host, machine in hosts
    ]
    return machines, [(host, (periods[0][0] - zero) / 1000) for host, periods in absent.items()]


def _fits_without(
    hosts: Sequence[tuple[str, Machine]], lost: set[str], histories: Sequence[History]
) -> bool:
    """Whether every container still fits somewhere once the `lost` hosts are gone."""
    left = {(m.vcores, m.memory_mb or 0.0, m.type) for host, m in hosts if host not in lost}
    sizes = {stage.size for history in histories for stage in history.stages if stage.tasks}
    return {type for *_, type in left} == {machine.type for _, machine in hosts} and all(
        any(size.vcores <= vcores and size.memory_mb <= memory for vcores, memory, _ in left)
        for size in sizes
    )


def _available_periods(
    absent: Sequence[tuple[int, int | None]], zero: int
) -> list[tuple[float, float | None]]:
    """Turn the periods in which a host was gone into those in which it was there, in seconds."""
    periods: list[tuple[float, float | None]] = []
    since = 0.0
    for left, back in absent:
        if (until := (left - zero) / 1000) > since:
            periods.append((since, until))
        if back is None:
            return periods
        since = max(since, (back - zero) / 1000)
    return [*periods, (since, None)]
