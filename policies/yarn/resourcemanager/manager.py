"""The ResourceManager: it takes applications in, starts their masters and keeps the time.

Each instant has these steps. Containers end, and applications arrive. Containers that were chosen
for preemption are killed. The scheduler does its periodic work. Then nodes send their heartbeats,
in the order of their indexes.
"""

from collections.abc import Mapping
from itertools import count
from math import ceil, floor, inf, nextafter
from typing import Any

from policies.masters.protocol import (
    ALL_MACHINES,
    ApplicationMaster,
    Container,
    LossCause,
    Request,
    Size,
)
from policies.timers import Timers
from policies.yarn.allocation.allocator import Allocator, BaseClient
from policies.yarn.config.settings import QueueSettings
from policies.yarn.resourcemanager.admission import Admission
from policies.yarn.resourcemanager.node_polling import NO_HEARTBEAT, NodePolling
from policies.yarn.resourcemanager.scheduler import AnyScheduler
from policies.yarn.resourcemanager.sizes import ContainerSpec
from policies.yarn.resourcemanager.state import (
    MAX_PREEMPTIONS_WITHOUT_PROGRESS,
    Ask,
    RMContainer,
    SchedulerApp,
    SchedulerNode,
)
from simulator import ApplicationState

_DEADLOCK = (
    "on YARN this run would stand still, because masters or limits leave no room for any task; "
    "here the oldest application then gets one container at a time"
)
_TOO_LARGE = "YARN would reject containers above the site's maximum-allocation; here they run"
_ENDLESS_PREEMPTION = (
    f"an application's containers were preempted {MAX_PREEMPTIONS_WITHOUT_PROGRESS} times "
    "without progress, and were then left to finish"
)


class ResourceManager(Allocator):
    """Runs one of the three schedulers. `leaves` has the queue of each application, by name."""

    def __init__(self, scheduler: AnyScheduler, leaves: Mapping[str, QueueSettings]) -> None:
        super().__init__(scheduler.sim)
        self.scheduler = scheduler
        self._sim, self._site = scheduler.sim, scheduler.site
        self._leaves = {name: scheduler.queues[leaf] for name, leaf in leaves.items()}
        if self._site.states_maximum and scheduler.sizes.exceeds_maximum:
            self._sim.warn(_TOO_LARGE)
        scheduler.resize()
        self._applications: dict[ApplicationState, SchedulerApp] = {}
        self._admission = Admission(scheduler.config)
        self._numbers = count()
        self._departed: list[SchedulerNode] = []
        self._freed: set[int] = set()  # a node sends a heartbeat at once when a container ends
        self._kills = Timers[list[RMContainer]]()
        self._preempted = 0
        self._polling = NodePolling(scheduler)
        self._next_heartbeat = NO_HEARTBEAT  # its time and its node
        self._last_polled = -1.0
        self._next_call = inf  # when the next heartbeat, kill or tick is due
        self._wake_times: set[float] = set()  # the calls that it has asked for
        self._next_tick = 0.0 if scheduler.period < inf else inf

    def details(self) -> dict[str, Any]:
        details: dict[str, Any] = {}
        if self._site.masters:
            details["masters"] = True
        if self._site.heartbeats:
            details["heartbeat"] = self._site.heartbeat_interval
        if self._site.preemption:
            details["preempted"] = self._preempted
        return details

    # Applications and machines

    def catch_up(self) -> None:
        """Run the latest periodic tick that was skipped.

        The earlier ones would have changed nothing.
        """
        now = self._sim.now
        if self._next_tick < now:
            period = self.scheduler.period
            latest = floor(now / period) * period
            self._tick(max(self._next_tick, latest if latest < now else latest - period))

    def submit(self, application: ApplicationState, master: ApplicationMaster) -> None:
        leaf, number = self._leaves[application.name], next(self._numbers)
        submitted = self.scheduler.new_application(application, number, leaf)
        submitted.master = master
        self._applications[application] = submitted
        if self._site.masters:
            ask = self.new_ask(submitted, self.scheduler.sizes.masters[application.name])
            ask.for_master, submitted.master_ask = True, ask
        self._begin_attempt(submitted)

    def remove(self, application: ApplicationState) -> None:
        ended = self._applications.pop(application)
        ended.running = False
        for container in list(ended.containers):
            self.release(container)
        self._end_attempt(ended)
        self.scheduler.end(ended)
        self._sim.report_usage(
            application, ended.memory_mb_seconds, ended.vcore_seconds, ended.preemptions
        )

    def machines_changed(self) -> None:
        for machine in self._sim.joined + self._sim.left:
            node = self.scheduler.nodes[machine.index]
            node.reset_room()
            self._freed.add(node.index)
            if not machine.available:
                self._departed.append(node)
        self.scheduler.resize()

    def new_ask(self, application: SchedulerApp, spec: ContainerSpec) -> Ask:
        """Round a kind of container up, and make sure that the queues' maximums allow one."""
        memory = self.scheduler.sizes.memory_of(spec)
        ask = Ask(
            application, spec.vcores, memory, self.scheduler.cluster.size(spec.vcores, memory)
        )
        ask.machines = spec.machines
        needed = ask.resource
        if application.master_ask:
            needed += application.master_ask.resource
        for queue in application.queue.path:
            if not needed <= queue.least_maximum:
                queue.raise_maximum(needed)
        return ask

    def release(self, container: RMContainer, reason: str = "finished") -> None:
        if container.request.for_master:
            executor = container.request.application.master_executor
            if executor and executor.available:  # it is not if its machine has left
                self._sim.close_executor(executor, reason)
        self.scheduler.release(container)
        self._freed.add(container.node.index)

    def _begin_attempt(self, application: SchedulerApp) -> None:
        """Begin an attempt, which lasts until the application ends or loses its master."""
        for admitted in self._admission.enter(application):
            self.scheduler.add(admitted)
        if application.master_ask:
            self.scheduler.set_count(application.master_ask, 1)
        else:
            self._start_master(application, None)

    def _start_master(self, application: SchedulerApp, container: RMContainer | None) -> None:
        application.running = True
        if container:
            ask = container.request
            application.master_executor = self._sim.open_executor(
                application.state, container.machine, ask.vcores, ask.memory_mb, role="master"
            )
        application.master.start(_Client(self, application), container)
        if application.ending:
            self.unregistered[application.state] = None

    def _start_new_masters(self) -> None:
        while self.scheduler.new_masters:
            container = self.scheduler.new_masters.pop(0)
            self._start_master(container.request.application, container)
            self._call_heartbeat(container.request.application)

    def _call_heartbeat(self, application: SchedulerApp) -> None:
        if application.running and application.master.wants_heartbeats:
            self.called[application.master] = None
            application.master.heartbeat()

    def _end_attempt(self, application: SchedulerApp) -> None:
        """Cancel the reservations and asks of an application that holds no container any more."""
        scheduler = self.scheduler
        if application.reserved:
            for _, node in scheduler.reservations_of(application):
                scheduler.unreserve(node)
        for ask in application.asks.copy():
            scheduler.set_count(ask, 0)
        application.past_asks.clear()
        scheduler.remove(application)
        scheduler.changed = True
        for admitted in self._admission.leave(application):
            scheduler.add(admitted)

    def _kill(self, container: RMContainer, cause: LossCause) -> None:
        """Take a container away. If it holds the master, the application starts a new attempt."""
        application = container.request.application
        self.release(container, "preempted")
        if not container.request.for_master:
            application.master.lost(container, cause)
            self._call_heartbeat(application)
            return
        application.running = False
        self.unregistered.pop(application.state, None)
        for other in list(application.containers):
            if other in application.containers:  # its master may have released it meanwhile
                self._kill(other, "master")
        application.master.lost(container, cause)
        self._end_attempt(application)
        application.start = self._sim.now, application.number
        self._begin_attempt(application)

    def _remove_node(self, node: SchedulerNode) -> None:
        while node.containers:
            self._kill(next(iter(node.containers)), "machine")
        if node.reserved:
            self.scheduler.unreserve(node)
        node.promised.clear()
        self.scheduler.watch(node)

    # Granting

    def allocate(self) -> None:
        now, scheduler = self._sim.now, self.scheduler
        while self._departed:
            self._remove_node(self._departed.pop())
        self._wake_times.discard(now)
        if scheduler.changed or self._freed or now >= self._next_call:
            self._kill_due()
            if self._next_tick <= now:
                self._tick(now)
                self._kill_due()
            self._poll_nodes()
            self._plan_next_call()
        while self._next_call == inf and scheduler.root.asking and self._break_deadlock():
            self._poll_nodes()
            self._plan_next_call()

    def _tick(self, time: float) -> None:
        period = self.scheduler.period
        self._next_tick = max((round(time / period) + 1) * period, nextafter(time, inf))
        due, victims = self.scheduler.tick(time)
        if victims:
            self._kills.add(due, victims)

    def _kill_due(self) -> None:
        """Kill the containers whose wait after being chosen for preemption is over."""
        if not self._kills:
            return
        for victims in self._kills.pop_due(self._sim.now):
            for container in victims:
                application = container.request.application
                if container in application.containers:
                    self._preempted += 1
                    application.preemptions += 1
                    application.recent_preemptions += 1
                    if not application.preemptable:
                        self._sim.warn(_ENDLESS_PREEMPTION)
                    self._kill(container, "preemption")

    def _poll_nodes(self) -> None:
        """Process the heartbeats of nodes on which a container has ended, or whose turn it is."""
        scheduler, now = self.scheduler, self._sim.now
        if scheduler.no_heartbeats:
            self._grant_anywhere()
        nodes, self._freed = self._freed, set()
        if nodes:
            scheduler.index.freed += nodes
            scheduler.index.settle()
        if self._last_polled < now:
            self._last_polled = now
            if self._next_heartbeat[0] <= now:
                nodes.add(self._next_heartbeat[1])
            elif (index := scheduler.heartbeats.node_at(now)) is not None:
                nodes.add(index)
        for index in sorted(nodes):
            self._polling.send_heartbeat(scheduler.nodes[index])
            self._start_new_masters()
        if scheduler.no_heartbeats and nodes and scheduler.changed:
            self._grant_anywhere()

    def _grant_anywhere(self) -> None:
        """Without heartbeats, grant containers on any node until no ask can be served."""
        scheduler = self.scheduler
        while True:
            freed, self._freed = self._freed, set()
            scheduler.index.freed += sorted(freed)
            for index in [index for index in scheduler.watched if index in freed]:
                scheduler.node_heartbeat(scheduler.nodes[index])
            self._start_new_masters()
            while not self._freed and scheduler.any_fits() and scheduler.offer(None):
                self._start_new_masters()
            scheduler.index.settle()
            if not self._freed:  # a master may release containers when it is granted one
                return

    def _plan_next_call(self) -> None:
        """Ask the engine for a call when the next heartbeat, kill or tick is due."""
        scheduler = self.scheduler
        self._next_heartbeat = self._polling.next_heartbeat()
        due = min(self._next_heartbeat[0], self._kills.next_time)
        if (useful := scheduler.next_useful_tick()) < inf:
            tick = ceil(useful / scheduler.period) * scheduler.period
            due = min(due, max(tick, self._next_tick))
        if due < inf and due not in self._wake_times:
            self._wake_times.add(due)
            self._sim.wake(max(due, nextafter(self._sim.now, inf)))
        self._next_call = due

    def _break_deadlock(self) -> bool:
        """Break a deadlock, in which no application can go on and no container will come free.

        One container is granted regardless of the queues' limits, if necessary in place of a
        master.
        """
        scheduler = self.scheduler
        if not scheduler.nothing_runs():
            return False
        applications = [app for app in self._applications.values() if app.active]
        if any(app.running and not (app.asks and app.master.stalled) for app in applications):
            return False
        for application in sorted(applications, key=lambda app: not app.running):
            for ask in application.asks:
                if node := self._make_room(ask):
                    self._sim.warn(_DEADLOCK)
                    scheduler.grant(ask, node)
                    self._start_new_masters()
                    return True
        return False

    def _make_room(self, ask: Ask) -> SchedulerNode | None:
        """Find a node with room for `ask`. If needed, masters there give up their containers."""
        nodes = [node for node in self.scheduler.present if node.suits(ask.shape)]
        for node in sorted(nodes, key=lambda node: not node.has_room(ask.shape)):
            masters = [held for held in node.containers if held.request.for_master]
            vcores = node.free_vcores + sum(held.request.size.vcores for held in masters)
            memory = node.free_memory_mb + sum(held.request.size.memory_mb for held in masters)
            if ask.shape[0] <= vcores and ask.shape[1] <= memory:
                while masters and not node.has_room(ask.shape):
                    self.release(masters.pop(), "released")
                return node
        return None


class _Client(BaseClient):
    """One master's access to the ResourceManager."""

    _allocator: ResourceManager

    def __init__(self, manager: ResourceManager, application: SchedulerApp) -> None:
        super().__init__(manager, application.state, application.master)
        self._application = application
        self._scheduler = manager.scheduler
        if not self._scheduler.no_heartbeats:
            self.grant_delay = 2 * self._scheduler.site.heartbeat_interval

    def new_request(
        self, vcores: float, memory_mb: float, priority: int = 0, machines: int = ALL_MACHINES
    ) -> Request:
        ask = self._allocator.new_ask(self._application, ContainerSpec(vcores, memory_mb, machines))
        ask.priority = priority
        return ask

    def ask(self, request: Request, count: int) -> None:
        assert isinstance(request, Ask)
        if self._application.running:
            self._scheduler.set_count(request, count)

    def release(self, container: Container) -> None:
        assert isinstance(container, RMContainer)
        self._application.recent_preemptions = 0
        self._allocator.release(container)

    def unregister(self) -> None:
        self._application.ending = True
        if self._application.running:
            super().unregister()

    def headroom(self) -> Size:
        scheduler, cluster = self._scheduler, self._scheduler.cluster
        room = scheduler.headroom(self._application)
        memory = cluster.memory - cluster.absent.memory_mb - scheduler.memory_held
        return Size(room.vcores, memory, room.memory)
