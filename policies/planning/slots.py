"""The paper's time-indexed LP, (8) to (13), in a sparse form.

With x[g, c, t] the share of group g done on class c in slot t, and p[g, t] its share by the end of
that slot:

    p[g, t] = p[g, t − 1] + Σ_c x[g, c, t]
    Σ_g time[g, c] x[g, c, t] ≤ processors[c] × length[t]       (8)
    Σ_c time[g, c] x[g, c, t] ≤ width[g] × length[t]       (9)
    p[follower, t] ≤ p[lead, t − 1]                        (10)

A stage that follows a chain of k edges cannot run in the first k slots. One that is followed by a
chain of k edges cannot run in the last k slots. Those variables are left out.

There are two objectives:

- If the slots have a given length, maximise the share φ that all groups reach. The paper's f(T) is
  0 exactly when φ ≥ 1. Unlike f, φ also tells how far off T is.
- If the lengths are variables, minimise their sum, such that all groups finish.

A slot may stand for m equal rounds. Progress is linear across them, so it is enough to require (10)
in the first and the last. If the longest path has D edges, the first D and the last D slots are
always single rounds.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.lp.solver import Floats, linprog
from policies.planning.phase import Phase
from policies.planning.rounds import Piece, lay_out
from workloads.tolerances import ROUNDING, SAME_ON_PAPER

_Entries = tuple[Any, Any, Any]  # values, rows and columns, each an array or one number for all


class Solution(NamedTuple):
    """An optimum of the time-indexed LP."""

    shares: Floats
    """The solution x, by slot, group and class. It is scaled so that every group finishes."""
    reach: float
    """The share φ of its work that every group reaches."""


def windows(phase: Phase, slots: int) -> NDArray[np.bool_]:
    """Whether each group (columns) can run in each slot (rows)."""
    stage = [group.stage for group in phase.groups]
    depth, height = np.array(phase.depth)[stage], np.array(phase.height)[stage]
    slot = np.arange(slots)[:, None]
    inside: NDArray[np.bool_] = (slot >= depth) & (slot < slots - height)
    return inside


def solve_slots(
    phase: Phase,
    rounds: Sequence[int],
    length: float | None = None,
    pairs: NDArray[np.bool_] | bool = True,
) -> Solution | None:
    """Solve the LP, in which slot t has `rounds[t]` rounds. Without a `length`, the LP chooses the
    lengths.

    Only the given `pairs` of group and class are used. Returns None if the solver fails.
    """
    slots = len(rounds)
    # Time counts in slots and shares in 1 / slots, which brings most numbers near 1.
    unit = min(length, phase.assignment.length) if length else phase.assignment.length / slots
    program = _Program(phase, rounds, phase.time / (unit * slots), pairs, fixed=bool(length))
    result = linprog(program.cost(), **program.constraints(), method="highs-ipm")
    if result.status or not (reached := result.x[program.last].min()) > 0:
        return None
    shares = np.zeros((slots, *phase.time.shape))
    shares[program.t, program.g, program.c] = np.maximum(result.x[program.x], 0) / reached
    return Solution(shares, float(reached / slots * (length or unit) / unit))


class _Program:
    """The LP's matrices. Its columns are every x, then every p, then φ or the slots' lengths."""

    def __init__(
        self,
        phase: Phase,
        rounds: Sequence[int],
        time: Floats,
        pairs: NDArray[np.bool_] | bool,
        fixed: bool,
    ) -> None:
        self.phase, self.rounds, self.time, self.fixed = phase, rounds, time, fixed
        self.active = active = windows(phase, len(rounds))
        useful = pairs & (time < phase.width[:, None] / ROUNDING)
        # The column of each x, with its slot, group and class.
        self.t, self.g, self.c = np.nonzero(active[:, :, None] & useful)
        self.x = np.arange(len(self.t))
        # By slot and group: the column of p, and of p a slot earlier; -1 outside the window.
        self.cells = int(active.sum())
        self.p = np.full(active.shape, -1)
        self.p[active] = len(self.x) + np.arange(self.cells)
        self.before = np.vstack([np.full(len(time), -1), self.p[:-1]])
        self.cell = self.p - len(self.x)  # the same, counted from 0, to number rows by
        self.last = self.p.max(axis=0)
        self.extra = len(self.x) + self.cells  # the column of φ, or of the first length
        self.size = self.extra + (1 if fixed else len(rounds))

    def cost(self) -> Floats:
        cost = np.zeros(self.size)
        cost[self.extra :] = -1 if self.fixed else 1
        return cost

    def constraints(self) -> dict[str, Any]:
        from scipy import sparse

        capacity = sparse.vstack([self._processor_rows(), self._task_rows()])
        if not self.fixed:
            capacity -= self._slot_lengths()
        height, entries = _precedence(self.phase, 1 / np.array(self.rounds), self.p, self.before)
        order = self._matrix(height, (0.0, self.x[:0], self.x[:0]), *entries)
        finished = np.full(len(self.last), 0 if self.fixed else len(self.rounds))
        return {
            "A_ub": sparse.vstack([capacity, order]),
            "b_ub": np.append(np.full(capacity.shape[0], float(self.fixed)), np.zeros(height)),
            "A_eq": sparse.vstack([self._progress_rows(), self._finish_rows()]),
            "b_eq": np.append(np.zeros(self.cells), finished),
        }

    def _progress_rows(self) -> Any:
        """p[g, t] − p[g, t − 1] − Σ_c x[g, c, t] = 0."""
        rows = self.cell[self.active]
        return self._matrix(
            self.cells,
            (1.0, rows, self.p[self.active]),
            (-1.0, rows, self.before[self.active]),
            (-1.0, self.cell[self.t, self.g], self.x),
        )

    def _processor_rows(self) -> Any:
        """The left side of (8), for one processor."""
        classes = len(self.phase.classes)
        load = self.time[self.g, self.c] / self.phase.processor_count[self.c]
        return self._matrix(len(self.rounds) * classes, (load, self.t * classes + self.c, self.x))

    def _task_rows(self) -> Any:
        """The left side of (9), for one task."""
        load = self.time[self.g, self.c] / self.phase.width[self.g]
        return self._matrix(self.cells, (load, self.cell[self.t, self.g], self.x))

    def _slot_lengths(self) -> Any:
        """The right sides of (8) and (9), where the lengths are variables."""
        by_class = np.repeat(np.arange(len(self.rounds)), len(self.phase.classes))
        slot = np.append(by_class, np.nonzero(self.active)[0])
        return self._matrix(len(slot), (1.0, np.arange(len(slot)), self.extra + slot))

    def _finish_rows(self) -> Any:
        """The rows that make groups finish: each group's final progress, minus φ if φ is a
        variable.
        """
        rows = np.arange(len(self.last))
        reach: list[_Entries] = [(-1.0, rows, self.extra)] if self.fixed else []
        return self._matrix(len(rows), (1.0, rows, self.last), *reach)

    def _matrix(self, height: int, *entries: _Entries) -> Any:
        from scipy import sparse

        parts = zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
        values, rows, columns = map(np.concatenate, parts)
        kept = columns >= 0  # before its window, a share is 0
        shape = height, self.size
        return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)


def _precedence(
    phase: Phase, step: Floats, p: NDArray[np.int_], before: NDArray[np.int_]
) -> tuple[int, list[_Entries]]:
    """Build the paper's precedence constraints (10). Return their number of rows, and their
    entries.

    `step` is the fraction of its slot that one round takes. A lead's progress is the mean over its
    groups, weighted by work. No row is needed after the last slot in which the lead can run.
    """
    members: list[list[tuple[int, float]]] = [[] for _ in phase.stages]
    for g, group in enumerate(phase.groups):
        members[group.stage].append((g, group.work / phase.stage_work[group.stage]))
    entries: list[_Entries] = []
    height = 0

    def add(g: int, part: Floats, t: NDArray[np.intp], weight: float) -> None:
        """Add the term weight × (group g's progress when the fraction `part` of slot t is over)."""
        rows = height + np.arange(len(t))
        for amount, column in (1 - part[t], before[t, g]), (part[t], p[t, g]):
            entries.append((weight * amount, rows, np.where(amount > 0, column, -1)))

    start, end = np.zeros_like(step), np.ones_like(step)
    for g, group in enumerate(phase.groups):
        for lead in phase.leads[group.stage]:
            t = np.flatnonzero((p[:, g] >= 0) & (before[:, members[lead][0][0]] >= 0))
            for slots, own, leads in (t, step, start), (t[step[t] < 1], end, 1 - step):
                add(g, own, slots, 1.0)
                for other, weight in members[lead]:
                    add(other, leads, slots, -weight)
                height += len(slots)
    return height, entries


def slot_plan(phase: Phase, shares: Floats, rounds: Sequence[int]) -> list[Piece]:
    """Turn the LP's solution into a plan: the pieces of each round, one round after another."""
    plan: list[Piece] = []
    for slot, count in zip(without_noise(phase, shares, rounds), rounds, strict=True):
        if slot.any():
            plan += [piece for _, piece in lay_out(phase, slot / count)] * count
    return plan


def without_noise(phase: Phase, shares: Floats, rounds: Sequence[int]) -> Floats:
    """Remove the solver's rounding noise from the shares.

    Afterwards no share is tiny, no follower is ahead of its lead, and all work is done.
    """
    active = windows(phase, len(rounds))
    shares = np.where(shares > ROUNDING, shares, 0.0)
    reached = np.zeros((len(phase.stages), len(rounds) + 1))  # by the start of each slot
    for g, group in enumerate(phase.groups):
        gains = shares[:, g].sum(axis=1)
        wanted = np.cumsum(gains)
        wanted[wanted >= min(wanted[-1], 1) - ROUNDING] = 1.0
        wanted[np.flatnonzero(active[:, g])[-1]] = 1.0
        leads = reached[phase.leads[group.stage]].tolist()
        own = _behind(leads, wanted.tolist(), active[:, g].tolist(), rounds)
        reached[group.stage] += np.array(own) * group.work / phase.stage_work[group.stage]
        shares[gains == 0, g, phase.speed[g].argmax()] = 1.0
        shares[:, g] *= (np.diff(own) / shares[:, g].sum(axis=1))[:, None]
    return shares


def _behind(
    leads: list[list[float]], wanted: list[float], active: list[bool], rounds: Sequence[int]
) -> list[float]:
    """Limit a group's `wanted` progress in each slot, so that it stays a round
    behind every lead.
    """
    own = [0.0]
    for t, m in enumerate(rounds):
        share = wanted[t] if active[t] else own[-1]
        for lead in leads:
            in_first_round = own[-1] + m * (lead[t] - own[-1])
            in_last_round = lead[t + 1] - (lead[t + 1] - lead[t]) / m
            if share > (allowed := min(in_first_round, in_last_round)) + SAME_ON_PAPER:
                share = allowed
        own.append(share if share > own[-1] + SAME_ON_PAPER else own[-1])
    return own
