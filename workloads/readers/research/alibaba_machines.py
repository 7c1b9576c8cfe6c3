"""Reads machine_meta.csv of Alibaba's cluster-trace-v2018, a log with several rows a machine."""

import re

from workloads.model import Machine
from workloads.readers.interface import Context, Format
from workloads.readers.streams.source import Source
from workloads.readers.tables import (
    DELIMITERS,
    head_rows,
    may_be_heading,
    number,
    rows,
    whole_number,
)

# The trace gives memory in percent of a machine, whose size it does not disclose.
MODEL = {"machine_memory_mb": 100_000.0}

_MACHINE_NAME = re.compile(r"m_[0-9]+", re.IGNORECASE)


def memory_mb(percent: float, context: Context) -> float | None:
    """Convert the trace's memory scale to MB. On that scale, -1 and 101 mark an invalid value."""
    size: float = round(percent * context.model["machine_memory_mb"] / 100, 6)
    return size if 0 < percent <= 100 and size else None


def _is_machine_row(cells: list[str]) -> bool:
    # The status in column 7 tells it from machine_usage.csv, which has only numbers.
    return (
        len(cells) >= 7
        and bool(_MACHINE_NAME.fullmatch(cells[0]))
        and cells[6][:1].isalpha()
        and not any(cells[7:])
    )


def _delimiter(source: Source) -> str | None:
    for delimiter in DELIMITERS:
        if any(_is_machine_row(cells) for _, cells in head_rows(source, delimiter)):
            return delimiter
    return None


def _machines(source: Source, context: Context) -> list[Machine]:
    latest: dict[str, tuple[float, Machine]] = {}
    delimiter = _delimiter(source) or ","
    for line, cells in rows(source, delimiter):
        if not latest and may_be_heading(cells) and not _MACHINE_NAME.fullmatch(cells[0]):
            continue
        try:
            if not _is_machine_row(cells):
                raise ValueError(cells)
            name, time = cells[0], whole_number(cells[1], delimiter)
            memory = number(cells[5] or "0")
            machine = Machine(name, vcores=number(cells[4]), memory_mb=memory_mb(memory, context))
        except ValueError:
            context.skip("machine row", "malformed", context.place(source, line))
            continue
        if name not in latest or time >= latest[name][0]:
            latest[name] = time, machine
            context.allow_machines(len(latest))
    return [machine for _, machine in latest.values()]


FORMAT = Format(
    "Alibaba's machine list",
    lambda source: _delimiter(source) is not None,
    machines=_machines,
    model=MODEL,
)
