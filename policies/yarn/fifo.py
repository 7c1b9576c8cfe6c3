"""YARN's FIFO Scheduler."""

from pathlib import Path

from policies.masters.mapreduce import MasterOptions
from policies.yarn.allocation.cluster import Cluster
from policies.yarn.allocation.queues import IndexedQueue
from policies.yarn.config.placement import QueuePlacement
from policies.yarn.config.settings import QueueSettings
from policies.yarn.policy import YarnPolicy
from policies.yarn.resourcemanager.fifo import FifoScheduler
from workloads import Workload


class Fifo(YarnPolicy):
    """YARN's FIFO Scheduler: by arrival, and later applications get what earlier ones cannot use.

    slowstart: share of a lead's tasks that must finish before a follower takes containers
    rampup: most of an application's resources that early reduces take while its maps wait
    speculation: copy tasks that lag; by default, as each application's settings say
    site: a yarn-site.xml
    heartbeat: seconds between a node's heartbeats, or 0 for none; with a file, the default is 1
    masters: give each application's master a container; with a file, the default is true
    max_attempts: failures at which a task is given up; by default, as the settings say
    blacklist: failures at which a node is avoided, or 0 for never; by default, as the settings say

    >>> from simulator import simulate
    >>> from workloads import load
    >>> simulate(load("mapreduce"), Fifo(heartbeat=0.5)).details["heartbeat"]
    0.5
    """

    scheduler_name = "fifo"
    scheduler_class = FifoScheduler

    def __init__(
        self,
        slowstart: float | None = None,
        rampup: float | None = None,
        speculation: bool | None = None,
        site: Path | None = None,
        heartbeat: float | None = None,
        masters: bool | None = None,
        max_attempts: int | None = None,
        blacklist: int | None = None,
    ) -> None:
        options = MasterOptions(slowstart, rampup, speculation, max_attempts, blacklist)
        super().__init__(None, site, options, heartbeat, masters)

    def _place(self, workload: Workload) -> QueuePlacement:
        """Put every application in one queue, because the FIFO Scheduler has only one."""
        paths = {app.name: [self._config.root] for app in workload.applications}
        return QueuePlacement(paths, {}, {})

    def _equal_queues(
        self, cluster: Cluster, root: QueueSettings
    ) -> dict[QueueSettings, IndexedQueue]:
        return {root: IndexedQueue(cluster)}
