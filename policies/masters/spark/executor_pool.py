"""One Spark application's executors: how many it asks for, and when they start and end."""

from math import ceil, inf

from policies.masters.protocol import Container, Request, ResourceManagerClient
from policies.masters.spark.context import WHOLE_MACHINE, ExecutorKind, SparkRun
from policies.masters.spark.idle_executors import IdleExecutors
from policies.masters.spark.task_scheduler import TaskScheduler
from policies.timers import Timers
from simulator import ApplicationState, ExecutorState, MachineState, StageState
from workloads.readers.spark.dynamic_allocation import Target
from workloads.readers.spark.settings import SparkSettings, executor_size
from workloads.tolerances import ROUNDING


class _Profile:
    """A resource profile: one kind of executor, with its own target and request."""

    request: Request  # set by `ExecutorPool.connect`

    def __init__(self, kind: ExecutorKind, target: Target | None, full: int, slots: float) -> None:
        self.kind = kind
        self.target = target  # under dynamic allocation
        self.full = full  # the fixed number of executors, or else the initial one
        self.slots = slots  # the tasks that one executor runs at once
        self.wanted = 0
        self.executors = 0  # running or starting


class ExecutorPool:
    """Requests and releases executors, and gives those that have started to the `scheduler`."""

    _client: ResourceManagerClient  # set by `connect`

    def __init__(
        self,
        application: ApplicationState,
        run: SparkRun,
        settings: SparkSettings,
        scheduler: TaskScheduler,
    ) -> None:
        self._application, self._run, self._sim = application, run, run.sim
        self._settings, self._scheduler = settings, scheduler
        self._driver = scheduler.drivers[application]
        self.idle: IdleExecutors | None = None
        """Tracks the idle executors. It is None unless dynamic allocation is on."""
        if settings["dynamicAllocation.enabled"]:
            self.idle = IdleExecutors(settings, self._driver.preferences.caching)
        self._profiles: dict[ExecutorKind, _Profile] = {}
        self._profile_of = {stage: self._profile_for(stage) for stage in application.stages}
        self._first_profile = next(iter(self._profiles.values()), None) or self._profile_for(None)
        self.initial = self._first_profile.full
        """How many executors it asks for before the first stage."""
        self._containers: dict[ExecutorState, tuple[Container, _Profile]] = {}
        self._starting = Timers[ExecutorState]()
        self._launched = 0

    def _profile_for(self, stage: StageState | None) -> _Profile:
        spec = stage.spec if stage else None
        kind = self._run.executor_for(self._application.spec, self._settings, spec)
        if kind not in self._profiles:
            target = Target(self._settings) if self.idle else None
            cores = kind.vcores
            if cores == WHOLE_MACHINE:
                allowed = (m for m in self._sim.machines if kind.machines >> m.index & 1)
                cores = next(allowed).spec.vcores
            slots = max(1.0, cores // stage.vcores) if stage else 1.0
            full = target.value if target else self._fixed_count(kind)
            self._profiles[kind] = _Profile(kind, target, full, slots)
        return self._profiles[kind]

    def _fixed_count(self, kind: ExecutorKind) -> int:
        """The number of executors without dynamic allocation: `spark.executor.instances`.

        If that is not set, it is as many as fit, as in standalone Spark.
        """
        if kind.vcores == WHOLE_MACHINE:
            return len(self._sim.machines)
        if instances := self._settings["executor.instances"]:
            return ceil(float(instances))
        count = 0
        for machine in self._sim.machines:
            by_memory = machine.memory_mb / kind.memory_mb if kind.memory_mb else inf
            count += int(min(machine.spec.vcores / kind.vcores, by_memory) + ROUNDING)
        return max(1, count)

    def next_timer(self) -> float:
        """When an executor will have started, a target will rise, or an executor may time out."""
        due = self._starting.next_time
        for profile in self._profiles.values():
            if self.idle and profile.target:
                next_check = self.idle.next_check if profile.executors > profile.wanted else inf
                due = min(due, profile.target.due, next_check)
        return due

    # Requests

    def connect(self, client: ResourceManagerClient) -> None:
        """Call this when the master starts, and again if it restarts."""
        self._client = client
        for priority, (kind, profile) in enumerate(self._profiles.items()):
            profile.request = client.new_request(
                kind.vcores, kind.memory_mb, priority, kind.machines
            )

    def revise(self, initializing: bool) -> None:
        """Release idle executors, ask for missing ones, and cancel requests that are too many.

        While the application is `initializing`, it wants its initial executors and no others.
        """
        for profile in self._profiles.values():
            if initializing:
                profile.wanted = profile.full if profile is self._first_profile else 0
            elif profile.target:
                tasks, waiting = self._load(profile)
                now, held = self._sim.now, profile.executors
                profile.wanted = profile.target.update(now, tasks, waiting, profile.slots, held)
            else:
                in_use = len(self._profiles) == 1 or self._load(profile)[0]
                profile.wanted = profile.full if in_use else 0
            if self.idle and profile.executors > profile.wanted:
                self._release_timed_out(self.idle, profile)
            if (missing := max(0, profile.wanted - profile.executors)) != profile.request.count:
                self._client.ask(profile.request, missing)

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

    # Starting executors

    def launch(self, container: Container) -> None:
        """Start an executor in a container that has just been granted."""
        request, machine = container.request, container.machine
        profile = next(p for p in self._profiles.values() if p.request is request)
        size = request.vcores, request.memory_mb
        if request.vcores == WHOLE_MACHINE:
            size = self._size_of_whole(machine)
        startup = self._next_startup()
        executor = self._sim.open_executor(self._application, machine, *size, startup=startup)
        container.executor = executor
        self._containers[executor] = container, profile
        self._starting.add(executor.ready, executor)
        profile.executors += 1
        self._launched += 1

    def register_started(self) -> None:
        """Give the scheduler the executors whose start-up is over."""
        if self._starting.next_time > self._sim.now:
            return
        for executor in self._starting.pop_due(self._sim.now):
            if executor in self._containers:
                self._scheduler.add_worker(executor)
                if self.idle:
                    self.idle.add(executor, self._sim.now)

    def _size_of_whole(self, machine: MachineState) -> tuple[float, float]:
        """The size of an executor that takes a whole machine, whose memory may be unlimited."""
        vcores, memory = machine.spec.vcores, machine.memory_mb
        if memory == inf:
            memory = executor_size(self._settings)[1] if self._application.spec.master else 0.0
            for stage in self._application.stages:
                memory = max(memory, stage.memory_mb * vcores / stage.vcores)
        return vcores, memory

    def _next_startup(self) -> float:
        """The start-up time of the next executor.

        For a single log, the initial executors take no time, because they were running before the
        simulation's clock began.
        """
        application = self._application.spec
        whole_machines = self._run.takes_whole_machines(application)
        if not self.idle and whole_machines:
            return 0.0
        if startup := self._run.options.executor_startup:
            return 0.0 if whole_machines and self._launched < self.initial else startup
        if not application.master or (application.startup and not self.idle):
            return 0.0
        return application.master.startup_of_executor(self._launched)

    # Ending executors

    def close(self, executor: ExecutorState, reason: str, keep_output: bool) -> None:
        """End an executor whose container has been taken away, or is about to be released."""
        self._containers.pop(executor)[1].executors -= 1
        if executor.available:  # the engine has closed it if its machine has left
            self._sim.close_executor(executor, reason, keep_output=keep_output)
        if executor in self._scheduler.cores.workers:
            self._scheduler.remove_worker(executor)
            if self.idle:
                self.idle.remove(executor)

    def close_all(self) -> None:
        for executor in list(self._containers):
            self.close(executor, "finished", keep_output=True)

    def make_way_for_other_profile(self) -> bool:
        """Release spare executors if the pending tasks need another kind. Return whether it did.

        Otherwise, executors that are kept for their output could block the cluster for ever.
        """
        if len(self._profiles) == 1 or self._run.machines_are_executors:
            return False
        if self._driver.running or self._starting:
            return False
        without_executors = (p for p in self._profiles.values() if p.wanted and not p.executors)
        if not any(self._load(profile)[1] for profile in without_executors):
            return False
        held = self._containers.items()
        spare = [executor for executor, (_, profile) in held if profile.executors > profile.wanted]
        for executor in spare:
            self._release(executor, keep_output=True)
        return bool(spare)

    def _release_timed_out(self, idle: IdleExecutors, profile: _Profile) -> None:
        for executor in idle.timed_out(self._sim.now):
            if profile.executors <= profile.wanted:
                break
            if self._containers[executor][1] is profile:
                # If shuffle tracking is off, Spark insists on some other way to keep the output.
                self._release(executor, keep_output=not idle.tracks_shuffle)

    def _release(self, executor: ExecutorState, keep_output: bool) -> None:
        container = self._containers[executor][0]
        self.close(executor, "released", keep_output)
        self._client.release(container)
