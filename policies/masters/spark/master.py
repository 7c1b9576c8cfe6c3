"""Spark's application master, which takes an application through these steps:

1. The master starts up, and then asks for the initial executors.
2. The program waits until enough of them have registered, or until a timeout.
3. The driver submits stages. Under dynamic allocation, the number of executors follows them.
4. After the last task the application shuts down, and only then gives its containers back.
"""

from math import inf, nextafter

from policies.masters.protocol import (
    ApplicationMaster,
    Container,
    LossCause,
    ResourceManagerClient,
)
from policies.masters.spark.context import SparkRun
from policies.masters.spark.executor_pool import ExecutorPool
from policies.masters.spark.task_scheduler import TaskScheduler
from policies.masters.spark.warnings import OVERLAP_WARNING
from policies.timers import Timers
from simulator import ApplicationState, ExecutorState, MachineState, StageState, TaskState
from workloads.tolerances import ROUNDING

_REASONS = {"preemption": "preempted", "machine": "machine", "master": "master lost"}


class SparkMaster(ApplicationMaster):
    """The master of one Spark application."""

    _client: ResourceManagerClient  # set by `start`

    def __init__(self, application: ApplicationState, run: SparkRun) -> None:
        self._application, self._run, self._sim = application, run, run.sim
        self._settings = settings = run.settings_of(application.spec)
        for fault in settings.faults:
            self._sim.warn(fault)
        if any(any(stage.leads.values()) for stage in application.stages):
            self._sim.warn(OVERLAP_WARNING)
        self._scheduler = TaskScheduler(run)
        self._driver = self._scheduler.add_application(application, settings)
        self._pool = ExecutorPool(application, run, settings, self._scheduler)
        self._first_delays = {s: _own_delay(s) for s in application.stages if not s.leads}
        self._opened_early: list[StageState] = []  # before the program has started
        self._submissions = Timers[StageState]()
        # When steps 1, 2 and 4 end. Each is infinite until it is known.
        self._started = self._program_start = self._end = inf
        self._initializing_until = inf  # the initial executors are wanted until then
        self._wake_time = inf
        self._just_granted = False

    # What the ResourceManager calls

    def start(self, client: ResourceManagerClient, container: Container | None) -> None:
        if self._started < inf and self._application.unfinished:
            self._sim.warn(
                "a Spark application lost its master; Spark would run its program again from the "
                "start, but here finished stages stay finished"
            )
        master = self._application.spec.master
        self._client = client
        self._started = self._sim.now + (master.startup if master else 0.0)
        self._pool.connect(client)
        if idle := self._pool.idle:
            self._initializing_until = min(self._initializing_until, self._started + idle.timeout)

    def granted(self, container: Container) -> None:
        self._pool.launch(container)
        self._just_granted = True
        self._client.call_after_grants()

    def lost(self, container: Container, cause: LossCause) -> None:
        if executor := container.executor:
            container.executor = None
            keep_output = self._settings["shuffle.service.enabled"]
            self._pool.close(executor, _REASONS[cause], keep_output)

    @property
    def stalled(self) -> bool:
        return not self._driver.running and self._next_timer() == inf

    # What the policy calls

    def stage_opened(self, stage: StageState) -> None:
        if stage.leads:
            return  # Spark never overlaps a stage with its leads
        if self._program_start == inf:
            self._opened_early.append(stage)
        else:
            self._submissions.add(self._program_start + self._first_delays.pop(stage, 0.0), stage)

    def stage_blocked(self, stage: StageState) -> None:
        self._scheduler.stage_blocked(stage)

    def task_finished(self, task: TaskState) -> None:
        executor = self._scheduler.task_finished(task)
        if self._pool.idle and isinstance(executor, ExecutorState):
            self._pool.idle.task_finished(task, executor, self._sim.now)

    def task_lost(self, task: TaskState, machine: MachineState, cause: str) -> None:
        executor = self._scheduler.task_lost(task, machine, cause)
        if self._pool.idle and isinstance(executor, ExecutorState):
            self._pool.idle.attempt_ended(executor, self._sim.now)

    def heartbeat(self) -> None:
        now, self._just_granted = self._sim.now, False
        if self._started == inf:
            return  # it is waiting for its own container, or it has ended
        self._pool.register_started()
        if self._program_start == inf and now >= self._started and self._has_enough_executors():
            self._program_start = now
            for stage in self._opened_early:
                self.stage_opened(stage)
        if self._submissions.next_time <= now:
            self._initializing_until = now
            for stage in self._submissions.pop_due(now):
                self._scheduler.stage_opened(stage)
        self._scheduler.run()
        if not self._application.unfinished and self._program_start <= now:
            self._end = min(self._end, now + self._application.spec.shutdown)
        if now >= self._end:
            self._pool.close_all()
            self._client.unregister()
            self._started = inf
            return
        if now >= self._started:
            self._pool.revise(initializing=now < self._initializing_until)
        if (due := self._next_timer()) < self._wake_time or self._wake_time <= now:
            self._wake_time = max(due, nextafter(now, inf))
            if due < inf:
                self._client.wake(self._wake_time)

    def after_grants(self) -> bool:
        if self._just_granted:
            self.heartbeat()
            return True
        return self._pool.make_way_for_other_profile()

    def _next_timer(self) -> float:
        now = self._sim.now
        if now < self._started:
            return min(self._started, self._end)
        return min(
            self._pool.next_timer(),
            self._submissions.next_time,
            self._end,
            self._registration_deadline() if self._program_start == inf else inf,
            self._scheduler.next_timer if self._application.unfinished else inf,
            self._initializing_until if now < self._initializing_until else inf,
        )

    # The wait for enough executors

    def _has_enough_executors(self) -> bool:
        application = self._application.spec
        if application.startup or self._run.takes_whole_machines(application):
            return True  # its clock begins after this wait
        if not (self._pool.idle or self._settings["executor.instances"]):
            return True  # it takes whatever there is
        enough = self._pool.initial * self._settings["scheduler.minRegisteredResourcesRatio"]
        registered = len(self._scheduler.cores.workers)
        return registered >= enough - ROUNDING or self._sim.now >= self._registration_deadline()

    def _registration_deadline(self) -> float:
        """When the driver stops waiting for executors.

        In client mode, that wait begins while the master is still in the queue.
        """
        in_client = self._settings["submit.deployMode"] == "client"
        since = self._application.arrival if in_client else self._started
        return float(since + self._settings["scheduler.maxRegisteredResourcesWaitingTime"])


def _own_delay(stage: StageState) -> float:
    """The driver's delay before a stage that has no leads, counted from the program's start.

    The wait for a stream's trigger is left out, because a late start does not move the trigger.
    """
    return stage.spec.delay if stage.spec.not_before else stage.earliest - stage.application.arrival
