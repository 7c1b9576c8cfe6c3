"""What the Spark applications of one run share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from policies.masters.protocol import ALL_MACHINES
from policies.masters.spark.pools import PoolSettings
from simulator import MachineState, Simulation
from workloads import Application, Stage
from workloads.readers.spark.settings import SparkSettings, executor_size

WHOLE_MACHINE = inf
"""The vcores of a request for an executor that takes all of a machine, whatever its size."""


@dataclass(frozen=True)
class SparkOptions:
    """The options of the `spark` policy, which override each application's own settings."""

    settings: Mapping[str, object] = field(default_factory=dict)
    pools: Mapping[str, PoolSettings] = field(default_factory=dict)
    executor_startup: float = 0.0


class ExecutorKind(NamedTuple):
    """An executor's size before YARN rounds it, and a bit mask of the machines that may hold it."""

    vcores: float
    memory_mb: float
    machines: int


def has_executors(application: Application, settings: SparkSettings) -> bool:
    """Whether the `spark` policy gives the application a master and executors of its own."""
    if application.master:
        return application.master.kind == "spark"
    return bool(settings["dynamicAllocation.enabled"])


class SparkRun:
    """The cluster, the options, and counts for the summary."""

    def __init__(
        self,
        sim: Simulation,
        options: SparkOptions | None = None,
        machines_are_executors: bool = False,
    ) -> None:
        self.sim = sim
        self.options = options or SparkOptions()
        self.machines_are_executors = machines_are_executors
        self.machines = {machine.name: machine for machine in sim.machines}
        self.machines_of_host: dict[str, list[MachineState]] = {}
        for machine in sim.machines:
            self.machines_of_host.setdefault(machine.spec.host_name, []).append(machine)
        self.copies = 0
        """How many speculative copies were launched."""
        self._masks: dict[object, int] = {}
        self._kinds: dict[object, ExecutorKind] = {}

    def settings_of(self, application: Application) -> SparkSettings:
        return SparkSettings({**application.settings, **self.options.settings})

    def takes_whole_machines(self, application: Application) -> bool:
        """True if nothing gives the size of the application's executors but the machines."""
        return self.machines_are_executors or not application.master

    def executor_kinds(self, application: Application) -> list[ExecutorKind]:
        """Each kind of executor that the application will ask for."""
        settings = self.settings_of(application)
        stages: list[Stage | None] = [stage for stage in application.stages if stage.work]
        kinds = (self.executor_for(application, settings, stage) for stage in stages or [None])
        return list(dict.fromkeys(kinds))

    def executor_for(
        self, application: Application, settings: SparkSettings, stage: Stage | None
    ) -> ExecutorKind:
        """The executor that runs `stage`. Stages with other needs get other resource profiles."""
        if self.takes_whole_machines(application):
            if stage and settings["dynamicAllocation.enabled"]:
                return ExecutorKind(WHOLE_MACHINE, 0.0, self._machines_for(stage))
            return ExecutorKind(WHOLE_MACHINE, 0.0, ALL_MACHINES)
        vcores, memory = executor_size(settings)
        if stage:
            vcores, memory = max(vcores, stage.vcores), max(memory, stage.memory_mb)
        wanted = ExecutorKind(vcores, memory, self._machines_for(stage) if stage else ALL_MACHINES)
        if wanted not in self._kinds:
            self._kinds[wanted] = self._shrunk_to_fit(wanted)
        return self._kinds[wanted]

    def _machines_for(self, stage: Stage) -> int:
        if stage.needs not in self._masks:
            able = [machine for machine in self.sim.machines if stage.speed_on(machine.spec)]
            mask = sum(1 << machine.index for machine in able)
            self._masks[stage.needs] = ALL_MACHINES if len(able) == len(self.machines) else mask
        return self._masks[stage.needs]

    def _shrunk_to_fit(self, kind: ExecutorKind) -> ExecutorKind:
        """Shrink an executor that no node can hold to the nearest size that fits, and warn.

        YARN would refuse it.
        """
        sizes = (
            (min(kind.vcores, machine.spec.vcores), min(kind.memory_mb, machine.memory_mb))
            for machine in self.sim.machines
            if kind.machines >> machine.index & 1
        )
        vcores, memory = max(sizes)
        if (vcores, memory) != kind[:2]:
            self.sim.warn(
                f"no machine can hold an executor of {kind.vcores:g} cores and {kind.memory_mb:,g} "
                f"MB, so YARN would refuse it; here it gets {vcores:g} cores and {memory:,g} MB"
            )
        return ExecutorKind(vcores, memory, kind.machines)
