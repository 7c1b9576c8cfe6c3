"""Of the machines that have room now, finds the one on which a task would end first."""

from collections.abc import Iterable

import numpy as np

from policies.common.transfers import Transfers, moves_data
from policies.common.warmups import Warmups
from policies.lp.solver import Floats
from policies.speeds import SpeedTable
from simulator import MachineState, Simulation, TaskState
from workloads import Stage
from workloads.tolerances import FIT, ROUNDING


class Placement:
    """The room on every machine, as arrays. It must hear of each machine whose room changes."""

    def __init__(self, sim: Simulation) -> None:
        specs = [machine.spec for machine in sim.machines]
        self._machines = sim.machines
        self._table = SpeedTable(specs)
        self._vcores, self._memory, self._tasks = np.zeros((3, len(specs)))
        self._speeds: dict[object, Floats] = {}
        self._capacities: dict[object, tuple[float, float, float]] = {}
        self._transfers = Transfers(specs, sim.network) if sim.network else None
        self.warmups = Warmups(sim.machines)

    def update(self, machines: Iterable[MachineState]) -> None:
        """Read the room on these machines again."""
        for machine in machines:
            index = machine.index
            self._vcores[index], self._memory[index] = machine.free_vcores, machine.free_memory_mb
            self._tasks[index] = len(machine.tasks)

    def capacity(self, stage: Stage) -> tuple[float, float, float]:
        """How many of its tasks the empty cluster holds, their speeds' sum, and the top speed."""
        if (needs := stage.needs) not in self._capacities:
            speeds = self._speeds_of(stage)
            containers = self._table.containers(stage) * (speeds > 0)
            self._capacities[needs] = containers.sum(), (containers * speeds).sum(), speeds.max()
        return self._capacities[needs]

    def best(self, task: TaskState, now: float) -> MachineState | None:
        """Counts speed, contention, warm-up and transfers. Of equals, the task's last machine."""
        stage, spec = task.stage, task.stage.spec
        speeds = self._speeds_of(spec)
        fits = (self._vcores >= stage.vcores * FIT) & (speeds > 0)
        if stage.memory_mb:
            fits &= self._memory >= stage.memory_mb * FIT
        free = fits.nonzero()[0]
        if len(free) < 2:
            return self._machines[free[0]] if len(free) else None
        times = task.remaining / speeds[free]
        if spec.contention:
            times *= 1 + spec.contention * self._tasks[free]
        if self.warmups.matter_to(stage):
            times += self.warmups.due(stage, now)[free]
        if self._transfers and moves_data(spec):
            times += self._transfers.before_work(task)[free]
        if task.machine:
            times[free == task.machine.index] *= 1 - ROUNDING
        return self._machines[free.item(times.argmin())]

    def _speeds_of(self, stage: Stage) -> Floats:
        if (needs := stage.needs) not in self._speeds:
            self._speeds[needs] = self._table.speeds(stage)
        return self._speeds[needs]
