"""The paper's Algorithm 1: Birkhoff and von Neumann's split of a matrix into matchings.

X gives each task time on each machine. Padded to

    [ X                 diag(machine slack) ]
    [ diag(task slack)   Xᵀ                  ]

every row and column has the same sum, so its non-zeros hold a perfect matching. That matching
runs until one of its entries is used up; what is left has equal sums again. Only X's own block is
work: padding is idle time. The matching is mended along one augmenting path instead of being
found anew, so that most tasks stay where they are.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np


class Run(NamedTuple):
    """An unbroken stretch of one entry of X."""

    start: int
    end: int
    machine: int
    task: int


def decompose(entries: Sequence[tuple[int, int, int]], in_order: bool = False) -> list[Run]:
    """Lay out (machine, task, time) entries so that no machine or task is in two runs at once.

    Times are whole ticks, which keeps the sums exact. The last run ends at the largest line sum.
    Entries listed earlier tend to run earlier. With `in_order`, every machine begins with its first
    entry, as far as that is possible.

    >>> [tuple(run) for run in decompose([(0, 0, 2), (0, 1, 1), (1, 0, 1)])]
    [(0, 1, 0, 1), (0, 1, 1, 0), (1, 3, 0, 0)]
    """
    m = 1 + max(machine for machine, _, _ in entries)
    n = 1 + max(task for _, task, _ in entries)
    rows: list[dict[int, int]] = [{} for _ in range(m + n)]
    for machine, task, time in entries:
        rows[machine][task] = rows[m + task][n + machine] = rows[machine].get(task, 0) + time
    sums = [sum(row.values()) for row in rows]
    length = max(sums)
    for index, row in enumerate(rows):
        if sums[index] < length:
            row[n + index if index < m else index - m] = length - sums[index]

    runs: list[Run] = []
    latest: dict[tuple[int, int], int] = {}
    for run in _stretches(rows, length, m * in_order):
        if run.machine < m and run.task < n and run.end > run.start:
            last = latest.get(run[2:])
            if last is not None and runs[last].end == run.start:
                runs[last] = runs[last]._replace(end=run.end)
            else:
                latest[run[2:]] = len(runs)
                runs.append(run)
    return sorted(runs)


def _stretches(rows: list[dict[int, int]], length: int, favoured: int) -> Iterator[Run]:
    """Use up the padded matrix, and yield each stretch that an entry spends in the matching."""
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
    """A perfect matching of entries near the front of each row, above all in so many first rows."""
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
