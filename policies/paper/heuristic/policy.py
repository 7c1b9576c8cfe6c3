"""`heuristic`: the shortest ready fraction first, on the fastest free machine."""

from collections.abc import Iterable, Sequence

from policies.paper.heuristic.fractions import Fractions
from policies.paper.heuristic.incremental import IncrementalPlacer, Partition
from policies.paper.heuristic.reference import ReferencePlacer
from simulator import Policy, Simulation
from workloads import InputError, Machine, Stage

# Up to this many vcores, the policy follows the paper's listing exactly. `IncrementalPlacer` runs
# the same fractions at the same times, but it may pick the other of two equal machines. Under
# estimates, it does not notice that a task on a slow machine is ahead of its estimate.
MAX_VCORES_FOR_REFERENCE = 32


def has_shortcut(machines: Sequence[Machine], stages: Iterable[Stage]) -> bool:
    """Whether the policy can use `IncrementalPlacer`, which is far faster on large clusters."""
    large = sum(machine.vcores for machine in machines) > MAX_VCORES_FOR_REFERENCE
    return large and all(map(Partition(machines).admit, stages))


class Heuristic(Policy):
    """The paper's Algorithm 3: the shortest ready job gets the fastest free machine.

    d: cut each task into this many fractions, which wait for the same fraction of their leads
    """

    handles_losses = True
    handles_chunks = False

    def __init__(self, d: int = 1) -> None:
        if not 1 <= d <= 1_000_000:
            raise InputError(f"d must lie between 1 and 1,000,000, not {d}")
        self.d = d

    def setup(self, sim: Simulation) -> None:
        machines = [machine.spec for machine in sim.machines]
        self._fractions, self._partition = Fractions(self.d), Partition(machines)
        self._large = sum(machine.vcores for machine in machines) > MAX_VCORES_FOR_REFERENCE
        self._incremental = IncrementalPlacer(sim, self._fractions, self._partition)
        self._reference = ReferencePlacer(sim, self._fractions, self._partition)

    def schedule(self, sim: Simulation) -> None:
        self._fractions.update(sim)
        for application in sim.arrived:
            for stage in application.stages:
                self._partition.admit(stage.spec)
        (self._incremental if self._large and self._partition.holds else self._reference).place()
