"""Who held the cluster: the cost of executors, idle memory, and who queued behind whom."""

from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

from experiments.analysis.containers import Floats, segment_vcores
from experiments.analysis.run_analysis import RunAnalysis
from simulator import Result
from workloads import Application

_MIN_IDLE_SHARE = 0.25  # of what an application held
_MIN_WAIT_SHARE = 0.1  # of an application's completion time
_MAX_WAITS = 3


def executor_seconds(result: Result, applications: Container[str] | None = None) -> float | None:
    """How long executors were held in all, by the named applications or by all of them.

    It is None if the workload has no executors.
    """
    if executors := [e for e in result.schedule.executors if e.role == "executor"]:
        own = (e for e in executors if applications is None or e.application in applications)
        return sum(executor.end - executor.start for executor in own)
    if not result.workload.machines_are_executors:
        return None
    first, last = result.first_arrival, result.makespan
    periods = (p for machine in result.workload.machines for p in machine.available or [(0, None)])
    return sum(max(0.0, min(end or last, last) - max(start, first)) for start, end in periods)


def peak_executors(result: Result, application: Application) -> int:
    """The largest number of executors that the application held at once."""
    own = [
        (executor.start, executor.end)
        for executor in result.schedule.executors
        if executor.application == application.name and executor.role == "executor"
    ]
    return _peak(*np.array(own).reshape(-1, 2).T)


def peak_tasks(result: Result, index: int) -> int:
    """The largest number of tasks that the application at `index` ran at once."""
    own = result.schedule.application == index
    return _peak(result.schedule.start[own], result.schedule.end[own])


def _peak(starts: Floats, ends: Floats) -> int:
    starts = np.sort(starts)
    ended = np.searchsorted(np.sort(ends), starts, side="right")
    return int((np.arange(1, len(starts) + 1) - ended).max(initial=0))


class Waste(NamedTuple):
    """The memory that an application held, and the part of it that ran tasks."""

    application: Application
    memory_mb_seconds: float
    used_memory_mb_seconds: float

    @property
    def idle_memory_mb_seconds(self) -> float:
        return self.memory_mb_seconds - self.used_memory_mb_seconds

    def to_dict(self) -> dict[str, Any]:
        names = {"application": self.application.name, "label": self.application.label}
        return self._asdict() | names | {"idle_memory_mb_seconds": self.idle_memory_mb_seconds}


def waste(result: Result) -> list[Waste]:
    """The applications on a shared cluster that left much of their memory idle, worst first."""
    if len(result.applications) < 2:
        return []
    pairs = zip(result.workload.applications, result.applications, strict=True)
    found = (Waste(spec, ran.memory_mb_seconds, ran.used_memory_mb_seconds) for spec, ran in pairs)
    idle = [w for w in found if w.idle_memory_mb_seconds > _MIN_IDLE_SHARE * w.memory_mb_seconds]
    return sorted(idle, key=lambda entry: -entry.idle_memory_mb_seconds)


class Wait(NamedTuple):
    """An application that queued before it could start, and who held the cluster meanwhile."""

    application: Application
    seconds: float
    holders: list[tuple[Application, float]]
    """The applications that held most during the wait, each with its share of what
    all others held.
    """

    def to_dict(self) -> dict[str, Any]:
        return {
            "application": self.application.name,
            "label": self.application.label,
            "seconds": self.seconds,
            "behind": [
                {"application": holder.name, "label": holder.label, "share": share}
                for holder, share in self.holders
            ],
        }


def longest_waits(analysis: RunAnalysis) -> list[Wait]:
    """The longest waits of the analysed applications before they could run their first task."""
    result, applications = analysis.result, analysis.result.workload.applications
    first_grants: dict[str, float] = {}
    for executor in result.schedule.executors:
        if executor.role == "executor":
            earliest = first_grants.get(executor.application, executor.start)
            first_grants[executor.application] = min(earliest, executor.start)
    found = []
    for index in analysis.chosen:
        ran, master = result.applications[index], applications[index].master
        if master and ran.name in first_grants:  # its start-up is not the queue's fault
            until = first_grants[ran.name]
            seconds = until - ran.arrival - master.startup
        else:
            until = ran.start
            queued = min(ran.waiting_time, analysis.causes([index])["queueing"])
            seconds = max(queued, ran.master_waiting_time or 0.0)
        if seconds >= _MIN_WAIT_SHARE * ran.completion_time:
            found.append((seconds, index, until))
    waits = []
    for seconds, index, until in sorted(found, key=lambda wait: -wait[0])[:_MAX_WAITS]:
        held = _held_between(result, result.applications[index].arrival, until)
        held[index] = 0.0
        if total := held.sum():
            largest = [at for at in np.argsort(-held, kind="stable")[:2].tolist() if held[at]]
            holders = [(applications[at], float(held[at] / total)) for at in largest]
            waits.append(Wait(applications[index], seconds, holders))
    return waits


def _held_between(result: Result, since: float, until: float) -> Floats:
    """The MB-seconds that each application held in this period, or else its vcore-seconds."""
    schedule, applications = result.schedule, result.workload.applications
    memory = np.array([stage.memory_mb for _, stage in schedule.stages])[schedule.stage]
    by_memory = memory.any() or any(executor.memory_mb for executor in schedule.executors)
    overlap = np.clip(schedule.end, since, until) - np.clip(schedule.start, since, until)
    amounts = overlap * (memory if by_memory else segment_vcores(schedule))
    outside = np.where(schedule.executor < 0, amounts, 0.0)
    held = np.bincount(schedule.application, outside, len(applications)).astype(np.float64)
    indices = {application.name: index for index, application in enumerate(applications)}
    for executor in schedule.executors:
        seconds = max(0.0, min(executor.end, until) - max(executor.start, since))
        size = executor.memory_mb if by_memory else executor.vcores
        held[indices[executor.application]] += seconds * size
    return held
