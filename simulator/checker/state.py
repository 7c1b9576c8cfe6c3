"""What the checker knows of each stage and attempt."""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from math import inf

from simulator.checker.history import History
from simulator.errors import Violation
from workloads import Application, Stage

# A task has finished once its work is within the tolerance. If that was only NEARLY, a later row
# may still do the rest.
EXACTLY, NEARLY = 1, 2


class CheckedStage:
    """A stage's tasks, the edges that still hold it back, and its progress as a lead."""

    def __init__(self, application: Application, spec: Stage, index: int) -> None:
        self.application = application
        self.spec = spec
        self.index = index
        self.works = spec.tasks
        self.work = sum(spec.tasks)
        self.finished = bytearray(len(spec.tasks))  # 0, EXACTLY or NEARLY
        self.unfinished = len(spec.tasks) - spec.tasks.count(0.0)
        self.attempts: dict[int, CheckedAttempt] = {}  # by task: the older of its live attempts
        self.takes_shortcut = (
            False  # only capacity and work need checking, once it is free to start
        )
        self.shortcut_runs: dict[int, tuple[float, int, int, int]] = {}
        """The start, machine, attempt and executor of each task that took the shortcut."""
        self.missing_outputs: list[int] = []  # finished tasks whose output is gone, but not needed
        self.runs_directly = False  # some task of it has run outside any executor
        self.begun = bytearray(len(spec.tasks))
        self.hosts: Sequence[Sequence[str]] = ()  # if it matters where its tasks run
        self.vcores, self.memory = spec.vcores, spec.memory_mb
        self.earliest = application.arrival
        self.lags: dict[CheckedStage, float] = {}  # unfinished strict leads that a delay follows
        self.leads: dict[CheckedStage, float] = {}  # unfinished leads, and their overlaps
        self.followers: dict[CheckedStage, float] = {}
        self.history: History | None = None  # kept only where `pipelines` has a rule to check
        self.order = 0  # its place in its application, leads first
        self.has_overlap = False  # on an edge to a follower; only then are the next fields kept
        self.done = self.rate = self.since = 0.0  # its work by the time `since`, and the slope
        self.working = 0  # how many attempts make up that slope
        self.top_rate = 0.0  # of any one attempt
        # Followers that may have caught up with it, each with the number of its latest check.
        self.close_followers: dict[CheckedAttempt, int] = {}

    def name(self, task: int) -> str:
        return f"task {task} of stage {self.spec.name!r} of application {self.application.name!r}"


class CheckedAttempt:
    """One attempt, and its open segment if it has one."""

    # Most attempts never change most of these, so they start as values of the class.
    kind = ""  # of the open segment
    machine = executor = -1
    start = since = 0.0  # of the open segment, and the time up to which work is in `done`
    held_until = -inf  # the end of its last segment of any length
    speed = rate = top_rate = 0.0  # as stated; after all slowdowns; the highest rate so far
    done = 0.0
    segments = 0  # how many it has worked in
    first_work = -inf  # when it began to work, which tells it from the task's other attempts
    worked_as = ""  # "work" or "lost": an attempt is kept or lost as a whole
    fails_at = inf  # in work done
    failure = -1  # which of the task's stated failures that is
    slowdown = 1.0  # as a straggler
    counts = True  # its work is its stage's progress, which a copy's is not
    after_finish = False  # its task had finished before it began
    has_input = False  # it may go on though its leads have lost their output
    copy: "CheckedAttempt | None" = None  # the task's younger attempt, if it has two
    check = 0  # the number of its latest precedence check
    safe_until = -inf  # by that check, it cannot be ahead before this time
    overtaken: Violation | None = None  # raised unless it stopped as soon as its lead fell back

    def __init__(self, stage: CheckedStage, task: int, number: int) -> None:
        self.stage = stage
        self.task = task
        self.number = number

    def __str__(self) -> str:
        return self.stage.name(self.task)


def live_attempts(stage: CheckedStage) -> list[CheckedAttempt]:
    return [
        attempt for first in stage.attempts.values() for attempt in (first, first.copy) if attempt
    ]


def checked_stages(application: Application, first: int) -> list[CheckedStage]:
    """The checker's records of an application's stages, numbered from `first`, with their edges."""
    stages = {
        spec.name: CheckedStage(application, spec, first + position)
        for position, spec in enumerate(application.stages)
    }
    delays: dict[CheckedStage, float] = {}
    for order, name in enumerate(_leads_first(application)):
        stage = stages[name]
        stage.order = order
        edges = [*stage.spec.after.items(), *((lead, 0.0) for lead in stage.spec.waits_for)]
        delays[stage] = stage.spec.delay + max(
            (delays[stages[lead]] for lead, _ in edges if not stages[lead].work), default=0.0
        )
        delays[stage] = max(delays[stage], stage.spec.not_before)
        stage.earliest += delays[stage]
        for lead_name, overlap in edges:
            _add_edge(stages[lead_name], stage, overlap)
        for lead, overlap in stage.leads.items():
            if stage.spec.delay and not overlap:
                stage.lags[lead] = stage.lags.get(lead, 0.0) + stage.spec.delay
            if stage.work:
                lead.followers[stage] = overlap
                lead.has_overlap |= overlap > 0
    return list(stages.values())


def _add_edge(lead: CheckedStage, follower: CheckedStage, overlap: float) -> None:
    """Add an edge. If the lead has no work, add edges from its own leads instead.

    The overlaps of the two edges then multiply, and their delays add up.
    """
    for real, inner in ({lead: 1.0} if lead.work else lead.leads).items():
        follower.leads[real] = min(overlap * inner, follower.leads.get(real, 1.0))
    if not lead.work:
        for real, lag in lead.lags.items():
            follower.lags[real] = max(lag, follower.lags.get(real, 0.0))


def _leads_first(application: Application) -> list[str]:
    graph = {stage.name: [*stage.after, *stage.waits_for] for stage in application.stages}
    position = {name: index for index, name in enumerate(graph)}
    if all(position[lead] < position[name] for name in graph for lead in graph[name]):
        return list(graph)
    return list(TopologicalSorter(graph).static_order())
