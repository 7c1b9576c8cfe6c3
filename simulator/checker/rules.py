"""The checker's entry points: one method for each event of a run."""

from collections.abc import Collection
from math import inf
from typing import NoReturn

from simulator.checker.executors import CheckedExecutor, Executors
from simulator.checker.machines import CheckedMachine, containers_on
from simulator.checker.pipelines import Pipelines
from simulator.checker.setup import SetUp
from simulator.checker.state import (
    EXACTLY,
    NEARLY,
    CheckedAttempt,
    CheckedStage,
    checked_stages,
    live_attempts,
)
from simulator.checker.tolerances import CAPACITY, CLOCK, EARLY, TOLERANCE
from simulator.checker.work import WORKING, Work, consumers, wrong_work
from simulator.checker.workflows import Workflows
from simulator.errors import Violation
from simulator.schedule import Executor
from workloads import Workload


class Checker:
    """Raises `Violation` at the first broken rule. Stages are numbered in input order.

    A follower may use its lead's progress even if that work is later lost by accident, but not if
    the policy kills it. Which work gets killed is known only later. So a first pass collects the
    `killed` attempts, and a second pass takes them as `discounted` and ignores their progress.
    If attempts are not `numbered`, they all have the number 0.
    """

    def __init__(
        self,
        workload: Workload,
        discounted: Collection[tuple[int, int, int, float]] = (),
        numbered: bool = True,
    ) -> None:
        self.stages: list[CheckedStage] = []
        self._followers_first: dict[str, list[CheckedStage]] = {}  # the stages with local output
        for application in workload.applications:
            stages = checked_stages(application, len(self.stages))
            self.stages += stages
            local = [stage for stage in stages if stage.spec.local_output]
            self._followers_first[application.name] = sorted(local, key=lambda stage: -stage.order)
        self.machines = [CheckedMachine(machine) for machine in workload.machines]
        workflows = Workflows(workload, self.stages)
        self._executors = Executors(workflows.arrivals, self.machines)
        self.departures = sorted(
            (
                (end, i)
                for i, m in enumerate(self.machines)
                for _, end in m.periods or ()
                if end < inf
            ),
            reverse=True,
        )
        """The times and machines still to leave, the next one last."""
        self.killed: set[tuple[int, int, int, float]] = set()
        """The attempts that the policy killed in stages that a follower may overlap.

        Each is given by its stage, its task, its number and the time at which it began to work.
        """
        self._numbered = numbered
        self._contention = any(stage.spec.contention for stage in self.stages)
        costly = workload.costs.launch or workload.costs.switch
        warming = (
            any(machine.warmup for machine in workload.machines)
            or any(stage.spec.warmup for stage in self.stages)
            or any(app.master and app.master.executor_warmup for app in workload.applications)
        )
        self._setup = SetUp(workload) if costly or warming or workload.network else None
        self._failures: dict[tuple[int, int], set[int]] = {}  # the stated ones still to come
        self.work = Work(self.machines, self._setup, discounted, workflows)
        absences = any(machine.available is not None for machine in workload.machines)
        if not (costly or warming or absences or self._contention):
            for stage in self.stages:
                spec = stage.spec
                stage.takes_shortcut = not (
                    stage.has_overlap or spec.speeds or spec.failures or spec.stragglers
                )
                stage.hosts = spec.hosts if workload.network else ()
        self._pipelines = Pipelines(workload, self.stages)
        # A task that finished within the tolerance may take a container only to do the rest.
        # These have taken one and not worked since. By stage and task.
        self._idle_after_finish: dict[tuple[int, int], Violation] = {}

    # Events

    def begin(
        self,
        now: float,
        stage: int,
        task: int,
        machine: int,
        kind: str,
        attempt: int = 0,
        executor: int = -1,
    ) -> None:
        """A segment of this `kind` begins. If a rule forbids that, nothing here changes.

        So every check comes before the first change, and `replay` can try again a moment later.
        """
        checked, host = self.stages[stage], self.machines[machine]
        room: CheckedMachine | CheckedExecutor = host
        if executor >= 0:
            room = self._executors.check_start(now, checked, task, host, executor)
        elif not checked.runs_directly:
            self._executors.check_direct_start(now, checked, task)
            checked.runs_directly = True
        if checked.takes_shortcut:
            # A shortcut for speed: most tasks run once, to their end, and need no full record.
            vcores, memory = room.vcores - checked.vcores, room.memory - checked.memory
            if (
                kind == "work"
                and vcores >= 0.0
                and memory >= 0.0
                and host.rate
                and now >= checked.earliest
                and not (checked.leads or checked.begun[task])
                and (not checked.hosts or host.spec.name in checked.hosts[task])
            ):
                room.vcores, room.memory = vcores, memory
                room.attempts += 1
                checked.shortcut_runs[task] = now, machine, attempt, executor
                checked.begun[task] = True
                return
            self._leave_shortcut(checked, task)
            checked.begun[task] = True
        spec, first = checked.spec, checked.attempts.get(task)
        # `first` is the task's older live attempt, and `known` is this one if it has begun before.
        known = first and (first if first.number == attempt else self._other(now, first, attempt))
        this = known or CheckedAttempt(checked, task, attempt)
        speed = host.spec.speed
        if spec.speeds:
            speed = spec.speeds.get(host.spec.name, spec.speeds.get(host.spec.type or "", speed))
        if this.kind or not speed or room.vcores < spec.vcores or room.memory < spec.memory_mb:
            self._reject_placement(now, this, machine, speed)
        if now < checked.earliest or checked.lags:
            _check_start(now, this, speed)
        if self.departures or host.periods is not None:
            self._check_departures(now)
            host.check_available(now, now, this)
        if kind != "work" or known or checked.finished[task]:
            _check_unfinished(now, this, kind, bool(known))
        if self._setup and (known or not checked.finished[task]):
            lost_again = kind == "lost" and (stage, task) in self.work.retried
            self._setup.begin(now, this, machine, executor, kind, lost_again and not self._numbered)
        if checked.has_overlap and kind in WORKING:
            self.work.precedence.review(now, checked)
        if not known:
            if first or spec.failures or spec.stragglers or checked.finished[task]:
                self._prepare(this, first)
            if not first:
                checked.attempts[task] = this
        room.vcores -= spec.vcores
        room.memory -= spec.memory_mb
        room.attempts += 1
        this.executor = executor
        this.kind, this.machine, this.start, this.speed = kind, machine, now, speed
        if kind in WORKING:
            if not this.done:
                this.first_work = now
                if self.work.discounted and (stage, task, attempt, now) in self.work.discounted:
                    this.counts = False
            if self._contention:
                self.work.share_machine(now, host, this)
            self.work.start(now, this)

    def end(self, now: float, stage: int, task: int, attempt: int = 0) -> bool:
        """An attempt's segment ends. Returns whether it has finished its task."""
        checked = self.stages[stage]
        if run := checked.shortcut_runs.get(task):
            start, machine, _, executor = run
            host, work = self.machines[machine], checked.works[task]
            done = host.rate * (now - start)
            if abs(done - work) < work * CAPACITY:
                room = host if executor < 0 else self._executors.open_now[executor]
                room.vcores += checked.vcores
                room.memory += checked.memory
                room.attempts -= 1
                if executor >= 0 and checked.spec.local_output:
                    room.outputs.append((checked, task))
                del checked.shortcut_runs[task]
                checked.finished[task] = EXACTLY if done >= work else NEARLY
                checked.unfinished -= 1
                if not checked.unfinished:
                    self.work.finish_stage(now, checked)
                return True
        this = self.attempt(stage, task, attempt)
        host = self.machines[this.machine]
        room = host if this.executor < 0 else self._executors.open_now[this.executor]
        room.vcores += checked.vcores
        room.memory += checked.memory
        room.attempts -= 1
        kind = this.kind
        if host.periods is not None:
            host.check_available(this.start, now, this)
        if self._setup and not this.after_finish:
            self._setup.end(now, this)
        if kind in WORKING:
            self.work.stop(now, this)
            if self._contention:
                self.work.share_machine(now, host, this)
        this.kind = ""
        finished = this.after_finish
        if now > this.start:
            this.held_until = now
            if kind in WORKING:
                this.worked_as = kind
                this.segments += 1
                if self._idle_after_finish:
                    self._idle_after_finish.pop((stage, task), None)
                finished |= self.work.check(now, this)
            elif this.after_finish:
                self._idle_after_finish.setdefault((stage, task), _finished_error(this.start, this))
        if this.after_finish:
            self.work.remove(this)
        return finished

    def lose(self, now: float, stage: int, task: int, attempt: int = 0) -> None:
        """An attempt that holds no container is over, and its work is lost."""
        checked = self.stages[stage]
        self._leave_shortcut(checked, task)
        first = checked.attempts.get(task)
        if not first or attempt not in (first.number, first.copy and first.copy.number):
            if checked.finished[task]:  # it was within the tolerance of its end
                self.killed.add((stage, task, attempt, now))
                self.work.reopen(now, checked, task)
            return
        this, other_won = self.attempt(stage, task, attempt), checked.finished[task]
        failed = self.work.has_failed(now, this)
        if this.fails_at < inf and not failed:
            self._failures[stage, task].add(this.failure)
        if this.held_until > -inf:
            self.work.retried.add((stage, task))
        accident = failed or other_won or self.work.is_leaving(now, this)
        if this.done and this.counts and checked.has_overlap and not accident:
            self.killed.add((stage, task, attempt, this.first_work))
        self.work.remove(this)
        if this is first and not other_won:
            self.work.replace_progress(now, this, this.copy)
        if this.has_input:
            self._require_missing_outputs(now, checked.application.name)

    def depart(self, now: float) -> None:
        """The machines whose period has ended leave the cluster, and their outputs are lost."""
        outputs: list[tuple[CheckedStage, int]] = []
        while self.departures and self.departures[-1][0] <= now:
            _, machine = self.departures.pop()
            host = self.machines[machine]
            if self._setup:
                self._setup.cool_down(machine)
            for stored in host.outputs, *host.executors.values():
                if host.spec.departure != "decommissioned":
                    outputs += stored
                stored.clear()
        self._destroy(now, outputs)

    def open_executor(self, now: float, number: int, executor: Executor) -> None:
        """An executor or a master's container takes room on its machine."""
        self._executors.open(now, number, executor)

    def close_executor(self, now: float, number: int, keeps_output: bool) -> None:
        """An executor ends. Its output is destroyed, unless it `keeps_output` on the machine."""
        executor = self._executors.close(now, number)
        if keeps_output:
            executor.host.outputs += executor.outputs
        else:
            self._destroy(now, executor.outputs)

    def finish(self, now: float) -> None:
        """The schedule is over: every task must have had its work."""
        for stage in self.stages:
            if stage.unfinished:
                task = next(
                    i for i, work in enumerate(stage.works) if work and not stage.finished[i]
                )
                wrong_work(now, stage.attempts.get(task) or CheckedAttempt(stage, task, 0))
        for stage, task in self.work.finished_as_lost:
            wrong_work(now, CheckedAttempt(stage, task, 0))
        for violation in self._idle_after_finish.values():
            raise violation
        self._pipelines.check()

    # Attempts

    def attempt(self, stage: int, task: int, number: int) -> CheckedAttempt:
        """The record of an attempt that has begun and not ended."""
        self._leave_shortcut(self.stages[stage], task)
        first = self.stages[stage].attempts[task]
        return first if first.number == number or not first.copy else first.copy

    def _leave_shortcut(self, stage: CheckedStage, task: int) -> None:
        """Create the full record for a task that began by the shortcut in `begin`."""
        if task in stage.shortcut_runs:
            start, machine, number, executor = stage.shortcut_runs.pop(task)
            this = stage.attempts[task] = CheckedAttempt(stage, task, number)
            if self._setup:
                self._setup.begin(start, this, machine, executor, "work", may_resume=False)
            this.kind, this.machine, this.start, this.first_work = "work", machine, start, start
            this.speed, this.executor = self.machines[machine].spec.speed, executor
            self.work.start(start, this)

    def _other(self, now: float, first: CheckedAttempt, number: int) -> CheckedAttempt | None:
        """The copy of `first`, which must have this `number`; `None` if it has no copy yet."""
        if first.copy and first.copy.number != number:
            detail = f"{first} has a third attempt; a task has at most one speculative copy"
            raise Violation("exclusivity", now, detail)
        return first.copy

    def _prepare(self, this: CheckedAttempt, first: CheckedAttempt | None) -> None:
        """Note whether a new attempt is a copy, a straggler, or the next one to fail."""
        stage, key = this.stage, (this.stage.index, this.task)
        work = stage.works[this.task]
        if stage.finished[this.task]:  # one more row, which must fit within the tolerance
            this.done, this.counts, this.after_finish = work, False, True
        elif stated := stage.spec.failures.get(this.task):
            coming = self._failures.setdefault(key, set(range(len(stated))))
            if coming:
                this.failure = min(coming)
                this.fails_at = work * stated[this.failure]
                coming.remove(this.failure)
        if first:
            first.copy, this.counts = this, False
            this.has_input = first.has_input and not stage.leads
        elif key not in self.work.retried:
            this.slowdown = stage.spec.stragglers.get(this.task, 1.0)

    # Lost output

    def _destroy(self, now: float, outputs: list[tuple[CheckedStage, int]]) -> None:
        """Record that these tasks' output is gone.

        Followers that hold a container have read it already.
        """
        for stage, task in outputs:
            stage.missing_outputs.append(task)
        stages = {stage for stage, _ in outputs}
        for follower in {follower for stage in stages for follower in stage.followers}:
            if not follower.leads:
                for task in list(follower.shortcut_runs):
                    self._leave_shortcut(follower, task)
                for attempt in live_attempts(follower):
                    attempt.has_input |= bool(attempt.kind) or attempt.held_until == now
        for name in {stage.application.name for stage in stages}:
            self._require_missing_outputs(now, name)

    def _require_missing_outputs(self, now: float, application: str) -> None:
        """Make finished tasks run again if their output is gone and a follower has yet to read it.

        Followers come first, since a task that must run again needs its own input again.
        """
        for stage in self._followers_first[application]:
            if stage.missing_outputs and any(map(_needs_input, consumers(stage))):
                tasks, stage.missing_outputs = stage.missing_outputs, []
                for task in tasks:
                    self.work.reopen(now, stage, task)

    # Placement

    def _check_departures(self, now: float) -> None:
        if self.departures and self.departures[-1][0] < now * (1 - CLOCK):
            time, machine = self.departures[-1]
            detail = f"machine {self.machines[machine].spec.name!r} should have left"
            raise Violation("availability", time, detail)

    def _reject_placement(
        self, now: float, this: CheckedAttempt, machine: int, speed: float
    ) -> NoReturn:
        starts = f"{this} starts on machine {self.machines[machine].spec.name!r}"
        if this.kind:
            other = self.machines[this.machine].spec.name
            detail = (
                f"{starts} while it is on machine {other!r}; an attempt has one machine at a time"
            )
            raise Violation("exclusivity", now, detail)
        if not speed:
            raise Violation("eligibility", now, f"{starts}, where it cannot run: its speed is 0")
        for stage in self.stages:
            for task in list(stage.shortcut_runs):
                self._leave_shortcut(stage, task)
        self.machines[machine].refuse(now, this, containers_on(machine, self.stages))


def _needs_input(stage: CheckedStage) -> bool:
    """Whether some unfinished task has yet to read the output of its leads."""
    if not stage.unfinished:
        return False
    served = {a.task for a in live_attempts(stage) if a.has_input and not stage.finished[a.task]}
    return stage.unfinished > len(served)


def _check_start(now: float, this: CheckedAttempt, speed: float) -> None:
    stage = this.stage
    early = min(stage.works[this.task] * TOLERANCE / speed, now * EARLY) + now * CLOCK
    starts = f"{this} starts at {now:.10g}"
    if now + early < (arrival := stage.application.arrival):
        raise Violation("arrival", now, f"{starts}, before its arrival at {arrival:.10g}")
    if stage.earliest == inf:
        leads = ", ".join(map(repr, stage.application.waits_for))
        raise Violation("arrival", now, f"{starts}, but its application waits for {leads:.200}")
    for lead, lag in stage.lags.items():
        cause = f"its strict lead {lead.spec.name!r} has ended and a delay of {lag:.10g} passed"
        raise Violation("delay", now, f"{starts}, before {cause}")
    if now + early < stage.earliest:
        raise Violation("delay", now, f"{starts}, but its delay ends at {stage.earliest:.10g}")


def _check_unfinished(now: float, this: CheckedAttempt, kind: str, known: bool) -> None:
    work = this.stage.works[this.task]
    if kind in WORKING and this.worked_as not in ("", kind):
        detail = f"{this} keeps some of an attempt's work and loses the rest"
        raise Violation("work", now, f"{detail}; it had done {this.done:.10g}")
    if kind != "work" and not known and (this.stage.finished[this.task] == EXACTLY or not work):
        raise _finished_error(now, this)


def _finished_error(now: float, this: CheckedAttempt) -> Violation:
    work = this.stage.works[this.task]
    return Violation("work", now, f"{this} takes a container, but has done its {work:.10g} of work")
