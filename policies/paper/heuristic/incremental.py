"""A faster form of Algorithm 3 for large clusters.

`reference` reassigns every running task at every event. This module runs the same fractions at the
same times, but moves only the few tasks that the event affects. It needs a cluster that has a
`Partition`.
"""

from collections import defaultdict
from collections.abc import Sequence
from heapq import heappop, heappush, heapreplace
from itertools import chain, count, pairwise
from math import inf

import numpy as np

from policies.paper.heuristic.fractions import Fractions, Key
from policies.speeds import SpeedTable
from simulator import MachineState, Simulation, TaskState
from workloads import Machine, Stage

# An event looks at each pair of a profile and a pool. With more, `reference` is about as fast.
_MAX_PAIRS = 64

Profile = tuple[float, ...]
"""A stage's speed on each machine, divided by its highest speed."""
_Entry = tuple[float, int, int, int, TaskState]  # an order, the number of the start, and the task


class Partition:
    """Splits a cluster into a few *pools*: machines on which every stage is equally fast.

    This is possible (`holds`) under two conditions. All containers on a machine must have one size.
    And when a stage sorts the machines by speed, the machines of each pool must stay together.

    >>> partition = Partition([Machine("m", vcores=4)])
    >>> partition.admit(Stage("small", [1])), partition.admit(Stage("large", [1], vcores=2))
    (True, False)
    """

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.holds = True
        self.profiles: list[Profile] = []
        self.profile_of: dict[object, int] = {}
        """For each `Stage.needs`, the index of its profile."""
        self.pools: list[list[int]] = []
        """The indices of each pool's machines."""
        self.rankings: list[list[int]] = []
        """For each profile, the pools that it can use, fastest first."""
        self._table = SpeedTable(machines)
        self._memory_per_vcore = (self._table.memory / self._table.vcores).min()
        self._sizes = np.zeros((len(machines), 2))  # the vcores and memory of their containers

    def admit(self, stage: Stage) -> bool:
        """Add one more stage, and return whether the partition still holds."""
        if not (self.holds and stage.work) or stage.needs in self.profile_of:
            return self.holds
        speeds = self._table.speeds(stage)
        # Memory that never runs out before the vcores do is no part of the size.
        memory_limits = stage.memory_mb > stage.vcores * self._memory_per_vcore
        size = stage.vcores, stage.memory_mb if memory_limits else 0.0
        self._sizes[(speeds > 0) & (self._sizes[:, 0] == 0)] = size
        self.holds = bool((self._sizes[speeds > 0] == size).all())
        if (profile := tuple((speeds / speeds.max()).tolist())) not in self.profiles:
            self.profiles.append(profile)
            self._form_pools()
        self.profile_of[stage.needs] = self.profiles.index(profile)
        return self.holds

    def _form_pools(self) -> None:
        members = defaultdict(list)
        for machine, speeds in enumerate(zip(*self.profiles, strict=True)):
            members[speeds].append(machine)
        self.pools, self.rankings = list(members.values()), []
        for profile in self.profiles:
            speeds = tuple(profile[pool[0]] for pool in self.pools)
            usable = [pool for pool, speed in enumerate(speeds) if speed]
            self.rankings.append(sorted(usable, key=speeds.__getitem__, reverse=True))
            for first, second in pairwise(self.rankings[-1]):
                # Ties go by input order, so the machines of equally fast pools must not alternate.
                if (
                    speeds[first] == speeds[second]
                    and self.pools[first][-1] > self.pools[second][0]
                ):
                    self.holds = False
        self.holds &= sum(map(len, self.rankings)) <= _MAX_PAIRS


class _Pool:
    """The tasks that run in one pool. A heap entry is obsolete if its task has restarted."""

    def __init__(self, machines: list[MachineState]) -> None:
        self.with_room = dict.fromkeys(machines)  # some may be full by now
        self.longest: list[_Entry] = []
        """A heap of the running tasks, the one with most time left first.

        An entry keeps the key that it was pushed with, so it may overstate the time left.
        """


class _Group:
    """The running tasks of one profile in one pool, which all advance at the same rate."""

    def __init__(self, better_pools: list[_Pool], speed: float) -> None:
        self.better_pools, self.speed = better_pools, speed
        self.soonest: list[_Entry] = []
        """A heap of the tasks by expected end.

        Effects can delay a task after its entry was pushed, so an entry's time may be too early.
        """


class IncrementalPlacer:
    """Repairs the assignment of fractions to machines, shortest fraction first.

    A fraction goes to the best pool that has room or runs a longer fraction, which it then
    preempts. If the shortest fraction of a `_Group` cannot move up, the others cannot either.
    """

    def __init__(self, sim: Simulation, fractions: Fractions, partition: Partition) -> None:
        self._sim, self._fractions, self._partition = sim, fractions, partition
        self._serials = count()
        self._running: dict[TaskState, int] = {}  # and the number of its start
        self._rankings: list[list[_Pool]] = []  # by profile
        self._pool: dict[MachineState, _Pool] = {}
        self._groups: dict[tuple[int, _Pool], _Group] = {}
        # A heap of the fractions to try next: the heads of groups, and the preempted ones.
        self._movers: list[tuple[Key, int, TaskState, _Group | None]] = []

    def place(self) -> None:
        """Repair the assignment after what happened at this instant."""
        sim, fractions = self._sim, self._fractions
        for task in chain(sim.paused, sim.finished, (loss.task for loss in sim.lost)):
            if task in self._running:
                self._left(task)
        if len(self._rankings) < len(self._partition.rankings):
            self._form_groups()
        for machine in sim.joined if self._pool else ():
            self._pool[machine].with_room[machine] = None
        for task in sim.paused:
            if task.machine and task.machine.available and fractions.is_ready(task):
                self._start(task, task.machine, fractions.key(task))
            else:
                fractions.offer(task)
        for group in self._groups.values():
            self._queue_shortest(group)
        unplaced: list[TaskState] = []
        for task, key in fractions.shortest_first():
            unplaced += self._move_up(key)
            if target := self._best_room(task, key, self._rankings[self._profile(task)]):
                self._start(task, target, key)
            else:
                fractions.put_back(task, key)
        for task in unplaced + self._move_up((inf, 0, 0)):
            fractions.offer(task)

    def _form_groups(self) -> None:
        """Rebuild the pools and groups after a new speed profile, which may have
        split the pools.
        """
        partition, machines = self._partition, self._sim.machines
        pools = [_Pool([machines[index] for index in members]) for members in partition.pools]
        self._pool = {machine: pool for pool in pools for machine in pool.with_room}
        self._rankings = [[pools[index] for index in ranking] for ranking in partition.rankings]
        self._groups = {}
        for profile, ranking in enumerate(self._rankings):
            for rank, pool in enumerate(ranking[1:], 1):
                speed = partition.profiles[profile][next(iter(pool.with_room)).index]
                self._groups[profile, pool] = _Group(ranking[:rank], speed)
        for task in self._running:
            self._index(task, self._fractions.key(task))

    def _move_up(self, limit: Key) -> list[TaskState]:
        """Try to give a faster pool to each task in `_movers` whose key is below `limit`.

        Return the preempted tasks that found no new machine.
        """
        unplaced = []
        while self._movers and self._movers[0][0] < limit:
            key, _, task, group = heappop(self._movers)
            pools = group.better_pools if group else self._rankings[self._profile(task)]
            if group and task is not self._shortest(group):  # it has been preempted meanwhile
                self._queue_shortest(group)
            elif machine := self._best_room(task, key, pools):
                if group:
                    self._sim.preempt(task)
                    self._left(task)
                self._start(task, machine, key)
                if group:
                    self._queue_shortest(group)
            elif not group:
                unplaced.append(task)
        return unplaced

    def _queue_shortest(self, group: _Group) -> None:
        if task := self._shortest(group):
            heappush(self._movers, (self._fractions.key(task), next(self._serials), task, group))

    def _shortest(self, group: _Group) -> TaskState | None:
        """The task that ends first. Skip any whose lead lost output, as it cannot move."""
        heap = group.soonest
        while heap:
            *_, start, task = heap[0]
            if self._running.get(task) != start or not self._fractions.is_ready(task):
                heappop(heap)
            elif (end := self._end(task, group)) > heap[0][0]:
                heapreplace(heap, (end, *heap[0][1:]))
            else:
                return task
        return None

    def _end(self, task: TaskState, group: _Group) -> float:
        return float(f"{self._sim.now + self._fractions.time_left(task) / group.speed:.12g}")

    def _best_room(self, task: TaskState, key: Key, pools: list[_Pool]) -> MachineState | None:
        """Find a machine in the first of `pools` that has room, or that can get room
        by preemption.
        """
        for pool in pools:
            if task.machine and self._pool[task.machine] is pool and task.machine.fits(task.stage):
                return task.machine
            with_room = pool.with_room
            while with_room and not next(iter(with_room)).fits(task.stage):
                del with_room[next(iter(with_room))]
            if machine := next(iter(with_room), None) or self._evict(pool, key):
                return machine
        return None

    def _evict(self, pool: _Pool, key: Key) -> MachineState | None:
        """Preempt the longest running fraction if it is longer than `key`; return its machine."""
        heap = pool.longest
        while heap and heap[0][:3] < _negated(key):
            *_, start, task = heap[0]
            if self._running.get(task) != start:
                heappop(heap)
            elif (fresh := _negated(self._fractions.key(task))) > heap[0][:3]:
                heapreplace(heap, (*fresh, start, task))
            else:
                self._sim.preempt(task)
                self._left(task)
                if self._fractions.is_ready(task):
                    heappush(self._movers, (_negated(fresh), next(self._serials), task, None))
                else:
                    self._fractions.offer(task)
                return task.machine
        return None

    def _start(self, task: TaskState, machine: MachineState, key: Key) -> None:
        self._sim.start(task, machine, progress=self._fractions.goal(task))
        self._running[task] = next(self._serials)
        self._index(task, key)

    def _index(self, task: TaskState, key: Key) -> None:
        assert task.machine is not None
        pool, start = self._pool[task.machine], self._running[task]
        heappush(pool.longest, (*_negated(key), start, task))
        if group := self._groups.get((self._profile(task), pool)):
            heappush(group.soonest, (self._end(task, group), *key[1:], start, task))
        if not task.machine.fits(task.stage):
            pool.with_room.pop(task.machine, None)

    def _left(self, task: TaskState) -> None:
        assert task.machine is not None
        del self._running[task]
        self._pool[task.machine].with_room[task.machine] = None

    def _profile(self, task: TaskState) -> int:
        return self._partition.profile_of[task.stage.spec.needs]


def _negated(key: Key) -> Key:
    return -key[0], -key[1], -key[2]
