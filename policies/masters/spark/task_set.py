"""A stage's pending tasks, and delay scheduling: how long they wait for a core near their data."""

from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

from policies.masters.spark.free_cores import FreeCores, Worker, machine_of
from simulator import MachineState, StageState, TaskState


class Level(IntEnum):
    """Spark's locality levels, best first."""

    PROCESS = 0
    NODE = 1
    NO_PREFERENCE = 2
    RACK = 3
    ANY = 4


class LocalityWaits(NamedTuple):
    """The seconds for which a stage waits at each level, in the order of `Level`."""

    seconds: Sequence[float]
    legacy_reset: bool
    """True if every launch restarts the locality wait, as before Spark 3.1."""


class Preference(NamedTuple):
    """The executor that holds a task's cached block, if any, and the machines that it prefers."""

    executor: Worker | None = None
    machines: Sequence[MachineState] = ()


class TaskSet:
    """The tasks of a stage that wait for a core.

    Each task is on a stack for every place that it prefers. A task that has started stays on the
    other stacks until it comes to their top. `preference_of` is None if no task prefers a place.
    """

    def __init__(
        self,
        stage: StageState,
        preference_of: Callable[[TaskState], Preference] | None,
        cores: FreeCores,
        waits: LocalityWaits,
        now: float,
    ) -> None:
        self.stage = stage
        self.preference_of = preference_of
        self.rank = stage.spec.job or 0, stage.index
        self.running = 0
        self.pending: set[TaskState] = set()
        self.copies: dict[TaskState, None] = {}
        """Running tasks that are to get a speculative copy."""
        self.failures: Counter[Worker] = Counter()
        self.excluded: set[Worker] = set()
        self.queued = False
        """True while it is in its pool's queue."""
        self.levels = [Level.ANY]
        """The levels at which any of its tasks can run, best first."""
        self._cores, self._waits = cores, waits
        self._stacks: dict[Level, dict[object, list[TaskState]]] = defaultdict(dict)
        self._level, self._since = Level.PROCESS, now
        self.has_refused = False
        """True if it has refused an offer since its wait was last restarted."""
        for task in reversed(stage.tasks):
            if task.status == "idle":
                self.add(task)
        self._best_reachable = self._best_level_with_worker()

    def add(self, task: TaskState) -> None:
        """Make `task` the next to run."""
        self.pending.add(task)
        self._push(task, Level.ANY, None)
        if not self.preference_of:
            return
        executor, machines = self.preference_of(task)
        if executor:
            self._push(task, Level.PROCESS, executor)
        elif not machines and not (self.stage.spec.hosts and self.stage.spec.hosts[task.index]):
            self._push(task, Level.NO_PREFERENCE, None)
        for machine in machines:
            self._push(task, Level.NODE, machine)
            if machine.spec.rack is not None:
                self._push(task, Level.RACK, machine.spec.rack)

    @property
    def end_of_wait(self) -> float:
        """When the stage's locality wait ends, so that it accepts the next worse level."""
        return self._since + (self._waits.seconds[self._level] if self._level < Level.ANY else 0.0)

    def worker_added(self, now: float) -> None:
        """Wait again from the best level, if the new worker has made a better level possible."""
        if self.preference_of and (best := self._best_level_with_worker()) < self._best_reachable:
            self._level, self._since, self._best_reachable = best, now, best

    def allowed_level(self, most: Level, now: float) -> Level:
        """The worst locality level that the stage accepts now, capped at `most`."""
        if not self.preference_of or most in (self.levels[0], Level.NO_PREFERENCE):
            return most
        return min(most, self._current_level(now))

    def preferred_machines(self) -> list[object]:
        """The machines that some pending task prefers."""
        stacks = self._stacks[Level.NODE]
        for machine in [key for key, stack in stacks.items() if not self._drop_started(stack)]:
            del stacks[machine]
        return list(stacks)

    def take(self, worker: Worker, most: Level, now: float) -> tuple[TaskState, Level] | None:
        """Remove and return the next task that `worker` can run at the level `most` or better."""
        machine = machine_of(worker)
        places = worker, machine, None, machine.spec.rack, None
        for level in self.levels:
            if level > most:
                break
            if (stack := self._stacks[level].get(places[level])) and self._drop_started(stack):
                task = stack.pop()
                self.pending.remove(task)
                if self._waits.legacy_reset and level != Level.NO_PREFERENCE:
                    self._level, self._since = level, now
                return task, level
        return None

    def end_round(self, best: Level | None, refused: bool, all_cores: bool, now: float) -> None:
        """End a round of offers, and restart the locality wait at `best` if no offer was refused.

        `best` is the best level at which a task was launched in this round. If the round did not
        offer `all_cores`, a refusal in any round since the last restart also prevents the restart.
        """
        if refused:
            self.has_refused = True
        elif (
            best is not None
            and (all_cores or not self.has_refused)
            and not self._waits.legacy_reset
        ):
            self._level, self._since, self.has_refused = best, now, False

    def _push(self, task: TaskState, level: Level, place: object) -> None:
        self._stacks[level].setdefault(place, []).append(task)
        if level not in self.levels:
            insort(self.levels, level)

    def _best_level_with_worker(self) -> Level:
        return next((level for level in self.levels[:-1] if self._has_task_at(level)), Level.ANY)

    def _current_level(self, now: float) -> Level:
        """The worst level that the stage accepts now. It skips levels at which no task waits."""
        while self._level < Level.ANY:
            wait = self._waits.seconds[self._level]
            if not self._has_task_at(self._level):
                self._since = now
            elif now >= self._since + wait:
                self._since += wait
            else:
                break
            self._level = Level(self._level + 1)
        return self._level

    def _has_task_at(self, level: Level) -> bool:
        """Whether a pending task could run at `level` on a worker that the application has."""
        stacks = self._stacks[level]
        emptied = []
        found = False
        for place, stack in reversed(stacks.items()):
            if not self._drop_started(stack):
                emptied.append(place)
            elif found := place is None or self._cores.has_worker_at(place):
                break
        for place in emptied:
            del stacks[place]
        return found

    def _drop_started(self, stack: list[TaskState]) -> bool:
        """Drop the tasks on top that have started. Return whether any task is left."""
        while stack and stack[-1] not in self.pending:
            stack.pop()
        return bool(stack)
