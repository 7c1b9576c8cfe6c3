"""The `spark` policy: its options, and the order in which free cores are offered."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import count
from math import inf, nextafter
from pathlib import Path
from typing import Any, Literal

from policies.masters.spark.allocation import Executors
from policies.masters.spark.cluster import Cluster
from policies.masters.spark.driver import Driver
from policies.masters.spark.pools import Pools, PoolSettings, read_pools
from policies.masters.spark.warnings import warnings
from policies.timers import Timers
from simulator import ApplicationState, MachineState, Policy, Result, Simulation, StageState
from workloads import InputError, Workload
from workloads.readers.spark.settings import SparkSettings


class Spark(Policy):
    """Spark's task scheduler, with the settings of the log unless an option overrides them.

    mode: the order of an application's jobs, fifo or fair
    config: a fairscheduler.xml with the pools; it implies mode=fair
    speculation: whether slow tasks get a copy on another host
    locality_wait: seconds for which a stage holds out for its input's host, and then its rack
    dynamic_allocation: whether an application asks for machines only as its tasks wait
    executor_startup: seconds from that request until the executor takes tasks

    >>> from simulator import simulate
    >>> from workloads import load
    >>> round(simulate(load("spark-straggler-slow"), Spark(speculation=True)).makespan, -1)
    40.0
    """

    handles_losses = True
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
        self._pools: dict[str, PoolSettings] = {}
        self._file_warnings: list[str] = []
        if config is not None:
            try:
                self._pools, self._file_warnings = read_pools(Path(config))
            except InputError as error:
                raise InputError(f"{str(config)!r}: {error}") from None
        wait = None if locality_wait is None else f"{locality_wait:.6f}s"
        given = {
            "scheduler.mode": mode or ("fair" if self._pools else None),
            "speculation": speculation,
            "dynamicAllocation.enabled": dynamic_allocation,
            **{f"locality.wait{level}": wait for level in ("", ".node", ".rack")},
        }
        self._given = {f"spark.{key}": value for key, value in given.items() if value is not None}
        self._startup = executor_startup
        self._warnings: list[str] = []

    def accept(self, workload: Workload) -> None:
        notes = warnings(workload, self._given, self._pools, self._startup)
        self._warnings = list(dict.fromkeys([*self._file_warnings, *notes]))

    def setup(self, sim: Simulation) -> None:
        for warning in self._warnings:
            sim.warn(warning)
        self._cluster = Cluster(sim)
        self._drivers: dict[ApplicationState, Driver] = {}
        self._waiting: list[Driver] = []  # those with tasks to launch, by arrival
        self._changed: dict[Driver, None] = {}  # those to which something has just happened
        self._alarms = Timers[Driver](sim.wake)
        self._numbers = count()

    def schedule(self, sim: Simulation) -> None:
        for application in sim.arrived:
            self._drivers[application] = self._driver(application)
        for stage in sim.blocked:
            self._driver_of(stage).requeue(stage)
        self._offer_freed_cores(sim)
        if sim.lost or sim.left:
            self._handle_losses(sim)
        for stage in sim.unblocked:
            self._driver_of(stage).submit(stage)
            self._enqueue(self._drivers[stage.application])
        for machine in (*sim.left, *sim.joined):
            self._cluster.note(machine)
            self._offer([machine], whole=False)
        revived = self._tick(sim)
        if sim.unblocked or sim.lost or sim.left or revived:
            self._offer(self._cluster.free, whole=True)
        for task in sim.finished:
            if not task.stage.application.unfinished:
                self._drivers.pop(task.stage.application, None)
        self._set_alarms(sim)

    def details(self, result: Result) -> dict[str, Any]:
        return {"speculative_copies": self._cluster.copies, "warnings": []}

    def _driver(self, application: ApplicationState) -> Driver:
        settings = SparkSettings({**application.spec.settings, **self._given})
        pools = Pools(self._pools if settings["scheduler.mode"] == "fair" else None)
        executors = None
        if settings["dynamicAllocation.enabled"]:
            executors = Executors(settings, self._cluster.sim.machines, self._startup)
        return Driver(self._cluster, application, next(self._numbers), settings, pools, executors)

    def _offer_freed_cores(self, sim: Simulation) -> None:
        """Spark hears of ended attempts one by one, and sorts the stages anew for each."""
        ended = [(task, task.machine) for task in sim.finished if task.machine]
        ended += [(task, machine) for task, machine, cause in sim.lost if cause != "output"]
        not_yet_offered = self._cluster.not_yet_offered
        for task, machine in ended[1:]:
            not_yet_offered[machine] = not_yet_offered.get(machine, 0.0) + task.stage.vcores
        for position, (task, machine) in enumerate(ended):
            if position:
                not_yet_offered[machine] -= task.stage.vcores
            self._driver_of(task.stage).release(task, machine)
            self._offer([machine], whole=False)
            self._cluster.note(machine)
        not_yet_offered.clear()

    def _handle_losses(self, sim: Simulation) -> None:
        """Spark does this only after it has offered the lost attempts' cores again."""
        for driver in self._drivers.values() if sim.left else ():
            driver.lift_exclusions()
        for task, machine, cause in reversed(sim.lost):
            driver = self._driver_of(task.stage)
            if cause == "failure":
                driver.count_failure(task, machine)
            if task.status == "idle":
                driver.retry(task)
                self._enqueue(driver)

    def _enqueue(self, driver: Driver) -> None:
        place = bisect_left(self._waiting, driver.turn, key=lambda each: each.turn)
        if driver.pools and self._waiting[place : place + 1] != [driver]:
            self._waiting.insert(place, driver)

    def _offer(self, machines: Sequence[MachineState], whole: bool) -> None:
        """Offer what is free on `machines` to the applications, by arrival."""
        position = 0
        while position < len(self._waiting) and any(map(self._cluster.has_room, machines)):
            driver = self._waiting[position]
            driver.offer(machines, whole)
            self._changed[driver] = None
            if driver.pools:
                position += 1
            else:
                del self._waiting[position]

    def _driver_of(self, stage: StageState) -> Driver:
        driver = self._drivers[stage.application]
        self._changed[driver] = None
        return driver

    def _tick(self, sim: Simulation) -> bool:
        """Run the drivers' timers. Returns whether any wants all free cores offered again."""
        for driver in self._alarms.pop_due(sim.now):
            driver.alarm, self._changed[driver] = inf, None
        if sim.joined or sim.left:
            self._changed.update((each, None) for each in self._drivers.values() if each.executors)
        revived = [each for each in self._changed if each.application.unfinished and each.tick()]
        for driver in revived:
            self._enqueue(driver)
        return bool(revived)

    def _set_alarms(self, sim: Simulation) -> None:
        for driver in self._changed:
            if (due := driver.next_tick()) < driver.alarm and driver.application.unfinished:
                driver.alarm = due = max(due, nextafter(sim.now, inf))
                self._alarms.add(due, driver)
        self._changed.clear()
