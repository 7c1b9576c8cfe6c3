"""Where the time went: each second of a critical path gets a cause.

The path has a *link* for each of its stages. A link begins with a pause, whose causes the workload
states. After the pause, each instant is split equally among the stage's containers. Each part gets
the cause of what its container is doing.

A task that has not started gets a part too, as queueing, if the cluster is large enough to run it.
In that case other stages hold the room, or the scheduler withholds it. An instant at which the
stage holds no container is all queueing, unless the application has no executor at all.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from math import inf

import numpy as np
from numpy.typing import NDArray

from experiments.analysis.containers import Floats, Indices
from experiments.analysis.critical_path import Link
from simulator.schedule import LOST, SETUP, WAIT, WORK, Schedule
from workloads import Application, Machine, Stage
from workloads.model import causes
from workloads.readers.clusters import at_peak
from workloads.readers.intervals import IntervalSet
from workloads.readers.spark.settings import SparkSettings
from workloads.tolerances import FIT, ROUNDING

# The first causes are found in the schedule. The others are those of pauses.
_SIMULATED = ("queueing", "driver", "setup", "transfer", "work", "stragglers", "lost")
CAUSES = tuple(dict.fromkeys([*_SIMULATED, *causes.CAUSES]))
_QUEUEING, _, _SETUP, _TRANSFER, _WORK, _STRAGGLERS, _LOST = range(len(_SIMULATED))
_PENDING = len(_SIMULATED)
"""The column that counts the tasks that have not started yet."""
_COLUMN = {cause: column for column, cause in enumerate(CAUSES)}

STRAGGLER = 1.5
"""A task that works this many times its stage's median is a straggler, as in Spark."""

Intervals = tuple[Indices, Indices, Floats, Floats]
"""Columns of stage, cause, start and end."""


def breakdown(schedule: Schedule, paths: Sequence[Sequence[Link]]) -> Floats:
    """Seconds by application and cause. A row adds up to that application's completion time."""
    seconds = np.zeros((len(paths), len(CAUSES)))
    links = np.array([link for path in paths for link in path]).reshape(-1, 4)
    if not len(links):
        return seconds
    stages, (ready, until) = links[:, 0].astype(np.int64), links[:, 2:].T
    window = np.zeros((2, len(schedule.stages)))
    window[:, stages] = ready, until
    by_stage = _shared_out(schedule, _intervals(schedule), *window)[stages]
    by_stage[:, _QUEUEING] = 0.0
    rest = until - ready - by_stage.sum(axis=1)
    by_stage[:, _QUEUEING] = np.where(rest > ROUNDING * (until - ready), rest, 0.0)
    owners = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    np.add.at(seconds[:, :_PENDING], owners, by_stage)
    for row, path in zip(seconds, paths, strict=True):
        for link in path:
            if link.ready > link.since:
                _add_pause(row, schedule.stages[link.stage][1], link.ready - link.since)
    _name_waits_for_executors(schedule, paths, seconds)
    return seconds


def _add_pause(row: Floats, stage: Stage, pause: float) -> None:
    """Charge a pause to the causes of the stage's delay. The rest was a wait for its trigger."""
    delay = min(pause, stage.delay) if stage.not_before else pause
    row[_COLUMN["trigger"]] += pause - delay
    for cause, seconds in causes.split_pause(delay, stage.delay_causes, "driver").items():
        row[_COLUMN[cause]] += seconds


def _name_waits_for_executors(
    schedule: Schedule, paths: Sequence[Sequence[Link]], seconds: Floats
) -> None:
    """Move some seconds from the cause "queueing" to the causes "startup" and "executors".

    These are the seconds in which the application's master was starting, or in which it had no
    executor. The wait for the master's own container still counts as queueing.
    """
    workload = schedule.workload
    lifetimes = defaultdict(list)
    master_starts: dict[str, float] = {}
    for executor in schedule.executors:
        if executor.role == "executor":
            lifetimes[executor.application].append((executor.ready, executor.end))
        else:
            master_starts.setdefault(executor.application, executor.start)
    for application, path, row in zip(workload.applications, paths, seconds, strict=True):
        waits = {}
        if path and (own := lifetimes.get(application.name)):
            present = IntervalSet(own)
            waits["startup"] = application.master.startup if application.master else 0.0
            absent = sum(_absent(present, link.ready, link.until) for link in path[1:])
            # The first stage's pause follows the wait for executors, so all of its link counts.
            since = master_starts.get(application.name, path[0].since)
            absent += _absent(present, since, path[0].until)
            waits["executors"] = max(0.0, absent - waits["startup"])
        elif workload.scheduler == "spark" and any(m.available for m in workload.machines):
            waits["executors"] = sum(
                _absent(_machines_for(schedule, link.stage), link.ready, link.until)
                for link in path
            )
        for cause, wait in waits.items():
            moved = min(wait, row[_QUEUEING])
            row[_QUEUEING] -= moved
            row[_COLUMN[cause]] += moved


def _machines_for(schedule: Schedule, number: int) -> IntervalSet:
    """The times at which the cluster has a machine that can run this stage."""
    stage = schedule.stages[number][1]
    return IntervalSet(
        (start, inf if end is None else end)
        for machine in schedule.workload.machines
        if stage.speed_on(machine)
        for start, end in machine.available or [(0.0, None)]
    )


def _absent(present: IntervalSet, since: float, until: float) -> float:
    return max(0.0, until - since - present.length_within(since, until))


def _intervals(schedule: Schedule) -> Intervals:
    """Split the schedule into intervals that each have one cause.

    Each task also gets a `_PENDING` interval, which lasts until the task first starts.
    """
    order = np.lexsort((schedule.task, schedule.stage))  # stable, so in order of start
    stage, kind = schedule.stage[order], schedule.kind[order]
    start, end = schedule.start[order], schedule.end[order]
    first = (np.diff(stage, prepend=-1) != 0) | (np.diff(schedule.task[order], prepend=-1) != 0)
    cause = np.empty(len(order), dtype=np.int64)
    for code, meaning in {WORK: _WORK, WAIT: _QUEUEING, SETUP: _SETUP, LOST: _LOST}.items():
        cause[kind == code] = meaning
    useful = (kind == WORK) & ~_wasted(schedule)[order]
    cause[(kind == WORK) & ~useful] = _LOST
    # A segment's first and last part may each have a cause of their own.
    worked = np.where(kind == WORK, end - start, 0.0)
    cold = _cold_starts(schedule, stage, schedule.task[order], worked)
    cut = end - _straggling(stage, first, worked - cold) * useful
    cut -= _transfers(schedule)[order]
    is_cold = cold > 0
    warm = np.where(is_cold, np.minimum(start + cold, cut), start)
    parts = [
        (stage[is_cold], np.full(is_cold.sum(), _SETUP), start[is_cold], warm[is_cold]),
        (stage, cause, warm, cut),
        (stage, np.where(kind == SETUP, _TRANSFER, _STRAGGLERS), cut, end),
        (stage[first], np.full(first.sum(), _PENDING), np.zeros(first.sum()), start[first]),
    ]
    stage, cause, start, end = (np.concatenate(column) for column in zip(*parts, strict=True))
    return stage, cause, start, end


def _cold_starts(schedule: Schedule, stage: Indices, task: Indices, worked: Floats) -> Floats:
    """For each segment, the seconds of its work that were an executor's warm-up.

    `stage` is sorted.
    """
    seconds = np.zeros(len(worked))
    for number, (_, spec) in enumerate(schedule.stages):
        if spec.profile and spec.profile.cold_starts:
            low, high = np.searchsorted(stage, [number, number + 1])
            for index, length in spec.profile.cold_starts.items():
                rows = low + np.flatnonzero(task[low:high] == index)
                before = worked[rows].cumsum() - worked[rows]
                seconds[rows] = np.clip(length - before, 0.0, worked[rows])
    return seconds


def _wasted(schedule: Schedule) -> NDArray[np.bool_]:
    """True for the segments of tasks that never succeeded, or whose work was done twice."""
    stages = [stage for _, stage in schedule.stages]
    offsets = np.cumsum([0, *(len(stage.tasks) for stage in stages)])
    by_task = np.zeros(offsets[-1], dtype=np.bool_)
    for stage, offset in zip(stages, offsets.tolist(), strict=False):
        if stage.wasted_tasks:
            by_task[offset + np.array(stage.wasted_tasks)] = True
    wasted: NDArray[np.bool_] = by_task[offsets[schedule.stage] + schedule.task]
    return wasted


def _straggling(stage: Indices, first: NDArray[np.bool_], worked: Floats) -> Floats:
    """For each segment, the seconds that a straggler worked in it beyond its stage's median task.

    The segments must be sorted by task. `first` is true for the first segment of each task.
    """
    task = first.cumsum() - 1
    total = np.bincount(task, worked)
    ranked = total[np.lexsort((total, stage[first]))]
    low, high = (np.searchsorted(stage[first], stage, side) for side in ("left", "right"))
    median = (ranked[(low + high - 1) // 2] + ranked[(low + high) // 2]) / 2
    so_far = worked.cumsum() - (total.cumsum() - total)[task]
    return np.where(total[task] > STRAGGLER * median, np.clip(so_far - median, 0.0, worked), 0.0)


def _transfers(schedule: Schedule) -> Floats:
    """For each segment, the seconds spent fetching data: its set-up, less the launch
    and warm-up.
    """
    workload, seconds = schedule.workload, np.zeros(len(schedule))
    if workload.network is None:
        return seconds
    warm_from = _first_finishes(schedule)
    worked_on: dict[tuple[int, int, int], int] = {}
    attempts = zip(schedule.rows(), schedule.attempt.tolist(), strict=True)
    for row, ((number, task, place, start, end, kind), attempt) in enumerate(attempts):
        stage, machine = schedule.stages[number][1], workload.machines[place]
        before = worked_on.get((number, task, attempt))
        if kind in (WORK, LOST):
            worked_on[number, task, attempt] = place
        if kind != SETUP or before == place:
            continue
        remote = stage.hosts and stage.hosts[task] and machine.name not in stage.hosts[task]
        if (remote and stage.input_of(task)) or (stage.state_mb and before is not None):
            rest = workload.costs.launch if before is None else workload.costs.switch
            executor, master = schedule.executor.item(row), schedule.stages[number][0].master
            if start < warm_from.get((place, executor, None), inf):
                rest += machine.warmup + (master.executor_warmup if master else 0.0)
            if master and master.kind == "tez":  # its stages warm up once on each machine
                executor = -1
            if start < warm_from.get((place, executor, number), inf):
                rest += stage.warmup
            seconds[row] = max(0.0, end - start - rest)
    return seconds


def _first_finishes(schedule: Schedule) -> dict[tuple[int, int, int | None], float]:
    """The time of the first finished task, by (machine, executor, stage).

    In a key, the executor -1 and the stage None mean any.
    """
    last = {
        (stage, task): (end, machine, executor)
        for (stage, task, machine, _, end, kind), executor in zip(
            schedule.rows(), schedule.executor.tolist(), strict=True
        )
        if kind == WORK
    }
    found: dict[tuple[int, int, int | None], float] = {}
    for (stage, _), (end, machine, executor) in last.items():
        for key in product([machine], {executor, -1}, [stage, None]):
            found[key] = min(end, found.get(key, inf))
    return found


def _shared_out(schedule: Schedule, intervals: Intervals, since: Floats, until: Floats) -> Floats:
    """Divide each stage's time between `since` and `until` among the causes.

    The result has a row for each stage and a column for each cause, in seconds.
    """
    stage, times, counts = _steps(intervals, since, until)
    length, held = np.diff(times), counts[:, :_PENDING].sum(axis=1)
    busy = (held > 0) & (length > 0)
    kept_out = np.clip(_room(schedule)[stage[busy]] - held[busy], 0.0, counts[busy, _PENDING])
    per_container = length[busy] / (held[busy] + kept_out)
    seconds = np.zeros((len(since), _PENDING))
    np.add.at(seconds, stage[busy], counts[busy, :_PENDING] * per_container[:, None])
    return seconds


def _steps(intervals: Intervals, since: Floats, until: Floats) -> tuple[Indices, Floats, Indices]:
    """Count the open intervals of each cause over time. Return `stage`, `times` and `counts`.

    `counts[i]` has the number for each cause in `stage[i]`, from `times[i]` to `times[i + 1]`.
    """
    stage, cause, start, end = intervals
    start, end = np.maximum(start, since[stage]), np.minimum(end, until[stage])
    inside = start < end
    stage, cause = np.tile(stage[inside], 2), np.tile(cause[inside], 2)
    times = np.concatenate([start[inside], end[inside]])
    order = np.lexsort((times, stage))
    changes = np.zeros((len(times), _PENDING + 1), dtype=np.int64)
    changes[np.arange(len(times)), cause[order]] = np.where(order < inside.sum(), 1, -1)
    return stage[order][:-1], times[order], changes.cumsum(axis=0, out=changes)[:-1]


def _room(schedule: Schedule) -> Floats:
    """For each stage, how many of its tasks could run at once if it had the cluster to itself."""
    stages = [stage for _, stage in schedule.stages]
    named = {name for stage in stages for name in stage.speeds}
    groups = defaultdict(list)  # of machines that are the same to every stage
    for machine in at_peak(schedule.workload.machines):
        name = machine.name if machine.name in named else None
        groups[name, machine.type, machine.vcores, machine.memory_mb].append(machine)
    in_cluster = {
        needs: sum(len(group) * _fitting(stage, group[0]) for group in groups.values())
        for needs, stage in {stage.needs: stage for stage in stages}.items()
    }
    with_executors = {executor.application for executor in schedule.executors}
    rooms = []
    for application in schedule.workload.applications:
        vcores = _most_vcores(application) if application.name in with_executors else inf
        rooms += [
            min(in_cluster[stage.needs], vcores / stage.vcores) for stage in application.stages
        ]
    return np.array(rooms, dtype=np.float64)


def _most_vcores(application: Application) -> float:
    """The vcores of all the executors that a Spark application may ask for."""
    if not application.master or application.master.kind != "spark":
        return inf
    settings = SparkSettings(application.settings)
    dynamic = settings["dynamicAllocation.enabled"]
    count = settings["dynamicAllocation.maxExecutors" if dynamic else "executor.instances"]
    return float(count * settings["executor.cores"]) or inf


def _fitting(stage: Stage, machine: Machine) -> float:
    by_memory = (machine.memory_mb or inf) / stage.memory_mb if stage.memory_mb else inf
    return min(machine.vcores / stage.vcores, by_memory) // FIT if stage.speed_on(machine) else 0
