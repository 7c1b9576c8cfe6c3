"""Decides which task gets which container.

The candidates are the running tasks and the first waiting task of each demand. The room that a
candidate has on a machine is what is free there, plus what less urgent tasks hold and can be made
to give up. Candidates are rows of a table, so a question about the whole cluster is a few array
operations.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from policies.common.demands import Demand, Demands
from policies.common.free_room import FreeRoom
from policies.lp.solver import Floats
from policies.pipeline.completion.ratios import Ratios
from simulator import MachineState, TaskState
from workloads import Costs
from workloads.tolerances import ROUNDING

# A task moves, or takes another's container when one is free, only to save this share of its time.
_MIN_SAVING = 0.11
# A task is preempted only if it would stay for this many times the set-up that it then owes, and
# the average running task would too: otherwise a container is soon free anyway.
_MIN_STAY_IN_SETUPS = 2
# The set-up of a move counts this many times if a waiting task could have used that time.
_BUSY_SETUP_WEIGHT = 4

# Stricter than the engine's test of a fit, so that a sum in another order still passes that.
_FIT = 1 - ROUNDING / 10
_WAITING, _UNUSED = -1, -2  # in place of a machine
_LOWEST_PRIORITY = np.iinfo(np.int64).max


def too_slow(work: float, fastest: float, wait: float, switch: float) -> float:
    """The speed at or below which a task had better `wait` for its fastest machine.

    Starting at speed s pays if it ends sooner there, work / s < wait + work / fastest, or if it
    gets far enough meanwhile to make up for moving, s × wait / fastest > switch.

    >>> too_slow(work=12, fastest=4, wait=1, switch=5)
    3.0
    """
    if not switch:
        return 0.0
    speed = min(work / (wait + work / fastest), switch * fastest / wait) if wait else fastest
    return min(speed, fastest * (1 - _MIN_SAVING))


class Candidates:
    """The table of candidates. A lower `priority` is more urgent."""

    def __init__(self, machines: Sequence[MachineState], demands: Demands, costs: Costs) -> None:
        self.tasks: dict[int, TaskState] = {}
        """The task in each row of the table."""
        self._machines, self._demands, self._costs = machines, demands, costs
        self._has_setup = bool(costs.launch or costs.switch)
        self.room = FreeRoom(machines, _FIT)
        self._demand: dict[int, Demand] = {}  # by row
        self._waiting: set[int] = set()
        self._hosted: list[set[int]] = [set() for _ in machines]  # the rows on each machine
        self._unused: list[int] = []
        self._integers = np.zeros((5, 0), np.int64)
        self._reals = np.zeros((8, 0))
        self._now = 0.0
        self._mean_end = np.inf  # of the running tasks; kept only where set-up costs something
        self._grow()

    def add(
        self, task: TaskState, demand: Demand, application: int, key: int, rank: int, slow: float
    ) -> int:
        """Add a waiting task that accepts any speed above `slow`, and return its row."""
        if not self._unused:
            self._grow()
        row = self._unused.pop()
        self.tasks[row], self._demand[row] = task, demand
        self._integers[:, row] = _WAITING, demand.profile, application, rank, key + rank
        self._vcores[row], self._memory[row] = demand.vcores, demand.memory
        self._too_slow[row] = slow
        self._waiting.add(row)
        return row

    def started(
        self, row: int, machine: MachineState, speed: float, setup: float, work: float
    ) -> None:
        """Note that the task has just been started on `machine`, to do `work`."""
        self._machine[row] = machine.index
        self._waiting.remove(row)
        self._hosted[machine.index].add(row)
        warm = self._now + setup
        self._reals[3:, row] = speed, self._now, warm, warm + work / speed, self.tasks[row].progress
        self.room.update(machine)

    def remove(self, row: int) -> None:
        """Remove a waiting task, or one that has left its container."""
        if (host := self._machine.item(row)) >= 0:
            self._hosted[host].remove(row)
            self.room.update(self._machines[host])
        self._waiting.discard(row)
        self._machine[row] = _UNUSED
        self._unused.append(row)
        del self.tasks[row]

    def overdue(self, now: float) -> list[int]:
        """The rows of running tasks that should have stopped by `now`."""
        rows: list[int] = ((self._end < now) & (self._machine >= 0)).nonzero()[0].tolist()
        return rows

    def reestimate(self, row: int, work: float, now: float) -> float:
        """Set a new expected end for an overdue task that has `work` left.

        Return its observed speed.
        """
        task, elapsed = self.tasks[row], now - self._since.item(row)
        speed: float = (task.progress - self._progress.item(row)) * task.work / elapsed
        self._end[row] = now + (work / speed if speed > 0 else elapsed)
        return speed

    def accept_any_speed(self) -> None:
        """Let no task wait any longer for a faster machine."""
        self._too_slow[:] = 0.0

    def advance(self, now: float, ratios: Ratios) -> None:
        """Bring every candidate's priority up to `now`."""
        self._now = now
        if self.tasks:
            np.add(ratios.refresh(self._application, now), self._rank, out=self.priority)
        if self._has_setup:
            ends = self._end[self._machine >= 0]
            self._mean_end = float(ends.mean()) if len(ends) else np.inf

    def best_machine(self, row: int, work: float) -> MachineState | None:
        """The machine on which a waiting task would end first.

        Ties go to a machine with free room, and then to the one with the least urgent task.
        """
        demand = self._demand[row]
        speeds = self._demands.speeds[demand.profile]
        if slow := self._too_slow.item(row):
            speeds = speeds * (speeds > slow)
        offers = speeds * self.room.fits(demand)
        free = self._machines[int(offers.argmax())]
        offer = offers.item(free.index)
        if offer >= demand.fastest * (1 - _MIN_SAVING):
            return free
        taken, speed = self._best_by_preempting(row, speeds)
        if offer and work / max(speed, offer) + self._costs.switch > work / offer * (
            1 - _MIN_SAVING
        ):
            return free
        return taken

    def best_task(self, machine: MachineState) -> int | None:
        """The most urgent candidate that can get room on `machine`, and is waiting or would be
        faster there.
        """
        for row in self._rows_that_want(machine):
            if self._displaced(row, machine, _FIT) is not None:
                return row
            if not machine.free_vcores and not self._less_urgent(row, machine):
                break  # so the later rows have no room either
        return None

    def victims(self, row: int, machine: MachineState) -> list[TaskState]:
        """The tasks that must leave `machine` for a row that has room there, least urgent first."""
        displaced = self._displaced(row, machine, _FIT * _FIT)
        assert displaced is not None
        return [self.tasks[other] for other in displaced]

    def _best_by_preempting(self, row: int, speeds: Floats) -> tuple[MachineState | None, float]:
        """The fastest machine on which preemption would make room for a candidate, and the speed
        there.
        """
        lower = ((self.priority > self.priority[row]) & (self._machine >= 0)).nonzero()[0]
        if not len(lower := self._worth_preempting(lower)):
            return None, 0.0
        hosts = self._machine[lower]
        vcores = np.bincount(hosts, self._vcores[lower], len(speeds))
        memory = np.bincount(hosts, self._memory[lower], len(speeds))
        offers = (speeds * self.room.fits(self._demand[row], (vcores, memory)))[hosts]
        if not (speed := offers.item(offers.argmax())):
            return None, 0.0
        lower = lower[offers == speed]
        return self._machines[self._machine[lower[self.priority[lower].argmax()]]], speed

    def _rows_that_want(self, machine: MachineState) -> Iterator[int]:
        """The rows that wait or would gain by moving to `machine`, most urgent first."""
        speeds = self._demands.speeds
        if not self._demands.speeds_differ and len(self._waiting) < 8:  # too few for arrays to pay
            able = (r for r in self._waiting if speeds.item(self._demand[r].profile, machine.index))
            yield from sorted(able, key=self.priority.item)
            return
        speeds = speeds[:, machine.index].take(self._profile)
        waiting = (self._machine == _WAITING) & (speeds > self._too_slow)
        moving = (self._machine >= 0) & (self._speed < speeds * (1 - _MIN_SAVING))
        if not self._has_setup:
            moving &= self._end > self._now
        elif len(slower := moving.nonzero()[0]):
            end, warm = self._end[slower], np.maximum(self._warm[slower], self._now)
            there = (end - warm) * self._speed[slower] / speeds[slower]
            there += (_BUSY_SETUP_WEIGHT if waiting.any() else 1) * self._owed(slower)
            moving[slower] = there < (end - self._now) * (1 - _MIN_SAVING)
        order = np.where(waiting | moving, self.priority, _LOWEST_PRIORITY)
        while (
            order.item(row := int(order.argmin())) != _LOWEST_PRIORITY
        ):  # the first is usually the answer
            yield row
            order[row] = _LOWEST_PRIORITY

    def _displaced(self, row: int, machine: MachineState, fit: float) -> list[int] | None:
        """The rows that must leave `machine` to make room for `row`; None if that is not enough.

        The least urgent leave first, but one whose room turns out not to be needed is spared.
        """
        vcores = self._demand[row].vcores * fit - machine.free_vcores  # what is lacking
        memory = self._demand[row].memory * fit - machine.free_memory_mb
        if vcores <= 0 and memory <= 0:
            return []
        leaving = []
        for other in self._less_urgent(row, machine):
            leaving.append(other)
            vcores -= self._demand[other].vcores
            memory -= self._demand[other].memory
            if vcores <= 0 and memory <= 0:
                break
        else:
            return None
        for other in leaving[-2::-1]:
            held = self._demand[other]
            if vcores + held.vcores <= 0 and memory + held.memory <= 0:
                vcores, memory = vcores + held.vcores, memory + held.memory
                leaving.remove(other)
        return leaving

    def _less_urgent(self, row: int, machine: MachineState) -> list[int]:
        """The rows on `machine` that `row` may preempt, least urgent first."""
        priority, own = self.priority.item, self.priority.item(row)
        rows = [other for other in self._hosted[machine.index] if priority(other) > own]
        if rows and self._has_setup:
            rows = self._worth_preempting(np.array(rows)).tolist()
        return sorted(rows, key=priority, reverse=True)

    def _worth_preempting(self, rows: NDArray[np.intp]) -> NDArray[np.intp]:
        """The rows whose remaining time is long enough to justify a new set-up, or that just
        started.
        """
        if not (self._has_setup and len(rows)):
            return rows
        stay = np.minimum(self._end[rows], self._mean_end) - self._now
        long = stay > _MIN_STAY_IN_SETUPS * self._owed(rows) * (1 + ROUNDING)
        return rows.compress(long | (self._since[rows] == self._now))

    def _owed(self, rows: NDArray[np.intp]) -> Floats:
        """The set-up time that each of these running tasks would need on another machine."""
        begun = (self._progress[rows] > 0) | (self._warm[rows] < self._now)
        return np.where(begun, self._costs.switch, self._costs.launch)

    def _grow(self) -> None:
        rows = self._integers.shape[1]
        more = max(8, rows // 4)
        self._integers = np.pad(self._integers, ((0, 0), (0, more)))
        self._reals = np.pad(self._reals, ((0, 0), (0, more)))
        self._machine, self._profile, self._application, self._rank, self.priority = self._integers
        self._vcores, self._memory, self._too_slow = self._reals[:3]
        # Running tasks only: speed; times of placing, end of set-up and stop; first progress.
        self._speed, self._since, self._warm, self._end, self._progress = self._reals[3:]
        self._machine[rows:] = _UNUSED
        self._unused += reversed(range(rows, rows + more))
