"""How much work the cluster can do in a second, in a form that holds for any machines.

Machines differ in speed, so the bounds give time a *price*: a second in a container costs the top
speed of its machine. The cluster then supplies a fixed total price each second, and every unit of
work costs at least its price on the cheapest machine. This is exact for related machines.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from policies.lp.pooling import Pool, containers_per_machine
from policies.lp.solver import Floats
from workloads import Stage


def resources(pooled: Pool) -> Iterator[tuple[Floats, Floats]]:
    """For each resource: how much a container of each kind takes, and each machine class has.

    Vcores and memory are resources. So is "containers of at least this size", of which a machine
    has as many as fit on it. If all containers have one size, that resource alone is exact.
    """
    sizes = np.unique(pooled.container, axis=0)
    if len(sizes) > 1:
        yield pooled.container[:, 0], pooled.capacity[:, 0]
        if sizes[:, 1].any() and (pooled.capacity[:, 1] < np.inf).any():
            yield pooled.container[:, 1], pooled.capacity[:, 1]
    spread = sizes[np.linspace(0, len(sizes) - 1, 4).round().astype(int)]
    thresholds = np.unique(np.vstack([sizes.min(axis=0), spread]), axis=0)
    for threshold, fit in zip(
        thresholds, containers_per_machine(thresholds, pooled.capacity), strict=True
    ):
        yield (pooled.container >= threshold).all(axis=1).astype(float), fit


def least_prices(pooled: Pool) -> tuple[Floats, Floats]:
    """For each kind of stage, the least price of a unit of work and of a second in a container."""
    price, runs = pooled.speed.max(axis=0), pooled.speed > 0
    per_work = np.divide(price, pooled.speed, out=np.full(runs.shape, np.inf), where=runs)
    return per_work.min(axis=1), np.where(runs, price, np.inf).min(axis=1)


def supplies(pooled: Pool) -> Iterator[tuple[Floats, float]]:
    """For each resource, yield how much each kind of container takes and how much the cluster has.

    The cluster's amount is weighted by each machine's price.
    """
    price = pooled.speed.max(axis=0)
    for takes, has in resources(pooled):
        yield takes, (has[price > 0] * (price * pooled.count)[price > 0]).sum()


def demands(stages: Sequence[Stage], pooled: Pool, launch: float = 0.0) -> Floats:
    """The least price of each stage's work, and of its tasks' launches."""
    per_work, per_second = least_prices(pooled)
    demand: Floats = np.array([stage.work for stage in stages]) * per_work[pooled.kind]
    if launch:
        tasks = np.array([len(stage.tasks) - stage.tasks.count(0.0) for stage in stages])
        demand += launch * tasks * per_second[pooled.kind]
    return demand


def cluster_seconds(stages: Sequence[Stage], pooled: Pool, launch: float = 0.0) -> list[Floats]:
    """For each resource, the time that each stage needs if it has the cluster's whole supply."""
    demand = demands(stages, pooled, launch)
    return [demand * takes[pooled.kind] / supply for takes, supply in supplies(pooled)]
