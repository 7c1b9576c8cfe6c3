"""The outcome of one simulation."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from math import fsum
from typing import TYPE_CHECKING, Any, Literal

from simulator import metrics
from simulator.backlog import EdgeUse, edge_use
from simulator.data_frames import data_frame
from simulator.locality import Locality, locality
from simulator.metrics import ApplicationResult
from simulator.schedule import Schedule
from simulator.stage_records import stage_records
from workloads import InputError, Workload
from workloads.errors import unknown

if TYPE_CHECKING:
    import pandas

SUMMARY_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A schedule and its figures. `experiments.run` adds the bounds; `simulate` has none.

    >>> import fracsched as fs
    >>> result = fs.run("chain", "fifo")
    >>> result.makespan, result.lower_bound, result.gap
    (24.0, 10.0, 1.4)
    """

    policy: str
    schedule: Schedule
    events: int
    checked: bool
    details: Mapping[str, Any] = field(default_factory=dict)
    precedence: str = "recorded"
    """"recorded", or what every edge was changed to for this run."""
    lower_bound: float | None = None
    """A makespan that no schedule can beat."""
    alone: Sequence[float] | None = None
    """For each application, a completion time that it cannot beat even in an empty cluster."""
    cluster: str | None = None
    """Which cluster it ran on, in a comparison of several."""
    reported_usage: Mapping[str, metrics.Usage] = field(default_factory=dict)
    """What the policy counted for each application. Read it in `applications`."""
    warnings: Sequence[str] = ()
    """Every warning about the input and the run."""
    replay_error: float | None = None
    """Simulated time / recorded time − 1 for the unchanged run, or None if nothing was recorded.

    With several applications, it is the error that is largest in size.
    """
    interval: tuple[float, float] | None = None
    """If a what-if changed a recorded run: the range that holds 80% of the real makespans."""
    interval_factors: tuple[float, float] | None = None
    """What to multiply a completion time by to get its own interval."""
    assumptions: Sequence[str] = ()
    """What a prediction assumed about the times of tasks."""
    idealised: bool = False
    """True if the applications use executors, but the policy started tasks without them."""
    strict_lower_bound: float | None = None
    """A makespan that no schedule can beat if it treats every edge as strict."""
    weighted_flow_lower_bound: float | None = None
    """A `weighted_flow_time` that no schedule can beat."""
    gap_from_effects: float | None = None
    """About how much of the gap is caused by effects, which the bound leaves out. For example, 0.4
    of a gap of 0.5. None if there are no effects, or if the gap is small."""

    @property
    def workload(self) -> Workload:
        """What was simulated, with every option applied."""
        return self.schedule.workload

    @cached_property
    def makespan(self) -> float:
        """The time at which the last task ends."""
        return self.schedule.makespan

    @cached_property
    def first_arrival(self) -> float:
        """When the first application with work arrives."""
        return metrics.first_arrival(self.workload)

    @property
    def gap(self) -> float | None:
        """Makespan / lower bound − 1, with both counted from the first arrival."""
        return self._gap_to(self.lower_bound)

    @property
    def strict_gap(self) -> float | None:
        """The gap to `strict_lower_bound`, if the schedule treats its fractional edges as strict.

        This is the fair measure of a policy such as `heft`. It is None if some follower worked
        beside its lead, or if the workload has no fractional edge.
        """
        if self._edge_use is None or self._edge_use.overlaps:
            return None
        return self._gap_to(self.strict_lower_bound)

    @property
    def peak_backlog(self) -> float | None:
        """The largest share of its work by which a lead was ahead of a follower.

        Only fractional edges count, and it is None if there are none.
        """
        return None if self._edge_use is None else self._edge_use.peak_backlog

    @cached_property
    def _edge_use(self) -> EdgeUse | None:
        return edge_use(self.schedule)

    def _gap_to(self, bound: float | None) -> float | None:
        if bound is None:
            return None
        least = bound - self.first_arrival
        return (self.makespan - self.first_arrival) / least - 1 if least > 0 else 0.0

    def interval_of(self, time: float) -> tuple[float, float] | None:
        """The 80% interval of a completion time in this run, or of a mean of them."""
        factors = self.interval_factors
        return factors and (factors[0] * time, factors[1] * time)

    @cached_property
    def applications(self) -> list[ApplicationResult]:
        """One record per application, in input order."""
        return metrics.application_results(self.schedule, self.alone, self.reported_usage)

    @property
    def mean_completion_time(self) -> float:
        """The mean of finish − arrival, over the applications that have work."""
        return float(self._statistics["mean_completion_time"])

    @property
    def weighted_completion_time(self) -> float:
        """Σ weight × finish."""
        return fsum(app.weight * app.finish for app in self.applications)

    @property
    def weighted_flow_time(self) -> float:
        """Σ weight × (finish − arrival)."""
        return fsum(app.weight * app.completion_time for app in self.applications)

    @cached_property
    def utilization(self) -> float:
        """The share of all vcore-seconds since the first arrival spent on work that was kept."""
        return metrics.utilization(self.schedule)

    @cached_property
    def preemptions(self) -> int:
        """How often an unfinished task left its container."""
        return metrics.preemptions(self.schedule)

    @cached_property
    def locality(self) -> Locality:
        """The node-local, rack-local and remote shares, and the MB that were moved."""
        return locality(self.schedule)

    @cached_property
    def queues(self) -> list[dict[str, Any]]:
        """Waiting time, slowdown, completion times and usage of each queue, by name."""
        members, with_work = defaultdict(list), defaultdict(list)
        for application in self.applications:
            members[application.queue].append(application)
        for application in self._with_work:
            with_work[application.queue].append(application)
        return [
            {
                "name": name,
                "applications": len(members[name]),
                **metrics.statistics(with_work[name]),
                **metrics.usage_totals(members[name]),
            }
            for name in sorted(members)
        ]

    @cached_property
    def stages(self) -> list[dict[str, Any]]:
        """One record per stage, in input order: its names, its times and its recorded metrics."""
        return stage_records(self.schedule)

    @property
    def applications_without_work(self) -> int:
        """How many applications are left out of the means and percentiles."""
        return len(self.applications) - len(self._with_work)

    @cached_property
    def _with_work(self) -> list[ApplicationResult]:
        return list(compress(self.applications, map(metrics.has_work, self.workload.applications)))

    @cached_property
    def _statistics(self) -> dict[str, Any]:
        return metrics.statistics(self._with_work)

    def figures(self) -> dict[str, Any]:
        """The headline figures as one flat record: a row for a table."""
        return {
            "policy": self.policy,
            "precedence": self.precedence,
            **({"cluster": self.cluster} if self.cluster else {}),
            "makespan": self.makespan,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            **self._statistics,
            "weighted_completion_time": self.weighted_completion_time,
            "weighted_flow_time": self.weighted_flow_time,
            "utilization": self.utilization,
            "segments": len(self.schedule),
            "preemptions": self.preemptions,
            "events": self.events,
            "checked": self.checked,
            "first_arrival": self.first_arrival,
            "applications_without_work": self.applications_without_work,
            "strict_lower_bound": self.strict_lower_bound,
            "strict_gap": self.strict_gap,
            "gap_from_effects": self.gap_from_effects,
            "weighted_flow_lower_bound": self.weighted_flow_lower_bound,
            "peak_backlog": self.peak_backlog,
            **self.locality._asdict(),
            **metrics.usage_totals(self.applications),
        }

    def accuracy(self) -> dict[str, Any]:
        """The keys of a JSON answer that say how far it can be trusted."""
        return {
            "replay_error": self.replay_error,
            "interval": self.interval and list(self.interval),
            "assumptions": list(self.assumptions),
            "idealised": self.idealised,
            "warnings": list(self.warnings),
        }

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints and `summary.json` holds."""
        return {
            "version": SUMMARY_VERSION,
            **self.figures(),
            **self.accuracy(),
            "details": dict(self.details),
            "queues": self.queues,
            "applications": [application._asdict() for application in self.applications],
        }

    def to_pandas(
        self, table: Literal["applications", "queues", "stages", "schedule"] = "applications"
    ) -> "pandas.DataFrame":
        """A DataFrame with a row for each application, queue, stage or segment."""
        if table not in (tables := ("applications", "queues", "stages", "schedule")):
            raise InputError(unknown("table", str(table), tables))
        frame = data_frame(getattr(self, table))
        return frame.assign(attempt=self.schedule.attempt) if table == "schedule" else frame

    def __repr__(self) -> str:
        bound = ""
        if self.gap is not None:
            bound = f", lower bound {self.lower_bound:.6g} (gap {self.gap:.2%})"
        return (
            f"<Result of {self.policy}: makespan {self.makespan:.6g}{bound}, "
            f"{len(self.schedule):,} segments, {'checked' if self.checked else 'NOT checked'}>"
        )
