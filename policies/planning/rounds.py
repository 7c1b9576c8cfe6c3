"""Turns an LP's shares for one slot or round into pieces of tasks on processors."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from policies.lp.solver import Floats
from policies.paper.birkhoff import decompose
from policies.planning.phase import Phase
from workloads.tolerances import SIMULTANEOUS

_TICKS_PER_ROUND = 2**44  # times are whole numbers of ticks, so that the decomposition is exact


class Piece(NamedTuple):
    """An unbroken run of a task on one `place`: a processor, or a class until it has one."""

    task: int
    place: int
    share: float
    """How much of the task's work in the phase it does."""
    seconds: float

    def part(self, fraction: float, place: int) -> "Piece":
        """Return a piece that does `fraction` of this one's work, on `place`."""
        return Piece(self.task, place, self.share * fraction, self.seconds * fraction)


def lay_out(phase: Phase, shares: Floats) -> list[tuple[float, Piece]]:
    """Pieces with their start times, such that every task of group g gains Σ_c shares[g, c].

    No processor and no task is in two pieces at once, and the last ends at `round_length`.
    """
    length = round_length(phase, shares)
    by_class = defaultdict(list)
    for piece in _to_tasks(phase, shares, length):
        by_class[piece.place].append(piece)
    pieces = [part for c, own in by_class.items() for part in _to_processors(own, phase.classes[c])]
    # Only a task that finishes warms a machine up, so there the tasks that are not cut go first.
    return _to_times(pieces, length, uncut_first=phase.warms_up)


def round_length(phase: Phase, shares: Floats) -> float:
    """The longest that a processor or a task is busy."""
    seconds = np.multiply(shares, phase.time, out=np.zeros_like(shares), where=shares > 0)
    busiest_processor = (seconds.sum(axis=0) / phase.processor_count).max()
    return float(max(busiest_processor, (seconds.sum(axis=1) / phase.width).max()))


def _to_tasks(phase: Phase, shares: Floats, length: float) -> Iterator[Piece]:
    """Divide the time that each group has on each class of machines among the group's tasks."""
    for g in np.flatnonzero(shares.any(axis=1)):
        group, used = phase.groups[g], np.flatnonzero(shares[g]).tolist()
        gain, speed = float(shares[g].sum()), phase.speed[g].tolist()
        mix = (shares[g, used] / gain).tolist()
        works = [phase.tasks[task].work for task in group.tasks]
        parts: Iterable[tuple[int, int, float]]
        if gain * group.longest <= length * min(speed[c] for c in used):
            parts = _wrap_around(works, [fraction * group.work for fraction in mix])
        else:  # a task on the slowest class alone would overrun the round, so all get the same mix
            parts = ((j, k, fraction) for j in range(len(works)) for k, fraction in enumerate(mix))
        for j, k, fraction in parts:
            share = gain * fraction
            yield Piece(group.tasks[j], used[k], share, share * works[j] / speed[used[k]])


def _to_processors(pieces: list[Piece], processors: range) -> Iterator[Piece]:
    """McNaughton's rule: fill one processor after another, and wrap the task that overflows."""
    if len(pieces) <= len(processors):
        return (
            piece.part(1.0, processor) for piece, processor in zip(pieces, processors, strict=False)
        )
    seconds = [piece.seconds for piece in pieces]
    level = max(sum(seconds) / len(processors), max(seconds))
    parts = _wrap_around(seconds, [level] * len(processors))
    return (pieces[s].part(fraction, processors[k]) for s, k, fraction in parts)


def _wrap_around(
    amounts: Sequence[float], capacities: Sequence[float]
) -> Iterator[tuple[int, int, float]]:
    """Fill bins of these `capacities` one after another, and split an amount that does not fit.

    Yield (amount's index, bin's index, fraction of the amount in that bin). An amount is not split
    just because of a rounding error.
    """
    place, room = 0, capacities[0]
    for index, amount in enumerate(amounts):
        left = 1.0
        while place + 1 < len(capacities):
            if left * amount <= room + (rounding := SIMULTANEOUS * capacities[place]):
                break
            if room > rounding:
                yield index, place, room / amount
                left -= room / amount
                room = 0.0
            place += 1
            room += capacities[place]
        room -= left * amount
        yield index, place, left


def _to_times(pieces: list[Piece], length: float, uncut_first: bool) -> list[tuple[float, Piece]]:
    """Give the pieces start times, by Birkhoff and von Neumann's decomposition.

    A task that uses only one processor cannot overlap itself. So all such tasks of a processor
    share one column of the matrix.
    """
    uses = Counter(piece.task for piece in pieces)
    columns: dict[int, int] = {}
    processors: dict[int, int] = {}
    cells: dict[tuple[int, int], deque[tuple[Piece, int]]] = defaultdict(deque)
    for piece in sorted(pieces, key=lambda p: (uncut_first and uses[p.task] > 1, p)):
        column = columns.setdefault(
            piece.task if uses[piece.task] > 1 else ~piece.place, len(columns)
        )
        ticks = max(1, round(piece.seconds / length * _TICKS_PER_ROUND))
        cells[processors.setdefault(piece.place, len(processors)), column].append((piece, ticks))
    entries = [(*cell, sum(ticks for _, ticks in own)) for cell, own in cells.items()]
    timed = []
    for now, end, row, column in decompose(entries, uncut_first):
        queue = cells[row, column]
        while now < end:
            piece, ticks = queue.popleft()
            step = min(ticks, end - now)
            timed.append((now / _TICKS_PER_ROUND * length, piece.part(step / ticks, piece.place)))
            if step < ticks:
                queue.appendleft((piece.part(1 - step / ticks, piece.place), ticks - step))
            now += step
    return sorted(timed)
