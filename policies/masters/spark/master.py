"""Spark's application master: it turns granted containers into executors, and runs the driver.

An application goes through these steps:

1. The master starts up, and then asks for the initial executors.
2. The program waits until enough of them have registered, or for too long.
3. The driver submits stages. Under dynamic allocation the number of executors follows them.
4. After the last task the application shuts down, and only then gives its containers back.
"""

from math import ceil, inf, nextafter

from policies.masters.protocol import (
    ApplicationMaster,
    Container,
    LossCause,
    Request,
    ResourceManagerClient,
)
from policies.masters.spark.context import WHOLE_MACHINE, ExecutorKind, SparkRun
from policies.masters.spark.idle_executors import IdleExecutors
from policies.masters.spark.task_scheduler import TaskScheduler
from policies.masters.spark.warnings import OVERLAP_WARNING
from policies.timers import Timers
from simulator import ApplicationState, ExecutorState, MachineState, StageState, TaskState
from workloads import Master
from workloads.readers.spark.dynamic_allocation import Target
from workloads.readers.spark.settings import executor_size
from workloads.tolerances import ROUNDING

_REASONS = {"preemption": "preempted", "machine": "machine", "master": "master lost"}


class _Profile:
    """A resource profile: one kind of executor, with its own target and request."""

    def __init__(self, kind: ExecutorKind, target: Target | None) -> None:
        self.kind = kind
        self.target = target  # under dynamic allocation
        self.wanted = 0
        self.request: Request | None = None
        self.executors = 0  # running or starting
        self.slots = 1.0  # the tasks that one executor runs at once


class SparkMaster(ApplicationMaster):
    """The master of one Spark application."""

    _client: ResourceManagerClient  # set by `start`

    def __init__(self, application: ApplicationState, run: SparkRun) -> None:
        self._application, self._run, self._sim = application, run, run.sim
        self._spec = application.spec.master or Master("spark")
        self._settings = settings = run.settings_of(application.spec)
        for fault in settings.faults:
            self._sim.warn(fault)
        if any(any(stage.leads.values()) for stage in application.stages):
            self._sim.warn(OVERLAP_WARNING)
        self._scheduler = TaskScheduler(run)
        self._driver = self._scheduler.add_application(application, settings)
        self._idle: IdleExecutors | None = None
        if settings["dynamicAllocation.enabled"]:
            self._idle = IdleExecutors(settings, self._driver.preferences.caching)
        self._profiles: dict[ExecutorKind, _Profile] = {}
        self._profile_of = {stage: self._profile_for(stage) for stage in application.stages}
        self._first_profile = next(iter(self._profiles.values()), None) or self._profile_for(None)
        self._containers: dict[ExecutorState, tuple[Container, _Profile]] = {}
        self._starting = Timers[ExecutorState]()
        self._launched = 0
        self._must_revise_requests = True  # a fixed number of executors needs no revision otherwise
        self._initial = 0  # how many executors it asks for before the first stage
        self._delayed = Timers[StageState]()
        self._delays = {
            stage: stage.spec.delay
            if stage.spec.not_before
            else stage.earliest - application.arrival
            for stage in application.stages
            if not stage.leads
        }
        """The driver's seconds before each first stage. They count from the program's start."""
        self._held_back: list[StageState] = []  # open before the program has started
        self._asks_from = self._program_start = self._end = self._wake_time = inf
        self._has_submitted = self._just_granted = self._overdue = False

    def _profile_for(self, stage: StageState | None) -> _Profile:
        application, settings = self._application.spec, self._settings
        kind = self._run.executor_for(application, settings, stage and stage.spec)
        if kind not in self._profiles:
            target = Target(settings) if self._idle else None
            self._profiles[kind] = _Profile(kind, target)
            if stage:
                able = (m for m in self._sim.machines if kind.machines >> m.index & 1)
                cores = next(able).spec.vcores if kind.vcores == WHOLE_MACHINE else kind.vcores
                self._profiles[kind].slots = max(1.0, cores // stage.vcores)
        return self._profiles[kind]

    def _fixed_count(self, kind: ExecutorKind) -> int:
        """`spark.executor.instances`. If it is not set, as many as fit, like standalone Spark."""
        machines = self._sim.machines
        if kind.vcores == WHOLE_MACHINE:
            return len(machines)
        if instances := self._settings["executor.instances"]:
            return ceil(instances)
        fit = (
            min(m.spec.vcores / kind.vcores, m.memory_mb / (kind.memory_mb or 1)) for m in machines
        )
        return max(1, sum(int(count + ROUNDING) for count in fit))

    # What the ResourceManager calls

    def start(self, client: ResourceManagerClient, container: Container | None) -> None:
        if self._asks_from < inf and self._application.unfinished:
            self._sim.warn(
                "a Spark application lost its master; Spark would run its program again from the "
                "start, but here finished stages stay finished"
            )
        self._client, self._must_revise_requests = client, True
        self._asks_from = self._sim.now + self._spec.startup
        for priority, profile in enumerate(self._profiles.values()):
            profile.request = client.new_request(*profile.kind[:2], priority, profile.kind.machines)
        first = self._first_profile
        self._initial = first.target.value if first.target else self._fixed_count(first.kind)

    def granted(self, container: Container) -> None:
        request, machine = container.request, container.machine
        profile = next(p for p in self._profiles.values() if p.request is request)
        size = request.vcores, request.memory_mb
        if request.vcores == WHOLE_MACHINE:
            size = self._size_of_whole(machine)
        executor = self._sim.open_executor(
            self._application, machine, *size, startup=self._next_startup()
        )
        container.executor = executor
        self._containers[executor] = container, profile
        self._starting.add(executor.ready, executor)
        profile.executors += 1
        self._launched += 1
        self._just_granted = True
        self._client.call_after_grants()

    def lost(self, container: Container, cause: LossCause) -> None:
        if (executor := container.executor) and executor in self._containers:
            self._close(executor, _REASONS[cause], self._settings["shuffle.service.enabled"])

    @property
    def stalled(self) -> bool:
        return not self._driver.running and self._next_timer() == inf

    def _size_of_whole(self, machine: MachineState) -> tuple[float, float]:
        """The size of an executor that takes a whole machine, whose memory may be unlimited."""
        vcores, memory = machine.spec.vcores, machine.memory_mb
        if memory == inf:
            memory = executor_size(self._settings)[1] if self._application.spec.master else 0.0
            for stage in self._application.stages:
                memory = max(memory, stage.memory_mb * vcores / stage.vcores)
        return vcores, memory

    def _next_startup(self) -> float:
        """The clock of a single log starts when its initial executors are there."""
        whole = self._run.takes_whole_machines(self._application.spec)
        if not self._idle and (whole or self._application.spec.startup):
            return 0.0
        if startup := self._run.options.executor_startup:
            return 0.0 if whole and self._launched < self._initial else startup
        return self._spec.startup_of_executor(self._launched)

    # What the policy calls

    def stage_opened(self, stage: StageState) -> None:
        if stage.leads:
            return  # Spark never overlaps a stage with its leads
        if self._program_start == inf:
            self._held_back.append(stage)
        else:
            self._delayed.add(self._program_start + self._delays.pop(stage, 0.0), stage)

    def stage_blocked(self, stage: StageState) -> None:
        self._scheduler.stage_blocked(stage)

    def task_finished(self, task: TaskState) -> None:
        executor = self._scheduler.task_finished(task)
        if self._idle and isinstance(executor, ExecutorState):
            self._idle.task_finished(task, executor, self._sim.now)

    def task_lost(self, task: TaskState, machine: MachineState, cause: str) -> None:
        executor = self._scheduler.task_lost(task, machine, cause)
        if self._idle and isinstance(executor, ExecutorState):
            self._idle.attempt_ended(executor, self._sim.now)

    def heartbeat(self) -> None:
        now, self._just_granted = self._sim.now, False
        if self._asks_from == inf:
            return  # it is waiting for its own container, or it has ended
        if self._starting.next_time <= now:
            self._register_executors()
        if self._program_start == inf and now >= self._asks_from and self._may_start_program():
            self._program_start = now
            for stage in self._held_back:
                self.stage_opened(stage)
        if self._delayed.next_time <= now:
            self._has_submitted = True
            for stage in self._delayed.pop_due(now):
                self._scheduler.stage_opened(stage)
        self._scheduler.run()
        if self._end == inf and self._program_start <= now and not self._application.unfinished:
            self._end = now + self._application.spec.shutdown
        if now >= self._end:
            for executor in list(self._containers):
                self._close(executor, "finished", keep_output=True)
            self._client.unregister()
            self._asks_from = inf
            return
        if now >= self._asks_from and (self._idle or self._must_revise_requests):
            self._update_requests()
        if (due := self._next_timer()) < self._wake_time or self._wake_time <= now:
            self._wake_time = max(due, nextafter(now, inf))
            if due < inf:
                self._client.wake(self._wake_time)

    def after_grants(self) -> bool:
        if self._just_granted:
            self.heartbeat()
            return True
        return len(self._profiles) > 1 and self._make_way_for_other_profile()

    def _next_timer(self) -> float:
        now = self._sim.now
        due = min(self._starting.next_time, self._delayed.next_time, self._end)
        if now < self._asks_from:
            return min(due, self._asks_from)
        if self._program_start == inf:
            due = min(due, self._registration_deadline())
        if self._application.unfinished:
            due = min(due, self._scheduler.next_timer)
        if self._idle:
            for profile in self._profiles.values():
                due = min(due, profile.target.due if profile.target else inf)
                if profile.executors > profile.wanted and self._idle.next_check > now:
                    due = min(due, self._idle.next_check)
            if not self._has_submitted and now < self._asks_from + self._idle.timeout:
                due = min(due, self._asks_from + self._idle.timeout)
        return due

    # The wait for enough executors

    def _register_executors(self) -> None:
        for executor in self._starting.pop_due(self._sim.now):
            if executor in self._containers:
                self._scheduler.add_worker(executor)
                if self._idle:
                    self._idle.add(executor, self._sim.now)

    def _may_start_program(self) -> bool:
        application = self._application.spec
        if application.startup or self._run.takes_whole_machines(application):
            return True  # its clock begins after this wait
        if not (self._idle or self._settings["executor.instances"]):
            return True  # it takes whatever there is
        enough = self._initial * self._settings["scheduler.minRegisteredResourcesRatio"]
        registered = len(self._scheduler.cores.workers)
        return registered >= enough - ROUNDING or self._sim.now >= self._registration_deadline()

    def _registration_deadline(self) -> float:
        """In client mode the driver is already waiting while the master is in the queue."""
        in_client = self._settings["submit.deployMode"] == "client"
        since = self._application.arrival if in_client else self._asks_from
        return float(since + self._settings["scheduler.maxRegisteredResourcesWaitingTime"])

    # Requesting and releasing executors

    def _update_requests(self) -> None:
        """Ask for the executors that are missing, or cancel requests that are too many."""
        now, idle = self._sim.now, self._idle
        several = self._must_revise_requests = len(self._profiles) > 1
        for profile in self._profiles.values():
            tasks, waiting = self._load(profile) if idle or several else (0, False)
            if not (idle and profile.target):
                needed = (
                    tasks
                    or not several
                    or (profile is self._first_profile and not self._has_submitted)
                )
                profile.wanted = self._fixed_count_of(profile) if needed else 0
            elif self._has_submitted or now >= self._asks_from + idle.timeout:
                held = profile.executors
                profile.wanted = profile.target.update(now, tasks, waiting, profile.slots, held)
            elif profile is self._first_profile:
                profile.wanted = profile.target.value
        if idle and (self._overdue or idle.next_check <= now):
            self._release_idle_executors(idle)
        for profile in self._profiles.values():
            assert profile.request
            if (missing := max(0, profile.wanted - profile.executors)) != profile.request.count:
                self._client.ask(profile.request, missing)

    def _fixed_count_of(self, profile: _Profile) -> int:
        return self._initial if profile is self._first_profile else self._fixed_count(profile.kind)

    def _load(self, profile: _Profile) -> tuple[int, bool]:
        """The number of running and pending tasks of a profile, and whether any is pending."""
        tasks, waiting = 0, False
        for stage, task_set in self._driver.task_sets.items():
            if self._profile_of[stage] is profile:
                tasks += task_set.running
                if task_set.queued:
                    tasks += len(task_set.pending) + len(task_set.copies)
                    waiting = True
        return tasks, waiting

    def _release_idle_executors(self, idle: IdleExecutors) -> None:
        if all(profile.executors <= profile.wanted for profile in self._profiles.values()):
            return
        self._overdue = False
        # With shuffle tracking off, Spark insists on some other way to keep the output.
        keep_output = not idle.tracks_shuffle
        for executor in idle.timed_out(self._sim.now):
            profile = self._containers[executor][1]
            if profile.executors > profile.wanted:
                self._release(executor, keep_output)
            else:  # it goes as soon as the target falls
                self._overdue = True

    def _make_way_for_other_profile(self) -> bool:
        """Release idle executors if the pending tasks need another kind, and none is granted.

        Otherwise executors that are kept for their output could block the cluster for ever.
        """
        if self._driver.running or self._starting or self._run.machines_are_executors:
            return False
        if not any(
            p.request and p.request.count and not p.executors and self._load(p)[1]
            for p in self._profiles.values()
        ):
            return False
        spare = [
            e for e, (_, profile) in self._containers.items() if profile.executors > profile.wanted
        ]
        for executor in spare:
            self._release(executor, keep_output=True)
        return bool(spare)

    def _release(self, executor: ExecutorState, keep_output: bool) -> None:
        container = self._containers[executor][0]
        self._close(executor, "released", keep_output)
        self._client.release(container)

    def _close(self, executor: ExecutorState, reason: str, keep_output: bool) -> None:
        self._containers.pop(executor)[1].executors -= 1
        self._must_revise_requests = True
        if executor.available:  # the engine has closed it if its machine has left
            self._sim.close_executor(executor, reason, keep_output=keep_output)
        if executor in self._scheduler.cores.workers:
            self._scheduler.remove_worker(executor)
            if self._idle:
                self._idle.remove(executor)
