"""The warm-up that a task would pay on each machine."""

from collections.abc import Sequence
from copy import copy
from math import inf

import numpy as np

from policies.lp.solver import Floats
from simulator import MachineState, StageState


class Warmups:
    """Tracks which machines are warm.

    A machine's own warm-up is over once any task has ended there. A stage's warm-up is over on a
    machine once a task of that stage has ended there.
    """

    def __init__(self, machines: Sequence[MachineState]) -> None:
        self._seconds = np.array([machine.spec.warmup for machine in machines])
        self._any = bool(self._seconds.any())
        self._warm_from = np.full(len(machines), inf)
        self._stage_warm_from: dict[StageState, Floats] = {}

    def matter_to(self, stage: StageState) -> bool:
        """Whether the stage's tasks could pay any warm-up."""
        return self._any or bool(stage.spec.warmup)

    def due(self, stage: StageState, start: float | Floats) -> Floats:
        """The warm-up on each machine. `start` is one time, or a time for each machine."""
        seconds: Floats = self._seconds * (start < self._warm_from)
        if stage.spec.warmup:
            seconds += stage.spec.warmup * (start < self._stage_warm_from.get(stage, inf))
        return seconds

    def note_end(self, stage: StageState, machine: MachineState, time: float) -> None:
        """Record that a task of `stage` has ended on `machine`, or is planned to."""
        index = machine.index
        self._warm_from[index] = min(self._warm_from[index], time)
        if not stage.unfinished:
            self._stage_warm_from.pop(stage, None)
        elif stage.spec.warmup:
            if stage not in self._stage_warm_from:
                self._stage_warm_from[stage] = np.full(len(self._seconds), inf)
            own = self._stage_warm_from[stage]
            own[index] = min(own[index], time)

    def note_departure(self, machine: MachineState) -> None:
        """Record that a machine has left. It is cold if it comes back."""
        self._warm_from[machine.index] = inf

    def copy(self) -> "Warmups":
        """A copy in which a planner can record the ends that it plans."""
        other = copy(self)
        other._warm_from = self._warm_from.copy()
        other._stage_warm_from = {s: times.copy() for s, times in self._stage_warm_from.items()}
        return other
