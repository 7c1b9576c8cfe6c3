"""The master of an application in which every stage waits for its leads to finish."""

from math import inf

from policies.masters.mapreduce.context import RunContext
from policies.masters.mapreduce.pending_tasks import LocalPendingTasks, PendingTasks
from policies.masters.mapreduce.rules import fails_application
from policies.masters.mapreduce.settings import JobSettings
from policies.masters.protocol import (
    ApplicationMaster,
    Container,
    LossCause,
    Request,
    ResourceManagerClient,
)
from simulator import ExecutorState, MachineState, StageState, TaskState

# A request's priority is its stage's index, plus one of these if it is not an ordinary request.
# The order is Hadoop's, where a retried map has priority 5, a reduce 10 and any other map 20.
RETRY_PRIORITY, EARLY_REDUCE_PRIORITY = -2 * 2**40, -(2**40)
COPY_PRIORITY, EARLY_TEZ_PRIORITY = 2**40, 2 * 2**40


class MapReduceMaster(ApplicationMaster):
    """Asks for one container for each task whose leads have finished, stages in input order."""

    wants_heartbeats = False
    _client: ResourceManagerClient  # set by `start`

    def __init__(self, settings: JobSettings, context: RunContext) -> None:
        self._settings = settings
        self._context = context
        self._sim = context.sim
        self._started = self._has_container = False
        self._end = inf
        self._pending: dict[StageState, PendingTasks] = {}  # for each stage that has opened
        self._retries: dict[StageState, PendingTasks] = {}
        self._by_request: dict[Request, PendingTasks] = {}
        self._waiting: dict[Request, None] = {}  # the unserved requests of ready stages
        self._containers: dict[tuple[TaskState, MachineState], Container] = {}
        self._requeued: set[TaskState] = set()
        self._out_of_attempts: dict[StageState, set[TaskState]] = {}

    # What the ResourceManager calls

    def start(self, client: ResourceManagerClient, container: Container | None) -> None:
        self._client, self._has_container = client, container is not None
        if self._started:  # this master replaces one that was lost, and keeps the finished tasks
            for stage in self._pending:
                self._update_requests(stage)
            return
        self._started = True
        for stage in self._settings.application.stages:
            if stage.open:
                self.stage_opened(stage)

    def granted(self, container: Container) -> None:
        request, machine = container.request, container.machine
        pending = self._by_request[request]
        container.contents = task = pending.take(machine)
        self._containers[task, machine] = container
        self._launch(task, container, pending)
        if not request.count:
            self._waiting.pop(request, None)

    def lost(self, container: Container, cause: LossCause) -> None:
        """Kill the container's task, with its speculative copy if it has one."""
        if task := container.contents:
            machines = [attempt.machine for attempt in task.attempts]
            del self._containers[task, container.machine]
            self._sim.kill(task)
            for machine in machines:
                if machine is not container.machine:
                    self._release(task, machine)
                self._retry(task, machine, "preemption")

    @property
    def stalled(self) -> bool:
        return all(task.status == "wait" for task, _ in self._containers)

    # What the policy calls

    def stage_opened(self, stage: StageState) -> None:
        if not self._started:
            return
        if stage not in self._pending:
            request = self._new_request(stage, 0)
            if stage.spec.hosts and self._sim.network:
                pending: PendingTasks = LocalPendingTasks(stage, request, self._context.places)
            else:
                pending = PendingTasks(stage, request, stage.tasks[::-1])
            pending.early = True
            self._pending[stage] = self._by_request[request] = pending
        if stage.leads:
            self._opened_early(self._pending[stage])
        else:
            self._became_ready(self._pending[stage])

    def stage_blocked(self, stage: StageState) -> None:
        if stage in self._pending:
            self._update_requests(stage)

    def task_finished(self, task: TaskState) -> None:
        self._client.release(self._containers.pop((task, task.machine)))  # type: ignore[arg-type]
        if not task.stage.application.unfinished:
            self._shut_down()

    def task_lost(self, task: TaskState, machine: MachineState, cause: str) -> None:
        if cause != "output":
            self._release(task, machine)
        if task.stage.application.unfinished:
            self._retry(task, machine, cause)

    def heartbeat(self) -> None:
        if self._sim.now >= self._end:
            self._client.unregister()

    def _shut_down(self) -> None:
        """End the application. A master that has a container keeps it until it has shut down."""
        end = self._sim.now + self._settings.application.spec.shutdown
        if not (self._has_container and end > self._sim.now):
            self._client.unregister()
        elif self._end == inf:
            self._end = end
            self._client.wake(end)

    # Steps that the subclasses extend

    def _opened_early(self, pending: PendingTasks) -> None:
        """A stage has opened while one of its leads is still running."""

    def _became_ready(self, pending: PendingTasks) -> None:
        """A stage's last lead has finished, for the first time or again."""
        pending.early = False
        self._update_requests(pending.stage)

    def _launch(self, task: TaskState, container: Container, pending: PendingTasks) -> None:
        """Start a task that was just taken from `pending`, in its new container."""
        self._sim.start(task, container.executor or container.machine)
        if self._retries:
            self._requeued.discard(task)

    def _retry(self, task: TaskState, machine: MachineState, cause: str) -> None:
        """Ask for a new container for a task that lost an attempt or its output.

        Nothing is asked for if the task still has another attempt. After a failure or the loss of
        a node, the request goes before all others and accepts any machine.
        """
        stage = task.stage
        if cause == "failure":
            self._count_failure(task)
        if task.status != "idle" or task in self._requeued:  # it may lose two attempts at once
            return
        if stage not in self._retries:
            self._retries[stage] = self._new_empty_pending(stage, RETRY_PRIORITY)
        self._requeued.add(task)
        urgent = cause != "preemption" and not stage.leads
        (self._retries if urgent else self._pending)[stage].put(task)
        self._update_requests(stage)

    def _containers_allowed(self, stage: StageState) -> float:
        """How many more containers `stage` may take."""
        return inf

    def _all_pending(self, stage: StageState) -> list[PendingTasks]:
        retries = self._retries.get(stage)
        return [self._pending[stage], retries] if retries else [self._pending[stage]]

    # Requests and containers

    def _new_request(self, stage: StageState, priority: int) -> Request:
        machines = self._context.masks.of(stage.spec)
        priority += stage.index
        return self._client.new_request(stage.vcores, stage.memory_mb, priority, machines)

    def _new_empty_pending(self, stage: StageState, priority: int) -> PendingTasks:
        pending = PendingTasks(stage, self._new_request(stage, priority), [])
        self._by_request[pending.request] = pending
        return pending

    def _update_requests(self, stage: StageState) -> None:
        """Ask for a container for each pending task of `stage` that may run now."""
        if self._pending[stage].early:
            return
        allowed = 0 if stage.leads else max(0, self._containers_allowed(stage))
        for pending in self._all_pending(stage):
            request, count = pending.request, int(min(len(pending.idle), allowed))
            if count != request.count:
                self._client.ask(request, count)
            if count:
                self._waiting[request] = None
            else:
                self._waiting.pop(request, None)

    def _place(self, task: TaskState, machine: MachineState) -> MachineState | ExecutorState:
        """Where to start the task. Under Tez's master, its container is an executor."""
        return self._containers[task, machine].executor or machine

    def _release(self, task: TaskState, machine: MachineState) -> None:
        self._client.release(self._containers.pop((task, machine)))

    def _count_failure(self, task: TaskState) -> None:
        """Record when Hadoop would have failed the application. The simulation goes on."""
        stage, settings = task.stage, self._settings
        self._context.failures += 1
        if task.failures >= settings.max_attempts(stage):
            failed = self._out_of_attempts.setdefault(stage, set())
            failed.add(task)
            if fails_application(len(failed), len(stage.tasks), settings.tolerated_percent(stage)):
                self._context.failed.setdefault(stage.application.name, self._sim.now)
