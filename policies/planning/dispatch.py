"""Carries out a plan through the engine.

A plan is a list of pieces in an order in which they could run one by one. Each piece starts as soon
as its processor, its task and its leads allow. That is never later than the planned time, so the
run is no longer than the plan. The run also stays valid whatever set-up costs.

A piece ends at a given progress, and not at a given time. If the run may differ from the plan, a
piece also stops at the limit that its leads really allow. The task's next piece does the rest.
"""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from itertools import chain

from policies.planning.corrections import Learner
from policies.planning.phase import Phase
from policies.planning.rounds import Piece
from simulator import MachineState, Simulation, TaskState
from workloads.tolerances import NEGLIGIBLE, SHARE_ROUNDING


def plan_length(phase: Phase, plan: Iterable[Piece]) -> float:
    """An upper bound on the time that `plan` takes when it is carried out."""
    tasks, costs = phase.tasks, phase.costs
    weight = [task.work / phase.stage_work[task.stage] for task in tasks]
    processor_free, processor_task = [0.0] * len(phase.processors), [-1] * len(phase.processors)
    task_free, task_processor, done = [0.0] * len(tasks), [-1] * len(tasks), [0.0] * len(tasks)
    reached = [[0.0] for _ in phase.stages]  # each stage's share, piece by piece ...
    when = [[0.0] for _ in phase.stages]  # ... and the time by which it has it
    for task, processor, share, seconds in plan:
        stage = tasks[task].stage
        start = max(processor_free[processor], task_free[task])
        if processor_task[processor] != task or task_processor[task] != processor:
            start += costs.switch if done[task] or tasks[task].start else costs.launch
            if phase.transfers:
                start += _transfer(phase, task, task_processor[task], processor, done[task])
        done[task] += share
        for lead in phase.leads[stage]:
            start = max(start, when[lead][bisect_left(reached[lead], done[task] - SHARE_ROUNDING)])
        processor_free[processor] = task_free[task] = end = start + seconds
        processor_task[processor], task_processor[task] = task, processor
        reached[stage].append(reached[stage][-1] + share * weight[task])
        when[stage].append(max(end, when[stage][-1]))
    return max(processor_free)


def _transfer(phase: Phase, task: int, source: int, target: int, share: float) -> float:
    """How long a task fetches data when it moves between processors; `source` is −1 at first."""
    assert phase.transfers
    state, _, _, start, goal = phase.tasks[task]
    machine = phase.processors[target].index
    if source < 0:
        return phase.transfers.before_work(state).item(machine) / phase.unit
    if (last := phase.processors[source].index) == machine:
        return 0.0
    progress = start + share * (goal - start)
    return phase.transfers.after_move(state, last, progress).item(machine) / phase.unit


class Dispatcher:
    """The progress of one plan. Pieces are known by their position in it."""

    def __init__(self, phase: Phase, plan: Sequence[Piece], learner: Learner | None) -> None:
        self._phase, self._plan, self._learner = phase, plan, learner
        self._by_processor: list[deque[int]] = [deque() for _ in phase.processors]
        self._by_task: list[deque[int]] = [deque() for _ in phase.tasks]
        for position, piece in enumerate(plan):
            self._by_processor[piece.place].append(position)
            self._by_task[piece.task].append(position)
        # A plan that counts transfers has chosen its machines itself.
        self._machines = phase.processors if phase.transfers else self._choose_machines()
        self._tasks = {task.state: index for index, task in enumerate(phase.tasks)}
        self._task_share = [0.0] * len(phase.tasks)
        self._stage_share = [0.0] * len(phase.stages)
        # By lead: a heap of the share that is awaited, and the processor that waits for it.
        self._waiting: list[list[tuple[float, int]]] = [[] for _ in phase.stages]
        self._busy = [False] * len(phase.processors)
        self._due = list(
            range(len(phase.processors))
        )  # processors that may be able to start a piece
        self._has_setup = bool(phase.costs.launch or phase.costs.switch or phase.transfers)
        self.left = len(plan)

    def _choose_machines(self) -> list[MachineState]:
        """The machine of each processor, chosen within its class so that few tasks have to move."""
        phase, chosen, spare = self._phase, {}, []
        for processors in phase.classes:
            room = Counter(phase.processors[index] for index in processors)
            for processor in processors:
                if queue := self._by_processor[processor]:
                    machine = phase.tasks[self._plan[queue[0]].task].state.machine
                    if machine and room[machine]:
                        chosen[processor] = machine
                        room[machine] -= 1
            for machine in (phase.processors[index] for index in reversed(processors)):
                if room[machine]:
                    room[machine] -= 1
                    spare.append(machine)
            chosen |= {index: spare.pop() for index in processors if index not in chosen}
        return [chosen[processor] for processor in range(len(chosen))]

    def note_stops(self, sim: Simulation) -> None:
        """Record the pieces that have just ended. A task that failed runs its piece again."""
        for task in chain(sim.paused, sim.finished):
            self._complete(self._tasks[task])
        for loss in sim.lost:
            processor = self._plan[self._by_task[self._tasks[loss.task]][0]].place
            self._busy[processor] = False
            self._due.append(processor)

    def start_ready(self, sim: Simulation) -> None:
        """Start the next piece on every processor where it may begin."""
        while self._due:
            processor = self._due.pop()
            if self._by_processor[processor] and not self._busy[processor]:
                self._try_next_piece(sim, processor)

    def _try_next_piece(self, sim: Simulation, processor: int) -> None:
        position = self._by_processor[processor][0]
        index, _, share, _ = self._plan[position]
        if self._by_task[index][0] != position:
            return
        task, stage, _, start, goal = self._phase.tasks[index]
        share += self._task_share[index]
        machine = self._machines[processor]
        if self._learner and task.status == "idle":
            self._learner.note_container(sim, task, machine)
        for lead in self._phase.leads[stage]:
            if self._stage_share[lead] < share - SHARE_ROUNDING:
                heappush(self._waiting[lead], (share - SHARE_ROUNDING, processor))
                if task.status == "idle" and self._has_setup:
                    sim.wait(task, machine)  # set up in the meantime, or keep the container
                return
        if self._by_task[index][-1] != position:
            goal = min(goal, start + share * (goal - start))
        if self._run(
            sim, task, machine, goal if sim.predictable else min(goal, task.stage.ceiling)
        ):
            self._busy[processor] = True
        else:
            self._complete(index)

    def _run(self, sim: Simulation, task: TaskState, machine: MachineState, goal: float) -> bool:
        """Start `task` towards `goal`, unless it is already there but for rounding."""
        if task.status == "finished" or (goal < 1 and goal - task.progress < NEGLIGIBLE):
            if task.status in ("setup", "wait"):
                sim.preempt(task)
            return False
        sim.start(task, machine, progress=goal)
        if self._learner:
            self._learner.note_start(task, sim.now)
        return True

    def _complete(self, index: int) -> None:
        _, processor, share, _ = self._plan[self._by_task[index].popleft()]
        self._by_processor[processor].popleft()
        self._busy[processor] = False
        self.left -= 1
        self._due.append(processor)
        if self._by_task[index]:
            self._due.append(self._plan[self._by_task[index][0]].place)
        self._task_share[index] += share
        task = self._phase.tasks[index]
        self._stage_share[task.stage] += share * task.work / self._phase.stage_work[task.stage]
        waiting = self._waiting[task.stage]
        while waiting and waiting[0][0] <= self._stage_share[task.stage]:
            self._due.append(heappop(waiting)[1])
