"""Tasks cut into d fractions, and the order of those that are ready."""

from collections import defaultdict
from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import chain

from simulator import MachineState, Simulation, StageState, TaskState
from workloads.tolerances import FIT, ROUNDING

Key = tuple[float, int, int]  # the fraction's remaining time on its fastest machine; input order


class StageKind:
    """What stages with the same speeds and container need."""

    def __init__(self, sample: StageState, machines: list[MachineState]) -> None:
        self.sample = sample
        self.machines = sorted(filter(sample.speed, machines), key=sample.speed, reverse=True)
        """Those that can run it, fastest first; ties go by input order."""
        self.fastest = sample.speed(self.machines[0])


class Fractions:
    """Fraction k of a task is ready once its own k − 1 is done and its leads allow k / d."""

    def __init__(self, d: int) -> None:
        self._d = d
        self._leads_fall_back = False
        self.kinds: dict[object, StageKind] = {}
        """By `Stage.needs`."""
        self.kind: dict[StageState, StageKind] = {}
        self._next: dict[TaskState, int] = {}  # counted from 1
        self._blocked: dict[StageState, list[tuple[int, int, TaskState]]] = {}
        self._ready: dict[StageKind, list[tuple[Key, TaskState]]] = defaultdict(list)

    def update(self, sim: Simulation) -> None:
        """Take in what happened at this instant. The caller sees to the tasks that paused."""
        for stage in (stage for application in sim.arrived for stage in application.stages):
            if (needs := stage.spec.needs) not in self.kinds:
                self.kinds[needs] = StageKind(stage, sim.machines)
            self.kind[stage] = self.kinds[needs]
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
        """The progress at which its present fraction ends."""
        return self._next[task] / self._d

    def key(self, task: TaskState) -> Key:
        """Its place in the order. Times that tie on paper tie here too, at nine digits."""
        return float(f"{self.time_left(task):.9g}"), task.stage.index, task.index

    def time_left(self, task: TaskState) -> float:
        """What its present fraction would still take on its fastest machine."""
        work = task.remaining - task.work * (1 - self.goal(task))
        return work / self.kind[task.stage].fastest

    def is_ready(self, task: TaskState) -> bool:
        """Whether its leads allow its present fraction."""
        return self._next[task] <= self._allowed(task.stage)

    def offer(self, task: TaskState) -> None:
        """Take back a task that has no container."""
        if self.is_ready(task):
            self._enqueue(task)
        else:
            heappush(self._blocked[task.stage], (self._next[task], task.index, task))

    def serve(self, place: Callable[[TaskState, Key], bool]) -> None:
        """Offer ready tasks to `place`, shortest first. One refusal settles a whole kind."""
        heads = [(queue[0][0], n, kind) for n, (kind, queue) in enumerate(self._ready.items())]
        heapify(heads)
        while heads:
            _, order, kind = heappop(heads)
            queue = self._ready[kind]
            key, task = heappop(queue)
            if self._leads_fall_back and not self.is_ready(task):
                self.offer(task)
            elif not place(task, key):
                heappush(queue, (key, task))
                continue
            if queue:
                heappush(heads, (queue[0][0], order, kind))
            else:
                del self._ready[kind]

    def _allowed(self, stage: StageState) -> float:
        return stage.ceiling * self._d * (1 + ROUNDING)

    def _enqueue(self, task: TaskState) -> None:
        heappush(self._ready[self.kind[task.stage]], (self.key(task), task))
