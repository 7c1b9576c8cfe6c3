"""The record of one job that the Rumen, job history and Tez readers share.

All times are epoch milliseconds.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from workloads.readers.hadoop.counters import Counters
from workloads.readers.hadoop.json_records import clean_name
from workloads.readers.hadoop.settings import ContainerSize

AttemptStatus = Literal["succeeded", "failed", "killed"]

# What the ResourceManager and the masters write when an attempt goes down with its node.
_NODE_LOSS_MESSAGES = (
    "*lost* node",
    "unusable node",
    "node_failed",
    "lost task tracker",
    "node failed",
)


class HadoopAttempt(NamedTuple):
    """One attempt at a task."""

    start: int
    finish: int
    host: str = ""
    """The host's name, or an empty string if it is not known."""
    outcome: AttemptStatus = "succeeded"
    shuffled: int = 0
    """When its shuffle ended, or 0."""
    input_mb: float = 0.0
    """The MB that it read from the file system or the shuffle, or 0 if that is not known."""
    cpu: int = 0
    """Its CPU time in milliseconds, or 0 if that is not known."""
    counters: Counters = Counters()
    error: str = ""
    """The first line of its diagnostics, if it did not succeed."""
    host_lost: int = 0
    """When its host was lost together with this attempt or its output. It is 0 otherwise."""
    launching: int = 0
    """The milliseconds that its container took to start. Tez's own figure leaves these out."""
    container: str = ""
    """The id of its container, if other attempts may have run in it too."""

    @property
    def duration(self) -> int:
        return self.finish - self.start


class TaskHistory(NamedTuple):
    """A task with at least one attempt whose times are known."""

    kept: HadoopAttempt
    """The attempt whose output was used, or the last attempt if none succeeded."""
    others: list[HadoopAttempt]
    """Its other attempts, in the order in which they started."""
    hosts: Sequence[str] = ()
    """The hosts that held its input."""
    number: int = 0
    """The number at the end of its id."""

    @property
    def succeeded(self) -> bool:
        return self.kept.outcome == "succeeded"

    @property
    def has_copy(self) -> bool:
        """True if two of its attempts ran at once, so that one was a speculative copy."""
        kept = self.kept
        return any(other.start < kept.finish and kept.start < other.finish for other in self.others)


@dataclass
class StageHistory:
    """The maps or the reduces of a MapReduce job, or a Tez vertex."""

    name: str
    size: ContainerSize = field(default_factory=ContainerSize)
    leads: dict[str, bool] = field(default_factory=dict)
    """The stages that it reads from. The value is True for a shuffle, which may overlap."""
    waits_for: Sequence[str] = ()
    ready: int = 0
    """When the stage could first ask for containers, if that is recorded."""
    declared: int = 0
    """How many tasks the file says that it has."""
    kept_if_empty: bool = False
    """True if it stays in the DAG even with no tasks, because other stages depend on it."""
    tasks: list[TaskHistory] = field(default_factory=list)
    untimed: int = 0
    """How many tasks the file lists without any attempt whose times are known."""

    def add_task(
        self, id: str, attempts: Iterable[HadoopAttempt], hosts: Sequence[str] = ()
    ) -> None:
        """Add a task with these attempts. If several succeeded, the last one to finish is kept."""
        timed = sorted(attempt for attempt in attempts if 0 < attempt.start <= attempt.finish)
        if not timed:
            self.untimed += 1
            return
        kept = max(timed, key=lambda attempt: (attempt.outcome == "succeeded", attempt.finish))
        timed.remove(kept)
        number = re.search("[0-9]{1,9}$", id)
        self.tasks.append(
            TaskHistory(kept, timed, hosts, int(number[0]) if number else len(self.tasks))
        )

    def attempts(self) -> Iterator[HadoopAttempt]:
        """Yield every attempt, including those that failed or were killed."""
        for task in self.tasks:
            yield task.kept
            yield from task.others

    @property
    def missing(self) -> int:
        """How many of the declared tasks the file does not list."""
        return max(0, self.declared - len(self.tasks) - self.untimed)

    @property
    def finish(self) -> int:
        """When its last task ended."""
        return max((task.kept.finish for task in self.tasks), default=0)


class WorkflowStep(NamedTuple):
    """The place of a job in a Hive query, a Pig script, an Oozie workflow or a Tez session."""

    workflow: str
    node: str = ""
    """Its name within the workflow."""
    successors: Mapping[str, Sequence[str]] = {}
    """The workflow's graph, if the history states it: the nodes that follow each node."""
    parents: Sequence[str] = ()
    """The ids of the jobs that it follows, as Pig states them."""


@dataclass
class History:
    """A MapReduce job or a Tez DAG as it ran. A time that is not known is 0."""

    name: str
    stages: list[StageHistory]
    user: str = "default"
    queue: str = "default"
    submit: int = 0
    launch: int = 0
    """When it was initialised, and could ask for its first task."""
    finish: int = 0
    reuses_containers: bool = False
    """True for Tez, whose master can pass a container from one task to the next."""
    setup: HadoopAttempt | None = None
    """The set-up task that Hadoop 1 runs before the maps, if there is one."""
    slotted: bool = False
    """True for Hadoop 1, whose hosts have separate slots for maps and for reduces."""
    settings: dict[str, str] = field(default_factory=dict)
    racks: dict[str, str] = field(default_factory=dict)
    """The rack of each host for which the file gives one."""
    label: str = ""
    outcome: str | None = None
    """One of `workloads.model.causes.OUTCOMES`, if the file tells."""
    diagnostics: str = ""
    master_starts: Sequence[int] = ()
    """When each attempt of its application master started, in order."""
    accepted: int = 0
    """When Tez accepted the DAG.

    This can be before `submit`, from which Tez counts the duration.
    """
    step: WorkflowStep | None = None

    def attempts(self) -> Iterator[tuple[StageHistory, HadoopAttempt]]:
        """Every attempt, with its stage."""
        return ((stage, attempt) for stage in self.stages for attempt in stage.attempts())

    def inputs(self, stage: StageHistory) -> list[HadoopAttempt]:
        """The attempts whose output `stage` read, in the order of their starts."""
        leads = (lead for lead in self.stages if lead.name in stage.leads)
        return sorted(task.kept for lead in leads for task in lead.tasks)

    @property
    def incomplete(self) -> bool:
        """True if it failed, was killed, or has no recorded end."""
        if self.outcome:
            return self.outcome != "succeeded"
        return not self.finish and bool(self.submit)

    @property
    def task_count(self) -> int:
        return sum(len(stage.tasks) for stage in self.stages)

    @property
    def arrival(self) -> int:
        """The submit time. If the file lacks it, this is the earliest time that the file has."""
        starts = (attempt.start for _, attempt in self.attempts())
        return self.submit or self.launch or min(starts, default=self.finish)

    @property
    def last_attempt_end(self) -> int:
        return max((attempt.finish for _, attempt in self.attempts()), default=0)


def maps_and_reduces() -> list[StageHistory]:
    """The two stages of a MapReduce job, still empty."""
    return [StageHistory("map"), StageHistory("reduce", leads={"map": True})]


def host_name(path: str | None) -> str:
    """The host in `/rack/host`, without the backslashes that old traces put before dots."""
    return clean_name((path or "").rpartition("/")[2].replace("\\", ""), "")


def rack_name(path: str | None) -> str:
    """The rack in `/rack/host`; empty if there is none."""
    return clean_name((path or "").rpartition("/")[0].replace("\\", "").strip("/"), "")


def blames_node_loss(diagnostics: str) -> bool:
    """True if an attempt's diagnostics say that its node was lost."""
    return any(mark in diagnostics[:2000].lower() for mark in _NODE_LOSS_MESSAGES)
