"""MapReduce's `DefaultSpeculator`: which running task gets a copy, and when."""

from collections.abc import Iterable
from math import inf
from typing import TypeVar

from policies.masters.mapreduce.settings import JobSettings
from simulator import MachineState, StageState, TaskState

T = TypeVar("T")

_PREFIX = "mapreduce.job.speculative."
_MIN_PROGRESS = 0.0001
_MIN_FINISHED_SHARE = 0.05
FIRST_REPORT_SECONDS = 6.0
"""An attempt first reports its progress after this long: 1% of `mapreduce.task.timeout`."""


def most_worth_a_copy(
    reports: Iterable[tuple[T, float, float]], now: float, mean: float
) -> T | None:
    """Of (task, start, progress) reports, the task that a fresh attempt would beat by most.

    An attempt will end at E = start + (now − start) / progress, and a fresh one at R = now +
    the `mean` duration of finished tasks. A copy pays only if E > R.
    """
    best, latest = None, now + mean
    for task, start, progress in reports:
        if (end := start + (now - start) / max(progress, _MIN_PROGRESS)) > latest:
            best, latest = task, end
    return best


class Speculator:
    """Watches the attempts of one stage."""

    def __init__(self, stage: StageState, settings: JobSettings) -> None:
        self.stage = stage
        self._starts: dict[TaskState, dict[MachineState, float]] = {}  # of the live attempts
        self._seconds = 0.0  # of the finished tasks
        self._finished = 0
        self._least_cap = max(
            settings.number(f"{_PREFIX}minimum-allowed-tasks", 10),
            settings.number(f"{_PREFIX}speculative-cap-total-tasks", 0.01) * len(stage.tasks),
        )
        self._running_cap = settings.number(f"{_PREFIX}speculative-cap-running-tasks", 0.1)
        self._after_copy = settings.number(f"{_PREFIX}retry-after-speculate", 15_000) / 1000
        self._after_none = settings.number(f"{_PREFIX}retry-after-no-speculate", 1000) / 1000
        self.next_scan = 0.0

    def started(self, task: TaskState, machine: MachineState, time: float) -> None:
        self._starts.setdefault(task, {})[machine] = time

    def lost(self, task: TaskState, machine: MachineState) -> None:
        if task.status == "idle":
            self._starts.pop(task, None)
        elif task.status != "finished":
            self._starts.get(task, {}).pop(machine, None)

    def finished(self, task: TaskState, now: float) -> None:
        if task.machine in (starts := self._starts.pop(task, {})):
            self._seconds += max(0.0, now - starts[task.machine])
            self._finished += 1

    @property
    def has_estimates(self) -> bool:
        """Whether tasks are running, and enough have finished to judge them by."""
        least = max(1, _MIN_FINISHED_SHARE * len(self.stage.tasks))
        return bool(self._starts) and self._finished >= least and not self.stage.leads

    def scan(self, now: float) -> tuple[TaskState | None, float]:
        """The task that should get a copy, if any, and when to scan again if nothing happens.

        While progress is steady, a task's expected end stays the same, and a new attempt's grows
        later. So another scan is only needed after a task's first report, or after a copy.
        """
        single = [
            (task, start)
            for task, starts in self._starts.items()
            if len(starts) == 1
            for start in starts.values()
        ]
        task = None
        cap = max(self._least_cap, self._running_cap * len(self._starts)) // 1
        if len(self._starts) - len(single) < cap:
            reports = ((t, at, t.progress) for t, at in single if at + FIRST_REPORT_SECONDS <= now)
            task = most_worth_a_copy(reports, now, self._seconds / self._finished)
        self.next_scan = now + (self._after_copy if task else self._after_none)
        if task:
            return task, self.next_scan
        reports_due = (
            at + FIRST_REPORT_SECONDS for _, at in single if at + FIRST_REPORT_SECONDS > now
        )
        return None, max(self.next_scan, min(reports_due, default=inf))
