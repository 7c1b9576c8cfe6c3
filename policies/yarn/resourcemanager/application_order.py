"""Applications in the order in which they are served.

Hadoop offers room to each application in turn, which is slow when thousands wait. Most of them ask
for the same few things, so they are kept in *groups*. The members of a group would all give the
same answer to an offer. When one of them refuses, the rest of its group is skipped.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Hashable, Iterator
from heapq import heappop, heappush
from operator import attrgetter
from typing import Any

_KEY = attrgetter("key")


class ApplicationOrder:
    """A sorted set of applications.

    The one with the least `key` is served first. Keys are unique.
    """

    def __init__(self) -> None:
        self.members: list[Any] = []
        """All members, in order."""
        self.groups: dict[Hashable, list[Any]] = {}
        """The members of each group, in order."""
        self._group_of: dict[Any, Hashable] = {}
        self._firsts: list[Any] = []  # the first member of each group
        self._skip_similar = True

    def add(self, member: Any, group: Hashable) -> None:
        """Add a member, or move one that is already here to another group."""
        if member not in self._group_of:
            insort(self.members, member, key=_KEY)
        elif self._group_of[member] == group:
            return
        else:
            self._leave_group(member)
        self._group_of[member] = group
        similar = self.groups.setdefault(group, [])
        insort(similar, member, key=_KEY)
        if similar[0] is member:
            if len(similar) > 1:
                _remove(self._firsts, similar[1])
            insort(self._firsts, member, key=_KEY)

    def remove(self, member: Any) -> None:
        _remove(self.members, member)
        self._leave_group(member)

    def move(self, member: Any, key: Any) -> None:
        """Give a member another key."""
        group = self._group_of[member]
        self.remove(member)
        member.key = key
        self.add(member, group)

    def _leave_group(self, member: Any) -> None:
        similar = self.groups[group := self._group_of.pop(member)]
        if _remove(similar, member) == 0:
            _remove(self._firsts, member)
            if similar:
                insort(self._firsts, similar[0], key=_KEY)
            else:
                del self.groups[group]

    def candidates(self) -> Iterator[Any]:
        """Yield the members in order. Skip any that is in the group of one already yielded.

        Call `do_not_skip_similar` to have the next member of the current one's group yielded too.
        That is required if the current member leaves or changes its group.
        """
        unskipped: list[tuple[Any, Any]] = []  # a heap of keys and members
        firsts, position = self._firsts, 0
        while position < len(firsts) or unskipped:
            if unskipped and (position == len(firsts) or unskipped[0][0] <= firsts[position].key):
                member = unskipped[0][1]
            else:
                member = firsts[position]
            while unskipped and unskipped[0][1] is member:
                heappop(unskipped)
            old_group, self._skip_similar = self._group_of[member], True
            yield member
            if not self._skip_similar:
                for group in {old_group, self._group_of.get(member, old_group)}:
                    similar = self.groups.get(group, ())
                    if (after := bisect_right(similar, member.key, key=_KEY)) < len(similar):
                        heappush(unskipped, (similar[after].key, similar[after]))
            position = bisect_right(firsts, member.key, key=_KEY)

    def do_not_skip_similar(self) -> None:
        """Say that the current member's answer did not follow from its group alone."""
        self._skip_similar = False


def _remove(members: list[Any], member: Any) -> int:
    del members[position := bisect_left(members, member.key, key=_KEY)]
    return position
