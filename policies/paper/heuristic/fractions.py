"""Cuts each task into d equal fractions, and keeps the ready ones in order of length."""

from collections import defaultdict
from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from itertools import chain

from simulator import MachineState, Simulation, StageState, TaskState
from workloads.tolerances import FIT, ROUNDING

# The sort key of a fraction: its remaining time on its fastest machine, then stage and task index.
Key = tuple[float, int, int]


class StageKind:
    """Stages that have the same speeds and container size. `sample` is one of them."""

    def __init__(self, sample: StageState, machines: list[MachineState]) -> None:
        self.sample = sample
        self.machines = sorted(filter(sample.speed, machines), key=sample.speed, reverse=True)
        """The machines that can run a stage of this kind, fastest first. Ties go by input order."""
        self.fastest = sample.speed(self.machines[0])
        self.room = sample.vcores, sample.memory_mb, frozenset(self.machines)
        """Kinds with the same `room` fit in the same places, whatever their speeds."""


class Fractions:
    """Tracks the next fraction of every task.

    Fraction k is *ready* when fraction k − 1 is done and the leads allow the progress k / d.
    """

    def __init__(self, d: int) -> None:
        self._d = d
        self._leads_fall_back = self._was_put_back = False
        self._kinds: dict[object, StageKind] = {}  # by `Stage.needs`
        self.new_kinds: list[StageKind] = []
        """The kinds that `ReferencePlacer` has not seen yet."""
        self.kind: dict[StageState, StageKind] = {}
        self._next: dict[TaskState, int] = {}  # counted from 1
        self._blocked: dict[StageState, list[tuple[int, int, TaskState]]] = {}
        self._ready: dict[object, list[tuple[Key, TaskState]]] = defaultdict(list)  # by `room`

    def update(self, sim: Simulation) -> None:
        """Process the events of this instant. The caller must `offer` or restart paused tasks."""
        for stage in (stage for application in sim.arrived for stage in application.stages):
            if (needs := stage.spec.needs) not in self._kinds:
                self._kinds[needs] = StageKind(stage, sim.machines)
                self.new_kinds.append(self._kinds[needs])
            self.kind[stage] = self._kinds[needs]
            self._next.update(dict.fromkeys(stage.tasks, 1))
            self._blocked[stage] = [(1, task.index, task) for task in stage.tasks]
        for task in sim.paused:  # at its goal, or short of it because its lead fell back
            self._next[task] += task.progress >= self.goal(task) * FIT
        for loss in sim.lost:
            self._leads_fall_back = True
            self._next[loss.task] = 1
            self.offer(loss.task)
        moved = dict.fromkeys(task.stage for task in chain(sim.paused, sim.finished))
        followers = (f for s in moved for f, overlap in s.followers.items() if overlap)
        for stage in dict.fromkeys(chain(sim.opened, sim.unblocked, moved, followers)):
            if blocked := self._blocked[stage]:
                allowed = self._allowed(stage)
                while blocked and blocked[0][0] <= allowed:
                    self._enqueue(heappop(blocked)[2])

    def goal(self, task: TaskState) -> float:
        """The progress at which the task's current fraction ends."""
        return self._next[task] / self._d

    def key(self, task: TaskState) -> Key:
        """The task's sort key. Times are rounded to nine digits, so that equal ones tie."""
        return float(f"{self.time_left(task):.9g}"), task.stage.index, task.index

    def time_left(self, task: TaskState) -> float:
        """The time that the task's current fraction still needs on its fastest machine."""
        work = task.remaining - task.work * (1 - self.goal(task))
        return work / self.kind[task.stage].fastest

    def is_ready(self, task: TaskState) -> bool:
        """Whether the task's leads allow its current fraction."""
        return self._next[task] <= self._allowed(task.stage)

    def offer(self, task: TaskState) -> None:
        """Queue a task that has no container, as ready or as blocked by its leads."""
        if self.is_ready(task):
            self._enqueue(task)
        else:
            heappush(self._blocked[task.stage], (self._next[task], task.index, task))

    def shortest_first(self) -> Iterator[tuple[TaskState, Key]]:
        """Take the ready tasks out one by one, shortest fraction first.

        If the caller has no room for a task, it must `put_back` that task before it takes the
        next. The other tasks that need the same room are then skipped.
        """
        heads = [(queue[0][0], n, room) for n, (room, queue) in enumerate(self._ready.items())]
        heapify(heads)
        while heads:
            _, order, room = heappop(heads)
            queue = self._ready[room]
            key, task = heappop(queue)
            self._was_put_back = False
            if self._leads_fall_back and not self.is_ready(task):
                self.offer(task)
            else:
                yield task, key
            if not queue:
                del self._ready[room]
            elif not self._was_put_back:
                heappush(heads, (queue[0][0], order, room))

    def put_back(self, task: TaskState, key: Key) -> None:
        """Return the task that `shortest_first` has just yielded."""
        self._was_put_back = True
        heappush(self._ready[self.kind[task.stage].room], (key, task))

    def _allowed(self, stage: StageState) -> float:
        return stage.ceiling * self._d * (1 + ROUNDING)

    def _enqueue(self, task: TaskState) -> None:
        heappush(self._ready[self.kind[task.stage].room], (self.key(task), task))
