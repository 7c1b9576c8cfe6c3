"""What is reserved on each machine, and where one more task would finish first."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from math import inf, nextafter

import numpy as np

from policies.lp.solver import Floats
from simulator import MachineState
from workloads.tolerances import FIT, SAME_ON_PAPER


class ResourceProfile:
    """Every machine's free vcores and memory, as step functions of time.

    The steps of all machines are stored one after another in four arrays, so a few array operations
    find every gap in the cluster. Each machine's steps end with a sentinel at infinity that has no
    room. One more sentinel stands before the first machine.
    """

    def __init__(self, machines: Sequence[MachineState]) -> None:
        steps = [(-1, inf, 0.0, 0.0)]
        for index, machine in enumerate(machines):
            steps += [(index, 0.0, machine.spec.vcores, machine.memory_mb), (index, inf, 0.0, 0.0)]
        self._columns = [
            array(code, c) for code, c in zip("qddd", zip(*steps, strict=True), strict=True)
        ]
        self._machine, self._time, self._vcores, self._memory = self._columns
        self._full_until = np.zeros(len(machines))  # before this, a machine has no vcore free

    def first_starts(self, ready: float | Floats) -> Floats:
        """For each machine, the later of `ready` and the time at which it first has
        a free vcore.
        """
        return np.maximum(self._full_until, ready)

    def earliest(
        self, ready: float | Floats, lengths: Floats, vcores: float, memory: float
    ) -> tuple[int, float]:
        """The machine on which a task finishes first, and its start there. Ties go by index.

        `lengths` is the task's time on each machine, and infinite where it cannot run. `ready` is
        its earliest start: one time, or a time for each machine.

        If the machine that is best by `first_starts` really has room then, no gap needs looking at.
        """
        starts = self.first_starts(ready)
        ends = starts + lengths
        least = int(ends.argmin())
        first = _first_of_equals(ends, least)
        for index in {least, first}:
            if not self._has_room(index, starts.item(index), ends.item(index), vcores, memory):
                return self._best_gap(ready, lengths, vcores, memory)
        return first, starts.item(first)

    def _has_room(
        self, machine: int, start: float, end: float, vcores: float, memory: float
    ) -> bool:
        step = self._step(machine, start)
        while self._vcores[step] >= vcores * FIT and self._memory[step] >= memory * FIT:
            step += 1
            if self._time[step] >= end:
                return True
        return False

    def _best_gap(
        self, ready: float | Floats, lengths: Floats, vcores: float, memory: float
    ) -> tuple[int, float]:
        """Like `earliest`, but it searches every gap of every machine."""
        fits = np.frombuffer(self._vcores) >= vcores * FIT
        if memory:
            fits &= np.frombuffer(self._memory) >= memory * FIT
        changes = (fits[1:] != fits[:-1]).nonzero()[0]
        times = np.frombuffer(self._time)[1:][changes]
        opens, closes = times[::2], times[1::2]
        machines = np.frombuffer(self._machine, np.int64)[1:][changes[::2]]
        starts = np.maximum(opens, ready[machines] if isinstance(ready, np.ndarray) else ready)
        ends = starts + lengths[machines]
        ends[(ends * (1 - SAME_ON_PAPER) > closes) | (starts >= closes)] = inf
        gap = _first_of_equals(ends, int(ends.argmin()))
        return machines.item(gap), starts.item(gap)

    def reserve(
        self, machine: int, start: float, length: float, vcores: float, memory: float
    ) -> float:
        """Take a container from `start` for `length`. Returns the end."""
        end = max(start + length, nextafter(start, inf))
        near = self._time[self._step(machine, end * (1 + SAME_ON_PAPER))]
        if near > start and near >= end * (1 - SAME_ON_PAPER):
            end = near
        step = self._step(machine, start)
        left = self._vcores[step] - vcores, self._memory[step] - memory, machine
        extends = left == (self._vcores[step - 1], self._memory[step - 1], self._machine[step - 1])
        if extends and self._time[step] == start and end < self._time[step + 1]:
            self._time[step] = end  # a shortcut for speed: no other step has to move
        else:
            self._subtract(machine, start, end, vcores, memory)
        if start <= self._full_until[machine]:
            step = self._step(machine, start)
            while self._vcores[step] <= 0 and self._time[step] < inf:
                step += 1
            self._full_until[machine] = max(start, self._time[step])
        return end

    def _subtract(
        self, machine: int, start: float, end: float, vcores: float, memory: float
    ) -> None:
        first, last = self._cut(machine, start), self._cut(machine, end)
        np.frombuffer(self._vcores)[first:last] -= vcores
        np.frombuffer(self._memory)[first:last] -= memory
        for step in (last, first):  # tasks that run back to back are one step
            if all(c[step] == c[step - 1] for c in (self._vcores, self._memory, self._machine)):
                for column in self._columns:
                    del column[step]

    def forget(self, now: float) -> None:
        """Drop the steps that have ended. No task may be ready before `now` from here on."""
        np.maximum(self._full_until, now, out=self._full_until)
        ends = np.append(self._time[1:], inf)
        keep = (ends > now) | np.isinf(self._time)
        for column in self._columns:
            column[:] = array(column.typecode, np.array(column)[keep].tobytes())

    def _step(self, machine: int, time: float) -> int:
        """The step of `machine` in which `time` lies."""
        first, last = bisect_left(self._machine, machine), bisect_right(self._machine, machine)
        return bisect_right(self._time, time, first, last) - 1

    def _cut(self, machine: int, time: float) -> int:
        """The step that begins at `time`, which is created if necessary."""
        step = self._step(machine, time)
        if self._time[step] < time:
            for column in self._columns:
                column.insert(step + 1, column[step])
            step += 1
            self._time[step] = time
        return step


def _first_of_equals(ends: Floats, least: int) -> int:
    """The index of the first end that equals `ends[least]`, allowing for rounding errors."""
    return int((ends[: least + 1] <= ends.item(least) * (1 + SAME_ON_PAPER)).argmax())
