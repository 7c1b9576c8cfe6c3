"""The event loop, and how attempts begin, finish and are lost.

An instant goes in this order: its events, in the order in which they were scheduled; then the
machines that leave, and what is lost with them; then one call of the policy.
"""

from collections import Counter
from collections.abc import Sequence
from heapq import heappop, heappush
from math import inf

from simulator.engine.attempts import Attempt
from simulator.engine.errors import stuck_error, tiny_steps_error
from simulator.engine.events import EventQueue
from simulator.engine.segments import Observer, Segments
from simulator.engine.stages import Stages
from simulator.schedule import SegmentLog
from simulator.state import ClusterState, Loss, MachineState, StageState, TaskState
from workloads import Workload
from workloads.tolerances import CREEP, ROUNDING, STANDSTILL

# A policy is stuck after this many calls in a row between which no work to speak of was done.
_MAX_CALLS_WITHOUT_PROGRESS = 200_000


class Engine:
    """Runs `workload`, and keeps `cluster` up to date. The policy is shown `seen` instead."""

    def __init__(
        self,
        workload: Workload,
        seen: Workload,
        cluster: ClusterState,
        log: SegmentLog,
        observer: Observer | None,
    ) -> None:
        self.cluster = cluster
        self.events = EventQueue()
        self.stages = Stages(workload, seen, cluster, self.events)
        self.segments = Segments(workload, self.events, log, observer, self._on_segment_end)
        self.event_count = self.finished_count = 0
        self._log, self.observer = log, observer
        self._calls_without_progress = self._small_steps = 0
        self._lost_attempts: Counter[TaskState] = Counter()  # the next attempt's number
        self._failures: dict[TaskState, list[int]] = {}  # which stated ones are still to come
        self._outputs: dict[MachineState, list[Attempt]] = {}  # on machines that will leave
        self._leaving: list[MachineState] = []
        self._lost_progress: dict[StageState, None] = {}  # stages that have just lost progress
        for machine, spec in zip(cluster.machines, workload.machines, strict=True):
            if spec.available is not None:
                self._plan_availability(machine, spec.available)

    def advance(self) -> bool:
        """Run to the next instant that the policy must hear of. Returns False at the end."""
        cluster, events, segments = self.cluster, self.events, self.segments
        cluster.paused, cluster.finished = [], []
        if cluster.opened or cluster.unblocked or cluster.arrived:
            cluster.arrived, cluster.opened, cluster.unblocked = [], [], []
        if cluster.lost or cluster.joined or cluster.left:
            cluster.lost, cluster.blocked, cluster.joined, cluster.left = [], [], [], []
        while cluster.applications or self.stages.expected:
            if segments.interact:
                segments.settle()
            instant = events.advance()
            if not instant or self._calls_without_progress > _MAX_CALLS_WITHOUT_PROGRESS:
                raise stuck_error(cluster)
            active = segments.busy or self.stages.expected
            before, cluster.now = cluster.now, events.now
            news = 0
            for number, _, handler, subject in instant:
                news += handler(subject, number)
            if self._leaving:
                self._depart()
            if self._lost_progress:
                self._pause_followers()
            if news:
                self.event_count += news
                if cluster.finished or (active and events.now > before * (1 + STANDSTILL)):
                    self._calls_without_progress = 0
                else:
                    self._calls_without_progress += 1
                return True
        return False

    # Attempts

    def new_attempt(self, task: TaskState) -> Attempt:
        """Begin an attempt: the task's own, or a copy beside that one."""
        spec, original = self.stages.specs[task.stage.index], task._attempt
        number = self._lost_attempts[task] if self._lost_attempts else 0
        if original:
            assert isinstance(original, Attempt)
            number = max(number, original.number + 1)
            attempt = original.copy = Attempt(task, spec, number, self.events.now)
        else:
            attempt = task._attempt = Attempt(task, spec, number, self.events.now)
        if spec.stragglers and not number:
            attempt.slowdown = spec.stragglers.get(task.index, 1.0)
        if spec.failures and (stated := spec.failures.get(task.index)):
            coming = self._failures.setdefault(task, list(range(len(stated))))
            if coming:
                attempt.failure = heappop(coming)
                attempt.fails_at = stated[attempt.failure] * attempt.work
        return attempt

    def lose(self, attempt: Attempt, failed: bool = False) -> None:
        """End an attempt that has not finished. If it has a copy, the copy takes its place."""
        task = attempt.task
        if attempt.container:
            self.segments.close(attempt)
        self._discard(attempt)
        if self.observer:
            self.observer.lose(self.events.now, task.stage.index, task.index, attempt.number)
        if failed:
            task.failures += 1
        elif attempt.fails_at < inf:
            heappush(self._failures[task], attempt.failure)
        if task._attempt is not attempt:
            assert isinstance(task._attempt, Attempt)
            task._attempt.copy = None
            return
        task.stage._done -= attempt.done
        task._attempt = None
        if copy := attempt.copy:
            task._attempt = copy
            task.stage._done += copy.work_done(self.events.now)
            if container := copy.container:
                task.status, task.machine = container.kind, container.machine
                if container.kind == "work" and task.stage._tracks_progress:
                    task.stage._change_rate(self.events.now, container.rate, 1)

    def _discard(self, attempt: Attempt) -> None:
        """Mark an attempt's work as lost. One that took no time gives its number back."""
        if attempt.row >= 0:
            self._log.lose(attempt.row)
            count = self._lost_attempts
            count[attempt.task] = max(count[attempt.task], attempt.number + 1)

    def _report_loss(self, attempt: Attempt, machine: MachineState, cause: str) -> None:
        self.cluster.lost.append(Loss(attempt.task, machine, cause))
        if cause != "copy":
            self._lost_progress[attempt.task.stage] = None

    def _on_segment_end(self, attempt: Attempt, number: int) -> bool:
        container = attempt.container
        if container is None or abs(container.event) != number:
            return False
        before = attempt.done
        machine = self.segments.close(attempt, container.event > 0)
        if attempt.done == attempt.work < attempt.fails_at:
            self._finish(attempt, machine)
        elif attempt.done >= attempt.fails_at - attempt.work * ROUNDING:
            self.lose(attempt, failed=True)
            self._report_loss(attempt, machine, "failure")
        elif attempt.done >= attempt.work * (1 - ROUNDING):
            self._finish(attempt, machine)
        elif container.kind == "setup" and attempt.until > self.events.now:
            self.segments.open(attempt, machine)
            return False
        else:
            small = attempt.done - before < attempt.work * CREEP
            self._small_steps = self._small_steps + 1 if small else 0
            if self._small_steps > _MAX_CALLS_WITHOUT_PROGRESS:
                raise tiny_steps_error(self.events.now, attempt.task)
            self._pause(attempt, machine)
        return True

    def _pause(self, attempt: Attempt, machine: MachineState) -> None:
        self.cluster.paused.append(attempt.task)
        if attempt.hold:
            attempt.goal, attempt.until = 0.0, inf
            self.segments.open(attempt, machine)

    def _finish(self, attempt: Attempt, machine: MachineState) -> None:
        task, stage = attempt.task, attempt.task.stage
        loser = attempt.copy if task._attempt is attempt else task._attempt
        if loser:
            assert isinstance(loser, Attempt) and loser.container
            self._report_loss(loser, loser.container.machine, "copy")
            self.lose(loser)
        task.status, task.machine, task._attempt = "finished", machine, None
        self.cluster.finished.append(task)
        self._small_steps = 0
        self.finished_count += 1
        if not self.segments.setup.free:
            self.segments.setup.warm_up(stage, machine)
        if attempt.spec.local_output and machine in self._outputs:
            self._outputs[machine].append(attempt)
        stage._finished += attempt.work
        stage.unfinished -= 1
        if not stage.unfinished:
            self.stages.finish(stage)

    def _pause_followers(self) -> None:
        """Stop the attempts that were to trail progress which their leads have just lost."""
        followers = {each: None for lead in self._lost_progress for each in lead.followers}
        self._lost_progress.clear()
        for follower in followers:
            if not (follower.leads and follower.unfinished):
                continue
            ceiling = follower.ceiling
            for attempt in _attempts(follower):
                ahead = attempt.goal > max(attempt.done, ceiling * attempt.work)
                if ahead and attempt.container and not attempt.has_input:
                    self._pause(attempt, self.segments.close(attempt))

    # Machines that join and leave

    def _plan_availability(
        self, machine: MachineState, periods: Sequence[tuple[float, float | None]]
    ) -> None:
        machine._set_available(bool(periods) and not periods[0][0])
        for start, end in periods:
            if start:
                self.events.at(start, self._on_join, machine)
            if end is not None:
                self.events.at(end, self._on_leave, machine, slack=0.0)
                self._outputs[machine] = []

    def _on_join(self, machine: MachineState, number: int) -> bool:
        if machine in self._leaving:  # it was away for less than the clock can tell
            self._depart()
        machine._set_available(True)
        self.cluster.joined.append(machine)
        return True

    def _on_leave(self, machine: MachineState, number: int) -> bool:
        self._leaving.append(machine)
        return True

    def _depart(self) -> None:
        """Kill the attempts on the machines that leave, and lose the outputs that lie there."""
        outputs: dict[StageState, list[Attempt]] = {}
        for machine in self._leaving:
            for task in list(machine.tasks):
                attempt = task._attempt
                assert isinstance(attempt, Attempt)
                if task.machine is not machine:
                    assert attempt.copy
                    attempt = attempt.copy
                self.lose(attempt)
                self._report_loss(attempt, machine, "machine")
            machine._set_available(False)
            self.segments.setup.cool_down(machine)
            for attempt in self._outputs[machine]:
                outputs.setdefault(attempt.task.stage, []).append(attempt)
            self._outputs[machine] = []
        self.cluster.left += self._leaving
        self._leaving = []
        if self.observer:
            self.observer.depart(self.events.now)
        for application in dict.fromkeys(stage.application for stage in outputs):
            for stage in application.stages:
                self._note_input(stage)
            for stage in reversed(application.stages):  # a task that runs again needs input too
                if stage in outputs and any(map(_needs_input, self.stages.consumers(stage))):
                    for attempt in outputs[stage]:
                        self._lose_output(attempt)

    def _note_input(self, stage: StageState) -> None:
        """Attempts that hold a container when all their leads have finished have their input."""
        if stage.unfinished and not stage.leads:
            for attempt in _attempts(stage):
                held = attempt.previous and attempt.previous.end == self.events.now
                attempt.has_input |= bool(attempt.container or held)

    def _lose_output(self, attempt: Attempt) -> None:
        task, stage = attempt.task, attempt.task.stage
        assert task.machine
        self._discard(attempt)
        self._report_loss(attempt, task.machine, "output")
        task.status = "idle"
        stage._done -= attempt.work
        stage._finished -= attempt.work
        stage.unfinished += 1
        if stage.unfinished == 1:
            self.stages.reopen(stage)


def _attempts(stage: StageState) -> list[Attempt]:
    """The stage's live attempts, copies included."""
    own = [task._attempt for task in stage.tasks if isinstance(task._attempt, Attempt)]
    return own + [attempt.copy for attempt in own if attempt.copy]


def _needs_input(stage: StageState) -> bool:
    return stage.unfinished > len({each.task for each in _attempts(stage) if each.has_input})
