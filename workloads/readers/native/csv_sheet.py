"""Finds the header of a spreadsheet, and reads the rows below it by column name."""

import csv
import re
from collections.abc import Iterator
from difflib import get_close_matches
from itertools import islice
from typing import NamedTuple

from workloads.errors import InputError, unknown
from workloads.readers.interface import Context
from workloads.readers.streams.source import Source
from workloads.readers.tables import DELIMITERS, head_rows, rows

REQUIRED = ("stage", "work")
OF_STAGE = ("after", "waits_for", "precedence", "tasks", "vcores", "memory_mb", "delay")
OF_APPLICATION = ("arrival", "weight", "queue", "user")
COLUMNS = (*REQUIRED, *OF_STAGE, "application", *OF_APPLICATION)
SPEED = "speed:"


class Header(NamedTuple):
    line: int
    delimiter: str
    columns: list[str]


class Row(NamedTuple):
    line: int
    cells: dict[str, str]
    """The cells that are not empty, by column."""


def _column(cell: str) -> str:
    """Normalise the spelling of a header cell. A machine's name keeps its letter case."""
    word, colon, machine = cell.partition(":")
    if colon and word.strip().lower() == "speed":
        return SPEED + machine.strip()
    return re.sub(r"[\s-]+", "_", cell.lower())


def find_header(source: Source) -> Header | None:
    """Find the row that names all required columns, or else a likely header that lacks one."""
    candidates = [
        Header(line, delimiter, list(map(_column, cells)))
        for delimiter in (*DELIMITERS, "|")
        for line, cells in head_rows(source, delimiter)
    ]
    exact = (header for header in candidates if set(header.columns).issuperset(REQUIRED))
    near = (
        header
        for header in candidates
        if 1 < len(header.columns) < 200
        and header.line <= 5
        and header.delimiter in DELIMITERS
        and "machine" not in header.columns  # a schedule has a stage column too
        and not set(header.columns).isdisjoint(REQUIRED)
        and not any(column[:1].isdigit() for column in header.columns)
    )
    return next(exact, None) or next(near, None)


def read_header(source: Source) -> Header:
    """Read the whole header. With thousands of speed columns, it is longer than `source.head`."""
    header = find_header(source)
    if not header:
        raise InputError("no row names the columns 'stage' and 'work'")
    cells = next((row for line, row in rows(source, header.delimiter) if line == header.line), [])
    return header._replace(columns=list(map(_column, cells)))


def _check_columns(columns: list[str], context: Context) -> None:
    absent = [known for known in COLUMNS if known not in columns]
    seen = set()
    for column in filter(None, columns):
        if column in seen:
            raise InputError(f"the column {column!r:.80} appears twice")
        seen.add(column)
        if column == SPEED:
            raise InputError("a speed column needs a machine's name, as in 'speed:gpu'")
        if column in COLUMNS or column.startswith(SPEED):
            continue
        if column.startswith("speed") or ":" in column:
            raise InputError(f"unknown column {column!r:.80}; a speed column is 'speed:MACHINE'")
        if get_close_matches(column[:80], absent, cutoff=0.7):
            raise InputError(unknown("column", column, absent))
        context.skip("column", "not one that is read", f"{column!r:.80}")
    for column in REQUIRED:
        if column not in seen:
            raise InputError(f"the header has no column {column!r}")


def read_rows(source: Source, header: Header, context: Context) -> Iterator[Row]:
    """Yield the rows below the header. Skip empty rows, comments and repeated headers."""
    _check_columns(header.columns, context)
    quote_open = False

    def lines() -> Iterator[str]:
        nonlocal quote_open
        yield from (text + "\n" for text in islice(source.lines(strict=True), header.line, None))
        quote_open = True  # or the reader would not make another row

    reader = csv.reader(lines(), delimiter=header.delimiter, skipinitialspace=True)
    line = header.line + 1
    try:
        for raw in reader:
            if quote_open:
                raise csv.Error("the file ends within a cell")
            cells = {at: cell for at, cell in enumerate(map(str.strip, raw)) if cell}
            comment = list(cells) == [0] and cells[0].startswith("#")
            if cells and not comment and not _repeats(header, cells):
                yield Row(line, _by_column(header, cells, line))
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}; is a quote left open?") from None
    if source.damage:
        raise InputError(source.damage)


def _repeats(header: Header, cells: dict[int, str]) -> bool:
    return all(cells.get(header.columns.index(name), "").lower() == name for name in REQUIRED)


def _by_column(header: Header, cells: dict[int, str], line: int) -> dict[str, str]:
    named = {}
    for position, cell in cells.items():
        # A nameless first column is a row index, such as pandas writes.
        if position >= len(header.columns) or (position and not header.columns[position]):
            raise InputError(
                f"line {line}: {cell!r:.80} lies under no column; "
                f"put quotes around a cell that holds {header.delimiter!r}"
            )
        named[header.columns[position]] = cell
    return named
