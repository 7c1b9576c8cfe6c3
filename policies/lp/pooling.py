"""Groups machines and stages, so that the LPs stay small.

A *class* is a set of identical machines. A *kind* is a set of stages with the same speeds and
container size.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from policies.lp.solver import Floats
from workloads import Machine, Stage
from workloads.tolerances import ROUNDING


@dataclass(frozen=True)
class Pool:
    """The kinds and classes of a workload. Matrices have a row per kind and a column per class."""

    kind: list[int]
    """The kind of each stage. Stages of one kind have the same speeds and container."""
    classes: list[list[int]]
    """The positions of the machines in each class."""
    speed: Floats
    """The speed of each kind of stage on each class of machines; 0 where it cannot run or fit."""
    container: Floats
    """Each kind's vcores and memory."""
    capacity: Floats
    """The vcores and memory of one machine of each class."""
    related: bool
    """True if a machine has the same speed for every stage, which the literature calls related."""

    @property
    def count(self) -> Floats:
        """How many machines each class has."""
        return np.array([len(machines) for machines in self.classes], dtype=float)

    @property
    def one_container_size(self) -> bool:
        """Whether all containers have one size."""
        return bool((self.container == self.container[0]).all())


def containers_per_machine(container: Floats, capacity: Floats) -> Floats:
    """How many of each container (rows) fit at once on each machine (columns).

    >>> containers_per_machine(np.array([[0.1, 0]]), np.array([[0.3, 512]]))
    array([[3.]])
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = capacity[None, :, :] / container[:, None, :]
    ratio = np.where(container[:, None, :] > 0, ratio, np.inf)
    fit: Floats = np.floor(ratio.min(axis=2) * (1 + ROUNDING))
    return fit


def pool(
    machines: Sequence[Machine], stages: Sequence[Stage], slowdowns: Sequence[float] = ()
) -> Pool:
    """Put machines in one class if they have the same size, and the same speed for every stage.

    If `slowdowns` has a factor for each machine, the speeds are divided by it.

    >>> pool([Machine("a"), Machine("b", speed=2), Machine("c")], [Stage("s", [1])]).classes
    [[0, 2], [1]]
    """
    kinds: dict[tuple[object, ...], int] = {}
    samples: list[Stage] = []
    kind = []
    for stage in stages:
        kind.append(kinds.setdefault(stage.needs, len(kinds)))
        if len(kinds) > len(samples):
            samples.append(stage)

    named = {key for stage in samples for key in stage.speeds}
    identical = defaultdict(list)
    for position, machine in enumerate(machines):
        labels = [label for label in (machine.name, machine.type) if label in named]
        slowdown = slowdowns[position] if slowdowns else 1.0
        size = machine.vcores, machine.memory_mb
        identical[slowdown, (machine.speed, *size, *labels)].append(position)
    columns: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for (slowdown, _), positions in identical.items():
        machine = machines[positions[0]]
        memory = np.inf if machine.memory_mb is None else machine.memory_mb
        speeds = (sample.speed_on(machine) / slowdown for sample in samples)
        columns[machine.vcores, memory, *speeds] += positions

    table = np.array(list(columns))
    return Pool(
        kind=kind,
        classes=[sorted(positions) for positions in columns.values()],
        speed=table[:, 2:].T.copy(),
        container=np.array([(stage.vcores, stage.memory_mb) for stage in samples]),
        capacity=table[:, :2],
        related=not named,
    )
