"""Which running tasks get a speculative copy, and when."""

from bisect import insort
from math import ceil, floor, inf

from simulator import MachineState, StageState, TaskState
from workloads.readers.spark.settings import SparkSettings
from workloads.tolerances import ROUNDING


class Speculator:
    """Watches one stage.

    Once a quantile of its tasks has finished, every task is marked that has run for longer than
    max(multiplier × their median time, minTaskRuntime). Spark looks once every interval.
    """

    def __init__(self, stage: StageState, settings: SparkSettings, slots: float) -> None:
        count = len(stage.tasks)
        self._enough = max(1, floor(settings["speculation.quantile"] * count + ROUNDING))
        self._multiplier = settings["speculation.multiplier"]
        self._least = settings["speculation.minTaskRuntime"]
        self._interval = max(0.001, settings["speculation.interval"])
        # A stage that fits on one executor may have a fixed limit, for want of finished tasks.
        limit = settings["speculation.task.duration.threshold"]
        self._fixed = limit if limit is not None and count <= slots else inf
        self.planned = inf
        """When the driver will look next."""
        self._durations: list[float] = []
        self._without_copy: dict[TaskState, float] = {}  # by start
        self._tried: dict[TaskState, dict[MachineState, float]] = {}

    def started(self, task: TaskState, machine: MachineState, now: float, copy: bool) -> None:
        self._tried.setdefault(task, {})[machine] = now
        if not copy:
            self._without_copy[task] = now

    def stopped(self, task: TaskState, now: float) -> None:
        """Note that `task` has finished, or has no attempt left."""
        self._without_copy.pop(task, None)
        if task.status == "finished" and task.machine and task in self._tried:
            insort(self._durations, now - self._tried.pop(task)[task.machine])

    def may_run(self, task: TaskState, machine: MachineState) -> bool:
        """A copy goes to a host on which the task has had no attempt."""
        return all(machine.spec.host_name != other.spec.host_name for other in self._tried[task])

    def next_check(self) -> float:
        """The first check that will mark a task, unless something happens before."""
        limit = self._fixed
        if len(durations := self._durations) >= self._enough:
            limit = max(self._multiplier * durations[len(durations) // 2], self._least)
        due = next(iter(self._without_copy.values()), inf) + limit
        return (
            due if due == inf else max(due, ceil(due / self._interval + ROUNDING) * self._interval)
        )

    def mark(self, now: float) -> list[TaskState]:
        marked = []
        while self.next_check() <= now:
            marked.append(next(iter(self._without_copy)))
            del self._without_copy[marked[-1]]
        return marked
