"""Applications in the order in which they are served.

Hadoop offers room to each application in turn. Most of a backlog asks for the same few things, so
here one refusal stands for all of a kind, and an offer costs no more for a longer line.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Hashable, Iterator
from heapq import heappop, heappush
from operator import attrgetter
from typing import Any

_KEY = attrgetter("key")


class Line:
    """Each member has a `key`, by which the least is served first. No two keys are equal."""

    def __init__(self) -> None:
        self.members: list[Any] = []
        self.kinds: dict[Hashable, list[Any]] = {}
        """The members of each kind. All these lists are in order."""
        self._kind_of: dict[Any, Hashable] = {}
        self._firsts: list[Any] = []  # of each kind
        self._alike = True

    def add(self, member: Any, kind: Hashable) -> None:
        """Put a member in its place, or give one that is there another kind."""
        if member not in self._kind_of:
            insort(self.members, member, key=_KEY)
        elif self._kind_of[member] == kind:
            return
        else:
            self._leave_kind(member)
        self._kind_of[member] = kind
        alike = self.kinds.setdefault(kind, [])
        insort(alike, member, key=_KEY)
        if alike[0] is member:
            if len(alike) > 1:
                _remove(self._firsts, alike[1])
            insort(self._firsts, member, key=_KEY)

    def remove(self, member: Any) -> None:
        _remove(self.members, member)
        self._leave_kind(member)

    def move(self, member: Any, key: Any) -> None:
        """Give a member another key."""
        kind = self._kind_of[member]
        self.remove(member)
        member.key = key
        self.add(member, kind)

    def _leave_kind(self, member: Any) -> None:
        alike = self.kinds[kind := self._kind_of.pop(member)]
        if _remove(alike, member) == 0:
            _remove(self._firsts, member)
            if alike:
                insort(self._firsts, alike[0], key=_KEY)
            else:
                del self.kinds[kind]

    def turns(self) -> Iterator[Any]:
        """The members in order. Each stands for the rest of its kind, unless `singled_out`.

        The one whose turn it is may leave or change its kind, but must then be singled out.
        """
        others: list[tuple[Any, Any]] = []  # a heap of those behind the ones singled out
        firsts, position = self._firsts, 0
        while position < len(firsts) or others:
            if others and (position == len(firsts) or others[0][0] <= firsts[position].key):
                member = others[0][1]
            else:
                member = firsts[position]
            while others and others[0][1] is member:
                heappop(others)
            kind, self._alike = self._kind_of[member], True
            yield member
            if not self._alike:
                for each in {kind, self._kind_of.get(member, kind)}:
                    alike = self.kinds.get(each, ())
                    if (after := bisect_right(alike, member.key, key=_KEY)) < len(alike):
                        heappush(others, (alike[after].key, alike[after]))
            position = bisect_right(firsts, member.key, key=_KEY)

    def singled_out(self) -> None:
        """Note that this turn depended on more than the member's kind, or changed something."""
        self._alike = False


def _remove(members: list[Any], member: Any) -> int:
    del members[position := bisect_left(members, member.key, key=_KEY)]
    return position
