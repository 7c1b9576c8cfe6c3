"""When nodes send their regular heartbeats."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from math import floor, inf

# Heartbeats lie on a binary grid with this many points in an interval, so that sums are exact.
_GRID_POINTS = 1 << 20


class Heartbeats:
    """Each node sends one heartbeat in every interval. The nodes are spread evenly over it.

    Nodes are given by their indexes, and every list of them must be sorted.
    """

    def __init__(self, interval: float, nodes: int) -> None:
        self.interval = interval
        self._offsets = [
            interval * (index * _GRID_POINTS // nodes) / _GRID_POINTS for index in range(nodes)
        ]

    def node_at(self, now: float) -> int | None:
        """The node that sends a heartbeat at exactly this time, if one does."""
        cycle, passed = self._position(now)
        return passed - 1 if passed and self._time(cycle, passed - 1) == now else None

    def next_node(self, now: float) -> int:
        """The node that sends the first heartbeat after `now`."""
        return self._position(now)[1] % len(self._offsets)

    def next_after(self, now: float, nodes: Sequence[int], skip: int = 0) -> tuple[float, int]:
        """The time and the node of the next heartbeat from one of `nodes`, after `skip` others."""
        if not nodes:
            return inf, -1
        cycle, passed = self._position(now)
        cycles, position = divmod(bisect_left(nodes, passed) + skip, len(nodes))
        return self._time(cycle + cycles, nodes[position]), nodes[position]

    def count_between(self, start: float, end: float, nodes: Sequence[int]) -> int:
        """How many heartbeats these nodes send after `start` and before `end`."""
        if end <= start:
            return 0
        first_cycle, first = self._position(start)
        last_cycle, last = self._position(end)
        if last and self._time(last_cycle, last - 1) == end:
            last -= 1
        whole = (last_cycle - first_cycle) * len(nodes)
        return whole + bisect_left(nodes, last) - bisect_left(nodes, first)

    def _time(self, cycle: int, node: int) -> float:
        return cycle * self.interval + self._offsets[node]

    def _position(self, now: float) -> tuple[int, int]:
        """The number of the current interval, and how many nodes have sent a heartbeat in it."""
        cycle, offsets = floor(now / self.interval), self._offsets
        if (cycle + 1) * self.interval <= now:  # the division was rounded down
            cycle += 1
        begin = cycle * self.interval
        passed = bisect_right(offsets, now - begin)
        if passed < len(offsets) and begin + offsets[passed] <= now:  # so was the subtraction
            passed += 1
        return cycle, passed
