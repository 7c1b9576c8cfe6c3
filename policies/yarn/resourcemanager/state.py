"""What the ResourceManager knows: nodes, queues, applications, their asks and their containers."""

from collections import Counter
from collections.abc import Hashable
from enum import IntEnum
from operator import attrgetter
from typing import Any, Self

from policies.masters.mapreduce.master import Master
from policies.yarn.allocation.cluster import Size
from policies.yarn.allocation.request import Request
from policies.yarn.allocation.shapes import Shape
from policies.yarn.config.settings import QueueSettings
from policies.yarn.resourcemanager.application_order import Line
from policies.yarn.resourcemanager.resources import NONE, Resource
from simulator import ApplicationState, MachineState, TaskState

_INDEX = attrgetter("index")
# A task that was preempted so often is left alone, or queues could kill each other's for ever.
MOST_PREEMPTIONS = 500


class Locality(IntEnum):
    NODE = 0
    RACK = 1
    ANY = 2


class Node:
    """A machine in the ResourceManager's accounts, where masters take room too."""

    def __init__(self, machine: MachineState) -> None:
        self.machine = machine
        self.spec, self.name, self.index = machine.spec, machine.name, machine.index
        self.rack = (machine.spec.rack,)
        self.memory_mb = machine.memory_mb
        self.containers: dict[Container, None] = {}
        self.reserved: Ask | None = None
        """The ask for which all room that comes free here is kept."""
        self.reserved_number = 0
        self.promised: dict[Application, Resource] = {}
        """Room that the Fair Scheduler has preempted here for starved applications."""
        self.empty()

    def empty(self) -> None:
        """Take note that it holds no container."""
        present = self.machine.available
        self.free_vcores = self.spec.vcores if present else 0.0
        self.free_memory_mb = self.memory_mb if present else 0.0

    def suits(self, shape: Shape) -> bool:
        """Whether such a container could ever run here."""
        vcores, memory, machines = shape
        big = vcores <= self.spec.vcores and memory <= self.memory_mb
        return big and bool(machines >> self.index & 1)

    def has_room(self, shape: Shape) -> bool:
        return shape[0] <= self.free_vcores and shape[1] <= self.free_memory_mb


class Ask:
    """So many containers of one size and priority: a master's request, or the master itself."""

    __slots__ = (
        "amounts", "application", "count", "level", "offers", "places", "released", "renewals",
        "request", "reserved", "shape", "since", "size",
    )  # fmt: skip

    def __init__(
        self, application: "Application", request: Request | None, shape: Shape, amounts: Size
    ) -> None:
        self.application = application
        self.request = request
        self.shape = shape
        self.amounts = amounts
        self.size = Resource(amounts[2], amounts[0])
        self.released = NONE - self.size
        self.count = 0
        self.places = 0
        """How many machines and racks it has named since it was last served in full."""
        self.offers = 0
        """The offers of a node that delay scheduling has counted."""
        self.since = 0.0
        """When that count began."""
        self.level: Locality | None = None
        """The worst locality that the Fair Scheduler allows it now."""
        self.reserved: dict[Node, None] = {}
        self.renewals = 0
        """How often its reservations were renewed since their number last changed."""

    def locality(self, node: Node) -> Locality:
        """How near to `node` the input of its nearest task lies."""
        if self.request and (places := self.request.places):
            if node.index in places:
                return Locality.NODE
            if node.rack in places:
                return Locality.RACK
        return Locality.ANY


class Container:
    """An attempt's hold on a node, or with no task a master's."""

    __slots__ = ("ask", "node", "number", "task", "warned")

    def __init__(self, ask: Ask, node: Node, task: TaskState | None, number: int) -> None:
        self.number = number
        """Its place in the order in which containers were granted or reserved."""
        self.ask = ask
        self.node = node
        self.task = task
        self.warned: float | None = None
        """When it was chosen for preemption."""

    @property
    def preemptable(self) -> bool:
        return self.ask.application.preemptions.get(self.task, 0) < MOST_PREEMPTIONS


class Application:
    """An application from its submission on."""

    def __init__(self, state: ApplicationState, number: int, queue: "Queue", priority: int) -> None:
        self.state = state
        self.number = number
        """Its place in the order of submission."""
        self.start = state.arrival, number
        """When it was submitted, or last lost its master."""
        self.queue = queue
        self.priority = priority
        self.master: Master | None = None
        self.master_ask: Ask | None = None
        self.running = False
        """Whether its master may ask for containers."""
        self.active = False
        """Whether the limits on applications let it be served."""
        self.known: dict[Request, Ask] = {}
        self.asks: list[Ask] = []
        """Those that are not served in full, most urgent first."""
        self.containers: dict[Container, None] = {}
        self.used = self.reserved = NONE
        self.key: Any = None
        """Its place in its queue's line."""
        self.preemptions: Counter[TaskState | None] = Counter()

    @property
    def pending(self) -> Resource:
        return sum((ask.size * ask.count for ask in self.asks), NONE)

    def reservations(self) -> list[tuple[Ask, Node]]:
        asks = [*filter(None, [self.master_ask]), *self.known.values()]
        return [(ask, node) for ask in asks for node in sorted(ask.reserved, key=_INDEX)]


class Queue:
    """A node of the tree. Only leaves have applications."""

    def __init__(self, name: str, settings: QueueSettings, parent: Self | None) -> None:
        self.name = name
        self.settings = settings
        self.parent = parent
        self.path: list[Self] = [self, *parent.path] if parent else [self]
        """Itself and the queues above it."""
        self.children: list[Self] = []
        self.position = len(parent.children) if parent else 0
        if parent:
            parent.children.append(self)
        self.used = NONE
        self.asking: dict[Any, None] = {}
        """The children, or the applications, that have asks."""
        self.line = Line()
        """The active applications."""
        self.moved: dict[Any, None] = {}
        """Applications whose keys are out of date."""
        self.largest = NONE
        """The most that one task of an application in it needs, with its master."""

    def inherited(self, setting: str) -> Any:
        """The value of the nearest queue on its path that has one."""
        values = (getattr(queue.settings, setting) for queue in self.path)
        return next((value for value in values if value is not None), None)

    def order(self, application: Any) -> Any:
        """The key of an application. The least is served first, and no two are equal."""
        return application.number

    def kind(self, application: Application) -> Hashable:
        """What decides its answer to an offer, unless the scheduler singles it out."""
        return tuple(
            (ask.shape, ask.amounts, ask.request and ask.request.early, not ask.places)
            for ask in application.asks
        )

    def update(self, application: Application) -> None:
        """Take note that an application's asks, or its right to be served, have changed."""
        if application.active:
            self.line.add(application, self.kind(application))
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

    def in_order(self) -> Line:
        """The line, brought up to date."""
        for application in self.moved:
            if application.active and (key := self.order(application)) != application.key:
                self.line.move(application, key)
        self.moved.clear()
        return self.line
