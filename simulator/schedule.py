"""A schedule: which task held which machine, when, and for what."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from struct import Struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workloads import Application, Stage, Workload
from workloads.precedence import arrivals

KINDS = ("work", "wait", "setup", "lost")
WORK, WAIT, SETUP, LOST = range(4)
_CODES = {kind: code for code, kind in enumerate(KINDS)}
_pack = Struct("9d").pack


class Segment(NamedTuple):
    """An unbroken stretch of set-up, work or waiting: a row of `schedule.csv`.

    >>> Segment("etl", "extract", 0, "m1", start=0.0, end=8.0, kind="work").end
    8.0
    """

    application: str
    stage: str
    task: int
    machine: str
    start: float
    end: float
    kind: str


class Executor(NamedTuple):
    """The life of an executor or of a master's container: a row of `executors.csv`.

    >>> Executor("etl", "executor", "m1", vcores=4, memory_mb=9216, start=0, ready=5, end=60).reason
    'released'
    """

    application: str
    role: str
    """Either "executor" or "master"."""
    machine: str
    vcores: float
    memory_mb: float
    start: float
    ready: float
    """When its start-up was over, so that it could take tasks."""
    end: float = inf
    reason: str = "released"
    """Why it ended, such as "released", "preempted", "finished", or "machine" if that left."""
    keeps_output: bool = False
    """Whether the output of its tasks stayed on the machine after it had ended."""


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """Segments in order of start. Iterate for `Segment` records, or use the columns.

    `stage` numbers the workload's stages in input order, `machine` its machines, and `kind` is
    0 for work, 1 for wait, 2 for setup and 3 for lost. `attempt` numbers a task's attempts.
    `executor` is the position in `executors` of the one that a segment ran in, or -1.

    >>> from experiments import run
    >>> schedule = run("chain", "fifo").schedule
    >>> len(schedule), next(iter(schedule)).kind
    (3, 'work')
    """

    workload: Workload
    stage: NDArray[np.int64]
    task: NDArray[np.int64]
    machine: NDArray[np.int64]
    start: NDArray[np.float64]
    end: NDArray[np.float64]
    kind: NDArray[np.int8]
    attempt: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    executor: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    executors: Sequence[Executor] = ()
    numbered: bool = field(init=False)
    """Whether the attempts were given. If not, they are all 0, and the checker works them out."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "numbered", len(self.attempt) == len(self))
        if not self.numbered:
            object.__setattr__(self, "attempt", np.zeros(len(self), np.int64))
        if len(self.executor) != len(self):
            object.__setattr__(self, "executor", np.full(len(self), -1, np.int64))

    @cached_property
    def stages(self) -> list[tuple[Application, Stage]]:
        """What each number in the `stage` column stands for."""
        return [(app, stage) for app in self.workload.applications for stage in app.stages]

    @cached_property
    def application(self) -> NDArray[np.int64]:
        """The position of each segment's application."""
        counts = [len(application.stages) for application in self.workload.applications]
        return np.repeat(np.arange(len(counts)), np.array(counts, dtype=np.int64))[self.stage]

    @cached_property
    def arrivals(self) -> list[float]:
        """When each application arrived. For one that waits for others, the schedule decides."""
        finishes = np.zeros(len(self.workload.applications))
        np.maximum.at(finishes, self.application, self.end)
        return arrivals(self.workload, lambda index, _: finishes.item(index))

    @property
    def makespan(self) -> float:
        """The time at which the last task ends."""
        return float(self.end[(self.kind == WORK) & (self.end > self.start)].max(initial=0.0))

    def rows(self) -> Iterator[tuple[int, int, int, float, float, int]]:
        """The columns up to `kind` side by side, as plain numbers."""
        columns = self.stage, self.task, self.machine, self.start, self.end, self.kind
        for first in range(0, len(self), 65536):
            yield from zip(*(c[first : first + 65536].tolist() for c in columns), strict=True)

    def __iter__(self) -> Iterator[Segment]:
        machines = self.workload.machines
        for index, task, machine, start, end, kind in self.rows():
            application, stage = self.stages[index]
            name = machines[machine].name
            yield Segment(application.name, stage.name, task, name, start, end, KINDS[kind])

    def __len__(self) -> int:
        return len(self.start)

    def __repr__(self) -> str:
        return f"<Schedule: {len(self):,} segments, makespan {self.makespan:.6g}>"


class SegmentLog:
    """Collects segments in one flat array, at 72 bytes each. A row is an offset into it."""

    def __init__(self) -> None:
        self._cells = array("d")
        self.executors: list[Executor] = []

    def add(
        self,
        stage: int,
        task: int,
        machine: int,
        start: float,
        end: float,
        kind: str,
        attempt: int,
        last: int,
        executor: int,
    ) -> int:
        """Record a segment and return its row. `last` is the attempt's previous row, or -1."""
        cells, code = self._cells, _CODES[kind]
        unbroken = last >= 0 and cells[last + 4] == start and cells[last + 2] == machine
        if unbroken and cells[last + 5] == code and cells[last + 8] == executor:
            cells[last + 4] = end
            return last
        cells.frombytes(_pack(stage, task, machine, start, end, code, last, attempt, executor))
        return len(cells) - 9

    def lose(self, row: int) -> None:
        """Mark the work in `row`, and in the rows that led to it, as thrown away."""
        while row >= 0:
            if self._cells[row + 5] == WORK:
                self._cells[row + 5] = LOST
            row = int(self._cells[row + 6])

    def schedule(self, workload: Workload) -> Schedule:
        """The segments by start, then machine, stage and task."""
        stage, task, machine, start, end, kind, _, attempt, executor = (
            np.frombuffer(self._cells).reshape(-1, 9).T
        )
        order = np.lexsort((task, stage, machine, start))
        return Schedule(
            workload,
            stage[order].astype(np.int64),
            task[order].astype(np.int64),
            machine[order].astype(np.int64),
            start[order],
            end[order],
            kind[order].astype(np.int8),
            attempt[order].astype(np.int64),
            executor[order].astype(np.int64),
            tuple(self.executors),
        )
