"""Queues as a configuration file describes them, before the size of the cluster is known."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import ceil, inf
from pathlib import Path
from typing import Literal, NamedTuple

MAX_QUEUE_DEPTH = 32
"""The most levels of queues."""
MAX_QUEUES = 50_000
DEFAULT_MINIMUM_MB = 1024.0


class Quantity(NamedTuple):
    """An amount of one resource: a number of vcores or MB, a percentage, or a weight."""

    value: float
    unit: Literal["", "%", "w"] = ""

    def of(self, whole: float) -> float:
        """Its amount, where a percentage refers to `whole`."""
        if self.unit != "%":
            return self.value
        return whole * self.value / 100 if whole < inf else inf


class Resources(NamedTuple):
    vcores: Quantity
    memory: Quantity

    @property
    def is_absolute(self) -> bool:
        """Whether vcores and memory are both plain amounts, and not percentages or weights."""
        return not (self.vcores.unit or self.memory.unit)

    @classmethod
    def both(cls, value: float, unit: Literal["", "%", "w"] = "") -> "Resources":
        return cls(Quantity(value, unit), Quantity(value, unit))


NOTHING = Resources.both(0)
UNLIMITED = Resources.both(inf)


@dataclass(eq=False)
class QueueSettings:
    """One queue. The defaults are those of a queue that no file describes."""

    children: "dict[str, QueueSettings]" = field(default_factory=dict)
    kind: Literal["leaf", "parent", None] = None
    order: str | None = None
    maximum: Resources | None = None
    max_applications: int | None = None
    master_share: float | None = None
    """The share that masters may hold; negative for no limit."""
    preemptable: bool | None = None
    # The Fair Scheduler's
    weight: float = 1.0
    minimum: Resources = NOTHING
    child_maximum: Resources | None = None
    minimum_timeout: float | None = None
    """The timeout for preemption up to the minimum share. Like the next two, it is inherited."""
    share_timeout: float | None = None
    share_threshold: float | None = None
    # The Capacity Scheduler's
    capacity: Resources = Resources.both(1, "w")  # noqa: RUF009 (immutable)
    user_percent: float = 100.0
    user_factor: float = inf
    stopped: bool = False
    max_submitted: int | None = None
    priority: float = 0
    by_priority: bool | None = None
    """Whether its children are ordered by their priorities too. It is inherited."""
    default_priority: int = 0
    """The priority of an application that states none."""
    leaf_template: "QueueSettings | None" = None
    """The settings for a leaf queue that is created automatically below this queue."""
    parent_template: "QueueSettings | None" = None
    automatic: bool = False

    def walk(self, name: str = "root") -> "Iterator[tuple[str, QueueSettings]]":
        """Itself and the queues below it, with their paths."""
        yield name, self
        for part, child in self.children.items():
            yield from child.walk(f"{name}.{part}")


class Rule(NamedTuple):
    """A placement rule. Its `queue` may hold %user, %primary_group and the like."""

    queue: str
    create: bool = True
    parent: "Rule | None" = None
    kind: str = "user"
    matches: str = "*"
    """The user, group or application to which it applies."""
    otherwise: str = "skip"
    """What to do if the rule gives no queue: "skip", "default" or "reject"."""


@dataclass
class Site:
    """The settings of the whole ResourceManager. Times are in seconds.

    The defaults describe the idealised scheduler of a run with no configuration file. It has no
    heartbeats, no masters' containers, no rounding, and no limit on priorities.
    """

    heartbeats: bool = False
    masters: bool | None = False
    """Whether masters get containers. None means that they do if the machines are whole nodes."""
    preemption: bool = False
    heartbeat_interval: float = 1.0
    minimum_mb: float | None = None
    increment_mb: float | None = None
    maximum_mb: float = 8192
    maximum_vcores: float = 4
    states_maximum: bool = False
    master_mb: float = 1536
    master_vcores: float = 1
    max_priority: float = inf
    groups: dict[str, list[str]] = field(default_factory=dict)
    """Each user's groups, the primary one first."""
    # The Fair Scheduler's
    user_as_default_queue: bool = True
    allow_undeclared: bool = True
    update_interval: float = 0.5
    assign_multiple: bool = False
    dynamic_max_assign: bool = True
    max_assign: float = -1
    node_threshold: float = -1
    rack_threshold: float = -1
    reservable_nodes: float = 0.05
    reservation_multiple: float = 2
    utilization_threshold: float = 0.8
    fair_kill_wait: float = 15
    starvation_wait: float = 10
    # The Capacity Scheduler's
    multiple_assignments: bool = True
    max_assignments: float = 100
    max_off_rack: float = 1
    node_delay: float = 40
    rack_delay: float = -1
    full_reset: bool = True
    keep_looking: bool = True
    monitoring_interval: float = 3
    capacity_kill_wait: float = 15
    per_round: float = 0.1
    dead_zone: float = 0.1
    termination_factor: float = 0.2

    def rounded(self, memory_mb: float) -> float:
        """Round a container's memory up to the minimum allocation, and then to a whole step."""
        least = self.minimum_mb or DEFAULT_MINIMUM_MB
        step = self.increment_mb or least
        return ceil(max(memory_mb, least) / step) * step


@dataclass
class SchedulerConfig:
    """A scheduler's files, or the defaults that stand in for them."""

    root: QueueSettings = field(default_factory=QueueSettings)
    site: Site = field(default_factory=Site)
    order: str | None = None
    """The default order within a queue. The next three fields are defaults for queues too."""
    maximum: Resources = UNLIMITED
    max_applications: int | None = None
    master_share: float | None = None
    user_max_applications: dict[str | None, int] = field(default_factory=dict)
    """The limit on running applications, by user. The key None holds the limit for all others."""
    rules: list[Rule] = field(default_factory=list)
    # The Capacity Scheduler's
    declared_only: bool = False
    """True if a queue that the file does not declare can only be created from a template."""
    override: bool = False
    """Whether the rules also apply to an application that names its queue."""
    dominant: bool = False
    """True if the scheduler compares dominant resource shares (DRF), and not only memory."""
    max_submitted: float = inf
    # For the warning
    files: list[Path] = field(default_factory=list)
    unmodelled: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    """Elements that Hadoop skips too, such as misspelt ones."""
    remarks: list[str] = field(default_factory=list)

    @property
    def has_timeouts(self) -> bool:
        """Whether the Fair Scheduler can find any queue starved."""
        queues = [queue for _, queue in self.root.walk()]
        return any(q.minimum_timeout is not None or q.share_timeout is not None for q in queues)

    def most_running(self, queue: QueueSettings) -> int | None:
        return self.max_applications if queue.max_applications is None else queue.max_applications

    def refused(self, *causes: str) -> None:
        """Record reasons why Hadoop would not start with these files."""
        self.remarks += (f"Hadoop refuses this file, because {cause}" for cause in causes)
