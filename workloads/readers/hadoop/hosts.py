"""Infers the cluster from where and when attempts ran."""

from collections import defaultdict
from collections.abc import Sequence

from workloads.model import Machine
from workloads.readers.hadoop.history import HadoopAttempt, History
from workloads.readers.hadoop.settings import ContainerSize
from workloads.readers.intervals import peak

_Uses = list[tuple[ContainerSize, HadoopAttempt]]


def slot_type(stage: str) -> str:
    """The type of the machines that stand for Hadoop 1's "map" or "reduce" slots."""
    return f"{stage} slots"


def machine_name(host: str, type: str | None) -> str:
    """The name of the machine for a host, or for the host's slots of one type."""
    return f"{host} {type}" if type else host


def recorded_machines(histories: Sequence[History], *, slotted: bool) -> list[tuple[str, Machine]]:
    """Return each host with its machine. A machine is as large as its peak load was.

    If `slotted`, a host's map slots and its reduce slots become two machines. The list is empty if
    some successful attempt has no host.
    """
    if not all(
        task.kept.host or not task.succeeded
        for history in histories
        for s in history.stages
        for task in s.tasks
    ):
        return []
    racks = {host: rack for history in histories for host, rack in history.racks.items()}
    hosts: dict[tuple[str, str | None], _Uses] = defaultdict(list)
    for history in histories:
        for stage, attempt in history.attempts():
            if attempt.host:
                type = slot_type(stage.name) if slotted else None
                hosts[attempt.host, type].append((stage.size, attempt))
    hosts = dict(sorted(hosts.items()))
    vcores = [_peak_use(uses, 0) for uses in hosts.values()]
    if not slotted:
        _leave_room_for_masters(vcores, list(hosts.values()))
    return [
        (
            host,
            Machine(
                machine_name(host, type),
                1.0,
                cores,
                _peak_use(uses, 1),
                type,
                racks.get(host),
                host=host if type else None,
            ),
        )
        for ((host, type), uses), cores in zip(hosts.items(), vcores, strict=True)
    ]


def _peak_use(uses: _Uses, resource: int) -> float:
    """The peak use of vcores (`resource` 0) or memory (1). It is at least the largest container."""
    most, _ = peak((attempt.start, attempt.finish, size[resource]) for size, attempt in uses)
    return max(most, max((size[resource] for size, _ in uses), default=0))


def _leave_room_for_masters(vcores: list[float], hosts: Sequence[_Uses]) -> None:
    """Shrink the hosts until their total equals the peak load of the whole cluster.

    Application masters run on different hosts at different times, so the hosts' own peaks add up to
    more than tasks could ever use at once. We take one container from each host in turn.
    """
    spare = sum(vcores) - _peak_use([use for uses in hosts for use in uses], 0)
    steps = [max(size.vcores for size, _ in uses) for uses in hosts]
    shrinking = list(range(len(hosts)))
    while shrinking:
        candidates, shrinking = shrinking, []
        for index in candidates:
            if steps[index] <= min(spare, vcores[index] - steps[index]):
                vcores[index] -= steps[index]
                spare -= steps[index]
                shrinking.append(index)
