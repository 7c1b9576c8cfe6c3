"""Counts the finished chunks of a stage's tasks, for `StageState.ceiling`."""

from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from workloads.chunks import whole_chunks


class _Task(Protocol):
    index: int
    status: str

    @property
    def progress(self) -> float: ...


class ChunkCounts:
    """The engine calls `touch` when a task begins to work or loses progress.

    A query looks only at those tasks, so its cost does not grow with the size of the stage.
    """

    def __init__(self, chunks: int, works: Sequence[float]) -> None:
        self._chunks, self._works, self._total = chunks, works, sum(works)
        self._progress: dict[_Task, float] = {}  # in whole chunks
        self._tasks_at = Counter({0.0: len(works) - works.count(0.0)})  # by that progress
        self._finished_work = 0.0
        self._touched: dict[_Task, None] = {}

    def touch(self, task: _Task) -> None:
        self._touched[task] = None

    def finished_share(self) -> float:
        """The share of the stage's work that lies in finished chunks."""
        self._refresh()
        if len(self._tasks_at) == 1:  # this is exact, while the sum has rounding errors
            return next(iter(self._tasks_at))
        return self._finished_work / self._total

    def slowest(self) -> float:
        """The progress, in whole chunks, of the task that has finished the fewest."""
        self._refresh()
        return min(self._tasks_at)

    def _refresh(self) -> None:
        for task in list(self._touched):
            old, new = self._progress.get(task, 0.0), whole_chunks(task.progress, self._chunks)
            if new != old:
                self._progress[task] = new
                self._finished_work += (new - old) * self._works[task.index]
                self._tasks_at[new] += 1
                self._tasks_at[old] -= 1
                if not self._tasks_at[old]:
                    del self._tasks_at[old]
            if task.status != "work":
                del self._touched[task]
