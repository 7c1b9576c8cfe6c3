"""Arithmetic on intervals of time: unions, and the largest load at one instant."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate

Interval = tuple[float, float]


class IntervalSet:
    """A union of intervals, kept as sorted intervals that do not touch.

    >>> busy = IntervalSet([(0, 4), (3, 5), (8, 9)])
    >>> list(busy), busy.first_from(6), busy.length_within(4, 20)
    ([(0, 5), (8, 9)], 8, 2)
    """

    def __init__(self, intervals: Iterable[Interval] = ()) -> None:
        self.starts: list[float] = []
        self.ends: list[float] = []
        for start, end in sorted(intervals):
            if self.ends and start <= self.ends[-1]:
                self.ends[-1] = max(self.ends[-1], end)
            elif start <= end:
                self.starts.append(start)
                self.ends.append(end)
        self._totals = list(accumulate((end - start for start, end in self), initial=0))

    def __iter__(self) -> Iterator[Interval]:
        return zip(self.starts, self.ends, strict=True)

    def first_from(self, time: float) -> float:
        """The first time in the set that is not before `time`, or `time` if there is none."""
        index = bisect_right(self.ends, time)
        return max(time, self.starts[index]) if index < len(self.starts) else time

    def length_within(self, since: float, until: float) -> float:
        """How much of the time from `since` to `until` lies in the set."""
        return max(0, self._length_before(until) - self._length_before(since))

    def without(self, other: "IntervalSet") -> Iterator[Interval]:
        """Yield the parts of this set that are not in `other`."""
        for start, end in self:
            index = bisect_right(other.ends, start)
            while index < len(other.starts) and other.starts[index] < end:
                if start < other.starts[index]:
                    yield start, other.starts[index]
                start = other.ends[index]
                index += 1
            if start < end:
                yield start, end

    def _length_before(self, time: float) -> float:
        index = bisect_right(self.ends, time)
        partial = max(0, time - self.starts[index]) if index < len(self.starts) else 0
        return self._totals[index] + partial


def peak(uses: Iterable[tuple[float, float, float]]) -> tuple[float, float]:
    """The highest total amount in use at once, and when it is first reached.

    Each use is (start, end, amount). One that ends just as another starts does not overlap it.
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
