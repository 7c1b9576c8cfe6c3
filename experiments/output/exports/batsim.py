"""`jobs.csv`: Batsim's table of jobs, which evalys reads.

A Batsim job is one rectangle in time, so a row is one container. Resources are the cluster's
vcores, numbered through all machines, or equal parts of them if requests are fractional.
"""

import os
from collections.abc import Iterator

import msgspec
import numpy as np
from numpy.typing import NDArray

from experiments.analysis.containers import (
    Containers,
    Floats,
    Indices,
    Strips,
    containers,
    plain_rows,
    strips,
    whole_units,
)
from simulator.schedule import LOST, WORK, Schedule
from workloads.files import staged_file
from workloads.spreadsheet import as_cell, csv_cells

_HEADER = (
    "job_id,workload_name,profile,submission_time,requested_number_of_resources,requested_time,"
    "success,final_state,starting_time,execution_time,finish_time,waiting_time,turnaround_time,"
    "stretch,allocated_resources,consumed_energy,metadata\n"
)
_OUTCOMES = ("1,COMPLETED_SUCCESSFULLY", "0,COMPLETED_KILLED")


def write_jobs(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write a row for each container."""
    with staged_file(path) as staging, staging.open("w", encoding="utf-8", newline="") as file:
        file.write(_HEADER)
        file.writelines(_lines(schedule))


def _lines(schedule: Schedule) -> Iterator[str]:
    """The rows as text. The csv module is not used, since it would quote each name on every row."""
    held = containers(schedule)
    capacities = np.array([machine.vcores for machine in schedule.workload.machines])
    taken = strips(schedule, held, capacities)
    names = [csv_cells(app.name, stage.name) for app, stage in schedule.stages]
    asked = _submission_times(schedule, held)
    sizes = np.bincount(taken.container, taken.size, len(held.first))
    rows = zip(
        plain_rows(schedule.stage[held.first], sizes, _killed(schedule, held)),
        _lists(asked),
        _times(asked, schedule.start[held.first], held.end),
        _resources(taken, capacities, schedule.machine[held.first]),
        _metadata(schedule, held, taken.unit),
        strict=True,
    )
    for number, ((stage, size, killed), submitted, times, resources, notes) in enumerate(rows):
        yield (
            f"{number},{names[stage]},{submitted},{int(size)},-1,{_OUTCOMES[killed]},{times},"
            f'{resources},-1,"{notes}"\n'
        )


def _submission_times(schedule: Schedule, held: Containers) -> Floats:
    """When each container was requested: on arrival, or when the task lost its previous one."""
    arrival = np.array(schedule.arrivals)[schedule.application[held.first]]
    again = np.minimum(held.end[held.previous], schedule.start[held.first])
    return np.where(held.previous < 0, arrival, again)


def _killed(schedule: Schedule, held: Containers) -> NDArray[np.bool_]:
    """Whether each container's work was lost, or its attempt was ended before it did any."""
    first = held.first
    attempts = np.column_stack([schedule.stage, schedule.task, schedule.attempt])
    attempt = np.unique(attempts, axis=0, return_inverse=True)[1].ravel()
    worked = np.bincount(attempt, schedule.kind == WORK)[attempt[first]] > 0
    lost = np.bincount(held.of_segment, schedule.kind == LOST, len(first)) > 0
    return lost | ~worked


def _times(asked: Floats, start: Floats, end: Floats) -> Iterator[str]:
    """The columns from `starting_time` to `stretch`."""
    execution, turnaround = end - start, end - asked
    stretch = np.divide(turnaround, execution, out=np.ones(len(start)), where=execution > 0)
    return _lists(start, execution, end, start - asked, turnaround, stretch)


def _lists(*columns: Floats) -> Iterator[str]:
    """Format each row's numbers in full precision, joined by commas.

    JSON is faster here than `repr`.
    """
    for first in range(0, len(columns[0]), 8192):
        batch = np.column_stack([column[first : first + 8192] for column in columns])
        yield from msgspec.json.encode(batch.tolist()).decode()[2:-2].split("],[")


def _resources(taken: Strips, capacities: Floats, machine: Indices) -> Iterator[str]:
    """Each container's resources, as in `0-3 7`."""
    units = whole_units(capacities, taken.unit)
    lowest = taken.low + (units.cumsum() - units)[machine[taken.container]]
    last = np.diff(taken.container, append=-1) != 0
    before = ""
    for low, size, complete in plain_rows(lowest, taken.size, last):
        run = f"{int(low)}" if size <= 1 else f"{int(low)}-{int(low) + int(size) - 1}"
        if complete:
            yield before + run
        before = "" if complete else f"{before}{run} "


def _metadata(schedule: Schedule, held: Containers, unit: float) -> Iterator[str]:
    """The text of the last cell of each row. The number of a first attempt is left out."""
    vcores = [f"vcores={spec.vcores:.12g} unit={unit:.12g}" for _, spec in schedule.stages]
    names = [as_cell(host.name).replace('"', '""') for host in schedule.workload.machines]
    columns = schedule.stage, schedule.task, schedule.attempt, schedule.machine
    for stage, task, attempt, machine in plain_rows(*(column[held.first] for column in columns)):
        later = f" attempt={attempt}" if attempt else ""
        yield f"task={task} {vcores[stage]}{later} machine={names[machine]}"
