"""A fast allocator for the simplest runs: equal queues, no limits, and no heartbeats.

It makes the same decisions as the ResourceManager, and a property test holds the two together. It
is several times as fast, because it keeps fewer accounts and its indexes skip every request that
does not fit. It never takes a container away, and it reads free room from the engine. So it only
serves masters that start a task in each container at once, and release it when the task ends.
"""

from collections.abc import Mapping
from itertools import count

from policies.masters.protocol import ALL_MACHINES, ApplicationMaster, Container, Request, Size
from policies.yarn.allocation.allocator import Allocator, BaseClient
from policies.yarn.allocation.cluster import Cluster
from policies.yarn.allocation.machine_index import MachineIndex
from policies.yarn.allocation.queues import IndexedQueue, Schedulable
from policies.yarn.allocation.request_index import Entry, Fits
from policies.yarn.allocation.shapes import Shape, Shapes
from simulator import ApplicationState, MachineState, Simulation


class ImmediateAllocator(Allocator):
    """Gives each container to the first request, in the queues' order, that fits somewhere."""

    def __init__(
        self,
        sim: Simulation,
        cluster: Cluster,
        root: IndexedQueue,
        leaves: Mapping[str, IndexedQueue],
        needs_headroom: bool,
    ) -> None:
        super().__init__(sim)
        self._sim = sim
        self._root = root
        self._leaves = leaves
        self._serials = count()
        self._by_arrival = all(leaf is root for leaf in leaves.values()) and not root.order
        self.cluster = cluster
        self.machines = MachineIndex(sim.machines)
        self.counts_usage = needs_headroom or not self._by_arrival
        """Whether usage is counted.

        Plain FIFO skips that, as only queue order and headroom need it.
        """
        self.first_request: _IndexedRequest | None = None
        """Under FIFO, the first of all requests if it is known. This saves most searches."""

    def submit(self, application: ApplicationState, master: ApplicationMaster) -> None:
        leaf = self._leaves[application.name]
        leaf.count_application(1)
        master.start(_Application(self, application, master, leaf, next(self._serials)), None)

    def remove(self, application: ApplicationState) -> None:
        self._leaves[application.name].count_application(-1)

    def machines_changed(self) -> None:
        self.machines.freed += [machine.index for machine in self._sim.joined]

    def allocate(self) -> None:
        root, machines = self._root, self.machines
        machines.freed.sort()
        while root.shapes:
            request = self.first_request
            if not (request and (machine := machines.find(request.shape))):
                if not (found := self._search()):
                    break
                request, machine = found
            application = request.application
            if self.counts_usage:
                application.add_usage(request.size, 1)
            if request.count > 1:
                request.count -= 1
            else:
                application.ask(request, 0)
            application.master.granted(Container(request, machine))
            if not machines.took(machine):
                return
        machines.settle()

    def _search(self) -> "tuple[_IndexedRequest, MachineState] | None":
        """Find the first request that fits on some machine, and that machine."""
        root, find = self._root, self.machines.find
        for shape in root.shapes:
            if machine := find(shape):
                if not (request := root.first(find, shape)):
                    return None
                if self._by_arrival and root.pending.head().pending.head() is request:
                    self.first_request = request
                if request.shape is not shape:
                    machine = find(request.shape)
                assert machine
                return request, machine
        return None


class _IndexedRequest(Request, Entry):
    """A request as an entry of its application's index."""

    application: "_Application"
    shape: Shape

    def first(self, fits: Fits, fitting: Shape | None) -> "_IndexedRequest":
        return self


class _Application(Schedulable, BaseClient):
    """An application in its queue's index. It is also its master's client."""

    _allocator: ImmediateAllocator
    parent: IndexedQueue

    def __init__(
        self,
        allocator: ImmediateAllocator,
        state: ApplicationState,
        master: ApplicationMaster,
        queue: IndexedQueue,
        serial: int,
    ) -> None:
        Schedulable.__init__(self, queue, serial, state.weight)
        BaseClient.__init__(self, allocator, state, master)
        self._blocking: set[Request] = set()

    def new_request(
        self, vcores: float, memory_mb: float, priority: int = 0, machines: int = ALL_MACHINES
    ) -> Request:
        size = self._allocator.cluster.size(vcores, memory_mb)
        request = _IndexedRequest(vcores, memory_mb, size)
        request.application, request.priority, request.machines = self, priority, machines
        return request

    def ask(self, request: Request, count: int) -> None:
        assert isinstance(request, _IndexedRequest)
        before, request.count = request.count, count
        if bool(before) == bool(count):
            return
        if count:
            request.shape = self._allocator.machines.shape_of(
                request.vcores, request.memory_mb, request.machines
            )
            request.key, request.shapes = request.priority, (request.shape,)
            self.pending.add(request)
            if request.blocking:
                self._blocking.add(request)
        else:
            self.pending.remove(request)
            self._blocking.discard(request)
        self._allocator.first_request = None
        self.update_parent()

    def release(self, container: Container) -> None:
        allocator = self._allocator
        if allocator.counts_usage:
            self.add_usage(container.request.size, -1)
        allocator.machines.freed.append(container.machine.index)

    def headroom(self) -> Size:
        return self.parent.headroom()

    def wants(self) -> Shapes:
        if self._blocking and (head := self.pending.head()).blocking:
            return (head.shape,)
        return self.pending.shapes

    def first(self, fits: Fits, fitting: Shape | None) -> Request | None:
        request: Request | None = self.pending.first(fits, fitting)
        blocking = self._blocking
        if request and blocking and any(other.priority < request.priority for other in blocking):
            request = None
        if request is None:
            self.shapes = self.wants()
        return request
