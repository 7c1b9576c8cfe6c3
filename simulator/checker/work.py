"""The work rule: how much each attempt has done, and when a task or a stage has finished.

An attempt works at speed / (the machine's slowdown × a straggler's × (1 + contention × others at
work there)). It must stop where it is to fail, and otherwise does exactly its task's work.
"""

from collections.abc import Collection
from math import inf
from typing import NoReturn

from simulator.checker.history import Interval
from simulator.checker.machines import CheckedMachine
from simulator.checker.precedence import Precedence
from simulator.checker.setup import SetUp
from simulator.checker.state import EXACTLY, NEARLY, CheckedAttempt, CheckedStage
from simulator.checker.tolerances import CAPACITY, CLOCK, TOLERANCE
from simulator.checker.workflows import Workflows
from simulator.errors import Violation

WORKING = ("work", "lost")


class Work:
    """Counts the attempts' work, and tells `precedence` of each change in a lead's progress."""

    def __init__(
        self,
        machines: list[CheckedMachine],
        setup: SetUp | None,
        discounted: Collection[tuple[int, int, int, float]],
        workflows: Workflows,
    ) -> None:
        self.machines, self._setup, self.discounted = machines, setup, discounted
        self.precedence, self._workflows = Precedence(), workflows
        self.retried: set[tuple[int, int]] = set()
        """The stage and task of each attempt that took time and was lost."""
        self.finished_as_lost: dict[tuple[CheckedStage, int], None] = {}
        """Tasks that were finished by rows of the kind `lost`.

        That is valid only if their output is lost later.
        """

    def has_failed(self, now: float, attempt: CheckedAttempt) -> bool:
        """Whether the attempt has reached the progress at which it is to fail."""
        return attempt.done >= attempt.fails_at - _allowance(now, attempt)

    def is_leaving(self, now: float, attempt: CheckedAttempt) -> bool:
        """Whether the attempt's machine leaves at this time."""
        return self.machines[attempt.machine].stays_until(attempt.start) <= now * (1 + CLOCK)

    def remove(self, this: CheckedAttempt) -> None:
        """Forget an attempt that has ended. Its copy, if any, takes its place."""
        attempts = this.stage.attempts
        if attempts[this.task] is not this:
            attempts[this.task].copy = None
        elif this.copy:
            attempts[this.task] = this.copy
        else:
            del attempts[this.task]
        if self._setup:
            self._setup.forget(this)

    def replace_progress(self, now: float, old: CheckedAttempt, new: CheckedAttempt | None) -> None:
        """Count the progress of the attempt `new` for this task in place of `old`.

        With None, it has none.
        """
        stage = old.stage
        if stage.has_overlap:
            self.precedence.check_followers(now, stage, fell_back=False)
        self._set_counted(now, old, False)
        if new:
            discounted = (stage.index, new.task, new.number, new.first_work) in self.discounted
            self._set_counted(now, new, not (new.done or new.kind in WORKING) or not discounted)
        if stage.has_overlap:
            self.precedence.check_followers(now, stage, fell_back=True)

    def _set_counted(self, now: float, attempt: CheckedAttempt, counts: bool) -> None:
        if attempt.stage.has_overlap and attempt.counts != counts:
            sign, done = 1 if counts else -1, attempt.done
            if attempt.kind in WORKING:
                self.precedence.change_rate(now, attempt.stage, sign * attempt.rate)
                done += attempt.rate * (now - attempt.since)
            attempt.stage.done += sign * done
        attempt.counts = counts

    def start(self, now: float, this: CheckedAttempt) -> None:
        """The attempt works from now on, at one rate until `stop`."""
        stage, host = this.stage, self.machines[this.machine]
        rate = this.speed / host.spec.slowdown / this.slowdown
        if stage.spec.contention:
            rate /= 1 + stage.spec.contention * (len(host.working) - 1)
        this.rate, this.since = rate, now
        if rate > this.top_rate:
            this.top_rate = rate
        if stage.has_overlap and this.counts:
            self.precedence.change_rate(now, stage, rate)
        if stage.leads:
            self.precedence.watch(now, this)

    def stop(self, now: float, this: CheckedAttempt) -> None:
        """Check that it has stayed behind its leads, and add up its work since `start`."""
        stage = this.stage
        if stage.leads or this.check:
            if this.overtaken and now > this.overtaken.time * (1 + CLOCK):
                raise this.overtaken
            if not this.check or now >= this.safe_until:
                self.precedence.check(now, this)
            this.check, this.overtaken = 0, None
        if stage.has_overlap and this.counts:
            self.precedence.change_rate(now, stage, -this.rate)
        before = this.done
        this.done += this.rate * (now - this.since)
        if stage.history and (work := stage.works[this.task]) and not this.after_finish:
            interval = Interval(this.machine, this.since, now, before / work, this.done / work)
            stage.history.add(this.task, this, interval)

    def share_machine(self, now: float, host: CheckedMachine, this: CheckedAttempt) -> None:
        """Update the rates of the other attempts on `host`, because `this` starts or
        stops working.
        """
        others = [
            other for other in host.working if other.stage.spec.contention and other is not this
        ]
        if this in host.working:
            del host.working[this]
        else:
            host.working[this] = None
        for other in others:
            overtaken = other.overtaken
            self.stop(now, other)
            other.overtaken = overtaken
            self.start(now, other)

    def check(self, now: float, this: CheckedAttempt) -> bool:
        """Check the work of an attempt that has just stopped. Returns whether it has finished."""
        stage, task = this.stage, this.task
        work = stage.works[task]
        rounding = this.top_rate * now * CLOCK
        allowed = work * TOLERANCE + rounding
        # No segment is shorter than a step of the clock, so each may do too much, at its own cost.
        most = this.done - allowed - rounding * this.segments
        if most > this.fails_at:
            detail = (
                f"{this} gets to {this.done / work:.10g}, but fails at {this.fails_at / work:.10g}"
            )
            raise Violation("failure", now, detail)
        if most > work or not work:
            wrong_work(now, this)
        if this.done < work - allowed or this.fails_at < inf or stage.finished[task]:
            return False
        host = self.machines[this.machine]
        in_executor = this.executor >= 0
        if stage.spec.local_output and (in_executor or host.stays_until(this.start) < inf):
            outputs = host.executors[this.executor] if in_executor else host.outputs
            outputs.append((stage, task))
            if this.worked_as == "lost":
                self.finished_as_lost[stage, task] = None
        elif this.worked_as == "lost":
            return False
        self._finish_task(now, this)
        stage.finished[task] = (
            EXACTLY if this.done >= work and rounding <= work * CAPACITY else NEARLY
        )
        return True

    def _finish_task(self, now: float, this: CheckedAttempt) -> None:
        stage, first = this.stage, this.stage.attempts[this.task]
        if first is not this:
            self.replace_progress(now, first, this)
        if self._setup:
            self._setup.warm_up(this)
        if stage.history:
            stage.history.finishes.append((now, this.task, this.machine))
        self.remove(this)
        stage.unfinished -= 1
        if not stage.unfinished:
            self.finish_stage(now, stage)

    def finish_stage(self, now: float, stage: CheckedStage) -> None:
        self.precedence.review(now, stage)
        self._workflows.finish_stage(now, stage)
        for follower in stage.followers:
            follower.leads.pop(stage, None)
            if stage in follower.lags:
                follower.earliest = max(follower.earliest, now + follower.lags.pop(stage))

    def reopen(self, now: float, stage: CheckedStage, task: int) -> None:
        """A finished task must run again, and its stage's data edges hold once more."""
        if not stage.finished[task]:
            return
        self.precedence.check_followers(now, stage, fell_back=False)
        self.retried.add((stage.index, task))
        self.finished_as_lost.pop((stage, task), None)
        stage.finished[task] = False
        stage.done -= stage.works[task]
        stage.unfinished += 1
        for follower in consumers(stage):
            follower.leads[stage] = stage.followers[follower]
        self.precedence.check_followers(now, stage, fell_back=True)


def _allowance(now: float, attempt: CheckedAttempt) -> float:
    return attempt.stage.works[attempt.task] * TOLERANCE + attempt.top_rate * now * CLOCK


def consumers(stage: CheckedStage) -> list[CheckedStage]:
    """The followers that read the output of `stage`. Those that only wait for it are left out."""
    return [follower for follower in stage.followers if stage.spec.name in follower.spec.after]


def wrong_work(now: float, this: CheckedAttempt) -> NoReturn:
    verb = "loses" if this.worked_as == "lost" else "got"
    work = this.stage.works[this.task]
    raise Violation("work", now, f"{this} {verb} {this.done:.10g} of work, but has {work:.10g}")
