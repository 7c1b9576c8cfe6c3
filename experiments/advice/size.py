"""`size`: how many machines a workload needs to meet a deadline."""

import math
import os
from itertools import islice
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.advice.scenario import Scenario
from experiments.advice.size_search import Search
from experiments.analysis.floor import workload_floor
from experiments.analysis.sizing import Point, SizingData, best_point
from experiments.checked_run import collected_warnings
from experiments.output.sections import as_html, as_text
from experiments.output.sizing import floor_cause, sizing_charts, sizing_sections
from policies import lower_bound
from simulator import Policy, Result
from simulator.metrics import first_arrival
from workloads import InputError
from workloads.progress import track

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MIN_UNIX_TIME = 1e8  # a first arrival later than three years is taken to be a Unix time
_MIN_CURVE_POINTS = 6
# More machines are not always faster. So smaller clusters are tried too, within these limits.
_MAX_EXTRA_RUNS, _MAX_EXTRA_TASKS = 24, 25_000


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

        writers = {
            "size.json": lambda path: write_json(self.to_dict(), path),
            "size.png": lambda path: save(self.plot(), path),
            "report.html": lambda path: write_report(
                [self.result], path, self.trace, sizing_sections(self), sizing_charts(self)
            ),
        }
        write_all(writers, folder, force)

    def __repr__(self) -> str:
        return as_text(sizing_sections(self))

    def _repr_html_(self) -> str:
        return as_html(sizing_sections(self))


def size(
    workload: object,
    deadline: float,
    policy: str | Policy | None = None,
    *,
    percentile: float | None = None,
    check: bool = True,
    **reading: Any,
) -> Sizing:
    """Find the fewest machines, like the recorded ones, on which the makespan meets `deadline`.

    With `percentile`, the deadline is on that percentile of the applications' completion times.
    `workload` and the other keywords are those of `read_trace`, whose result is taken too.

    >>> import fracsched as fs
    >>> fs.size("chain", deadline=15).machines
    2
    """
    _require(deadline, math.inf, "--deadline must be a number of seconds above 0")
    if percentile is not None:
        _require(percentile, 100, "--percentile must lie above 0 and be at most 100")
    if reading.get("resize") is not None:
        raise InputError("size chooses the number of machines itself, so it takes no --resize")
    base = Scenario.read(workload, policy, check, reading)
    runs = _Runs(base, float(deadline), percentile)
    search = Search(runs.time, deadline, runs.floor.seconds)
    search.time(base.size)
    with collected_warnings(), track("Trying sizes"):
        _explore(search, runs)
    scenario, result = runs.best
    scenario.warn(known=base.trace.warnings)
    return Sizing(
        deadline=float(deadline),
        percentile=percentile,
        machines=search.fewest,
        curve=sorted(runs.curve),
        floor=runs.floor.seconds,
        floor_cause=floor_cause(runs.floor),
        result=result,
        arguments=scenario.arguments(),
        trace=scenario.trace,
        origin=runs.origin,
        recorded_machines=base.size,
    )


def _require(value: object, most: float, rule: str) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and 0 < float(value) <= most and math.isfinite(value)):  # type: ignore[arg-type]
        raise InputError(f"{rule}, not {value!r:.40}")


class _Runs:
    """Simulates sizes, and keeps the run that answers the question."""

    best: tuple[Scenario, Result]

    def __init__(self, base: Scenario, deadline: float, percentile: float | None) -> None:
        self.base, self.deadline, self.percentile = base, deadline, percentile
        self.curve: list[Point] = []
        first = first_arrival(base.workload)
        self.origin = first if deadline < _MIN_UNIX_TIME <= first else 0.0
        self.floor = workload_floor(base.workload, percentile, self.origin)

    def time(self, machines: int) -> float:
        scenario = self.base.changed(resize=machines)
        try:
            result = scenario.run()
        except InputError:
            if not self.curve:
                raise
            return math.inf  # too few to hold some container, or more than a limit allows
        if scenario.option("calibrate"):  # then the tasks' times change with the size
            floor = workload_floor(scenario.workload, self.percentile, self.origin)
            self.floor = min(self.floor, floor, key=lambda floor: floor.seconds)
        time = result.makespan - self.origin
        if self.percentile is not None:
            times = [each.completion_time for each in result.applications if each.completion_time]
            time = float(np.percentile(times or [0.0], self.percentile))
        span = max(0.0, result.makespan - first_arrival(result.workload))
        self.curve.append(Point(machines, result.makespan, machines * span, time))
        if best_point(self.curve, self.deadline).machines == machines:
            self.best = scenario, result
        return time


def _explore(search: Search, runs: _Runs) -> None:
    """Find the answer, fill the curve in around it, and look for a smaller size that it missed."""
    base = runs.base
    tasks, possible = (
        sum(len(stage.tasks) for stage in base.workload.stages),
        search.floor <= search.deadline,
    )
    if possible:
        search.grow(most=tasks)
    search.narrow()
    centre = search.fewest or base.size
    for factor in 2, 1 / 2, 4, 1 / 4, 3 / 4, 3 / 2:
        if len(search.times) < _MIN_CURVE_POINTS:
            search.time(max(1, round(centre * factor)))
    spare = min(_MAX_EXTRA_RUNS, _MAX_EXTRA_TASKS // tasks) if possible else 0
    untried = (
        n for n in range((search.fewest or max(search.times)) - 1, 0, -1) if n not in search.times
    )
    for machines in islice(untried, spare):
        bounded = runs.percentile is None and not base.option("calibrate")
        if bounded and _too_few(base, machines, runs.origin + runs.deadline):
            break
        search.time(machines)
    search.narrow()


def _too_few(base: Scenario, machines: int, deadline: float) -> bool:
    """Whether the lower bound rules this size out, and with it every smaller one."""
    try:
        return lower_bound(base.changed(resize=machines).workload) > deadline
    except InputError:
        return True
