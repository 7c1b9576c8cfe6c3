"""One application's scheduler: it answers offers of free cores with tasks."""

from collections.abc import Sequence
from math import floor, inf

from policies.masters.spark.allocation import Executors
from policies.masters.spark.cluster import Cluster
from policies.masters.spark.pools import Pools
from policies.masters.spark.speculation import Speculator
from policies.masters.spark.task_set import Level, TaskSet, Waits
from policies.timers import Timers
from simulator import ApplicationState, MachineState, StageState, TaskState
from workloads.readers.spark.settings import SparkSettings
from workloads.tolerances import ROUNDING


class Driver:
    """With `executors`, it runs tasks only on the machines that dynamic allocation gives it."""

    def __init__(
        self,
        cluster: Cluster,
        application: ApplicationState,
        turn: int,
        settings: SparkSettings,
        pools: Pools,
        executors: Executors | None,
    ) -> None:
        self.pools, self.executors = pools, executors
        self.application, self.turn = application, turn
        self.alarm = inf
        """The time for which the policy has planned its next `tick`."""
        self._cluster, self._sim, self._settings = cluster, cluster.sim, settings
        node, rack, wait = (settings[f"locality.wait{level}"] for level in (".node", ".rack", ""))
        legacy = settings["locality.wait.legacyResetOnTaskLaunch"]
        self._waits = Waits(wait if node is None else node, wait if rack is None else rack, legacy)
        self._sets: dict[StageState, TaskSet] = {}
        self._speculators: dict[StageState, Speculator] = {}
        self._start = cluster.sim.now
        self._next_revive = inf
        self._checks = Timers[StageState]()  # for speculation
        self._used: list[MachineState] = []

    def submit(self, stage: StageState) -> None:
        """Let a stage run, for the first time or after its leads have remade their output."""
        if stage not in self._sets:
            self._cluster.expect(stage)
            self._sets[stage] = TaskSet(stage, self._cluster.by_name, self._waits, self._sim.now)
            if self._settings["speculation"]:
                slots = self._sim.machines[0].spec.vcores // stage.vcores
                self._speculators[stage] = Speculator(stage, self._settings, slots)
        self.requeue(stage)

    def retry(self, task: TaskState) -> None:
        """Put a task that has lost its work first in its stage."""
        if task.failures >= (most := self._settings["task.maxFailures"]):
            note = f"Spark aborts a job when a task has failed {most:g} times; here it is retried"
            self._sim.warn(note)
        if task.stage not in self._sets:
            self.submit(task.stage)
        elif task.status == "idle" and task not in self._sets[task.stage].pending:
            self._sets[task.stage].add(task)
            self.requeue(task.stage)

    def count_failure(self, task: TaskState, machine: MachineState) -> None:
        """With excludeOnFailure, bar a stage from a machine where it fails, if it has others."""
        task_set = self._sets.get(task.stage)
        if not task_set or not self._settings["excludeOnFailure.enabled"] or self.executors:
            return
        task_set.failures[machine] += 1
        most = self._settings["excludeOnFailure.stage.maxFailedTasksPerExecutor"]
        others = (m for m in self._sim.machines if m is not machine and m not in task_set.excluded)
        if task_set.failures[machine] >= most and any(
            m.available and task.stage.speed(m) for m in others
        ):
            task_set.excluded.add(machine)

    def lift_exclusions(self) -> None:
        """Call this when a machine has left, for it may have been a stage's last."""
        for task_set in self._sets.values():
            task_set.excluded.clear()

    def requeue(self, stage: StageState) -> None:
        """Keep a stage in its pool just while it has something to launch, and may."""
        if task_set := self._sets.get(stage):
            wants = bool(task_set.pending or task_set.copies) and stage.open and not stage.leads
            if wants != task_set.queued:
                (self.pools.add if wants else self.pools.remove)(task_set)
                task_set.queued = wants

    def release(self, task: TaskState, machine: MachineState) -> None:
        """Note that an attempt has ended."""
        stage, now = task.stage, self._sim.now
        task_set = self._sets[stage]
        self.pools.count(task_set, -1)
        if self.executors:
            self.executors.count(machine, -1, now)
        if (speculator := self._speculators.get(stage)) and task.status in ("idle", "finished"):
            speculator.stopped(task, now)
            self._plan_check(stage, speculator)
            task_set.copies.pop(task, None)
            self.requeue(stage)
        if not (stage.unfinished or task_set.running):
            del self._sets[stage]
            self._speculators.pop(stage, None)

    def tick(self) -> bool:
        """Do what is due by the clock. Returns whether all free cores should be offered again."""
        now = self._sim.now
        revived = now >= self._next_revive
        if revived:
            self._next_revive = inf
        for stage in self._checks.pop_due(now):
            if speculator := self._speculators.get(stage):
                speculator.planned = inf
                if marked := speculator.mark(now):
                    self._sets[stage].copies.update(dict.fromkeys(marked))
                    self.requeue(stage)
                    revived = True
                self._plan_check(stage, speculator)
        if self.executors:
            sets = [each for each in self._sets.values() if each.queued or each.running]
            tasks = sum(each.running + len(each.pending) + len(each.copies) for each in sets)
            waiting = [each.stage for each in sets if each.queued]
            revived |= bool(self.executors.update(now, tasks, waiting, self._sim.left))
        return revived

    def next_tick(self) -> float:
        change = self.executors.next_change() if self.executors else inf
        return min(self._next_revive, change, self._checks.next_time)

    def _plan_check(self, stage: StageState, speculator: Speculator) -> None:
        if (due := speculator.next_check()) < speculator.planned:
            speculator.planned = due
            self._checks.add(due, stage, stage.index)

    def offer(self, machines: Sequence[MachineState], whole: bool) -> None:
        """One round. The stages are sorted once, and each in turn takes all that it can."""
        if self.executors:
            machines = [each for each in machines if each in self.executors.held]
        served = []
        for task_set in self.pools.in_order():
            self._serve(task_set, machines, whole)
            served.append(task_set.stage)
            while self._used:
                self._cluster.note(self._used.pop())
            if not any(map(self._cluster.has_room, machines)):
                break
        for stage in served:
            self.requeue(stage)

    def _serve(self, task_set: TaskSet, machines: Sequence[MachineState], whole: bool) -> None:
        """Let one stage take all that it can: its tasks level by level, and then its copies."""
        stage, now, fits = task_set.stage, self._sim.now, self._cluster.fits
        if task_set.excluded:
            machines = [each for each in machines if each not in task_set.excluded]
        if whole and 0 < len(task_set.pending) < len(machines):
            machines = self._cluster.rotated(machines, len(task_set.pending))
        launched: set[Level] = set()
        tried = -1
        for most in task_set.levels:
            if task_set.pending and (allowed_level := task_set.allowed_level(most, now)) > tried:
                launched |= self._round_robin(task_set, machines, most)
                tried = allowed_level
        if stage.spec.hosts:
            refused = bool(task_set.pending) and any(fits(each, stage) for each in machines)
            task_set.end_round(min(launched, default=None), refused, whole, now)
            if refused and self._next_revive == inf:
                interval = max(0.001, self._settings["scheduler.revive.interval"])
                ticks = floor((now - self._start) / interval + ROUNDING) + 1
                self._next_revive = self._start + ticks * interval
        for task in list(task_set.copies):
            may_run = self._speculators[stage].may_run
            able = (each for each in machines if fits(each, stage) and may_run(task, each))
            if place := next(able, None):
                if len(task.attempts) == 1:
                    del task_set.copies[task]
                    self._launch(task_set, task, place, copy=True)
            elif not any(fits(each, stage) for each in machines):
                break

    def _round_robin(
        self, task_set: TaskSet, machines: Sequence[MachineState], most: Level
    ) -> set[Level]:
        """Give each machine one task in turn, until none takes more. Returns the levels used."""
        stage, now, fits = task_set.stage, self._sim.now, self._cluster.fits
        launched = set()
        allowed_level = task_set.allowed_level(most, now)
        while machines:
            takers = []
            for machine in machines:
                if fits(machine, stage) and (found := task_set.take(machine, allowed_level, now)):
                    self._launch(task_set, found[0], machine)
                    launched.add(found[1])
                    if not task_set.pending:
                        return launched
                    takers.append(machine)
                    allowed_level = task_set.allowed_level(most, now)
            machines = takers
        return launched

    def _launch(
        self, task_set: TaskSet, task: TaskState, machine: MachineState, copy: bool = False
    ) -> None:
        if copy:
            self._sim.speculate(task, machine)
            self._cluster.copies += 1
        else:
            self._sim.start(task, machine)
        self._used.append(machine)
        self.pools.count(task_set, 1)
        if self.executors:
            self.executors.count(machine, 1, self._sim.now)
        if speculator := self._speculators.get(task.stage):
            speculator.started(task, machine, self._sim.now, copy)
            self._plan_check(task.stage, speculator)
