"""The allocator for runs with no configuration: equal queues, no limits, and grants at once."""

from collections.abc import Mapping
from itertools import count

from policies.masters.mapreduce.master import Master
from policies.yarn.allocation.allocator import Allocator, Masters
from policies.yarn.allocation.cluster import Cluster, Size
from policies.yarn.allocation.nodes import Nodes
from policies.yarn.allocation.queues import Queue
from policies.yarn.allocation.request import Request
from policies.yarn.allocation.shapes import Shape
from simulator import ApplicationState, MachineState, Simulation, StageState, TaskState


class ImmediateAllocator(Allocator):
    """Gives each container to the first request, in its queues' order, that fits somewhere.

    It decides as the model of the ResourceManager does without heartbeats, but its indexes skip
    all that does not fit, however many applications wait.
    """

    def __init__(
        self,
        masters: Masters,
        sim: Simulation,
        cluster: Cluster,
        root: Queue,
        leaves: Mapping[str, Queue],
        early_reduces: bool,
    ) -> None:
        self._masters = masters
        self._sim = sim
        self._cluster = cluster
        self._root = root
        self._leaves = leaves
        self._nodes = Nodes(sim.machines)
        self.usable = self._nodes.usable
        self._by_arrival = all(leaf is root for leaf in leaves.values()) and not root.order
        # Usage is read only to order queues and applications, and to ramp early reduces up.
        self._counts_usage = early_reduces or not self._by_arrival
        self._serials = count()
        self._head: Request | None = None  # for speed: the first request of all, if it is known

    def container_of(self, stage: StageState, avoided: int = 0) -> tuple[Shape, Size]:
        shape = self._nodes.shape(stage, stage.memory_mb, avoided)
        return shape, self._cluster.size(stage.vcores, stage.memory_mb)

    def submit(self, application: ApplicationState) -> None:
        leaf = self._leaves[application.name]
        leaf.count_application(1)
        self._masters.begin(application, leaf, next(self._serials))

    def finish(self, application: ApplicationState) -> None:
        self._leaves[application.name].count_application(-1)

    def changed(self, master: Master) -> None:
        self._head = None

    def release(self, master: Master, task: TaskState, machine: MachineState) -> None:
        if self._counts_usage:
            master.add_usage(master.requests[task.stage].released)
        self._nodes.freed.append(machine.index)

    def follow_machines(self) -> None:
        self._nodes.freed += [machine.index for machine in self._sim.joined]

    def allocate(self) -> None:
        """Grant containers one at a time until no request fits."""
        root, nodes = self._root, self._nodes
        nodes.freed.sort()
        while root.shapes:
            request = self._head
            if not (request and (machine := nodes.find(request.shape))):
                if not (found := self._search()):
                    break
                request, machine = found
            if self._counts_usage:
                request.master.add_usage(request.size)
            request.master.launch(request, machine)
            if not request.idle:
                self._head = None
            if not nodes.took(machine):
                return
        nodes.settle()

    def _search(self) -> tuple[Request, MachineState] | None:
        """The first request that fits on some machine, and that machine."""
        root, find = self._root, self._nodes.find
        for shape in root.shapes:
            if machine := find(shape):
                if not (request := root.first(find, shape)):
                    return None
                master = request.master
                if self._by_arrival and master.head() is request and root.pending.head() is master:
                    self._head = request
                if request.shape is not shape:
                    machine = find(request.shape)
                assert machine
                return request, machine
        return None
