"""What the ResourceManager knows: nodes, queues, applications, their asks and their containers."""

from collections.abc import Hashable
from enum import IntEnum
from math import inf
from typing import Any, Self

from policies.masters.protocol import ApplicationMaster, Container, Request, Size
from policies.yarn.allocation.shapes import Shape
from policies.yarn.config.settings import QueueSettings
from policies.yarn.resourcemanager.application_order import ApplicationOrder
from policies.yarn.resourcemanager.resources import NONE, Resource
from simulator import ApplicationState, ExecutorState, MachineState

MAX_PREEMPTIONS_WITHOUT_PROGRESS = 500
"""Two queues can kill each other's containers for ever. So an application is no longer preempted
once it has lost everything this many times over, until it has released a container itself."""
# An application with more asks than this is not compared with others, as that would take too long.
_MAX_ASKS_COMPARED = 8


class Locality(IntEnum):
    """How near a container is to its input."""

    NODE = 0
    RACK = 1
    ANY = 2


class SchedulerNode:
    """A machine in the ResourceManager's accounts, where containers have their rounded sizes."""

    def __init__(self, machine: MachineState) -> None:
        self.machine = machine
        self.spec, self.index = machine.spec, machine.index
        self.rack = (machine.spec.rack,)
        self.memory_mb = machine.memory_mb
        physical = machine.spec.physical_vcores
        self.extra_vcores = machine.spec.vcores - physical if physical else -inf
        """The vcores that were added to the real ones, if the scheduler ignores vcores."""
        self.containers: dict[RMContainer, None] = {}
        self.reserved: Ask | None = None
        """The ask for which all room that comes free here is kept."""
        self.reserved_number = 0
        self.promised: dict[SchedulerApp, Resource] = {}
        """Room that the Fair Scheduler has preempted here for starved applications."""
        self.reset_room()

    def reset_room(self) -> None:
        """Set its free room to that of a node with no container."""
        present = self.machine.available
        self.free_vcores = self.spec.vcores if present else 0.0
        self.free_memory_mb = self.memory_mb if present else 0.0

    def suits(self, shape: Shape) -> bool:
        """Whether a container of this shape could run here if the node were empty."""
        vcores, memory, machines = shape
        big_enough = vcores <= self.spec.vcores and memory <= self.memory_mb
        return big_enough and bool(machines >> self.index & 1)

    def has_room(self, shape: Shape) -> bool:
        return shape[0] <= self.free_vcores and shape[1] <= self.free_memory_mb


class Ask(Request):
    """A master's request, with what the scheduler remembers about it."""

    shape: Shape
    """Where it fits. This is set whenever `count` rises from 0."""

    def __init__(
        self, application: "SchedulerApp", vcores: float, memory_mb: float, size: Size
    ) -> None:
        super().__init__(vcores, memory_mb, size)
        self.application = application
        self.resource = Resource(size.usage, size.vcores)
        self.negated = NONE - self.resource
        self.for_master = False
        """True if it asks for the master's own container."""
        self.place_count = 0
        """The most machines and racks that it has named since it was last served in full."""
        self.offers = 0
        """How many nodes have been offered to this ask, for delay scheduling."""
        self.offers_since = 0.0
        """When delay scheduling began to count `offers`."""
        self.allowed_locality: Locality | None = None
        """The worst locality that the Fair Scheduler allows it now."""
        self.reserved: list[int] = []
        """The sorted indexes of the nodes that it has reserved."""
        self.renewals = 0
        """How often its reservations were renewed since their number last changed."""
        self.renewed_at = 0.0
        """The time up to which `renewals` has been counted."""

    def locality(self, node: SchedulerNode) -> Locality:
        """How near `node` is to the nearest place that this ask prefers."""
        if places := self.places:
            if node.index in places:
                return Locality.NODE
            if node.rack in places:
                return Locality.RACK
        return Locality.ANY


class RMContainer(Container):
    """A container, with what the scheduler remembers about it."""

    __slots__ = ("node", "number", "start", "warned")
    request: Ask

    def __init__(self, ask: Ask, node: SchedulerNode, number: int, start: float) -> None:
        self.start = start
        self.request, self.machine, self.contents, self.executor = ask, node.machine, None, None
        self.node = node
        self.number = number
        """Containers are numbered in the order in which they were granted or reserved."""
        self.warned: float | None = None
        """When it was chosen for preemption."""


class SchedulerApp:
    """An application, from its submission until it ends."""

    master: ApplicationMaster

    def __init__(
        self, state: ApplicationState, number: int, queue: "SchedulerQueue", priority: int
    ) -> None:
        self.state = state
        self.number = number
        """Applications are numbered in the order of submission."""
        self.start = state.arrival, number
        """When the application was submitted, or last lost its master. Its `number` breaks ties."""
        self.queue = queue
        self.priority = priority
        self.master_ask: Ask | None = None
        self.master_executor: ExecutorState | None = None
        """The master's container as the engine knows it."""
        self.running = False
        """Whether its master has started, and so may ask for containers."""
        self.ending = False
        """Whether its master has unregistered. If it has just been lost, that must wait."""
        self.active = False
        """Whether the limits on running applications allow it to be served."""
        self.past_asks: dict[Ask, None] = {}
        """Every ask for which the master has wanted containers since it was last launched."""
        self.asks: list[Ask] = []
        """The asks that are not served in full, most urgent first."""
        self.containers: dict[RMContainer, None] = {}
        self.peak_containers = 0
        self.used = self.reserved = NONE
        self.key: Any = None
        """What its queue sorts it by."""
        self.memory_mb_seconds = self.vcore_seconds = 0.0
        """The MB-seconds of the application's containers that have ended."""
        self.preemptions = 0
        self.recent_preemptions = 0
        """How many containers were preempted since its master last released one."""

    @property
    def pending(self) -> Resource:
        """The total size of the containers that it still wants."""
        memory = vcores = 0.0
        for ask in self.asks:
            memory += ask.resource.memory * ask.count
            vcores += ask.resource.vcores * ask.count
        return Resource(memory, vcores)

    @property
    def preemptable(self) -> bool:
        return self.recent_preemptions < MAX_PREEMPTIONS_WITHOUT_PROGRESS * self.peak_containers


class SchedulerQueue:
    """A queue in the tree of queues. Only leaves have applications."""

    def __init__(self, name: str, settings: QueueSettings, parent: Self | None) -> None:
        self.name = name
        self.settings = settings
        self.parent = parent
        self.path: list[Self] = [self, *parent.path] if parent else [self]
        """This queue and the queues above it."""
        self.children: list[Self] = []
        self.position = len(parent.children) if parent else 0
        if parent:
            parent.children.append(self)
        self.used = NONE
        self.asking: dict[Any, None] = {}
        """The child queues, or the applications, that want containers."""
        self.applications = ApplicationOrder()
        """The active applications. Use `in_order` to have their order brought up to date first."""
        self.moved: dict[Any, None] = {}
        """The applications whose keys are out of date."""
        self.least_maximum = NONE
        """A lower limit on the queue's maximum, so that any one container fits beside its master.
        """

    def inherited(self, setting: str, default: Any = None) -> Any:
        """The value of a setting in the nearest queue on its path that has one."""
        values = (getattr(queue.settings, setting) for queue in self.path)
        return next((value for value in values if value is not None), default)

    def raise_maximum(self, amount: Resource) -> None:
        """Make sure that the queue's maximum allows this much."""
        self.least_maximum |= amount

    def order(self, application: Any) -> Any:
        """The key of an application. The least is served first, and no two are equal."""
        return application.number

    def group(self, application: SchedulerApp) -> Hashable:
        """A value that is equal for applications that would answer any offer in the same way."""
        if len(application.asks) > _MAX_ASKS_COMPARED:
            return application
        return tuple(
            [
                (a.shape, a.size, a.blocking, not a.place_count, a.for_master)
                for a in application.asks
            ]
        )

    def update(self, application: SchedulerApp) -> None:
        """Record that an application's asks, or its right to be served, have changed."""
        if application.active:
            self.applications.add(application, self.group(application))
        child: object = application
        asks = bool(application.asks)
        for queue in self.path:
            if asks == (child in queue.asking):
                break
            if asks:
                queue.asking[child] = None
            else:
                del queue.asking[child]
            child, asks = queue, bool(queue.asking)

    def in_order(self) -> ApplicationOrder:
        """Bring the order of the active applications up to date, and return it."""
        for application in self.moved:
            if application.active and (key := self.order(application)) != application.key:
                self.applications.move(application, key)
        self.moved.clear()
        return self.applications
