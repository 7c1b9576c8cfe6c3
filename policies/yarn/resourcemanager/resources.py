"""Amounts of memory and vcores, and Hadoop's two ways to compare them."""

from math import ceil, floor, inf
from struct import Struct
from typing import Any

_SINGLE = Struct("f")


def single(number: float) -> float:
    """The nearest 32-bit float."""
    return _SINGLE.unpack(_SINGLE.pack(number))[0] if number < 1e38 else inf


class Resource:
    """Memory, counted as `Cluster.usage_of` does, and vcores. It is never changed."""

    __slots__ = ("memory", "vcores")

    def __init__(self, memory: float, vcores: float) -> None:
        self.memory = memory
        self.vcores = vcores

    def __add__(self, other: "Resource") -> "Resource":
        return Resource(self.memory + other.memory, self.vcores + other.vcores)

    def __sub__(self, other: "Resource") -> "Resource":
        return Resource(self.memory - other.memory, self.vcores - other.vcores)

    def __mul__(self, count: float) -> "Resource":
        return Resource(self.memory * count, self.vcores * count)

    def __and__(self, other: "Resource") -> "Resource":
        """The lesser of each resource."""
        # This and the next few methods avoid `min` and `max`, which take twice as long.
        return Resource(
            self.memory if self.memory <= other.memory else other.memory,
            self.vcores if self.vcores <= other.vcores else other.vcores,
        )

    def __or__(self, other: "Resource") -> "Resource":
        """The greater of each resource."""
        return Resource(
            self.memory if self.memory >= other.memory else other.memory,
            self.vcores if self.vcores >= other.vcores else other.vcores,
        )

    def __le__(self, other: "Resource") -> bool:
        return self.memory <= other.memory and self.vcores <= other.vcores

    def __bool__(self) -> bool:
        return self.memory != 0 or self.vcores != 0

    def __repr__(self) -> str:
        return f"<{self.memory:g} MB, {self.vcores:g} vcores>"

    def less(self, other: "Resource") -> "Resource":
        """Subtract `other`, but stop at 0 in each resource."""
        memory, vcores = self.memory - other.memory, self.vcores - other.vcores
        return Resource(memory if memory > 0 else 0, vcores if vcores > 0 else 0)

    def scaled(self, factor: float) -> "Resource":
        """Multiply by `factor`, and round each resource towards 0."""
        return Resource(int(self.memory * factor), int(self.vcores * factor))


NONE = Resource(0, 0)


class MemoryCalculator:
    """Hadoop's DefaultResourceCalculator: only memory counts."""

    def __init__(self, total: Resource, step: Resource) -> None:
        self.total = total
        self.step = step
        """The smallest container. Limits are rounded to multiples of it."""

    def key(self, amount: Resource) -> Any:
        """The value by which amounts are compared."""
        return amount.memory

    def share(self, amount: Resource) -> float:
        """The amount's share of the cluster."""
        return amount.memory / self.total.memory

    def fits(self, amount: Resource, room: Resource) -> bool:
        return amount.memory <= room.memory

    def any(self, amount: Resource) -> bool:
        """Whether there is some of a resource that counts."""
        return amount.memory > 0

    def ratio(self, amount: Resource, whole: Resource) -> float:
        """The largest share that `amount` has of any resource in `whole`."""
        return single(amount.memory / whole.memory)

    def times(self, amount: Resource, factor: float) -> Resource:
        """Multiply by `factor`, and round to whole units as Hadoop does."""
        return Resource(floor(amount.memory * factor + 0.5), 0)

    def part(self, amount: Resource, memory: float, vcores: float) -> Resource:
        """Like `times`, with a factor for each resource."""
        return self.times(amount, memory)

    def divide(self, amount: Resource, by: Resource) -> float:
        return single(self.share(amount) / self.share(by))

    def least(self, first: Resource, second: Resource) -> Resource:
        return first if first.memory <= second.memory else second

    def most(self, first: Resource, second: Resource) -> Resource:
        return first if first.memory >= second.memory else second

    def round_up(self, amount: Resource) -> Resource:
        memory, vcores = self.step.memory, self.step.vcores
        return Resource(
            ceil(amount.memory / memory) * memory, ceil(amount.vcores / vcores) * vcores
        )

    def round_down(self, amount: Resource) -> Resource:
        memory, vcores = self.step.memory, self.step.vcores
        return Resource(int(amount.memory / memory) * memory, int(amount.vcores / vcores) * vcores)


class DominantCalculator(MemoryCalculator):
    """Hadoop's DominantResourceCalculator: the larger share of the cluster, then the other."""

    def key(self, amount: Resource) -> Any:
        memory, vcores = amount.memory / self.total.memory, amount.vcores / self.total.vcores
        return (vcores, memory) if vcores > memory else (memory, vcores)

    def share(self, amount: Resource) -> float:
        return max(0.0, amount.memory / self.total.memory, amount.vcores / self.total.vcores)

    def fits(self, amount: Resource, room: Resource) -> bool:
        return amount <= room

    def least(self, first: Resource, second: Resource) -> Resource:
        return first if first is second or self.key(first) <= self.key(second) else second

    def most(self, first: Resource, second: Resource) -> Resource:
        return first if self.key(first) >= self.key(second) else second

    def any(self, amount: Resource) -> bool:
        return amount.memory > 0 or amount.vcores > 0

    def ratio(self, amount: Resource, whole: Resource) -> float:
        return single(max(amount.memory / whole.memory, amount.vcores / whole.vcores))

    def times(self, amount: Resource, factor: float) -> Resource:
        return Resource(ceil(single(amount.memory * factor)), ceil(single(amount.vcores * factor)))

    def part(self, amount: Resource, memory: float, vcores: float) -> Resource:
        return Resource(ceil(amount.memory * memory), ceil(amount.vcores * vcores))
