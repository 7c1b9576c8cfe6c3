"""Carries out the plan of HEFT through the engine."""

from collections import defaultdict, deque
from collections.abc import Iterable
from heapq import heappop, heappush
from itertools import chain, count
from math import inf

from policies.common.warmups import Warmups
from policies.heft.placer import Placement, Placer
from policies.timers import Timers
from simulator import (
    ApplicationState,
    MachineState,
    Policy,
    Simulation,
    StageState,
    TaskState,
)
from workloads import InputError, Workload

# A larger workload is refused. This many `_planning_steps` take a few minutes at worst.
_MAX_PLANNING_STEPS = 2e10
# After a failure HEFT plans all tasks again, which would be quadratic if failures are frequent. So
# new plans may place only this many tasks in all, plus so many for each task that has finished.
_FREE_PLACEMENTS, _PLACEMENTS_PER_TASK = 50_000, 10


class Heft(Policy):
    """HEFT: whole tasks, in order of upward rank, each inserted where it finishes first.

    It plans an application when it arrives, around what is planned already, and treats every edge
    as strict.

    communication: plan for the data on edges; if false, tasks still wait for it in set-up
    """

    handles_losses = True
    handles_buffers = False

    def __init__(self, communication: bool = True) -> None:
        self.communication = communication

    def accept(self, workload: Workload) -> None:
        if _planning_steps(workload) > _MAX_PLANNING_STEPS:
            raise InputError(
                f"heft would take too long to plan {workload.task_count:,} tasks on "
                f"{len(workload.machines):,} machines: use fifo, or fewer applications "
                "(--max-applications)"
            )

    def setup(self, sim: Simulation) -> None:
        # By machine: a heap of planned start, number and task.
        self._queues: list[list[tuple[float, int, TaskState]]] = []
        self._numbers = count()
        self._awaited: dict[StageState, list[int]] = defaultdict(
            list
        )  # the machines that wait for it
        self._timers: Timers[int] = Timers(sim.wake)  # machines whose next task is then due
        self._touched: set[int] = set()  # machines that may be able to start a task
        self._outdated = True  # the plan no longer covers the work, or the cluster
        self._placements_left = _FREE_PLACEMENTS
        self._warmups = Warmups(sim.machines)
        self._sim = sim

    def schedule(self, sim: Simulation) -> None:
        """Each machine starts its tasks in the planned order, as soon as they are ready and fit.

        That gives the planned times, and no error in those times can break a rule.
        """
        self._note_ends(sim)
        if self._outdated:
            if self._placements_left > 0 or not any(machine.tasks for machine in sim.machines):
                self._plan_anew(sim)
        elif sim.arrived:
            self._plan(sim, sim.arrived)
        self._touched.update(self._timers.pop_due(sim.now))
        for stage in chain(sim.opened, sim.unblocked):
            self._touched.update(self._awaited.pop(stage, ()))
        self._start_ready(sim)

    def _note_ends(self, sim: Simulation) -> None:
        """Record finished and lost tasks.

        A failed task runs again on its machine if that is warm. Any other loss needs a new plan.
        """
        self._placements_left += _PLACEMENTS_PER_TASK * len(sim.finished)
        for task in sim.finished:
            assert task.machine
            self._touched.add(task.machine.index)
            if self._warmups.matter_to(task.stage):
                self._warmups.note_end(task.stage, task.machine, sim.now)
        for machine in sim.left:
            self._warmups.note_departure(machine)
        self._outdated |= bool(sim.joined or sim.left)
        if not sim.predictable and sim.arrived and len(sim.arrived) == len(sim.applications):
            self._outdated = True  # the cluster is idle, whatever the plan has reserved
        for task, machine, cause in sim.lost:
            self._touched.add(machine.index)
            cold = (
                self._placements_left > 0 and self._warmups.due(task.stage, sim.now)[machine.index]
            )
            if cause == "failure" and not (cold or task.stage.leads or self._outdated):
                heappush(self._queues[machine.index], (-inf, next(self._numbers), task))
            else:
                self._outdated = True

    def _plan_anew(self, sim: Simulation) -> None:
        self._placer = self._new_placer(sim)
        self._queues = [[] for _ in sim.machines]
        self._awaited.clear()
        self._outdated = False
        if sim.applications:
            self._placements_left -= len(self._plan(sim, sim.applications.values()))

    def _new_placer(self, sim: Simulation) -> Placer:
        return Placer(sim, self._warmups, self.communication)

    def _plan(self, sim: Simulation, applications: Iterable[ApplicationState]) -> list[Placement]:
        placements = self._placer.plan(applications, sim.now)
        for task, machine, start, _ in placements:
            if task.status == "idle":
                heappush(self._queues[machine.index], (start, next(self._numbers), task))
                self._touched.add(machine.index)
        return placements

    def _start_ready(self, sim: Simulation) -> None:
        for index in sorted(self._touched):
            self._start_on(sim, index)
        self._touched.clear()

    def _start_on(self, sim: Simulation, index: int) -> None:
        machine, queue = sim.machines[index], self._queues[index]
        while queue:
            planned, _, task = queue[0]
            if (start := self._earliest_start(task, planned, machine)) > sim.now:
                self._awaited[task.stage].append(index)
                if start < inf:
                    self._timers.add(start, index)
                return
            if not machine.fits(task.stage):
                return
            self._start(sim, heappop(queue)[2], machine)

    def _start(self, sim: Simulation, task: TaskState, machine: MachineState) -> None:
        sim.start(task, machine)

    def _earliest_start(self, task: TaskState, planned: float, machine: MachineState) -> float:
        """When a task that is `planned` for some time may start; infinite if that is not known."""
        if task.stage.leads or not task.stage.open:
            return inf
        return self._sim.data_ready(task, machine) if self.communication else 0.0


def _planning_steps(workload: Workload) -> float:
    """An estimate of the cost of planning: the sum, over tasks, of the resource profile's size.

    The profile has two steps for each machine, and one for each task in the plan.
    Applications are taken to leave the plan in turn, as if each had the whole cluster.
    """
    supply = sum(machine.vcores * (machine.speed or 1) for machine in workload.machines)
    planned: deque[tuple[float, int]] = deque()  # each application's end and tasks
    end, backlog, steps = 0.0, 0, 0.0
    for application in sorted(workload.applications, key=lambda app: app.arrival):
        while planned and planned[0][0] <= application.arrival:
            backlog -= planned.popleft()[1]
        tasks = sum(len(stage.tasks) for stage in application.stages)
        steps += tasks * (2 * len(workload.machines) + backlog + tasks / 2)
        demand = sum(stage.work * stage.vcores for stage in application.stages)
        end = max(end, application.arrival) + demand / supply
        planned.append((end, tasks))
        backlog += tasks
    return steps
