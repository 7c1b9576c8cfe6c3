"""The free vcores and memory of every machine, as arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from policies.common.demands import Demand
from policies.lp.solver import Floats
from simulator import MachineState
from workloads.tolerances import FIT


class FreeRoom:
    """Finds the machines that have room for a container without a loop over the machines.

    The owner must call `update` for each machine whose room has changed. A container fits where
    the share `fit` of its size is free, which allows for rounding.
    """

    def __init__(self, machines: Sequence[MachineState], fit: float = FIT) -> None:
        self.vcores: Floats = np.array([machine.free_vcores for machine in machines], float)
        self.memory: Floats = np.array([machine.free_memory_mb for machine in machines], float)
        self._fit = fit

    def update(self, machine: MachineState) -> None:
        """Read again what is free on `machine`."""
        self.vcores[machine.index] = machine.free_vcores
        self.memory[machine.index] = machine.free_memory_mb

    def fits(
        self, demand: Demand, freed: tuple[NDArray[Any], ...] | None = None
    ) -> NDArray[np.bool_]:
        """Which machines have room for `demand`, also counting any `freed` vcores and memory."""
        vcores, memory = self.vcores, self.memory
        if freed:
            vcores, memory = vcores + freed[0], memory + freed[1]
        enough = vcores >= demand.vcores * self._fit
        if demand.memory:
            enough &= memory >= demand.memory * self._fit
        return enough
