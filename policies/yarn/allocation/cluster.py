"""What the cluster holds, and what a container counts for.

YARN compares queues and applications by memory. Here they are compared by *usage*, in MB: a
container's memory or, where that says nothing, its vcores at the cluster's MB for each vcore.
"""

from collections.abc import Sequence
from math import floor, frexp, fsum, inf, ldexp

from policies.masters.protocol import Size
from simulator import MachineState

# YARN's default node has 8,192 MB and 8 vcores.
_MB_PER_VCORE = 1024.0


class Cluster:
    """The totals of all machines."""

    def __init__(self, machines: Sequence[MachineState]) -> None:
        self.vcores = fsum(machine.spec.vcores for machine in machines)
        self.memory = fsum(machine.memory_mb for machine in machines)
        self.by_memory = 0 < self.memory < inf
        self.total = self.memory if self.by_memory else self.vcores * _MB_PER_VCORE
        self.mb_per_vcore = self.total / self.vcores
        self._sizes: dict[tuple[float, float], Size] = {}
        self.machines = machines
        self._away: set[MachineState] = set()
        self.machines_changed(machines)

    def machines_changed(self, changed: Sequence[MachineState]) -> None:
        """Update `absent`, the total size of the machines that are out of the cluster."""
        away = self._away
        away.difference_update(changed)
        away.update(machine for machine in changed if not machine.available)
        vcores = fsum(machine.spec.vcores for machine in away)
        memory = fsum(machine.memory_mb for machine in away) if self.by_memory else 0.0
        self.absent = Size(vcores, memory, self.usage_of(vcores, memory))

    def usage_of(self, vcores: float, memory: float) -> float:
        """The usage of a container, or of a queue's minimum or guarantee."""
        if self.by_memory:
            return memory or vcores * self.mb_per_vcore
        return vcores * self.mb_per_vcore or memory

    def size(self, vcores: float, memory: float) -> Size:
        """A container's size, rounded to a fine binary grid so that sums of sizes are exact."""
        if (vcores, memory) not in self._sizes:
            self._sizes[vcores, memory] = Size(
                _on_grid(vcores, self.vcores),
                _on_grid(memory, self.total) if memory else 0.0,
                _on_grid(self.usage_of(vcores, memory), self.total),
            )
        return self._sizes[vcores, memory]


def _on_grid(amount: float, total: float) -> float:
    grain = ldexp(1.0, frexp(total)[1] - 48)
    return max(1, floor(amount / grain)) * grain
