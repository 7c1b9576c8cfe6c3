"""The lower bound on the makespan: the largest of several that are valid and cheap."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from policies.bounds.paths import Window, earliest_windows
from policies.bounds.remote_reads import RemoteReads
from policies.lp.assignment import assign
from policies.lp.pooling import Pool, containers_per_machine, pool
from policies.lp.solver import Floats
from workloads import Costs, Stage, Workload
from workloads.tolerances import ROUNDING

# Past these sizes the LP sees groups of tasks only, and then is left out: no run waits for it.
_MAX_LP_GROUPS = 10_000
_MAX_LP_COLUMNS = 2_000_000
_MAX_LP_ROUNDS = 25


class Bounds(NamedTuple):
    """Times that no schedule can beat."""

    makespan: float
    alone: list[float]
    """For each application, the least time from arrival to finish."""


def lower_bound(workload: Workload) -> float:
    """A makespan that no schedule of `workload` can beat.

    >>> from workloads import Application, Machine
    >>> three_tasks = Application("a", [Stage("s", [3, 3, 3])])
    >>> lower_bound(Workload([Machine("m1"), Machine("m2")], [three_tasks]))
    4.5
    """
    return bounds(workload).makespan


def bounds(workload: Workload) -> Bounds:
    """The bound on the makespan, and on each application by itself."""
    stages = [stage for each in workload.applications for stage in each.stages if stage.work]
    if not stages:
        return Bounds(0.0, [0.0] * len(workload.applications))
    pooled = pool(workload.machines, stages)
    remote = workload.network and any(stage.hosts and stage.input_mb for stage in stages)
    reads = RemoteReads(workload, stages, pooled) if remote else None
    by_application = earliest_windows(workload, pooled, reads.longest() if reads else ())
    alone = [
        max((window.finish - application.arrival for window in windows), default=0.0)
        for application, windows in zip(workload.applications, by_application, strict=True)
    ]
    windows = list(chain.from_iterable(by_application))
    bound = max(
        max(window.finish for window in windows),
        _late_work(stages, windows, pooled, workload.costs.launch),
    )
    first = min(window.hold for window in windows)
    if reads:
        bound = max(bound, first + _with_reads(stages, reads, pooled, workload.costs.launch))
    if len(pooled.classes) > 1:  # on identical machines the LP adds nothing
        if pooled.related:
            bound = max(bound, first + workload.costs.launch + _uniform_machines(stages, pooled))
        if not (pooled.related and pooled.one_container_size) or workload.costs.launch:
            bound = max(bound, first + _assignment(stages, pooled, workload.costs, bound - first))
    return Bounds(float(bound), alone)


def resources(pooled: Pool) -> Iterator[tuple[Floats, Floats]]:
    """Pairs of what a container of each kind takes and what a machine of each class has.

    Besides vcores and memory: containers of some size or more are at most as many as would fit
    of that size. For containers of one size, that alone is exact.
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
    """The least price of each kind's unit of work, and of a second in its container.

    A container-second costs its machine's top speed, which is exact for related machines.
    """
    price, runs = pooled.speed.max(axis=0), pooled.speed > 0
    per_work = np.divide(price, pooled.speed, out=np.full(runs.shape, np.inf), where=runs)
    return per_work.min(axis=1), np.where(runs, price, np.inf).min(axis=1)


def supplies(pooled: Pool) -> Iterator[tuple[Floats, float]]:
    """For each resource, what a container of each kind takes, and the price of all there is."""
    price = pooled.speed.max(axis=0)
    for takes, has in resources(pooled):
        yield takes, (has[price > 0] * (price * pooled.count)[price > 0]).sum()


def _late_work(
    stages: Sequence[Stage], windows: Sequence[Window], pooled: Pool, launch: float
) -> float:
    """The largest t + (time that the cluster needs for the work that cannot start before t)."""
    per_work, per_second = least_prices(pooled)
    work = np.array([stage.work for stage in stages]) * per_work[pooled.kind]
    demands = [(np.array([window.work for window in windows]), work)]
    if launch:
        launches = launch * np.array([len(s.tasks) - s.tasks.count(0.0) for s in stages])
        holds = np.array([window.hold for window in windows])
        demands.append((holds, work + launches * per_second[pooled.kind]))
    bound = 0.0
    for takes, supply in supplies(pooled):
        for release, demand in demands:
            order = np.argsort(-release)
            later = np.cumsum((demand * takes[pooled.kind])[order])
            bound = max(bound, (release[order] + later / supply).max())
    return bound


def _with_reads(stages: Sequence[Stage], reads: RemoteReads, pooled: Pool, launch: float) -> float:
    """The time that the cluster needs for all work and launches, and the reads that they force."""
    per_work, per_second = least_prices(pooled)
    work = np.array([stage.work for stage in stages])
    launches = launch * np.array([len(s.tasks) - s.tasks.count(0.0) for s in stages])
    demand = work * per_work[pooled.kind] + launches * per_second[pooled.kind]
    price = pooled.speed.max(axis=0)
    return max(
        reads.time_with_reads(
            (demand * takes[pooled.kind]).sum(), takes * per_work, takes * per_second, supply
        )
        for takes, has in resources(pooled)
        if (supply := np.where(price > 0, has, 0.0) * price).max() < np.inf
    )


def _uniform_machines(stages: Sequence[Stage], pooled: Pool) -> float:
    """max over k of (work of the k longest tasks) / (speed of the k fastest containers).

    With all work over all containers, this is the LP's optimum on related machines
    (Horvath, Lam and Sethi, JACM 1977).
    """
    works = np.sort(np.fromiter(chain.from_iterable(stage.tasks for stage in stages), float))
    smallest = pooled.container.min(axis=0, keepdims=True)
    speed = pooled.speed.max(axis=0)
    order = np.argsort(-speed)
    containers = np.minimum(
        containers_per_machine(smallest, pooled.capacity)[0] * pooled.count, len(works)
    )
    which = np.searchsorted(np.cumsum(containers[order]), np.arange(len(works)), side="right")
    speeds = np.append(speed[order], 0.0)[which]
    return float((np.cumsum(works[::-1]) / np.cumsum(speeds)).max())


def _assignment(stages: Sequence[Stage], pooled: Pool, costs: Costs, known: float) -> float:
    """Lawler and Labetoulle's LP, with each task's launch counted as load.

    A task pays at least min(launch, switch) on every machine that it uses, so that much is spread
    over its work. The rest of its launch is load that any of its machines may take.
    """
    groups = _groups(stages, pooled, known)
    if len(groups) > _MAX_LP_GROUPS or len(groups) * len(pooled.classes) > _MAX_LP_COLUMNS:
        groups = _groups(stages, pooled, np.inf)
    if len(groups) > _MAX_LP_GROUPS or len(groups) * len(pooled.classes) > _MAX_LP_COLUMNS:
        return 0.0
    _, tasks, work, longest = groups.T
    kind = groups[:, 0].astype(int)
    spread = min(costs.launch, costs.switch) * work / longest
    with np.errstate(divide="ignore"):
        time = work[:, None] / pooled.speed[kind] + spread[:, None]
    rest = costs.launch * tasks - spread
    extra = rest > ROUNDING * costs.launch * tasks
    time = np.vstack([time, np.where(pooled.speed[kind[extra]] > 0, rest[extra, None], np.inf)])
    kind, tasks = np.append(kind, kind[extra]), np.append(tasks, tasks[extra])
    load = np.array(
        [
            takes[kind, None] / np.where(has > 0, has * pooled.count, np.inf)
            for takes, has in resources(pooled)
        ]
    )
    return assign(time, tasks, load, _MAX_LP_ROUNDS).bound


def _groups(stages: Sequence[Stage], pooled: Pool, known: float) -> Floats:
    """Rows of kind, tasks, total work and longest work.

    A task that takes at most `known` even on its slowest machine never decides a larger bound by
    its own length, so all such tasks of a kind are one group. Of the rest, equal ones are.
    """
    slowest = np.where(pooled.speed > 0, pooled.speed, np.inf).min(axis=1)
    works = np.fromiter(chain.from_iterable(stage.tasks for stage in stages), float)
    kinds = np.repeat(pooled.kind, [len(stage.tasks) for stage in stages])
    kinds, works = kinds[works > 0], works[works > 0]
    sizes, size = np.unique(np.where(works > known * slowest[kinds], works, 0), return_inverse=True)
    keys, group = np.unique(kinds * len(sizes) + size, return_inverse=True)
    longest = np.zeros(len(keys))
    np.maximum.at(longest, group, works)
    columns = keys // len(sizes), np.bincount(group), np.bincount(group, works), longest
    return np.column_stack(columns)
