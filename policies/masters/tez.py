"""Tez's application master: it passes a container from one task to the next.

Tez orders and releases its tasks much as MapReduce does, so a MapReduce master makes those
decisions here. `TezMaster` stands between that master and the ResourceManager. It keeps the
container of each task that succeeds, serves requests from such idle containers first, and returns
a container to YARN only after it has been idle for a while.
"""

from math import inf

from policies.masters.mapreduce import RunContext, new_master
from policies.masters.mapreduce.settings import JobSettings
from policies.masters.protocol import (
    ALL_MACHINES,
    ApplicationMaster,
    Container,
    LossCause,
    Request,
    ResourceManagerClient,
    Size,
)
from simulator import ApplicationState, ExecutorState, MachineState, StageState, TaskState
from workloads.tolerances import FIT

_IDLE_TIMEOUT = "tez.am.container.idle.release-timeout-{}.millis"


class TezMaster(ApplicationMaster, ResourceManagerClient):
    """The master of one Tez DAG. It is also the client through which its tasks get containers.

    Each container is an executor with one slot. Its output stays with the node's shuffle service.
    """

    _client: ResourceManagerClient  # set by `start`

    def __init__(self, application: ApplicationState, context: RunContext) -> None:
        self._application, self._sim = application, context.sim
        self._tasks = new_master(application, context)
        settings = JobSettings(application, context.options)
        self._reuses = settings.flag("tez.am.container.reuse.enabled", "true")
        # Tez draws each container's timeout between these two values. We take the middle.
        shortest = settings.number(_IDLE_TIMEOUT.format("min"), 5000)
        longest = max(shortest, settings.number(_IDLE_TIMEOUT.format("max"), 10_000))
        self._idle_timeout = (shortest + longest) / 2000
        self._rack_delay = (
            settings.number("tez.am.container.reuse.locality.delay-allocation-millis", 250) / 1000
        )
        self._min_held = settings.number("tez.am.session.min.held-containers", 0)
        self._held: dict[ExecutorState, Container] = {}  # as the ResourceManager granted them
        self._in_use: dict[ExecutorState, Container] = {}  # as the tasks' master got them
        self._idle_since: dict[ExecutorState, float] = {}
        self._requests: dict[Request, None] = {}  # some of these may have been served since
        self._starts_at = self._end = self._wake_time = inf

    # What the ResourceManager calls

    def start(self, client: ResourceManagerClient, container: Container | None) -> None:
        self._client, self.grant_delay = client, client.grant_delay
        master = self._application.spec.master
        self._starts_at = self._sim.now + (master.startup if master else 0.0)

    def granted(self, container: Container) -> None:
        request = container.request
        executor = self._sim.open_executor(
            self._application, container.machine, request.vcores, request.memory_mb
        )
        container.executor = executor
        self._held[executor] = container
        self._assign(executor, request)

    def lost(self, container: Container, cause: LossCause) -> None:
        if (executor := container.executor) and executor in self._held:
            del self._held[executor]
            self._idle_since.pop(executor, None)
            if in_use := self._in_use.pop(executor, None):
                self._tasks.lost(in_use, cause)
            self._close(executor, "preempted" if cause == "preemption" else "master lost")

    @property
    def stalled(self) -> bool:
        return self._tasks.stalled and self._next_timer() == inf

    # What the policy calls

    def stage_opened(self, stage: StageState) -> None:
        self._tasks.stage_opened(stage)

    def stage_blocked(self, stage: StageState) -> None:
        self._tasks.stage_blocked(stage)

    def task_finished(self, task: TaskState) -> None:
        self._tasks.task_finished(task)

    def task_paused(self, task: TaskState) -> None:
        self._tasks.task_paused(task)

    def task_lost(self, task: TaskState, machine: MachineState, cause: str) -> None:
        self._tasks.task_lost(task, machine, cause)

    def heartbeat(self) -> None:
        now = self._sim.now
        if self._starts_at <= now:
            self._starts_at = inf
            self._tasks.start(self, None)
            if not self._application.unfinished:
                self.unregister()
        if self._end <= now:
            for executor in list(self._held):
                self._return_to_yarn(executor, "finished")
            self._client.unregister()
            return
        if self._end == inf:
            self._tasks.heartbeat()
        if self._idle_since:
            self._reuse_idle_containers()
            self._release_idle_containers()
        if (due := self._next_timer()) < self._wake_time or self._wake_time <= now:
            self._wake_time = due
            if due < inf:
                self._client.wake(due)

    def after_grants(self) -> bool:
        return self._end == inf and self._tasks.after_grants()

    # What the tasks' master calls

    def new_request(
        self, vcores: float, memory_mb: float, priority: int = 0, machines: int = ALL_MACHINES
    ) -> Request:
        return self._client.new_request(vcores, memory_mb, priority, machines)

    def ask(self, request: Request, count: int) -> None:
        self._client.ask(request, count)
        self._requests[request] = None

    def release(self, container: Container) -> None:
        executor, task = container.executor, container.contents
        if executor is None or self._in_use.pop(executor, None) is None:
            return
        succeeded = task.status == "finished" and task.machine is container.machine
        if self._reuses and succeeded and executor.available:
            self._idle_since[executor] = self._sim.now
        else:
            self._return_to_yarn(executor, "released")

    def headroom(self) -> Size:
        return self._client.headroom()

    def wake(self, time: float) -> None:
        self._client.wake(time)

    def call_after_grants(self) -> None:
        self._client.call_after_grants()

    def unregister(self) -> None:
        self._end = min(self._end, self._sim.now + self._application.spec.shutdown)

    # Idle containers

    def _reuse_idle_containers(self) -> None:
        """Give idle containers to waiting tasks, the most urgent request first."""
        self._requests = {request: None for request in self._requests if request.count}
        for request in sorted(self._requests, key=lambda request: request.priority):
            for executor in list(self._idle_since):
                if not request.count:
                    break
                if self._suits(executor, request):
                    del self._idle_since[executor]
                    self._client.ask(request, request.count - 1)
                    self._assign(executor, request)

    def _suits(self, executor: ExecutorState, request: Request) -> bool:
        """Whether an idle container can serve `request`.

        If the request prefers hosts, the container must be on one of them or, after a delay, in one
        of their racks.
        """
        machine = executor.machine
        if not (executor.available and request.machines >> machine.index & 1):
            return False
        if executor.vcores < request.vcores * FIT or executor.memory_mb < request.memory_mb * FIT:
            return False
        if not request.places or machine.index in request.places:
            return True
        waited = self._sim.now >= self._idle_since[executor] + self._rack_delay
        return waited and (machine.spec.rack,) in request.places

    def _assign(self, executor: ExecutorState, request: Request) -> None:
        self._in_use[executor] = container = Container(request, executor.machine)
        container.executor = executor
        self._tasks.granted(container)

    def _release_idle_containers(self) -> None:
        for executor, since in list(self._idle_since.items()):
            if self._sim.now < since + self._idle_timeout or not self._may_release():
                break
            self._return_to_yarn(executor, "released")

    def _may_release(self) -> bool:
        """Whether an idle container may be released.

        A session keeps its minimum number of containers, unless its tasks need other ones.
        """
        return len(self._held) > self._min_held or any(r.count for r in self._requests)

    def _next_timer(self) -> float:
        due, now = min(self._starts_at, self._end), self._sim.now
        if self._idle_since and self._may_release():
            due = min(due, next(iter(self._idle_since.values())) + self._idle_timeout)
        if self._idle_since and any(request.count and request.places for request in self._requests):
            delays = (since + self._rack_delay for since in self._idle_since.values())
            due = min(due, next((time for time in delays if time > now), inf))
        return due

    def _return_to_yarn(self, executor: ExecutorState, reason: str) -> None:
        self._idle_since.pop(executor, None)
        self._close(executor, reason)
        self._client.release(self._held.pop(executor))

    def _close(self, executor: ExecutorState, reason: str) -> None:
        if executor.available:  # the engine has closed it if its machine has left
            self._sim.close_executor(executor, reason, keep_output=True)
