"""Reads and writes `schedule.csv`."""

import csv
import io
import logging
import os
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from unicodedata import normalize

import numpy as np

from simulator.schedule import KINDS, Schedule, Segment
from workloads import InputError, Limits, Workload
from workloads.errors import unknown
from workloads.files import staged_file
from workloads.readers.streams.opener import Opener
from workloads.readers.streams.source import Source
from workloads.readers.tables import DELIMITERS, head_rows, number, whole_number
from workloads.spreadsheet import as_cell, csv_cells

COLUMNS = (*Segment._fields, "attempt")
_OPTIONAL = {"kind": "work", "attempt": "0"}


def write_schedule(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write one row per segment, with times in full precision.

    >>> import tempfile
    >>> from experiments import run
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_schedule(run("chain").schedule, path := Path(folder, "schedule.csv"))
    ...     print(path.read_text().splitlines()[0])
    application,stage,task,machine,start,end,kind,attempt
    """
    stages = [csv_cells(application.name, stage.name) for application, stage in schedule.stages]
    machines = [csv_cells(machine.name) for machine in schedule.workload.machines]
    with staged_file(path) as staged, staged.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(COLUMNS if schedule.numbered else COLUMNS[:-1]) + "\n")
        attempts = map(",{}".format if schedule.numbered else "".format, schedule.attempt.tolist())
        file.writelines(
            f"{stages[stage]},{task},{machines[machine]},{start!r},{end!r},{KINDS[kind]}{attempt}\n"
            for (stage, task, machine, start, end, kind), attempt in zip(
                schedule.rows(), attempts, strict=True
            )
        )


def read_schedule(path: str | os.PathLike[str], workload: Workload) -> Schedule:
    """Read a schedule of `workload`, whoever wrote it and in whatever order. It is not checked.

    >>> import tempfile
    >>> from experiments import run
    >>> result = run("chain", "fifo")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_schedule(result.schedule, path := Path(folder, "schedule.csv"))
    ...     read_schedule(path, result.workload).makespan == result.makespan
    True
    """
    try:
        with Opener(Limits()) as opener:
            sources = [] if Path(path).is_dir() else opener.open(Path(path))
            if len(sources) != 1:
                raise InputError("it is not one CSV file with a schedule in it")
            if assumed := sources[0].allow_code_page():
                logging.getLogger("fracsched").warning("the schedule %s", assumed)
            with opener.tracking("Reading the schedule", sources[0].stored_size):
                cells = _parse(sources[0], workload)
                numbered = "attempt" in _header(sources[0])[2]
    except InputError as error:
        raise InputError(f"{os.fspath(path)!r}: {error}") from None
    table = np.frombuffer(cells).reshape(-1, 7)
    table = table[np.lexsort((table[:, 4], table[:, 3]))]
    stage, task, machine, attempt = (table[:, column].astype(np.int64) for column in (0, 1, 2, 6))
    columns = stage, task, machine, table[:, 3], table[:, 4], table[:, 5].astype(np.int8)
    return Schedule(workload, *columns, attempt if numbered else attempt[:0])


class _Names(dict[str, int]):
    """Finds a name's position by its cell: as we write it, as it is, or as an editor left it."""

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
    applications = _Names("application", [each.name for each in workload.applications])
    machines = _Names("machine", [machine.name for machine in workload.machines])
    kinds = _Names("kind", KINDS)
    stages = [_Names("stage", [s.name for s in each.stages]) for each in workload.applications]
    first = np.cumsum([0, *(len(each.stages) for each in workload.applications)]).tolist()
    cells = array("d")
    for line, (application, stage, task, machine, start, end, kind, attempt) in _rows(source):
        try:
            owner = applications[application]
            position = stages[owner][stage]
            index = _task(task, len(workload.applications[owner].stages[position].tasks))
            begins, ends = _time("start", start), _time("end", end)
            if ends < begins:
                raise InputError(f"the row ends at {ends:.10g}, before its start at {begins:.10g}")
            code = kinds[kind.lower()]
            cells.fromlist([first[owner] + position, index, machines[machine], begins, ends, code])
            cells.append(_attempt(attempt))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return cells


def _task(cell: str, count: int) -> int:
    try:
        if 0 <= (index := whole_number(cell)) < count:
            return index
    except ValueError:
        pass
    raise InputError(f"no task {cell!r:.40}: the stage has {count:,}, numbered from 0")


def _attempt(cell: str) -> int:
    try:
        if 0 <= (attempt := whole_number(cell)) < 2**53:
            return attempt
    except ValueError:
        pass
    raise InputError(f"attempt must be a whole number from 0, not {cell!r:.40}")


def _time(column: str, cell: str) -> float:
    try:
        return number(cell)
    except ValueError:
        raise InputError(f"{column} must be a finite number, not {cell!r:.40}") from None


def _rows(source: Source) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number, and its cells in the order of `COLUMNS`."""
    skipped, delimiter, header = _header(source)
    positions = {column: header.index(column) for column in COLUMNS if column in header}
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
            yield line, [row[positions[c]] if c in positions else _OPTIONAL[c] for c in COLUMNS]
    except csv.Error as error:
        raise InputError(f"line {skipped + reader.line_num}: {error}") from None
    except UnicodeError:
        raise InputError("it is not valid text; save it as UTF-8") from None
    if source.damage:
        raise InputError(source.damage)


def _header(source: Source) -> tuple[int, str, list[str]]:
    """The header's line number, delimiter and columns."""
    best: tuple[int, str, list[str]] = 0, ",", []
    for delimiter in DELIMITERS:
        for line, row in head_rows(source, delimiter):
            columns = [cell.lower() for cell in row]
            if len(set(columns) & set(COLUMNS)) > len(set(best[2]) & set(COLUMNS)):
                best = line, delimiter, columns
    if missing := [column for column in COLUMNS if column not in [*best[2], *_OPTIONAL]]:
        raise InputError(f"no column {missing[0]!r}; a schedule's header is {','.join(COLUMNS)}")
    if "kind" not in best[2] and (others := [c for c in best[2] if c and c not in COLUMNS]):
        raise InputError(unknown("column", others[0], ["kind"]))
    if repeated := [column for column in COLUMNS if best[2].count(column) > 1]:
        raise InputError(f"the column {repeated[0]!r} appears twice")
    return best
