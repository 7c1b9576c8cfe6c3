"""How many machines a workload needs to meet a deadline."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from experiments.advice.scenario import Scenario, command
from experiments.advice.size_search import Search
from experiments.analysis.floor import floors
from experiments.output.sections import Item, Section, as_html, as_text
from experiments.output.text import count, number, seconds, shown
from experiments.single_run import collected_warnings
from policies import lower_bound
from simulator import Policy, Result
from simulator.metrics import first_arrival
from workloads import InputError, Trace, Workload, whatif
from workloads.progress import track

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZING_VERSION = 1

_UNIX_TIME = 1e8  # a first arrival after three years is a date, and no deadline counts from 1970
_LEAST_POINTS = 6
_FAULTS = ("slow-machines", "failures")
# Time need not fall with every machine, so smaller clusters are tried too while that is cheap.
_MOST_SPARE_RUNS, _MOST_SPARE_TASKS = 24, 25_000


class Point(NamedTuple):
    """One simulated size.

    >>> import fracsched as fs
    >>> fs.size("chain", 100, "fifo").curve[0].machines
    1
    """

    machines: int
    makespan: float
    machine_seconds: float
    """The machines times the seconds from the first arrival to the last end."""
    time: float
    """What the deadline is set on: the makespan from the origin, or the percentile."""


@dataclass(frozen=True, eq=False, repr=False)
class Sizing:
    """What `size` found. It prints as the command does, and shows itself in a notebook.

    >>> import fracsched as fs
    >>> fs.size("chain", deadline=1).machines is None
    True
    """

    deadline: float
    percentile: float | None
    machines: int | None
    """The fewest that meet the deadline; None if no cluster does."""
    curve: Sequence[Point]
    floor: float
    """A time that no number of machines can beat."""
    floor_cause: str
    result: Result
    """The run on `machines`, or else the quickest run."""
    arguments: list[str]
    """The words to add to `fracsched run WORKLOAD` to get that run."""
    trace: Trace
    recorded_machines: int
    origin: float
    """What the deadline counts from: 0, or the first arrival if that is a Unix time."""

    @property
    def makespan(self) -> float | None:
        """The makespan on `machines`."""
        return None if self.machines is None else self.result.makespan

    def to_dict(self) -> dict[str, Any]:
        """The object that `size --json` prints."""
        return {
            "version": SIZING_VERSION,
            "policy": self.result.policy,
            "checked": self.result.checked,
            "deadline": self.deadline,
            "origin": self.origin,
            "percentile": self.percentile,
            "machines": self.machines,
            "makespan": self.makespan,
            "arguments": None if self.machines is None else self.arguments,
            "floor": self.floor,
            "floor_cause": self.floor_cause,
            "curve": [point._asdict() for point in self.curve],
            "warnings": list(self.trace.warnings),
        }

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw time and machine-seconds against machines. `ax` gets only the time."""
        from experiments.output.plots.sizes import plot_sizes

        return plot_sizes(self._charts(), ax)

    def write(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write `report.html`, `size.json` and `size.png`, as `size --out` does."""
        from experiments.output.folder import write_all, write_json
        from experiments.output.plots.style import save
        from experiments.output.report.page import write_report

        writers = {
            "size.json": lambda path: write_json(self.to_dict(), path),
            "size.png": lambda path: save(self.plot(), path),
            "report.html": lambda path: write_report(
                [self.result], path, self.trace, self._sections(), self._charts()
            ),
        }
        write_all(writers, folder, force)

    @property
    def _measure(self) -> str:
        if self.percentile is not None:
            return f"p{self.percentile:g} completion time"
        return "time from the first arrival" if self.origin else "makespan"

    def _charts(self) -> list[list[dict[str, Any]]]:
        sizes, _, costs, times = map(list, zip(*self.curve, strict=True))

        def level(name: str, time: float, colour: str) -> dict[str, Any]:
            ends = {"xs": [0, sizes[-1]], "ys": [time, time]}
            return {"name": name, "colour": colour, "dash": True, **ends}

        line = {"colour": "#4477aa", "xs": sizes, "dots": True}
        return [
            [
                line | {"name": f"{self._measure} (s)", "ys": times},
                *[level("deadline", self.deadline, "#b44d12")] * (self.deadline < 2 * max(times)),
                level("floor", self.floor, "#616e7c"),
            ],
            [line | {"name": "machine-seconds", "ys": costs}],
        ]

    def _sections(self) -> list[Section]:
        best = _best(self.curve, self.deadline)
        size, target = count(best.machines, "machine"), f"the deadline of {number(self.deadline)} s"
        if self.machines is None:
            tried = f" of up to {self.curve[-1].machines:,} machines" * (
                self.floor <= self.deadline
            )
            text = f"No cluster{tried} meets {target}. The quickest that was tried has {size}."
        else:
            text = f"{size} meet{'s' * (best.machines == 1)} {target}"
            text += f", and {best.machines - 1:,} would not." if best.machines > 1 else "."
        text += f" The workload has {self.recorded_machines:,}."
        workload = self.result.workload
        if faults := [k for k in _FAULTS if whatif.without(workload, k) is not workload]:
            text += f" To size a mended cluster, add --without {','.join(faults)}."
        run = f"{self._measure} under {shown(self.result.policy, 60)}"
        item = Item(seconds(best.time), run, command=command(self.trace, self.arguments))
        rows = [
            (f"{n:,}", seconds(time), number(cost), "yes" if time <= self.deadline else "no")
            for n, _, cost, time in self._thinned(best)
        ]
        header = "machines", self._measure, "machine-seconds", "in time"
        floor = f"no number of machines gets below {seconds(self.floor)}. {self.floor_cause}"
        return [
            Section("", text, [item]),
            Section("The floor", floor),
            Section("Time and cost", table=[header, *rows]),
        ]

    def _thinned(self, best: Point) -> list[Point]:
        """Evenly spread points of the curve, with the recorded size and the answer's neighbour."""
        spread = np.linspace(0, len(self.curve) - 1, _LEAST_POINTS).round()
        wanted = best.machines, best.machines - 1, self.recorded_machines
        return [
            each for at, each in enumerate(self.curve) if at in spread or each.machines in wanted
        ]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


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
    search = Search(runs.time, deadline, runs.floor[0])
    search.time(base.size)
    with collected_warnings(), track("Trying sizes"):
        _explore(search, runs)
    scenario, result = runs.best
    scenario.warn(known=base.trace.warnings)
    return Sizing(
        *(float(deadline), percentile, search.fewest, sorted(runs.curve), *runs.floor, result),
        arguments=scenario.arguments(),
        trace=scenario.trace,
        origin=runs.origin,
        recorded_machines=whatif.recorded_size(base.workload),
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
        self.origin = first if deadline < _UNIX_TIME <= first else 0.0
        self.floor = _floor(base.workload, percentile, self.origin)

    def time(self, machines: int) -> float:
        scenario = replace(self.base, resize=machines)
        try:
            result = scenario.run()
        except InputError:
            if not self.curve:
                raise
            return math.inf  # too few to hold some container, or more than a limit allows
        if scenario.calibrated:  # tasks' times change with the size
            self.floor = min(self.floor, _floor(scenario.workload, self.percentile, self.origin))
        time = result.makespan - self.origin
        if self.percentile is not None:
            times = [each.completion_time for each in result.applications if each.completion_time]
            time = float(np.percentile(times or [0.0], self.percentile))
        span = max(0.0, result.makespan - first_arrival(result.workload))
        self.curve.append(Point(machines, result.makespan, machines * span, time))
        if _best(self.curve, self.deadline).machines == machines:
            self.best = scenario, result
        return time


def _best(curve: Sequence[Point], deadline: float) -> Point:
    """The smallest size that is in time, or else the smallest of the quickest."""
    return min(curve, key=lambda point: (max(point.time, deadline), point.machines))


def _explore(search: Search, runs: _Runs) -> None:
    """Find the answer, fill the curve in around it, and look for a smaller size that it missed."""
    base = runs.base
    tasks, possible = base.workload.task_count, search.floor <= search.deadline
    if possible:
        search.grow(most=tasks)
    search.narrow()
    centre = search.fewest or base.size
    for factor in 2, 1 / 2, 4, 1 / 4, 3 / 4, 3 / 2:
        if len(search.times) < _LEAST_POINTS:
            search.time(max(1, round(centre * factor)))
    spare = min(_MOST_SPARE_RUNS, _MOST_SPARE_TASKS // tasks) * possible
    untried = (
        n for n in range((search.fewest or max(search.times)) - 1, 0, -1) if n not in search.times
    )
    for machines in islice(untried, spare):
        bounded = runs.percentile is None and not base.calibrated
        if bounded and _too_few(base, machines, runs.origin + runs.deadline):
            break
        search.time(machines)
    search.narrow()


def _too_few(base: Scenario, machines: int, deadline: float) -> bool:
    """Whether the lower bound rules this size out, and with it every smaller one."""
    try:
        return lower_bound(replace(base, resize=machines).workload) > deadline
    except InputError:
        return True


def _floor(workload: Workload, percentile: float | None, origin: float) -> tuple[float, str]:
    """The floor of the makespan or of the percentile, and a sentence on its cause."""
    pairs = [
        pair
        for pair in zip(floors(workload), workload.applications, strict=True)
        if pair[0].seconds
    ]
    if not pairs:
        return 0.0, "No task has any work."
    if percentile is None:
        chain, application = max(pairs, key=lambda pair: pair[1].arrival + pair[0].seconds)
        arrival = application.arrival - origin
        floor = arrival + chain.seconds
    else:
        arrival = 0.0
        floor = float(np.percentile([chain.seconds for chain, _ in pairs], percentile))
        chain, application = min(pairs, key=lambda pair: abs(pair[0].seconds - floor))
    name = shown(application.name, 60)
    cause = f"{name} arrives at {seconds(arrival)}. " * bool(arrival)
    cause += "Its longest chain of tasks" if arrival else "The longest chain of tasks"
    cause += f" of {name}" * (len(pairs) > 1 and not arrival)
    cause += f" takes {seconds(chain.seconds - chain.driver)}"
    cause += f", and the driver's pauses add {seconds(chain.driver)}" * bool(chain.driver)
    cause += f". One task of {shown(chain.stage, 40)} takes {seconds(chain.longest_task)}."
    if percentile is not None and seconds(chain.seconds) != seconds(floor):
        cause += " The percentile lies between this application and the next."
    if arrival > chain.seconds:
        cause += " For a deadline that counts from each arrival, add --percentile 95."
    return floor, cause
