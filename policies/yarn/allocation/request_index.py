"""A sorted index that finds its first entry whose container fits, in logarithmic time.

It is a B-tree in which every branch stores the smallest shapes that are wanted below it. Those may
be out of date, because removing an entry does not update them. A search that finds nothing below a
branch corrects it.
"""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any

from policies.yarn.allocation.shapes import Shape, Shapes, tighten, union

Fits = Callable[[Shape], object]
"""Whether a container of some shape could be granted now."""

_MAX_BRANCH_ITEMS = 24


class Entry:
    """Something that waits for a container: a request, an application, a queue or a branch."""

    key: Any
    """The entry's sort key. No two entries of an index have the same key."""
    shapes: Shapes
    branch: "RequestIndex | None" = None

    def first(self, fits: Fits, fitting: Shape | None) -> Any:
        """Find its most urgent request that fits. The shape `fitting` is known to fit."""
        raise NotImplementedError


class RequestIndex(Entry):
    """Entries in the order of their keys. Each branch of the tree is such an index too."""

    def __init__(self) -> None:
        self.items: list[Any] = []  # entries at height 0, branches above
        self.keys: list[Any] = []  # of a branch: no greater than any key in it, unless it is first
        self.height = 0
        self.shapes = ()
        self.branch = None

    def first(self, fits: Fits, fitting: Shape | None) -> Any:
        items: list[Entry] = self.items
        for item in items:
            for shape in item.shapes:
                if shape is fitting or fits(shape):
                    request = item.first(fits, shape)
                    if request:
                        return request
                    break
        self.shapes = tighten(self.shapes, [shape for item in self.items for shape in item.shapes])
        return None

    def head(self) -> Any:
        """The first entry."""
        return self.items[0].head() if self.height else self.items[0]

    def entries(self) -> list[Any]:
        """All entries, in order."""
        if not self.height:
            return self.items
        return [entry for branch in self.items for entry in branch.entries()]

    def add(self, entry: Entry) -> None:
        key, branch = entry.key, self
        while branch.height:
            branch = branch.items[bisect_right(branch.keys, key, 1) - 1]
        position = bisect_right(branch.keys, key)
        branch.keys.insert(position, key)
        branch.items.insert(position, entry)
        entry.branch = branch
        if entry.shapes != branch.shapes:
            self.widen(entry)
        if len(branch.items) > _MAX_BRANCH_ITEMS:
            branch._split()

    def remove(self, entry: Entry) -> None:
        while branch := entry.branch:
            position = branch.items.index(entry)
            del branch.items[position], branch.keys[position]
            entry.branch = None
            if branch.items:
                return
            entry = branch
        self.shapes, self.height = (), 0

    def move(self, entry: Entry, key: Any) -> None:
        """Give an entry a new key."""
        entry.key = key
        if self.height:
            self.remove(entry)
            self.add(entry)
            return
        keys, items = self.keys, self.items
        position = items.index(entry)
        del keys[position], items[position]
        position = bisect_right(keys, key)
        keys.insert(position, key)
        items.insert(position, entry)

    def widen(self, entry: Entry) -> None:
        """Record that an entry may want shapes that it did not want before."""
        shapes, branch = entry.shapes, entry.branch
        while branch and (shapes := union(branch.shapes, shapes)) is not branch.shapes:
            branch.shapes, branch = shapes, branch.branch

    def _split(self) -> None:
        parent = self.branch
        if parent is None:  # the index keeps its identity, and grows a level
            whole = self._take(0)
            self.items, self.keys, self.height = [whole], whole.keys[:1], self.height + 1
            whole.branch = self
            whole._split()
            return
        half = self._take(_MAX_BRANCH_ITEMS // 2)
        position = parent.items.index(self) + 1
        parent.items.insert(position, half)
        parent.keys.insert(position, half.keys[0])
        half.branch = parent
        if len(parent.items) > _MAX_BRANCH_ITEMS:
            parent._split()

    def _take(self, start: int) -> "RequestIndex":
        """Move the items from `start` on to a new branch."""
        taken = RequestIndex()
        taken.items, taken.keys = self.items[start:], self.keys[start:]
        taken.height, taken.shapes = self.height, self.shapes
        del self.items[start:], self.keys[start:]
        for item in taken.items:
            item.branch = taken
        return taken
