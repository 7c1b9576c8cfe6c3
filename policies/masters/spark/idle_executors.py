"""When dynamic allocation gives an idle executor back."""

from collections.abc import Collection, Iterator
from math import inf

from policies.timers import Timers
from simulator import ExecutorState, StageState, TaskState
from workloads.readers.spark.settings import SparkSettings


class IdleExecutors:
    """Finds the executors that have been idle for long enough to be released.

    Cached blocks extend the timeout. So does shuffle output that an unfinished stage needs, if
    there is no shuffle service. `caching` holds the executors with cached blocks.
    """

    def __init__(self, settings: SparkSettings, caching: Collection[object]) -> None:
        self.timeout: float = settings["dynamicAllocation.executorIdleTimeout"]
        self.tracks_shuffle: bool = (
            settings["dynamicAllocation.shuffleTracking.enabled"]
            and not settings["shuffle.service.enabled"]
        )
        self._cached_timeout = settings["dynamicAllocation.cachedExecutorIdleTimeout"]
        self._shuffle_timeout = settings["dynamicAllocation.shuffleTracking.timeout"]
        self._caching = caching
        self._last_busy: dict[ExecutorState, float] = {}
        self._shuffles: dict[ExecutorState, set[StageState]] = {}  # whose output each one holds
        self._checks = Timers[ExecutorState]()
        self._check_time: dict[ExecutorState, float] = {}  # the earliest of each executor's checks
        self._kept_for_shuffle: dict[ExecutorState, None] = {}
        self._timed_out: dict[ExecutorState, None] = {}

    @property
    def next_check(self) -> float:
        """The earliest time at which another executor could time out."""
        return self._checks.next_time

    def add(self, executor: ExecutorState, now: float) -> None:
        self._shuffles[executor] = set()
        self.attempt_ended(executor, now)

    def remove(self, executor: ExecutorState) -> None:
        del self._last_busy[executor], self._shuffles[executor]
        self._timed_out.pop(executor, None)

    def attempt_ended(self, executor: ExecutorState, now: float) -> None:
        if executor in self._shuffles:
            self._last_busy[executor] = now
            self._timed_out.pop(executor, None)
            self._check_at(now + self.timeout, executor)

    def task_finished(self, task: TaskState, executor: ExecutorState, now: float) -> None:
        self.attempt_ended(executor, now)
        if self.tracks_shuffle and executor in self._shuffles:
            self._shuffles[executor].add(task.stage)
        if not task.stage.unfinished:  # the output of its leads may no longer be needed
            for kept in self._kept_for_shuffle:
                self._check_at(now, kept)
            self._kept_for_shuffle.clear()

    def timed_out(self, now: float) -> Iterator[ExecutorState]:
        """Yield the executors that may be released now, in the order in which they timed out."""
        for executor in self._checks.pop_due(now):
            self._check_time.pop(executor, None)
            if executor in self._shuffles and not executor.tasks:
                if (deadline := self._deadline(executor)) <= now:
                    self._timed_out[executor] = None
                else:
                    self._check_at(deadline, executor)
        return (executor for executor in list(self._timed_out) if not executor.tasks)

    def _check_at(self, time: float, executor: ExecutorState) -> None:
        if time < self._check_time.get(executor, inf):
            self._check_time[executor] = time
            self._checks.add(time, executor)

    def _deadline(self, executor: ExecutorState) -> float:
        timeout = self.timeout
        if executor in self._caching:
            timeout = max(timeout, self._cached_timeout)
        self._shuffles[executor] = set(filter(_is_needed, self._shuffles[executor]))
        if self._shuffles[executor]:
            timeout = max(timeout, self._shuffle_timeout)
            self._kept_for_shuffle[executor] = None
        return self._last_busy[executor] + timeout


def _is_needed(stage: StageState) -> bool:
    """Whether an unfinished stage reads the output of `stage`."""
    return any(later.unfinished and stage.name in later.spec.after for later in stage.followers)
