"""A faster form of Algorithm 3 for large clusters.

`reference` reassigns every running task at every event. This module runs the same fractions at the
same times, but moves only the few tasks that the event affects. It needs a cluster that has a
`Partition`.
"""

from collections.abc import Sequence
from heapq import heappop, heappush, heapreplace
from itertools import chain, count
from math import inf

import numpy as np

from policies.paper.heuristic.fractions import Fractions, Key
from policies.speeds import SpeedTable
from simulator import MachineState, Simulation, TaskState
from workloads import Machine, Stage

# An event may move one task for each speed. With more speeds, `reference` is about as fast.
MAX_SPEED_TIERS = 8

_Entry = tuple[float, int, int, int, TaskState]  # an order, the number of the start, and the task


class Partition:
    """Splits a cluster into parts, and each part into a few tiers of equally good containers.

    A partition exists (`holds`) as long as each stage runs on all machines of one part, and the
    stages of a part have one container size and proportional speeds. For example, map slots and
    reduce slots are two parts. A *tier* is the machines of one speed within a part.

    >>> partition = Partition([Machine("m", vcores=4)])
    >>> partition.admit(Stage("small", [1])), partition.admit(Stage("large", [1], vcores=2))
    (True, False)
    """

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.holds = True
        self.part = np.full(len(machines), -1)
        """For each machine, the first machine of its part; -1 while no stage can use it."""
        self.speed = np.zeros(len(machines))
        """For each machine, its speed over the highest in its part."""
        self._table = SpeedTable(machines)
        self._memory_per_vcore = (self._table.memory / self._table.vcores).min()
        self._shapes: dict[int, object] = {}
        self._seen: set[object] = set()

    def admit(self, stage: Stage) -> bool:
        """Add one more stage, and return whether the partition still holds."""
        if self.holds and stage.work and stage.needs not in self._seen:
            self._seen.add(stage.needs)
            speeds = self._table.speeds(stage)
            usable = speeds.nonzero()[0]
            first, relative = int(usable[0]), speeds[usable] / speeds.max()
            # Memory that never runs out before the vcores do is no part of the size.
            memory_limits = stage.memory_mb > stage.vcores * self._memory_per_vcore
            memory = stage.memory_mb if memory_limits else 0.0
            shape = stage.vcores, memory, usable.tobytes(), relative.tobytes()
            if (self.part[usable] < 0).all():
                self.part[usable], self.speed[usable], self._shapes[first] = first, relative, shape
            self.holds = self._shapes.get(first) == shape and len(set(relative)) <= MAX_SPEED_TIERS
        return self.holds


class _Tier:
    """The machines of one speed in a part. A heap entry is stale if its task has restarted."""

    def __init__(self, speed: float) -> None:
        self.speed = speed
        self.with_room: dict[MachineState, None] = {}  # and maybe full by now
        self.longest: list[_Entry] = []
        """Running tasks, longest first. Keys shrink as tasks run, so stored ones are too large."""
        self.soonest: list[_Entry] = []
        """Running tasks by expected end. Effects only delay ends, so stored ones may be early."""


class IncrementalPlacer:
    """Gives the shortest fractions to the fastest tier, the next ones to the second, and so on.

    A fraction takes a free container if there is one. Otherwise it preempts the longest running
    fraction of the tier, if that is longer.
    """

    def __init__(self, sim: Simulation, fractions: Fractions, partition: Partition) -> None:
        self._sim, self._fractions, self._partition = sim, fractions, partition
        self._starts = count()
        self._running: dict[TaskState, int] = {}  # and the number of its start
        self._parts: dict[MachineState, list[_Tier]] = {}  # by its fastest machine; fastest first
        self._tier: dict[MachineState, _Tier] = {}

    def place(self) -> None:
        """Repair the assignment after what happened at this instant."""
        for application in self._sim.arrived:
            for stage in application.stages:
                self._add_part(self._fractions.kind[stage].machines)
        for task in chain(self._sim.paused, self._sim.finished):
            self._left(task)
        for loss in self._sim.lost:
            if loss.task in self._running:
                self._left(loss.task)
        for machine in self._sim.joined:
            if machine in self._tier:
                self._tier[machine].with_room[machine] = None
        for task in self._sim.paused:
            if task.machine and task.machine.available and self._fractions.is_ready(task):
                self._start(task, task.machine, self._fractions.key(task))
            else:
                self._fractions.offer(task)
        for rank in range(max(map(len, self._parts.values()), default=0)):
            for task, key in self._fractions.shortest_first():
                if not self._take(rank, task, key):
                    self._fractions.put_back(task, key)
            for tiers in self._parts.values():
                self._promote(tiers[rank:], (inf, 0, 0))

    def _add_part(self, machines: list[MachineState]) -> None:
        if machines[0] not in self._parts:
            tiers: dict[float, _Tier] = {}
            for machine in machines:
                speed = self._partition.speed.item(machine.index)
                self._tier[machine] = tiers.setdefault(speed, _Tier(speed))
                self._tier[machine].with_room[machine] = None
            self._parts[machines[0]] = list(tiers.values())

    def _take(self, rank: int, task: TaskState, key: Key) -> bool:
        """Start a ready fraction in the tier of this rank, after the shorter running ones."""
        tiers = self._parts[self._fractions.kind[task.stage].machines[0]][rank:]
        self._promote(tiers, key)
        if machine := self._room(tiers[0], task, key) if tiers else None:
            self._start(task, machine, key)
        return machine is not None

    def _promote(self, tiers: list[_Tier], limit: Key) -> None:
        """Move running fractions that are shorter than `limit` up to the first of these tiers."""
        while tasks := list(filter(None, map(self._shortest, tiers[1:]))):
            key, task = min((self._fractions.key(task), task) for task in tasks)
            if key > limit or not (machine := self._room(tiers[0], task, key)):
                return
            self._sim.preempt(task)
            self._left(task)
            self._start(task, machine, key)

    def _shortest(self, tier: _Tier) -> TaskState | None:
        """The running task that ends first. Skip any whose lead lost output, as it cannot move."""
        heap = tier.soonest
        while heap:
            *_, start, task = heap[0]
            if self._running.get(task) != start or not self._fractions.is_ready(task):
                heappop(heap)
            elif (end := self._end(task, tier)) > heap[0][0]:
                heapreplace(heap, (end, *heap[0][1:]))
            else:
                return task
        return None

    def _end(self, task: TaskState, tier: _Tier) -> float:
        return float(f"{self._sim.now + self._fractions.time_left(task) / tier.speed:.12g}")

    def _room(self, tier: _Tier, task: TaskState, key: Key) -> MachineState | None:
        if task.machine and self._tier[task.machine] is tier and task.machine.fits(task.stage):
            return task.machine
        with_room = tier.with_room
        while with_room and not next(iter(with_room)).fits(task.stage):
            del with_room[next(iter(with_room))]
        return next(iter(with_room), None) or self._evict(tier, key)

    def _evict(self, tier: _Tier, key: Key) -> MachineState | None:
        """Preempt the longest running fraction if it is longer than `key`; return its machine."""
        heap = tier.longest
        while heap and heap[0][:3] < _negated(key):
            *_, start, task = heap[0]
            if self._running.get(task) != start:
                heappop(heap)
            elif (fresh := _negated(self._fractions.key(task))) > heap[0][:3]:
                heapreplace(heap, (*fresh, start, task))
            else:
                self._sim.preempt(task)
                self._left(task)
                self._fractions.offer(task)
                return task.machine
        return None

    def _start(self, task: TaskState, machine: MachineState, key: Key) -> None:
        self._sim.start(task, machine, progress=self._fractions.goal(task))
        self._running[task] = start = next(self._starts)
        tier = self._tier[machine]
        heappush(tier.longest, (*_negated(key), start, task))
        if tier.speed < 1:
            heappush(tier.soonest, (self._end(task, tier), *key[1:], start, task))
        if not machine.fits(task.stage):
            tier.with_room.pop(machine, None)

    def _left(self, task: TaskState) -> None:
        assert task.machine is not None
        del self._running[task]
        self._tier[task.machine].with_room[task.machine] = None


def _negated(key: Key) -> Key:
    return -key[0], -key[1], -key[2]
