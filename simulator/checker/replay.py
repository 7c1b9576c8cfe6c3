"""Feeds a finished schedule, from anywhere, to the checker."""

from heapq import heappop, heappush
from math import inf

import numpy as np
from numpy.typing import NDArray

from simulator.checker.rules import Checker
from simulator.checker.state import CheckedAttempt
from simulator.checker.tolerances import CLOCK, EARLY, TOLERANCE
from simulator.checker.work import wrong_work
from simulator.errors import Violation
from simulator.schedule import KINDS, LOST, WAIT, WORK, Schedule
from workloads.progress import track

_EXECUTOR_END, _DEPARTURE, _EXECUTOR_START = range(3)


def check_schedule(schedule: Schedule) -> None:
    """Raise `Violation` at the first broken rule.

    >>> from experiments import run
    >>> check_schedule(run("wordcount").schedule)
    """
    checker = Checker(schedule.workload, numbered=schedule.numbered)
    try:
        _Replay(schedule, checker).run()
        check_again(schedule, checker)
    except Violation as violation:
        if schedule.numbered or not _has_several_attempts(schedule, violation):
            raise
        detail = (
            f"{violation.args[2]}. The schedule has no 'attempt' column, so the checker had to "
            "guess which rows belong to one attempt. Add the column if a task has a speculative "
            "copy or a retry"
        )
        raise Violation(violation.rule, violation.time, detail) from None


def _has_several_attempts(schedule: Schedule, violation: Violation) -> bool:
    """Whether the schedule may have been rejected because it does not number its attempts."""
    return violation.rule == "exclusivity" or bool((schedule.kind == LOST).any())


def check_again(schedule: Schedule, first: Checker) -> None:
    """Check once more, without the progress of the attempts that `first` has seen killed."""
    if first.killed:
        _Replay(schedule, Checker(schedule.workload, first.killed, schedule.numbered)).run()


class _Replay:
    """Turns a schedule into the checker's events.

    Within an instant the order is: rows end, attempts are lost, executors end, machines leave,
    executors start, and rows begin.
    """

    def __init__(self, schedule: Schedule, checker: Checker) -> None:
        self._schedule, self._checker = schedule, checker
        rows = np.flatnonzero(schedule.end > schedule.start)
        self._rows = rows[np.lexsort((schedule.attempt[rows], schedule.start[rows]))]
        self._next = _next_rows(schedule, self._rows)
        self._open: list[tuple[float, bool, int, int]] = []  # end, lost, attempt, row
        self._now = -inf
        changes = [(time, _DEPARTURE, machine) for time, machine in checker.departures]
        for number, executor in enumerate(schedule.executors):
            if executor.end > executor.start:
                changes += (
                    (executor.start, _EXECUTOR_START, number),
                    (executor.end, _EXECUTOR_END, number),
                )
        self._changes = sorted(changes, reverse=True)  # of machines and executors; the next is last

    def run(self) -> None:
        with track("Checking", len(self._rows)) as report:
            for count, row in enumerate(map(int, self._rows)):
                if not count % 4096:
                    report(count)
                self._begin(row)
        self._advance(max((end for end, *_ in self._open), default=0.0), last=True)
        self._checker.finish(max(self._now, 0.0))
        while self._changes:
            self._apply_change()

    def _row(self, row: int) -> tuple[int, int, int, float, float, int, int]:
        s = self._schedule
        return (
            *(s.stage.item(row), s.task.item(row), s.machine.item(row)),
            *(s.start.item(row), s.end.item(row), s.kind.item(row), s.attempt.item(row)),
        )

    def _begin(self, row: int) -> None:
        """Begin a row of the schedule.

        Rounding in another program may make a row end just after the next one begins. The next
        row is then treated as starting that much later, and as doing that much less work.
        """
        stage, task, machine, start, end, kind, attempt = self._row(row)
        latest = start + min((end - start) * TOLERANCE / 10, abs(start) * EARLY)
        if self._now > latest:
            raise self._put_off
        self._advance(max(self._now, start))
        executor = self._schedule.executor.item(row)
        while True:
            try:
                self._checker.begin(self._now, stage, task, machine, KINDS[kind], attempt, executor)
                break
            except Violation as violation:
                if not self._open or self._open[0][0] > latest:
                    raise
                self._put_off: Violation = violation
                self._advance(self._open[0][0])
        heappush(self._open, (end, kind == LOST, attempt, row))

    def _advance(self, now: float, last: bool = False) -> None:
        rows, changes = self._open, self._changes
        while rows and rows[0][0] <= now:
            while changes and changes[-1][0] < rows[0][0] * (1 - CLOCK):
                self._apply_change()
            self._now, over = rows[0][0], []
            while rows and rows[0][0] == self._now:
                over += self._end(heappop(rows)[-1])
            for attempt in over:
                self._checker.lose(self._now, attempt.stage.index, attempt.task, attempt.number)
        while changes and changes[-1][0] <= now and not last:
            self._apply_change()
        self._now = max(self._now, now)

    def _apply_change(self) -> None:
        time, change, number = self._changes.pop()
        if change == _DEPARTURE:
            self._checker.depart(max(self._now, time))
        elif change == _EXECUTOR_START:
            self._checker.open_executor(time, number, self._schedule.executors[number])
        else:
            keeps_output = self._schedule.executors[number].keeps_output
            self._checker.close_executor(max(self._now, time), number, keeps_output)

    def _end(self, row: int) -> list[CheckedAttempt]:
        """End a row. Returns its attempt if that is now lost."""
        stage, task, _, _, now, _, number = self._row(row)
        if self._checker.end(now, stage, task, number):
            return []
        attempt = self._checker.attempt(stage, task, number)
        if self._goes_on(row, attempt):
            return []
        if attempt.worked_as == "work":
            wrong_work(now, attempt)
        return [attempt]

    def _goes_on(self, row: int, attempt: CheckedAttempt) -> bool:
        """Whether the attempt has another row.

        Where attempts are not numbered, lost rows are one attempt as long as they follow each
        other in one container, unless that attempt would fail or do more than the task's work.
        """
        if (following := self._next.item(row)) < 0:
            return False
        if self._schedule.numbered or attempt.worked_as == "work":
            return True
        _, task, machine, start, end, kind, _ = self._row(following)
        if self._checker.work.has_failed(self._now, attempt) or self._checker.work.is_leaving(
            self._now, attempt
        ):
            return False
        if not attempt.worked_as or (attempt.fails_at < inf and kind != WORK):
            return True
        more = attempt.rate * (end - start) if kind == LOST else 0.0
        fits = attempt.done + more <= attempt.stage.works[task] * (1 + TOLERANCE)
        unbroken = machine == attempt.machine and start <= self._now * (1 + EARLY)
        return unbroken and kind in (LOST, WAIT) and fits


def _next_rows(schedule: Schedule, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """For each of `rows`, which are in order of start, the attempt's next row, or -1."""
    keys = [column[rows] for column in (schedule.attempt, schedule.task, schedule.stage)]
    order = np.lexsort(keys)
    same = np.logical_and.reduce([key[order[1:]] == key[order[:-1]] for key in keys])
    following = np.full(len(schedule), -1)
    following[rows[order[:-1][same]]] = rows[order[1:][same]]
    return following
