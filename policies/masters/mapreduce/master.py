"""An application's requests for containers, where every stage waits for its leads to finish."""

from math import inf
from typing import Protocol

from policies.masters.mapreduce.rules import fails_application
from policies.masters.mapreduce.run_statistics import Notes
from policies.masters.mapreduce.settings import Settings
from policies.yarn.allocation.cluster import Size
from policies.yarn.allocation.queues import Queue, Schedulable
from policies.yarn.allocation.request import Request
from simulator import MachineState, Simulation, StageState, TaskState

# Added to a stage's index, these give the order of an application's requests. In Hadoop a retried
# map has priority 5, ahead of reduces (10) and other maps (20).
RETRY, COPY = -(2**40), 2**40


class Context(Protocol):
    """What the ResourceManager offers to all masters of a run."""

    sim: Simulation
    notes: Notes
    """It also holds the policy's options."""
    usable: int
    """The machines that can run anything. A reduce that may use them all holds back the maps."""

    def request(self, master: "Master", stage: StageState, *, filled: bool = True) -> Request:
        """A new request: for all tasks of `stage` near their input, or empty and for anywhere."""

    def avoid(self, request: Request, machines: int) -> None:
        """Keep a request that is not in an index off the machines in a bit mask."""

    def kill(self, task: TaskState) -> None:
        """Kill a task of the caller's own, and release its containers."""

    def wake(self, master: "Master", time: float) -> None:
        """Call the master's `heartbeat` at `time`."""


class Headroom(Protocol):
    def headroom(self) -> Size:
        """How much more the application is told that it could get."""


class Master(Schedulable):
    """Asks for a container for every task whose leads have finished, stages in input order.

    The scheduler does the accounting (`vcores`, `memory`, `usage`). After any call that changes
    what it asks for, a master calls `update_parent`.
    """

    __slots__ = ("_failed", "_requeued", "_retries", "context", "queue", "requests", "settings")

    attentive = False
    """Whether it hears of each finished and paused task, and has a `heartbeat` afterwards."""

    def __init__(self, settings: Settings, queue: Headroom, serial: int, context: Context) -> None:
        parent = queue if isinstance(queue, Queue) else None
        super().__init__(parent, serial, settings.application.weight)
        self.queue = queue
        self.context = context
        self.requests: dict[StageState, Request] = {}
        """The first request of each stage that has opened."""
        self.settings = settings
        self._retries: dict[StageState, Request] = {}
        self._requeued: set[TaskState] = set()
        self._failed: dict[StageState, set[TaskState]] = {}  # the tasks that are out of attempts

    # What it asks for

    def asks(self) -> list[tuple[Request, int]]:
        """Its requests, most urgent first, each with the number of containers wanted now."""
        return [
            (request, int(min(len(request.idle), self.room(request.stage))))
            for request in self.pending.entries()
        ]

    def head(self) -> Request | None:
        """Its most urgent request, if that stays so until it is served in full."""
        request: Request = self.pending.head()
        return request

    @property
    def starved(self) -> bool:
        """Whether it has or asks for reduces while none of its maps holds a container."""
        return False

    # What happens to it

    def offer(self, stage: StageState) -> None:
        """A stage has opened, or its last lead has finished."""
        if stage not in self.requests:
            self.requests[stage] = self.context.request(self, stage)
        if not stage.leads:
            self.ready(self.requests[stage])

    def ready(self, request: Request) -> None:
        """A stage's last lead has finished, for the first time or again."""
        request.early = False
        self._refresh(request.stage)

    def launch(self, request: Request, machine: MachineState) -> TaskState:
        """Start a task in a container that has been granted and counted."""
        task = request.take(machine)
        self.context.sim.start(task, machine)
        if self._retries:
            self._requeued.discard(task)
        if not request.idle:
            self._refresh(request.stage)
        return task

    def lost(self, task: TaskState, machine: MachineState, cause: str) -> None:
        """An attempt or its output is gone: by one of the engine's causes, or "preemption".

        The task is tried again at once, unless it has a copy. After a failure or the loss of a
        node it goes before all other requests, and takes any machine.
        """
        stage = task.stage
        if cause == "failure":
            self._count_failure(task)
        if task.status != "idle" or task in self._requeued:  # it may lose two attempts at once
            return
        if stage not in self._retries:
            self._retries[stage] = self._extra_request(stage, RETRY)
        self._requeued.add(task)
        urgent = cause != "preemption" and not stage.leads
        (self._retries if urgent else self.requests)[stage].put(task)
        self._refresh(stage)

    def blocked(self, stage: StageState) -> None:
        """A lead of an open stage must run again. The stage will be offered anew."""
        if stage in self.requests:
            self._refresh(stage)

    def finished(self, task: TaskState) -> None:
        """A task has finished."""

    def paused(self, task: TaskState) -> None:
        """A task has reached the progress that it was allowed."""

    def heartbeat(self) -> None:
        """Act on all that happened to the application in this instant."""

    def make_way(self) -> None:
        """It is `starved`, and no grant will end that."""

    # Keeping its requests in the index

    def room(self, stage: StageState) -> float:
        """How many more containers `stage` may take."""
        return inf

    def _requests_of(self, stage: StageState) -> list[Request]:
        retries = self._retries.get(stage)
        return [self.requests[stage], retries] if retries else [self.requests[stage]]

    def _extra_request(self, stage: StageState, rank: int) -> Request:
        request = self.context.request(self, stage, filled=False)
        request.key, request.early = rank + stage.index, False
        return request

    def _refresh(self, stage: StageState) -> None:
        """Keep in `pending` just those requests of `stage` that may be served now."""
        may_run = not (stage.leads or self.requests[stage].early) and self.room(stage) > 0
        for request in self._requests_of(stage):
            if may_run and request.idle:
                if not request.branch:
                    self.pending.add(request)
            elif request.branch:
                self.pending.remove(request)
        self.update_parent()

    def _count_failure(self, task: TaskState) -> None:
        """Note when Hadoop would give the application up. The simulation goes on."""
        stage, settings = task.stage, self.settings
        self.context.notes.failures += 1
        if task.failures >= settings.max_attempts(stage):
            failed = self._failed.setdefault(stage, set())
            failed.add(task)
            if fails_application(len(failed), len(stage.tasks), settings.tolerated_percent(stage)):
                self.context.notes.failed.setdefault(stage.application.name, self.context.sim.now)
