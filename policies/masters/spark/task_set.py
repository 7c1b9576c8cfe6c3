"""One stage's waiting tasks, and delay scheduling: how long they hold out for their input."""

from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from simulator import MachineState, StageState, TaskState


class Level(IntEnum):
    """How near its input a task runs, best first."""

    NODE = 0
    NO_PREFERENCE = 1
    RACK = 2
    ANY = 3


class Waits(NamedTuple):
    """The seconds for which a stage holds out for a node, and then for a rack."""

    node: float
    rack: float
    legacy: bool
    """Every launch restarts the wait, as before Spark 3.1."""


class TaskSet:
    """The tasks of a stage that wait for a core.

    Each is on a stack for every level at which it could run. A task that has started stays on
    the other stacks until it comes to their top.
    """

    def __init__(
        self, stage: StageState, machines: Mapping[str, MachineState], waits: Waits, now: float
    ) -> None:
        self.stage = stage
        self.rank = stage.spec.job or 0, stage.index
        self.running = 0
        self.pending: set[TaskState] = set()
        self.copies: dict[TaskState, None] = {}
        """Running tasks that are to get a speculative copy."""
        self.failures: Counter[MachineState] = Counter()
        self.excluded: set[MachineState] = set()
        self.queued = False
        self._machines, self._waits = machines, waits
        self._stacks: dict[Level, dict[object, list[TaskState]]] = {
            level: defaultdict(list) for level in Level
        }
        self._level, self._since = Level.NODE, now
        self._refused = False  # since the wait was last restarted
        self.levels = [Level.ANY]
        """Those at which any of its tasks can run, best first."""
        for task in reversed(stage.tasks):
            if task.status == "idle":
                self.add(task)

    def add(self, task: TaskState) -> None:
        """Let `task` be the next to run."""
        self.pending.add(task)
        self._push(task, Level.ANY, None)
        if not self.stage.spec.hosts:
            return
        if not (hosts := self.stage.spec.hosts[task.index]):
            self._push(task, Level.NO_PREFERENCE, None)
        for machine in filter(None, map(self._machines.get, hosts)):
            self._push(task, Level.NODE, machine)
            if machine.spec.rack is not None:
                self._push(task, Level.RACK, machine.spec.rack)

    def allowed_level(self, most: Level, now: float) -> Level:
        """The worst level, up to `most`, at which it launches a task now."""
        if not self.stage.spec.hosts or most in (Level.NODE, Level.NO_PREFERENCE):
            return most
        return min(most, self._allowed(now))

    def take(
        self, machine: MachineState, most: Level, now: float
    ) -> tuple[TaskState, Level] | None:
        """The next task for `machine` that runs there at the level `most` or better."""
        keys = machine, None, machine.spec.rack, None
        for level in self.levels:
            if level > most:
                break
            if (stack := self._stacks[level].get(keys[level])) and self._drop_started(stack):
                task = stack.pop()
                self.pending.remove(task)
                if self._waits.legacy and level != Level.NO_PREFERENCE:
                    self._level, self._since = level, now
                return task, level
        return None

    def end_round(self, best: Level | None, refused: bool, whole: bool, now: float) -> None:
        """Restart the wait at the `best` level launched, if the stage got all that it could.

        That is so if it refused no offer, in a round over the `whole` cluster or since the last
        restart.
        """
        if refused:
            self._refused = True
        elif best is not None and (whole or not self._refused) and not self._waits.legacy:
            self._level, self._since, self._refused = best, now, False

    def _push(self, task: TaskState, level: Level, key: object) -> None:
        self._stacks[level][key].append(task)
        if level not in self.levels:
            insort(self.levels, level)

    def _allowed(self, now: float) -> Level:
        """The worst level that the stage accepts now. It skips one at which no task waits."""
        while self._level < Level.ANY:
            wait = (self._waits.node, 0.0, self._waits.rack)[self._level]
            if not self._waiting_at(self._level):
                self._since = now
            elif now >= self._since + wait:
                self._since += wait
            else:
                break
            self._level = Level(self._level + 1)
        return self._level

    def _waiting_at(self, level: Level) -> bool:
        stacks = self._stacks[level]
        emptied = []
        found = False
        for key, stack in reversed(stacks.items()):
            if not self._drop_started(stack):
                emptied.append(key)
            elif found := not isinstance(key, MachineState) or key.available:
                break
        for key in emptied:
            del stacks[key]
        return found

    def _drop_started(self, stack: list[TaskState]) -> bool:
        """Drop the tasks on top that have started. Returns whether any is left."""
        while stack and stack[-1] not in self.pending:
            stack.pop()
        return bool(stack)
