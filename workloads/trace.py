"""A workload together with what its file says about the recorded run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import fsum
from pathlib import Path
from typing import Any, Literal, NamedTuple

from workloads.model import Workload

EFFECTS = ("failures", "slow-machines", "contention", "warm-up", "locality", "skew", "driver")
"""The kinds of effect, as `--without` takes them."""


@dataclass(frozen=True)
class ClusterOrigin:
    """Where a workload's machines come from."""

    kind: Literal["recorded", "given", "default"] = "recorded"
    """The machines are "recorded" in the input, "given" with `--cluster`, or a
    "default" cluster.
    """
    text: str = "recorded in the trace"
    resized_from: int | None = None
    """The number of machines before `--resize`."""

    def __str__(self) -> str:
        if self.resized_from is None:
            return self.text
        return f"{self.text}, resized from {self.resized_from:,}"


class Effect(NamedTuple):
    """Something that the cluster did to the recorded run."""

    kind: str
    text: str
    """A sentence that gives the effect's size and the evidence for it."""


@dataclass(frozen=True)
class Trace:
    """What `read_trace` found.

    >>> from workloads import read_trace
    >>> read_trace("wordcount").format
    'json'
    """

    workload: Workload
    format: str
    """The format's short name, as `--format` takes it."""
    recorded_task_seconds: float | None
    """The tasks' durations as the file gives them, before any wait is taken out."""
    warnings: tuple[str, ...]
    cluster: str
    """One phrase that says which cluster is used and where it comes from."""
    completion_times: Mapping[str, float] = field(repr=False)
    """Recorded seconds from arrival to finish, by application, where the file has them."""
    slowstart: float | None = None
    """The reduce slow start that most jobs ran with, if it is not Hadoop's default."""
    effects: tuple[Effect, ...] = ()
    """The effects that were separated from the recorded times. The simulation adds them again."""
    durations: Mapping[str, float] = field(default_factory=dict, repr=False)
    """Whole recorded seconds by application, where only a part of the run is simulated."""
    stage_times: Mapping[str, Mapping[str, tuple[float, float]]] = field(
        default_factory=dict, repr=False
    )
    """By application and stage, the recorded first launch and last end, from the arrival."""
    name: str = field(default="", compare=False)
    """The input as the user named it; empty for an object."""
    files: tuple[Path, ...] = field(default=(), repr=False, compare=False)
    """The real path of each file that was read, so that no output overwrites it."""
    cluster_origin: ClusterOrigin = field(default_factory=ClusterOrigin, repr=False, compare=False)
    """What `cluster` says about the machines' origin, as data."""
    recorded_policy: str | None = field(default=None, repr=False, compare=False)
    """If the input holds a YARN scheduler's configuration, the policy spec that uses it."""
    options: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    """The keywords that it was read with, except those that have their default value."""
    what_ifs: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """The names of the what-if options that were applied, such as "resize"."""
    unchanged: Workload | None = field(default=None, repr=False, compare=False)
    """If what-ifs changed a recorded run, the workload without them."""
    interval: tuple[float, float] | None = field(default=None, repr=False, compare=False)
    """For a prediction, two factors on the predicted time between which 80% of real runs should
    lie.
    """
    assumptions: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """What the what-ifs assumed in order to predict the tasks' times."""

    def to_dict(self) -> dict[str, Any]:
        """The object that `info --json` prints."""
        workload = self.workload
        stages = list(workload.stages)
        return {
            "format": self.format,
            "applications": len(workload.applications),
            "stages": len(stages),
            "edges": sum(len(stage.edges) for stage in stages),
            "tasks": workload.task_count,
            "abandoned_tasks": sum(len(stage.abandoned) for stage in stages),
            "queues": len({application.queue for application in workload.applications}),
            "last_arrival": max((app.arrival for app in workload.applications), default=0.0),
            "work_seconds": fsum(
                stage.work - fsum(stage.tasks[index] for index in stage.abandoned)
                for stage in stages
            ),
            "recorded_task_seconds": self.recorded_task_seconds,
            "machines": len(workload.machines),
            "cluster": self.cluster,
            "launch_cost": workload.costs.launch,
            "switch_cost": workload.costs.switch,
            "effects": [effect._asdict() for effect in self.effects],
            "durations": dict(self.durations),
            "warnings": list(self.warnings),
        }
