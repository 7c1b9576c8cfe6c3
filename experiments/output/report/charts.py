"""The data behind the report's charts, as plain JSON values."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from experiments.analysis.containers import Floats
from experiments.analysis.critical_path import Link, stage_spans
from experiments.analysis.holdings import Resource, holdings
from experiments.analysis.progress import Edge, Progress
from experiments.analysis.slowest_tasks import slowest_tasks
from experiments.analysis.usage import absences, time_origin, time_range, usage
from experiments.output.plots import captions, gantt_layout
from experiments.output.plots.colours import Colouring, mix
from experiments.output.plots.style import MUTED, PALETTE
from experiments.output.text import distinct, shown
from simulator import Result, Schedule
from simulator.schedule import WORK
from workloads.tolerances import ROUNDING

Data = dict[str, Any]

LEVELS = 10
"""A cell of a summarised timeline has one of this many levels of paleness."""
_CELLS_ACROSS, _CELLS_DOWN = 500, 100
_MAX_STAGES, _MAX_EDGES, _MAX_OWNERS = 40, 12, 8


class Axis(NamedTuple):
    """The page's time axis."""

    first: float
    last: float

    @classmethod
    def of(cls, results: Sequence[Result]) -> "Axis":
        """The axis that covers all tasks and executors of these runs."""
        first, last = time_range(result.schedule for result in results)
        executors = [executor for result in results for executor in result.schedule.executors]
        return cls(
            min([first, *(executor.start for executor in executors)]),
            max([last, *(executor.end for executor in executors)]),
        )

    @property
    def origin(self) -> float:
        return time_origin(*self)

    def times(self, times: Floats | Sequence[float]) -> list[float]:
        """Times counted from the origin. They are rounded, so that they compress better."""
        decimals = 10 - math.floor(math.log10(self.last - self.first or 1))
        return list((np.asarray(times) - self.origin).round(decimals).tolist())


def frame(result: Result, layout: gantt_layout.Rows, path: Sequence[Link], axis: Axis) -> Data:
    """The parts of a timeline other than its bars: machines, critical path and bound."""
    machines = [result.workload.machines[index] for index in layout.machine.tolist()]
    names = [machine.name for machine in machines]
    return {
        "machines": [shown(name) for name in names],
        "labels": distinct(names, 22),
        "shortLabels": distinct(names, 12),
        "lanes": min(8.0, float(layout.vcores.max())),
        "absences": [
            [row, *axis.times(period)]
            for row, machine in enumerate(machines)
            for period in absences(machine, axis.last)
        ],
        "path": [[link.stage, *axis.times([link.since, link.ready, link.until])] for link in path],
        "bound": axis.times([bound])[0] if (bound := captions.bound(result).value) else None,
    }


def slowest(schedule: Schedule, stages: Sequence[int], axis: Axis) -> Data:
    """For each of these stages, when it ran and which of its tasks was the slowest."""
    (starts, ends), tasks = stage_spans(schedule), slowest_tasks(schedule)
    return {
        str(stage): {
            "span": axis.times([starts[stage], ends[stage]]),
            "task": tasks[stage].task,
            "seconds": tasks[stage].seconds,
            "recorded": _recorded_task(schedule, stage, tasks[stage].task),
        }
        for stage in stages
        if stage in tasks
    }


def _recorded_task(schedule: Schedule, stage: int, task: int) -> tuple[int, str] | None:
    """The index and the host that the log gives for a task."""
    if not (recorded := schedule.stages[stage][1].recorded_tasks):
        return None
    index, host = recorded[task]
    return index, shown(host)


def segments(schedule: Schedule, layout: gantt_layout.Rows, axis: Axis) -> Data:
    """Every bar of the Gantt chart."""
    bars = gantt_layout.bars(schedule, layout)
    segment, row = bars.segment, bars.top.astype(np.int64)
    stages, tasks = schedule.stage[segment].tolist(), schedule.task[segment].tolist()
    recorded = []
    if any(stage.recorded_tasks for _, stage in schedule.stages):
        recorded = [_recorded_task(schedule, *pair) for pair in zip(stages, tasks, strict=True)]
    return {
        "recorded": recorded,
        "start": axis.times(schedule.start[segment]),
        "length": _digits((schedule.end - schedule.start)[segment]),
        "row": row.tolist(),
        "top": _digits(bars.top - row),
        "height": _digits(bars.height),
        "stage": stages,
        "task": tasks,
        "attempt": schedule.attempt[segment].tolist(),
        "kind": schedule.kind[segment].tolist(),
    }


def cells(
    schedule: Schedule, layout: gantt_layout.Rows, colours: Colouring, axis: Axis, detail: float
) -> Data:
    """A grid of cells, which replaces the bars of a run that is too large for the page."""
    times = np.linspace(*axis, round(_CELLS_ACROSS * detail) + 1)
    grid = gantt_layout.cells(schedule, layout, colours.of_segments(schedule), times, _CELLS_DOWN)
    level = np.ceil(grid.share * LEVELS * (1 - ROUNDING)).astype(np.int64)
    return {
        "times": axis.times(axis),
        "rowsEach": grid.rows_each,
        "shade": grid.shade.tolist(),
        "level": level.tolist(),
    }


def use_of_cluster(schedule: Schedule, axis: Axis, steps: int) -> Data:
    """Over time, the share of all vcores that each kind of segment holds, and that is present."""
    used, machines = usage(schedule, steps), schedule.workload.machines
    capacity = math.fsum(machine.vcores for machine in machines)
    memory = math.fsum(math.inf if m.memory_mb is None else m.memory_mb for m in machines)
    limited = 0 < memory < math.inf and used.memory_mb.any()
    middles, absent = (used.times[1:] + used.times[:-1]) / 2, np.zeros(len(used.times) - 1)
    for machine in machines:
        for start, end in absences(machine, axis.last):
            absent += machine.vcores * ((start <= middles) & (middles < end))
    kinds = np.unique(schedule.kind).tolist()
    return {
        "times": axis.times(used.times),
        "kinds": [[kind, _digits(used.vcores[kind] / capacity)] for kind in kinds],
        "memory": _digits(used.memory_mb / memory) if limited else None,
        "present": _digits(1 - absent / capacity) if absent.any() else None,
        "note": "" if used.exact else f"Summarised: means over {steps:,} equal steps.",
    }


def shared_cluster(schedule: Schedule, axis: Axis, steps: int) -> Data | None:
    """What each queue and each application holds and uses, or None for a single application."""
    applications, machines = schedule.workload.applications, schedule.workload.machines
    if len(applications) < 2:
        return None
    lives = [time for executor in schedule.executors for time in (executor.start, executor.end)]
    times = np.unique(np.concatenate([axis, schedule.start, schedule.end, lives]))
    if not (exact := len(times) <= steps + 1):
        times = np.linspace(*axis, steps + 1)
    labels = Counter(application.label for application in applications)
    owners = {
        "application": [
            a.label if a.label and labels[a.label] == 1 else a.name for a in applications
        ],
        "queue": [application.queue for application in applications],
    }
    if len(set(owners["queue"])) == 1:
        del owners["queue"]
    resources: dict[str, tuple[Resource, float]] = {"vcores": ("vcores", 1)}
    if any(e.memory_mb for e in schedule.executors) or any(s.memory_mb for _, s in schedule.stages):
        resources = {"GB of memory": ("memory_mb", 1024), **resources}
    memory = sum(machine.memory_mb or math.inf for machine in machines)
    return {
        "times": axis.times(times),
        "note": "" if exact else f"Summarised: means over {steps:,} equal steps.",
        "capacity": {"GB of memory": memory / 1024},
        "layers": {
            kind: {unit: _layers(schedule, names, *what, times) for unit, what in resources.items()}
            for kind, names in owners.items()
        },
    }


def _layers(
    schedule: Schedule, owners: list[str], resource: Resource, unit: float, times: Floats
) -> list[Data]:
    """The layers of a stacked chart: one for each of the largest owners, and one for the rest.

    `owners` has the owner's name for each application.
    """
    names = {name: position for position, name in enumerate(dict.fromkeys(owners))}
    held, used = holdings(schedule, resource, np.array([names[name] for name in owners]), times)
    ranked = np.argsort(-held @ np.diff(times), kind="stable").tolist()
    shown_names, rest = list(map(shown, names)), ranked[_MAX_OWNERS:]
    groups = [
        (shown_names[owner], colour, [owner])
        for owner, colour in zip(sorted(ranked[:_MAX_OWNERS]), PALETTE, strict=False)
    ]
    if rest:
        groups.append((f"{len(rest):,} more", MUTED, rest))
    return [
        {
            "name": name,
            "colour": colour,
            "pale": mix(colour, "white", 0.65),
            "held": _digits(held[members].sum(axis=0) / unit),
            "used": _digits(used[members].sum(axis=0) / unit),
        }
        for name, colour, members in groups
    ]


def edges_to_show(progress: Progress) -> list[Edge]:
    """The edges that get a close-up: those on which a follower may run beside its lead."""
    return [edge for edge in progress.edges(_MAX_EDGES) if edge.overlap]


def progress(
    result: Result, shared: Sequence[Edge], colours: Colouring, axis: Axis, points: int
) -> Data:
    """The progress curves of the stages, and close-ups of this run's edges and of the `shared`
    edges.
    """
    schedule = result.schedule
    found = Progress(schedule)
    pairs = dict.fromkeys(edge[:2] for edge in (*shared, *edges_to_show(found)))
    edges = [edge for pair in pairs if (edge := found.edge(*pair))]
    # With only two stages, the close-up already shows both curves.
    stages = [] if edges and found.stage_count == 2 else found.stages(_MAX_STAGES)
    # A few curves may have the points that many would share.
    curves = [found.curve(stage, points * _MAX_STAGES // max(4, len(stages))) for stage in stages]
    exact = all(curve.exact for curve in curves)
    notes = captions.stages_shown(len(stages), found.stage_count, exact) if stages else []
    return {
        "curves": [
            {
                "name": shown(captions.stage_name(schedule, stage)),
                "colour": colour,
                "xs": axis.times(curve.times),
                "ys": _digits(curve.progress),
            }
            for stage, curve, colour in zip(stages, curves, colours.of_curves(stages), strict=True)
        ],
        "curvesNote": " ".join(notes),
        "trails": [_trail(found, edge, axis, 3 * points) for edge in edges],
    }


def _trail(found: Progress, edge: Edge, axis: Axis, points: int) -> Data:
    trail = found.trail(edge, points)
    return {
        "names": [shown(captions.stage_name(found.schedule, stage)) for stage in edge[:2]],
        "key": f"{edge.lead} {edge.follower}",
        "kind": captions.edge_kind(edge),
        "times": axis.times(trail.times),
        "lead": _digits(trail.lead),
        "follower": _digits(trail.follower),
        "limit": _digits(trail.limit) if 0 < edge.overlap < 1 else None,
    }


def completion_times(result: Result) -> Floats:
    """The completion times of the applications, or of the tasks if there is one application."""
    schedule, applications = result.schedule, result.applications
    if len(applications) != 1 or not len(schedule):
        return np.array([application.completion_time for application in applications])
    kept = np.flatnonzero(schedule.kind == WORK)
    order = kept[np.lexsort((schedule.task[kept], schedule.stage[kept]))]
    last = np.diff(schedule.stage[order], append=-1) != 0
    last |= np.diff(schedule.task[order], append=-1) != 0
    return np.asarray(schedule.end[order[last]] - applications[0].arrival)


def spread(times: Floats, points: int) -> Data:
    """The cumulative distribution of `times`, with at most this many points."""
    ranks = np.unique(np.linspace(0, len(times) - 1, min(points, len(times))).round().astype(int))
    return {"xs": _digits(np.sort(times)[ranks]), "ys": _digits((ranks + 1) / max(1, len(times)))}


def _digits(values: Floats) -> list[float]:
    """Round to six significant digits, which is the most that the page shows."""
    scale = 10 ** (5 - np.floor(np.log10(np.where(values > 0, values, 1.0))))
    return list((np.rint(values * scale) / scale).tolist())
