"""The ResourceManager: it takes applications in, starts their masters and keeps the time.

Each instant has these steps: containers end, applications arrive, containers that were warned are
killed, the scheduler's periodic work is done, and nodes report in the order of their positions.
"""

from collections.abc import Callable, Mapping
from heapq import heappop, heappush
from itertools import count
from math import floor, inf, nextafter
from typing import Any

from policies.masters.mapreduce.master import Master
from policies.yarn.allocation.allocator import Allocator, Masters
from policies.yarn.allocation.cluster import Size
from policies.yarn.allocation.shapes import Shape
from policies.yarn.config.settings import QueueSettings
from policies.yarn.resourcemanager.admission import Admission
from policies.yarn.resourcemanager.heartbeats import Heartbeats
from policies.yarn.resourcemanager.resources import Resource
from policies.yarn.resourcemanager.scheduler import AnyScheduler, Interest
from policies.yarn.resourcemanager.state import (
    MOST_PREEMPTIONS,
    Application,
    Ask,
    Container,
    Node,
)
from simulator import ApplicationState, MachineState, StageState, TaskState
from workloads import Workload


class ResourceManager(Allocator):
    """Runs one of the three schedulers. `leaves` has the queue of each application, by name."""

    def __init__(
        self,
        masters: Masters,
        scheduler: AnyScheduler,
        workload: Workload,
        leaves: Mapping[str, QueueSettings],
    ) -> None:
        self._masters = masters
        self._scheduler = scheduler
        self._sim, self._site = scheduler.sim, scheduler.site
        self._leaves = {name: scheduler.queues[leaf] for name, leaf in leaves.items()}
        for application in workload.applications:
            largest = scheduler.sizes.largest(application)
            for queue in self._leaves[application.name].path:
                queue.largest |= largest
        if self._site.states_maximum and scheduler.sizes.exceeds_maximum:
            scheduler.warnings[_TOO_LARGE] = None
        scheduler.resize()
        self.usable = scheduler.index.usable
        self.patience = 0.0 if scheduler.at_once else 2 * self._site.heartbeat_interval
        self._applications: dict[ApplicationState, Application] = {}
        self._of_master: dict[Master | None, Application] = {}
        self._admission = Admission(scheduler.settings)
        self._numbers = count()
        self._heard: dict[Application, None] = {}  # their masters may have changed their asks
        self._left: list[Node] = []
        self._freed: set[int] = set()  # these nodes report at once
        self._kills: list[tuple[float, int, list[Container]]] = []
        self._preempted = 0
        self._heartbeats = Heartbeats(self._site.heartbeat_interval, len(scheduler.nodes))
        self._interest = Interest.NO_NODE
        self._quiet_after = 0.0  # by then every node has reported since the last change
        self._next_report = inf, -1
        self._reported = self._woken = -1.0
        self._next_tick = 0.0 if scheduler.period < inf else inf

    def details(self) -> dict[str, Any]:
        site, warnings = self._site, list(self._scheduler.warnings)
        found: dict[str, Any] = {"warnings": warnings}
        found |= {"masters": True} if site.masters else {}
        found |= {"heartbeat": site.heartbeat_interval} if site.heartbeats else {}
        return found | ({"preempted": self._preempted} if site.preemption else {})

    def container_of(self, stage: StageState, avoided: int = 0) -> tuple[Shape, Size]:
        scheduler = self._scheduler
        memory = scheduler.sizes.memory_of(stage.spec)
        return scheduler.index.shape(stage, memory, avoided), scheduler.cluster.size(
            stage.vcores, memory
        )

    # What happens to applications and machines

    def begin_instant(self) -> None:
        """Nothing has changed since the last instant, so only the latest missed tick matters."""
        now = self._sim.now
        if self._next_tick < now:
            period = self._scheduler.period
            latest = floor(now / period) * period
            self._tick(max(self._next_tick, latest if latest < now else latest - period))

    def submit(self, application: ApplicationState) -> None:
        self._read_asks()
        leaf, number = self._leaves[application.name], next(self._numbers)
        self._applications[application] = self._scheduler.new_application(application, number, leaf)
        self._begin_attempt(self._applications[application])

    def finish(self, application: ApplicationState) -> None:
        ended = self._applications.pop(application)
        self._end_attempt(ended)
        self._scheduler.end(ended)
        self._of_master.pop(ended.master, None)

    def changed(self, master: Master) -> None:
        if application := self._of_master.get(master):
            self._heard[application] = None

    def release(self, master: Master, task: TaskState, machine: MachineState) -> None:
        self._release(self._scheduler.tasks[task, machine.index])

    def follow_machines(self) -> None:
        for machine in self._sim.joined + self._sim.left:
            node = self._scheduler.nodes[machine.index]
            node.empty()
            self._freed.add(node.index)
            if not machine.available:
                self._left.append(node)
        self._scheduler.resize()

    def _begin_attempt(self, application: Application) -> None:
        scheduler = self._scheduler
        if self._site.masters:
            need = scheduler.sizes.master_of(application.state.spec)
            shape, size = scheduler.index.shape_of(*need, -1), scheduler.cluster.size(*need)
            application.master_ask = Ask(application, None, shape, size)
        for admitted in self._admission.enter(application):
            scheduler.add(admitted)
        if application.master_ask:
            scheduler.set_asks(application, [(application.master_ask, 1)])
        else:
            self._start_master(application)

    def _start_master(self, application: Application) -> None:
        application.running = True
        if application.master is None:
            headroom = _Headroom(lambda: self._scheduler.headroom(application))
            application.master = self._masters.begin(application.state, headroom, 0)
            self._of_master[application.master] = application
        application.master.heartbeat()
        self._scheduler.read_asks(application)

    def _end_attempt(self, application: Application) -> None:
        scheduler = self._scheduler
        application.running = False
        for container in list(application.containers):
            if container.task is None:
                self._release(container)
            elif container in application.containers:
                self._masters.preempt(container.task)
        if application.reserved:
            for _, node in application.reservations():
                scheduler.unreserve(node)
        scheduler.set_asks(application, [])
        scheduler.remove(application)
        scheduler.changed = True
        for admitted in self._admission.leave(application):
            scheduler.add(admitted)

    def _release(self, container: Container) -> None:
        self._scheduler.release(container)
        self._freed.add(container.node.index)

    def _kill(self, container: Container) -> None:
        """A master takes its tasks with it. Its successor keeps those that have finished."""
        application = container.ask.application
        if container.task:
            self._masters.preempt(container.task)
        else:
            self._end_attempt(application)
            application.start = self._sim.now, application.number
            application.known.clear()
            self._begin_attempt(application)
        if application.running and application.master:
            application.master.heartbeat()

    def _read_asks(self) -> None:
        for application in self._heard:
            if application.running:
                self._scheduler.read_asks(application)
        self._heard.clear()

    # Granting

    def allocate(self) -> None:
        now, scheduler = self._sim.now, self._scheduler
        while self._left:
            self._lose(self._left.pop())
        self._read_asks()
        if not (scheduler.root.asking or scheduler.watched or self._kills or scheduler.at_once):
            self._freed.clear()
            self._next_report = inf, -1
            if not scheduler.needs_tick():
                return
        self._kill_warned()
        if self._next_tick <= now:
            self._tick(now)
            self._kill_warned()
        self._report()
        while not self._plan() and scheduler.root.asking and self._break_deadlock():
            self._report()

    def _lose(self, node: Node) -> None:
        for container in list(node.containers):
            self._kill(container)
        if node.reserved:
            self._scheduler.unreserve(node)
        node.promised.clear()
        self._scheduler.watch(node)

    def _tick(self, time: float) -> None:
        period = self._scheduler.period
        self._next_tick = max((round(time / period) + 1) * period, nextafter(time, inf))
        due, victims = self._scheduler.tick(time)
        if victims:
            heappush(self._kills, (due, next(self._numbers), victims))

    def _kill_warned(self) -> None:
        while self._kills and self._kills[0][0] <= self._sim.now:
            for container in heappop(self._kills)[2]:
                application = container.ask.application
                if container in application.containers:
                    self._preempted += 1
                    application.preemptions[container.task] += 1
                    if not container.preemptable:
                        self._scheduler.warnings[_CIRCLES] = None
                    self._kill(container)
            self._read_asks()

    def _report(self) -> None:
        """Let nodes report: those on which a container has ended, and those whose turn it is."""
        scheduler, now = self._scheduler, self._sim.now
        nodes, self._freed = self._freed, set()
        if scheduler.at_once:
            scheduler.index.freed += sorted(nodes)
            self._grant_at_once([i for i in scheduler.watched if i in nodes])
            nodes = set()
        if self._reported < now:
            self._reported = now
            if self._next_report[0] <= now:
                nodes.add(self._next_report[1])
            elif (
                self._heartbeats.on_grid(now)
                and (due := self._heartbeats.next(self._positions, now, later=False))[0] == now
            ):
                nodes.add(due[1])
        for index in sorted(nodes):
            self._note_changes()
            node = scheduler.nodes[index]
            if node.machine.available and (scheduler.root.asking or scheduler.watched):
                scheduler.interest, plain = Interest.NO_NODE, not node.reserved
                scheduler.report(node)
                self._start_masters()
                if plain and not scheduler.changed:
                    self._interest = min(self._interest, scheduler.interest)
        if scheduler.at_once and nodes and scheduler.changed:
            self._grant_at_once([])

    @property
    def _positions(self) -> range:
        return range(len(self._scheduler.nodes))

    def _grant_at_once(self, promised: list[int]) -> None:
        scheduler = self._scheduler
        for index in promised:
            scheduler.report(scheduler.nodes[index])
        self._start_masters()
        while scheduler.any_fits() and scheduler.offer(None):
            self._start_masters()
        scheduler.index.settle()

    def _start_masters(self) -> None:
        while self._scheduler.new_masters:
            self._start_master(self._scheduler.new_masters.pop(0))

    def _note_changes(self) -> None:
        scheduler = self._scheduler
        if scheduler.changed:
            scheduler.changed = False
            self._quiet_after = self._sim.now + self._heartbeats.interval
            periodic = scheduler.located or not scheduler.at_once
            self._interest = scheduler.widest_interest() if periodic else Interest.NO_NODE

    def _plan(self) -> bool:
        """Ask to be called when something is next due. Returns whether a grant may come of it."""
        scheduler, now = self._scheduler, self._sim.now
        self._note_changes()
        report = inf, -1
        if self._interest:
            everywhere = self._interest is Interest.EVERY_NODE
            nodes = self._positions if everywhere else scheduler.with_room
            report = self._heartbeats.next(nodes, now, later=True)
        if scheduler.watched:
            report = min(report, self._heartbeats.next(scheduler.watched, now, later=True))
        self._next_report = report if report[0] <= self._quiet_after else (inf, -1)
        due = min(self._next_report[0], self._kills[0][0] if self._kills else inf)
        hopeful = due < inf or scheduler.stale
        if scheduler.needs_tick():
            due = min(due, self._next_tick)
        if due < inf and due != self._woken:
            self._woken = due
            self._sim.wake(max(due, nextafter(now, inf)))
        return hopeful

    def _break_deadlock(self) -> bool:
        """If nothing runs or ever will, grant one container in spite of limits and masters."""
        scheduler = self._scheduler
        if any(task.status != "wait" for task, _ in scheduler.tasks):
            return False
        applications = [each for each in self._applications.values() if each.active]
        for each in applications:
            if each.running and each.master and (each.master.starved or not each.asks):
                return False  # it will make way for its maps, or it is between two stages
        for application in sorted(applications, key=lambda each: not each.running):
            for ask in application.asks:
                for node in scheduler.present:
                    room = not ask.request or node.machine.fits(ask.request.stage)
                    if room and node.suits(ask.shape):
                        scheduler.warnings[_DEADLOCK] = None
                        scheduler.grant(ask, node)
                        self._start_masters()
                        return True
        return False


class _Headroom:
    """What a master is told, in the form that it reads."""

    def __init__(self, find: Callable[[], Resource]) -> None:
        self._find = find

    def headroom(self) -> Size:
        room = self._find()
        return room.vcores, inf, room.memory


_DEADLOCK = (
    "on YARN this run would stand still, because masters or limits leave no room for any task; "
    "here the oldest application then gets one container at a time"
)
_TOO_LARGE = "YARN would reject containers above the site's maximum-allocation; here they run"
_CIRCLES = f"a task was preempted {MOST_PREEMPTIONS} times, and was then left to finish"
