"""The `capacity` policy. The scheduler itself is in `resourcemanager.capacity`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from policies.config_files import ConfigFile
from policies.masters.mapreduce import MasterOptions
from policies.yarn.allocation.cluster import Cluster
from policies.yarn.allocation.queues import IndexedQueue, Schedulable
from policies.yarn.config.settings import QueueSettings, SchedulerConfig
from policies.yarn.policy import YarnPolicy
from policies.yarn.resourcemanager.capacity.accounting import priority_of
from policies.yarn.resourcemanager.capacity.scheduler import CapacityScheduler
from workloads import InputError, Workload
from workloads.errors import unknown

_ORDERS = ("fifo", "fair")


class Capacity(YarnPolicy):
    """YARN's Capacity Scheduler: the queue that holds least of its guarantee, and in it by arrival.

    config: a capacity-scheduler.xml; without one, the queues that are named have equal guarantees
    order: order inside a queue for which the file sets none
    slowstart: share of a lead's tasks that must finish before a follower takes containers
    rampup: most of an application's resources that early reduces take while its maps wait
    speculation: copy tasks that lag; by default, as each application's settings say
    site: a yarn-site.xml
    heartbeat: seconds between a node's heartbeats, or 0 for none; with a file, the default is 1
    masters: give each application's master a container; with a file, the default is true
    preemption: kill containers for queues below their guarantees; by default, as the files say
    max_attempts: failures at which a task is given up; by default, as the settings say
    blacklist: failures at which a node is avoided, or 0 for never; by default, as the settings say

    >>> from simulator import simulate
    >>> from workloads import load
    >>> simulate(load("mapreduce"), Capacity(masters=True)).details["masters"]
    True
    """

    scheduler_name = "capacity"
    scheduler_class = CapacityScheduler

    def __init__(
        self,
        config: Path | None = None,
        order: Literal["fifo", "fair"] = "fifo",
        slowstart: float | None = None,
        rampup: float | None = None,
        speculation: bool | None = None,
        site: Path | None = None,
        heartbeat: float | None = None,
        masters: bool | None = None,
        preemption: bool | None = None,
        max_attempts: int | None = None,
        blacklist: int | None = None,
    ) -> None:
        if order not in _ORDERS:
            raise InputError(unknown("order", str(order), _ORDERS))
        self.config, self.order = config, order
        options = MasterOptions(slowstart, rampup, speculation, max_attempts, blacklist)
        super().__init__(config, site, options, heartbeat, masters, preemption)

    def _read_config(self, files: Mapping[str, ConfigFile]) -> SchedulerConfig:
        settings = super()._read_config(files)
        settings.order = self.order
        return settings

    def _needs_resource_manager(self, workload: Workload) -> bool:
        """Also true if the run needs priorities or delay scheduling, which the fast allocator
        lacks.
        """
        ranked = len({priority_of(app) for app in workload.applications}) > 1
        return super()._needs_resource_manager(workload) or self._has_locality or ranked

    def _equal_queues(
        self, cluster: Cluster, root: QueueSettings
    ) -> dict[QueueSettings, IndexedQueue]:
        queues: dict[QueueSettings, IndexedQueue] = {}

        def build(own: QueueSettings, parent: IndexedQueue | None) -> None:
            # Siblings have equal guarantees, so the least used capacity is the least usage.
            order = _by_usage if own.children or self.order == "fair" else None
            queues[own] = queue = IndexedQueue(cluster, parent, len(queues), order)
            for child in own.children.values():
                build(child, queue)

        build(root, None)
        return queues


def _by_usage(child: Schedulable) -> tuple[float, ...]:
    return child.usage, child.serial
