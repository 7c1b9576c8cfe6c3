"""What `fifo`, `fair` and `capacity` share: they run the masters, and an allocator for them."""

from abc import abstractmethod
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from policies.config_files import ConfigFile, SavedFile
from policies.masters.mapreduce import MasterOptions, RunContext, new_master
from policies.masters.protocol import ApplicationMaster
from policies.masters.spark import SparkMaster, SparkOptions, SparkRun
from policies.masters.tez import TezMaster
from policies.yarn.allocation.allocator import Allocator
from policies.yarn.allocation.cluster import Cluster
from policies.yarn.allocation.immediate import ImmediateAllocator
from policies.yarn.allocation.queues import IndexedQueue
from policies.yarn.config.files import read_settings
from policies.yarn.config.placement import QueuePlacement, place
from policies.yarn.config.settings import QueueSettings, SchedulerConfig
from policies.yarn.config.warnings import warning_about
from policies.yarn.container_sizes import (
    container_sizes,
    has_spark_master,
    master_size,
    without_vcore_limits,
)
from policies.yarn.resourcemanager.manager import ResourceManager
from policies.yarn.resourcemanager.scheduler import AnyScheduler
from policies.yarn.resourcemanager.sizes import ContainerSpec, Sizes
from simulator import ApplicationState, Policy, Result, Simulation
from workloads import Application, InputError, Workload

_MIN_HEARTBEAT_SECONDS = 0.001


class YarnPolicy(Policy):
    """Gives each application a master, and passes the engine's events to the masters.

    `policies.masters.protocol` lists the steps of one instant.
    """

    handles_losses = runs_masters = True
    handles_buffers = False
    scheduler_name: str
    """The name that a workload's `scheduler` has for this policy."""
    scheduler_class: type[AnyScheduler]
    """The scheduler that its ResourceManager runs."""

    def __init__(
        self,
        config: Path | None,
        site: Path | None,
        options: MasterOptions,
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
        if heartbeat and not _MIN_HEARTBEAT_SECONDS <= heartbeat <= 1e9:
            raise InputError(f"heartbeat must be 0, or seconds from 0.001, not {heartbeat!r}")
        self._options = options
        self._heartbeat, self._with_masters, self._preemption = heartbeat, masters, preemption
        given = {"config": config, "site": site}
        self._given_files = {
            option: Path(path) for option, path in given.items() if path is not None
        }
        self._stated_config = self._read_config(self._given_files)

    def _read_config(self, files: Mapping[str, ConfigFile]) -> SchedulerConfig:
        """Read the `config` and `site` files, and let the policy's options override them."""
        config = read_settings(self.scheduler_name, files.get("config"), files.get("site"))
        site = config.site
        if self._heartbeat is not None:
            site.heartbeats = bool(self._heartbeat)
            site.heartbeat_interval = self._heartbeat or site.heartbeat_interval
        if self._with_masters is not None:
            site.masters = self._with_masters
        if self._preemption is not None:
            site.preemption = self._preemption
        return config

    @property
    def files(self) -> list[Path]:
        """The configuration files that it has read, with those that they include."""
        return self._stated_config.files

    # Before and after the run

    def adapt(self, workload: Workload) -> Workload:
        config = self._config_for(workload)
        if not self._ignores_vcores(config):
            return workload
        return without_vcore_limits(workload, config.site)

    def _ignores_vcores(self, config: SchedulerConfig) -> bool:
        """Whether only memory decides how many containers fit on a node."""
        return bool(config.files) and not config.dominant

    def _config_for(self, workload: Workload) -> SchedulerConfig:
        """A copy of the configuration, to which this run may add queues.

        The workload's own files are used where the policy was given none. Its queues suit only the
        scheduler that it was recorded under.
        """
        saved = {
            option: SavedFile(f"the recorded {option} file", text)
            for option, text in workload.scheduler_files.items()
            if option not in self._given_files
            and (option == "site" or workload.scheduler == self.scheduler_name)
        }
        if saved:
            config = self._read_config({**saved, **self._given_files})
        else:
            config = deepcopy(self._stated_config)
        if config.site.masters is None:
            config.site.masters = not (
                workload.machines_are_executors or workload.machines_exclude_masters
            )
        return config

    def accept(self, workload: Workload) -> None:
        self._workload = workload
        self._has_locality = bool(workload.network) and any(s.hosts for s in workload.stages)
        self._config = self._config_for(workload)
        paths, self._moved, notes = self._place(workload)
        self._leaves = {name: path[-1] for name, path in paths.items()}
        self._config_warning = warning_about(self._config, paths, notes, self._has_locality)

    def _place(self, workload: Workload) -> QueuePlacement:
        """Put each application in a queue. See `policies.yarn.config.placement.place`."""
        return place(self._config, list(workload.applications))

    def setup(self, sim: Simulation) -> None:
        self.sim = sim
        if self._config_warning:
            sim.warn(self._config_warning)
        self._context = RunContext(sim, self._options)
        speculation = self._options.speculation
        overrides = {} if speculation is None else {"spark.speculation": speculation}
        self._spark = SparkRun(sim, SparkOptions(overrides))
        self._cluster = Cluster(sim.machines)
        self._masters: dict[ApplicationState, ApplicationMaster] = {}
        if self._needs_resource_manager(self._workload):
            self._allocator: Allocator = self._new_resource_manager()
        else:
            self._allocator = self._new_immediate_allocator()

    def _needs_resource_manager(self, workload: Workload) -> bool:
        """False if the run is simple enough for the faster `ImmediateAllocator`."""
        if not workload.machines_are_executors and any(app.master for app in workload.applications):
            return True
        site = self._config.site
        return bool(self._config.files or site.heartbeats or site.masters or site.preemption)

    def _new_resource_manager(self) -> ResourceManager:
        workload, site = self._workload, self._config.site
        masters = {app.name: master_size(app, site) for app in workload.applications}
        wanted = {app.name: self._container_sizes(app) for app in workload.applications}
        sizes = Sizes(self._cluster, site, wanted, masters)
        if site.masters and not sizes.masters_fit():
            site.masters = False
            self.sim.warn("masters are left out: the cluster cannot hold one beside a task")
            sizes = Sizes(self._cluster, site, wanted, masters)
        scheduler = self.scheduler_class(self.sim, self._cluster, self._config, sizes)
        return ResourceManager(scheduler, self._leaves)

    def _container_sizes(self, application: Application) -> list[ContainerSpec]:
        if has_spark_master(application, self._workload):
            return [ContainerSpec(*kind) for kind in self._spark.executor_kinds(application)]
        return container_sizes(application, self._context.masks)

    def _new_master(self, application: ApplicationState) -> ApplicationMaster:
        """Create the master that the application's log calls for."""
        master = application.spec.master
        if master is None or self._workload.machines_are_executors:
            return new_master(application, self._context)
        if master.kind == "tez":
            return TezMaster(application, self._context)
        return SparkMaster(application, self._spark)

    def _new_immediate_allocator(self) -> ImmediateAllocator:
        root = self._config.root
        queues = self._equal_queues(self._cluster, root)
        leaves = {name: queues[leaf] for name, leaf in self._leaves.items()}
        early_reduces = any(any(stage.after.values()) for stage in self._workload.stages)
        return ImmediateAllocator(self.sim, self._cluster, queues[root], leaves, early_reduces)

    @abstractmethod
    def _equal_queues(
        self, cluster: Cluster, root: QueueSettings
    ) -> dict[QueueSettings, IndexedQueue]:
        """Build the queues for the `ImmediateAllocator`."""

    def details(self, result: Result) -> dict[str, Any]:
        self._context.copies += self._spark.copies
        self._context.warn_at_end()
        details = self._context.details() | self._allocator.details()
        if any(machine.physical_vcores for machine in self._workload.machines):
            details["vcores_enforced"] = False
        if self._moved:
            details["placement"] = self._moved
        return details

    # One instant

    def schedule(self, sim: Simulation) -> None:
        allocator, called = self._allocator, self._allocator.called
        allocator.catch_up()
        for task in sim.finished:
            master = self._masters[task.stage.application]
            master.task_finished(task)
            if master.wants_heartbeats:
                called[master] = None
        if sim.lost or sim.joined or sim.left:
            self._pass_on_losses(sim)
        if allocator.unregistered:
            self._remove_ended()
        if sim.opened or sim.unblocked or sim.arrived:
            self._pass_on_stages(sim)
        for task in sim.paused:
            self._masters[task.stage.application].task_paused(task)
        if allocator.wakes.next_time <= sim.now:
            for application in allocator.wakes.pop_due(sim.now):
                if application in self._masters:
                    called[self._masters[application]] = None
        if called:
            for master in called:
                master.heartbeat()
            self._remove_ended()
        allocator.allocate()
        if called or allocator.unregistered:
            self._after_grants()

    def _master_with_event(self, application: ApplicationState) -> ApplicationMaster | None:
        """Return the application's master, and have it get a heartbeat in this instant."""
        master = self._masters.get(application)
        if master and master.wants_heartbeats:
            self._allocator.called[master] = None
        return master

    def _pass_on_losses(self, sim: Simulation) -> None:
        for stage in sim.blocked:
            if master := self._master_with_event(stage.application):
                master.stage_blocked(stage)
        for task, machine, cause in sim.lost:
            if master := self._master_with_event(task.stage.application):
                master.task_lost(task, machine, cause)
        if sim.joined or sim.left:
            self._cluster.machines_changed(sim.joined + sim.left)
            self._allocator.machines_changed()
            for application in self._masters:  # their headroom has changed
                self._master_with_event(application)

    def _pass_on_stages(self, sim: Simulation) -> None:
        for stage in sim.unblocked + [stage for stage in sim.opened if stage.leads]:
            if master := self._master_with_event(stage.application):
                master.stage_opened(stage)
        for application in sim.arrived:
            if not application.unfinished and self._workload.machines_are_executors:
                continue
            master = self._masters[application] = self._new_master(application)
            for stage in application.stages:
                if stage.open:
                    master.stage_opened(stage)
            self._master_with_event(application)
            self._allocator.submit(application, master)

    def _remove_ended(self) -> None:
        allocator = self._allocator
        while allocator.unregistered:
            application = next(iter(allocator.unregistered))
            allocator.called.pop(self._masters.pop(application), None)
            allocator.remove(application)
            del allocator.unregistered[application]

    def _after_grants(self) -> None:
        """Let masters react to the grants, and grant again, until none of them changes anything."""
        allocator, again = self._allocator, True
        while again:
            again = False
            for master in list(allocator.called):
                if master.after_grants():
                    allocator.allocate()
                    again = True
            if allocator.unregistered:
                self._remove_ended()
                allocator.allocate()
                again = True
        allocator.called.clear()
