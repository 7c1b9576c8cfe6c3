"""The answer of `explain`, as data: the causes of a run's time, and the changes that were tried."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from experiments.analysis import sharing
from experiments.analysis.critical_path import stage_spans
from experiments.analysis.memory import MemorySymptom, memory_symptoms
from experiments.analysis.run_analysis import RunAnalysis
from simulator import Result
from workloads import Trace

EXPLANATION_VERSION = 1

MIN_SAVING = 0.01
"""A change counts as helpful if it saves at least this share of the time."""


class Finding(NamedTuple):
    """A change that was simulated, and its result.

    >>> import fracsched as fs
    >>> best = fs.explain("chain", "fifo").findings[0]
    >>> best.arguments, best.makespan == fs.run("chain", "pipeline").makespan
    (['--policy', 'pipeline'], True)
    """

    kind: str
    """The name of an effect, or "partitions", "executors", "idle-executors", "cluster", "policy",
    "precedence" or "combination"."""
    name: str
    """The change in a few words."""
    text: str
    """The change as a sentence."""
    makespan: float
    completion_time: float
    """The completion time of the explained application, or the mean over all applications."""
    saving: float
    """The seconds by which the change lowers `completion_time`."""
    arguments: list[str]
    """Add these arguments to `fracsched run WORKLOAD` to get the same figures."""
    machines: int
    job_saving: float | None
    """How much sooner Spark's jobs end, on average. It is None if there are no Spark jobs."""
    settings: dict[str, str]
    """The properties of the real system that make the change. It is empty if there are none."""
    application: str | None
    """The id of the application that gets those properties, or None if they are for all.

    If they are for all applications with one name, it is that name.
    """
    theoretical: bool
    """True if no real system offers this change."""
    interval: tuple[float, float] | None
    """For a recorded run, the range that holds 80% of real completion times after the change."""
    executor_seconds: float | None
    """The cost after the change: the total time for which executors are held.

    It covers the explained application. If several are explained, it covers the one in
    `application`, or all of them if that is None.
    """
    executor_seconds_before: float | None
    """The executor-seconds without the change."""
    others_saving: float | None
    """The mean fall in the durations of all applications other than `application`."""
    applications: list[dict[str, Any]]
    """On a shared cluster, the applications whose duration changes most: `before` and `after`."""
    keeps_up: bool | None
    """Whether every stream keeps up with its trigger. It is None if there is no stream."""

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"interval": self.interval and list(self.interval)}


@dataclass(frozen=True, eq=False, repr=False)
class ExplanationData:
    """Everything that `explain` found. `Explanation` adds the ways to show it."""

    result: Result
    """The run that is explained."""
    trace: Trace
    findings: Sequence[Finding]
    """The changes that save at least 1%, largest saving first."""
    no_help: Sequence[Finding]
    """The other changes that were tried."""
    remarks: Sequence[str]
    """For each change that has no figure, a sentence that says why."""
    not_tried: Sequence[str] = ()
    """The names of the changes that were left out because the workload is large."""
    # These three keywords are in the released signature, so they keep their names.
    _account: RunAnalysis = field(kw_only=True)
    _machines: int = field(kw_only=True)
    _as_recorded: bool = field(kw_only=True)

    @property
    def analysis(self) -> RunAnalysis:
        """The critical paths of the run, and its time by cause."""
        return self._account

    @property
    def machines(self) -> int:
        """The number of machines, as `--resize` counts them."""
        return self._machines

    @property
    def as_recorded(self) -> bool:
        """Whether the run is a replay, with no what-if and no other policy."""
        return self._as_recorded

    @property
    def makespan(self) -> float:
        """The time at which the last task ends."""
        return self.result.makespan

    @property
    def completion_time(self) -> float:
        """The time from arrival to finish of the explained application, or the mean over all."""
        return self.analysis.completion_time

    @property
    def breakdown(self) -> dict[str, float]:
        """The makespan by cause, along the critical path of the last application to end."""
        last = self.analysis.last
        arrival = min(self.result.applications[last].arrival, self.makespan)
        return {"arrival": arrival, **self.analysis.causes([last])}

    @property
    def critical_path(self) -> list[dict[str, Any]]:
        """The stages that decided when the explained application, or the last one, finished."""
        schedule = self.result.schedule
        starts, ends = (column.tolist() for column in stage_spans(schedule))
        path = []
        for link in self.analysis.paths[self.analysis.featured]:
            application, stage = schedule.stages[link.stage]
            names: dict[str, Any] = {"application": application.name, "stage": stage.name}
            names |= {"label": stage.label, "description": stage.description}
            path.append(names | {"start": starts[link.stage], "end": ends[link.stage]})
        return path

    @cached_property
    def executor_seconds(self) -> float | None:
        """How long the executors of the explained applications are held in all."""
        return cost_of(self.result, self.analysis)

    @cached_property
    def memory(self) -> list[MemorySymptom]:
        """The stages that spilled, or lost much time to garbage collection or shuffle fetches."""
        applications = self.result.workload.applications
        return memory_symptoms(applications[index] for index in self.analysis.chosen)

    @cached_property
    def waits(self) -> list[sharing.Wait]:
        """The longest waits in the queue, and who held the cluster meanwhile."""
        return sharing.longest_waits(self.analysis)

    @cached_property
    def waste(self) -> list[sharing.Waste]:
        """On a shared cluster, the applications ranked by the memory that they left idle."""
        return sharing.waste(self.result)

    def to_dict(self) -> dict[str, Any]:
        """The object that `explain --json` prints."""
        analysis = self.analysis
        application = self.result.applications[analysis.featured]
        return {
            "version": EXPLANATION_VERSION,
            "policy": self.result.policy,
            "checked": self.result.checked,
            "makespan": self.makespan,
            "breakdown": self.breakdown,
            "application": application.name if analysis.single else None,
            "label": self.result.workload.applications[analysis.featured].label
            if analysis.single
            else None,
            "completion_time": self.completion_time,
            "completion_breakdown": analysis.causes(analysis.chosen),
            "queues": [self._queue(name, members) for name, members in analysis.queues.items()],
            "locality": self.result.locality._asdict(),
            "critical_path": self.critical_path,
            "findings": [finding.to_dict() for finding in self.findings],
            "no_help": [finding.to_dict() for finding in self.no_help],
            "remarks": list(self.remarks),
            **analysis.whole_run(),
            "not_tried": list(self.not_tried),
            "executor_seconds": self.executor_seconds,
            "memory": [symptom.to_dict() for symptom in self.memory],
            "waits": [wait.to_dict() for wait in self.waits],
            "waste": [entry.to_dict() for entry in self.waste],
            "applications": [application._asdict() for application in self.result.applications],
            **self.result.accuracy(),
        }

    def _queue(self, name: str, members: list[int]) -> dict[str, Any]:
        causes = self.analysis.causes(members)
        return {
            "name": name,
            "applications": len(members),
            "completion_time": sum(causes.values()),
            "completion_breakdown": causes,
        }


def cost_of(result: Result, analysis: RunAnalysis, application: str | None = None) -> float | None:
    """The executor-seconds that `result` uses.

    If one application is explained, only that one counts. Otherwise `application` counts, or all
    applications if it is None.
    """
    if analysis.single:
        application = result.applications[analysis.featured].name
    if application is None:
        return sharing.executor_seconds(result)
    applications = result.workload.applications
    ids = {app.name for app in applications if application in (app.name, app.label)}
    return sharing.executor_seconds(result, ids)
