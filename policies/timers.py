"""Timers: things that a policy has to come back to at a later simulated time."""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Timers(Generic[Item]):
    """A queue of items, each due at some time. It is true while it holds an item.

    Pass `sim.wake` as `wake` to have the engine call the policy when an item is due. Without it,
    the owner must ask for a call at `next_time` itself.

    >>> timers = Timers()
    >>> timers.add(5.0, "kill"), timers.add(2.0, "heartbeat")
    (None, None)
    >>> list(timers.pop_due(3.0)), timers.next_time
    (['heartbeat'], 5.0)
    """

    def __init__(self, wake: Callable[[float], None] | None = None) -> None:
        self._wake = wake
        self._heap: list[tuple[float, int, int, Item]] = []
        self._serials = count()
        self.next_time = inf
        """When the first item is due, or infinity if there is none."""

    def __bool__(self) -> bool:
        return bool(self._heap)

    def add(self, time: float, item: Item, order: int = 0) -> None:
        """Make `item` due at `time`. Ties go to the lowest `order`, then to the first one added."""
        heappush(self._heap, (time, order, next(self._serials), item))
        self.next_time = self._heap[0][0]
        if self._wake:
            self._wake(time)

    def pop_due(self, now: float) -> Iterator[Item]:
        """Remove and yield the items that are due by `now`, including any added meanwhile."""
        while self._heap and self._heap[0][0] <= now:
            item = heappop(self._heap)[-1]
            self.next_time = self._heap[0][0] if self._heap else inf
            yield item
