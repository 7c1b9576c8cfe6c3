"""The idle tasks of open stages, longest remaining path first."""

from collections import defaultdict
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count

from policies.heft.placer import unfinished_leads
from policies.pipeline.list_scheduler.placement import Placement
from simulator import ApplicationState, MachineState, StageState, TaskState

# Whether the task only wants spare room; its rank, negated; a number that keeps ties in order.
Entry = tuple[bool, float, int, TaskState]


class ReadyList:
    """One heap for each kind of container, so that a kind with no room is passed over at once."""

    def __init__(self, placement: Placement, launch: float) -> None:
        self._placement, self._launch = placement, launch
        self._tails: dict[StageState, float] = {}
        self._paces: dict[StageState, float] = {}  # 1 / its top speed
        self._heaps: dict[object, list[Entry]] = defaultdict(list)
        self._entries: dict[TaskState, Entry] = {}  # any other entry in a heap is stale
        self._numbers = count()
        self._local: dict[StageState, dict[str, list[TaskState]]] = {}

    def admit(self, application: ApplicationState) -> None:
        """Find each stage's tail: the least time from its end to the application's.

        tail(lead) = max over followers of lag + (1 − overlap) × length + tail(follower), where a
        stage's length is that of its longest task, or of its work on the whole cluster.
        """
        for stage in application.stages:
            self._tails[stage] = 0.0
            self._paces[stage] = 1 / self._placement.capacity(stage.spec)[2]
        for stage, lags in reversed(unfinished_leads([application]).items()):
            _, throughput, fastest = self._placement.capacity(stage.spec)
            longest = max(task.remaining for task in stage.tasks) / fastest
            length = self._launch + max(longest, stage.remaining / throughput)
            for lead, lag in lags.items():
                tail = lag + (1 - stage.leads.get(lead, 0.0)) * length + self._tails[stage]
                self._tails[lead] = max(self._tails[lead], tail)

    def rank(self, task: TaskState) -> float:
        """The least time from now to the end of its application, by way of this task."""
        return task.remaining * self._paces[task.stage] + self._tails[task.stage]

    def add(self, task: TaskState, spare: bool) -> object:
        """Enter an idle task, or enter it anew. Returns its kind."""
        rank = float(f"{self.rank(task):.9g}")  # so that ranks that tie on paper tie here
        self._entries[task] = entry = spare, -rank, next(self._numbers), task
        heappush(self._heaps[kind := task.stage.spec.needs], entry)
        return kind

    def remove(self, task: TaskState) -> None:
        """Take `task` off the list, if it is on it."""
        self._entries.pop(task, None)

    def heads(self) -> Iterator[tuple[Entry, object]]:
        """The first entry of each kind."""
        for kind in list(self._heaps):
            if entry := self.head(kind):
                yield entry, kind

    def head(self, kind: object) -> Entry | None:
        """The first entry of this kind."""
        heap = self._heaps[kind]
        while heap:
            task = heap[0][3]
            if self._entries.get(task) is heap[0] and task.stage.open:
                return heap[0]
            heappop(heap)
        del self._heaps[kind]
        return None

    def local_task(self, stage: StageState, machine: MachineState) -> TaskState | None:
        """The longest listed task of `stage` whose input lies on `machine`."""
        if stage not in self._local:
            self._local[stage] = defaultdict(list)
            for task in sorted(stage.tasks, key=lambda task: task.work):
                for host in stage.spec.hosts[task.index]:
                    self._local[stage][host].append(task)
        tasks = self._local[stage][machine.name]
        while tasks:
            if (task := tasks.pop()) in self._entries and not task.progress:
                return task
        return None
