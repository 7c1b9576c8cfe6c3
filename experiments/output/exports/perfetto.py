"""`trace.json`: the Trace Event format, which Perfetto and chrome://tracing open.

A machine is a process and each of its lanes a thread. A lane holds one container at a time,
whatever its size, as the intervals of a thread must not overlap.
"""

import json
import os
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from experiments.analysis.containers import Floats, Indices, containers, lanes, plain_rows
from experiments.analysis.usage import usage
from simulator.schedule import KINDS, WORK, Schedule
from workloads import Machine
from workloads.files import staged_file

_CLUSTER = 1  # the process and thread id for events that belong to no machine
_MAX_COUNTER_SAMPLES = 20_000


def write_trace(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write an interval for each segment, the arrivals, and a counter of the vcores in use."""
    events = chain(_cluster(schedule), _machines(schedule))
    with staged_file(path) as staging, staging.open("w", encoding="ascii", newline="") as file:
        file.write('{"displayTimeUnit":"ms","traceEvents":[\n' + next(events))
        file.writelines(",\n" + event for event in events)
        file.write("\n]}\n")


def _microseconds(seconds: Floats) -> Floats:
    return np.rint(seconds * 1e6)


def _event(**fields: Any) -> str:
    return json.dumps(fields, separators=(",", ":"), allow_nan=False)


def _names(kind: str, name: str, position: int, **ids: int) -> Iterator[str]:
    yield _event(ph="M", name=f"{kind}_name", **ids, args={"name": name})
    yield _event(ph="M", name=f"{kind}_sort_index", **ids, args={"sort_index": position})


def _cluster(schedule: Schedule) -> Iterator[str]:
    yield from _names("process", "cluster", 0, pid=_CLUSTER)
    yield from _names("thread", "arrivals", 0, pid=_CLUSTER, tid=_CLUSTER)
    for application, arrival in zip(schedule.workload.applications, schedule.arrivals, strict=True):
        time = round(arrival * 1e6)
        yield _event(ph="i", name=application.name, ts=time, pid=_CLUSTER, tid=_CLUSTER, s="t")
    if not len(schedule):
        return
    used = usage(schedule, _MAX_COUNTER_SAMPLES)
    name = "vcores" if used.exact else f"vcores (means over {_MAX_COUNTER_SAMPLES:,} steps)"
    kinds = np.unique(schedule.kind).tolist()
    series = [np.append(used.vcores[kind], 0.0) for kind in kinds]
    # If several samples fall in one microsecond, the last one counts.
    samples = {
        int(time): values for time, *values in plain_rows(_microseconds(used.times), *series)
    }
    for time, values in samples.items():
        held = {KINDS[k]: float(f"{value:.9g}") for k, value in zip(kinds, values, strict=True)}
        yield _event(ph="C", name=name, ts=time, pid=_CLUSTER, args=held)


def _machines(schedule: Schedule) -> Iterator[str]:
    """The names of each machine in use and of its lanes, then the intervals."""
    machines, held = schedule.workload.machines, containers(schedule)
    lane = lanes(schedule, held)[held.of_segment]
    counts = np.zeros(len(machines), dtype=np.int64)
    np.maximum.at(counts, schedule.machine, lane + 1)
    first_thread = _CLUSTER + 1 + counts.cumsum() - counts
    for index in np.flatnonzero(counts).tolist():
        pid = _CLUSTER + 1 + index
        yield from _names("process", machines[index].name, index + 1, pid=pid)
        for number in range(counts[index]):
            tid = int(first_thread[index]) + number
            yield from _names("thread", f"lane {number}", number, pid=pid, tid=tid)
        yield from _joins_and_departures(machines[index], pid)
    yield from _intervals(schedule, first_thread[schedule.machine] + lane)


def _joins_and_departures(machine: Machine, pid: int) -> Iterator[str]:
    for period in machine.available or ():
        for name, time in zip(("joins", "leaves"), period, strict=True):
            if time:
                yield _event(ph="i", name=name, ts=round(time * 1e6), pid=pid, s="p")


def _intervals(schedule: Schedule, thread: Indices) -> Iterator[str]:
    """An event for each segment. Calling `json.dumps` for each would take five times as long."""
    names = [json.dumps(f"{app.name} / {stage.name}")[1:] for app, stage in schedule.stages]
    sizes = [repr(stage.vcores) for _, stage in schedule.stages]
    openings = [
        f'{{"ph":"X","cat":"{kind}","name":"' + ("" if code == WORK else f"{kind}: ")
        for code, kind in enumerate(KINDS)
    ]
    for stage, task, attempt, kind, start, end, pid, tid in plain_rows(
        *(schedule.stage, schedule.task, schedule.attempt, schedule.kind),
        *(_microseconds(schedule.start), _microseconds(schedule.end)),
        *(schedule.machine + _CLUSTER + 1, thread),
    ):
        yield (
            f'{openings[kind]}{names[stage]},"ts":{int(start)},"dur":{int(end) - int(start)},'
            f'"pid":{pid},"tid":{tid},'
            f'"args":{{"task":{task},"attempt":{attempt},"vcores":{sizes[stage]}}}}}'
        )
