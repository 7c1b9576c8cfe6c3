"""What the three schedulers share: the accounts of asks, containers and reservations."""

from abc import ABC, abstractmethod
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from itertools import count
from math import inf
from operator import attrgetter
from typing import Any, Generic, TypeVar

from policies.yarn.allocation.cluster import Cluster
from policies.yarn.allocation.machine_index import MachineIndex
from policies.yarn.allocation.shapes import Shape
from policies.yarn.config.settings import QueueSettings, SchedulerConfig
from policies.yarn.resourcemanager.heartbeats import Heartbeats
from policies.yarn.resourcemanager.resources import Resource
from policies.yarn.resourcemanager.sizes import Sizes
from policies.yarn.resourcemanager.state import (
    Ask,
    RMContainer,
    SchedulerApp,
    SchedulerNode,
    SchedulerQueue,
)
from simulator import ApplicationState, Simulation

Q = TypeVar("Q", bound=SchedulerQueue)
_PRIORITY = attrgetter("priority")
_VCORES_IGNORED = (
    "nodes ran more containers than they have vcores, because this scheduler counts only memory, "
    "as Hadoop's DefaultResourceCalculator does"
)


class NodesToPoll(IntEnum):
    """The nodes whose heartbeats could change anything, apart from reserved nodes."""

    NONE = 0
    FITTING = 1
    """The nodes with room for a container that was too large for another node."""
    WITH_ROOM = 2
    """The nodes with room for the smallest container."""
    ALL = 3


class YarnScheduler(ABC, Generic[Q]):
    """Decides who gets room on a node at its heartbeat or, without heartbeats, on any node."""

    period = inf
    """The seconds between two calls of `tick`."""
    delay_scheduling = False
    """Whether asks wait for nodes near their input."""

    def __init__(
        self, sim: Simulation, cluster: Cluster, config: SchedulerConfig, sizes: Sizes
    ) -> None:
        self.sim = sim
        self.cluster = cluster
        self.config = config
        self.site = config.site
        self.sizes = sizes
        self.no_heartbeats = not config.site.heartbeats
        """If true, room is granted the moment it is free, and not at its node's next heartbeat."""
        self.nodes = [SchedulerNode(machine) for machine in sim.machines]
        self.index = MachineIndex(self.nodes)
        self.unreserved = [node.index for node in self.nodes]
        """The sorted indexes of the nodes that are not reserved."""
        self.with_room: list[int] = []
        """The sorted indexes of the unreserved nodes on which the smallest container fits."""
        self.watched: list[int] = []
        """The sorted indexes of the nodes that are reserved or promised."""
        self.holders: dict[SchedulerApp, None] = {}
        """The applications that hold a container."""
        self.memory_held = 0.0
        """The real memory of all containers. Queues count usage, which can differ."""
        self.new_masters: list[RMContainer] = []
        """Containers that were granted for masters which have not been started yet."""
        self.delayed: dict[Ask, None] = {}
        """The asks that may wait for a node near their input."""
        self.changed = False
        """Set by any change after which a node's heartbeat might have another outcome."""
        self.revision = 0
        """This grows whenever an ask, a container, an application or a node comes or goes."""
        self.refusals = NodesToPoll.NONE
        """The nodes that might serve the asks that were refused in the latest heartbeat."""
        self.too_large: set[Shape] = set()
        """The containers that the node had no room for, in the latest heartbeat."""
        self.retry = inf, -1
        """The time and the node of a heartbeat after which a refused ask might be served."""
        self.reserving: dict[Ask, None] = {}
        """The asks that have reserved a node."""
        self.heartbeats = Heartbeats(self.site.heartbeat_interval, len(self.nodes))
        self._shapes: Counter[Shape] = Counter()  # of all asks that wait
        self._numbers = count(1)
        self.queues: dict[QueueSettings, Q] = {}
        self.root = self._build("root", config.root, None)

    def _build(self, name: str, settings: QueueSettings, parent: Q | None) -> Q:
        self.queues[settings] = queue = self.new_queue(name, settings, parent)
        for child_name, child in settings.children.items():
            self._build(f"{name}.{child_name}", child, queue)
        return queue

    # What each scheduler decides

    @abstractmethod
    def new_queue(self, name: str, settings: QueueSettings, parent: Q | None) -> Q: ...

    @abstractmethod
    def node_heartbeat(self, node: SchedulerNode) -> None:
        """Grant what one heartbeat of `node` allows."""

    @abstractmethod
    def offer(self, node: SchedulerNode | None) -> bool:
        """Grant or reserve at most one container, on `node` or anywhere. Return whether it did."""

    def new_application(self, state: ApplicationState, number: int, queue: Q) -> SchedulerApp:
        return SchedulerApp(state, number, queue, 0)

    def add(self, application: SchedulerApp) -> None:
        """Start serving an application that the limits on running applications have let in."""
        queue = application.queue
        application.active, application.key = True, queue.order(application)
        self.revision += 1
        queue.update(application)

    def remove(self, application: SchedulerApp) -> None:
        """Stop serving an application that has ended or lost its master. It holds nothing."""
        application.active = False
        self.revision += 1
        application.queue.applications.remove(application)
        application.queue.update(application)

    def end(self, application: SchedulerApp) -> None:
        """The application has ended for good."""

    def headroom(self, application: SchedulerApp) -> Resource:
        return self.total - self.root.used

    def nodes_to_poll(self) -> NodesToPoll:
        """The nodes whose heartbeats could matter after a change."""
        return NodesToPoll.WITH_ROOM if self.root.asking else NodesToPoll.NONE

    def watched_nodes_to_poll(self) -> list[int]:
        """The reserved or promised nodes whose heartbeats could matter after a change."""
        return self.watched

    def next_useful_tick(self) -> float:
        """The earliest time at which a `tick` could matter, if nothing changes until then."""
        return inf

    def tick(self, now: float) -> tuple[float, list[RMContainer]]:
        """Do the periodic work. Return a time, and the containers to kill at that time."""
        return now, []

    def resize(self) -> None:
        """Recompute everything that depends on which machines are in the cluster."""
        self.present = [node for node in self.nodes if node.machine.available]
        absent, cluster = self.cluster.absent, self.cluster
        total = Resource(cluster.total - absent.usage, cluster.vcores - absent.vcores)
        self.total = total if total.memory > 0 and total.vcores > 0 else self.sizes.step
        self.with_room = [
            node.index for node in self.present if self.is_open(node) and not node.reserved
        ]
        self.changed = True
        self.revision += 1

    # Asks

    def set_count(self, ask: Ask, count: int) -> None:
        """Set how many more containers an ask wants."""
        application, before, ask.count = ask.application, ask.count, count
        if not (count or before):
            return
        if not before:
            if ask not in application.past_asks:
                application.past_asks[ask] = None
                ask.offers, ask.offers_since, ask.allowed_locality = 0, self.sim.now, None
            ask.shape = self.index.shape_of(ask.vcores, ask.memory_mb, ask.machines)
            self._shapes[ask.shape] += 1
            insort(application.asks, ask, key=_PRIORITY)
        if not count:
            self._drop(ask)
        elif ask.places:
            ask.place_count = max(ask.place_count, len(ask.places))
            if self.delay_scheduling:
                self.delayed[ask] = None
        application.queue.update(application)
        self.changed = True
        self.revision += 1
        self.asks_changed(application, not before)

    def asks_changed(self, application: SchedulerApp, new: bool) -> None:
        """The count of an ask has changed. If `new`, it was 0 before."""

    def _drop(self, ask: Ask) -> None:
        """Forget an ask whose count has fallen to 0."""
        ask.application.asks.remove(ask)
        ask.place_count = 0
        self.delayed.pop(ask, None)
        self._shapes[ask.shape] -= 1
        if not self._shapes[ask.shape]:
            del self._shapes[ask.shape]

    def any_fits(self) -> bool:
        """Whether some node may have room for some ask. This is quicker than a failed `offer`."""
        if not self.with_room:
            return False
        first = self.nodes[self.with_room[0]]
        return any(map(first.has_room, self._shapes)) or any(map(self.index.find, self._shapes))

    def asks_with_nodes(
        self, application: SchedulerApp
    ) -> Iterator[tuple[Ask, SchedulerNode | None]]:
        """Yield each ask with a node that has room for it. Stop at a blocking one that has none."""
        for ask in application.asks:
            if ask in self.delayed:
                application.queue.applications.do_not_skip_similar()
            if ask in self.delayed and (places := ask.places):
                near = (self.nodes[i] for i in self.with_room if i in places)
                node = next((n for n in near if n.has_room(ask.shape) and n.suits(ask.shape)), None)
            else:
                node = self.index.find(ask.shape)
            yield ask, node
            if ask.blocking and not node:
                return

    # Containers

    def is_open(self, node: SchedulerNode) -> bool:
        """Whether the smallest container fits on `node`."""
        return node.has_room(self.sizes.smallest)

    def nothing_runs(self) -> bool:
        """Whether no container will come free unless another one is granted."""
        return all(app.running and app.master.stalled for app in self.holders)

    def grant(self, ask: Ask, node: SchedulerNode, number: int = 0) -> None:
        """Grant a container and tell its master. A reserved container already has a `number`."""
        application = ask.application
        container = RMContainer(ask, node, number or next(self._numbers), self.sim.now)
        application.containers[container] = node.containers[container] = None
        self.holders[application] = None
        if len(application.containers) > application.peak_containers:
            application.peak_containers += 1
        self._take_room(node, ask, 1)
        if node.free_vcores < node.extra_vcores:
            self.sim.warn(_VCORES_IGNORED)
        application.used += ask.resource
        self.add_usage(application, ask.resource)
        ask.count -= 1
        if not ask.count:
            self._drop(ask)
            application.queue.update(application)
            self.asks_changed(application, False)
        if ask.for_master:
            self.new_masters.append(container)
        else:
            application.master.granted(container)
        if self.no_heartbeats:
            self.index.took(node)

    def release(self, container: RMContainer) -> None:
        ask, node, application = container.request, container.node, container.request.application
        del application.containers[container], node.containers[container]
        if not application.containers:
            del self.holders[application]
        seconds = self.sim.now - container.start
        application.memory_mb_seconds += ask.memory_mb * seconds
        application.vcore_seconds += ask.vcores * seconds
        application.used -= ask.resource
        self._take_room(node, ask, -1)
        self.add_usage(application, ask.negated)

    def add_usage(self, application: SchedulerApp, amount: Resource) -> None:
        """Add to the usage of the queues above an application."""
        for queue in application.queue.path:
            queue.used += amount
        application.queue.moved[application] = None

    def _take_room(self, node: SchedulerNode, ask: Ask, sign: int) -> None:
        was_open = node.has_room(smallest := self.sizes.smallest)
        self.memory_held += sign * ask.size.memory_mb
        node.free_vcores -= sign * ask.size.vcores
        node.free_memory_mb -= sign * ask.size.memory_mb
        if not node.containers:
            node.reset_room()
        if was_open != node.has_room(smallest) and not node.reserved:
            _set_membership(self.with_room, node.index, not was_open)
        self.changed = True
        self.revision += 1

    def reserve(self, ask: Ask, node: SchedulerNode) -> None:
        node.reserved, ask.renewals, ask.renewed_at = ask, 0, self.sim.now
        insort(ask.reserved, node.index)
        self.reserving[ask] = None
        _set_membership(self.unreserved, node.index, False)
        _set_membership(self.with_room, node.index, False)
        node.reserved_number = next(self._numbers)
        ask.application.reserved += ask.resource
        ask.application.queue.update(ask.application)
        self.watch(node)

    def unreserve(self, node: SchedulerNode) -> None:
        ask, node.reserved = node.reserved, None
        assert ask
        _set_membership(ask.reserved, node.index, False)
        _set_membership(self.unreserved, node.index, True)
        _set_membership(self.with_room, node.index, self.is_open(node))
        if not ask.reserved:
            del self.reserving[ask]
        ask.renewals, ask.renewed_at = 0, self.sim.now
        ask.application.reserved -= ask.resource
        ask.application.queue.update(ask.application)
        self.watch(node)

    def watch(self, node: SchedulerNode) -> None:
        """Record that a node's reservation or promises have changed."""
        _set_membership(self.watched, node.index, bool(node.reserved or node.promised))
        self.changed = True

    def refused(self, nodes: NodesToPoll) -> None:
        """Record that an ask was refused here, but might be served on the given kind of nodes."""
        if nodes > self.refusals:
            self.refusals = nodes

    def refused_for_size(self, ask: Ask) -> None:
        """Record that an ask was refused for lack of room, so that nodes with more
        room are polled.
        """
        self.too_large.add(ask.shape)
        self.refused(NodesToPoll.FITTING)

    def reservations_of(self, application: SchedulerApp) -> list[tuple[Ask, SchedulerNode]]:
        return [(ask, self.nodes[index]) for ask in application.past_asks for index in ask.reserved]


AnyScheduler = YarnScheduler[Any]


def _set_membership(indexes: list[int], index: int, belongs: bool) -> None:
    """Put an index into a sorted list, or take it out."""
    place = bisect_left(indexes, index)
    if place < len(indexes) and indexes[place] == index:
        if not belongs:
            del indexes[place]
    elif belongs:
        indexes.insert(place, index)
