"""The `fair` policy. The scheduler itself is in `resourcemanager.fair`."""

from collections.abc import Mapping
from math import ceil
from pathlib import Path
from typing import Literal

from policies.config_files import ConfigFile
from policies.masters.mapreduce import MasterOptions
from policies.masters.protocol import Size
from policies.yarn.allocation.cluster import Cluster
from policies.yarn.allocation.queues import IndexedQueue, Order, Schedulable
from policies.yarn.config.settings import QueueSettings, SchedulerConfig
from policies.yarn.policy import YarnPolicy
from policies.yarn.resourcemanager.fair.scheduler import FairScheduler
from workloads import InputError
from workloads.errors import unknown

_ORDERS = ("fair", "drf", "fifo")


class Fair(YarnPolicy):
    """YARN's Fair Scheduler: the queue, and in it the application, that holds least for its weight.

    config: a fair-scheduler.xml; without one, every queue that is named has weight 1
    order: order inside a queue for which the file sets none
    slowstart: share of a lead's tasks that must finish before a follower takes containers
    rampup: most of an application's resources that early reduces take while its maps wait
    speculation: copy tasks that lag; by default, as each application's settings say
    site: a yarn-site.xml
    heartbeat: seconds between a node's heartbeats, or 0 for none; with a file, the default is 1
    masters: give each application's master a container; with a file, the default is true
    preemption: kill containers for starved queues; by default, as the files say
    max_attempts: failures at which a task is given up; by default, as the settings say
    blacklist: failures at which a node is avoided, or 0 for never; by default, as the settings say

    >>> from simulator import simulate
    >>> from workloads import load
    >>> simulate(load("mapreduce"), Fair(order="drf", heartbeat=1)).details["heartbeat"]
    1
    """

    scheduler_name = "fair"
    scheduler_class = FairScheduler

    def __init__(
        self,
        config: Path | None = None,
        order: Literal["fair", "drf", "fifo"] = "fair",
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
        settings, preemption = super()._read_config(files), self._preemption
        settings.order = settings.order or self.order
        if settings.has_timeouts and not settings.site.preemption and preemption is None:
            settings.remarks.append("its timeouts do nothing: the site leaves preemption off")
        if preemption and not settings.has_timeouts:
            raise InputError(
                "preemption needs a config with a minShare- or fairSharePreemptionTimeout"
            )
        return settings

    def _ignores_vcores(self, config: SchedulerConfig) -> bool:
        return False

    def _equal_queues(
        self, cluster: Cluster, root: QueueSettings
    ) -> dict[QueueSettings, IndexedQueue]:
        queues: dict[QueueSettings, IndexedQueue] = {}

        def build(own: QueueSettings, parent: _EqualQueue | None) -> None:
            order = _order(cluster, self.order, leaf=not own.children)
            queues[own] = queue = _EqualQueue(cluster, parent, len(queues), order)
            queue.by_vcores = self.order == "drf"
            for child in own.children.values():
                build(child, queue)

        build(root, None)
        return queues


class _EqualQueue(IndexedQueue):
    """A queue of weight 1. Its share sets only the headroom; order decides who gets a container."""

    parent: "_EqualQueue | None"
    by_vcores = False

    def share(self) -> float:
        """Its fair share in MB, among the queues that have applications."""
        if not self.parent:
            return self.cluster.total - self.cluster.absent.usage
        return ceil(self.parent.share() / max(1, self.parent.busy))

    def headroom(self) -> Size:
        vcores, memory, usage = super().headroom()
        share = self.share()
        if self.by_vcores:
            vcores = min(vcores, share / self.cluster.mb_per_vcore - self.vcores)
        return Size(vcores, memory, min(usage, share - self.usage))


def _order(cluster: Cluster, policy: str, leaf: bool) -> Order | None:
    """The sort key of a queue's policy, or None for "fifo", which only a leaf can have."""

    def by_usage(child: Schedulable) -> tuple[float, ...]:
        if child.weight:
            return 1, child.usage / child.weight, child.serial
        return 2, child.usage, child.serial

    def by_dominant_share(child: Schedulable) -> tuple[float, ...]:
        vcores, memory = child.vcores / cluster.vcores, child.usage / cluster.total
        weight = child.weight or 1.0
        shares = (vcores, memory) if vcores > memory else (memory, vcores)
        return 1 if child.weight else 2, shares[0] / weight, shares[1] / weight, child.serial

    if policy == "drf":
        return by_dominant_share
    return None if leaf and policy == "fifo" else by_usage
