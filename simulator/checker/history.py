"""The record of a stage's work, from which `pipelines` checks chunks, buffers and transfers."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulator.checker.tolerances import CLOCK, TOLERANCE

Floats = NDArray[np.float64]


class Interval(NamedTuple):
    """An attempt works on one machine at one rate, from the progress `before` to `after`."""

    machine: int
    start: float
    end: float
    before: float
    after: float


class Track:
    """All intervals of one attempt, as arrays."""

    def __init__(self, task: int, intervals: list[Interval]) -> None:
        self.task = task
        machine, self.start, self.end, self.before, self.after = np.array(intervals).T
        self.machine = machine.astype(int)
        top_rate = ((self.after - self.before) / (self.end - self.start)).max()
        self.tolerance = float(TOLERANCE + 2 * top_rate * self.end[-1] * CLOCK)
        """By how much its progress may be off."""

    def passes(self, levels: Floats) -> tuple[Floats, NDArray[np.int_]]:
        """The time and the machine at which the attempt's progress passes each of the sorted
        `levels`.
        """
        levels = levels[levels < self.after[-1]]
        row = np.searchsorted(self.after, levels, side="right")
        part = np.maximum(0.0, levels - self.before[row]) / (self.after[row] - self.before[row])
        return self.start[row] + part * (self.end[row] - self.start[row]), self.machine[row]

    def chunk_starts(self, chunks: int) -> tuple[Floats, NDArray[np.int_]]:
        """When and on which machine each chunk has begun, beyond the tolerance."""
        return self.passes(np.arange(chunks) / chunks + self.tolerance)

    def chunk_ends(self, chunks: int) -> tuple[Floats, NDArray[np.int_]]:
        """When and on which machine each chunk has ended, within the tolerance."""
        return self.passes(np.arange(1, chunks + 1) / chunks - self.tolerance)


class History:
    """What the attempts of one stage did. Lost attempts are included."""

    def __init__(self) -> None:
        self._intervals: dict[int, dict[Hashable, list[Interval]]] = {}  # by task and attempt
        self._tracks: dict[int, list[Track]] = {}
        self.finishes: list[tuple[float, int, int]] = []
        """The time, task and machine of each finish. A task whose output is lost has several."""
        self.setbacks: list[float] = []
        """The times at which the stage lost progress."""

    def add(self, task: int, attempt: Hashable, interval: Interval) -> None:
        if interval.after > interval.before:
            self._intervals.setdefault(task, {}).setdefault(attempt, []).append(interval)

    def by_task(self) -> dict[int, list[Track]]:
        """The attempts of each task. Call this only when the schedule is over."""
        if not self._tracks:
            for task, attempts in self._intervals.items():
                self._tracks[task] = [Track(task, intervals) for intervals in attempts.values()]
        return self._tracks

    def tracks(self) -> Iterator[Track]:
        return (track for tracks in self.by_task().values() for track in tracks)
