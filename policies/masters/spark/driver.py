"""One application's driver: it answers offers of free cores with tasks."""

from collections.abc import Iterable, Sequence
from math import ceil, floor, inf

from policies.masters.spark.context import SparkRun
from policies.masters.spark.free_cores import FreeCores, Worker, machine_of
from policies.masters.spark.pools import Pools
from policies.masters.spark.preferences import Preferences
from policies.masters.spark.speculation import Speculator
from policies.masters.spark.task_set import Level, LocalityWaits, TaskSet
from policies.timers import Timers
from simulator import ApplicationState, MachineState, StageState, TaskState
from workloads.readers.spark.settings import SparkSettings
from workloads.tolerances import ROUNDING


class Driver:
    """Runs the tasks of one application on the workers in `cores`."""

    def __init__(
        self,
        run: SparkRun,
        cores: FreeCores,
        application: ApplicationState,
        settings: SparkSettings,
    ) -> None:
        self.application = application
        self.pools = Pools(run.options.pools if settings["scheduler.mode"] == "fair" else None)
        self.preferences = Preferences(run, application, settings)
        self.task_sets: dict[StageState, TaskSet] = {}
        """The stages that have been submitted and have not finished."""
        self.running: dict[tuple[TaskState, MachineState], Worker] = {}
        """The worker of each running attempt."""
        self._run, self._sim, self._cores, self._settings = run, run.sim, cores, settings
        self._waits = _locality_waits(settings)
        self._speculators: dict[StageState, Speculator] = {}
        self._speculation_checks = Timers[StageState]()
        self._start = run.sim.now
        self._next_revive = inf  # Spark offers all free cores again at regular times
        self._just_used: list[Worker] = []

    def submit(self, stage: StageState) -> None:
        """Let a stage run, for the first time or after its leads have remade their output."""
        if stage not in self.task_sets:
            self._cores.expect(stage)
            preference_of = self.preferences.of(stage)
            self.task_sets[stage] = TaskSet(
                stage, preference_of, self._cores, self._waits, self._sim.now
            )
            if self._settings["speculation"]:
                cores = next(iter(self._cores.workers), None)
                self._speculators[stage] = Speculator(stage, self._settings, _slots(cores, stage))
        self.requeue(stage)

    def retry(self, task: TaskState) -> None:
        """Put a task that has lost its work first in its stage."""
        if task.failures >= (most := self._settings["task.maxFailures"]):
            self._sim.warn(
                f"Spark aborts a job when a task has failed {most:g} times; here it is retried"
            )
        if task.stage not in self.task_sets:
            self.submit(task.stage)
        elif task not in self.task_sets[task.stage].pending:
            self.task_sets[task.stage].add(task)
            self.requeue(task.stage)

    def count_failure(self, task: TaskState, worker: Worker) -> None:
        """Count a task failure on `worker`.

        With `excludeOnFailure`, too many failures exclude the worker from the stage, unless no
        other worker could run that stage.
        """
        task_set = self.task_sets.get(task.stage)
        if not task_set or not self._settings["excludeOnFailure.enabled"]:
            return
        task_set.failures[worker] += 1
        most = self._settings["excludeOnFailure.stage.maxFailedTasksPerExecutor"]
        others = (w for w in self._cores.workers if w is not worker and w not in task_set.excluded)
        if task_set.failures[worker] >= most and any(_slots(w, task.stage) for w in others):
            task_set.excluded.add(worker)

    def workers_changed(self, added: bool) -> None:
        """Call this when a worker was added or removed.

        A removal clears the stages' exclusions, because it may have taken the last worker that a
        stage could use.
        """
        for task_set in self.task_sets.values():
            if added:
                task_set.worker_added(self._sim.now)
            else:
                task_set.excluded.clear()

    def requeue(self, stage: StageState) -> None:
        """Queue the stage if it has pending tasks and its leads have finished. Else remove it."""
        if task_set := self.task_sets.get(stage):
            wanted = bool(task_set.pending or task_set.copies) and stage.open and not stage.leads
            if wanted != task_set.queued:
                (self.pools.add if wanted else self.pools.remove)(task_set)
                task_set.queued = wanted

    def attempt_ended(self, task: TaskState, worker: Worker) -> None:
        stage, now = task.stage, self._sim.now
        task_set = self.task_sets[stage]
        self.pools.count(task_set, -1)
        if (speculator := self._speculators.get(stage)) and task.status in ("idle", "finished"):
            speculator.stopped(task, now)
            self._plan_speculation_check(stage, speculator)
            task_set.copies.pop(task, None)
            self.requeue(stage)
        if not (stage.unfinished or task_set.running):
            del self.task_sets[stage]
            self._speculators.pop(stage, None)

    # Timers

    def next_timer(self) -> float:
        check = self._speculation_checks.next_time
        return check if check < self._next_revive else self._next_revive

    def run_timers(self) -> bool:
        """Do what is due by now. Return whether all free cores should be offered again."""
        now = self._sim.now
        revived = now >= self._next_revive
        if revived:
            self._next_revive = inf
        for stage in self._speculation_checks.pop_due(now):
            if speculator := self._speculators.get(stage):
                speculator.planned = inf
                if marked := speculator.mark(now):
                    self.task_sets[stage].copies.update(dict.fromkeys(marked))
                    self.requeue(stage)
                    revived = True
                self._plan_speculation_check(stage, speculator)
        return revived

    def _plan_speculation_check(self, stage: StageState, speculator: Speculator) -> None:
        if (due := speculator.next_check()) < speculator.planned:
            speculator.planned = due
            self._speculation_checks.add(due, stage, stage.index)

    def _plan_revive(self, not_before: float) -> None:
        """Schedule the next periodic offer (`spark.scheduler.revive.interval`), from `not_before`
        on.
        """
        interval = max(0.001, self._settings["scheduler.revive.interval"])
        count = max(
            floor((self._sim.now - self._start) / interval + ROUNDING) + 1,
            ceil((not_before - self._start) / interval - ROUNDING),
        )
        self._next_revive = min(self._next_revive, self._start + count * interval)

    # Offers

    def offer(self, workers: Sequence[Worker], all_cores: bool) -> None:
        """Run one round of offers. The stages are sorted once, and each takes all that it can.

        `all_cores` says that `workers` are all those that have a free core.
        """
        served = []
        for task_set in self.pools.in_order():
            if task_set.stage.open and not task_set.stage.leads:  # it may just have lost its input
                self._serve(task_set, workers, all_cores)
            served.append(task_set.stage)
            while self._just_used:
                self._cores.update(self._just_used.pop())
            if not self._cores.any_has_room(workers):
                break
        for stage in served:
            self.requeue(stage)

    def _serve(self, task_set: TaskSet, workers: Sequence[Worker], all_cores: bool) -> None:
        """Launch as many of one stage's tasks as possible, best locality first, and then its
        copies.
        """
        stage, now, fits = task_set.stage, self._sim.now, self._cores.fits
        if task_set.excluded:
            workers = [worker for worker in workers if worker not in task_set.excluded]
        few_tasks = all_cores and 0 < len(task_set.pending) < len(workers)
        if few_tasks:
            workers = self._shuffled(workers, task_set)
        launched: set[Level] = set()
        tried = -1
        for most in task_set.levels:
            if task_set.pending and (level := task_set.allowed_level(most, now)) > tried:
                candidates = workers
                if few_tasks and level <= Level.NODE:  # no need to ask every worker of the cluster
                    near = self._cores.workers_on(task_set.preferred_machines())
                    candidates = [worker for worker in near if worker not in task_set.excluded]
                launched |= self._round_robin(task_set, candidates, most)
                tried = level
        if task_set.preference_of:
            refused = bool(task_set.pending) and any(fits(worker, stage) for worker in workers)
            task_set.end_round(min(launched, default=None), refused, all_cores, now)
            if refused and all_cores and not launched:  # nothing changes until the wait is over
                self._plan_revive(task_set.end_of_wait)
            elif task_set.pending and task_set.has_refused:
                self._plan_revive(now)
        if task_set.copies:
            self._launch_copies(task_set, workers)

    def _shuffled(self, workers: Sequence[Worker], task_set: TaskSet) -> list[Worker]:
        """The order of offers for a stage that has too few tasks for all of `workers`.

        Spark draws this order at random, and a small stage is much slower on a cold executor. So
        for a single log we repeat the recorded draw: the hosts that the stage used come first.
        """
        workers = self._cores.rotated(workers, len(task_set.pending))
        if self._run.machines_are_executors and not task_set.preference_of:
            used = {host for _, host in task_set.stage.spec.recorded_tasks}
            workers.sort(key=lambda worker: machine_of(worker).spec.host_name not in used)
        return workers

    def _round_robin(self, task_set: TaskSet, workers: Iterable[Worker], most: Level) -> set[Level]:
        """Give each worker one task in turn, until none takes more. Return the levels used."""
        stage, now, fits = task_set.stage, self._sim.now, self._cores.fits
        launched = set()
        level = task_set.allowed_level(most, now)
        while workers:
            takers = []
            for worker in workers:
                if fits(worker, stage) and (found := task_set.take(worker, level, now)):
                    self._launch(task_set, found[0], worker)
                    launched.add(found[1])
                    if not task_set.pending:
                        return launched
                    takers.append(worker)
                    if task_set.preference_of:
                        level = task_set.allowed_level(most, now)
            workers = takers
        return launched

    def _launch_copies(self, task_set: TaskSet, workers: Sequence[Worker]) -> None:
        stage, fits = task_set.stage, self._cores.fits
        may_run = self._speculators[stage].may_run
        for task in list(task_set.copies):
            able = (w for w in workers if fits(w, stage) and may_run(task, machine_of(w)))
            if worker := next(able, None):
                if len(task.attempts) == 1:
                    del task_set.copies[task]
                    self._launch(task_set, task, worker, copy=True)
            elif not any(fits(worker, stage) for worker in workers):
                break

    def _launch(
        self, task_set: TaskSet, task: TaskState, worker: Worker, copy: bool = False
    ) -> None:
        if copy:
            self._sim.speculate(task, worker)
            self._run.copies += 1
        else:
            self._sim.start(task, worker)
        machine = machine_of(worker)
        self.running[task, machine] = worker
        self._just_used.append(worker)
        self.pools.count(task_set, 1)
        if speculator := self._speculators.get(task.stage):
            speculator.started(task, machine, self._sim.now, copy)
            self._plan_speculation_check(task.stage, speculator)


def _locality_waits(settings: SparkSettings) -> LocalityWaits:
    def wait(level: str) -> float:
        own = settings[f"locality.wait.{level}"]
        return float(settings["locality.wait"] if own is None else own)

    seconds = wait("process"), wait("node"), 0.0, wait("rack")
    return LocalityWaits(seconds, settings["locality.wait.legacyResetOnTaskLaunch"])


def _slots(worker: Worker | None, stage: StageState) -> float:
    """How many tasks of `stage` an empty worker holds."""
    if worker is None or not stage.speed(machine_of(worker)):
        return 0
    if isinstance(worker, MachineState):
        return worker.spec.vcores // stage.vcores
    return worker.vcores // stage.vcores if worker.memory_mb >= stage.memory_mb else 0
