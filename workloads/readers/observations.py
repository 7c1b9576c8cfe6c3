"""The attempts of a recorded run, in one form for Spark, MapReduce and Tez.

Readers fill these records in. `workloads.effects` fits its model of task times to them.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal


@dataclass(eq=False, slots=True)
class ObservedAttempt:
    """One attempt at a task. Its instants are milliseconds on the log's clock."""

    node: str
    """The node to blame if the attempt was slow: a Spark executor's machine, or a Hadoop host."""
    executor: Hashable
    """A key that is equal for attempts that shared warm-up and competed for the same cores."""
    launch: float
    begin: float
    """When it began to work without waiting for input. This is after `launch` for a reduce."""
    end: float
    seconds: float
    """How long it worked."""
    outcome: str
    """The value "success", or the log's word for what went wrong."""
    read_bytes: float = 0
    """Bytes read from files and from the shuffle together."""
    input_mb: float = 0.0
    """The MB that the attempt must fetch if it does not run on a host of its input."""
    remote: bool = False
    """True if its input was on other hosts."""
    cpu_seconds: float = 0.0
    deserialize_seconds: float = 0.0
    host: str = ""
    container: str = ""
    """The id of a Tez container, in which other attempts may have run before."""
    container_launch_seconds: float = 0.0
    """The part of `seconds` in which that container was starting."""


@dataclass(eq=False, slots=True)
class ObservedTask:
    """A task, with the attempts that cost it time."""

    kept: ObservedAttempt
    """The attempt whose output was used, or the last attempt of a task that never succeeded."""
    failed: Sequence[ObservedAttempt] = ()
    killed: Sequence[ObservedAttempt] = ()
    """Attempts that were killed and had to start again. They do not count as failures."""
    overtaken: Sequence[ObservedAttempt] = ()
    """Attempts that lost to a speculative copy. Their seconds stop when the copy finished."""
    hosts: Sequence[str] = ()
    """The machines that hold its input."""
    index: int = 0
    """The number that the log gives it within its stage."""

    @property
    def succeeded(self) -> bool:
        return self.kept.outcome == "success"


@dataclass(eq=False)
class ObservedStage:
    """The attempts behind one `Stage`."""

    tasks: Sequence[ObservedTask]
    """The stage's tasks, in the order of `Stage.tasks`."""
    attempts: Sequence[ObservedAttempt]
    """Every attempt, whatever became of it."""
    local_output: bool = False
    """True if its output is lost with the machine that holds it."""
    starts_early: bool = False
    """True if the simulation can start its tasks before their leads have finished."""

    @property
    def recorded_tasks(self) -> list[tuple[int, str]]:
        """The value for `Stage.recorded_tasks`."""
        return [(task.index, task.kept.host) for task in self.tasks]

    @property
    def abandoned(self) -> list[int]:
        """The value for `Stage.abandoned`."""
        return [i for i, task in enumerate(self.tasks) if not task.succeeded]


@dataclass
class Observations:
    """The attempts behind a `Recording`."""

    system: Literal["spark", "hadoop"]
    applications: Sequence[Mapping[str, ObservedStage]]
    """For each application of the recording, its stages by name."""
    nodes: Mapping[str, str] = field(default_factory=dict)
    """Each machine's node. It is empty if the machines are not those that the attempts ran on."""
    lost_hosts: Sequence[tuple[str, float]] = ()
    """The host of each executor or node that was lost, and the second at which it was."""
