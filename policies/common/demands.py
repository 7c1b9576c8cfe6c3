"""A stage's *demand*: the size of its containers, and its speed on each machine.

Stages with the same demand can be placed in the same way, so they share one `Demand` object.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from policies.lp.solver import Floats
from policies.speeds import SpeedTable
from workloads import Machine, Stage


@dataclass(frozen=True, eq=False)
class Demand:
    """A container size and a speed on each machine."""

    vcores: float
    memory: float
    profile: int
    """The row of `Demands.speeds` that holds its speeds."""
    machine_set: int
    """A number that is the same for all demands that can run on the same machines."""
    fastest: float
    """Its speed on the fastest machine."""
    containers: float
    """How many of its tasks the empty cluster holds."""
    throughput: float
    """The work done in a second when the stage's tasks fill the whole cluster."""

    def least_time(self, work: float, longest: float) -> float:
        """The least time for a stage with `work` in total, whose longest task has the work
        `longest`.
        """
        return max(longest / self.fastest, work / self.throughput)


class Demands:
    """The demands seen so far.

    >>> demands = Demands([Machine("small"), Machine("big", speed=2, vcores=4)])
    >>> demand = demands.of(Stage("s", [1], vcores=2))
    >>> demands.speeds[demand.profile].tolist(), demand.containers, demand.throughput
    ([0.0, 2.0], 2.0, 4.0)
    """

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.table = SpeedTable(machines)
        self.speeds: Floats = np.zeros((1, len(machines)))
        """Rows of speeds by machine. A speed is 0 where the container never fits."""
        self.speeds_differ = False
        """Whether some task is faster on one machine than on another that can run it."""
        self._counts_memory = bool(np.isfinite(self.table.memory).any())
        self._profiles: dict[bytes, int] = {}
        self._machine_sets: dict[bytes, int] = {}
        self._demands: dict[tuple[object, ...], Demand] = {}

    def of(self, stage: Stage) -> Demand:
        """The demand of a stage."""
        size = stage.vcores, stage.memory_mb * self._counts_memory
        if (needs := (*size, *stage.speeds.items())) not in self._demands:
            speeds = self.table.speeds(stage)
            containers = self.table.containers(stage) * (speeds > 0)
            totals = float(speeds.max()), float(containers.sum()), float(containers @ speeds)
            machines = self._machine_sets.setdefault(
                (speeds > 0).tobytes(), len(self._machine_sets)
            )
            self._demands[needs] = Demand(*size, self._profile(speeds), machines, *totals)
        return self._demands[needs]

    def _profile(self, speeds: Floats) -> int:
        if (key := speeds.tobytes()) not in self._profiles:
            self._profiles[key] = row = len(self._profiles)
            if row == len(self.speeds):
                self.speeds = np.vstack([self.speeds, self.speeds])
            self.speeds[row] = speeds
            self.speeds_differ |= bool(speeds[speeds > 0].min() < speeds.max())
        return self._profiles[key]
