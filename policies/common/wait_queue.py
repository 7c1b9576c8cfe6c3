"""What could run but has no container."""

from collections import defaultdict
from heapq import heappop, heappush
from typing import Generic, TypeVar

_Group = TypeVar("_Group")
_Item = TypeVar("_Item")


class Waiting(Generic[_Group, _Item]):
    """For each group, a heap of applications by key, and for each of those its items by rank.

    The items of a group need the same. If the first finds no room, neither would the rest.

    >>> waiting = Waiting()
    >>> waiting.push("small", application=0, key=9, rank=0, item="a")
    >>> waiting.push("small", application=1, key=5, rank=1, item="b")
    >>> waiting.head("small"), waiting.rekey(0, 2), waiting.head("small")
    ('b', None, 'a')
    """

    def __init__(self) -> None:
        self.changed: dict[_Group, None] = {}
        """The groups whose head may be another, as an ordered set. The caller clears it."""
        self.groups: dict[_Group, dict[int, float]] = {}
        """For each group that has items, the keys of their applications."""
        self._items: dict[int, dict[_Group, list[tuple[int, _Item]]]] = defaultdict(dict)
        self._latest: dict[int, float] = {}
        self._order: dict[_Group, list[tuple[float, int]]] = defaultdict(list)  # some keys are old

    def push(self, group: _Group, application: int, key: float, rank: int, item: _Item) -> None:
        """Queue an item of an application that has this `key`."""
        heappush(self._items[application].setdefault(group, []), (rank, item))
        self._latest[application] = key
        if len(self.groups.setdefault(group, {})) == 1:
            (alone,) = self.groups[group]
            self._file(group, alone, self._latest[alone])
        self._file(group, application, key)

    def rekey(self, application: int, key: float) -> None:
        """File an application under a new key; where it waits alone, not until another comes."""
        self._latest[application] = key
        for group in self._items.get(application, ()):
            if len(self.groups[group]) > 1:
                self._file(group, application, key)

    def head(self, group: _Group) -> _Item | None:
        """The first item of `group`."""
        if group not in self.groups:
            return None
        order, keys = self._order[group], self.groups[group]
        while keys.get(order[0][1]) != order[0][0]:
            heappop(order)
        return self._items[order[0][1]][group][0][1]

    def pop(self, group: _Group, application: int) -> None:
        """Take out an application's first item of `group`."""
        heaps = self._items[application]
        heappop(heaps[group])
        if not heaps[group]:
            del heaps[group], self.groups[group][application]
            if not self.groups[group]:
                del self.groups[group], self._order[group]
        self.changed[group] = None

    def _file(self, group: _Group, application: int, key: float) -> None:
        if self.groups[group].get(application) != key:
            self.groups[group][application] = key
            heappush(self._order[group], (key, application))
        self.changed[group] = None
