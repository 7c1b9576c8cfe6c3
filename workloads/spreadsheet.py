"""Keeps names as text in a CSV file that a spreadsheet may open."""

import re
from collections.abc import Iterable
from pathlib import Path

_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@])")


def as_cell(text: str) -> str:
    """Put an apostrophe before `text` if a spreadsheet would read it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def csv_cells(*values: object) -> str:
    """Join the cells with commas. None becomes an empty cell, and a bool `true` or `false`."""
    return ",".join(map(_written, values))


def write_csv(path: Path, columns: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.writelines(csv_cells(*row) + "\n" for row in (columns, *rows))


def _written(value: object) -> str:
    if value is None or isinstance(value, bool | int | float):
        return "" if value is None else str(value).lower()
    cell = as_cell(str(value))
    # A semicolon or a tab is quoted too: some spreadsheets split cells there.
    return '"' + cell.replace('"', '""') + '"' if set(cell) & set('",;\t\r\n') else cell
