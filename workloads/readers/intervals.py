"""Arithmetic on intervals of time: their union, and the largest load at one instant."""

from bisect import bisect_right
from collections.abc import Iterable


class IntervalSet:
    """A union of intervals of time, kept as sorted intervals that do not touch."""

    def __init__(self, intervals: Iterable[tuple[float, float]]) -> None:
        self.starts: list[float] = []
        self.ends: list[float] = []
        for start, end in sorted(intervals):
            if self.ends and start <= self.ends[-1]:
                self.ends[-1] = max(self.ends[-1], end)
            else:
                self.starts.append(start)
                self.ends.append(end)

    def first_from(self, time: float) -> float:
        """The first time in the set that is not before `time`, or `time` if there is none."""
        index = bisect_right(self.ends, time)
        return max(time, self.starts[index]) if index < len(self.starts) else time


def peak(uses: Iterable[tuple[float, float, float]]) -> tuple[float, float]:
    """The largest total of (start, end, amount) uses at one time, and the first such time.

    A use that ends as another starts does not meet it.
    """
    steps: list[tuple[float, float]] = []
    for start, end, amount in uses:
        steps += (start, amount), (end, -amount)
    total = most = when = 0.0
    for time, step in sorted(steps):
        total += step
        if total > most:
            most, when = total, time
    return most, when
