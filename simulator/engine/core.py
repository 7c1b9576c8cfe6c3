"""The event loop, and how attempts begin, finish and are lost.

At each instant, the engine first processes the events in the order in which they were scheduled.
Then machines leave, with their attempts and outputs. Then the policy is called. If that call causes
losses, for example by closing an executor, the policy is called again at the same time.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from simulator.engine.attempts import Attempt, live_attempts
from simulator.engine.errors import stuck_error, tiny_steps_error
from simulator.engine.events import EventQueue
from simulator.engine.outputs import Outputs, consumers
from simulator.engine.segments import Observer, Segments
from simulator.engine.setup import Place
from simulator.engine.stages import Stages
from simulator.schedule import Executor, SegmentLog
from simulator.state import (
    ApplicationState,
    ClusterState,
    ExecutorState,
    Loss,
    MachineState,
    StageState,
    TaskState,
)
from workloads import Workload
from workloads.tolerances import CREEP, ROUNDING, STANDSTILL

# A policy is stuck after this many calls in a row with almost no work done between them.
_MAX_CALLS_WITHOUT_PROGRESS = 200_000


class _LateEvents(NamedTuple):
    """Events that the policy's own calls have caused. The policy gets them at its next call."""

    lost: list[Loss]
    blocked: list[StageState]
    paused: list[TaskState]


class Engine:
    """Runs `workload`, and keeps `cluster` up to date.

    The policy sees only `seen`, which is the workload without its future faults.
    """

    def __init__(
        self,
        workload: Workload,
        seen: Workload,
        cluster: ClusterState,
        log: SegmentLog,
        observer: Observer | None,
    ) -> None:
        self.cluster = cluster
        self.events = EventQueue(min((app.arrival for app in workload.applications), default=0.0))
        self.stages = Stages(workload, seen, cluster, self.events)
        self.segments = Segments(workload, self.events, log, observer, self._on_segment_end)
        self.event_count = self.finished_count = 0
        self._log, self.observer = log, observer
        self._calls_without_progress = self._small_steps = 0
        self._lost_attempts: Counter[TaskState] = Counter()  # the next attempt's number
        self._failures: dict[TaskState, list[int]] = {}  # which stated ones are still to come
        self.open_executors: dict[ExecutorState, None] = {}
        self.late = _LateEvents([], [], [])
        self._outputs = Outputs()
        self._may_lack_input: set[ApplicationState] = set()
        self._leaving: list[MachineState] = []
        self._lost_progress: dict[StageState, None] = {}  # stages that have just lost progress
        for machine, spec in zip(cluster.machines, workload.machines, strict=True):
            if spec.available is not None:
                self._plan_availability(machine, spec.available)

    def advance(self) -> bool:
        """Process events until the policy has to be called. Returns False at the end."""
        cluster, events, segments = self.cluster, self.events, self.segments
        cluster.paused, cluster.finished = [], []
        if cluster.opened or cluster.unblocked or cluster.arrived:
            cluster.arrived, cluster.opened, cluster.unblocked = [], [], []
        if cluster.lost or cluster.joined or cluster.left:
            cluster.lost, cluster.blocked, cluster.joined, cluster.left = [], [], [], []
            cluster.closed = []
        if self.late.lost:
            cluster.lost, cluster.blocked, cluster.paused = self.late
            self.late = _LateEvents([], [], [])
            return True
        while cluster.applications or self.stages.expected or self.open_executors:
            if segments.interact:
                segments.settle()
            instant = events.advance()
            if not instant or self._calls_without_progress > _MAX_CALLS_WITHOUT_PROGRESS:
                raise stuck_error(cluster, list(self.open_executors))
            active = segments.busy > len(segments.starved) or self.stages.expected
            before, cluster.now = cluster.now, events.now
            news = 0
            for number, _, handler, subject in instant:
                news += handler(subject, number)
            if self._leaving:
                self._depart()
            if self._lost_progress or self._may_lack_input:
                self._follow_up_losses()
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
        """Begin an attempt at a task.

        If the task has an attempt already, this is a speculative copy.
        """
        spec, original = self.stages.specs[task.stage.index], task._attempt
        number = self._lost_attempts[task] if self._lost_attempts else 0
        if original:
            assert isinstance(original, Attempt)
            number = max(number, original.number + 1)
            attempt = original.copy = Attempt(task, spec, number, self.events.now)
            attempt.has_input = original.has_input
        else:
            attempt = task._attempt = Attempt(task, spec, number, self.events.now)
            task.stage._has_begun = True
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
        if attempt.has_input:
            self._may_lack_input.add(task.stage.application)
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
        """Mark an attempt's work as lost. If it took no time, its number is used again."""
        if counts := attempt.task.stage._chunk_counts:
            counts.touch(attempt.task)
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
        place, machine = self.segments.close(attempt, container.event > 0), container.machine
        if attempt.done == attempt.work < attempt.fails_at:
            self._finish(attempt, machine, place)
        elif attempt.done >= attempt.fails_at - attempt.work * ROUNDING:
            self.lose(attempt, failed=True)
            self._report_loss(attempt, machine, "failure")
        elif container.kind == "work" and attempt.done >= attempt.work * (1 - ROUNDING):
            self._finish(attempt, machine, place)
        elif attempt.until > self.events.now and (
            container.kind == "setup" or container.input_until < attempt.goal
        ):
            self.segments.open(attempt, place)
            return False
        else:
            small = attempt.done - before < attempt.work * CREEP
            self._small_steps = self._small_steps + 1 if small else 0
            if self._small_steps > _MAX_CALLS_WITHOUT_PROGRESS:
                raise tiny_steps_error(self.events.now, attempt.task)
            self._pause(attempt, place)
        return True

    def _pause(self, attempt: Attempt, place: Place) -> None:
        self.cluster.paused.append(attempt.task)
        if attempt.hold:
            attempt.goal, attempt.until = 0.0, inf
            self.segments.open(attempt, place)

    def _finish(self, attempt: Attempt, machine: MachineState, place: Place) -> None:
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
            self.segments.setup.warm_up(stage, place)
        if attempt.spec.local_output and place in self._outputs.stored:
            self._outputs.stored[place].append(attempt)
        if self.segments.edge_data:
            self.segments.edge_data.note_finish(attempt, machine, self.events.now)
        stage._finished += attempt.work
        stage.unfinished -= 1
        if not stage.unfinished:
            self.stages.finish(stage)

    def _pause_followers(self) -> None:
        """Pause the attempts that would get ahead of a lead that has just lost progress."""
        followers = {follower: None for lead in self._lost_progress for follower in lead.followers}
        self._lost_progress.clear()
        for follower in followers:
            if not (follower.leads and follower.unfinished):
                continue
            ceiling = follower._input_ceiling()
            for attempt in live_attempts(follower):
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
                self._outputs.stored[machine] = []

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
        """End the attempts and executors on the machines that leave, and destroy the output."""
        outputs: list[Attempt] = []
        for machine in self._leaving:
            self._lose_attempts_in(machine, "machine")
            for executor in list(machine.executors):
                self._remove_executor(executor, "machine", keep_output=True)
                self.cluster.closed.append(executor)
            machine._set_available(False)
            self.segments.setup.cool_down(machine)
            if machine.spec.departure != "decommissioned":
                outputs += self._outputs.stored[machine]
            self._outputs.stored[machine] = []
        self.cluster.left += self._leaving
        self._leaving = []
        if self.observer:
            self.observer.depart(self.events.now)
        self._may_lack_input |= self._outputs.destroy(outputs, self.events.now)

    def _lose_attempts_in(self, place: Place, cause: str) -> None:
        machine = place if isinstance(place, MachineState) else place.machine
        for task in list(place.tasks):
            attempt = task._attempt
            assert isinstance(attempt, Attempt)
            if task.machine is not machine:
                assert attempt.copy
                attempt = attempt.copy
            elif (copy := attempt.copy) and copy.container and copy.start == self.events.now:
                # A schedule cannot show that this copy began first, so it goes too.
                self._report_loss(copy, copy.container.machine, cause)
                self.lose(copy)
            self.lose(attempt)
            self._report_loss(attempt, machine, cause)

    # Executors

    def open_executor(
        self, application: ApplicationState, machine: MachineState, record: Executor
    ) -> ExecutorState:
        """Take room on a machine for the executor that `record` describes."""
        number = len(self._log.executors)
        if self.observer:
            self.observer.open_executor(self.events.now, number, record)
        executor = ExecutorState(
            number, application, machine, record.vcores, record.memory_mb, record.ready
        )
        self._log.executors.append(record)
        self._outputs.stored[executor] = []
        self.open_executors[executor] = machine.executors[executor] = None
        machine.free_vcores -= executor.vcores
        machine.free_memory_mb -= executor.memory_mb
        application._hold(self.events.now, 1, executor.vcores, executor.memory_mb)
        return executor

    def close_executor(self, executor: ExecutorState, reason: str, keep_output: bool) -> None:
        """Close an executor at the policy's request.

        The lost attempts are reported at its next call.
        """
        with self._reporting_later():
            self._lose_attempts_in(executor, "executor")
            outputs = [] if keep_output else self._outputs.stored[executor]
            for stage in dict.fromkeys(attempt.task.stage for attempt in outputs):
                self._fail_new_readers(stage)
            self._remove_executor(executor, reason, keep_output)
            self._may_lack_input |= self._outputs.destroy(outputs, self.events.now)
            self._follow_up_losses()

    def _remove_executor(self, executor: ExecutorState, reason: str, keep_output: bool) -> None:
        now, records = self.events.now, self._log.executors
        if self.observer:
            self.observer.close_executor(now, executor.index, keep_output)
        records[executor.index] = records[executor.index]._replace(
            end=now, reason=reason, keeps_output=keep_output
        )
        if keep_output:
            self._outputs.hand_to_machine(executor)
        else:
            del self._outputs.stored[executor]
        del self.open_executors[executor], executor.machine.executors[executor]
        executor.machine._give_back(executor.vcores, executor.memory_mb)
        executor.application._hold(now, -1, executor.vcores, executor.memory_mb)
        executor.available, executor.free_vcores, executor.free_memory_mb = False, 0.0, 0.0

    # Lost output

    def kill(self, attempt: Attempt) -> None:
        """Kill an attempt and its speculative copy at the policy's request.

        If the retry needs input that has been lost, the tasks that wrote that input run again.
        """
        if attempt.copy:
            self.lose(attempt.copy)
        self.lose(attempt)
        if self._may_lack_input:
            with self._reporting_later():
                self._follow_up_losses()

    def fails_to_fetch(self, task: TaskState, machine: MachineState, progress: float) -> bool:
        """Whether the task's input was lost during the current call of the policy.

        The policy cannot know that yet. So the task does not start, and is reported as lost.
        """
        if task.stage not in self.late.blocked or task.status != "idle":
            return False
        if progress <= task.stage.ceiling:
            return False
        self.late.lost.append(Loss(task, machine, "fetch"))
        return True

    @contextmanager
    def _reporting_later(self) -> Iterator[None]:
        """Keep the losses that occur in this block for the next call of the policy."""
        cluster = self.cluster
        current = cluster.lost, cluster.blocked, cluster.paused
        cluster.lost, cluster.blocked, cluster.paused = self.late
        yield
        cluster.lost, cluster.blocked, cluster.paused = current

    def _follow_up_losses(self) -> None:
        """Rerun the tasks whose lost output is needed, and pause followers that would get ahead."""
        while self._may_lack_input:
            application = min(self._may_lack_input, key=lambda application: application.index)
            self._may_lack_input.remove(application)
            for stage, outputs in self._outputs.needed(application):
                self._fail_new_readers(stage)
                for attempt in outputs:
                    self._run_again(attempt)
        self._pause_followers()

    def _fail_new_readers(self, stage: StageState) -> None:
        """End the attempts that began to read the output of `stage` in this very instant."""
        now = self.events.now
        for consumer in consumers(stage):
            if consumer.leads or not consumer.unfinished:
                continue
            for attempt in live_attempts(consumer):
                container = attempt.container
                if container and container.start == now and not attempt.held_container_until(now):
                    self.lose(attempt)
                    self._report_loss(attempt, container.machine, "fetch")

    def _run_again(self, attempt: Attempt) -> None:
        """Make the task that `attempt` finished idle again."""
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
