"""The queue of work that could run but has no container."""

from collections import defaultdict
from heapq import heappop, heappush
from typing import Generic, TypeVar

_Group = TypeVar("_Group")
_Item = TypeVar("_Item")
Rank = int | tuple[float, ...]


class WaitQueue(Generic[_Group, _Item]):
    """Waiting items, in groups that need the same container.

    If the first item of a group finds no room, the policy can skip the whole group. Within a
    group, applications go in order of their `key`, and each one's items in order of their `rank`.
    The lowest comes first, and no two ranks may be equal.

    >>> queue = WaitQueue()
    >>> queue.push("small", "a", rank=0, application=0, key=9)
    >>> queue.push("small", "b", rank=1, application=1, key=5)
    >>> queue.head("small")
    'b'
    >>> queue.set_key(application=0, key=2)
    >>> queue.head("small")
    'a'
    """

    def __init__(self) -> None:
        self.changed: dict[_Group, None] = {}
        """The groups whose head may have changed, as an ordered set. The caller clears it."""
        self.groups: dict[_Group, dict[int, float]] = {}
        """For each group that has items, the keys of their applications."""
        self._items: dict[int, dict[_Group, list[tuple[Rank, _Item]]]] = defaultdict(dict)
        self._keys: dict[int, float] = {}
        # For each group, a heap of keys and applications. Entries with an old key are skipped.
        self._order: dict[_Group, list[tuple[float, int]]] = defaultdict(list)

    def push(
        self, group: _Group, item: _Item, rank: Rank, application: int = 0, key: float = 0.0
    ) -> None:
        """Queue an item. A policy that does not order applications can leave out the last two."""
        heappush(self._items[application].setdefault(group, []), (rank, item))
        self._keys[application] = key
        if len(self.groups.setdefault(group, {})) == 1:
            (alone,) = self.groups[group]
            self._reorder(group, alone)
        self._reorder(group, application)

    def set_key(self, application: int, key: float) -> None:
        """Change an application's key."""
        self._keys[application] = key
        for group in self._items.get(application, ()):
            if len(self.groups[group]) > 1:  # otherwise `push` does this when a second one comes
                self._reorder(group, application)

    def head(self, group: _Group) -> _Item | None:
        """The first item of `group`, or None if it is empty."""
        if group not in self.groups:
            return None
        order, keys = self._order[group], self.groups[group]
        while keys.get(order[0][1]) != order[0][0]:
            heappop(order)
        return self._items[order[0][1]][group][0][1]

    def pop(self, group: _Group, application: int = 0) -> None:
        """Remove an application's first item from `group`."""
        heaps = self._items[application]
        heappop(heaps[group])
        if not heaps[group]:
            del heaps[group], self.groups[group][application]
            if not self.groups[group]:
                del self.groups[group], self._order[group]
        self.changed[group] = None

    def _reorder(self, group: _Group, application: int) -> None:
        key = self._keys[application]
        if self.groups[group].get(application) != key:
            self.groups[group][application] = key
            heappush(self._order[group], (key, application))
        self.changed[group] = None
