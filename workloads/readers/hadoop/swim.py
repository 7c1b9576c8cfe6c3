"""SWIM workloads, which give each job's arrival and bytes. Tasks come from a stated model."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from workloads.errors import InputError
from workloads.model import SMALLEST, Application, Stage
from workloads.readers import tables
from workloads.readers.hadoop.json_records import warn_if_not_utf8
from workloads.readers.hadoop.recording import YARN_NODE
from workloads.readers.hadoop.settings import ContainerSize
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.streams.source import Source

MODEL = {
    "scale": 1.0,
    "block_mb": 128.0,
    "reduce_mb": 1024.0,
    "max_stage_tasks": 200,
    "task_seconds": 2.0,
    "map_mb_per_second": 25.0,
    "shuffle_mb_per_second": 25.0,
    "reduce_mb_per_second": 25.0,
}
_SWIM_NAME = re.compile(r"job[0-9]+", re.IGNORECASE)
_THOUSANDS_SEPARATED = re.compile(r"[1-9][0-9]{0,2}([,.' \u00a0\u202f])[0-9]{3}(\1[0-9]{3})*")


class _JobRow(NamedTuple):
    name: str
    submit: float
    gap: float
    input: float
    shuffle: float
    output: float


def _number(cell: str) -> float:
    # SWIM's numbers are whole, so a mark before three digits groups thousands.
    value = tables.number(re.sub(r"\D", "", cell) if _THOUSANDS_SEPARATED.fullmatch(cell) else cell)
    if not 0 <= value <= 1e20:
        raise ValueError(cell)
    return value


def _row(cells: Sequence[str]) -> _JobRow | None:
    try:
        return _JobRow(cells[0] or "job", *map(_number, cells[1:6])) if len(cells) >= 6 else None
    except ValueError:
        return None


def _delimiter(source: Source) -> str:
    def readable(delimiter: str) -> int:
        return sum(bool(_row(cells)) for _, cells in tables.head_rows(source, delimiter))

    return max(("\t", *tables.DELIMITERS), key=readable)


def _recognises(source: Source) -> bool:
    """True for a SWIM file: most rows have SWIM's job names, or gaps that match the
    submit times.
    """
    head = [cells for _, cells in tables.head_rows(source, _delimiter(source))]
    if any({"stage", "work"} <= {cell.lower() for cell in cells} for cells in head):
        return False
    found = list(filter(None, map(_row, head)))
    named = sum(bool(_SWIM_NAME.fullmatch(row.name)) for row in found)
    timed = sum(
        later.submit - earlier.submit == later.gap and later.name[0].isalpha()
        for earlier, later in pairwise(found)
    )
    return 2 * max(named, timed + bool(timed)) > len(found)


def _task_counts(row: _JobRow, model: Mapping[str, float]) -> tuple[int, int]:
    def count(size: float, mb_per_task: float) -> int:
        wanted = min(size * model["scale"] / 2**20 / mb_per_task, model["max_stage_tasks"])
        return max(1, math.ceil(wanted))

    if not row.shuffle:
        return count(max(row.input, row.output), model["block_mb"]), 0
    return count(row.input, model["block_mb"]), count(row.shuffle + row.output, model["reduce_mb"])


def _stages(row: _JobRow, model: Mapping[str, float]) -> list[Stage]:
    """Build a job's stages. Each task takes a fixed time, plus time for its share of the bytes."""
    read, shuffle, output = (size * model["scale"] / 2**20 for size in row[3:])
    maps, reduces = _task_counts(row, model)
    fixed, memory = model["task_seconds"], ContainerSize().memory_mb
    map_work = fixed + (read + (shuffle or output)) / model["map_mb_per_second"] / maps
    stages = [Stage("map", [round(map_work, 6)] * maps, memory_mb=memory)]
    if reduces:
        copy = shuffle / model["shuffle_mb_per_second"] / reduces
        work = fixed + copy + (shuffle + output) / model["reduce_mb_per_second"] / reduces
        after = {"map": round(copy / work, 6) if work else 0.0}
        stages.append(Stage("reduce", [round(work, 6)] * reduces, after, memory_mb=memory))
    return stages


def _rows(source: Source, context: Context) -> Iterator[_JobRow]:
    """Yield the rows of one file. Warn if gaps in the job numbers show that rows are missing."""
    in_heading, unreadable, numbers = True, 0, set()
    for line, cells in tables.rows(source, _delimiter(source)):
        if cells[0].lower() in ("total", "totals", "sum"):
            context.skip("row", "a sum of the others", context.place(source, line))
        elif row := _row(cells):
            warn_if_not_utf8(row.name, context)
            if _SWIM_NAME.fullmatch(row.name):
                numbers.add(int(row.name[3:21]))
            in_heading = False
            yield row
        elif not (in_heading and tables.may_be_heading(cells)) or _SWIM_NAME.fullmatch(cells[0]):
            context.skip(
                "row", "not a name and five numbers from 0 up", context.place(source, line)
            )
            unreadable += 1
    if numbers and (missing := max(numbers) - min(numbers) + 1 - len(numbers) - unreadable) > 0:
        first = min(number + 1 for number in numbers if number + 1 not in numbers)
        context.warn(
            f"the numbering of {source.name!r} leaves out {missing:,} job{'s' * (missing > 1)}, "
            f"from job{first} on"
        )


def _read(sources: Sequence[Source], context: Context) -> Recording:
    model = context.model
    for key, value in model.items():
        if value < SMALLEST and key != "task_seconds":
            raise InputError(f"--model {key} must be above 0")
    everything = [row for source in sources for row in _rows(source, context)]
    rows = list(dict.fromkeys(everything))
    context.skip("row", "a second record of the same job", count=len(everything) - len(rows))
    if not rows:
        raise InputError("no row has a name and five numbers")

    kept = context.earliest(rows, lambda row: row.submit)
    for row in kept:
        context.count(tasks=sum(_task_counts(row, model)), stages=1 + bool(row.shuffle), kept=True)
    context.warn("SWIM records only bytes: tasks and their times are modelled (see --model)")
    return Recording(
        [
            Recorded(Application(row.name, _stages(row, model), round(row.submit, 6)))
            for row in kept
        ],
        node=YARN_NODE,
        wall_clock=True,
    )


FORMAT = Format("a SWIM workload", _recognises, read=_read, model=MODEL)
