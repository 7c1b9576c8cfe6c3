"""The master of an application whose settings ask for speculation, a blacklist or limits."""

from collections import Counter
from math import inf

from policies.masters.mapreduce.master import COPY, Context, Headroom
from policies.masters.mapreduce.rules import ignores_blacklist
from policies.masters.mapreduce.settings import Settings
from policies.masters.mapreduce.slow_start_master import SlowStartMaster
from policies.masters.mapreduce.speculation import REPORT_SECONDS, Speculator
from policies.yarn.allocation.request import Request
from simulator import MachineState, StageState, TaskState


class ConfiguredMaster(SlowStartMaster):
    """Also copies tasks that lag, avoids nodes on which many failed, and caps its containers."""

    def __init__(self, settings: Settings, queue: Headroom, serial: int, context: Context) -> None:
        super().__init__(settings, queue, serial, context)
        stages = settings.application.stages
        self._limits = {s: limit for s in stages if (limit := settings.running_limit(s)) < inf}
        self._containers: Counter[StageState] = Counter()
        self._speculators = {s: Speculator(s, settings) for s in stages if settings.speculates(s)}
        self._watched: dict[Speculator, None] = {}  # those whose stages have had news
        self._scans: dict[Speculator, float] = {}  # when each of the others is to look again
        self._wake = inf
        self._copies: dict[StageState, Request] = {}  # each asks for one copy or none
        self._failures: Counter[MachineState] = Counter()
        self._avoided: dict[Request, int] = {}

    def room(self, stage: StageState) -> float:
        return self._limits[stage] - self._containers[stage] if stage in self._limits else inf

    def head(self) -> Request | None:
        return None if self._limits else super().head()

    # What happens to the application

    def launch(self, request: Request, machine: MachineState) -> TaskState:
        stage = request.stage
        self._containers[stage] += 1
        if request is self._copies.get(stage):
            self.context.sim.speculate(task := request.take(machine), machine)
            self.context.notes.copies += 1
            self._refresh(stage)
        else:
            task = super().launch(request, machine)
        if stage in self._limits:
            self._refresh(stage)
        if (speculator := self._speculators.get(stage)) and not stage.leads:
            speculator.started(task, machine, self.context.sim.now + self.context.sim.costs.launch)
            if speculator.informed and not request.idle:
                self._scan_at(speculator, self.context.sim.now + REPORT_SECONDS)
        return task

    def ready(self, request: Request) -> None:
        stage = request.stage
        if (speculator := self._speculators.get(stage)) and stage in self._followers:
            for task, machine in self._followers[stage].held.items():
                speculator.started(task, machine, self.context.sim.now)
        super().ready(request)

    def finished(self, task: TaskState) -> None:
        super().finished(task)
        if speculator := self._speculators.get(task.stage):
            speculator.finished(task, self.context.sim.now)
        self._released(task)

    def lost(self, task: TaskState, machine: MachineState, cause: str) -> None:
        super().lost(task, machine, cause)
        if cause == "failure":
            self._failures[machine] += 1
        if cause != "output":
            if speculator := self._speculators.get(task.stage):
                speculator.lost(task, machine)
            self._released(task)

    def _kill(self, task: TaskState) -> None:
        super()._kill(task)
        self._containers[task.stage] -= 1

    def _released(self, task: TaskState) -> None:
        stage = task.stage
        self._containers[stage] -= 1
        if speculator := self._speculators.get(stage):
            self._watched[speculator] = None
            if (copy := self._copies.get(stage)) and task in copy.idle:
                copy.drop(task)
                self._refresh(stage)
        if stage in self._limits:
            self._refresh(stage)

    def heartbeat(self) -> None:
        if self._failures:
            self._apply_blacklist()
        super().heartbeat()
        if self._speculators:
            self._speculate()

    def _requests_of(self, stage: StageState) -> list[Request]:
        copy = self._copies.get(stage)
        return super()._requests_of(stage) + ([copy] if copy else [])

    # Speculation

    def _speculate(self) -> None:
        now = self.context.sim.now
        due = [each for each, time in self._scans.items() if time <= now]
        for speculator in dict.fromkeys([*self._watched, *due]):
            self._scans.pop(speculator, None)
            stage = speculator.stage
            if not speculator.informed or any(each.idle for each in self._requests_of(stage)):
                continue
            task, again = None, speculator.next_scan
            if again <= now:
                task, again = speculator.scan(now)
            if task:
                self._ask_for_copy(task)
            self._scan_at(speculator, again)
        self._watched.clear()
        if self._wake <= now:
            self._wake = inf
            for speculator, time in list(self._scans.items()):
                self._scan_at(speculator, time)

    def _scan_at(self, speculator: Speculator, time: float) -> None:
        if self.context.sim.now < time < inf:
            self._scans[speculator] = time = min(time, self._scans.get(speculator, inf))
            if self.context.sim.now < time < self._wake:
                self._wake = time
                self.context.wake(self, time)

    def _ask_for_copy(self, task: TaskState) -> None:
        stage = task.stage
        assert task.machine
        if stage not in self._copies:
            self._copies[stage] = self._extra_request(stage, COPY)
        request = self._copies[stage]
        self.context.avoid(request, self._blacklist(stage) | 1 << task.machine.index)
        request.put(task)
        self._refresh(stage)

    # The blacklist

    def _blacklist(self, stage: StageState) -> int:
        """The machines that `stage` avoids, as a bit mask; never all that could run it."""
        least = self.settings.failures_per_node
        listed = {machine for machine, count in self._failures.items() if count >= least}
        if not listed:
            return 0
        nodes = [machine for machine in self.context.sim.machines if machine.available]
        if ignores_blacklist(sum(machine.available for machine in listed), len(nodes)) or not any(
            stage.speed(machine) for machine in nodes if machine not in listed
        ):
            return 0
        return sum(1 << machine.index for machine in listed)

    def _apply_blacklist(self) -> None:
        for stage in self.requests:
            mask = self._blacklist(stage) if stage.unfinished else 0
            for request in super()._requests_of(stage):
                if mask != self._avoided.get(request, 0):
                    self._avoided[request] = mask
                    self.context.notes.blacklisted |= mask
                    if request.branch:
                        self.pending.remove(request)
                    self.context.avoid(request, mask)
                    self._refresh(stage)
