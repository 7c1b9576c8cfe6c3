"""Whole tasks that overlap: HEFT, with each follower started just late enough to stay behind.

Once a lead is planned, its progress P(t) is known and piecewise linear. A follower task that works
from s for d seconds has progress (t − s) / d, so it obeys the edge if and only if

    s ≥ t − d × overlap × P(t)    at every corner t of P, up to the lead's end.

Nothing is preempted, so this is the plan for a cluster on which a switch is expensive.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np

from policies.common.progress_limits import FINE_STEPS, ProgressLimits
from policies.common.ranks import Lags
from policies.common.warmups import Warmups
from policies.heft.placer import Placement, Placer, Readiness
from policies.lp.solver import Floats
from policies.pipeline.adaptive_heft import AdaptiveHeft
from simulator import MachineState, Simulation, StageState, TaskState
from workloads.tolerances import CLOCK_STEP, SAME_ON_PAPER, SOLVER

_MAX_CORNERS = 100


def progress_curve(placements: Sequence[Placement], launch: float) -> tuple[Floats, Floats]:
    """The times and values at which a planned stage's progress changes its slope.

    If there are too many, it returns a coarser curve that never lies above the true one.
    """
    times = np.array([(start + launch, end) for _, _, start, end in placements]).ravel()
    speeds = np.array([task.stage.speed(machine) for task, machine, _, _ in placements])
    order = times.argsort(kind="stable")
    times, rates = times[order], np.outer(speeds, [1, -1]).ravel()[order].cumsum()
    work = np.append(0, (rates[:-1] * np.diff(times)).cumsum())
    progress = np.clip(work / placements[0].task.stage.work, 0, 1)
    if len(times) <= _MAX_CORNERS:
        return times, progress
    kept = np.linspace(0, len(times) - 1, _MAX_CORNERS).round().astype(int)
    return times[kept[1:]], progress[kept[:-1]]


def _trailed_leads(stage: StageState) -> dict[StageState, float]:
    """The unfinished leads that the stage may overlap. An edge with chunks counts as strict."""
    return {
        lead: overlap
        for lead, overlap in stage.leads.items()
        if overlap and not (stage.spec.chunks or lead.spec.chunks)
    }


class _TrailingPlacer(Placer):
    def __init__(self, sim: Simulation, warmups: Warmups) -> None:
        super().__init__(sim, warmups, communication=True)
        self._curves: dict[StageState, tuple[Floats, Floats]] = {}

    def _readiness(self, stage: StageState, lags: Lags, earliest: float) -> Readiness:
        trailed = _trailed_leads(stage)
        strict = {lead: lag for lead, lag in lags.items() if lead not in trailed}
        opens = super()._readiness(stage, strict, earliest)
        if not trailed:
            return opens
        for lead in trailed.keys() - self._curves.keys():
            self._curves[lead] = progress_curve(self._placed[lead], self._launch)
        times = np.concatenate([self._curves[lead][0] for lead in trailed])
        limits = np.concatenate([self._curves[lead][1] * trailed[lead] for lead in trailed])
        times += self._margin([stage, *trailed], times.max())

        def ready(lengths: Floats) -> Floats:
            seconds = np.where(lengths < np.inf, lengths - self._launch, 0)
            works_from = (times - np.outer(seconds, limits)).max(axis=1)
            start: Floats = np.maximum(works_from - self._launch, opens(lengths))
            return start

        return ready

    def _margin(self, stages: list[StageState], time: float) -> float:
        """A safety margin in seconds for rounding errors in the leads' planned times.

        It is 0 if the error would be negligible even for the shortest task of `stages`.
        """
        late = time * (4 * SAME_ON_PAPER + self._reservations * CLOCK_STEP)
        shortest = min(
            min(task.work for task in stage.tasks) / self._table.speeds(stage.spec).max()
            for stage in stages
        )
        return late if late > SOLVER * shortest else 0.0


class Staggered(AdaptiveHeft):
    """HEFT with overlapping followers. It can only plan applications that have not begun.

    Where planned times may not hold, a follower also keeps to its stage's limit. If the run then
    drifts from the plan, the rest is planned by HEFT with strict edges.
    """

    def setup(self, sim: Simulation) -> None:
        super().setup(sim)
        self._staggers = True
        self._limits = ProgressLimits(sim, FINE_STEPS)
        self._trailing: dict[StageState, dict[TaskState, MachineState]] = defaultdict(dict)

    def schedule(self, sim: Simulation) -> None:
        super().schedule(sim)
        if sim.predictable or not self._staggers:
            return
        for task in chain(sim.paused, sim.finished):
            self._limits.note_stop(task)
        for task in sim.paused:
            self._advance(sim, task)
        for stage in chain(sim.unblocked, self._limits.raised()):
            for task in self._trailing.get(stage, ()):
                if task.status == "wait" or (task.status != "finished" and not stage.leads):
                    self._advance(sim, task)
        for stage in sim.unblocked:
            self._trailing.pop(stage, None)
        self._limits.set_timers()
        if self._trailing and all(t.status == "wait" for m in sim.machines for t in m.tasks):
            self._fall_back_to_heft(sim)  # followers hold the room that a late lead needs
            self._plan_anew(sim)
            self._start_ready(sim)

    def _note_ends(self, sim: Simulation) -> None:
        has_planned = len(sim.arrived) < len(sim.applications)
        super()._note_ends(sim)
        if self._staggers and has_planned and (self._outdated or sim.lost):
            self._fall_back_to_heft(sim)

    def _fall_back_to_heft(self, sim: Simulation) -> None:
        self._staggers, self._outdated = False, True
        for tasks in self._trailing.values():
            for task in tasks:
                if task.status not in ("idle", "finished"):
                    sim.preempt(task)
        self._trailing.clear()

    def _new_placer(self, sim: Simulation) -> Placer:
        return _TrailingPlacer(sim, self._warmups) if self._staggers else super()._new_placer(sim)

    def _earliest_start(self, task: TaskState, planned: float, machine: MachineState) -> float:
        stage = task.stage
        if self._staggers and stage.open and stage.leads and _trailed_leads(stage) == stage.leads:
            return planned
        return super()._earliest_start(task, planned, machine)

    def _start(self, sim: Simulation, task: TaskState, machine: MachineState) -> None:
        if sim.predictable or not task.stage.leads:
            sim.start(task, machine)
            if not sim.predictable:
                self._limits.note_start(task, machine)
        else:
            self._trailing[task.stage][task] = machine
            self._advance(sim, task)

    def _advance(self, sim: Simulation, task: TaskState) -> None:
        machine, limit = self._trailing[task.stage][task], self._limits[task.stage]
        if self._limits.lets_work(task):
            sim.start(task, machine, progress=limit, hold=limit < 1)
            self._limits.note_start(task, machine)
        else:
            sim.wait(task, machine)
