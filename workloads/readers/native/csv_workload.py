"""Reads our CSV format, which has one row for each stage."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from workloads.errors import InputError, lead_elsewhere, unknown
from workloads.limits import exceeded
from workloads.model import OVERLAPS, Application, Machine, Stage
from workloads.readers.clusters import holding
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.merge import application_name, read_each
from workloads.readers.native.csv_sheet import (
    OF_APPLICATION,
    SPEED,
    Row,
    find_header,
    read_header,
    read_rows,
)
from workloads.readers.native.numbers import Numbers
from workloads.readers.streams.source import Source

_NUMERIC = ("work", "tasks", "vcores", "memory_mb", "delay", "arrival", "weight")


@contextmanager
def _at(row: Row) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"line {row.line}: {error}") from None


def _number(row: Row, column: str, numbers: Numbers) -> float:
    if column not in row.cells:
        raise InputError(f"the cell under {column!r} is empty")
    try:
        return numbers.read(row.cells[column])
    except InputError as error:
        raise InputError(f"under {column!r}, {error}") from None


def _task_count(row: Row, numbers: Numbers) -> int:
    with _at(row):
        count = _number(row, "tasks", numbers) if "tasks" in row.cells else 1.0
        if count < 0 or not count.is_integer():
            raise InputError(f"'tasks' must be a whole number that is not negative, not {count:g}")
    return int(count)


def _overlap(cell: str) -> float:
    if cell.lower() in OVERLAPS:
        return OVERLAPS[cell.lower()]
    try:
        share = float(cell.removesuffix("%").replace(",", "."))
    except ValueError:
        raise InputError(unknown("precedence", cell, OVERLAPS)) from None
    return share / 100 if cell.endswith("%") else share


def _folded(name: str) -> str:
    """A key that is equal for names that differ only in case or in invisible characters."""
    visible = re.sub("[\u00ad\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", name))
    return " ".join(visible.split()).casefold()


def _leads(cell: str, names: dict[str, str], explain: Callable[[str], str | None]) -> list[str]:
    """The stages that a cell lists. `names` maps each spelling to a stage's name."""
    if cell in names:
        return [names[cell]]
    leads = []
    for word in filter(None, map(str.strip, re.split("[,;|]", cell))):
        if not (lead := names.get(word) or names.get(_folded(word))):
            raise InputError(explain(word) or unknown("lead", word, names.values()))
        leads.append(lead)
    return leads


def _spellings(rows: list[Row]) -> dict[str, str]:
    """Each stage's name, and its lower-case form where no other stage shares that."""
    folded = defaultdict(list)
    names: dict[str, str] = {}
    for row in rows:
        with _at(row):
            name = row.cells.get("stage")
            if not name:
                raise InputError("the cell under 'stage' is empty")
            if name in names:
                raise InputError(f"duplicate stage name {name!r}")
        names[name] = name
        folded[_folded(name)].append(name)
    return {key: same[0] for key, same in folded.items() if len(same) == 1} | names


def _stage(
    row: Row, names: dict[str, str], numbers: Numbers, explain: Callable[[str], str | None]
) -> Stage:
    cells = row.cells
    count = _task_count(row, numbers)
    with _at(row):
        overlap = _overlap(cells.get("precedence", "fractional"))
        sizes = [column for column in ("vcores", "memory_mb", "delay") if column in cells]
        return Stage(
            cells["stage"],
            (_number(row, "work", numbers),) * count,
            dict.fromkeys(_leads(cells.get("after", ""), names, explain), overlap),
            {
                column.removeprefix(SPEED): _number(row, column, numbers)
                for column in cells
                if column.startswith(SPEED)
            },
            waits_for=tuple(_leads(cells.get("waits_for", ""), names, explain)),
            **{column: _number(row, column, numbers) for column in sizes},  # type: ignore[arg-type]
        )


def _settings(rows: list[Row], numbers: Numbers) -> dict[str, Any]:
    """Read the columns that describe a whole application. Any of its rows may give them."""
    settings: dict[str, Any] = {}
    for row in rows:
        for column in filter(row.cells.__contains__, OF_APPLICATION):
            with _at(row):
                value = _number(row, column, numbers) if column in _NUMERIC else row.cells[column]
                if settings.setdefault(column, value) != value:
                    raise InputError(
                        f"the {column} {value!r:.80} differs from {settings[column]!r:.80} "
                        "in an earlier row of the same application"
                    )
    return settings


def _refuse_total(rows: list[Row]) -> None:
    """Refuse a last row that is the sum of the others. As a stage it would double the work."""
    if len(rows) > 1 and re.fullmatch(r"(?i)(grand )?total:?", rows[-1].cells.get("stage", "")):
        with _at(rows[-1]):
            if rows[-1].cells.keys().isdisjoint(("after", "waits_for")):
                raise InputError("the last row looks like a total; delete it, or rename the stage")


class _Sheet:
    """A file's rows, grouped by application."""

    def __init__(self, source: Source, context: Context) -> None:
        header = read_header(context.typed(source))
        most = context.limits.max_stages
        rows = list(islice(read_rows(source, header, context), most + 1))
        if len(rows) > most:
            raise exceeded(context.limits, "max_stages")
        self.speeds = [column for column in header.columns if column.startswith(SPEED)]
        numeric = {*_NUMERIC, *self.speeds, "precedence"}
        cells = (cell for row in rows for column, cell in row.cells.items() if column in numeric)
        self.numbers = Numbers(cells, header.delimiter)
        _refuse_total(rows)
        self.rows: dict[str, list[Row]] = defaultdict(list)
        name = application_name(source, context, "application")
        composed: dict[str, str] = {}  # Unicode has two ways to write an accented letter
        for row in rows:
            name = row.cells.get("application", name)  # empty under a merged cell
            name = composed.setdefault(unicodedata.normalize("NFC", name), name)
            self.rows[name].append(row)
        self.settings = {name: _settings(group, self.numbers) for name, group in self.rows.items()}

    def arrival(self, name: str) -> float:
        return float(self.settings[name].get("arrival", 0.0))

    def application(self, name: str) -> Application:
        def elsewhere(lead: str) -> str | None:
            for other, rows in self.rows.items():
                if other != name and any(row.cells.get("stage") == lead for row in rows):
                    return lead_elsewhere(lead, other, name)
            return None

        names = _spellings(self.rows[name])
        stages = [_stage(row, names, self.numbers, elsewhere) for row in self.rows[name]]
        return Application(name, stages, **self.settings[name])


def _arrivals(source: Source, context: Context) -> Iterator[float]:
    sheet = _Sheet(source, Context(context.opener))  # a new context, so no warning counts twice
    return map(sheet.arrival, sheet.rows)


def _read_file(source: Source, context: Context) -> Recording:
    sheet = _Sheet(source, context)
    kept = context.earliest(list(sheet.rows), sheet.arrival)
    rows = [row for name in kept for row in sheet.rows[name]]
    tasks = sum(_task_count(row, sheet.numbers) for row in rows)
    context.count(tasks=tasks, stages=len(rows), kept=True)
    applications = list(map(sheet.application, kept))
    spellings: dict[str, str] = {}
    for name in kept:
        if (other := spellings.setdefault(_folded(name), name)) != name:
            context.warn(f"{other!r:.80} and {name!r:.80} are read as two applications")

    context.allow_machines(len(sheet.speeds))
    machines = [Machine(column.removeprefix(SPEED)) for column in sheet.speeds]
    return Recording(
        [Recorded(app, math.fsum(stage.work for stage in app.stages)) for app in applications],
        holding(machines, applications),
        origin="named by the speed columns",
    )


FORMAT = Format(
    "a CSV workload",
    lambda source: bool(find_header(source)),
    read_each(_read_file, arrivals=_arrivals),
)
