"""What a policy sees of a running simulation. Only the engine changes these objects."""

from math import inf
from typing import NamedTuple, Protocol

from simulator.chunk_counts import ChunkCounts
from workloads import Application, Machine, Stage, Workload
from workloads.chunks import buffer_limit, whole_chunks
from workloads.precedence import waits
from workloads.tolerances import FIT


class _Clock(Protocol):
    now: float


class _Attempt(Protocol):
    """The part of the engine's `Attempt` that `TaskState` reads."""

    work: float

    def work_done(self, now: float) -> float: ...
    def rate(self) -> float: ...
    def running(self) -> "list[tuple[int, MachineState, float, float]]": ...


class MachineState:
    """A machine, and what is free on it.

    >>> from simulator import SteppedRun
    >>> from workloads import load
    >>> run = SteppedRun(load("wordcount"))
    >>> run.step()
    True
    >>> run.sim.machines[0].fits(run.sim.unblocked[0])
    True
    """

    __slots__ = (
        "available",
        "executors",
        "free_memory_mb",
        "free_vcores",
        "index",
        "memory_mb",
        "name",
        "spec",
        "tasks",
    )

    def __init__(self, spec: Machine, index: int) -> None:
        self.spec = spec
        self.index = index
        self.name = spec.name
        self.memory_mb = inf if spec.memory_mb is None else spec.memory_mb
        self.free_vcores = spec.vcores
        self.free_memory_mb = self.memory_mb
        self.tasks: dict[TaskState, None] = {}
        """The tasks that hold a container here or run in an executor here, as an ordered set."""
        self.executors: dict[ExecutorState, None] = {}
        """The open executors and masters' containers. Their room does not count as free."""
        self.available = True
        """Whether it is in the cluster. If not, nothing is free on it."""

    def fits(self, stage: "StageState") -> bool:
        """Whether one more task of `stage` can run here now."""
        return (
            self.free_vcores >= stage.vcores * FIT
            and self.free_memory_mb >= stage.memory_mb * FIT
            and stage.spec.speed_on(self.spec) > 0
        )

    def _set_available(self, available: bool) -> None:
        self.available = available
        self.free_vcores = self.spec.vcores if available else 0.0
        self.free_memory_mb = self.memory_mb if available else 0.0

    def _give_back(self, vcores: float, memory_mb: float) -> None:
        if self.tasks or self.executors:
            self.free_vcores += vcores
            self.free_memory_mb += memory_mb
        else:  # leave no rounding error behind
            self.free_vcores, self.free_memory_mb = self.spec.vcores, self.memory_mb

    def __repr__(self) -> str:
        return f"machine {self.name!r}"


class ExecutorState:
    """A container that an application keeps on a machine, and what is free in it.

    `Simulation.open_executor` creates one. `index` numbers it among all executors of the run.

    >>> from simulator import SteppedRun
    >>> from workloads import load
    >>> run = SteppedRun(load("chain"))
    >>> run.step()
    True
    >>> executor = run.sim.open_executor(run.sim.arrived[0], run.sim.machines[0], 1, 0)
    >>> executor.fits(run.sim.unblocked[0]), executor.machine.free_vcores
    (True, 0.0)
    """

    def __init__(
        self,
        index: int,
        application: "ApplicationState",
        machine: MachineState,
        vcores: float,
        memory_mb: float,
        ready: float,
    ) -> None:
        self.index = index
        self.application = application
        self.machine = machine
        self.vcores = self.free_vcores = vcores
        self.memory_mb = self.free_memory_mb = memory_mb
        self.ready = ready
        """The time from which it takes tasks."""
        self.tasks: dict[TaskState, None] = {}
        """The tasks that run in it, as an ordered set."""
        self.available = True
        """False once it has been closed. Nothing is free in it then."""

    def fits(self, stage: "StageState") -> bool:
        """Whether it has room for one more task of `stage`."""
        return (
            self.free_vcores >= stage.vcores * FIT
            and self.free_memory_mb >= stage.memory_mb * FIT
            and stage.spec.speed_on(self.machine.spec) > 0
        )

    def _give_back(self, vcores: float, memory_mb: float) -> None:
        if self.tasks:
            self.free_vcores += vcores
            self.free_memory_mb += memory_mb
        else:  # leave no rounding error behind
            self.free_vcores, self.free_memory_mb = self.vcores, self.memory_mb

    def __repr__(self) -> str:
        return f"executor {self.index} on {self.machine!r}"


class AttemptState(NamedTuple):
    """An attempt that holds a container, as it is now."""

    number: int
    machine: MachineState
    start: float
    progress: float


class TaskState:
    """A task that has work. `index` is its position in its stage.

    >>> from simulator import SteppedRun
    >>> from workloads import load
    >>> run = SteppedRun(load("wordcount"))
    >>> run.step()
    True
    >>> next(run.sim.ready_tasks()).status
    'idle'
    """

    __slots__ = ("_attempt", "failures", "index", "machine", "stage", "status", "work")

    def __init__(self, stage: "StageState", index: int, work: float) -> None:
        self.stage = stage
        self.index = index
        self.work = work
        """In seconds at speed 1. If the workload has an estimate error, it is an estimate."""
        self.status = "idle"
        """"idle" or "finished" without a container; "setup", "work" or "wait" with one."""
        self.machine: MachineState | None = None
        """Where it is, or where it was last placed."""
        self.failures = 0
        """How many of its attempts have failed."""
        self._attempt: _Attempt | None = None

    @property
    def remaining(self) -> float:
        """The work still to do, in seconds at speed 1."""
        if (attempt := self._attempt) is None:
            return 0.0 if self.status == "finished" else self.work
        left = attempt.work - attempt.work_done(self.stage._cluster.now)
        return left * (self.work / attempt.work)

    @property
    def progress(self) -> float:
        """The share of its work that is done. A speculative copy counts only once it wins."""
        if (attempt := self._attempt) is None:
            return 1.0 if self.status == "finished" else 0.0
        return attempt.work_done(self.stage._cluster.now) / attempt.work

    @property
    def attempts(self) -> list[AttemptState]:
        """Its attempts that hold a container: none, one, or one and its speculative copy."""
        return (
            [AttemptState(*values) for values in self._attempt.running()] if self._attempt else []
        )

    def __repr__(self) -> str:
        return f"task {self.index} of {self.stage!r}"


class StageState:
    """A stage that has work. `index` numbers it among all stages of the workload.

    >>> from simulator import SteppedRun
    >>> from workloads import load
    >>> run = SteppedRun(load("wordcount"))
    >>> run.step()
    True
    >>> [(stage.progress, stage.ceiling) for stage in run.sim.unblocked]
    [(0.0, 1.0)]
    """

    def __init__(
        self, spec: Stage, index: int, application: "ApplicationState", clock: _Clock
    ) -> None:
        self.spec = spec
        self.index = index
        self.name = spec.name
        self.application = application
        self.work = spec.work
        self.vcores = spec.vcores
        self.memory_mb = spec.memory_mb
        self.tasks = [TaskState(self, i, work) for i, work in enumerate(spec.tasks) if work]
        self.unfinished = len(self.tasks)
        """How many tasks have not finished."""
        self.leads: dict[StageState, float] = {}
        """The overlap of the edge from each unfinished lead."""
        self.followers: dict[StageState, float] = {}
        """The overlap of the edge to each follower."""
        self.open = False
        """Whether its strict leads have finished and its delay has passed."""
        self.earliest = 0.0
        """The stage does not open before this time. It grows as the stage's strict leads finish."""
        self._cluster = clock
        self._lags: dict[StageState, float] = {}
        self._strict = 0  # unfinished strict leads
        self._done = self._rate = self._since = 0.0  # work done by `_since`, and its slope
        self._working = 0
        self._has_begun = False  # some task has had an attempt
        self._works = spec.tasks  # the true ones, of which `_done` is a part
        self._total = self.work
        self._finished = 0.0  # the true work of the finished tasks
        self._chunk_counts: ChunkCounts | None = None
        self._tracks_progress = False  # `_done` is kept up only once somebody has asked for it

    def speed(self, machine: MachineState) -> float:
        """Its tasks' speed on `machine`; 0 if they cannot run or never fit there."""
        return self.spec.speed_on(machine.spec)

    @property
    def progress(self) -> float:
        """The share of its work that is done, running tasks included."""
        if not self.unfinished:
            return 1.0
        if not self._tracks_progress:
            self._track_progress()
        done = self._done + self._rate * (self._cluster.now - self._since)
        return min(1.0, max(0.0, done / self._total))

    @property
    def finished_share(self) -> float:
        """The part of its `progress` that lies in finished tasks, which a kill cannot undo."""
        return min(1.0, max(0.0, self._finished / self._total)) if self.unfinished else 1.0

    @property
    def remaining(self) -> float:
        """The work still to do, in seconds at speed 1."""
        return self.work * (1 - self.progress)

    @property
    def ceiling(self) -> float:
        """The progress that its tasks may reach even if all other stages stop now.

        With chunks, this is the end of a chunk. With a buffer, it also depends on the followers.
        """
        ceiling = self._input_ceiling()
        if self.spec.buffer:
            for follower, overlap in self.followers.items():
                if overlap and follower.unfinished:
                    limit = buffer_limit(self.spec, follower.spec, overlap, follower._slowest())
                    ceiling = min(ceiling, limit)
        return ceiling

    def _input_ceiling(self) -> float:
        """The progress that the leads allow. Of a chunked lead, only finished chunks count."""
        if not self.open:
            return 0.0
        ceiling = 1.0
        for lead, overlap in self.leads.items():
            counts = lead._chunk_counts
            ceiling = min(ceiling, overlap * (counts.finished_share() if counts else lead.progress))
        return whole_chunks(ceiling, self.spec.chunks)

    def _slowest(self) -> float:
        """The progress of the task that is furthest behind."""
        if self._chunk_counts:
            return self._chunk_counts.slowest()
        return min(task.progress for task in self.tasks)

    def _track_progress(self) -> None:
        self._tracks_progress, self._done, self._since = True, 0.0, self._cluster.now
        for task in self.tasks:
            if attempt := task._attempt:
                self._done += attempt.work_done(self._since)
                if task.status == "work":
                    self._change_rate(self._since, attempt.rate(), 1)
            elif task.status == "finished":
                self._done += self._works[task.index]

    def _change_rate(self, now: float, change: float, tasks: int) -> None:
        self._done += self._rate * (now - self._since)
        self._since = now
        self._working += tasks
        self._rate = self._rate + change if self._working else 0.0

    def __repr__(self) -> str:
        return f"stage {self.name!r} of {self.application!r}"


class ApplicationState:
    """An application that has arrived. `index` is its position in the workload.

    >>> from simulator import SteppedRun
    >>> from workloads import load
    >>> run = SteppedRun(load("wordcount"))
    >>> run.step()
    True
    >>> [stage.name for stage in run.sim.arrived[0].stages]
    ['map', 'reduce', 'export']
    """

    def __init__(self, spec: Application, index: int, first_stage: int, clock: _Clock) -> None:
        self.spec = spec
        self.index = index
        self.name = spec.name
        self.arrival = spec.arrival
        self.weight = spec.weight
        self.queue = spec.queue
        self.user = spec.user
        stages: dict[int, StageState] = {}
        for position, constraints in waits(spec).items():
            stage = StageState(spec.stages[position], first_stage + position, self, clock)
            stages[position] = stage
            for lead, overlap in constraints.overlaps.items():
                stage.leads[stages[lead]] = stages[lead].followers[stage] = overlap
                stage._strict += not overlap
            stage._lags = {stages[lead]: lag for lead, lag in constraints.lags.items()}
            stage.earliest = spec.arrival + constraints.delay
        self.stages = list(stages.values())
        """Its stages that have work, leads first. Sort by `index` for input order."""
        self.unfinished = len(self.stages)
        """How many stages have not finished."""
        self.containers = 0
        """How many containers it holds now, whether they work, set up or wait. An executor or a
        master counts as one, and the tasks in an executor do not count."""
        self.vcores = self.memory_mb = 0.0
        """The total vcores of the containers that it holds now."""
        self._cluster = clock
        self._service = self._since = 0.0  # the service until `_since`

    @property
    def remaining(self) -> float:
        """The work still to do, in seconds at speed 1."""
        return sum(stage.remaining for stage in self.stages)

    @property
    def service(self) -> float:
        """The service that it has received so far: the vcore-seconds of all its containers."""
        return self._service + self.vcores * (self._cluster.now - self._since)

    def _hold(self, now: float, change: int, vcores: float, memory_mb: float) -> None:
        """Count a container that it takes (`change` = 1) or gives up (−1)."""
        self._service += self.vcores * (now - self._since)
        self._since = now
        self.containers += change
        if self.containers:
            self.vcores += change * vcores
            self.memory_mb += change * memory_mb
        else:  # leave no rounding error behind
            self.vcores = self.memory_mb = 0.0

    def __repr__(self) -> str:
        return f"application {self.name!r}"


class Loss(NamedTuple):
    """Work that a task has lost on a machine."""

    task: TaskState
    machine: MachineState
    cause: str
    """Why the work was lost. In all cases but "output", a container or a slot has come free.

    - "failure": the attempt failed.
    - "machine": its machine left the cluster.
    - "executor": the policy closed its executor.
    - "copy": the task's other attempt finished first.
    - "fetch": its input was lost in the instant in which it started.
    - "output": the task had finished, but its output is gone and a follower needs it.
    """


class ClusterState:
    """The machines, the applications, and what has happened since the policy was last called."""

    def __init__(self, workload: Workload, predictable: bool) -> None:
        self.now = 0.0
        self.costs = workload.costs
        self.network = workload.network
        self.predictable = predictable
        """True if every task takes exactly its work / speed, plus the launch or switch cost."""
        self.machines = [MachineState(spec, i) for i, spec in enumerate(workload.machines)]
        self.applications: dict[str, ApplicationState] = {}
        """The applications that have arrived and not finished, by name, in order of arrival."""
        self.arrived: list[ApplicationState] = []
        self.opened: list[StageState] = []
        """Stages whose strict leads and delay are over: they may run up to their `ceiling`."""
        self.unblocked: list[StageState] = []
        """Open stages whose last lead has finished: they may run to the end."""
        self.paused: list[TaskState] = []
        """Tasks that reached the progress or time given to `start`, or whose lead fell back."""
        self.finished: list[TaskState] = []
        self.lost: list[Loss] = []
        self.blocked: list[StageState] = []
        """Stages that have an unfinished lead again, because it has lost output."""
        self.joined: list[MachineState] = []
        self.left: list[MachineState] = []
        self.closed: list[ExecutorState] = []
        """Executors that were closed because their machine left."""
