"""Figures that follow from a schedule alone."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulator.schedule import WAIT, WORK, Executor, Schedule
from workloads import Application, Workload


class Usage(NamedTuple):
    """What an application held, with its master's container and its idle executors."""

    memory_mb_seconds: float
    vcore_seconds: float
    preempted_containers: int


class ApplicationResult(NamedTuple):
    """How one application fared. One with no work starts and finishes on arrival.

    >>> import fracsched as fs
    >>> [(app.name, app.completion_time) for app in fs.run("chain", "fifo").applications]
    [('etl', 24.0)]
    """

    name: str
    queue: str
    user: str
    weight: float
    arrival: float
    start: float
    """When its first task got a container or a slot in an executor."""
    finish: float
    waiting_time: float
    """From arrival to start."""
    completion_time: float
    """From arrival to finish."""
    slowdown: float | None
    """Completion time over a lower bound on its time alone in the cluster, where that is known."""
    duration: float = 0.0
    """From its submission to its end, with start-up and shut-down."""
    master_waiting_time: float | None = None
    """From arrival until its master got a container. None if it had no such container."""
    memory_mb_seconds: float = 0.0
    """The memory that it held, with its master's container and its idle executors."""
    vcore_seconds: float = 0.0
    used_memory_mb_seconds: float = 0.0
    """The part of `memory_mb_seconds` that running tasks held.

    Tasks share an executor's memory in proportion to their vcores.
    """
    used_vcore_seconds: float = 0.0
    preempted_containers: int = 0
    label: str | None = None
    """A readable name for the application, if `name` is an id."""
    outcome: str | None = None
    """How its recorded run ended: "succeeded", "failed", "killed" or "unfinished"."""


def application_results(
    schedule: Schedule, alone: Sequence[float] | None, reported: Mapping[str, Usage] | None = None
) -> list[ApplicationResult]:
    """One result for each application. `reported` holds the usage that the policy counted."""
    applications = schedule.workload.applications
    starts = np.full(len(applications), np.inf)
    finishes = np.array(schedule.arrivals)
    np.minimum.at(starts, schedule.application, schedule.start)
    np.maximum.at(finishes, schedule.application, schedule.end)
    starts = np.minimum(starts, finishes)
    executors: dict[str, list[Executor]] = {application.name: [] for application in applications}
    for executor in schedule.executors:
        executors[executor.application].append(executor)
    in_containers, used = _task_usage(schedule)
    results = []
    for index, application in enumerate(applications):
        arrival, start, finish = schedule.arrivals[index], starts.item(index), finishes.item(index)
        own = executors[application.name]
        end = max([finish + application.shutdown, *(executor.end for executor in own)])
        master_start = min((e.start for e in own if e.role == "master"), default=None)
        held = (reported or {}).get(application.name) or _held(own, *in_containers[index])
        results.append(
            ApplicationResult(
                application.name,
                application.queue,
                application.user,
                application.weight,
                arrival,
                start,
                finish,
                waiting_time=start - arrival,
                completion_time=finish - arrival,
                slowdown=(finish - arrival) / alone[index] if alone and alone[index] else None,
                duration=application.startup + end - arrival,
                master_waiting_time=None if master_start is None else master_start - arrival,
                memory_mb_seconds=held.memory_mb_seconds,
                vcore_seconds=held.vcore_seconds,
                used_memory_mb_seconds=min(held.memory_mb_seconds, used[index][0]),
                used_vcore_seconds=min(held.vcore_seconds, used[index][1]),
                preempted_containers=held.preempted_containers,
                label=application.label,
                outcome=application.outcome,
            )
        )
    return results


def _held(executors: Sequence[Executor], memory_mb_seconds: float, vcore_seconds: float) -> Usage:
    """Add what an application's executors held to what its tasks held outside them."""
    for executor in executors:
        memory_mb_seconds += executor.memory_mb * (executor.end - executor.start)
        vcore_seconds += executor.vcores * (executor.end - executor.start)
    preempted = sum(executor.reason == "preempted" for executor in executors)
    return Usage(memory_mb_seconds, vcore_seconds, preempted)


def _task_usage(schedule: Schedule) -> tuple[list[list[float]], list[list[float]]]:
    """Two pairs of MB-seconds and vcore-seconds for each application.

    The first is what its tasks held outside executors. The second is what they used anywhere,
    which leaves out the time for which they only waited.
    """
    seconds, direct = schedule.end - schedule.start, schedule.executor < 0
    vcores = np.array([stage.vcores for _, stage in schedule.stages])[schedule.stage]
    memory = np.array([stage.memory_mb for _, stage in schedule.stages])[schedule.stage]
    if schedule.executors:
        per_vcore = np.array([e.memory_mb / (e.vcores or 1.0) for e in schedule.executors])
        memory = np.where(direct, memory, vcores * per_vcore[schedule.executor])

    def totals(counted: NDArray[np.bool_]) -> list[list[float]]:
        count = len(schedule.workload.applications)
        sums = [
            np.bincount(schedule.application, np.where(counted, seconds * size, 0.0), count)
            for size in (memory, vcores)
        ]
        pairs: list[list[float]] = np.column_stack(sums).astype(float).tolist()
        return pairs

    return totals(direct), totals(schedule.kind != WAIT)


def usage_totals(applications: Sequence[ApplicationResult]) -> dict[str, Any]:
    """The sums of what some applications held and used, and their mean duration."""
    summed = (*Usage._fields, "used_memory_mb_seconds", "used_vcore_seconds")
    return {
        "mean_duration": fmean([application.duration for application in applications] or [0.0]),
        **{name: sum(getattr(app, name) for app in applications) for name in summed},
    }


def statistics(applications: Sequence[ApplicationResult]) -> dict[str, Any]:
    """Means over some applications, and percentiles of their completion times."""
    completion = [app.completion_time for app in applications] or [0.0]
    waiting = [app.waiting_time for app in applications] or [0.0]
    slowdowns = [app.slowdown for app in applications if app.slowdown is not None]
    p50, p90, p95, p99 = np.percentile(completion, [50, 90, 95, 99]).tolist()
    return {
        "mean_completion_time": float(np.mean(completion)),
        "p50_completion_time": p50,
        "p90_completion_time": p90,
        "p95_completion_time": p95,
        "p99_completion_time": p99,
        "mean_waiting_time": float(np.mean(waiting)),
        "mean_slowdown": float(np.mean(slowdowns)) if slowdowns else None,
    }


def has_work(application: Application) -> bool:
    return any(stage.work for stage in application.stages)


def first_arrival(workload: Workload) -> float:
    """When the first application with work arrives. No schedule can use the time before."""
    return min((app.arrival for app in workload.applications if has_work(app)), default=0.0)


def utilization(schedule: Schedule) -> float:
    """The share of the vcore-seconds, from the first arrival to the makespan, spent on kept work.

    A machine counts while it is in the cluster.
    """
    first, last = first_arrival(schedule.workload), schedule.makespan
    vcores = np.array([stage.vcores for _, stage in schedule.stages])[schedule.stage]
    used = ((schedule.end - schedule.start) * vcores)[schedule.kind == WORK].sum()
    offered = sum(
        (machine.physical_vcores or machine.vcores)
        * max(0.0, min(last, last if end is None else end) - max(first, start))
        for machine in schedule.workload.machines
        for start, end in ([(0.0, None)] if machine.available is None else machine.available)
    )
    return min(1.0, float(used) / offered) if offered else 0.0


def preemptions(schedule: Schedule) -> int:
    """How often a policy took an unfinished task's container, for it to go on or start again.

    A failure, a machine that leaves and a speculative copy are no preemptions.
    """
    order = np.lexsort((schedule.attempt, schedule.task, schedule.stage))  # then by start
    before, after = order[:-1], order[1:]
    same_task = (schedule.stage[before] == schedule.stage[after]) & (
        schedule.task[before] == schedule.task[after]
    )
    ended, resumed = schedule.end[before], schedule.start[after]
    stayed = (ended == resumed) & (schedule.machine[before] == schedule.machine[after])
    left = same_task & ~stayed & (ended <= resumed)
    # A speculative copy that ended no later than its original left the task with that original.
    beaten = same_task & (resumed < ended) & (schedule.end[after] <= ended)
    left[1:] &= ~beaten[:-1]
    again = left & (schedule.attempt[before] != schedule.attempt[after])
    failed: Counter[tuple[int, int]] = Counter()
    pairs = zip(before[again].tolist(), resumed[again].tolist(), strict=True)
    return int(left.sum()) - sum(_was_lost(schedule, *pair, failed) for pair in pairs)


def _was_lost(schedule: Schedule, row: int, retry: float, failed: Counter[tuple[int, int]]) -> bool:
    """Whether the attempt that ends in this row was lost with its machine, or failed."""
    number, task, end = int(schedule.stage[row]), int(schedule.task[row]), schedule.end[row]
    stage = schedule.stages[number][1]
    periods = schedule.workload.machines[schedule.machine[row]].available or ()
    latest = retry if stage.local_output else end
    if any(until is not None and end <= until <= latest for _, until in periods):
        return True
    if (position := schedule.executor[row]) >= 0:
        executor_end = schedule.executors[position].end
        if end <= executor_end <= latest:  # only an attempt that was still running is preempted
            return bool(end < executor_end)
    failed[number, task] += 1
    return failed[number, task] <= len(stage.failures.get(task, ()))
