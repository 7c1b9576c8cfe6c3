"""What applications held on a YARN cluster, and the nodes that can be inferred from that."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import median_high
from typing import Annotated, NamedTuple

import msgspec

from workloads.model import Machine
from workloads.readers.intervals import peak

MB_STEP = 1024
"""By default, YARN rounds a container's memory up to a multiple of this."""

# A node that is only assumed holds this many of the largest containers.
_CONTAINERS_PER_ASSUMED_NODE = 16

_Time = Annotated[int, msgspec.Meta(ge=-1, le=2**50)]
_Total = Annotated[float, msgspec.Meta(ge=-1, le=2**63)]


class YarnApplication(msgspec.Struct, rename="camel", frozen=True):
    """One entry in the ResourceManager's list. Times are epoch milliseconds, and 0 if unknown."""

    id: Annotated[str, msgspec.Meta(pattern=r"^application_[0-9]{1,20}_[0-9]{1,20}\Z")]
    started_time: Annotated[int, msgspec.Meta(gt=0, le=2**50)]
    """When it was submitted."""
    name: str | None = None
    user: str | None = None
    queue: str | None = None
    priority: Annotated[int, msgspec.Meta(ge=-(2**31), lt=2**31)] = 0
    final_status: str | None = None
    launch_time: _Time = 0
    finished_time: _Time = 0
    elapsed_time: _Time = 0
    memory_seconds: _Total = 0
    vcore_seconds: _Total = 0
    am_host_http_address: str | None = None

    @property
    def launch(self) -> int:
        """When its master was launched. Before Hadoop 3.1, this is its submission."""
        return max(self.launch_time, self.started_time)

    @property
    def end(self) -> int:
        """When it ended. If it was still running, this is when the list was saved."""
        return max(self.finished_time, 0) or self.started_time + self.elapsed_time

    @property
    def duration(self) -> float | None:
        """Seconds from its submission to its end."""
        return (self.end - self.started_time) / 1000 if self.end > self.started_time else None

    @property
    def seconds_running(self) -> float:
        """Seconds from its master's launch to its end."""
        return (self.end - self.launch) / 1000

    @property
    def master_host(self) -> str | None:
        """The host of its master."""
        return (self.am_host_http_address or "").rpartition(":")[0] or None


class HeldContainers(NamedTuple):
    """Equal containers that an application held. Times are epoch seconds."""

    host: str | None
    """The containers' host, or None if it is not known."""
    start: float
    end: float
    vcores: float
    memory_mb: float
    number: int = 1
    is_master: bool = False


def rounded_up(memory_mb: float, step: int = MB_STEP) -> int:
    """The memory that YARN grants for a request.

    >>> rounded_up(1408)
    2048
    """
    return max(1, math.ceil(memory_mb / step)) * step


def infer_nodes(containers: Sequence[HeldContainers]) -> list[Machine]:
    """The smallest nodes that could have held these containers.

    Each host is as large as the most that it held at once, plus room for masters. More nodes are
    assumed if the containers on unknown hosts do not fit in what was left.

    >>> held = [HeldContainers("h", 0, 5, 2, 2048), HeldContainers("h", 3, 9, 1, 1024)]
    >>> [node] = infer_nodes(held)
    >>> node.vcores, node.memory_mb
    (3.0, 3072.0)
    """
    containers = [held for held in containers if held.start < held.end]
    by_host = defaultdict(list)
    for held in containers:
        if held.host:
            by_host[held.host].append(held)
    sizes = {host: _peak_use(by_host[host]) for host in sorted(by_host)}
    masters = [held for held in containers if held.is_master]
    if masters and sizes:
        sizes = _with_room_for_masters(sizes, by_host, masters)
    nodes = [Machine(host, vcores=size[0], memory_mb=size[1]) for host, size in sizes.items()]
    if any(not held.host and not (held.is_master and sizes) for held in containers):
        nodes += _assumed_nodes(sizes, containers)
    return nodes


def _peak_use(containers: Sequence[HeldContainers]) -> tuple[float, float]:
    """The most vcores and the most memory that these containers held at once."""
    vcores, _ = peak((held.start, held.end, held.vcores * held.number) for held in containers)
    memory, _ = peak((held.start, held.end, held.memory_mb * held.number) for held in containers)
    return round(vcores, 6), round(memory, 6)


def _largest(containers: Sequence[HeldContainers]) -> tuple[float, float]:
    return max(held.vcores for held in containers), max(held.memory_mb for held in containers)


def _with_room_for_masters(
    sizes: dict[str, tuple[float, float]],
    by_host: dict[str, list[HeldContainers]],
    masters: Sequence[HeldContainers],
) -> dict[str, tuple[float, float]]:
    """Enlarge the hosts, because the simulation may put masters on other hosts than YARN did."""
    master_vcores, master_mb = _largest(masters)
    unplaced = round(peak((held.start, held.end, 1) for held in masters if not held.host)[0])
    enlarged = {}
    for host, (vcores, memory_mb) in sizes.items():
        if others := [held for held in by_host[host] if not held.is_master]:
            # Take a share of the unplaced masters. Take more if that admits no further executor.
            harmless = int((min(held.memory_mb for held in others) - 1) // master_mb)
            count = min(unplaced, max(math.ceil(unplaced / len(sizes)), harmless))
            largest_vcores, largest_mb = _largest(others)
            vcores = max(vcores + count * master_vcores, largest_vcores + master_vcores)
            memory_mb = max(memory_mb + count * master_mb, largest_mb + master_mb)
        enlarged[host] = vcores, memory_mb
    return enlarged


def _assumed_nodes(
    sizes: dict[str, tuple[float, float]], containers: Sequence[HeldContainers]
) -> list[Machine]:
    """The nodes that must be added to the hosts in `sizes` to hold all the containers."""
    largest = _largest([held for held in containers if not held.host])
    needed = _peak_use(containers)
    size, count = [], 0
    for resource in 0, 1:
        known = [host_size[resource] for host_size in sizes.values()]
        usual = median_high(known) if known else _CONTAINERS_PER_ASSUMED_NODE * largest[resource]
        size.append(max(min(usual, needed[resource]), largest[resource]))
        count = max(count, math.ceil((needed[resource] - sum(known)) / size[resource]))
    if not any(vcores >= largest[0] and mb >= largest[1] for vcores, mb in sizes.values()):
        count = max(count, 1)
    return [Machine(f"assumed{n}", vcores=size[0], memory_mb=size[1]) for n in range(1, count + 1)]
