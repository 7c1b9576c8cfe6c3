"""HEFT that plans again when the run has drifted from its plan."""

from collections.abc import Iterable

from policies.heft.placer import Placement
from policies.heft.policy import Heft
from simulator import ApplicationState, Simulation, TaskState

# HEFT plans again if a task ends early or late by more than this share of the time that is left.
_MAX_DRIFT = 0.05


class AdaptiveHeft(Heft):
    """`pipeline`'s use of HEFT. Where planned times hold, it is the same as `heft`."""

    def setup(self, sim: Simulation) -> None:
        super().setup(sim)
        self._planned_ends: dict[TaskState, float] = {}
        self._end = 0.0

    def _note_ends(self, sim: Simulation) -> None:
        for task in sim.finished:
            drift = abs(sim.now - self._planned_ends.pop(task, sim.now))
            self._outdated |= drift > _MAX_DRIFT * (self._end - sim.now) and not sim.predictable
        for task in sim.paused:
            if task.stage.spec.chunks:  # the method before this one had started it
                self._outdated = True
                if task.status != "idle":
                    sim.preempt(task)
        super()._note_ends(sim)

    def _plan_anew(self, sim: Simulation) -> None:
        self._end = 0.0
        super()._plan_anew(sim)

    def _plan(self, sim: Simulation, applications: Iterable[ApplicationState]) -> list[Placement]:
        placements = super()._plan(sim, applications)
        for task, _, _, end in placements:
            self._planned_ends[task] = end
            self._end = max(self._end, end)
        return placements
