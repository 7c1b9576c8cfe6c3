"""The idle tasks of open stages, longest remaining path first."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from policies.common.demands import Demand, Demands
from policies.common.ranks import tails, unfinished_graph
from policies.common.wait_queue import WaitQueue
from simulator import ApplicationState, MachineState, StageState, TaskState


class ReadyTask(NamedTuple):
    """An entry of the list. Entries sort with the most urgent first."""

    spare_room_only: bool
    """True if the task takes only room that no other task wants, and displaces none."""
    negated_rank: float
    serial: int
    task: TaskState
    demand: Demand


class ReadyList:
    """The tasks that want a container, grouped by their demand."""

    def __init__(self, demands: Demands, launch: float) -> None:
        self._demands, self._launch = demands, launch
        self._tails: dict[StageState, float] = {}
        self._demand: dict[StageState, Demand] = {}
        self._queue: WaitQueue[Demand, ReadyTask] = WaitQueue()
        self._entries: dict[TaskState, ReadyTask] = {}  # any other entry in the queue is obsolete
        self._serials = count()
        self._by_host: dict[StageState, dict[str, list[TaskState]]] = {}

    def admit(self, application: ApplicationState) -> None:
        """Compute the tails of an application's stages."""
        for stage in application.stages:
            self._demand[stage] = self._demands.of(stage.spec)
            self._tails[stage] = 0.0
        self._tails |= tails(unfinished_graph([application]), self._length, use_overlaps=True)

    def _length(self, stage: StageState) -> float:
        longest = max(task.remaining for task in stage.tasks)
        return self._launch + self._demand[stage].least_time(stage.remaining, longest)

    def rank(self, task: TaskState) -> float:
        """The least time from now to the end of its application, on a path through this task."""
        return task.remaining / self._demand[task.stage].fastest + self._tails[task.stage]

    def add(self, task: TaskState, spare_room_only: bool) -> Demand:
        """Put an idle task on the list, in place of any earlier entry. Returns its demand."""
        rank = float(f"{self.rank(task):.9g}")  # so that rounding errors do not break ties
        demand = self._demand[task.stage]
        entry = ReadyTask(spare_room_only, -rank, next(self._serials), task, demand)
        self._entries[task] = entry
        self._queue.push(demand, entry, entry[:3])
        return demand

    def remove(self, task: TaskState) -> None:
        """Take `task` off the list, if it is on it."""
        self._entries.pop(task, None)

    def heads(self) -> Iterator[ReadyTask]:
        """The first entry of each demand."""
        return filter(None, map(self.head, list(self._queue.groups)))

    def head(self, demand: Demand) -> ReadyTask | None:
        """The first entry with this demand."""
        while entry := self._queue.head(demand):
            if self._entries.get(entry.task) is entry and entry.task.stage.open:
                break
            self._queue.pop(demand)
        return entry

    def local_task(self, stage: StageState, machine: MachineState) -> TaskState | None:
        """The longest listed task of `stage` whose input is on `machine`."""
        if stage not in self._by_host:
            self._by_host[stage] = defaultdict(list)
            for task in sorted(stage.tasks, key=lambda task: task.work):
                for host in stage.spec.hosts[task.index]:
                    self._by_host[stage][host].append(task)
        tasks = self._by_host[stage][machine.name]
        while tasks:
            if (task := tasks.pop()) in self._entries and not task.progress:
                return task
        return None
