"""How far a real run may be from a prediction.

An interval is a pair of factors. We expect 80% of real runs to take between `low` and `high` times
the predicted time. The widths below come from the errors of predictions of real runs, which
docs/explanation/accuracy.md lists. Each is the half width on a logarithmic scale.
"""

from collections.abc import Iterable
from math import exp, hypot, log, sqrt

from workloads.whatif.scale import Offset

Interval = tuple[float, float]

_REPEAT_WIDTH = 0.08
"""The interval's half width for two real runs under the same conditions."""
_OTHER_CHANGE_WIDTH = 0.12
"""The error for a change that leaves task times alone, such as a policy or a removed failure."""
_WIDTH_PER_DOUBLING = Offset(vcores=0.22, data=0.17, partitions=0.1)
"""The error when the vcores, data or partitions are doubled or halved.

It grows with the square root of the number of doublings.
"""
_CACHE_OVERFLOW_FACTOR = 6.0
"""Real runs whose cached data did not fit took up to this many times as long."""


def interval(offsets: Iterable[Offset], *, other_changes: bool = False) -> Interval:
    """The interval for a prediction at these `offsets` from each log. The nearest log counts.

    >>> [round(factor, 2) for factor in interval([Offset(vcores=log(2), data=0, partitions=0)])]
    [0.79, 1.26]
    """
    scaling = min(map(_scaling_width, offsets))
    width = hypot(_REPEAT_WIDTH, scaling, _OTHER_CHANGE_WIDTH if other_changes else 0.0)
    return exp(-width), exp(width)


def _scaling_width(offset: Offset) -> float:
    pairs = zip(_WIDTH_PER_DOUBLING, offset, strict=True)
    return hypot(*(width * sqrt(abs(distance) / log(2)) for width, distance in pairs))


def for_other_policy(found: Interval | None) -> Interval:
    """Widen a trace's interval for a policy other than the one that was recorded."""
    low, high = found or (exp(-_REPEAT_WIDTH), exp(_REPEAT_WIDTH))
    return exp(-hypot(log(low), _OTHER_CHANGE_WIDTH)), exp(hypot(log(high), _OTHER_CHANGE_WIDTH))


def combined(first: Interval | None, second: Interval | None) -> Interval | None:
    """The interval for one what-if on top of another. Their errors are independent."""
    if not first or not second:
        return first or second
    low, high = (hypot(log(a), log(b)) for a, b in zip(first, second, strict=True))
    return exp(-low), exp(high)


def for_cache_change(found: Interval, *, overflows: bool) -> Interval:
    """Widen an interval on one side, because cached data stops or starts fitting in memory."""
    low, high = found
    if overflows:
        return low, high * _CACHE_OVERFLOW_FACTOR
    return low / _CACHE_OVERFLOW_FACTOR, high
