"""Reduces the state of a simulation to the paper's problem.

A *phase* is all the work that can be done before another edge or delay opens. Each stage gets a
*goal*, which is its progress at the end of the phase. The goal is the minimum, over the stage's
leads, of overlap × the lead's goal.

A stage's *share* says how far it has come from its present progress to its goal, from 0 to 1. A
follower obeys its edge throughout the phase if its share never exceeds its lead's share. So within
a phase every edge is plain fractional precedence, and all work is there from the start.
"""

from collections import defaultdict
from functools import reduce
from math import frexp, ldexp, log
from operator import or_
from statistics import fmean

import numpy as np

from policies.common.transfers import Transfers, moves_data
from policies.lp.pooling import Pool, containers_per_machine, pool
from policies.lp.solver import Floats
from policies.planning.corrections import Learner
from policies.planning.phase import Group, Phase, PhaseTask
from simulator import MachineState, Simulation, StageState
from workloads import Costs
from workloads.tolerances import LEAST_SHARE, ROUNDING, SHARE_ROUNDING

# With more long tasks than this, those within 10% of each other are planned as one group.
_MAX_GROUPS = 5_000
# Along a path, partial overlaps multiply. A stage that could get no further than this waits.
MIN_GOAL = 0.01
# Times are kept within this ratio of the unit, so that their products cannot overflow.
_MAX_TIME_RATIO = 1e24


def current_phase(sim: Simulation, learner: Learner, extent: float = 1.0) -> Phase | None:
    """The phase that begins now on the available machines, or None if nothing can be done.

    All goals are scaled by `extent`. Each processor is sized for the largest container. If that
    wastes too much room, stages with small and with large containers get separate phases.
    """
    return _Reduction(sim, learner, extent).phase()


class _Reduction:
    def __init__(self, sim: Simulation, learner: Learner, extent: float) -> None:
        self._sim, self._learner, self._extent = sim, learner, extent
        self._machines = [machine for machine in sim.machines if machine.available]
        self._specs = [machine.spec for machine in self._machines]
        self._stages = [
            stage
            for application in sim.applications.values()
            for stage in application.stages
            if stage.unfinished
        ]

    def phase(self) -> Phase | None:
        runnable = {s for s in self._stages if s.open and any(map(s.speed, self._machines))}
        if not (tasks := self._tasks(runnable)):
            return None
        phase = self._phase(tasks)
        while halves := self._split_by_size(phase, tasks):
            if not (tasks := self._tasks(halves[0]) or self._tasks(halves[1])):
                break
            phase = self._phase(tasks)
        return phase

    def _tasks(self, stages: set[StageState]) -> list[PhaseTask]:
        """The tasks of these stages that can advance. Their work is still in seconds."""
        goals: dict[StageState, float] = {}
        tasks: list[PhaseTask] = []
        for stage in self._stages:
            reach = (overlap * goals[lead] for lead, overlap in stage.leads.items())
            goal = min(reach, default=1.0) if stage in stages else 0.0
            goals[stage] = goal if goal >= MIN_GOAL else 0.0
            goal = goals[stage] * self._extent
            for task in stage.tasks if goal else ():
                if task.status != "finished" and (goal == 1 or goal - task.progress > ROUNDING):
                    work = max(goal - task.progress, LEAST_SHARE) * task.work
                    work *= self._learner.factor(task)
                    tasks.append(PhaseTask(task, -1, work, task.progress, goal))
        return tasks

    def _split_by_size(self, phase: Phase, tasks: list[PhaseTask]) -> list[set[StageState]]:
        """Split the stages into two sets by container size, if two phases are clearly shorter than
        one.

        Otherwise return an empty list.
        """
        if len({(stage.vcores, stage.memory_mb) for stage in phase.stages}) == 1:
            return []
        pooled = pool(self._specs, [stage.spec for stage in phase.stages])
        room = containers_per_machine(pooled.container, pooled.capacity) @ pooled.count
        room = room[pooled.kind]
        cuts = np.unique(room)[1:]
        best, shortest = [], 0.9 * phase.assignment.length * phase.unit
        for cut in cuts[:: -(-len(cuts) // 3) or 1]:
            small = {stage for stage, own in zip(phase.stages, room, strict=True) if own >= cut}
            halves = [small, set(phase.stages) - small]
            parts = (self._phase([t for t in tasks if t.state.stage in half]) for half in halves)
            if (length := sum(part.assignment.length * part.unit for part in parts)) < shortest:
                best, shortest = halves, length * (1 - ROUNDING)
        return best

    def _phase(self, tasks: list[PhaseTask]) -> Phase:
        stages = list(dict.fromkeys(task.state.stage for task in tasks))
        numbers = {stage: number for number, stage in enumerate(stages)}
        leads = [[numbers[lead] for lead in stage.leads if lead in numbers] for stage in stages]
        unit = max(task.work for task in tasks)
        tasks = [
            PhaseTask(state, numbers[state.stage], in_units(work, unit), start, goal)
            for state, _, work, start, goal in tasks
        ]
        slowdowns = [self._learner.slowdowns.get(machine, 1.0) for machine in self._machines]
        pooled = pool(self._specs, [stage.spec for stage in stages], slowdowns)
        processors, classes, speed = _processors(self._machines, pooled, len(tasks))
        groups = _group(tasks, speed, len(processors))
        speed = speed[[group.stage for group in groups]]
        set_up = self._costs(stages, unit), self._transfers(stages)
        return Phase(
            unit,
            stages,
            _transitive_reduction(leads),
            tasks,
            groups,
            processors,
            classes,
            speed,
            *set_up,
        )

    def _costs(self, stages: list[StageState], unit: float) -> Costs:
        costs = self._sim.costs
        warmup = fmean(s.spec.warmup for s in stages) + fmean(m.warmup for m in self._specs)
        return Costs(in_units(costs.launch + warmup, unit), in_units(costs.switch + warmup, unit))

    def _transfers(self, stages: list[StageState]) -> Transfers | None:
        if self._sim.network and any(moves_data(stage.spec) for stage in stages):
            return Transfers([machine.spec for machine in self._sim.machines], self._sim.network)
        return None


def _processors(
    machines: list[MachineState], pooled: Pool, most: int
) -> tuple[list[MachineState], list[range], Floats]:
    """Each processor's machine, each class's processors, and the speeds by stage and class.

    A class gets at most `most` processors. Neighbouring ones lie on different machines.
    """
    fit = containers_per_machine(pooled.container, pooled.capacity)
    fit = np.where(pooled.speed > 0, fit, np.inf).min(axis=0)
    useful = np.flatnonzero(fit < np.inf)
    processors: list[MachineState] = []
    classes = []
    for index in useful:
        members = [machines[position] for position in pooled.classes[index]]
        first = len(processors)
        processors += (members * int(min(fit[index], -(-most // len(members)))))[:most]
        classes.append(range(first, len(processors)))
    return processors, classes, pooled.speed[pooled.kind][:, useful]


def in_units(seconds: float, unit: float) -> float:
    """seconds / unit, to 36 bits.

    An LP has many optima, and the last bit of its data picks among them. Without that bit, a
    workload gets the same plan whether it is given in seconds or in hours.

    >>> in_units(0.1 + 0.2, 0.6)
    0.5
    """
    mantissa, exponent = frexp(
        min(max(seconds / unit, 1 / _MAX_TIME_RATIO), _MAX_TIME_RATIO) if seconds else 0.0
    )
    return ldexp(round(mantissa * 2**36), exponent - 36)


def _group(tasks: list[PhaseTask], speed: Floats, processor_count: int) -> list[Group]:
    """Group the tasks: one group for a stage's short tasks, and one for each length of long task.

    A task is short if even its slowest machine would finish it before the phase can end. Its own
    length then has no effect on the makespan C, so grouping does not change C.
    """
    fastest = speed.max(axis=1).tolist()
    slowest = np.where(speed > 0, speed, np.inf).min(axis=1).tolist()
    least = [task.work / fastest[task.stage] for task in tasks]
    length = max(max(least), sum(least) / processor_count) * (1 + ROUNDING)
    members: dict[tuple[int, float], list[int]] = defaultdict(list)
    for grain in SHARE_ROUNDING, 0.1:
        members.clear()
        for index, task in enumerate(tasks):
            excess = task.work / (length * slowest[task.stage])
            members[task.stage, log(excess) // grain if excess > 1 else -1].append(index)
        if len(members) <= _MAX_GROUPS + len(fastest):
            break
    return [
        Group(stage, indices, sum(works := [tasks[i].work for i in indices]), max(works))
        for (stage, _), indices in members.items()
    ]


def _transitive_reduction(leads: list[list[int]]) -> list[list[int]]:
    """The transitive reduction. It uses bit masks, because importing NetworkX is slow."""
    ancestors: list[int] = []
    kept = []
    for own in leads:
        implied = reduce(or_, (ancestors[lead] for lead in own), 0)
        kept.append([lead for lead in own if not implied >> lead & 1])
        ancestors.append(reduce(or_, (1 << lead for lead in own), implied))
    return kept
