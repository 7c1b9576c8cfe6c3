"""The analysis of one run: how long it took, where the time went, and its critical paths."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from statistics import fmean
from typing import Any

from experiments.analysis.breakdown import CAUSES, breakdown
from experiments.analysis.critical_path import critical_paths, stage_spans
from experiments.analysis.streams import stream_results
from simulator import Result
from workloads import Application, InputError, Stage, Trace
from workloads.errors import unknown
from workloads.incident_warnings import incidents_of
from workloads.model.causes import split_pause


class RunAnalysis:
    """The analysis of one application, or of the mean over all applications that have work."""

    def __init__(self, result: Result, application: str | None = None) -> None:
        self.result = result
        self.paths = critical_paths(result.schedule)
        names = [ran.name for ran in result.applications]
        if application is not None and application not in names:
            raise InputError(unknown("application", application, names))
        working = [index for index, path in enumerate(self.paths) if path]
        self.chosen = working if application is None else [names.index(application)]
        """The positions of the applications that the analysis covers."""
        self.last = max(working, key=lambda index: self.paths[index][-1].until, default=0)
        """The position of the application that ended last."""
        self._seconds = breakdown(result.schedule, self.paths)

    @property
    def single(self) -> bool:
        """Whether the analysis covers exactly one application."""
        return len(self.chosen) == 1

    @property
    def featured(self) -> int:
        """The application whose critical path is shown: the chosen one, or the last to end."""
        return self.chosen[0] if self.single else self.last

    @cached_property
    def completion_time(self) -> float:
        """The mean over the chosen applications."""
        return mean_completion_time(self.result, self.chosen)

    @cached_property
    def queues(self) -> dict[str, list[int]]:
        """The chosen applications of each queue; the queues that spent most time come first."""
        members = defaultdict(list)
        for index in self.chosen:
            members[self.result.applications[index].queue].append(index)
        return dict(sorted(members.items(), key=lambda item: -self._seconds[item[1]].sum()))

    def causes(self, applications: list[int]) -> dict[str, float]:
        """The mean seconds of each cause over these applications."""
        means = self._seconds[applications].sum(axis=0) / max(1, len(applications))
        return dict(zip(CAUSES, means.tolist(), strict=True))

    @cached_property
    def duration(self) -> float:
        """The mean time from submission to end of the chosen applications."""
        return fmean([self.result.applications[index].duration for index in self.chosen] or [0.0])

    @cached_property
    def duration_causes(self) -> dict[str, float]:
        """`duration` by cause: the critical path, and the time before and after it."""
        seconds = self.causes(self.chosen)
        for index in self.chosen:
            application = self.result.workload.applications[index]
            simulated = self.result.applications[index]
            after = simulated.duration - simulated.completion_time - application.startup
            for parts in (
                split_pause(application.startup, application.startup_causes, "startup"),
                split_pause(max(0.0, after), application.shutdown_causes, "shutdown"),
            ):
                for cause, time in parts.items():
                    seconds[cause] += time / len(self.chosen)
        return seconds

    @cached_property
    def recorded_causes(self) -> dict[str, float] | None:
        """The mean recorded seconds of each cause, if all chosen applications were recorded."""
        records = [application.recorded_causes for application in self.applications]
        if not (records and all(records)):
            return None
        return {cause: fmean(record.get(cause, 0.0) for record in records) for cause in CAUSES}

    @property
    def applications(self) -> list[Application]:
        """The chosen applications. If none has any work, all applications are returned."""
        every = self.result.workload.applications
        return [every[index] for index in self.chosen] or list(every)

    def whole_run(self) -> dict[str, Any]:
        """The keys of `explain --json` that cover the time from submission to end."""
        recorded, applications = self.recorded_causes, self.applications
        names = {application.name for application in applications}
        streams = stream_results(self.result)
        return {
            "outcome": applications[0].outcome if len(applications) == 1 else None,
            "incidents": [
                {"application": application.name, "text": text}
                for application in applications
                for text in incidents_of(application)
            ],
            "duration": self.duration,
            "duration_breakdown": self.duration_causes,
            "recorded_duration": recorded and sum(recorded.values()),
            "recorded_breakdown": recorded,
            "streams": [stream._asdict() for stream in streams if stream.application in names],
        }

    def most_skewed_stage(self) -> tuple[Application, Stage]:
        """The stage on a critical path whose longest task is furthest above its mean task."""
        stages = self.result.schedule.stages
        return max(
            (stages[link.stage] for index in self.chosen for link in self.paths[index]),
            key=lambda pair: max(pair[1].tasks) - fmean(pair[1].tasks),
        )

    def recorded_time(self, trace: Trace) -> float | None:
        """What `completion_time` really was, if the trace has it for all chosen applications."""
        return self.mean_of(trace.completion_times)

    def mean_of(self, by_name: Mapping[str, float]) -> float | None:
        times = [by_name.get(self.result.applications[index].name, 0.0) for index in self.chosen]
        return fmean(times) if times and all(times) else None


def mean_completion_time(result: Result, applications: list[int]) -> float:
    """The mean time from arrival to finish of the applications at these positions."""
    return fmean([result.applications[index].completion_time for index in applications] or [0.0])


def job_spans(result: Result) -> dict[tuple[str, int], tuple[float, float]]:
    """The first start and the last end of each Spark job, by application and number."""
    spans: dict[tuple[str, int], tuple[float, float]] = {}
    starts, ends = (column.tolist() for column in stage_spans(result.schedule))
    for (application, stage), start, end in zip(result.schedule.stages, starts, ends, strict=True):
        if stage.job is not None and end:
            first, last = spans.get((application.name, stage.job), (start, end))
            spans[application.name, stage.job] = min(first, start), max(last, end)
    return spans
