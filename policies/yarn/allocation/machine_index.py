"""Chooses a machine: the next one after the last grant on which the container fits.

A tree over the machines stores the largest free rooms below each branch, so a search skips full
machines. The stored rooms may be too large, because a grant does not update them. A search that
finds nothing below a branch corrects it. Room that has just been freed stays out of the tree until
`settle` is called, because on a busy cluster it is taken again at once.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import chain
from math import inf
from typing import Generic, Protocol, TypeVar

from policies.masters.protocol import ALL_MACHINES
from policies.yarn.allocation.shapes import Shape, Shapes, tighten, union
from workloads import Machine
from workloads.tolerances import FIT

_FANOUT = 16
# Up to this many freed machines are scanned directly. Beyond that, any that is too full is indexed.
_MAX_FREED_SCANNED = 8


class Room(Protocol):
    """A machine as the engine or the ResourceManager sees it."""

    spec: Machine
    index: int
    memory_mb: float
    free_vcores: float
    free_memory_mb: float


M = TypeVar("M", bound=Room)


class MachineIndex(Generic[M]):
    """The machines, indexed by their free room."""

    def __init__(self, machines: Sequence[M]) -> None:
        self.freed: list[int] = []
        """The positions, in order, of machines that gained room since `settle`."""
        self._machines = machines
        self._last = len(machines) - 1
        self._turn = 0  # the machine after the one that got the last container
        self._vcores = sorted({machine.spec.vcores for machine in machines})
        self._memories = sorted({machine.memory_mb for machine in machines})
        self._shapes: dict[Shape, Shape] = {}
        # For each machine, a bit mask of the machines that accept the same requests.
        self._group = [ALL_MACHINES] * len(machines)
        self._partitions = {ALL_MACHINES}
        self._levels: list[list[Shapes]] = []
        count = len(machines)
        while count > 1 or not self._levels:
            count = -(-count // _FANOUT)
            self._levels.append([((-inf, -inf, ALL_MACHINES),)] * count)
        self._top = self._levels[-1]

    def shape_of(self, vcores: float, memory: float, machines: int) -> Shape:
        """The `Shape` of a container with these needs. Equal arguments return the same object."""
        needs = vcores, memory, machines
        if needs not in self._shapes:
            least = _lenient(memory, self._memories) if memory else -inf
            self._shapes[needs] = _lenient(vcores, self._vcores), least, machines
            if machines not in self._partitions:
                self._partitions.add(machines)
                halves = {
                    group: (group & ~machines, group & machines) for group in set(self._group)
                }
                self._group = [
                    halves[group][machines >> i & 1] for i, group in enumerate(self._group)
                ]
        return self._shapes[needs]

    def find(self, shape: Shape) -> M | None:
        """The next machine in turn that has room for `shape`."""
        vcores, memory, allowed = shape
        for room in self._top[0]:
            if -room[0] >= vcores and -room[1] >= memory and room[2] & allowed:
                machine = self._machines[self._turn]
                if (
                    machine.free_vcores >= vcores
                    and machine.free_memory_mb >= memory
                    and self._group[self._turn] & allowed
                ):
                    return machine
                self.settle()
                return self.first_from(shape, self._turn)
        freed = self.freed
        left = len(freed)
        position = bisect_left(freed, self._turn) - left if left > 1 else 0
        while left:
            index = freed[position]
            machine = self._machines[index]
            if (
                machine.free_vcores >= vcores
                and machine.free_memory_mb >= memory
                and self._group[index] & allowed
            ):
                return machine
            left -= 1
            if len(freed) > _MAX_FREED_SCANNED:
                self._publish((freed.pop(position),))
                position -= position >= 0
            position += 1
        return None

    def first_from(self, shape: Shape, start: int) -> M | None:
        """The first machine from `start` on that has room, going round. Call `settle` first."""
        top = len(self._levels) - 1
        return self._search(shape, top, 0, start) or self._search(shape, top, 0, 0)

    def took(self, machine: M) -> bool:
        """Record that `machine` got a container. Return whether any machine may have room left."""
        index, freed = machine.index, self.freed
        self._turn = index + 1 if index < self._last else 0
        if freed and machine.free_vcores <= 0.0:
            if freed[-1] == index:
                freed.pop()
            elif freed[position := bisect_left(freed, index, hi=len(freed) - 1)] == index:
                del freed[position]
        return bool(freed or self._top[0])

    def settle(self) -> None:
        """Enter the room that is left on the freed machines into the tree."""
        self._publish(self.freed)
        self.freed.clear()

    def _search(self, shape: Shape, level: int, branch: int, start: int) -> M | None:
        """The first machine from `start` on, below one branch, that has room for `shape`."""
        vcores, memory, allowed = shape
        first = branch * _FANOUT
        span = _FANOUT**level  # machines below each child
        if level:
            largest = self._levels[level - 1]
            for child in range(max(first, start // span), min(first + _FANOUT, len(largest))):
                for room in largest[child]:
                    if -room[0] >= vcores and -room[1] >= memory and room[2] & allowed:
                        if found := self._search(shape, level - 1, child, start):
                            return found
                        break
        else:
            for machine in self._machines[max(first, start) : first + _FANOUT]:
                if (
                    machine.free_vcores >= vcores
                    and machine.free_memory_mb >= memory
                    and self._group[machine.index] & allowed
                ):
                    return machine
        if start <= first * span:
            largest = self._levels[level]
            largest[branch] = tighten(largest[branch], self._rooms(level, first))
        return None

    def _rooms(self, level: int, first: int) -> Iterable[Shape]:
        if level:
            return chain.from_iterable(self._levels[level - 1][first : first + _FANOUT])
        return [
            (-machine.free_vcores, -machine.free_memory_mb, self._group[machine.index])
            for machine in self._machines[first : first + _FANOUT]
            if machine.free_vcores > 0
        ]

    def _publish(self, indices: Iterable[int]) -> None:
        for index in indices:
            machine = self._machines[index]
            if machine.free_vcores > 0:
                rooms: Shapes = (
                    (-machine.free_vcores, -machine.free_memory_mb, self._group[index]),
                )
                for largest in self._levels:
                    index //= _FANOUT
                    rooms = union(largest[index], rooms)
                    if rooms is largest[index]:
                        break
                    largest[index] = rooms


def _lenient(size: float, capacities: list[float]) -> float:
    """Reduce `size` slightly to allow for rounding, unless it would then fit a smaller machine."""
    less = size * FIT
    return less if bisect_left(capacities, less) == bisect_left(capacities, size) else size
