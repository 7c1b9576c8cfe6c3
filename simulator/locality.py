"""How near to their data the tasks of a schedule ran, and how much data was moved."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulator.schedule import LOST, WORK, Schedule
from workloads import Stage


class Locality(NamedTuple):
    """The shares of attempts that began on a host of their input, in its rack, or elsewhere.

    Only tasks with `hosts` count. If there are none, the shares are None.
    """

    node_local_share: float | None
    rack_local_share: float | None
    remote_share: float | None
    moved_mb: float
    """Input and state that attempts fetched from other machines and then worked on."""


def locality(schedule: Schedule) -> Locality:
    """Measure the locality of a schedule.

    An attempt that moves to another machine fetches its `state_mb`. On a machine that is not among
    its `hosts`, it also fetches the part of its `input_mb` that it has not read yet.
    """
    machines = schedule.workload.machines
    racks = {machine.name: machine.rack for machine in machines}
    progress = _Progress(schedule)
    levels: Counter[int] = Counter()
    moved = 0.0
    for stage, task, rows, places in _attempts(schedule):
        hosts = stage.hosts[task] if stage.hosts else ()
        if hosts:
            first = machines[places[0]]
            in_rack = any(racks.get(host) == first.rack for host in hosts)
            levels[0 if first.name in hosts else 1 if in_rack else 2] += 1
        done, counted = 0.0, 0
        for nth, place in enumerate(places):
            if nth and place == places[nth - 1]:
                continue
            moved += stage.state_mb if nth else 0.0
            if hosts and machines[place].name not in hosts:
                done += sum(progress.work(row, stage) for row in rows[counted:nth])
                counted = nth
                moved += stage.input_of(task) * max(0.0, 1 - done / stage.tasks[task])
    total = levels.total()
    node, rack, remote = (levels[level] / total if total else None for level in range(3))
    return Locality(node, rack, remote, moved)


def _attempts(schedule: Schedule) -> Iterator[tuple[Stage, int, list[int], list[int]]]:
    """For each attempt with data: its stage, its task, its rows of work and their machines."""
    has_data = np.array([bool(stage.hosts or stage.state_mb) for _, stage in schedule.stages], bool)
    rows = np.flatnonzero(has_data[schedule.stage] & _works(schedule))
    columns = schedule.stage, schedule.task, schedule.attempt
    rows = rows[np.lexsort([column[rows] for column in reversed(columns)])]
    keys = list(zip(*(column[rows].tolist() for column in columns), strict=True))
    numbers, places, start = rows.tolist(), schedule.machine[rows].tolist(), 0
    for (stage, task, _), same in groupby(keys):
        end = start + sum(1 for _ in same)
        yield schedule.stages[stage][1], task, numbers[start:end], places[start:end]
        start = end


def _works(schedule: Schedule) -> NDArray[np.bool_]:
    works: NDArray[np.bool_] = (schedule.kind == WORK) | (schedule.kind == LOST)
    return works & (schedule.end > schedule.start)


class _Progress:
    """Turns a row's seconds into the work that they did."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._crowding = cache(self._tasks_at_work)

    def work(self, row: int, stage: Stage) -> float:
        schedule = self._schedule
        machine = schedule.workload.machines[schedule.machine[row]]
        start, end = schedule.start[row], schedule.end[row]
        seconds = end - start
        if stage.contention:
            times, counts = self._crowding(int(schedule.machine[row]))
            first, last = np.searchsorted(times, [start, end])
            rates = 1 / (1 + stage.contention * (counts[first:last] - 1))
            seconds = np.diff(times[first : last + 1]) @ rates
        straggler = 1.0 if schedule.attempt[row] else stage.stragglers.get(schedule.task[row], 1.0)
        return float(seconds * stage.speed_on(machine) / (machine.slowdown * straggler))

    def _tasks_at_work(self, machine: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The number of tasks at work on `machine`, as the times of its changes and
        its new values.
        """
        rows = _works(self._schedule) & (self._schedule.machine == machine)
        starts, ends = np.sort(self._schedule.start[rows]), np.sort(self._schedule.end[rows])
        times = np.union1d(starts, ends)
        return times, np.searchsorted(starts, times, "right") - np.searchsorted(
            ends, times, "right"
        )
