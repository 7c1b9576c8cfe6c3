"""What the applications share: the machines, and which of them have room."""

from bisect import bisect_left
from collections.abc import Sequence
from math import inf

from simulator import MachineState, Simulation, StageState
from workloads.tolerances import FIT


class Cluster:
    """Keeps the machines with free cores in a list, so that an offer need not scan them all."""

    def __init__(self, sim: Simulation) -> None:
        self.sim = sim
        self.by_name = {machine.name: machine for machine in sim.machines}
        self.free = [machine for machine in sim.machines if machine.available]
        self.not_yet_offered: dict[MachineState, float] = {}
        """Vcores that have come free in this instant, and whose turn to be offered is to come."""
        self.copies = 0
        """How many speculative copies were launched."""
        self._turn = 0
        self._least_vcores = self._least_memory = inf

    def has_room(self, machine: MachineState) -> bool:
        """Whether the smallest container so far would fit."""
        free = machine.free_vcores - self.not_yet_offered.get(machine, 0.0)
        return free >= self._least_vcores and machine.free_memory_mb >= self._least_memory

    def expect(self, stage: StageState) -> None:
        self._least_vcores = min(self._least_vcores, stage.vcores * FIT)
        self._least_memory = min(self._least_memory, stage.memory_mb * FIT)

    def fits(self, machine: MachineState, stage: StageState) -> bool:
        if self.not_yet_offered and (held := self.not_yet_offered.get(machine)):
            return machine.free_vcores - held >= stage.vcores * FIT and machine.fits(stage)
        return machine.fits(stage)

    def rotated(self, machines: Sequence[MachineState], tasks: int) -> list[MachineState]:
        """`machines` in the order for a stage that has too few `tasks` for all of them.

        Spark shuffles its offers. Taking turns spreads small stages alike, and is repeatable.
        """
        first = self._turn % len(machines)
        self._turn += tasks
        return [*machines[first:], *machines[:first]]

    def note(self, machine: MachineState) -> None:
        """Bring `free` up to date for one machine."""
        place = bisect_left(self.free, machine.index, key=lambda each: each.index)
        listed = place < len(self.free) and self.free[place] is machine
        if machine.free_vcores <= 0:
            if listed:
                del self.free[place]
        elif not listed:
            self.free.insert(place, machine)
