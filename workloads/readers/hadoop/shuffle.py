"""Takes the wait for maps out of the reduces' recorded durations."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from statistics import median
from typing import NamedTuple

from workloads.readers.hadoop.history import HadoopAttempt

# A shuffle is never a strict edge: even a reduce with nothing to copy may take its container early.
MIN_OVERLAP = 0.001


class WorkingPeriod(NamedTuple):
    """The time in which an attempt worked and did not wait for input."""

    begin: int
    """The attempt worked without a break from this time until its finish."""
    early_copy: int = 0
    """The milliseconds that it spent copying map output before `begin`."""


class Shuffle:
    """Estimates how long the reduces of one stage worked, and how long they only waited for maps.

    Let M be the time at which the last map ended. Everything that a reduce did after M is work.
    Before M it either copied map output or waited, and no trace says which.

    If some reduces started after M, their median shuffle shows how long a whole copy takes.
    Otherwise we assume that a reduce copied for as long before M as after it, minus the last map's
    share. No reduce can have copied anything before the first map ended.
    """

    def __init__(self, maps: Sequence[HadoopAttempt], reduces: Sequence[HadoopAttempt]) -> None:
        """`maps` must be sorted by start time. If there are no maps, no attempt waited."""
        self._reduces = reduces
        self._starts = [attempt.start for attempt in maps]
        self._outputs = list(accumulate((attempt.finish for attempt in maps), max, initial=0))
        self._first_output = min((attempt.finish for attempt in maps), default=0)
        copy_times = [
            attempt.shuffled - attempt.start
            for attempt in reduces
            if self._outputs[-1] <= attempt.start <= attempt.shuffled <= attempt.finish
        ]
        self._whole_copy = median(copy_times) if copy_times else None

    def busy(self, attempt: HadoopAttempt) -> WorkingPeriod:
        """The part of an attempt that was not waiting."""
        start, finish, shuffled = attempt.start, attempt.finish, attempt.shuffled
        if not start <= shuffled <= finish:
            last = self._outputs[-1]
            waited_throughout = finish if attempt.outcome != "succeeded" else start
            return WorkingPeriod(max(start, last) if last < finish else waited_throughout)
        # Ignore maps that started after its shuffle ended, and allow for clocks that differ.
        released = min(shuffled, self._outputs[bisect_right(self._starts, shuffled)])
        if released <= start:
            return WorkingPeriod(start)
        after = shuffled - released
        if self._whole_copy is None:
            copy = after * (1 - 1 / len(self._starts))
        else:
            copy = self._whole_copy - after
        return WorkingPeriod(
            released, round(max(0, min(copy, self._time_to_copy(attempt, released))))
        )

    def overlap(self) -> float:
        """The share of the reduces' work that may run while the maps are still running.

        It is the share that they copied before M, measured on the reduces that had to wait. If all
        reduces started too late to wait, it is the share of the whole shuffle.
        """
        waited, others = [], []
        for attempt in self._reduces:
            begin, copy = self.busy(attempt)
            work = copy + attempt.finish - begin
            if copy < self._time_to_copy(attempt, begin):
                waited.append((copy, work))
            elif begin <= attempt.shuffled <= attempt.finish:
                others.append((copy + attempt.shuffled - begin, work))
        total = sum(work for _, work in waited or others)
        share = sum(copy for copy, _ in waited or others) / total if total else 0.0
        return max(MIN_OVERLAP, round(share, 6))

    def _time_to_copy(self, attempt: HadoopAttempt, released: int) -> int:
        return released - max(attempt.start, self._first_output)
