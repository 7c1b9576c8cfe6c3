"""The master of an application whose settings ask for speculation, a blacklist or task limits."""

from collections import Counter
from math import inf

from policies.masters.mapreduce.context import RunContext
from policies.masters.mapreduce.master import COPY_PRIORITY
from policies.masters.mapreduce.pending_tasks import PendingTasks
from policies.masters.mapreduce.rules import ignores_blacklist
from policies.masters.mapreduce.settings import JobSettings
from policies.masters.mapreduce.slow_start_master import SlowStartMaster
from policies.masters.mapreduce.speculation import FIRST_REPORT_SECONDS, Speculator
from policies.masters.protocol import Container, Request
from simulator import MachineState, StageState, TaskState


class SpeculatingMaster(SlowStartMaster):
    """Also copies slow tasks, avoids nodes on which many tasks failed, and limits running tasks."""

    def __init__(self, settings: JobSettings, context: RunContext) -> None:
        super().__init__(settings, context)
        stages = settings.application.stages
        self._limits = {s: limit for s in stages if (limit := settings.running_limit(s)) < inf}
        self._running: Counter[StageState] = Counter()  # containers held
        self._speculators = {s: Speculator(s, settings) for s in stages if settings.speculates(s)}
        self._scan_now: dict[Speculator, None] = {}  # an attempt of their stage has just ended
        self._scan_times: dict[Speculator, float] = {}
        self._wake_time = inf
        self._copies: dict[StageState, PendingTasks] = {}  # each holds one task or none
        self._failures: Counter[MachineState] = Counter()
        self._avoided: dict[Request, int] = {}

    # Events

    def task_finished(self, task: TaskState) -> None:
        super().task_finished(task)
        if speculator := self._speculators.get(task.stage):
            speculator.finished(task, self._sim.now)
        self._attempt_ended(task)

    def heartbeat(self) -> None:
        if self._failures:
            self._apply_blacklist()
        super().heartbeat()
        if self._speculators:
            self._speculate()

    def _became_ready(self, pending: PendingTasks) -> None:
        stage = pending.stage
        if (speculator := self._speculators.get(stage)) and stage in self._followers:
            for task, machine in self._followers[stage].held.items():
                speculator.started(task, machine, self._sim.now)
        super()._became_ready(pending)

    def _launch(self, task: TaskState, container: Container, pending: PendingTasks) -> None:
        machine = container.machine
        stage, sim = task.stage, self._sim
        self._running[stage] += 1
        if pending is self._copies.get(stage):
            sim.speculate(task, self._place(task, machine))
            self._count_held(stage, 1)
            self._context.copies += 1
        else:
            super()._launch(task, container, pending)
        if stage in self._limits:
            self._update_requests(stage)
        if (speculator := self._speculators.get(stage)) and not stage.leads:
            speculator.started(task, machine, sim.now + sim.costs.launch)
            if speculator.has_estimates and not pending.idle:
                self._scan_at(speculator, sim.now + FIRST_REPORT_SECONDS)

    def _retry(self, task: TaskState, machine: MachineState, cause: str) -> None:
        super()._retry(task, machine, cause)
        if cause == "failure":
            self._failures[machine] += 1
        if cause != "output":
            if speculator := self._speculators.get(task.stage):
                speculator.lost(task, machine)
            self._attempt_ended(task)

    def _attempt_ended(self, task: TaskState) -> None:
        stage = task.stage
        self._running[stage] -= 1
        if speculator := self._speculators.get(stage):
            self._scan_now[speculator] = None
            if (copy := self._copies.get(stage)) and task in copy.idle:
                copy.drop(task)
                self._update_requests(stage)
        if stage in self._limits:
            self._update_requests(stage)

    def _containers_allowed(self, stage: StageState) -> float:
        return self._limits[stage] - self._running[stage] if stage in self._limits else inf

    def _all_pending(self, stage: StageState) -> list[PendingTasks]:
        pending = super()._all_pending(stage)
        if stage in self._copies:
            pending.append(self._copies[stage])
        return pending

    # Speculation

    def _speculate(self) -> None:
        now = self._sim.now
        due = [speculator for speculator, time in self._scan_times.items() if time <= now]
        for speculator in dict.fromkeys([*self._scan_now, *due]):
            self._scan_times.pop(speculator, None)
            if not speculator.has_estimates:
                continue
            if any(pending.idle for pending in self._all_pending(speculator.stage)):
                continue
            task, next_scan = None, speculator.next_scan
            if next_scan <= now:
                task, next_scan = speculator.scan(now)
            if task:
                self._ask_for_copy(task)
            self._scan_at(speculator, next_scan)
        self._scan_now.clear()
        if self._wake_time <= now:
            self._wake_time = inf
            for speculator, time in list(self._scan_times.items()):
                self._scan_at(speculator, time)

    def _scan_at(self, speculator: Speculator, time: float) -> None:
        if self._sim.now < time < inf:
            self._scan_times[speculator] = time = min(time, self._scan_times.get(speculator, inf))
            if self._sim.now < time < self._wake_time:
                self._wake_time = time
                self._client.wake(time)

    def _ask_for_copy(self, task: TaskState) -> None:
        stage = task.stage
        assert task.machine
        if stage not in self._copies:
            self._copies[stage] = self._new_empty_pending(stage, COPY_PRIORITY)
        self._avoid(self._copies[stage], self._blacklist(stage) | 1 << task.machine.index)
        self._copies[stage].put(task)
        self._update_requests(stage)

    # The blacklist

    def _blacklist(self, stage: StageState) -> int:
        """The machines that `stage` avoids, as a bit mask. It never covers all that can run it."""
        least = self._settings.failures_per_node
        listed = {machine for machine, count in self._failures.items() if count >= least}
        if not listed:
            return 0
        nodes = [machine for machine in self._sim.machines if machine.available]
        if ignores_blacklist(sum(machine.available for machine in listed), len(nodes)) or not any(
            stage.speed(machine) for machine in nodes if machine not in listed
        ):
            return 0
        return sum(1 << machine.index for machine in listed)

    def _apply_blacklist(self) -> None:
        for stage in self._pending:
            avoided = self._blacklist(stage) if stage.unfinished else 0
            for pending in super()._all_pending(stage):
                if avoided != self._avoided.get(pending.request, 0):
                    self._avoided[pending.request] = avoided
                    self._context.blacklisted |= avoided
                    self._avoid(pending, avoided)

    def _avoid(self, pending: PendingTasks, avoided: int) -> None:
        """Keep a request off some machines. It is cancelled and made again, as in YARN."""
        request, count = pending.request, pending.request.count
        self._client.ask(request, 0)
        request.machines = self._context.masks.of(pending.stage.spec) & ~avoided
        request.blocking = pending.early and not self._context.masks.usable & ~request.machines
        self._client.ask(request, count)
