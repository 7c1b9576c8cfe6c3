"""When nodes send heartbeats. Only those that could change something are simulated."""

from bisect import bisect_right
from collections.abc import Sequence
from math import floor, inf

# Heartbeats lie on a binary grid with this many points in an interval, so that sums are exact.
_GRID_POINTS = 1 << 20


class Heartbeats:
    """Each node sends one heartbeat in every interval. The nodes are spread evenly over it."""

    def __init__(self, interval: float, nodes: int) -> None:
        self.interval = interval
        self._offsets = [
            interval * (i * _GRID_POINTS // nodes) / _GRID_POINTS for i in range(nodes)
        ]

    def node_at(self, now: float) -> int | None:
        """The index of the node that sends a heartbeat at exactly this time, if one does."""
        begin, offsets = floor(now / self.interval) * self.interval, self._offsets
        index = round((now - begin) / self.interval * len(offsets)) % len(offsets)
        return index if begin + offsets[index] == now else None

    def next_after(self, now: float, nodes: Sequence[int]) -> tuple[float, int]:
        """The time and the node of the next heartbeat from one of these sorted `nodes`."""
        if not nodes:
            return inf, -1
        cycle, offsets = floor(now / self.interval), self._offsets
        for begin in (cycle * self.interval, (cycle + 1) * self.interval):
            found = bisect_right(nodes, now, key=lambda index: begin + offsets[index])
            if found < len(nodes):
                return begin + offsets[nodes[found]], nodes[found]
        return (cycle + 2) * self.interval + offsets[nodes[0]], nodes[0]
