"""The paper's Algorithm 1: split a matrix of times into matchings (Birkhoff and von Neumann).

X[i, j] is the time that machine i spends on job j. A *matching* is a set of pairs (i, j) that
uses no machine and no job twice, so all its pairs can run at once. Start at `decompose`.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from heapq import heapify, heappop, heappush
from itertools import pairwise
from math import frexp, ldexp
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from workloads import InputError
from workloads.tolerances import SAME_ON_PAPER

Matching = tuple[float, list[tuple[int, int]]]
"""A length of time, and the pairs of machine and job that run for that long."""

_TICK_BITS = 64  # `birkhoff` counts time in steps of 2⁻⁶⁴ of the largest entry


class Run(NamedTuple):
    """An interval during which one machine works on one task without a break."""

    start: int
    end: int
    machine: int
    task: int


def birkhoff(X: ArrayLike) -> list[Matching]:
    """Split a matrix into matchings, each with its length: the paper's Algorithm 1.

    X may have any shape, and its entries must not be negative. The matchings that contain (i, j)
    have the total length X[i, j]. All lengths add up to the largest row or column sum.

    >>> birkhoff([[0.5, 0.25], [0.25, 0]])
    [(0.25, [(0, 1), (1, 0)]), (0.5, [(0, 0)])]
    """
    try:
        matrix = np.asarray(X, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.ndim != 2 or not (np.isfinite(matrix) & (matrix >= 0)).all():
        raise InputError("birkhoff takes a matrix of finite numbers that are not negative")
    if not matrix.any():
        return []
    shift = _TICK_BITS - frexp(matrix.max())[1]
    cells = np.argwhere(matrix).tolist()
    runs = decompose([(i, j, max(1, round(ldexp(matrix[i, j], shift)))) for i, j in cells])
    changes = sorted({time for run in runs for time in (run.start, run.end)})
    matchings = []
    for start, end in pairwise(changes):
        if end - start > changes[-1] * SAME_ON_PAPER:  # shorter ones are rounding errors in X
            pairs = sorted((run.machine, run.task) for run in runs if run.start <= start < run.end)
            matchings.append((ldexp(end - start, -shift), pairs))
    return matchings


def decompose(entries: Sequence[tuple[int, int, int]], in_order: bool = False) -> list[Run]:
    """Algorithm 1 on the non-zero entries (i, j, X[i, j]) of a matrix of whole numbers.

    No machine or task is in two runs at once, and the last run ends at the largest row or column
    sum. Entries that are listed earlier tend to run earlier. With `in_order`, every machine begins
    with its first entry, as far as that is possible.

    >>> [tuple(run) for run in decompose([(0, 0, 2), (0, 1, 1), (1, 0, 1)])]
    [(0, 1, 0, 1), (0, 1, 1, 0), (1, 3, 0, 0)]
    """
    m = 1 + max(i for i, _, _ in entries)
    n = 1 + max(j for _, j, _ in entries)
    # Lines 3 to 7: pad X to a square matrix whose rows and columns all have the same sum.
    X_hat, line_sum = _padded(entries, m, n)
    # Lines 8 to 19: run a perfect matching until one of its entries is used up, and repeat.
    runs = _run_matchings(X_hat, line_sum, m if in_order else 0)
    # Lines 20 to 22: only the pairs of X itself are work. The padding is idle time.
    return _joined(run for run in runs if run.machine < m and run.task < n)


def _padded(
    entries: Sequence[tuple[int, int, int]], m: int, n: int
) -> tuple[list[dict[int, int]], int]:
    """The rows of this matrix, each as a mapping from column to entry, and their common sum:

        [ X                          diag(machines' idle time) ]
        [ diag(jobs' idle time)      Xᵀ                        ]

    The paper adds its padding to X's own entries. That can let a follower overtake its lead.
    """
    rows: list[dict[int, int]] = [{} for _ in range(m + n)]
    for i, j, time in entries:
        rows[i][j] = rows[m + j][n + i] = rows[i].get(j, 0) + time
    sums = [sum(row.values()) for row in rows]
    line_sum = max(sums)
    for index, row in enumerate(rows):
        if sums[index] < line_sum:
            row[n + index if index < m else index - m] = line_sum - sums[index]
    return rows, line_sum


def _joined(runs: Iterable[Run]) -> list[Run]:
    """Sort the runs, and join those of one machine and task that follow each other directly."""
    joined: list[Run] = []
    latest: dict[tuple[int, int], int] = {}
    for run in runs:
        if run.end > run.start:
            last = latest.get((run.machine, run.task))
            if last is not None and joined[last].end == run.start:
                joined[last] = joined[last]._replace(end=run.end)
            else:
                latest[run.machine, run.task] = len(joined)
                joined.append(run)
    return sorted(joined)


def _run_matchings(rows: list[dict[int, int]], length: int, favoured: int) -> Iterator[Run]:
    """Use up the padded matrix, and yield each interval that an entry spends in the matching.

    When an entry is used up, the matching is repaired along one augmenting path instead of being
    found again from scratch. So most tasks stay on their machines.
    """
    column_of = _first_matching(rows, favoured)
    row_of = {column: row for row, column in enumerate(column_of)}
    since = [0] * len(rows)
    ends = [(rows[row][column], row, column) for row, column in enumerate(column_of)]
    heapify(ends)

    def release(row: int, now: int) -> Run:
        column, column_of[row] = column_of[row], -1
        del row_of[column]
        rows[row][column] -= now - since[row]
        if not rows[row][column]:
            del rows[row][column]
        return Run(since[row], now, row, column)

    now = 0
    while now < length:
        now, free = ends[0][0], []
        while ends and ends[0][0] == now:
            _, row, column = heappop(ends)
            if column_of[row] == column and since[row] + rows[row][column] == now:
                free.append(row)
                yield release(row, now)
        for first in free if now < length else ():
            for row, column in _augmenting_path(first, rows, row_of):
                if column_of[row] >= 0:
                    yield release(row, now)
                column_of[row], row_of[column], since[row] = column, row, now
                heappush(ends, (now + rows[row][column], row, column))


def _first_matching(rows: list[dict[int, int]], favoured: int) -> list[int]:
    """A perfect matching that prefers each row's early entries.

    The first `favoured` rows count most.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    cells = [(1.0 + k, i, j) for i, row in enumerate(rows) for k, j in enumerate(row)]
    rank, i, j = np.array(cells).T
    rank[i < favoured] *= len(cells)
    matrix = csr_array((rank, (i.astype(np.int32), j.astype(np.int32))))
    return list(min_weight_full_bipartite_matching(matrix)[1].tolist())


def _augmenting_path(
    first: int, rows: list[dict[int, int]], row_of: dict[int, int]
) -> list[tuple[int, int]]:
    """The new pairs on a shortest path from a free row to a free column, last pair first."""
    reached_from: dict[int, tuple[int, int] | None] = {first: None}
    queue = deque([first])
    while True:
        row = queue.popleft()
        for column in rows[row]:
            if column not in row_of:
                path = [(row, column)]
                while pair := reached_from[path[-1][0]]:
                    path.append(pair)
                return path
            if row_of[column] not in reached_from:
                reached_from[row_of[column]] = row, column
                queue.append(row_of[column])
