"""What `pipeline` can tell about the work in hand without trying anything."""

from collections.abc import Iterable

import numpy as np

from policies.common.transfers import moves_data
from policies.speeds import SpeedTable
from simulator import ApplicationState, Simulation, StageState


class Traits:
    """Traits of the applications that have arrived since the cluster was last idle."""

    def __init__(self, sim: Simulation) -> None:
        self._table = SpeedTable([machine.spec for machine in sim.machines])
        self._available = np.array([machine.available for machine in sim.machines])
        self._network = sim.network
        self._dear_to_stop = sim.costs.switch or any(m.spec.warmup for m in sim.machines)
        self.reset()

    def reset(self) -> None:
        """The cluster is idle."""
        self.overlaps = False
        """Whether some stage may trail another."""
        self.chains = False
        """Whether some stage may trail one that trails a third."""
        self.equal_speeds = True
        """Whether every stage is equally fast on all machines that can run it."""
        self.free_to_stop = not self._dear_to_stop
        """Whether a task can be preempted and moved at no cost."""
        self._samples: dict[object, StageState] = {}  # by their needs
        self._containers: dict[object, float] = {}  # on the available machines

    @property
    def much_to_gain(self) -> bool:
        """Whether planning may beat list scheduling by more than the tail of a stage."""
        return self.chains or not self.equal_speeds

    def add(self, applications: Iterable[ApplicationState]) -> None:
        """Take in applications that have just arrived."""
        for stage in (stage for application in applications for stage in application.stages):
            trails = any(stage.leads.values())
            self.overlaps |= trails
            self.chains |= trails and any(stage.followers.values())
            if stage.spec.warmup or (self._network and moves_data(stage.spec)):
                self.free_to_stop = False
            if self._samples.setdefault(stage.spec.needs, stage) is stage:
                speeds = self._table.speeds(stage.spec)
                self.equal_speeds &= speeds[speeds > 0].min() == speeds.max()
                self._count(stage)

    def note_machines(self, sim: Simulation) -> None:
        """Machines have joined or left."""
        for machine in *sim.joined, *sim.left:
            self._available[machine.index] = machine.available
        for stage in self._samples.values():
            self._count(stage)

    def can_run(self) -> bool:
        """Whether every stage has an available machine."""
        return all(self._containers.values())

    def has_room_for_all(self, sim: Simulation) -> bool:
        """Whether all unfinished tasks fit at once, and nothing is gained by planning them."""
        if self.much_to_gain:
            return False
        share = 0.0
        for stage in (stage for each in sim.applications.values() for stage in each.stages):
            share += stage.unfinished / self._containers[stage.spec.needs]
            if share > 1:
                return False
        return True

    def _count(self, stage: StageState) -> None:
        usable = self._available & (self._table.speeds(stage.spec) > 0)
        self._containers[stage.spec.needs] = self._table.containers(stage.spec)[usable].sum()
