"""Fair shares, as Hadoop's `ComputeFairShares` finds them."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from math import floor, inf
from typing import NamedTuple

_BISECTIONS = 25
_UNBOUNDED = 2.0**200


class Entitlement(NamedTuple):
    """What a queue or an application may have of one resource."""

    weight: float
    minimum: float = 0.0
    maximum: float = inf

    def share(self, ratio: float) -> int:
        """weight × ratio, kept between the minimum and the maximum, and rounded down."""
        return floor(min(max(self.weight * ratio, self.minimum), self.maximum, _UNBOUNDED))


def weight_ratio(total: float, entitlements: Iterable[Entitlement]) -> float:
    """The least ratio at which the shares add up to `total`, or to as much as they can.

    >>> queues = [Entitlement(2), Entitlement(1, maximum=5), Entitlement(1)]
    >>> [queue.share(weight_ratio(35, queues)) for queue in queues]
    [20, 5, 10]
    """
    return _search(total, tuple(sorted(Counter(entitlements).items())))


@lru_cache(maxsize=4096)
def _search(total: float, counts: tuple[tuple[Entitlement, int], ...]) -> float:
    """Find the weight ratio at which the shares add up to `total`, by doubling and
    then bisection.
    """

    def given(ratio: float) -> int:
        return sum(claim.share(ratio) * count for claim, count in counts)

    total = min(total, sum(claim.share(inf if claim.weight else 0) * n for claim, n in counts))
    low, high = 0.0, 1.0
    while given(high) < total:
        high *= 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if (amount := given(middle)) == total:
            return middle
        low, high = (middle, high) if amount < total else (low, middle)
    return high
