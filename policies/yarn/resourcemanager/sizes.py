"""The sizes of containers, as the ResourceManager rounds them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from math import inf
from operator import and_
from typing import NamedTuple

from policies.masters.protocol import ALL_MACHINES, Size
from policies.yarn.allocation.cluster import Cluster
from policies.yarn.allocation.shapes import Shape
from policies.yarn.config.settings import DEFAULT_MINIMUM_MB, Resources, Site
from policies.yarn.resourcemanager.resources import NONE, Resource
from workloads.tolerances import FIT


class ContainerSpec(NamedTuple):
    """A kind of container, and a bit mask of the machines on which it may be placed."""

    vcores: float
    memory_mb: float
    machines: int = ALL_MACHINES


class Sizes:
    """Rounds containers up, and converts a configuration's megabytes into usage.

    A workload's containers may be smaller than YARN allows, such as a tenth of a vcore. So the
    scheduler's smallest unit is chosen before the run, from all the `containers` that each
    application will ask for. `masters` has each application's own container. Both are by name.
    """

    def __init__(
        self,
        cluster: Cluster,
        site: Site,
        containers: Mapping[str, Sequence[ContainerSpec]],
        masters: Mapping[str, ContainerSpec],
    ) -> None:
        self._cluster = cluster
        self._site = site
        self._containers = containers
        self._rounded: dict[ContainerSpec, float] = {}
        self.masters = {
            name: ContainerSpec(master.vcores, self._site.rounded(master.memory_mb))
            for name, master in masters.items()
        }
        """The rounded container of each application's master."""
        specs = dict.fromkeys(spec for own in containers.values() for spec in own)
        needs = [(spec.vcores, self.memory_of(spec)) for spec in specs]
        of_masters = {master[:2] for master in self.masters.values()} if site.masters else set()
        self.smallest_master = reduce(
            and_, [self._resource(*need) for need in of_masters] or [NONE]
        )
        needs += of_masters
        self.exceeds_maximum = any(v > site.maximum_vcores or m > site.maximum_mb for v, m in needs)
        minimum_mb = site.minimum_mb or DEFAULT_MINIMUM_MB
        sizes = [cluster.size(*need) for need in needs] or [Size(1.0, 0.0, DEFAULT_MINIMUM_MB)]
        vcores, memory, usage = map(min, zip(*sizes, strict=True))
        self.smallest: Shape = min(vcores, 1.0) * FIT, min(memory, minimum_mb) * FIT, ALL_MACHINES
        """The smallest container in each resource. A node with less room than this is full."""
        self.step = Resource(min(usage, minimum_mb), min(vcores, 1.0))
        """The minimum allocation. Limits are rounded to multiples of it."""
        self.whole_steps = not any(size[2] % self.step.memory for size in sizes)
        """Whether every container is a multiple of `step`, as it is on YARN."""
        stated = [spec for spec in specs if spec.memory_mb]
        self.states_memory = bool(stated)
        self.overcounts = cluster.by_memory and any(not memory for _, memory in needs)
        """True if total usage can exceed the cluster's memory.

        That happens when some containers state no memory, because those are counted by their
        vcores.
        """
        self.usage_per_mb = 1.0
        if stated and not cluster.by_memory:
            usages = (cluster.usage_of(spec.vcores, spec.memory_mb) for spec in stated)
            self.usage_per_mb = sum(usages) / sum(spec.memory_mb for spec in stated)

    def memory_of(self, spec: ContainerSpec) -> float:
        """Round a container's memory up if the site has a minimum, but not beyond any machine."""
        if not (self._site.minimum_mb and spec.memory_mb):
            return spec.memory_mb
        if spec not in self._rounded:
            usable = (
                machine.memory_mb
                for machine in self._cluster.machines
                if spec.machines >> machine.index & 1 and spec.vcores <= machine.spec.vcores
            )
            largest = max(spec.memory_mb, max(usable, default=inf))
            self._rounded[spec] = min(self._site.rounded(spec.memory_mb), largest)
        return self._rounded[spec]

    def amount(self, stated: Resources, whole: Resource) -> Resource:
        """Convert an amount in a configuration. Percentages are of `whole`."""
        vcores, memory = stated
        scale = 1.0 if memory.unit else self.usage_per_mb
        return Resource(memory.of(whole.memory) * scale, vcores.of(whole.vcores))

    def masters_fit(self) -> bool:
        """Whether the cluster can hold each master together with any one of its containers."""
        rooms = Counter((m.spec.vcores, m.memory_mb) for m in self._cluster.machines)
        pairs = {(self.masters[name], s) for name, own in self._containers.items() for s in own}
        return all(
            _both_fit(rooms, master[:2], (spec.vcores, self.memory_of(spec)))
            for master, spec in pairs
        )

    def _resource(self, vcores: float, memory: float) -> Resource:
        vcores, _, usage = self._cluster.size(vcores, memory)
        return Resource(usage, vcores)


_Need = tuple[float, float]


def _both_fit(rooms: Counter[_Need], first: _Need, second: _Need) -> bool:
    """Whether two containers fit at once. `rooms` counts the machines of each size."""

    def holding(vcores: float, memory: float) -> set[_Need]:
        return {room for room in rooms if vcores * FIT <= room[0] and memory * FIT <= room[1]}

    one, other = holding(*first), holding(*second)
    apart = one and other and sum(rooms[room] for room in one | other) > 1
    return bool(apart or holding(first[0] + second[0], first[1] + second[1]))
