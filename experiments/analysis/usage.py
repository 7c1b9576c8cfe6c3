"""How much of the cluster is in use over time."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from experiments.analysis.containers import Floats, Indices, segment_vcores
from simulator.schedule import KINDS, Schedule
from workloads import Machine
from workloads.tolerances import ROUNDING


class Usage(NamedTuple):
    """Step functions: value i holds from `times[i]` to `times[i + 1]`."""

    times: Floats
    vcores: Floats
    """The vcores held in each step, with a row for each kind of segment."""
    memory_mb: Floats
    exact: bool
    """If False, the steps are equally long and each value is a mean over its step."""


def time_range(schedules: Iterable[Schedule]) -> tuple[float, float]:
    """The start and end of the time axis.

    It starts at 0, or at the first task if more than half of the axis would be empty.
    """
    busy = [schedule for schedule in schedules if len(schedule)]
    if not busy:
        return 0.0, 1.0
    first = min(float(schedule.start[0]) for schedule in busy)
    last = max(float(schedule.end.max()) for schedule in busy)
    return first if first > last / 2 else 0.0, last


def time_origin(first: float, last: float) -> float:
    """Where a time axis starts: at 0, or at `first` if that is huge, as a Unix time is."""
    return first if first > 10 * (last - first) else 0.0


def absences(machine: Machine, until: float) -> list[tuple[float, float]]:
    """The periods before `until` in which a machine is not in the cluster."""
    if machine.available is None:
        return []
    ends = [0.0, *(until if time is None else time for pair in machine.available for time in pair)]
    gaps = zip(ends[::2], [*ends[1::2], until], strict=True)
    return [(start, min(end, until)) for start, end in gaps if start < min(end, until)]


def usage(schedule: Schedule, most_steps: int) -> Usage:
    """The vcores and memory held over time.

    If there are more than `most_steps` changes, the values are means over that many equal steps.
    """
    span = time_range([schedule])
    times = np.unique(np.concatenate([span, schedule.start, schedule.end]))
    exact = len(times) <= most_steps + 1
    if not exact:
        times = np.linspace(*span, most_steps + 1)
    starts, ends, kind = schedule.start, schedule.end, schedule.kind.astype(np.int64)
    memory = np.array([stage.memory_mb for _, stage in schedule.stages])[schedule.stage]
    vcores = mean_load(starts, ends, segment_vcores(schedule), kind, len(KINDS), times)
    return Usage(times, vcores, mean_load(starts, ends, memory, kind * 0, 1, times)[0], exact)


def mean_load(
    starts: Floats, ends: Floats, weight: Floats, group: Indices, groups: int, times: Floats
) -> Floats:
    """For each group and each step between `times`, the mean weight of its intervals.

    A start adds its weight to the rest of its own step and to every later step, and an end takes
    it away likewise. So the result is a running sum of four entries per interval.
    """
    width = len(times) + 1
    changes = np.zeros(groups * width)
    for moments, signed in (starts, weight), (ends, -weight):
        position = np.interp(moments, times, np.arange(len(times)))
        step = position.astype(np.int64)
        late = signed * (position - step)
        changes += np.bincount(group * width + step, signed - late, len(changes))
        changes += np.bincount(group * width + step + 1, late, len(changes))
    load = changes.reshape(groups, width).cumsum(axis=1)[:, :-2]
    return np.where(load > ROUNDING * weight.max(initial=0.0), load, 0.0)  # no rounding residue
