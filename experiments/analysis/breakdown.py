"""Where the time went: each second of a critical path, shared out among causes.

After the driver's pause, every instant of a link goes in equal parts to its stage's containers, by
what each is doing. Tasks that have not started count too, as queueing, as far as the cluster has
room for more of them than the stage holds: others have that room, or the scheduler keeps the stage
from it. An instant at which the stage holds nothing is all queueing.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

import numpy as np
from numpy.typing import NDArray

from experiments.analysis.containers import Floats, Indices
from experiments.analysis.critical_path import Link
from simulator.schedule import LOST, SETUP, WAIT, WORK, Schedule
from workloads import Machine, Stage
from workloads.readers.clusters import at_peak
from workloads.tolerances import FIT, ROUNDING

CAUSES = ("queueing", "driver", "setup", "transfer", "work", "stragglers", "lost")
_QUEUEING, _DRIVER, _SETUP, _TRANSFER, _WORK, _STRAGGLERS, _LOST = range(len(CAUSES))
_PENDING = len(CAUSES)
"""Counted beside the causes: the tasks that have yet to start."""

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
    stages, (since, ready, until) = links[:, 0].astype(np.int64), links[:, 1:].T
    window = np.zeros((2, len(schedule.stages)))
    window[:, stages] = ready, until
    by_stage = _shared_out(schedule, _intervals(schedule), *window)[stages]
    by_stage[:, _QUEUEING] = 0.0
    rest = until - ready - by_stage.sum(axis=1)
    by_stage[:, _QUEUEING] = np.where(rest > ROUNDING * (until - ready), rest, 0.0)
    by_stage[:, _DRIVER] = ready - since
    np.add.at(seconds, np.repeat(np.arange(len(paths)), [len(path) for path in paths]), by_stage)
    return seconds


def _intervals(schedule: Schedule) -> Intervals:
    """What each container did, and until when each task had yet to start."""
    order = np.lexsort((schedule.task, schedule.stage))  # stable, so in order of start
    stage, kind = schedule.stage[order], schedule.kind[order]
    start, end = schedule.start[order], schedule.end[order]
    first = (np.diff(stage, prepend=-1) != 0) | (np.diff(schedule.task[order], prepend=-1) != 0)
    cause = np.empty(len(order), dtype=np.int64)
    for code, meaning in {WORK: _WORK, WAIT: _QUEUEING, SETUP: _SETUP, LOST: _LOST}.items():
        cause[kind == code] = meaning
    # A segment's last part may have a cause of its own.
    cut = end - _straggling(stage, first, np.where(kind == WORK, end - start, 0.0))
    cut -= _transfers(schedule)[order]
    parts = [
        (stage, cause, start, cut),
        (stage, np.where(kind == SETUP, _TRANSFER, _STRAGGLERS), cut, end),
        (stage[first], np.full(first.sum(), _PENDING), np.zeros(first.sum()), start[first]),
    ]
    stage, cause, start, end = (np.concatenate(column) for column in zip(*parts, strict=True))
    return stage, cause, start, end


def _straggling(stage: Indices, first: NDArray[np.bool_], worked: Floats) -> Floats:
    """The seconds of each segment that a straggler worked beyond its stage's median.

    Segments come task by task, and `first` marks each task's first.
    """
    task = first.cumsum() - 1
    total = np.bincount(task, worked)
    ranked = total[np.lexsort((total, stage[first]))]
    low, high = (np.searchsorted(stage[first], stage, side) for side in ("left", "right"))
    median = (ranked[(low + high - 1) // 2] + ranked[(low + high) // 2]) / 2
    so_far = worked.cumsum() - (total.cumsum() - total)[task]
    return np.where(total[task] > STRAGGLER * median, np.clip(so_far - median, 0.0, worked), 0.0)


def _transfers(schedule: Schedule) -> Floats:
    """The seconds of each segment that fetch data: its set-up beyond the launch and warm-up."""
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
            rest += machine.warmup * (start < warm_from.get((place, None), inf))
            rest += stage.warmup * (start < warm_from.get((place, number), inf))
            seconds[row] = max(0.0, end - start - rest)
    return seconds


def _first_finishes(schedule: Schedule) -> dict[tuple[int, int | None], float]:
    """When a task first finished on each machine: of each stage, and under None of any."""
    rows = schedule.rows()
    last = {(stage, task): (end, at) for stage, task, at, _, end, kind in rows if kind == WORK}
    found: dict[tuple[int, int | None], float] = {}
    for (stage, _), (end, machine) in last.items():
        for key in (machine, stage), (machine, None):
            found[key] = min(end, found.get(key, inf))
    return found


def _shared_out(schedule: Schedule, intervals: Intervals, since: Floats, until: Floats) -> Floats:
    """Seconds by stage and cause, between each stage's own `since` and `until`."""
    stage, times, counts = _steps(intervals, since, until)
    length, held = np.diff(times), counts[:, :_PENDING].sum(axis=1)
    busy = (held > 0) & (length > 0)
    kept_out = np.clip(_room(schedule)[stage[busy]] - held[busy], 0.0, counts[busy, _PENDING])
    each = length[busy] / (held[busy] + kept_out)
    seconds = np.zeros((len(since), len(CAUSES)))
    np.add.at(seconds, stage[busy], counts[busy, :_PENDING] * each[:, None])
    return seconds


def _steps(intervals: Intervals, since: Floats, until: Floats) -> tuple[Indices, Floats, Indices]:
    """Stage by stage: from `times[i]` to the next, `counts[i]` intervals of each cause hold."""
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
    """For each stage, how many of its tasks the cluster at its largest could run at once."""
    stages = [stage for _, stage in schedule.stages]
    named = {name for stage in stages for name in stage.speeds}
    alike = defaultdict(list)
    for each in at_peak(schedule.workload.machines):
        alike[each.name in named and each.name, each.type, each.vcores, each.memory_mb].append(each)
    known = {
        needs: sum(len(same) * _fitting(stage, same[0]) for same in alike.values())
        for needs, stage in {stage.needs: stage for stage in stages}.items()
    }
    return np.array([known[stage.needs] for stage in stages], dtype=np.float64)


def _fitting(stage: Stage, machine: Machine) -> float:
    by_memory = (machine.memory_mb or inf) / stage.memory_mb if stage.memory_mb else inf
    return min(machine.vcores / stage.vcores, by_memory) // FIT if stage.speed_on(machine) else 0
