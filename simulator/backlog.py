"""Whether followers worked beside their leads, and how far the leads got ahead of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulator.schedule import LOST, WORK, Schedule
from workloads import Workload
from workloads.precedence import waits
from workloads.tolerances import SIMULTANEOUS

_Curve = tuple[NDArray[np.float64], NDArray[np.float64]]  # times, and a stage's progress at them


class EdgeUse(NamedTuple):
    """What happened on the fractional edges of one schedule."""

    peak_backlog: float
    """The largest difference between the progress of a lead and of its follower."""
    overlaps: bool
    """Whether any follower worked before its lead had finished."""


def edge_use(schedule: Schedule) -> EdgeUse | None:
    """Measure the fractional edges. Returns None if the workload has none."""
    if not (edges := _fractional_edges(schedule.workload)):
        return None
    count = len(schedule.stages)
    works = np.isin(schedule.kind, (WORK, LOST)) & (schedule.end > schedule.start)
    first, last = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(first, schedule.stage[works], schedule.start[works])
    np.maximum.at(last, schedule.stage[works], schedule.end[works])
    leads, followers = np.array(edges).T
    overlaps = first[followers] < last[leads] * (1 - SIMULTANEOUS)
    if not overlaps.all():  # some lead finished before its follower began
        return EdgeUse(1.0, bool(overlaps.any()))

    rows = np.flatnonzero(works & (schedule.kind == WORK))
    rows = rows[np.argsort(schedule.stage[rows], kind="stable")]
    by_stage = np.split(rows, np.searchsorted(schedule.stage[rows], np.arange(1, count)))
    curves = {stage: _progress(schedule, stage, by_stage[stage]) for stage in np.unique(edges)}
    peak = 0.0
    for lead, follower in edges:
        times = np.concatenate([curves[lead][0], curves[follower][0]])
        backlog = np.interp(times, *curves[lead]) - np.interp(times, *curves[follower])
        peak = max(peak, float(backlog.max()))
    return EdgeUse(min(1.0, round(peak, 9)), True)


def _fractional_edges(workload: Workload) -> list[tuple[int, int]]:
    """The stage numbers of lead and follower, for each edge with an overlap above 0."""
    edges, first = [], 0
    for application in workload.applications:
        if any(any(stage.after.values()) for stage in application.stages):
            for follower, own in waits(application).items():
                edges += [(first + lead, first + follower) for lead, o in own.overlaps.items() if o]
        first += len(application.stages)
    return edges


def _progress(schedule: Schedule, number: int, rows: NDArray[np.intp]) -> _Curve:
    """A stage's progress over time. Contention is spread evenly over each task's rows."""
    stage, machines = schedule.stages[number][1], schedule.workload.machines
    start, end, task = schedule.start[rows], schedule.end[rows], schedule.task[rows]
    used, machine = np.unique(schedule.machine[rows], return_inverse=True)
    speeds = np.array([stage.speed_on(machines[i]) / machines[i].slowdown for i in used])
    work = (end - start) * speeds[machine]
    share = work / np.bincount(task, work)[task] * np.array(stage.tasks)[task] / stage.work
    times, position = np.unique(np.concatenate([start, end]), return_inverse=True)
    rate = share / (end - start)
    # Extended precision keeps a very short, fast row from leaving an error in the sum of rates.
    changes = np.zeros(len(times), np.longdouble)
    np.add.at(changes, position, np.concatenate([rate, -rate]))
    gains = (np.cumsum(changes)[:-1] * np.diff(times)).astype(float)
    return times, np.append(0.0, np.cumsum(gains))
