"""Dynamic allocation: Spark's rule for the number of executors, and what a log says about it.

A log shows when executors registered. The simulation instead requests them as tasks wait, so that
they come sooner or later when a what-if moves those tasks. For that it needs the time from each
request to its executor. This module finds the requests by applying the rule to the recorded tasks.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import accumulate
from math import ceil, inf
from typing import NamedTuple

from workloads.readers.spark.events import RecordedExecutor
from workloads.readers.spark.executors import task_vcores
from workloads.readers.spark.settings import SparkSettings
from workloads.readers.spark.stages import SparkStage
from workloads.tolerances import ROUNDING

_SHORTEST_TIMEOUT = 0.1  # Spark revises its target this often


class Target:
    """The number of executors that an application wants under dynamic allocation.

    It falls at once to what the tasks need. While tasks wait, it rises after each timeout, in
    steps of 1, 2, 4 and so on.

    >>> target = Target(SparkSettings({"spark.dynamicAllocation.minExecutors": 1}))
    >>> [target.update(now, tasks=1000, waiting=True, slots=1, held=0) for now in range(4)]
    [1, 2, 4, 8]
    """

    def __init__(self, settings: SparkSettings) -> None:
        def value(name: str) -> float:
            found: float = settings[f"dynamicAllocation.{name}"]
            return found

        self._least = int(value("minExecutors"))
        self._most = max(1, self._least, value("maxExecutors"))
        self._ratio = min(1.0, value("executorAllocationRatio"))
        self._first_timeout = max(_SHORTEST_TIMEOUT, value("schedulerBacklogTimeout"))
        later = value("sustainedSchedulerBacklogTimeout") or self._first_timeout
        self._later_timeout = max(_SHORTEST_TIMEOUT, later)
        initial = max(self._least, value("initialExecutors"), settings["executor.instances"])
        self.value = int(min(initial, self._most))
        self.due = inf
        """When the target number of executors will next rise."""
        self._step = 1

    def restart(self) -> None:
        """Reset the backlog timer, so that the next request is again for one more executor."""
        self.due, self._step = inf, 1

    def update(self, now: float, tasks: int, waiting: bool, slots: float, held: int) -> int:
        """Revise and return the target.

        `tasks` are waiting or running, an executor has `slots`, and `held` executors exist.
        """
        need = max(ceil(tasks * self._ratio / slots - ROUNDING), bool(tasks))
        if need < self.value:
            self.value, self._step = max(need, self._least), 1
        if not waiting or self.value >= min(need, self._most):
            self.restart()
        elif self.due == inf:
            self.due = now + self._first_timeout
        elif now >= self.due:
            old = self.value
            self.value = int(min(max(old, held) + self._step, need, self._most))
            self._step = 2 * self._step if self.value - old == self._step else 1
            self.due = now + self._later_timeout
        return self.value


class RecordedRequests(NamedTuple):
    """How a recorded application got its executors, from its first launch on."""

    initial: int
    """How many executors the application had, or had asked for, when its first task launched."""
    delays: list[float]
    """The seconds from each request to its executor, in the order of the requests."""


class _Step(NamedTuple):
    """A change in the numbers of unfinished tasks, of pending tasks and of executors."""

    time: float
    tasks: int = 0
    pending: int = 0
    executors: int = 0


def recorded_requests(
    stages: Sequence[SparkStage],
    executors: Sequence[RecordedExecutor],
    settings: SparkSettings,
    start: int,
    end: int,
) -> RecordedRequests:
    """Work out when a recorded application asked for its executors, and how long each one took.

    `start` and `end` are the first launch and the last task's end, in epoch milliseconds.
    """
    steps: dict[int, list[_Step]] = defaultdict(list)  # by resource profile
    slots: dict[int, float] = {}
    for stage in stages:
        first = stage.winners[0].executor
        slots.setdefault(first.profile, max(1.0, first.cores // task_vcores(stage.log, stage)))
        own = steps[first.profile]
        own.append(_Step((stage.submitted - start) / 1000, len(stage.tasks), len(stage.tasks)))
        for task in stage.tasks:
            own.append(_Step((task.attempts[0].launch - start) / 1000, pending=-1))
            own.append(_Step((task.winner.finish - start) / 1000, tasks=-1))
    for executor in executors:
        steps[executor.profile].append(_Step((executor.added - start) / 1000, executors=1))
        if executor.removed is not None:
            steps[executor.profile].append(_Step((executor.removed - start) / 1000, executors=-1))
    served: list[tuple[float, float]] = []
    for profile, own in steps.items():
        served += _requests_of_profile(own, settings, slots.get(profile, 1.0), (end - start) / 1000)
    served.sort()
    initial = sum(requested == 0 for requested, _ in served)
    return RecordedRequests(initial, [round(came - requested, 3) for requested, came in served])


def _requests_of_profile(
    steps: list[_Step], settings: SparkSettings, slots: float, end: float
) -> list[tuple[float, float]]:
    """For each executor of one resource profile, when it was requested and when it registered.

    Times before 0 count as 0. The simulation has one machine for each executor that the application
    had at its peak, and grants a request as soon as a machine is free. So no more than that many
    are counted here.
    """
    steps.sort(key=lambda step: (step.time, -step.tasks, step.executors))
    peak = max(accumulate(step.executors for step in steps))
    target, now = Target(settings), steps[0].time
    tasks = pending = held = 0
    outstanding: deque[float] = deque()
    served = []

    def request_missing() -> None:
        for _ in range(min(target.value, peak) - held - len(outstanding)):
            outstanding.append(max(0.0, now))

    request_missing()
    for step in steps:
        while target.due <= step.time:
            now = target.due
            target.update(now, tasks, pending > 0, slots, held)
            request_missing()
        if now < 0 <= step.time:  # the simulation begins here, with its first step of 1
            target.restart()
        now = step.time
        tasks, pending, held = tasks + step.tasks, pending + step.pending, held + step.executors
        if step.executors > 0:
            came = max(0.0, now)
            served.append((outstanding.popleft() if outstanding else came, came))
        if tasks or step.tasks:
            target.update(now, tasks, pending > 0, slots, held)
        if now < end:
            request_missing()
    return served + [(requested, max(requested, end)) for requested in outstanding]
