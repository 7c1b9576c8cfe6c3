"""Smith's ratio of each application: the cluster time that it still needs, over its weight."""

from collections.abc import Iterable
from math import inf
from struct import Struct

import numpy as np
from numpy.typing import NDArray

from policies.common.demands import Demand
from simulator import TaskState

# A key is a ratio's bits with the low half rounded away. Six digits are left, so that noise breaks
# no tie, and there is room for a task's rank: key + rank is a task's priority, lowest first.
_HALF, _HIGH_BITS = 1 << 31, -1 << 32
_DOUBLE, _INTEGER = Struct("d"), Struct("q")

Need = tuple[float, float, float]
"""Cluster time that is needed, the time at which that was so, and the rate at which it falls."""


class Ratios:
    """The ratios of all applications, which are numbered as they arrive.

    An application's *need* is the time that the whole cluster would take for its remaining work.
    It falls linearly between events.
    """

    def __init__(self, launch: float) -> None:
        self.keys = np.zeros(1, np.int64)
        """Integers in the order of the ratios, as of each one's last refresh."""
        self._launch = launch
        self._count = 0
        self._needs = np.zeros((1, 4))  # each application's `Need` and weight
        self._total: Need = 0.0, 0.0, 0.0
        self._running: dict[TaskState, Need] = {}

    def add(self, tasks: Iterable[tuple[TaskState, Demand]], weight: float, now: float) -> int:
        """Add an application, and return its number."""
        number = self._count
        self._count += 1
        if number == len(self.keys):
            self.keys, self._needs = np.tile(self.keys, 2), np.tile(self._needs, (2, 1))
        need = sum(self._need(task, demand) for task, demand in tasks)
        # An application of weight 0 comes last, as if it needed infinite time.
        self._needs[number] = (need, now, 0.0, weight) if weight else (inf, now, 0.0, 1.0)
        self._total = _changed(*self._total, now, need, 0.0)
        self.refresh_one(number, now)
        return number

    def start(self, number: int, task: TaskState, demand: Demand, speed: float, now: float) -> None:
        """Record that a task of the application begins to work at `speed`."""
        rate = speed / demand.throughput
        self._running[task] = self._need(task, demand), now, rate
        self._change(number, now, 0.0, rate)

    def stop(self, number: int, task: TaskState, demand: Demand, now: float) -> None:
        """Record that a task stops. This also corrects for set-up that was counted as progress."""
        need, since, rate = self._running.pop(task)
        self._change(number, now, self._need(task, demand) - need + rate * (now - since), -rate)

    def restore(self, number: int, task: TaskState, demand: Demand, now: float) -> None:
        """Record that a finished task must run again."""
        self._change(number, now, self._need(task, demand), 0.0)

    def refresh(self, numbers: NDArray[np.int64], now: float) -> NDArray[np.int64]:
        """Bring the keys of these applications up to `now`, and return them."""
        need, since, rate, weight = self._needs.take(numbers, axis=0).T
        ratio = np.maximum(need - rate * (now - since), 0.0) / weight
        keys: NDArray[np.int64] = (ratio.view(np.int64) + _HALF) & _HIGH_BITS
        self.keys[numbers] = keys
        return keys

    def refresh_one(self, number: int, now: float) -> int:
        """`refresh` for one application, without the cost of arrays."""
        need, since, rate, weight = self._needs[number].tolist()
        (bits,) = _INTEGER.unpack(_DOUBLE.pack(max(0.0, need - rate * (now - since)) / weight))
        self.keys[number] = key = int(bits + _HALF) & _HIGH_BITS
        return key

    def backlog(self, now: float) -> float:
        """The cluster time that all applications still need."""
        return max(0.0, _changed(*self._total, now, 0.0, 0.0)[0])

    def _need(self, task: TaskState, demand: Demand) -> float:
        launch = self._launch if self._launch and not task.progress else 0.0
        return task.remaining / demand.throughput + launch / demand.containers

    def _change(self, number: int, now: float, more: float, faster: float) -> None:
        row = self._needs[number]
        need, since, rate, _ = row.tolist()
        row[0], row[1], row[2] = _changed(need, since, rate, now, more, faster)
        self._total = _changed(*self._total, now, more, faster)


def _changed(
    need: float, since: float, rate: float, now: float, more: float, faster: float
) -> Need:
    return need - rate * (now - since) + more, now, rate + faster
