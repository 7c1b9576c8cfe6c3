"""Finds the machine on which a task would end first, among those that have room now."""

from collections.abc import Iterable

import numpy as np

from policies.common.demands import Demands
from policies.common.free_room import FreeRoom
from policies.common.transfers import Transfers, moves_data
from policies.common.warmups import Warmups
from simulator import MachineState, Simulation, TaskState
from workloads.tolerances import ROUNDING


class FreeMachines:
    """Finds machines with room. Call `update` for each machine whose tasks have changed."""

    def __init__(self, sim: Simulation, demands: Demands) -> None:
        self._machines, self._demands = sim.machines, demands
        self._room = FreeRoom(sim.machines)
        self._task_counts = np.zeros(len(sim.machines))
        specs = [machine.spec for machine in sim.machines]
        self._transfers = Transfers(specs, sim.network) if sim.network else None
        self.warmups = Warmups(sim.machines)

    def update(self, machines: Iterable[MachineState]) -> None:
        """Read the room on these machines again."""
        for machine in machines:
            self._room.update(machine)
            self._task_counts[machine.index] = len(machine.tasks)

    def best(self, task: TaskState, now: float) -> MachineState | None:
        """The machine on which `task` ends first, or None if no machine has room.

        It counts speed, contention, warm-up and transfers. Ties go to the task's last machine.
        """
        stage, spec = task.stage, task.stage.spec
        demand = self._demands.of(spec)
        speeds = self._demands.speeds[demand.profile]
        free = (self._room.fits(demand) & (speeds > 0)).nonzero()[0]
        if len(free) < 2:
            return self._machines[int(free[0])] if len(free) else None
        times = task.remaining / speeds[free]
        if spec.contention:
            times *= 1 + spec.contention * self._task_counts[free]
        if self.warmups.matter_to(stage):
            times += self.warmups.due(stage, now)[free]
        if self._transfers and moves_data(spec):
            times += self._transfers.before_work(task)[free]
        if task.machine:
            times[free == task.machine.index] *= 1 - ROUNDING
        return self._machines[int(free[times.argmin()])]
