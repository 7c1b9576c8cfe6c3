"""The tree of queues and applications, through which a search finds who gets the next container."""

from collections.abc import Callable
from typing import Any

from policies.masters.protocol import Size
from policies.yarn.allocation.cluster import Cluster
from policies.yarn.allocation.request_index import Entry, Fits, RequestIndex
from policies.yarn.allocation.shapes import Shape, Shapes

Order = Callable[[Any], Any]
"""Gives a child of a queue its key; the least key is served first."""


class Schedulable(Entry):
    """An application or a queue: it holds containers, and has an index of what waits for more."""

    def __init__(self, parent: "IndexedQueue | None", serial: int, weight: float) -> None:
        self.parent = parent
        self.key = self.serial = serial  # breaks ties among siblings
        self.weight = weight
        self.pending = RequestIndex()
        self.shapes = ()
        self.branch = None
        self.vcores = self.memory = self.usage = 0.0

    def wants(self) -> Shapes:
        """The smallest container shapes among those that it is asking for."""
        return self.pending.shapes

    def first(self, fits: Fits, fitting: Shape | None) -> Any:
        request = self.pending.first(fits, fitting)
        if request is None:
            self.shapes = self.wants()
        return request

    def update_parent(self) -> None:
        """Tell the parent queue if the shapes that this one wants have changed."""
        shapes = self.wants()
        if shapes != self.shapes:
            self.shapes = shapes
            if self.parent:
                self.parent.update(self)

    def add_usage(self, size: Size, sign: int) -> None:
        """Add a container here and in all queues above. A `sign` of -1 takes one away."""
        vcores, memory, usage = size[0] * sign, size[1] * sign, size[2] * sign
        node: Schedulable | None = self
        while node:
            node.vcores += vcores
            node.memory += memory
            node.usage += usage
            parent = node.parent
            if parent and parent.order and node.branch:
                parent.moved[node] = None
            node = parent


class IndexedQueue(Schedulable):
    """Serves its children in `order`, or without one by their serial numbers."""

    def __init__(
        self,
        cluster: Cluster,
        parent: "IndexedQueue | None" = None,
        serial: int = 0,
        order: Order | None = None,
    ) -> None:
        super().__init__(parent, serial, 1.0)
        self.cluster = cluster
        self.order = order
        self.moved: dict[Schedulable, None] = {}
        """Children in the index whose keys are out of date."""
        self.busy = 0
        """How many applications it has, or how many of its child queues have some."""

    def count_application(self, change: int) -> None:
        """Count an application that begins in this queue or, with -1, one that ends."""
        self.busy += change
        if self.parent and self.busy == (change > 0):
            self.parent.count_application(change)

    def headroom(self) -> Size:
        """The headroom that is reported to an application in this queue: what is free in the
        cluster.
        """
        root, cluster = self, self.cluster
        while root.parent:
            root = root.parent
        vcores, memory, usage = cluster.absent
        return Size(
            cluster.vcores - vcores - root.vcores,
            cluster.memory - memory - root.memory,
            cluster.total - usage - root.usage,
        )

    def update(self, child: Schedulable) -> None:
        """Record that a child wants other shapes now."""
        if child.branch is None:
            if self.order:
                child.key = self.order(child)
            self.pending.add(child)
        elif child.shapes:
            self.pending.widen(child)
        else:
            self.pending.remove(child)
            self.moved.pop(child, None)
        self.update_parent()

    def reorder(self, keep_leader: bool = False) -> Schedulable | None:
        """Update the sort keys of the children that have changed.

        With `keep_leader`, if the child that changed last would now come first, return that child
        and leave its key for later.
        """
        assert self.order
        index, last = self.pending, next(reversed(self.moved))
        for child in self.moved:
            if (key := self.order(child)) != child.key:
                if child is last and keep_leader and key < index.head().key:
                    self.moved = {child: None}
                    return child
                index.move(child, key)
        self.moved.clear()
        return None

    def first(self, fits: Fits, fitting: Shape | None) -> Any:
        index = self.pending
        # For speed: a child that is first because it has just lost a container is asked before it
        # is moved. If it gets one, its old place is right again.
        contested = self.moved and (index.height or len(index.items) > 1)
        if contested and (leader := self.reorder(keep_leader=True)):
            if fitting in leader.shapes and (request := leader.first(fits, fitting)):
                return request
            self.reorder()
        request = index.first(fits, fitting)
        if request is None:
            self.shapes = self.wants()
        return request
