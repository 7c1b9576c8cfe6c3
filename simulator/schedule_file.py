"""Reads and writes `schedule.csv`, and the `executors.csv` beside it."""

import csv
import io
import logging
import os
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from simulator.schedule import KINDS, Executor, Schedule, Segment
from workloads import InputError, Limits, Workload
from workloads.errors import unknown
from workloads.files import staged_file
from workloads.readers.streams.opener import Opener
from workloads.readers.streams.source import Source
from workloads.readers.tables import DELIMITERS, head_rows, number, whole_number
from workloads.spreadsheet import as_cell, csv_cells

EXECUTORS_FILE = "executors.csv"
_ROLES = ("executor", "master")


class _Table(NamedTuple):
    """The columns of a file, and the value of each one that may be left out."""

    columns: tuple[str, ...]
    defaults: dict[str, str]


_SEGMENTS = _Table(
    (*Segment._fields, "attempt", "executor"), {"kind": "work", "attempt": "0", "executor": ""}
)
_EXECUTORS = _Table(
    ("executor", *Executor._fields), {"reason": "released", "keeps_output": "false"}
)


def write_schedule(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write one row per segment, with times in full precision.

    If the schedule has executors, they are written to `executors.csv` in the same folder.

    >>> import tempfile
    >>> from experiments import run
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_schedule(run("chain").schedule, path := Path(folder, "schedule.csv"))
    ...     print(path.read_text().splitlines()[0])
    application,stage,task,machine,start,end,kind,attempt
    """
    stages = [csv_cells(application.name, stage.name) for application, stage in schedule.stages]
    machines = [csv_cells(machine.name) for machine in schedule.workload.machines]
    optional = {}
    if schedule.numbered:
        optional["attempt"] = [f",{attempt}" for attempt in schedule.attempt.tolist()]
    if schedule.executors:
        optional["executor"] = [f",{n}" if n >= 0 else "," for n in schedule.executor.tolist()]
        _write_executors(schedule.executors, Path(path).with_name(EXECUTORS_FILE))
    with staged_file(path) as staged, staged.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join([*Segment._fields, *optional]) + "\n")
        file.writelines(
            f"{stages[stage]},{task},{machines[machine]},{start!r},{end!r},{KINDS[kind]}"
            f"{''.join(more)}\n"
            for (stage, task, machine, start, end, kind), *more in zip(
                schedule.rows(), *optional.values(), strict=True
            )
        )


def _write_executors(executors: Sequence[Executor], path: Path) -> None:
    with staged_file(path) as staged, staged.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(_EXECUTORS.columns) + "\n")
        for position, executor in enumerate(executors):
            names = csv_cells(executor.application, executor.role, executor.machine)
            amounts = ",".join(repr(float(amount)) for amount in executor[3:8])
            keeps_output = str(executor.keeps_output).lower()
            file.write(
                f"{position},{names},{amounts},{csv_cells(executor.reason)},{keeps_output}\n"
            )


def read_schedule(path: str | os.PathLike[str], workload: Workload) -> Schedule:
    """Read a schedule of `workload`, whoever wrote it and in whatever order. It is not checked.

    If the file has an `executor` column, `executors.csv` in the same folder is read too.

    >>> import tempfile
    >>> from experiments import run
    >>> result = run("chain", "fifo")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_schedule(result.schedule, path := Path(folder, "schedule.csv"))
    ...     read_schedule(path, result.workload).makespan == result.makespan
    True
    """
    with _opened(path, "schedule") as source:
        header = _header(source, _SEGMENTS)[2]
        table = np.frombuffer(_parse(source, workload)).reshape(-1, 8)
    table = table[np.lexsort((table[:, 4], table[:, 3]))]
    stage, task, machine, attempt, executor = (
        table[:, column].astype(np.int64) for column in (0, 1, 2, 6, 7)
    )
    executors: dict[int, Executor] = {}
    if "executor" in header:
        with _opened(Path(path).with_name(EXECUTORS_FILE), "list of executors") as source:
            executors = _parse_executors(source, workload)
            positions = {-1: -1} | {key: position for position, key in enumerate(executors)}
            if missing := set(executor.tolist()) - positions.keys():
                raise InputError(f"it lacks executor {min(missing)}, which the schedule uses")
            executor = np.array([positions[key] for key in executor.tolist()], np.int64)
    if "attempt" not in header:
        attempt = attempt[:0]
    columns = stage, task, machine, table[:, 3], table[:, 4], table[:, 5].astype(np.int8)
    return Schedule(workload, *columns, attempt, executor, tuple(executors.values()))


@contextmanager
def _opened(path: str | os.PathLike[str], what: str) -> Iterator[Source]:
    """Open one CSV file, and put its name in front of any error about it."""
    try:
        with Opener(Limits()) as opener:
            sources = [] if Path(path).is_dir() else opener.open(Path(path))
            if len(sources) != 1:
                raise InputError(f"it is not one CSV file with a {what} in it")
            if assumed := sources[0].allow_code_page():
                logging.getLogger("fracsched").warning("the %s %s", what, assumed)
            with opener.tracking(f"Reading the {what}", sources[0].stored_size):
                yield sources[0]
    except InputError as error:
        raise InputError(f"{os.fspath(path)!r}: {error}") from None


class _Names(dict[str, int]):
    """Maps a CSV cell to the position of a name.

    The cell may be escaped, padded or re-normalised.
    """

    def __init__(self, what: str, names: Sequence[str]) -> None:
        super().__init__({name: index for index, name in enumerate(names)})
        self.update({as_cell(name): index for index, name in enumerate(names)})
        self._what, self._names = what, names

    def __missing__(self, cell: str) -> int:
        for name in cell.strip(), normalize("NFC", cell.strip()), normalize("NFD", cell.strip()):
            if name in self:
                return self[name]
        raise InputError(unknown(self._what, cell, self._names))


def _parse(source: Source, workload: Workload) -> "array[float]":
    applications = _Names("application", [app.name for app in workload.applications])
    machines = _Names("machine", [machine.name for machine in workload.machines])
    kinds = _Names("kind", KINDS)
    stages = [_Names("stage", [s.name for s in app.stages]) for app in workload.applications]
    first = np.cumsum([0, *(len(app.stages) for app in workload.applications)]).tolist()
    cells = array("d")
    for line, row in _rows(source, _SEGMENTS):
        application, stage, task, machine, start, end, kind, attempt, executor = row
        try:
            owner = applications[application]
            position = stages[owner][stage]
            index = _task(task, len(workload.applications[owner].stages[position].tasks))
            begins, ends = _finite("start", start), _finite("end", end)
            if ends < begins:
                raise InputError(f"the row ends at {ends:.10g}, before its start at {begins:.10g}")
            code = kinds[kind.lower()]
            cells.fromlist([first[owner] + position, index, machines[machine], begins, ends, code])
            cells.append(_count("attempt", attempt))
            cells.append(_count("executor", executor) if executor.strip() else -1)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return cells


def _parse_executors(source: Source, workload: Workload) -> dict[int, Executor]:
    """The executors by the numbers that the file gives them."""
    applications = _Names("application", [app.name for app in workload.applications])
    machines = _Names("machine", [machine.name for machine in workload.machines])
    roles, flags = _Names("role", _ROLES), _Names("value of keeps_output", ("false", "true"))
    executors = {}
    for line, row in _rows(source, _EXECUTORS):
        cell, application, role, machine, *amounts, reason, keeps_output = row
        try:
            if (key := _count("executor", cell)) in executors:
                raise InputError(f"executor {key} appears twice")
            vcores, memory_mb, start, ready, end = map(_finite, Executor._fields[3:8], amounts)
            if min(vcores, memory_mb) < 0:
                raise InputError("vcores and memory_mb may not be negative")
            if min(ready, end) < start:
                raise InputError(f"the executor is ready or ends before its start at {start:.10g}")
            executors[key] = Executor(
                workload.applications[applications[application]].name,
                _ROLES[roles[role.lower()]],
                workload.machines[machines[machine]].name,
                *(vcores, memory_mb, start, ready, end),
                reason.strip(),
                bool(flags[keeps_output.lower()]),
            )
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return executors


def _task(cell: str, count: int) -> int:
    try:
        if 0 <= (index := whole_number(cell)) < count:
            return index
    except ValueError:
        pass
    raise InputError(f"no task {cell!r:.40}: the stage has {count:,}, numbered from 0")


def _count(column: str, cell: str) -> int:
    try:
        if 0 <= (value := whole_number(cell)) < 2**53:
            return value
    except ValueError:
        pass
    raise InputError(f"{column} must be a whole number from 0, not {cell!r:.40}")


def _finite(column: str, cell: str) -> float:
    try:
        return number(cell)
    except ValueError:
        raise InputError(f"{column} must be a finite number, not {cell!r:.40}") from None


def _rows(source: Source, table: _Table) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number, and its cells in the order of the table's columns."""
    skipped, delimiter, header = _header(source, table)
    positions = {column: header.index(column) for column in table.columns if column in header}
    last = max(positions.values())
    # Line ends are left as they are, since a quoted name may hold one.
    text = io.TextIOWrapper(source.binary(), source.encoding(), newline="")
    reader = csv.reader(islice(text, skipped, None), delimiter=delimiter)
    try:
        for row in reader:
            line = skipped + reader.line_num
            if not "".join(row).strip() or (len(row) == 1 and row[0].startswith("#")):
                continue
            if len(row) <= last or "".join(row[len(header) :]).strip():
                raise InputError(f"line {line} has {len(row)} cells, not {len(header)}")
            yield (
                line,
                [row[positions[c]] if c in positions else table.defaults[c] for c in table.columns],
            )
    except csv.Error as error:
        raise InputError(f"line {skipped + reader.line_num}: {error}") from None
    except UnicodeError:
        raise InputError("it is not valid text; save it as UTF-8") from None
    if source.damage:
        raise InputError(source.damage)


def _header(source: Source, table: _Table) -> tuple[int, str, list[str]]:
    """The header's line number, delimiter and columns."""
    best: tuple[int, str, list[str]] = 0, ",", []
    for delimiter in DELIMITERS:
        for line, row in head_rows(source, delimiter):
            columns = [cell.lower() for cell in row]
            if len(set(columns) & set(table.columns)) > len(set(best[2]) & set(table.columns)):
                best = line, delimiter, columns
    if missing := [column for column in table.columns if column not in [*best[2], *table.defaults]]:
        expected = ",".join(
            column for column in table.columns if column != "executor" or table is _EXECUTORS
        )
        raise InputError(f"no column {missing[0]!r}; the header should be {expected}")
    others = [column for column in best[2] if column and column not in table.columns]
    if others and "kind" in table.defaults and "kind" not in best[2]:
        raise InputError(unknown("column", others[0], ["kind"]))
    if repeated := [column for column in table.columns if best[2].count(column) > 1]:
        raise InputError(f"the column {repeated[0]!r} appears twice")
    return best
