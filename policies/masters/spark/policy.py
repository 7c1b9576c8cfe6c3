"""The `spark` policy: Spark's masters over a first-come allocator.

An application with a Spark master, or with dynamic allocation, holds executors. Any other
application takes free cores straight from the machines, one task at a time.
"""

from math import inf, nextafter
from pathlib import Path
from typing import Any, Literal

from policies.masters.protocol import ApplicationMaster
from policies.masters.spark.context import SparkOptions, SparkRun, has_executors
from policies.masters.spark.first_come import FirstComeAllocator
from policies.masters.spark.master import SparkMaster
from policies.masters.spark.pools import PoolSettings, read_pools
from policies.masters.spark.task_scheduler import TaskScheduler
from policies.masters.spark.warnings import warnings
from simulator import ApplicationState, MachineState, Policy, Result, Simulation, StageState
from workloads import InputError, Workload


class Spark(Policy):
    """Spark's task scheduler, with the settings of the log unless an option overrides them.

    mode: the order of an application's jobs, fifo or fair
    config: a fairscheduler.xml with the pools; it implies mode=fair
    speculation: whether slow tasks get a copy on another host
    locality_wait: seconds for which a stage holds out for its input's host, and then its rack
    dynamic_allocation: whether an application asks for executors only as its tasks wait
    executor_startup: seconds from that request until the executor takes tasks

    >>> from simulator import simulate
    >>> from workloads import load
    >>> round(simulate(load("spark-straggler-slow"), Spark(speculation=True)).makespan, -1)
    40.0
    """

    handles_losses = runs_masters = True
    handles_buffers = False

    def __init__(
        self,
        mode: Literal["fifo", "fair"] | None = None,
        config: Path | None = None,
        speculation: bool | None = None,
        locality_wait: float | None = None,
        dynamic_allocation: bool | None = None,
        executor_startup: float = 0.0,
    ) -> None:
        if mode not in (None, "fifo", "fair"):
            raise InputError(f"mode must be 'fifo' or 'fair', not {mode!r:.40}")
        for name, seconds in (
            ("locality_wait", locality_wait),
            ("executor_startup", executor_startup),
        ):
            if seconds is not None and not 0 <= seconds <= 1e9:
                raise InputError(f"{name} must be from 0 to 1e9 seconds, not {seconds:g}")
        pools: dict[str, PoolSettings] = {}
        self._file_warnings: list[str] = []
        if config is not None:
            try:
                pools, self._file_warnings = read_pools(Path(config))
            except InputError as error:
                raise InputError(f"{str(config)!r}: {error}") from None
        wait = None if locality_wait is None else f"{locality_wait:.6f}s"
        given = {
            "scheduler.mode": mode or ("fair" if pools else None),
            "speculation": speculation,
            "dynamicAllocation.enabled": dynamic_allocation,
            **{f"locality.wait{level}": wait for level in ("", ".node", ".rack")},
        }
        settings = {f"spark.{key}": value for key, value in given.items() if value is not None}
        self._options = SparkOptions(settings, pools, executor_startup)

    def accept(self, workload: Workload) -> None:
        self._warnings = [*self._file_warnings, *warnings(workload, self._options)]
        self._machines_are_executors = (
            workload.machines_are_executors and len(workload.applications) == 1
        )

    def setup(self, sim: Simulation) -> None:
        for warning in self._warnings:
            sim.warn(warning)
        self._run = SparkRun(sim, self._options, self._machines_are_executors)
        self._allocator = FirstComeAllocator(sim)
        self._shared: TaskScheduler | None = None  # for the applications that have no executors
        self._wake_time = inf

    def details(self, result: Result) -> dict[str, Any]:
        return {"speculative_copies": self._run.copies, "warnings": []}

    def schedule(self, sim: Simulation) -> None:
        allocator = self._allocator
        if sim.left or sim.joined:
            self._follow_machines(sim)
        for application in sim.arrived:
            self._submit(application)
        self._pass_on_events(sim)
        if allocator.wakes.next_time <= sim.now:
            allocator.called |= dict.fromkeys(allocator.wakes.pop_due(sim.now))
        for master in list(allocator.called):
            master.heartbeat()
        self._run_shared_scheduler(sim)
        allocator.allocate()
        while [master for master in list(allocator.called) if master.after_grants()]:
            self._run_shared_scheduler(sim)
            allocator.allocate()
        allocator.called.clear()

    def _submit(self, application: ApplicationState) -> None:
        settings = self._run.settings_of(application.spec)
        if has_executors(application.spec, settings):
            self._allocator.submit(application, SparkMaster(application, self._run))
        elif application.unfinished:
            if not self._shared:
                self._shared = TaskScheduler(self._run)
                for machine in self._run.sim.machines:
                    if machine.available:
                        self._shared.add_worker(machine)
            self._shared.add_application(application, settings)

    def _follow_machines(self, sim: Simulation) -> None:
        for machine in sim.left:
            self._allocator.machine_left(machine)
            if self._shared and machine in self._shared.cores.workers:
                self._shared.remove_worker(machine)
        for machine in sim.joined:
            if machine.available:
                self._allocator.freed[machine] = None
                if self._shared:
                    self._shared.add_worker(machine)

    def _pass_on_events(self, sim: Simulation) -> None:
        for stage in sim.blocked:
            self._receiver(stage).stage_blocked(stage)
        for task in sim.finished:
            self._receiver(task.stage, task.machine).task_finished(task)
        for task, machine, cause in sim.lost:
            self._receiver(task.stage, machine).task_lost(task, machine, cause)
        for stage in sim.unblocked:
            self._receiver(stage).stage_opened(stage)

    def _receiver(
        self, stage: StageState, freed: MachineState | None = None
    ) -> ApplicationMaster | TaskScheduler:
        """Return the master or the shared scheduler that handles the events of `stage`.

        `freed` is the machine on which one of the stage's attempts has just ended, if any.
        """
        if master := self._allocator.masters.get(stage.application):
            self._allocator.called[master] = None
            return master
        assert self._shared
        if freed and self._allocator.masters:
            self._allocator.freed[freed] = None
        return self._shared

    def _run_shared_scheduler(self, sim: Simulation) -> None:
        if shared := self._shared:
            for machine in self._allocator.released:
                shared.room_freed(machine)
            shared.run()
            if shared.next_timer < self._wake_time or self._wake_time <= sim.now:
                self._wake_time = max(shared.next_timer, nextafter(sim.now, inf))
                if self._wake_time < inf:
                    sim.wake(self._wake_time)
        self._allocator.released.clear()
