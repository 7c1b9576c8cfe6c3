"""Chooses the machine for a task, and keeps small containers from starving large ones."""

import numpy as np

from policies.common.demands import Demand, Demands
from policies.common.free_room import FreeRoom
from simulator import MachineState, Simulation, TaskState

# If set-up differs by machine, this many free machines are compared, besides the task's hosts.
_MAX_MACHINES_COMPARED = 8


class MachineSelector:
    """Chooses machines for tasks. Call `update` for each machine whose room has changed.

    A *round* is one pass of the policy over its queue.
    """

    def __init__(self, sim: Simulation, demands: Demands) -> None:
        self._sim, self._demands = sim, demands
        self._named = {machine.name: machine for machine in sim.machines}
        self._room = FreeRoom(sim.machines)
        self.with_room: set[MachineState] = set()
        """The machines that have any vcores free."""
        self._reserved: MachineState | None = None
        for machine in sim.machines:
            self.update(machine)

    def update(self, machine: MachineState) -> None:
        """Read what is free on `machine`."""
        self._room.update(machine)
        if machine.free_vcores > 0:
            self.with_room.add(machine)
        else:
            self.with_room.discard(machine)

    def best(self, task: TaskState, demand: Demand, work: float) -> MachineState | None:
        """The machine with room on which `task` is expected to end first.

        The first task of a round that finds no room reserves a machine until the round ends.
        Otherwise smaller containers would take each bit of room as it comes free.
        """
        sim, spec = self._sim, task.stage.spec
        speeds = self._demands.speeds[demand.profile] * self._room.fits(demand)
        if spec.contention:
            speeds /= 1 + spec.contention * (self._demands.table.vcores - self._room.vcores)
        if not speeds.item(fastest := int(speeds.argmax())):
            self._reserved = self._reserved or self._reserve_for(demand)
            return None
        hosts = spec.hosts[task.index] if spec.hosts and sim.network else ()
        if not (hosts or spec.warmup):
            return sim.machines[fastest]
        options = [fastest, *speeds.nonzero()[0][:_MAX_MACHINES_COMPARED].tolist()]
        options += (self._named[name].index for name in hosts if name in self._named)
        return min(
            (sim.machines[index] for index in dict.fromkeys(options) if speeds.item(index)),
            key=lambda machine: sim.setup_time(task, machine) + work / speeds.item(machine.index),
        )

    def end_round(self) -> None:
        """Make the reserved machine available again."""
        if self._reserved:
            self.update(self._reserved)
            self._reserved = None

    def _reserve_for(self, demand: Demand) -> MachineState:
        """Reserve the machine that is closest to having room for `demand`, and hide it from other
        tasks.
        """
        nearness = self._room.vcores / demand.vcores
        if demand.memory:
            nearness = np.minimum(nearness, self._room.memory / demand.memory)
        eligible = self._demands.speeds[demand.profile] > 0
        machine = self._sim.machines[int(np.where(eligible, nearness, -1.0).argmax())]
        self._room.vcores[machine.index] = 0.0
        self.with_room.discard(machine)
        return machine
