"""Weighted shortest remaining processing time, for applications that are DAGs of parallel stages.

Applications go in order of Smith's ratio on their remaining work, and an application's tasks in
order of upward rank. Each task gets the fastest container that no task before it holds. That
assignment is repaired at each event, not rebuilt: a task that becomes ready looks for its best
machine, and room that becomes free is offered to the first task that wants it.
"""

from collections import defaultdict
from math import fsum
from typing import Any

from policies.bounds.completion import weighted_flow_bound
from policies.common.demands import Demand, Demands
from policies.common.progress_limits import ProgressLimits
from policies.common.ranks import by_upward_rank, graph_without_lags
from policies.common.wait_queue import WaitQueue
from policies.pipeline.completion.candidates import Candidates, too_slow
from policies.pipeline.completion.ratios import Ratios
from simulator import (
    ApplicationState,
    MachineState,
    Policy,
    Result,
    Simulation,
    StageState,
    TaskState,
)
from workloads.tolerances import ROUNDING

# A follower takes a container only if it can do this share of its work there, and if that takes
# as long as this many switches.
_MIN_PIECE_SHARE = 0.03
_MIN_PIECE_IN_SWITCHES = 2


class Completion(Policy):
    """Minimises weighted completion time, knowing nothing of an application before it arrives."""

    handles_losses = True
    handles_chunks = False

    def setup(self, sim: Simulation) -> None:
        self._sim = sim
        self._demands = Demands([machine.spec for machine in sim.machines])
        self._ratios = Ratios(sim.costs.launch)
        self._candidates = Candidates(sim.machines, self._demands, sim.costs)
        self._waiting: WaitQueue[Demand, TaskState] = WaitQueue()
        self._limits = ProgressLimits(sim)
        self._stages: dict[StageState, tuple[Demand, int]] = {}  # and its application's number
        self._ranks: dict[TaskState, int] = {}
        self._held_back: dict[StageState, list[TaskState]] = defaultdict(list)  # at their limit
        self._running: dict[TaskState, int] = {}  # their rows in the table of candidates
        self._heads: dict[Demand, int] = {}  # rows
        self._untried: dict[int, None] = {}  # rows of heads that have not looked for a machine
        self._freed: dict[MachineState, None] = {}
        self._absent = sum(not machine.available for machine in sim.machines)

    def schedule(self, sim: Simulation) -> None:
        for application in sim.arrived:
            self._admit(application)
        lost = [loss.task for loss in sim.lost]
        self._note_stops([*sim.finished, *sim.paused, *lost])
        if not sim.predictable:
            self._note_unexpected_events()
        self._candidates.advance(sim.now, self._ratios)
        for stage in sim.opened:
            self._limits.watch(stage)
        for stage in (*sim.opened, *sim.unblocked, *self._limits.raised()):
            for task in self._held_back.pop(stage, ()):
                self._offer(task)
        for task in sim.paused:
            if task.machine and task.machine.available and self._is_below_limit(task):
                self._start(self._enter(task), task.machine, setup=0.0)  # it has never left
            else:
                self._offer(task)
        for task in lost:
            self._offer(task)
        self._assign()
        self._limits.set_timers()

    def details(self, result: Result) -> dict[str, Any]:
        flow = weighted_flow_bound(result.workload)
        # A bound that exceeds the result only by rounding is reported as equal to it.
        if 0 < flow - result.weighted_flow_time < 10 * ROUNDING * flow:
            flow = result.weighted_flow_time
        total = flow + fsum(app.weight * app.arrival for app in result.workload.applications)
        if 0 < total - result.weighted_completion_time < 10 * ROUNDING * total:
            total = result.weighted_completion_time
        return {
            "objective": "completion",
            "weighted_completion_lower_bound": total,
            "weighted_flow_lower_bound": flow,
        }

    def _admit(self, application: ApplicationState) -> None:
        demands = {stage: self._demands.of(stage.spec) for stage in application.stages}
        graph = graph_without_lags(application)
        tasks = by_upward_rank(graph, self._demands.table, self._sim.costs.launch)
        needs = [(task, demands[task.stage]) for task in tasks]
        number = self._ratios.add(needs, application.weight, self._sim.now)
        self._stages.update((stage, (demand, number)) for stage, demand in demands.items())
        for task in tasks:
            self._ranks[task] = len(self._ranks)
        self._held_back.update((stage, list(stage.tasks)) for stage in application.stages)

    def _note_stops(self, tasks: list[TaskState]) -> None:
        """Free the containers of tasks that have stopped, and update their applications' keys."""
        now = self._sim.now
        for task in tasks:
            if task in self._running:
                self._release(task)
            else:  # it had finished, and its output is lost
                demand, number = self._stages[task.stage]
                self._ratios.restore(number, task, demand, now)
        for number in dict.fromkeys(self._stages[task.stage][1] for task in tasks):
            self._waiting.set_key(number, self._ratios.refresh_one(number, now))

    def _note_unexpected_events(self) -> None:
        """Handle machines that joined or left, leads that lost progress, and overdue tasks."""
        sim, candidates = self._sim, self._candidates
        if sim.joined or sim.left:
            self._absent += len(sim.left) - len(sim.joined)
            for machine in (*sim.joined, *sim.left):
                candidates.room.update(machine)
            candidates.accept_any_speed()  # the fast machine may never return
            self._freed.update(dict.fromkeys(sim.joined))
            self._untried.update(dict.fromkeys(self._heads.values()))
        if sim.lost:
            self._waiting.changed.update(dict.fromkeys(self._heads))
        for stage in dict.fromkeys(loss.task.stage for loss in sim.lost):
            for affected in (stage, *stage.followers):
                self._limits.watch(affected)
        for row in candidates.overdue(sim.now):
            task = candidates.tasks[row]
            demand, number = self._stages[task.stage]
            speed = candidates.reestimate(row, max(0.0, self._work_ahead(task)), sim.now)
            self._ratios.stop(number, task, demand, sim.now)
            self._ratios.start(number, task, demand, speed, sim.now)

    def _is_below_limit(self, task: TaskState) -> bool:
        return self._limits[task.stage] > task.progress + ROUNDING

    def _offer(self, task: TaskState) -> None:
        """Queue an idle task.

        Hold it back if its leads allow too little work to be worth a container.
        """
        demand, number = self._stages[task.stage]
        if not self._worth_starting(task, demand):
            self._held_back[task.stage].append(task)
        else:
            key = self._ratios.keys.item(number)
            self._waiting.push(demand, task, self._ranks[task], number, key)

    def _worth_starting(self, task: TaskState, demand: Demand) -> bool:
        if not task.stage.leads:
            return task.stage.open
        share = self._limits[task.stage] - task.progress
        time = share * task.work / demand.fastest
        return share >= _MIN_PIECE_SHARE and time >= _MIN_PIECE_IN_SWITCHES * self._sim.costs.switch

    def _assign(self) -> None:
        """Hand out containers until no candidate can do better.

        This always ends, because each step helps one task and harms only less urgent tasks.
        """
        candidates = self._candidates
        while True:
            if self._waiting.changed:
                self._update_heads()
            if self._freed:
                freed = next(iter(self._freed))
                row = candidates.best_task(freed)
                if row is None:
                    del self._freed[freed]
                    continue
            elif self._untried:
                freed, row = None, min(self._untried, key=candidates.priority.item)
            else:
                return
            task = candidates.tasks[row]
            if task in self._running:
                machine = freed
                self._preempt(task)
                row = self._enter(task)
            else:
                self._untried.pop(row, None)
                machine = candidates.best_machine(row, self._work_ahead(task)) or freed
                if machine:
                    demand, number = self._stages[task.stage]
                    self._waiting.pop(demand, number)
                    del self._heads[demand]
            if machine:
                for victim in candidates.victims(row, machine):
                    self._preempt(victim)
                    self._offer(victim)
                costs = self._sim.costs
                self._start(row, machine, costs.switch if task.progress else costs.launch)

    def _update_heads(self) -> None:
        """Make the first waiting task of each demand a candidate."""
        for demand in self._waiting.changed:
            while (head := self._waiting.head(demand)) and not self._worth_starting(head, demand):
                self._waiting.pop(demand, self._stages[head.stage][1])  # its lead fell back
                self._held_back[head.stage].append(head)
            if demand in self._heads:
                if self._candidates.tasks[self._heads[demand]] is head:
                    continue
                self._untried.pop(self._heads[demand], None)
                self._candidates.remove(self._heads.pop(demand))
            if head:
                self._heads[demand] = row = self._enter(head)
                self._untried[row] = None
        self._waiting.changed.clear()

    def _enter(self, task: TaskState) -> int:
        """Make an idle task a candidate, and return its row."""
        demand, number = self._stages[task.stage]
        key = self._ratios.keys.item(number)
        slow = 0.0
        if (switch := self._sim.costs.switch) and not self._absent:
            wait = self._ratios.backlog(self._sim.now) / 2  # that of the average piece of work
            slow = too_slow(self._work_ahead(task), demand.fastest, wait, switch)
        return self._candidates.add(task, demand, number, key, self._ranks[task], slow)

    def _work_ahead(self, task: TaskState) -> float:
        return (self._limits[task.stage] - task.progress) * task.work

    def _start(self, row: int, machine: MachineState, setup: float) -> None:
        task, now = self._candidates.tasks[row], self._sim.now
        demand, number = self._stages[task.stage]
        speed = task.stage.speed(machine)
        self._sim.start(task, machine, progress=self._limits[task.stage])
        self._running[task] = row
        self._candidates.started(row, machine, speed, setup, self._work_ahead(task))
        self._ratios.start(number, task, demand, speed, now)
        self._limits.note_start(task, machine, setup)

    def _preempt(self, task: TaskState) -> None:
        self._sim.preempt(task)
        self._release(task)

    def _release(self, task: TaskState) -> None:
        """Note that a task has left its container."""
        assert task.machine is not None
        demand, number = self._stages[task.stage]
        self._candidates.remove(self._running.pop(task))
        self._ratios.stop(number, task, demand, self._sim.now)
        self._limits.note_stop(task)
        self._freed[task.machine] = None
