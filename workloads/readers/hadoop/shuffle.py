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
    """When an attempt was at work."""

    begin: int
    """It worked from here to its finish."""
    early_copy: int = 0
    """The milliseconds for which it had copied before."""


class Shuffle:
    """The output of some maps, as the reduces of one stage fetch it.

    Let the last map end at M. All that a reduce did after M is work. Before M it copied or
    waited, and no trace says which. Its whole copy is taken to last as long as the median shuffle
    of the reduces that started after M. If there are none, it copied for as long before M as
    after, less the last map's share. It cannot have copied before a map had ended.
    """

    def __init__(self, maps: Sequence[HadoopAttempt], reduces: Sequence[HadoopAttempt]) -> None:
        """`maps` must be in the order of their starts. With none, no attempt waited."""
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
        # It read no map that was run again later, and none that ended later by a true clock.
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
        """The share of the reduces' work that may run beside the maps.

        Reduces that had to wait show it: it is what they copied before M. If none had to, because
        all started late, it is the whole shuffle.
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
