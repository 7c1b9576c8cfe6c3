"""The data behind the report's charts, as plain JSON values."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from experiments.analysis.containers import Floats
from experiments.analysis.critical_path import Link
from experiments.analysis.progress import Edge, Progress
from experiments.analysis.usage import absences, time_origin, usage
from experiments.output.plots import captions, gantt_layout
from experiments.output.plots.colours import Colouring
from experiments.output.text import distinct, shown
from simulator import Result, Schedule
from simulator.schedule import WORK
from workloads.tolerances import ROUNDING

Data = dict[str, Any]

LEVELS = 10
"""The degrees of paleness in a summarised Gantt chart."""
_CELLS_ACROSS, _CELLS_DOWN = 500, 100
_MOST_STAGES, _MOST_EDGES = 40, 12


class Axis(NamedTuple):
    """The page's time axis."""

    first: float
    last: float

    @property
    def origin(self) -> float:
        return time_origin(*self)

    def times(self, times: Floats | Sequence[float]) -> list[float]:
        """From the origin, and rounded to what a zoom can tell apart, which packs much better."""
        decimals = 10 - math.floor(math.log10(self.last - self.first or 1))
        return list((np.asarray(times) - self.origin).round(decimals).tolist())


def frame(result: Result, layout: gantt_layout.Rows, path: Sequence[Link], axis: Axis) -> Data:
    """What a Gantt chart has besides its bars."""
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
        "path": [[link.stage, *axis.times(link[1:])] for link in path],
        "bound": axis.times([result.lower_bound])[0] if result.lower_bound else None,
    }


def segments(schedule: Schedule, layout: gantt_layout.Rows, axis: Axis) -> Data:
    """Every bar of the Gantt chart."""
    bars = gantt_layout.bars(schedule, layout)
    segment, row = bars.segment, bars.top.astype(np.int64)
    return {
        "start": axis.times(schedule.start[segment]),
        "length": _digits((schedule.end - schedule.start)[segment]),
        "row": row.tolist(),
        "top": _digits(bars.top - row),
        "height": _digits(bars.height),
        "stage": schedule.stage[segment].tolist(),
        "task": schedule.task[segment].tolist(),
        "attempt": schedule.attempt[segment].tolist(),
        "kind": schedule.kind[segment].tolist(),
    }


def cells(
    schedule: Schedule, layout: gantt_layout.Rows, colours: Colouring, axis: Axis, fineness: float
) -> Data:
    """What stands in for the bars of a run that is too large for the page."""
    times = np.linspace(*axis, round(_CELLS_ACROSS * fineness) + 1)
    grid = gantt_layout.cells(schedule, layout, colours.of_segments(schedule), times, _CELLS_DOWN)
    level = np.ceil(grid.share * LEVELS * (1 - ROUNDING)).astype(np.int64)
    return {
        "times": axis.times(axis),
        "rowsEach": grid.rows_each,
        "shade": grid.shade.tolist(),
        "level": level.tolist(),
    }


def use_of_cluster(schedule: Schedule, axis: Axis, steps: int) -> Data:
    """The shares of all vcores that are held, by kind of segment, and that are present."""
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


def progress(schedule: Schedule, colours: Colouring, axis: Axis, points: int) -> Data:
    """Stages' curves, and close-ups of the edges on which a follower may trail its lead."""
    found = Progress(schedule)
    edges = [edge for edge in found.edges(_MOST_EDGES) if edge.overlap]
    # The close-up of the only two stages says it all.
    stages = [] if edges and found.stage_count == 2 else found.stages(_MOST_STAGES)
    # A few curves may have the points that many would share.
    curves = [found.curve(stage, points * _MOST_STAGES // max(4, len(stages))) for stage in stages]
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
        "kind": captions.edge_kind(edge),
        "times": axis.times(trail.times),
        "lead": _digits(trail.lead),
        "follower": _digits(trail.follower),
        "limit": _digits(trail.limit) if edge.overlap < 1 else None,
    }


def completion_times(result: Result) -> Floats:
    """Those of the applications, or of the tasks if there is only one."""
    schedule, applications = result.schedule, result.applications
    if len(applications) != 1 or not len(schedule):
        return np.array([each.completion_time for each in applications])
    kept = np.flatnonzero(schedule.kind == WORK)
    order = kept[np.lexsort((schedule.task[kept], schedule.stage[kept]))]
    last = np.diff(schedule.stage[order], append=-1) != 0
    last |= np.diff(schedule.task[order], append=-1) != 0
    return np.asarray(schedule.end[order[last]] - applications[0].arrival)


def spread(times: Floats, points: int) -> Data:
    """The share of `times` that is within each of them, at evenly spaced ranks."""
    ranks = np.unique(np.linspace(0, len(times) - 1, min(points, len(times))).round().astype(int))
    return {"xs": _digits(np.sort(times)[ranks]), "ys": _digits((ranks + 1) / max(1, len(times)))}


def _digits(values: Floats) -> list[float]:
    """Six significant digits, which is the most that the page shows."""
    scale = 10 ** (5 - np.floor(np.log10(np.where(values > 0, values, 1.0))))
    return list((np.rint(values * scale) / scale).tolist())
