"""`size`: how many machines a workload needs to meet a deadline."""

import math
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import islice, takewhile
from numbers import Real
from operator import itemgetter
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from experiments.advice.scenario import Scenario
from experiments.advice.size_search import Search
from experiments.analysis.floor import WorkloadFloor, workload_floor
from experiments.analysis.replay import scaled_finishes
from experiments.analysis.sharing import executor_seconds
from experiments.analysis.sizing import Point, SizingData, best_point
from experiments.analysis.streams import scale_of_whole_run, stream_results
from experiments.checked_run import (
    as_policy,
    collected_warnings,
    warn,
    with_bounds,
    with_recorded_files,
)
from experiments.output.sections import as_html, as_text
from experiments.output.sizing import floor_cause, sizing_charts, sizing_sections
from experiments.replay import Run, assess
from policies import lower_bound
from simulator import Policy, Result
from simulator.metrics import has_work
from workloads import InputError, Workload
from workloads.processes import call_all
from workloads.progress import track

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MIN_UNIX_TIME = 1e8  # a first arrival later than three years is taken to be a Unix time
_MIN_CURVE_POINTS = 6
# More machines are not always faster. So smaller clusters are tried too, within these limits.
_MAX_EXTRA_RUNS, _MAX_EXTRA_TASKS = 24, 25_000
_SECONDS_PER_UNIT = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


class Sizing(SizingData):
    """What `size` found. It prints as the command does, and shows itself in a notebook.

    >>> import fracsched as fs
    >>> fs.size("chain", deadline=1).machines is None
    True
    """

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw time and machine-seconds against machines. `ax` gets only the time."""
        from experiments.output.plots.sizes import plot_sizes

        return plot_sizes(sizing_charts(self), ax)

    def write(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `report.html`, `size.json` and `size.png`, as `size --out` does."""
        from experiments.output.folder import write_all, write_json
        from experiments.output.plots.style import save
        from experiments.output.report.page import write_report

        command = ["size", "--trigger" if self.keep_up else "--deadline", f"{self.deadline:.15g}"]
        if self.percentile is not None:
            command += ["--percentile", f"{self.percentile:g}"]
        writers = {
            "size.json": lambda path: write_json(self.to_dict(), path),
            "size.png": lambda path: save(self.plot(), path),
            "report.html": lambda path: write_report(
                [self.result],
                path,
                self.trace,
                sizing_sections(self),
                sizing_charts(self),
                command=command,
            ),
        }
        write_all(writers, folder, force)

    def __repr__(self) -> str:
        return as_text(sizing_sections(self))

    def _repr_html_(self) -> str:
        return as_html(sizing_sections(self))


def size(
    workload: object,
    deadline: float | str | timedelta | None = None,
    policy: str | Policy | None = None,
    *,
    percentile: float | None = None,
    trigger: float | str | timedelta | None = None,
    check: bool = True,
    **reading: Any,
) -> Sizing:
    """Find the fewest machines, like the recorded ones, on which the workload meets `deadline`.

    The deadline is a number of seconds, or text such as "10m" or "1.5h". It covers the whole
    duration, with start-up and shut-down. With `percentile`, it is on that percentile of the
    applications' durations. `workload` and the other keywords are those of `read_trace`, whose
    result is taken too.

    Without a deadline, the workload must be a stream. The answer is then the fewest machines on
    which a batch takes no longer than the trigger interval, on average. Give `trigger` if the log
    does not show that interval, or to try another one.

    >>> import fracsched as fs
    >>> fs.size("chain", deadline=15).machines
    2
    """
    given = None if deadline is None else parse_deadline(deadline)
    interval = None if trigger is None else parse_deadline(trigger, "--trigger")
    if interval and (given or percentile is not None):
        raise InputError("--trigger sizes a stream, so it takes no --deadline or --percentile")
    if percentile is not None and not _is_number_up_to(percentile, 100):
        raise InputError(f"--percentile must be above 0 and at most 100, not {percentile!r:.40}")
    if reading.get("resize") is not None:
        raise InputError("size chooses the number of machines itself, so it takes no --resize")
    with collected_warnings(show=True) as warnings:
        base = Scenario.read(workload, policy, check, reading)
        seconds = given or _trigger_interval(base.workload, percentile, interval)
        runs = _Runs(base, seconds, percentile, keep_up=given is None, trigger=interval)
        verdict = runs.keep_up or not _is_unfinished(base.workload)
        if verdict:
            with collected_warnings(), track("Trying sizes"):
                _explore(runs)
        scenario, run = runs.best_run()
        scenario.warn(known=base.trace.warnings)
        warn(*run.result.details.get("warnings", ()))
    curve = sorted(point for point in runs.points.values() if point)
    likely = [point.machines for point in curve if point.time <= seconds and verdict]
    safe = [point.machines for point in curve if point.safe_time <= seconds and verdict]
    return Sizing(
        deadline=seconds,
        percentile=percentile,
        machines=min(likely, default=None),
        curve=curve,
        floor=runs.least_time,
        floor_cause="" if runs.keep_up else floor_cause(runs.floor),
        result=replace(with_bounds(runs.assessment.annotate(run)), warnings=tuple(warnings)),
        arguments=scenario.arguments(),
        trace=scenario.trace,
        recorded_machines=base.size,
        origin=max(0.0, runs.origin),
        safe_machines=min(safe, default=None),
        verdict=verdict,
        keep_up=runs.keep_up,
    )


def parse_deadline(deadline: object, option: str = "--deadline") -> float:
    """The seconds of a deadline.

    >>> [parse_deadline(text) for text in ("90", "10m", "1.5h", "1h 30m")]
    [90.0, 600.0, 5400.0, 5400.0]
    """
    seconds = deadline
    if isinstance(deadline, timedelta):
        seconds = deadline.total_seconds()
    elif isinstance(deadline, str):
        text = deadline.lower().replace(" ", "")[:100]
        parts = re.findall(r"(\d+\.?\d*|\.\d+)(s|min|m|h|d)", text)
        if parts and "".join(number + unit for number, unit in parts) == text:
            seconds = sum(float(number) * _SECONDS_PER_UNIT[unit] for number, unit in parts)
        else:
            with suppress(ValueError):
                seconds = float(deadline)
    if not _is_number_up_to(seconds, math.inf):
        raise InputError(
            f"{option} must be a time above 0, such as 90, 10m or 1.5h, not {deadline!r:.40}"
        )
    return float(seconds)


def _is_number_up_to(value: object, limit: float) -> TypeGuard[float]:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return 0 < float(value) <= limit and math.isfinite(value)


def _trigger_interval(workload: Workload, percentile: float | None, stated: float | None) -> float:
    """The `stated` trigger interval, or else the shortest one of the workload's streams."""
    if percentile is not None or not any(stage.stream for stage in workload.stages):
        if stated:
            raise InputError("--trigger needs the log of a stream, but this has no batches")
        raise InputError("size needs a --deadline, such as 10m, unless the log is of a stream")
    intervals = [time for app in workload.applications for time in app.trigger_intervals.values()]
    if not (stated or intervals):
        raise InputError(
            "the log shows no trigger interval, perhaps because the stream never caught up; "
            "state it, as in --trigger 30s, or give a --deadline"
        )
    return stated or min(intervals)


def _is_unfinished(workload: Workload) -> bool:
    """Whether at least half of the recorded applications did not finish their work.

    A day of a real cluster always has a few that failed, and those should not prevent an answer.
    """
    working = [application for application in workload.applications if has_work(application)]
    return 2 * sum(application.incomplete for application in working) >= max(1, len(working))


class _Runs:
    """Simulates each size once, and keeps the run that answers the question."""

    def __init__(
        self,
        base: Scenario,
        deadline: float,
        percentile: float | None,
        keep_up: bool,
        trigger: float | None,
    ) -> None:
        self.base, self.deadline, self.percentile = base, deadline, percentile
        self.keep_up, self.trigger = keep_up, trigger
        self.tasks = sum(len(stage.tasks) for stage in base.workload.stages)
        applications = [app for app in base.workload.applications if has_work(app)]
        first = min((app.arrival - app.startup for app in applications), default=0.0)
        self.origin = first if deadline < _MIN_UNIX_TIME <= first else min(first, 0.0)
        self.floor = workload_floor(base.workload, percentile, self.origin)
        self.points: dict[int, Point | None] = {}
        """The result for each simulated size.

        It is None for a size that cannot run the workload.
        """

        scenario = base.changed(resize=base.size)
        with collected_warnings():
            run = scenario.run()
        # If resizing to the recorded size changes nothing, this run can serve as the replay.
        if scenario.workload == base.workload:
            run = run._replace(trace=base.trace)
        self.assessment = assess(base.input, [run], base.check)
        self._kept = scenario, run
        self._add(base.size, self._measure(scenario, run))

    @property
    def least_time(self) -> float:
        """A time that no size can beat.

        It is 0 for a stream, whose batches the floor does not bound.
        """
        return 0.0 if self.keep_up else self.floor.seconds

    def time(self, machines: int) -> float:
        """The time that is compared with the deadline, or infinity if this size cannot run."""
        point = self._point(machines)
        return point.time if point else math.inf

    def safe_time(self, machines: int) -> float:
        point = self._point(machines)
        return point.safe_time if point else math.inf

    def run_all(self, sizes: Iterable[int]) -> None:
        """Simulate these sizes at once."""
        new = [size for size in dict.fromkeys(sizes) if size not in self.points]
        calls = [partial(self._simulate, size) for size in new]
        for index, outcome in sorted(call_all(calls, self.base.workers()), key=itemgetter(0)):
            self._add(new[index], outcome)

    def best_run(self) -> tuple[Scenario, Run]:
        best = best_point([point for point in self.points.values() if point], self.deadline)
        if self._kept[0].size == best.machines:
            return self._kept
        scenario = self.base.changed(resize=best.machines)
        with collected_warnings():
            return scenario, scenario.run()

    def _point(self, machines: int) -> Point | None:
        self.run_all([machines])
        return self.points[machines]

    def _simulate(self, machines: int) -> tuple[Point, WorkloadFloor] | None:
        scenario = self.base.changed(resize=machines)
        try:
            run = scenario.run()
        except InputError:
            return None  # too few machines for some container, or more than a limit allows
        point, floor = self._measure(scenario, run)
        if best_point([point, *filter(None, self.points.values())], self.deadline) is point:
            self._kept = scenario, run
        return point, floor

    def _add(self, machines: int, outcome: tuple[Point, WorkloadFloor] | None) -> None:
        self.points[machines] = outcome[0] if outcome else None
        if outcome and outcome[1].seconds < self.floor.seconds:  # tasks' times change with the size
            self.floor = outcome[1]

    def _measure(self, scenario: Scenario, run: Run) -> tuple[Point, WorkloadFloor]:
        result, machines = run.result, scenario.size
        factors = self.assessment.interval_factors(run)
        time = self._time(result, 1.0)
        interval = factors and (self._time(result, factors[0]), self._time(result, factors[1]))
        cost = machines * max(0.0, result.makespan - result.first_arrival)
        if result.workload.machines_are_executors:
            cost = executor_seconds(result) or 0.0
        memory = sum(application.memory_mb_seconds for application in result.applications)
        point = Point(machines, result.makespan, cost, time, interval, memory)
        return point, workload_floor(scenario.workload, self.percentile, self.origin)

    def _time(self, result: Result, factor: float) -> float:
        """The time to compare with the deadline, if each completion time is `factor` times ours."""
        if self.keep_up:
            streams = stream_results(result)
            pairs = ((s.mean_batch_time, self.trigger or s.interval) for s in streams)
            loads = [time / interval for time, interval in pairs if interval]
            return factor * self.deadline * max(loads, default=0.0)
        if factor != 1:
            factor = scale_of_whole_run(result, factor)
        durations, ends = [], []
        finishes = scaled_finishes(result, factor)
        for spec, ran, finish in zip(
            result.workload.applications, result.applications, finishes, strict=True
        ):
            if ran.completion_time:
                durations.append(ran.duration + (factor - 1) * ran.completion_time)
                after_tasks = ran.duration - ran.completion_time - spec.startup
                ends.append(finish + after_tasks - self.origin)
        if self.percentile is None:
            return max(ends, default=0.0)
        return float(np.percentile(durations or [0.0], self.percentile))


def _explore(runs: _Runs) -> None:
    """Find the likely and the safe size, and fill in the curve around them."""
    base = runs.base
    search = _search(runs.time, runs)
    centre = search.fewest or base.size
    around = (max(1, round(centre * factor)) for factor in (2, 1 / 2, 4, 1 / 4, 3 / 4, 3 / 2))
    new = [size for size in dict.fromkeys(around) if size not in runs.points]
    runs.run_all(new[: max(0, _MIN_CURVE_POINTS - len(runs.points))])
    if runs.least_time <= runs.deadline:
        smaller = range((search.fewest or max(runs.points)) - 1, 0, -1)
        untried = (size for size in smaller if size not in runs.points)
        extra = islice(untried, min(_MAX_EXTRA_RUNS, _MAX_EXTRA_TASKS // runs.tasks))
        runs.run_all(takewhile(lambda size: not _is_ruled_out(runs, size), extra))
    if _search(runs.time, runs).fewest and runs.assessment.replay:
        _search(runs.safe_time, runs)


def _search(time: Callable[[int], float], runs: _Runs) -> Search:
    """Find the fewest machines whose `time` meets the deadline, starting from the known sizes."""
    search = Search(time, runs.deadline, runs.least_time)
    for size in list(runs.points):
        search.time(size)
    if search.floor <= search.deadline:
        search.grow(most=runs.tasks)
    search.narrow()
    return search


def _is_ruled_out(runs: _Runs, machines: int) -> bool:
    """Whether the lower bound shows that this size misses the deadline, as smaller ones do."""
    if runs.keep_up or runs.percentile is not None or runs.base.option("calibrate"):
        return False
    scenario = runs.base.changed(resize=machines)
    try:
        policy = as_policy(with_recorded_files(scenario.spec, scenario.trace))
        return lower_bound(policy.adapt(scenario.workload)) > runs.origin + runs.deadline
    except InputError:
        return True
