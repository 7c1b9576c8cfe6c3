"""When dynamic allocation gives an idle executor back."""

from collections.abc import Collection, Iterator
from math import inf

from simulator import ExecutorState, StageState, TaskState
from workloads.readers.spark.settings import SparkSettings


class IdleExecutors:
    """Decides when an executor has been idle for long enough to be released.

    Cached blocks extend the timeout. So does shuffle output that an unfinished stage needs, if
    there is no shuffle service. `caching` holds the executors with cached blocks.
    """

    def __init__(self, settings: SparkSettings, caching: Collection[object]) -> None:
        self.timeout: float = settings["dynamicAllocation.executorIdleTimeout"]
        self._cached_timeout = settings["dynamicAllocation.cachedExecutorIdleTimeout"]
        self._shuffle_timeout = settings["dynamicAllocation.shuffleTracking.timeout"]
        self.tracks_shuffle: bool = (
            settings["dynamicAllocation.shuffleTracking.enabled"]
            and not settings["shuffle.service.enabled"]
        )
        self.next_check = inf
        """When `timed_out` is next worth calling."""
        self._caching = caching
        self._last_busy: dict[ExecutorState, float] = {}
        self._shuffles: dict[ExecutorState, set[StageState]] = {}

    def add(self, executor: ExecutorState, now: float) -> None:
        self._shuffles[executor] = set()
        self.attempt_ended(executor, now)

    def remove(self, executor: ExecutorState) -> None:
        del self._last_busy[executor], self._shuffles[executor]

    def attempt_ended(self, executor: ExecutorState, now: float) -> None:
        if executor in self._shuffles:
            self._last_busy[executor] = now
            self.next_check = min(self.next_check, now + self.timeout)

    def task_finished(self, task: TaskState, executor: ExecutorState, now: float) -> None:
        self.attempt_ended(executor, now)
        if self.tracks_shuffle:
            if executor in self._shuffles:
                self._shuffles[executor].add(task.stage)
            if not task.stage.unfinished:  # the output of its leads may be needed no longer
                self.next_check = now

    def timed_out(self, now: float) -> list[ExecutorState]:
        """The executors that may be released now, those that have been idle longest first.

        This also sets `next_check` to the next timeout after `now`.
        """
        deadlines = dict(self._deadlines())
        self.next_check = min((time for time in deadlines.values() if time > now), default=inf)
        due = [executor for executor, deadline in deadlines.items() if deadline <= now]
        return sorted(due, key=self._last_busy.__getitem__)

    def _deadlines(self) -> Iterator[tuple[ExecutorState, float]]:
        for executor, since in self._last_busy.items():
            if not executor.tasks:
                timeout = self.timeout
                if executor in self._caching:
                    timeout = max(timeout, self._cached_timeout)
                shuffles = self._shuffles[executor]
                shuffles -= {stage for stage in shuffles if not _is_needed(stage)}
                if shuffles:
                    timeout = max(timeout, self._shuffle_timeout)
                yield executor, since + timeout


def _is_needed(stage: StageState) -> bool:
    """Whether an unfinished stage reads the output of `stage`."""
    return any(later.unfinished and stage.name in later.spec.after for later in stage.followers)
