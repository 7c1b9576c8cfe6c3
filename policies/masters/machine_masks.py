"""Bit masks of the machines on which a stage can run. Bit i stands for machine i."""

from collections.abc import Sequence
from itertools import chain

from policies.masters.protocol import ALL_MACHINES
from workloads import Machine, Stage


class MachineMasks:
    """Turns a stage's speeds into a mask. Whether its containers fit is not considered."""

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.usable = ALL_MACHINES
        """The machines whose own speed is not 0."""
        self._by_name = {machine.name: index for index, machine in enumerate(machines)}
        self._by_type: dict[str, int] = {}
        for index, machine in enumerate(machines):
            kind = machine.type or ""
            self._by_type[kind] = self._by_type.get(kind, 0) | 1 << index
            if not machine.speed:
                self.usable &= ~(1 << index)

    def of(self, stage: Stage) -> int:
        """The machines on which the speed of `stage` is not 0."""
        speeds, mask = stage.speeds, self.usable
        if not speeds or (mask == ALL_MACHINES and all(speeds.values())):
            return mask
        by_type = ((self._by_type[key], speeds[key]) for key in speeds if key in self._by_type)
        by_name = ((1 << self._by_name[key], speeds[key]) for key in speeds if key in self._by_name)
        for bits, speed in chain(by_type, by_name):
            mask = mask | bits if speed else mask & ~bits
        return mask
