"""Where in its machine each container sits.

A schedule names only the machine. Charts and exports need more: a lane, or a set of vcores, that
no other container has at the same time.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from fractions import Fraction
from heapq import heappop, heappush
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulator.schedule import LOST, WAIT, Schedule
from workloads.tolerances import ROUNDING

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_MAX_PARTS_OF_A_VCORE = 1000  # parts of a vcore


class Containers(NamedTuple):
    """The containers of a schedule, in order of start. A container is one stay on one machine."""

    first: Indices
    """The index of each container's first segment, which gives its stage, task, machine and start.
    """
    end: Floats
    previous: Indices
    """The task's container before this one, or -1. A speculative copy starts before that ends."""
    of_segment: Indices


class Strips(NamedTuple):
    """Ranges of adjacent vcores. A container gets several if no free range is wide enough."""

    container: Indices
    low: Floats
    size: Floats
    unit: float
    """The vcores that `low` and `size` count in; both are whole numbers."""


def plain_rows(*columns: NDArray[Any]) -> Iterator[tuple[Any, ...]]:
    """Yield the rows of these columns as Python numbers. They are converted in batches."""
    for first in range(0, len(columns[0]), 65536):
        yield from zip(*(column[first : first + 65536].tolist() for column in columns), strict=True)


def segment_vcores(schedule: Schedule) -> Floats:
    """The vcores that each segment holds."""
    return np.array([stage.vcores for _, stage in schedule.stages])[schedule.stage]


def containers(schedule: Schedule) -> Containers:
    """Join the segments that one attempt ran back to back on one machine."""
    order = np.lexsort((schedule.attempt, schedule.task, schedule.stage))  # then by start
    stage, task, machine = schedule.stage[order], schedule.task[order], schedule.machine[order]
    start, end, kind = schedule.start[order], schedule.end[order], schedule.kind[order]
    same_task = np.zeros(len(order), dtype=bool)
    same_task[1:] = (stage[1:] == stage[:-1]) & (task[1:] == task[:-1])
    stayed = same_task & (np.roll(machine, 1) == machine) & (np.roll(end, 1) == start)
    stayed &= np.roll(schedule.attempt[order], 1) == schedule.attempt[order]
    # Set-up or kept work after lost work is a new attempt, even in the same container.
    active = np.maximum.accumulate(np.where((kind != WAIT) | ~stayed, np.arange(len(order)), 0))
    stayed &= ~(np.roll(kind[active] == LOST, 1) & (kind != LOST) & (kind != WAIT))

    heads = np.flatnonzero(~stayed)
    by_start = np.argsort(order[heads])
    rank = np.argsort(by_start)
    of_segment = np.empty(len(order), dtype=np.int64)
    of_segment[order] = rank[np.cumsum(~stayed) - 1]
    previous = np.where(same_task[heads], np.roll(rank, 1), -1)
    ends = end[np.roll(~stayed, -1)]
    return Containers(order[heads][by_start], ends[by_start], previous[by_start], of_segment)


def lanes(schedule: Schedule, held: Containers) -> Indices:
    """The lowest lane of its machine that is free when each container begins, whatever its size."""
    found = np.empty(len(held.first), dtype=np.int64)
    busy: list[tuple[float, int]] = []
    free: list[int] = []
    for container, opening, start, end in _by_machine(schedule, held):
        if opening:
            busy, free = [], []
        while busy and busy[0][0] <= start:
            heappush(free, heappop(busy)[1])
        found[container] = lane = heappop(free) if free else len(busy)
        heappush(busy, (end, lane))
    return found


def strips(schedule: Schedule, held: Containers, capacities: Floats) -> Strips:
    """Assign vcores to each container. They are adjacent if its machine has such a range free."""
    vcores = segment_vcores(schedule)[held.first]
    requests = np.unique(vcores).tolist()
    unit = vcore_unit(requests)
    sizes = whole_units(vcores, unit)
    if len(requests) <= 1:
        return Strips(np.arange(len(sizes)), lanes(schedule, held) * sizes, sizes, unit)

    limits = whole_units(capacities, unit)[schedule.machine[held.first]]
    found: list[float] = []
    busy: list[tuple[float, float, float]] = []
    free: list[float] = []
    for container, opening, start, end, size, limit in _by_machine(schedule, held, sizes, limits):
        if opening:
            busy, free = [], [0.0, math.inf]
        while busy and busy[0][0] <= start:
            _give_back(free, *heappop(busy)[1:])
        for low, high in _take(free, size, limit):
            heappush(busy, (end, low, high))
            found += container, low, high - low
    table = np.array(found).reshape(-1, 3)
    owners, lows, widths = table[np.argsort(table[:, 0], kind="stable")].T
    return Strips(owners.astype(np.int64), lows, widths, unit)


def vcore_unit(requests: Iterable[float]) -> float:
    """The fraction of a vcore in which charts and exports count.

    It is the largest 1/n that divides every request. If that would be below a thousandth, it is a
    thousandth or the smallest request, whichever is less, and requests are rounded down.
    """
    requests = list(requests)
    parts = 1
    for request in requests:
        near = Fraction(request).limit_denominator(_MAX_PARTS_OF_A_VCORE)
        parts = math.lcm(parts, near.denominator)
        if parts > _MAX_PARTS_OF_A_VCORE or not math.isclose(near, request, rel_tol=ROUNDING / 10):
            return min(1 / _MAX_PARTS_OF_A_VCORE, *requests)
    return 1 / parts


def whole_units(vcores: Floats, unit: float) -> Floats:
    """How many times `unit` fits into each amount, allowing for rounding."""
    return np.floor(np.minimum(vcores / unit * (1 + ROUNDING), vcores / unit + 0.5))


def _by_machine(schedule: Schedule, held: Containers, *more: Floats) -> Iterator[tuple[Any, ...]]:
    """Yield the containers machine by machine.

    Each row has the container's number, whether it is the first on its machine, its start, its end,
    and its values in the `more` columns.
    """
    machine = schedule.machine[held.first]
    order = np.argsort(machine, kind="stable")
    opening = np.diff(machine[order], prepend=-1) != 0
    columns = schedule.start[held.first], held.end, *more
    return plain_rows(order, opening, *(column[order] for column in columns))


def _take(free: list[float], size: float, limit: float) -> list[tuple[float, float]]:
    """Remove `size` units from the free ranges, and return the ranges that were taken.

    `free` is a flat list of the ranges' ends: low, high, low, high and so on.
    """
    at = 0
    for candidate in range(0, len(free), 2):
        if free[candidate] + size <= min(free[candidate + 1], limit):
            at = candidate
            break
    taken: list[tuple[float, float]] = []
    while size > 0:
        low, high = free[at], free[at + 1]
        if low + size < high:
            free[at] = low + size
            return [*taken, (low, low + size)]
        taken.append((low, high))
        size -= high - low
        del free[at : at + 2]
    return taken


def _give_back(free: list[float], low: float, high: float) -> None:
    """Return a range to `free`, and join it with any free range that it touches."""
    for edge in (high, low):
        at = bisect_left(free, edge)
        if free[at] == edge:
            del free[at]
        else:
            free.insert(at, edge)
