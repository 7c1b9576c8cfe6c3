"""Gives every instant of a recorded run one cause."""

from collections.abc import Iterable, Mapping, Sequence

from workloads.readers.intervals import Interval, IntervalSet


class Timeline:
    """The causes of a run's time. Times are in milliseconds, and results are in seconds.

    A layer is a cause with the intervals in which it may hold. An instant belongs to the first
    layer that covers it, and to the driver if none does.

    >>> timeline = Timeline([("work", [(0, 3000)]), ("lost", [(2000, 8000)])])
    >>> timeline.causes((1000, 10_000))
    {'work': 2.0, 'lost': 5.0, 'driver': 2.0}
    """

    def __init__(self, layers: Sequence[tuple[str, Iterable[Interval]]]) -> None:
        self._layers: list[tuple[str, IntervalSet]] = []
        covered = IntervalSet()
        for cause, intervals in layers:
            if own := list(IntervalSet(intervals).without(covered)):
                self._layers.append((cause, IntervalSet(own)))
                covered = IntervalSet([*covered, *own])

    def causes(self, *periods: Interval) -> dict[str, float]:
        """The seconds of each cause within these periods, which must not overlap."""
        found: dict[str, float] = {}
        for since, until in periods:
            rest = until - since
            for cause, intervals in self._layers:
                if rest > 0 and (length := intervals.length_within(since, until)):
                    found[cause] = found.get(cause, 0) + length
                    rest -= length
            if rest > 0:
                found["driver"] = found.get("driver", 0) + rest
        return {cause: length / 1000 for cause, length in found.items()}


def pause_causes(causes: Mapping[str, float], usual: str) -> dict[str, float]:
    """Convert a timeline's causes into those of a stage's pause.

    The default cause, `usual`, is left out. Work during the pause is counted as "other_stages".
    """
    return {
        "other_stages" if cause == "work" else cause: seconds
        for cause, seconds in causes.items()
        if cause != usual
    }
