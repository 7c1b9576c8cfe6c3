"""What the three policies share: their options, and the events that they pass to the masters."""

import logging
from abc import abstractmethod
from copy import deepcopy
from heapq import heappop, heappush
from itertools import count
from pathlib import Path
from typing import Any

from policies.masters.mapreduce import DEFAULT_SLOWSTART, Notes, Options, new_master
from policies.masters.mapreduce.master import Headroom, Master
from policies.yarn.allocation.allocator import Allocator
from policies.yarn.allocation.cluster import Cluster
from policies.yarn.allocation.immediate import ImmediateAllocator
from policies.yarn.allocation.queues import Queue
from policies.yarn.allocation.request import LocalRequest, Request
from policies.yarn.config.placement import place
from policies.yarn.config.settings import QueueSettings, Settings
from policies.yarn.config.warnings import warning_about
from policies.yarn.resourcemanager.manager import ResourceManager
from policies.yarn.resourcemanager.scheduler import AnyScheduler
from policies.yarn.resourcemanager.sizes import Sizes, masters_fit
from simulator import (
    ApplicationState,
    MachineState,
    Policy,
    Result,
    Simulation,
    StageState,
    TaskState,
)
from workloads import InputError, Workload

_SHORTEST_HEARTBEAT = 0.001


class Scheduler(Policy):
    """Runs a master for each application, and an allocator that grants what they ask for."""

    handles_losses = True
    model: type[AnyScheduler]
    """Its scheduler in the model of the ResourceManager."""

    def __init__(
        self,
        settings: Settings,
        options: Options,
        heartbeat: float | None,
        masters: bool | None,
        preemption: bool | None = None,
    ) -> None:
        self.slowstart, self.rampup = options.slowstart, options.rampup
        for name, share in (("slowstart", self.slowstart), ("rampup", self.rampup)):
            if share is not None and not 0 <= share <= 1:
                raise InputError(f"{name} must lie between 0 and 1, not {share!r}")
        for name, least in (("max_attempts", 1), ("blacklist", 0)):
            if (number := getattr(options, name)) is not None and not number >= least:
                raise InputError(f"{name} must be at least {least}, not {number!r}")
        site = settings.site
        if heartbeat is not None:
            if heartbeat and not _SHORTEST_HEARTBEAT <= heartbeat <= 1e9:
                raise InputError(f"heartbeat must be 0, or seconds from 0.001, not {heartbeat!r}")
            site.heartbeats = bool(heartbeat)
            site.heartbeat_interval = heartbeat or site.heartbeat_interval
        site.masters = site.masters if masters is None else masters
        site.preemption = site.preemption if preemption is None else preemption
        self._configured, self._options = settings, options

    @property
    def files(self) -> list[Path]:
        """The configuration files that it has read, with those that they include."""
        return self._configured.files

    @abstractmethod
    def _equal_queues(self, cluster: Cluster, root: QueueSettings) -> dict[QueueSettings, Queue]:
        """The queues of a run that needs no model of the ResourceManager."""

    def _needs_model(self, workload: Workload) -> bool:
        site = self._settings.site
        return bool(self._settings.files) or site.heartbeats or site.masters or site.preemption

    def _leaves_of(self, workload: Workload) -> dict[str, QueueSettings]:
        """Settle which queues exist, as an operator does before the first job, and warn once."""
        paths, self._moved, notes = place(self._settings, list(workload.applications))
        self._warn(paths, notes)
        return {name: path[-1] for name, path in paths.items()}

    def _warn(self, paths: dict[str, list[QueueSettings]], notes: dict[str, list[str]]) -> None:
        if warning := warning_about(self._settings, paths, notes, self._located):
            logging.getLogger("fracsched").warning("%s", warning)

    def accept(self, workload: Workload) -> None:
        self._workload = workload
        stages = (stage for each in workload.applications for stage in each.stages)
        self._located = workload.network is not None and any(stage.hosts for stage in stages)
        self._settings = deepcopy(self._configured)
        self._moved = {}
        self._leaves = self._leaves_of(workload)

    def setup(self, sim: Simulation) -> None:
        self.sim = sim
        self.notes = Notes(self._options)
        self._warnings: list[str] = []
        self._cluster = Cluster(sim.machines)
        self._allocator = self._new_allocator(self._settings)
        self.usable = self._allocator.usable
        self._masters: dict[ApplicationState, Master] = {}
        self._touched: dict[Master, None] = {}  # they have a heartbeat in this instant
        self._starved_since: dict[Master, float] = {}
        self._wakes: list[tuple[float, int, Master]] = []
        self._numbers = count()
        self._kills = 0

    def _new_allocator(self, settings: Settings) -> Allocator:
        sim, cluster, workload, site = self.sim, self._cluster, self._workload, settings.site
        if site.masters and not masters_fit(workload, cluster, site):
            site.masters = False
            self._warnings.append("masters are left out: the cluster cannot hold one beside a task")
        if self._needs_model(workload):
            scheduler = self.model(sim, cluster, settings, Sizes(workload, cluster, site))
            return ResourceManager(self, scheduler, workload, self._leaves)
        queues = self._equal_queues(cluster, settings.root)
        leaves = {name: queues[leaf] for name, leaf in self._leaves.items()}
        early = any(any(s.after.values()) for each in workload.applications for s in each.stages)
        return ImmediateAllocator(self, sim, cluster, queues[settings.root], leaves, early)

    def details(self, result: Result) -> dict[str, Any]:
        slowstart = DEFAULT_SLOWSTART if self.slowstart is None else self.slowstart
        found: dict[str, Any] = {"slowstart": slowstart, "killed_reduces": self._kills}
        warnings = list(self._warnings)
        for more in (self.notes.details(), self._allocator.details()):
            warnings += more.pop("warnings", [])
            found |= more
        optional = {"placement": self._moved, "warnings": warnings}
        return found | {key: value for key, value in optional.items() if value}

    # What masters may call

    def request(self, master: Master, stage: StageState, *, filled: bool = True) -> Request:
        shape, size = self._allocator.container_of(stage)
        if filled and stage.spec.hosts and self._located:
            return LocalRequest(master, stage, shape, size, self._cluster.places)
        return Request(master, stage, shape, size, stage.tasks[::-1] if filled else [])

    def avoid(self, request: Request, machines: int) -> None:
        request.shape = self._allocator.container_of(request.stage, machines)[0]
        request.shapes = (request.shape,)

    def kill(self, task: TaskState) -> None:
        self._kills += 1
        self._kill(task)

    def wake(self, master: Master, time: float) -> None:
        heappush(self._wakes, (time, next(self._numbers), master))
        self.sim.wake(time)

    # What the allocator may call

    def begin(self, application: ApplicationState, queue: Headroom, serial: int) -> Master:
        master = self._masters[application] = new_master(application, queue, serial, self)
        for stage in application.stages:
            if stage.open:
                master.offer(stage)
        self._touch(master)
        return master

    def preempt(self, task: TaskState) -> None:
        master = self._masters[task.stage.application]
        for machine in self._kill(task):
            master.lost(task, machine, "preemption")
        self._touch(master)

    def _kill(self, task: TaskState) -> list[MachineState]:
        machines = [attempt.machine for attempt in task.attempts]
        self.sim.kill(task)
        for machine in machines:
            self._allocator.release(self._masters[task.stage.application], task, machine)
        return machines

    # Events

    def schedule(self, sim: Simulation) -> None:
        allocator, touched = self._allocator, self._touched
        allocator.begin_instant()
        ended = False
        for task in sim.finished:
            application = task.stage.application
            master = self._masters[application]
            allocator.release(master, task, task.machine)  # type: ignore[arg-type]
            if master.attentive:
                master.finished(task)
                touched[master] = None
            if not application.unfinished:
                ended = True
        if sim.lost or sim.joined or sim.left:
            self._follow_losses(sim)
        if ended or sim.opened or sim.unblocked or sim.arrived:
            self._follow_stages(sim)
        for task in sim.paused:
            self._masters[task.stage.application].paused(task)
        while self._wakes and self._wakes[0][0] <= sim.now:
            touched[heappop(self._wakes)[2]] = None
        if touched:
            for master in touched:
                master.heartbeat()
                allocator.changed(master)
        allocator.allocate()
        if touched:
            self._make_way()

    def _touch(self, master: Master) -> None:
        """Something has happened to its application, so it may ask for other containers."""
        self._allocator.changed(master)
        if master.attentive:
            self._touched[master] = None

    def _follow_losses(self, sim: Simulation) -> None:
        """Deal with lost attempts and outputs, and with machines that came or went."""
        for stage in sim.blocked:
            if master := self._masters.get(stage.application):
                master.blocked(stage)
                self._touch(master)
        for task, machine, cause in sim.lost:
            master = self._masters[task.stage.application]
            if cause != "output":
                self._allocator.release(master, task, machine)
            if task.stage.application.unfinished:
                master.lost(task, machine, cause)
                self._touch(master)
        if sim.joined or sim.left:
            self._cluster.count_absent()
            self._allocator.follow_machines()
            for master in self._masters.values():
                self._touch(master)

    def _follow_stages(self, sim: Simulation) -> None:
        """Deal with the stages and applications that began or ended in this instant."""
        for task in sim.finished:
            application = task.stage.application
            if not application.unfinished and application in self._masters:
                del self._masters[application]
                self._allocator.finish(application)
        for stage in sim.unblocked + [stage for stage in sim.opened if stage.leads]:
            if master := self._masters.get(stage.application):
                master.offer(stage)
                self._touch(master)
        for application in sim.arrived:
            self._allocator.submit(application)

    def _make_way(self) -> None:
        """Have reduces make way for their maps, until no application's maps starve."""
        while starved := [master for master in self._touched if self._starves(master)]:
            for master in starved:
                if master.starved:
                    master.make_way()
                    self._starved_since.pop(master, None)
                    self._allocator.changed(master)
                    self._allocator.allocate()
        self._touched.clear()

    def _starves(self, master: Master) -> bool:
        """Whether its maps hold no container, and have waited as long as a grant can take."""
        if not master.starved:
            self._starved_since.pop(master, None)
            return False
        now, patience = self.sim.now, self._allocator.patience
        if master not in self._starved_since and now + patience > now:
            self._starved_since[master] = now
            self.wake(master, now + patience)
        return self._starved_since.get(master, now) + patience <= now
