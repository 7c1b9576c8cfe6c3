"""On which machine a task ends first."""

import numpy as np

from policies.common.demands import Demand, Demands
from simulator import MachineState, Simulation, TaskState
from workloads.tolerances import FIT

# Where set-up differs by machine, this many with room are compared, besides the task's hosts.
_COMPARED = 8


class Placement:
    """What is free on every machine, as arrays."""

    def __init__(self, sim: Simulation, demands: Demands) -> None:
        self._sim, self._demands = sim, demands
        self._named = {machine.name: machine for machine in sim.machines}
        self._vcores, self._memory = np.zeros((2, len(sim.machines)))
        self.with_room: set[MachineState] = set()
        """The machines that have any vcores free."""
        self._set_aside: MachineState | None = None
        for machine in sim.machines:
            self.recount(machine)

    def recount(self, machine: MachineState) -> None:
        """Read what is free on `machine`."""
        self._vcores[machine.index] = machine.free_vcores
        self._memory[machine.index] = machine.free_memory_mb
        (self.with_room.add if machine.free_vcores > 0 else self.with_room.discard)(machine)

    def best(self, task: TaskState, demand: Demand, work: float) -> MachineState | None:
        """The machine with room on which `task` is expected to end first.

        For the first task of a round that finds none, a machine is set aside. Smaller containers
        would otherwise take each bit of room as it comes free.
        """
        sim, spec = self._sim, task.stage.spec
        offers = self._demands.speeds[demand.profile] * (self._vcores >= demand.vcores * FIT)
        if demand.memory:
            offers *= self._memory >= demand.memory * FIT
        if spec.contention:
            offers /= 1 + spec.contention * (self._demands.table.vcores - self._vcores)
        if not offers.item(fastest := int(offers.argmax())):
            self._set_aside = self._set_aside or self._withhold(demand)
            return None
        hosts = spec.hosts[task.index] if spec.hosts and sim.network else ()
        if not (hosts or spec.warmup):
            return sim.machines[fastest]
        options = [fastest, *offers.nonzero()[0][:_COMPARED].tolist()]
        options += (self._named[name].index for name in hosts if name in self._named)
        return min(
            (sim.machines[index] for index in dict.fromkeys(options) if offers.item(index)),
            key=lambda machine: sim.setup_time(task, machine) + work / offers.item(machine.index),
        )

    def end_round(self) -> None:
        """Offer the machine that was set aside again."""
        if self._set_aside:
            self.recount(self._set_aside)
            self._set_aside = None

    def _withhold(self, demand: Demand) -> MachineState:
        """Hide the room on the machine that is nearest to having enough for `demand`."""
        nearness = self._vcores / demand.vcores
        if demand.memory:
            nearness = np.minimum(nearness, self._memory / demand.memory)
        able = self._demands.speeds[demand.profile] > 0
        machine = self._sim.machines[int(np.where(able, nearness, -1.0).argmax())]
        self._vcores[machine.index] = 0.0
        self.with_room.discard(machine)
        return machine
