"""The remote reads that no schedule can avoid.

A task that does a share y of its work away from its hosts reads at least that share of its input,
in a container. So it takes at least min(time on its best host, time on the best machine + read).

Popular hosts also run out of room. Take any set H of machines, and raise the price of their time
(see `capacity`) by the factor 1 + μ. A task whose hosts all lie in H then costs min(μ × work, read)
more: it either runs on an expensive host, or reads its input elsewhere. The cluster needs at least
the total cost of the tasks, divided by the price of all that it supplies in a second.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from policies.lp.pooling import Pool
from policies.lp.solver import Floats
from workloads import Network, Stage, Workload


class RemoteReads:
    """The tasks that have hosts and input, as arrays. `stages` are those of `pooled`."""

    def __init__(self, workload: Workload, stages: Sequence[Stage], pooled: Pool) -> None:
        assert workload.network
        tasks = [
            (number, work, mb, hosts)
            for number, stage in enumerate(stages)
            for index, (work, hosts) in enumerate(zip(stage.tasks, stage.hosts, strict=False))
            if work and hosts and (mb := stage.input_of(index))
        ]
        self._pooled, self._stage_count = pooled, len(stages)
        self._stage = np.array([task[0] for task in tasks], int)
        self._kind = np.array(pooled.kind)[self._stage]
        self._work = np.array([task[1] for task in tasks])
        hosts = [task[3] for task in tasks]
        speeds = _read_speeds(workload, workload.network, hosts)
        self._seconds = np.array([task[2] for task in tasks]) / speeds
        self._class = np.zeros(len(workload.machines), int)
        for index, members in enumerate(pooled.classes):
            self._class[members] = index
        # One entry for each task and host on which it can run.
        position = {machine.name: index for index, machine in enumerate(workload.machines)}
        host = np.array([position.get(name, -1) for name in chain.from_iterable(hosts)], int)
        task = np.repeat(np.arange(len(hosts)), np.array([len(names) for names in hosts], int))
        speed = pooled.speed[self._kind[task], self._class[host]] * (host >= 0)
        self._task, self._host, self._speed = task[speed > 0], host[speed > 0], speed[speed > 0]

    def longest(self) -> list[float]:
        """For each stage, the least time in which its slowest task can read and work."""
        times = self._work / self._pooled.speed.max(axis=1)[self._kind] + self._seconds
        np.minimum.at(times, self._task, self._work[self._task] / self._speed)
        longest = np.zeros(self._stage_count)
        np.maximum.at(longest, self._stage, times)
        return list(longest.tolist())

    def time_with_reads(
        self, demand: float, work_price: Floats, time_price: Floats, has: Floats
    ) -> float:
        """A lower bound on the time to do the work in `demand` together with the remote reads.

        It is the largest over the sets H and factors μ that the module's docstring describes. Each
        H is the k hosts with the most work. `work_price` and `time_price` give, for each kind of
        stage, the price of a unit of work and of a second in a container. `has` is what one machine
        of each class supplies in a second.
        """
        work, read = self._work * work_price[self._kind], self._seconds * time_price[self._kind]
        supply = has[self._class]
        replicas = np.bincount(self._task, minlength=len(work))
        sought = np.bincount(self._host, (work / np.maximum(replicas, 1))[self._task], len(supply))
        order = np.argsort(-sought / np.where(supply > 0, supply, np.inf), kind="stable")
        needs = np.zeros(len(work), int)  # the least k at which H holds all of a task's hosts
        np.maximum.at(needs, self._task, np.argsort(order)[self._host] + 1)
        demand += read[needs == 0].sum()
        hosted = np.flatnonzero((needs > 0) & (work > 0))
        hosted = hosted[np.argsort(read[hosted] / work[hosted])]
        best = demand / supply.sum()
        for k in _sample(np.unique(needs[hosted])):
            inside = hosted[needs[hosted] <= k]
            extra, mu = _at_break_points(work[inside], read[inside])
            times = (demand + extra) / (supply.sum() + mu * supply[order[:k]].sum())
            best = max(best, times.max())
        return float(best)


def _sample(sizes: NDArray[np.intp]) -> list[int]:
    """Pick at most 12 of the rising sizes, more densely among the small ones."""
    if len(sizes) > 12:
        sizes = sizes[np.unique(np.geomspace(1, len(sizes), 12).round()).astype(int) - 1]
    return list(sizes.tolist())


def _at_break_points(work: Floats, read: Floats) -> tuple[Floats, Floats]:
    """Evaluate Σ min(μ × work, read) at each break point μ = read / work.

    Return the sums and the values of μ. The tasks must be sorted by read / work.
    """
    mu = read / work
    later_work = np.append(np.cumsum(work[:0:-1])[::-1], 0.0)
    return np.cumsum(read) + mu * later_work, mu


def _read_speeds(workload: Workload, network: Network, hosts: list[Sequence[str]]) -> Floats:
    """For each list of hosts, the speed of the quickest read on any other machine."""
    racks = {machine.name: machine.rack for machine in workload.machines}
    sizes = Counter(racks.values())
    near = network.rack_mb_per_s
    far = min(network.cluster_mb_per_s, network.uplink_mb_per_s or np.inf)
    if far >= near or min(sizes.values()) > max(map(len, hosts), default=0):
        return np.full(len(hosts), max(near, far))

    def has_neighbour(names: Sequence[str]) -> bool:
        theirs = {racks.get(name) for name in names}
        return sum(sizes[rack] for rack in theirs) > sum(name in racks for name in names)

    return np.array([near if has_neighbour(names) else far for names in hosts])
