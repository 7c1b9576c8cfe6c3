"""The analysis of one run: how long it took, where the time went, and its critical paths."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from statistics import fmean

from experiments.analysis.breakdown import CAUSES, breakdown
from experiments.analysis.critical_path import critical_paths, stage_spans
from simulator import Result
from workloads import Application, InputError, Stage, Trace
from workloads.errors import unknown


class RunAnalysis:
    """The analysis of one application, or of the mean over all applications that have work."""

    def __init__(self, result: Result, application: str | None = None) -> None:
        self.result = result
        self.paths = critical_paths(result.schedule)
        names = [each.name for each in result.applications]
        if application is not None and application not in names:
            raise InputError(unknown("application", application, names))
        working = [index for index, path in enumerate(self.paths) if path]
        self.chosen = working if application is None else [names.index(application)]
        """The positions of the applications that it is about."""
        self.last = max(working, key=lambda index: self.paths[index][-1].until, default=0)
        """The position of the application that ended last."""
        self._seconds = breakdown(result.schedule, self.paths)

    @property
    def single(self) -> bool:
        """Whether it is about one application."""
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
