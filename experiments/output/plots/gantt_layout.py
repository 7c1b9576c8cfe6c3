"""The geometry of a Gantt chart. Row r spans r to r + 1 and stands for one machine's vcores."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from experiments.analysis.containers import (
    Floats,
    Indices,
    containers,
    segment_vcores,
    strips,
)
from experiments.analysis.usage import mean_load
from simulator import Result, Schedule

_MAX_IDLE_ROWS = 40
FILL = 0.88  # the share of a row's height that bars may fill


class Rows(NamedTuple):
    """The machines that a chart shows."""

    machine: Indices
    """The machine in each row."""
    vcores: Floats
    """The number of vcores that fill the height of each row."""
    notes: list[str]


class Bars(NamedTuple):
    """A rectangle for each segment, or several if its vcores are not adjacent."""

    segment: Indices
    top: Floats
    height: Floats


class Cells(NamedTuple):
    """A grid that summarises the chart: equal groups of rows by equal steps of time."""

    shade: NDArray[np.uint8]
    """For each cell, the colour (a position in `SHADES`) that held most of its vcore-seconds."""
    share: Floats
    """The share of a cell's vcore-seconds that was held at all."""
    rows_each: int


def alike(results: Iterable[Result]) -> list[list[Result]]:
    """Group the results whose charts would be the same."""
    groups: dict[object, list[Result]] = {}
    for result in results:
        s = result.schedule
        columns = s.stage, s.task, s.machine, s.start, s.end, s.kind
        digest = hash(tuple(column.tobytes() for column in columns))
        key = digest, result.lower_bound, result.precedence, tuple(s.workload.machines)
        groups.setdefault(key, []).append(result)
    return list(groups.values())


def rows(schedule: Schedule) -> Rows:
    """Choose the machines to draw. Unused machines and vcores are left out if there are many."""
    capacity = np.array([machine.vcores for machine in schedule.workload.machines])
    shown, notes = np.arange(len(capacity)), []
    used = np.unique(schedule.machine)
    if len(capacity) > _MAX_IDLE_ROWS and len(used) <= len(capacity) / 2:
        shown = used if len(used) else shown[:1]
        notes.append(f"Machines left out, as they are never used: {len(capacity) - len(shown):,}.")
    peak = _peak(schedule)
    if 0 < peak < capacity[shown].max() / 4:
        capacity = np.minimum(capacity, peak)
        notes.append(f"A row shows at most {peak:.4g} vcores, as no machine ever has more in use.")
    return Rows(shown, capacity[shown], notes)


def bars(schedule: Schedule, layout: Rows) -> Bars:
    """Place each segment within its machine's row."""
    held = containers(schedule)
    taken = strips(schedule, held, _capacities(schedule, layout))
    counts = np.bincount(taken.container, minlength=len(held.first))
    bar_counts = counts[held.of_segment]
    segment = np.repeat(np.arange(len(schedule)), bar_counts)
    nth = np.arange(len(segment)) - (bar_counts.cumsum() - bar_counts)[segment]
    strip = (counts.cumsum() - counts)[held.of_segment[segment]] + nth
    row = np.searchsorted(layout.machine, schedule.machine[segment])
    scale = FILL * taken.unit / layout.vcores[row]
    top = row + (1 - FILL) / 2 + taken.low[strip] * scale
    return Bars(segment, top, taken.size[strip] * scale)


def cells(schedule: Schedule, layout: Rows, shade: Indices, times: Floats, most: int) -> Cells:
    """Summarise the chart in at most `most` groups of rows. `shade` has each segment's colour."""
    rows_each = -(-len(layout.machine) // most)
    group_of_row = np.arange(len(layout.machine)) // rows_each
    capacity = np.bincount(group_of_row, layout.vcores)
    group = group_of_row[np.searchsorted(layout.machine, schedule.machine)]
    shades, plane = np.unique(shade, return_inverse=True)
    weight = segment_vcores(schedule) / capacity[group]
    groups = len(capacity)
    cell = plane * groups + group
    load = mean_load(schedule.start, schedule.end, weight, cell, len(shades) * groups, times)
    load = load.reshape(len(shades), groups, -1)
    strongest = shades[load.argmax(axis=0)].astype(np.uint8)
    return Cells(strongest, np.minimum(load.sum(axis=0), 1.0), rows_each)


def _capacities(schedule: Schedule, layout: Rows) -> Floats:
    capacities = np.zeros(len(schedule.workload.machines))
    capacities[layout.machine] = layout.vcores
    return capacities


def _peak(schedule: Schedule) -> float:
    """The most vcores that any machine has in use at once."""
    vcores = segment_vcores(schedule)
    # The sort is stable, so ends come before the starts of the same instant.
    times = np.concatenate([schedule.end, schedule.start])
    order = np.lexsort((times, np.tile(schedule.machine, 2)))
    return float(np.concatenate([-vcores, vcores])[order].cumsum().max(initial=0.0))
