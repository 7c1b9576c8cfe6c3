"""Reads the numbers of one spreadsheet, whose decimal mark may be a point or a comma."""

import re
from collections.abc import Iterable

from workloads.errors import InputError

_PLAIN = r"[+-]?(?:[0-9]+(?:{0}[0-9]*)?|{0}[0-9]+)(?:[eE][+-]?[0-9]+)?"
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}(?:[{1} '’\u00a0\u202f][0-9]{{3}})+(?:{0}[0-9]*)?"  # noqa: RUF001
_SPELLINGS = {
    mark: re.compile(f"{_PLAIN}|{_GROUPED}".format(re.escape(mark), grouping))
    for mark, grouping in (".,", ",.")
}


def _readings(cell: str) -> dict[str, float]:
    """The value of `cell` if its decimal mark is a point, and if it is a comma, where that is
    valid.
    """
    cell = cell.replace("−", "-")
    return {
        mark: float(re.sub(rf"[^0-9eE+\-{mark}]", "", cell).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(cell)
    }


class Numbers:
    """Parses a sheet's numbers.

    Whether 1,234 has a decimal comma is decided from the sheet's other numbers and its delimiter.
    """

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        readings = (_readings(cell) for cell in cells if not cell.isdigit())
        self._proven = {next(iter(marks)) for marks in readings if len(marks) == 1}
        self._usual = "," if delimiter == ";" else "."

    def read(self, cell: str) -> float:
        if cell.isascii() and cell.isdigit():
            return float(cell)
        readings = _readings(cell)
        if not readings:
            raise InputError(f"{cell!r:.80} is not a number")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if len(self._proven) == 1:
            return readings[next(iter(self._proven))]
        if not self._proven and self._usual in cell:
            return readings[self._usual]
        low, high = sorted(readings.values())
        raise InputError(
            f"{cell!r} may mean {low:g} or {high:g}; write {cell + '0'!r} or '{high:g}'"
        )
