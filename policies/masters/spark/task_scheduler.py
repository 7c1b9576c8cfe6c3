"""Spark's task scheduler: when free cores are offered, and in which order.

A master has one scheduler for its own executors. Applications without executors share one for
the machines, and are served in order of arrival.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import count
from math import inf

from policies.masters.spark.context import SparkRun
from policies.masters.spark.driver import Driver
from policies.masters.spark.free_cores import FreeCores, Worker
from policies.timers import Timers
from simulator import ApplicationState, MachineState, StageState, TaskState
from workloads.readers.spark.settings import SparkSettings


class TaskScheduler:
    """Collects the events of an instant. `run` then handles them in Spark's order."""

    def __init__(self, run: SparkRun) -> None:
        self.cores = FreeCores()
        self.drivers: dict[ApplicationState, Driver] = {}
        self._run, self._sim = run, run.sim
        self._serials = count()
        self._order: dict[Driver, int] = {}  # by arrival
        self._waiting: list[Driver] = []  # those with tasks to launch, in that order
        self._changed: dict[Driver, None] = {}  # their timers may have to be set
        self._timers = Timers[Driver]()
        self._timer_of: dict[Driver, float] = {}
        # The events since the last `run`.
        self._ended: list[tuple[Driver, TaskState, Worker]] = []
        self._lost: list[tuple[TaskState, Worker | None]] = []  # with the worker if it failed
        self._submitted: list[StageState] = []
        self._freed: list[Worker] = []
        self._worker_removed = False

    @property
    def next_timer(self) -> float:
        """When `run` has to be called even if nothing happens."""
        return self._timers.next_time

    def add_application(self, application: ApplicationState, settings: SparkSettings) -> Driver:
        driver = self.drivers[application] = Driver(self._run, self.cores, application, settings)
        self._order[driver] = next(self._serials)
        return driver

    # Events

    def add_worker(self, worker: Worker) -> None:
        self.cores.add(worker)
        self._freed.append(worker)
        for driver in self.drivers.values():
            driver.workers_changed(added=True)

    def remove_worker(self, worker: Worker) -> None:
        self.cores.remove(worker)
        self._worker_removed = True

    def room_freed(self, machine: MachineState) -> None:
        """An executor of another application has left a shared machine."""
        self.cores.update(machine)
        self._freed.append(machine)

    def stage_opened(self, stage: StageState) -> None:
        self._submitted.append(stage)

    def stage_blocked(self, stage: StageState) -> None:
        self.drivers[stage.application].requeue(stage)

    def task_finished(self, task: TaskState) -> Worker:
        """Record that a task has finished, and return the worker on which it ran."""
        assert task.machine
        driver = self.drivers[task.stage.application]
        worker = driver.running.pop((task, task.machine))
        driver.preferences.task_finished(task, worker)
        self._ended.append((driver, task, worker))
        return worker

    def task_lost(self, task: TaskState, machine: MachineState, cause: str) -> Worker | None:
        """Record a loss, and return the task's worker unless it had finished and lost only its
        output.
        """
        driver, worker = self.drivers[task.stage.application], None
        if cause != "output":
            worker = driver.running.pop((task, machine))
            self._ended.append((driver, task, worker))
        self._lost.append((task, worker if cause == "failure" else None))
        return worker

    # One instant

    def run(self) -> None:
        offer_all = bool(self._submitted or self._lost or self._worker_removed)
        if self._ended:
            self._offer_cores_of_ended_attempts()
        if offer_all:
            self._retry_and_submit()
        if self._freed:
            freed = [worker for worker in dict.fromkeys(self._freed) if worker.available]
            self._freed = []
            if len(freed) == len(self.cores.workers):
                offer_all = True
            else:
                self._offer(freed, all_cores=False)
        if self._run_timers() or offer_all:
            self._offer(self.cores.free, all_cores=True)
        self._set_timers()

    def _offer_cores_of_ended_attempts(self) -> None:
        """Offer the cores of the ended attempts one at a time, as Spark does.

        The stages are sorted again for each offer.
        """
        ended, self._ended = self._ended, []
        later = self.cores.not_yet_offered
        for _, task, worker in ended[1:]:
            later[worker] = later.get(worker, 0.0) + task.stage.vcores
        for position, (driver, task, worker) in enumerate(ended):
            if position:
                later[worker] -= task.stage.vcores
            driver.attempt_ended(task, worker)
            self._changed[driver] = None
            self._offer([worker], all_cores=False)
            self.cores.update(worker)
        later.clear()

    def _retry_and_submit(self) -> None:
        """Queue the lost tasks and submit new stages.

        As in Spark, this follows the offer of the cores that the lost tasks held.
        """
        if self._worker_removed:
            for driver in self.drivers.values():
                driver.workers_changed(added=False)
        for task, failed_on in reversed(self._lost):
            driver = self.drivers[task.stage.application]
            if failed_on:
                driver.count_failure(task, failed_on)
            if task.status == "idle":
                driver.retry(task)
                self._enqueue(driver)
        for stage in self._submitted:
            self.drivers[stage.application].submit(stage)
            self._enqueue(self.drivers[stage.application])
        self._lost, self._submitted, self._worker_removed = [], [], False

    def _enqueue(self, driver: Driver) -> None:
        self._changed[driver] = None
        position = bisect_left(self._waiting, self._order[driver], key=self._order.__getitem__)
        if driver.pools and self._waiting[position : position + 1] != [driver]:
            self._waiting.insert(position, driver)

    def _offer(self, workers: Sequence[Worker], all_cores: bool) -> None:
        """Offer what is free on `workers` to the applications, in order of arrival."""
        position = 0
        while position < len(self._waiting) and self.cores.any_has_room(workers):
            driver = self._waiting[position]
            driver.offer(workers, all_cores)
            self._changed[driver] = None
            if driver.pools:
                position += 1
            else:
                del self._waiting[position]

    def _run_timers(self) -> bool:
        """Run the drivers' timers.

        Return whether some driver wants all free cores offered again.
        """
        now = self._sim.now
        if self._timers.next_time <= now:
            for driver in self._timers.pop_due(now):
                self._timer_of.pop(driver, None)
                self._changed[driver] = None
        revived = False
        for driver in self._changed:
            if driver.next_timer() <= now and driver.run_timers():
                self._enqueue(driver)
                revived = True
        return revived

    def _set_timers(self) -> None:
        for driver in self._changed:
            if not driver.application.unfinished:
                self.drivers.pop(driver.application, None)
            elif (due := driver.next_timer()) < self._timer_of.get(driver, inf):
                self._timer_of[driver] = due
                self._timers.add(due, driver)
        self._changed.clear()
