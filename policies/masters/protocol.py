"""The protocol between an application master and whatever grants its containers.

The ResourceManager knows requests and containers. It does not know stages or tasks. A master
says how many containers it wants through its `ResourceManagerClient`, and decides what runs in
those that it is granted. It holds each container until it releases it or loses it.

At each instant the policy does the following, in this order:

1. It passes the engine's events to the masters that they concern.
2. It removes the applications that have unregistered, and submits those that have arrived.
3. It calls `heartbeat` on each master that had an event or asked to be woken.
4. The ResourceManager preempts and grants containers. It calls `lost`, `start` and `granted`.
5. It calls `after_grants` on each master that had a heartbeat.
"""

from collections.abc import Mapping, Sized
from typing import Any, Literal, NamedTuple, Protocol

from simulator import ExecutorState, MachineState, StageState, TaskState

ALL_MACHINES = -1
"""A bit mask that allows every machine. Bit i stands for the machine whose `index` is i."""

Place = int | tuple[str | None]
"""Where input lies: a machine's index, or a rack's name in a tuple of one."""

LossCause = Literal["preemption", "machine", "master"]
"""Why a container was taken away. "master" means that the master's own container was lost."""


class Size(NamedTuple):
    """An amount of resources as the scheduler counts it.

    Schedulers compare applications by `usage`, in MB. That is the memory or, if the workload
    states no memory, the vcores converted at the cluster's ratio of memory to vcores.
    """

    vcores: float
    memory_mb: float
    usage: float


class Request:
    """A kind of container that a master may ask for. Get one from `new_request`, and reuse it.

    The master may change `priority`, `machines` and `blocking` while `count` is 0.
    """

    def __init__(self, vcores: float, memory_mb: float, size: Size) -> None:
        self.vcores = vcores
        self.memory_mb = memory_mb
        """The memory of each container, after YARN has rounded it up."""
        self.size = size
        self.count = 0
        """How many containers are still wanted. Change it with `ask`. A grant lowers it by one."""
        self.priority = 0
        """An application's requests are served from the lowest number up."""
        self.machines = ALL_MACHINES
        """The machines on which it may be granted, as a bit mask."""
        self.places: Mapping[Place, Sized] = {}
        """The machines and racks that it prefers. The master may set this before it calls `ask`.

        The length of each value is the number of containers wanted there. Any node is accepted
        in the end. The master must keep the mapping up to date as containers are granted.
        """
        self.blocking = False
        """If true, the less urgent requests wait while this one fits on no machine."""


class Container:
    """The vcores and memory of one `request`, held on `machine`."""

    __slots__ = ("contents", "executor", "machine", "request")

    def __init__(self, request: Request, machine: MachineState) -> None:
        self.request = request
        self.machine = machine
        self.contents: Any = None
        """For the master's own use: what it runs in the container."""
        self.executor: ExecutorState | None = None
        """The executor that the master has started in it, if it runs more than one task."""


class ResourceManagerClient(Protocol):
    """What one application's master may call, at any time. No call here calls the master back."""

    grant_delay: float
    """How long a request may have to wait for heartbeats, even if the cluster has room."""

    def new_request(
        self, vcores: float, memory_mb: float, priority: int = 0, machines: int = ALL_MACHINES
    ) -> Request:
        """Describe a kind of container. No two requests of an application may share a priority."""

    def ask(self, request: Request, count: int) -> None:
        """Set how many more containers of this kind are wanted. A lower count cancels some."""

    def release(self, container: Container) -> None:
        """Give a container back. Nothing may be running in it."""

    def headroom(self) -> Size:
        """How much more the scheduler says that the application could get."""

    def wake(self, time: float) -> None:
        """Have the master's `heartbeat` called at `time`, which must be in the future."""

    def call_after_grants(self) -> None:
        """Have the master's `after_grants` called in this instant, even without a heartbeat."""

    def unregister(self) -> None:
        """End the application. All its containers are released, and its master is dropped."""


class ApplicationMaster(Protocol):
    """Asks for one application's containers, and decides what runs in them.

    A master is created when its application is submitted. From then on it gets the events of its
    stages, even while it waits for its own container.
    """

    wants_heartbeats: bool = True
    """If false, `heartbeat` and `after_grants` need not be called. This only saves time."""

    # What the ResourceManager calls

    def start(self, client: ResourceManagerClient, container: Container | None) -> None:
        """The master has been launched, and its requests count from now on.

        `container` is its own, or None if masters take no room in this run. If that container is
        lost, all the others are lost first and all requests are cancelled. `start` is then called
        again when a new one has been granted.
        """

    def granted(self, container: Container) -> None:
        """A container has been granted, and `container.request.count` has been lowered."""

    def lost(self, container: Container, cause: LossCause) -> None:
        """A container has been taken away. Stop what runs in it, but do not release it."""

    @property
    def stalled(self) -> bool:
        """True if the application cannot make progress until it gets another container.

        When every application is stalled and no request can be granted, YARN would hang. The
        ResourceManager then grants one container in spite of its limits, with a warning.
        """

    # What the policy calls

    def stage_opened(self, stage: StageState) -> None:
        """A stage may start, or its last lead has finished (`stage.leads` is then empty)."""

    def stage_blocked(self, stage: StageState) -> None:
        """A lead of this stage has lost output and must run again. The stage will open again."""

    def task_finished(self, task: TaskState) -> None:
        """A task has finished on `task.machine`."""

    def task_paused(self, task: TaskState) -> None:
        """A task has reached the progress that it was allowed. Most masters never pause one."""
        return

    def task_lost(self, task: TaskState, machine: MachineState, cause: str) -> None:
        """The engine reports a lost attempt or lost output. `simulator.Loss` lists the causes."""

    def heartbeat(self) -> None:
        """Act on this instant's events. It is also called after `start` and after `lost`."""

    def after_grants(self) -> bool:
        """React to what was not granted. Return True to have the ResourceManager grant again."""
        return False
