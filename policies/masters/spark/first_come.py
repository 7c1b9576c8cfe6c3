"""The allocator of the `spark` policy: applications get executors in the order of their arrival.

It has no queues, no heartbeats and no preemption, and masters take no room. Like standalone Spark,
it spreads an application's executors over the machines.
"""

from collections.abc import Iterable
from itertools import chain, count
from math import inf

from policies.masters.protocol import (
    ALL_MACHINES,
    ApplicationMaster,
    Container,
    Request,
    ResourceManagerClient,
    Size,
)
from policies.masters.spark.context import WHOLE_MACHINE
from policies.timers import Timers
from simulator import ApplicationState, MachineState, Simulation
from workloads.tolerances import FIT


class FirstComeAllocator:
    """Grants every request that fits. A request that does not fit lets later ones pass."""

    def __init__(self, sim: Simulation) -> None:
        self.masters: dict[ApplicationState, ApplicationMaster] = {}
        self.called: dict[ApplicationMaster, None] = {}
        """The masters that have had an event in this instant."""
        self.wakes = Timers[ApplicationMaster](sim.wake)
        self.freed: dict[MachineState, None] = {}
        """The machines on which room has come free since `allocate` last ran."""
        self.released: list[MachineState] = []
        """The machines of the containers that were released. The policy empties this list."""
        self._machines = sim.machines
        self._serials = count()
        self._containers: dict[MachineState, dict[Container, _Client]] = {}
        self._new: dict[Request, _Client] = {}  # not yet tried on every machine
        self._refused: dict[Request, _Client] = {}  # these can only fit where room comes free
        self._next_machine = 0

    def submit(self, application: ApplicationState, master: ApplicationMaster) -> None:
        self.masters[application] = master
        self.called[master] = None
        master.start(_Client(self, application, master, next(self._serials)), None)

    def machine_left(self, machine: MachineState) -> None:
        for container, client in self._containers.pop(machine, {}).items():
            del client.containers[container]
            client.master.lost(container, "machine")
            self.called[client.master] = None

    def allocate(self) -> None:
        if not (self._new or self.freed):
            return
        waiting = self._new | self._refused if self.freed else self._new
        freed = sorted(self.freed, key=lambda machine: machine.index)
        new, self._new, self.freed = self._new, {}, {}
        for request, client in sorted(waiting.items(), key=lambda item: item[1].serial):
            self._grant(request, client, self._all_machines() if request in new else freed)
            if request.count:
                self._refused[request] = client
            else:
                self._refused.pop(request, None)

    def _all_machines(self) -> Iterable[MachineState]:
        """All machines, starting after that of the last grant, so that full ones are rarely
        visited.
        """
        first, size = self._next_machine, len(self._machines)
        return map(self._machines.__getitem__, chain(range(first, size), range(first)))

    def _grant(self, request: Request, client: "_Client", machines: Iterable[MachineState]) -> None:
        """Give the request one container on each machine in turn, for as long as any fits."""
        while machines:
            used = []
            for machine in machines:
                if not request.count:
                    return
                if _fits(request, machine):
                    container = Container(request, machine)
                    self._containers.setdefault(machine, {})[container] = client
                    client.containers[container] = None
                    request.count -= 1
                    client.master.granted(container)
                    self._next_machine = machine.index + 1
                    used.append(machine)
            machines = used


def _fits(request: Request, machine: MachineState) -> bool:
    if not (machine.available and request.machines >> machine.index & 1):
        return False
    if request.vcores == WHOLE_MACHINE:
        return not (machine.tasks or machine.executors)
    return (
        machine.free_vcores >= request.vcores * FIT
        and machine.free_memory_mb >= request.memory_mb * FIT
    )


class _Client(ResourceManagerClient):
    """One master's access to the allocator."""

    grant_delay = 0.0

    def __init__(
        self,
        allocator: FirstComeAllocator,
        application: ApplicationState,
        master: ApplicationMaster,
        serial: int,
    ) -> None:
        self.master, self.serial = master, serial
        self.containers: dict[Container, None] = {}
        self._allocator, self._application = allocator, application
        self._requests: list[Request] = []

    def new_request(
        self, vcores: float, memory_mb: float, priority: int = 0, machines: int = ALL_MACHINES
    ) -> Request:
        request = Request(vcores, memory_mb, Size(vcores, memory_mb, memory_mb))
        request.priority, request.machines = priority, machines
        self._requests.append(request)
        return request

    def ask(self, request: Request, count: int) -> None:
        request.count = count
        if not count:
            self._allocator._refused.pop(request, None)
        elif request not in self._allocator._refused:
            self._allocator._new[request] = self

    def release(self, container: Container) -> None:
        del self.containers[container], self._allocator._containers[container.machine][container]
        self._allocator.freed[container.machine] = None
        self._allocator.released.append(container.machine)

    def headroom(self) -> Size:
        return Size(inf, inf, inf)

    def wake(self, time: float) -> None:
        self._allocator.wakes.add(time, self.master)

    def call_after_grants(self) -> None:
        self._allocator.called[self.master] = None

    def unregister(self) -> None:
        for request in self._requests:
            self.ask(request, 0)
        for container in list(self.containers):
            self.release(container)
        del self._allocator.masters[self._application]
