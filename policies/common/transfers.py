"""How long data takes to reach each machine, if it has the uplinks to itself."""

from collections.abc import Sequence
from math import inf

import numpy as np

from policies.lp.solver import Floats
from simulator import TaskState
from workloads import Machine, Network, Stage


def moves_data(stage: Stage) -> bool:
    """Whether its tasks have input or state, so that their place matters on a network."""
    return bool(stage.state_mb or (stage.hosts and stage.input_mb))


class Transfers:
    """Transfer times to all machines at once. Machines are known by their position.

    >>> machines = [Machine("a", rack="r1"), Machine("b", rack="r1"), Machine("c", rack="r2")]
    >>> Transfers(machines, Network(100, 50)).seconds(200, [0]).tolist()
    [0.0, 2.0, 4.0]
    """

    def __init__(self, machines: Sequence[Machine], network: Network) -> None:
        racks: dict[str | None, int] = {}
        self._rack = np.array([racks.setdefault(m.rack, len(racks)) for m in machines])
        self._position = {machine.name: index for index, machine in enumerate(machines)}
        self._rack_speed = network.rack_mb_per_s
        self._cluster_speed = min(network.cluster_mb_per_s, network.uplink_mb_per_s or inf)
        sizes = np.bincount(self._rack)
        near = (sizes * (sizes - 1)).sum() / max(1, len(machines) * (len(machines) - 1))
        self.mean_mb_per_s = float(near * self._rack_speed + (1 - near) * self._cluster_speed)
        """The mean speed between two different machines."""

    def seconds(self, mb: float, sources: Sequence[int]) -> Floats:
        """The time to each machine from the nearest of `sources`."""
        times = np.full(len(self._rack), mb / self._cluster_speed)
        for source in sources:
            times[self._rack == self._rack[source]] = mb / self._rack_speed
        for source in sources:
            times[source] = 0.0
        return times

    def before_work(self, task: TaskState) -> Floats:
        """The time that `task` would take on each machine to fetch its state and unread input."""
        last = task.machine.index if task.machine and task.progress else None
        return self.after_move(task, last, task.progress)

    def after_move(self, task: TaskState, last: int | None, progress: float) -> Floats:
        """Like `before_work`, for a task that will have reached `progress` on machine `last`."""
        spec = task.stage.spec
        names = spec.hosts[task.index] if spec.hosts else ()
        unread = spec.input_of(task.index) * (1 - progress) if names else 0.0
        times = self.seconds(unread, [self._position[n] for n in names if n in self._position])
        if last is not None:
            times += self.seconds(spec.state_mb, [last])
            times[last] = 0.0
        return times
