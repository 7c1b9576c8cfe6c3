"""Which running tasks get a speculative copy, and when."""

from bisect import insort
from math import ceil, floor, inf

from simulator import MachineState, StageState, TaskState
from workloads.readers.spark.settings import SparkSettings
from workloads.tolerances import ROUNDING


class Speculator:
    """Watches the tasks of one stage. Spark checks them once every `speculation.interval`.

    When a quantile of the tasks has finished, the *threshold* is the larger of multiplier × their
    median time and minTaskRuntime. A task that has run for longer gets a copy, unless it is
    *efficient*: it reads its input about as fast as the finished tasks did, and just has more.
    An efficient task gets its copy only after twice the threshold.
    """

    def __init__(self, stage: StageState, settings: SparkSettings, slots: float) -> None:
        count = len(stage.tasks)
        self._enough = max(1, floor(settings["speculation.quantile"] * count + ROUNDING))
        self._multiplier = settings["speculation.multiplier"]
        self._min_runtime = settings["speculation.minTaskRuntime"]
        self._interval = max(0.001, settings["speculation.interval"])
        # A stage that fits on one executor may have a fixed threshold, until enough tasks finish.
        fixed = settings["speculation.task.duration.threshold"]
        self._fixed_threshold = fixed if fixed is not None and count <= slots else inf
        profile = stage.spec.profile
        self._input_mb = (
            profile.task_mb if profile and settings["speculation.efficiency.enabled"] else ()
        )
        self._efficient_rate = settings["speculation.efficiency.processRateMultiplier"]
        self._long_run_factor = settings["speculation.efficiency.longRunTaskFactor"]
        self.planned = inf
        """When the driver will check next."""
        self._durations: list[float] = []  # of the finished tasks, sorted
        self._finished_mb = self._finished_seconds = 0.0
        # The start of each running task that has no copy yet, in that order.
        self._below_threshold: dict[TaskState, float] = {}
        self._efficient: dict[TaskState, float] = {}
        self._tried: dict[TaskState, dict[MachineState, float]] = {}

    def started(self, task: TaskState, machine: MachineState, now: float, copy: bool) -> None:
        self._tried.setdefault(task, {})[machine] = now
        if not copy:
            self._below_threshold[task] = now

    def stopped(self, task: TaskState, now: float) -> None:
        """Note that `task` has finished, or has no attempt left."""
        self._below_threshold.pop(task, None)
        self._efficient.pop(task, None)
        if task.status == "finished" and task.machine and task in self._tried:
            seconds = now - self._tried.pop(task)[task.machine]
            insort(self._durations, seconds)
            if self._input_mb:
                self._finished_mb += self._input_mb[task.index]
                self._finished_seconds += seconds

    def may_run(self, task: TaskState, machine: MachineState) -> bool:
        """Whether a copy of the task may run there.

        The task must have had no attempt on that host.
        """
        return all(machine.spec.host_name != other.spec.host_name for other in self._tried[task])

    def next_check(self) -> float:
        """The time of the first check that could mark a task, unless something happens before."""
        return min(
            self._due(self._below_threshold, 1.0), self._due(self._efficient, self._long_run_factor)
        )

    def mark(self, now: float) -> list[TaskState]:
        """Return the running tasks that have just become slow enough for a speculative copy."""
        marked = []
        while self._due(self._below_threshold, 1.0) <= now:
            task = next(iter(self._below_threshold))
            start = self._below_threshold.pop(task)
            if self._is_efficient(task, now - start):
                self._efficient[task] = start
            else:
                marked.append(task)
        while self._due(self._efficient, self._long_run_factor) <= now:
            marked.append(next(iter(self._efficient)))
            del self._efficient[marked[-1]]
        return marked

    def _due(self, starts: dict[TaskState, float], factor: float) -> float:
        """The first check at which the oldest of these tasks has run for factor × the threshold."""
        threshold = self._fixed_threshold
        if len(durations := self._durations) >= self._enough:
            threshold = max(self._multiplier * durations[len(durations) // 2], self._min_runtime)
        if not starts or threshold == inf:
            return inf
        due = next(iter(starts.values())) + factor * threshold
        return float(max(due, ceil(due / self._interval + ROUNDING) * self._interval))

    def _is_efficient(self, task: TaskState, seconds: float) -> bool:
        """Whether the task reads its input about as fast as the finished tasks did.

        Spark compares records per second, and we compare bytes per second.
        """
        if not self._finished_mb or len(self._durations) < self._enough:
            return False
        rate = self._input_mb[task.index] * task.progress / seconds
        return bool(rate >= self._efficient_rate * self._finished_mb / self._finished_seconds)
