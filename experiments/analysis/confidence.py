"""Means over the seeds of a sweep, with their confidence intervals."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

Row = Mapping[str, Any]


class Estimate(NamedTuple):
    """The mean of `size` values, with its confidence interval."""

    mean: float
    margin: float
    """Half the width of the 95% confidence interval; 0 for a single value."""
    size: int


Curves = Mapping[str, Mapping[float, Estimate]]
"""For each policy, its estimate at each x."""


def estimate(values: Sequence[float]) -> Estimate:
    """Student's interval for n values: mean ± t(0.975, n − 1) × s / √n."""
    from scipy.special import stdtrit

    size, mean = len(values), statistics.fmean(values)
    if size == 1:
        return Estimate(mean, 0.0, 1)
    error = statistics.stdev(values) / math.sqrt(size)
    return Estimate(mean, float(stdtrit(size - 1, 0.975)) * error, size)


def setting_columns(row: Row) -> list[str]:
    """The columns that say what was run. They stand before `status`, and the results after it."""
    return list(takewhile(lambda name: name != "status", row))


def has_number(row: Row, column: str) -> bool:
    return isinstance(row.get(column), int | float) and math.isfinite(row[column])


def grouped(rows: Iterable[Row], columns: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    """Group the rows that have equal values in `columns`, in order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[column] for column in columns)].append(row)
    return dict(groups)


def curve(rows: Iterable[Row], x: str, y: str) -> dict[Any, Estimate]:
    """The estimate of `y` at each `x`, from the rows that have a number for it."""
    groups = grouped((row for row in rows if has_number(row, y)), [x])
    return {at: estimate([row[y] for row in group]) for (at,), group in groups.items()}


def curves(rows: Iterable[Row], x: str, y: str) -> Curves:
    """A `curve` for each policy."""
    return {policy: curve(group, x, y) for (policy,), group in grouped(rows, ["policy"]).items()}
