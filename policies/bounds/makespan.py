"""The lower bound on the makespan: the largest of several bounds that are valid and cheap.

1. The critical path (`paths`, and `buffers` where leads wait for their followers).
2. For any set of stages: the time before the first can start, plus their work over the cluster's
   capacity, plus the time that must follow the last.
3. The best assignment of work to machines of different speeds, ignoring the edges.
4. The work together with the remote reads that no schedule can avoid (`remote_reads`).

All of them hold under preemption.
"""

from collections.abc import Sequence
from heapq import heappop, heappush, heapreplace
from itertools import chain
from math import inf
from typing import NamedTuple

import numpy as np

from policies.bounds.buffers import end_with_buffers
from policies.bounds.capacity import cluster_seconds, demands, least_prices, resources
from policies.bounds.completion import flow_bound_from
from policies.bounds.paths import Paths, Window
from policies.bounds.remote_reads import RemoteReads
from policies.lp.assignment import assign
from policies.lp.pooling import Pool, containers_per_machine, pool
from policies.lp.solver import Floats
from workloads import Costs, Stage, Workload, load
from workloads.tolerances import ROUNDING

# Above these sizes the LP merges all tasks of a kind. If it is still too large, it is left out.
_MAX_LP_GROUPS = 10_000
_MAX_LP_COLUMNS = 2_000_000
_MAX_LP_ROUNDS = 25


class Bounds(NamedTuple):
    """Times that no schedule can beat."""

    makespan: float
    alone: list[float]
    """For each application, the least time from arrival to finish."""
    strict: float
    """The least makespan of a schedule in which no follower works before its leads finish."""
    weighted_flow: float
    """The least Σ weight × (finish − arrival)."""


def lower_bound(workload: object) -> float:
    """A makespan that no schedule can beat. The workload may be anything that `load` takes.

    >>> from workloads import Application, Machine
    >>> three_tasks = Application("a", [Stage("s", [3, 3, 3])])
    >>> lower_bound(Workload([Machine("m1"), Machine("m2")], [three_tasks]))
    4.5
    """
    workload = workload if isinstance(workload, Workload) else load(workload)
    return bounds(workload, only_makespan=True).makespan


def strict_lower_bound(workload: object) -> float:
    """A makespan that no schedule can beat if it treats every edge as strict.

    >>> lower_bound("chain"), strict_lower_bound("chain")
    (10.0, 24.0)
    """
    workload = workload if isinstance(workload, Workload) else load(workload)
    return bounds(workload).strict


def bounds(workload: Workload, only_makespan: bool = False) -> Bounds:
    """All bounds for a workload. With `only_makespan`, `strict` and `weighted_flow` are 0."""
    stages = [stage for stage in workload.stages if stage.work]
    if not stages:
        return Bounds(0.0, [0.0] * len(workload.applications), 0.0, 0.0)
    pooled, launch = pool(workload.machines, stages), workload.costs.launch
    remote = workload.network and any(stage.hosts and stage.input_mb for stage in stages)
    reads = RemoteReads(workload, stages, pooled) if remote else None
    with_reads = reads.longest() if reads else ()
    paths = Paths(workload, stages, pooled)
    windows = paths.windows(with_reads)
    bound = _with_edges(stages, pooled, launch, windows, paths.tails())

    first = min(window.hold for window in windows)
    if reads:
        bound = max(bound, first + _with_reads(stages, reads, pooled, launch))
    if len(pooled.classes) > 1:  # on identical machines the LP adds nothing
        if pooled.related:
            bound = max(bound, first + launch + _uniform_machines(stages, pooled))
        if not (pooled.related and pooled.one_container_size) or launch:
            bound = max(bound, first + _assignment(stages, pooled, workload.costs, bound - first))

    strict = 0.0 if only_makespan else bound
    if strict and paths.has_overlap:
        strict_paths = paths.windows(with_reads, strict=True), paths.tails(strict=True)
        strict = max(bound, _with_edges(stages, pooled, launch, *strict_paths))

    # Buffers come last, because strict edges have none.
    alone, arrivals = paths.lengths(windows), paths.arrivals(windows)
    for index, application in enumerate(workload.applications):
        if any(stage.buffer for stage in application.stages):
            end = end_with_buffers(paths.graphs[index], windows)
            bound, alone[index] = max(bound, end), max(alone[index], end - arrivals[index])
    weighted_flow = (
        0.0 if only_makespan else flow_bound_from(workload, pooled, paths, windows, alone)
    )
    return Bounds(float(bound), alone, float(strict), weighted_flow)


def _with_edges(
    stages: Sequence[Stage],
    pooled: Pool,
    launch: float,
    windows: Sequence[Window],
    tails: Sequence[float],
) -> float:
    """The larger of the critical path and the best bound of the form head + work + tail."""
    bound = max(window.finish + tail for window, tail in zip(windows, tails, strict=True))
    cases = [([window.work for window in windows], 0.0)]
    if launch:  # launches add to the work, but they can begin before the leads have ended
        cases.append(([window.hold for window in windows], launch))
    for heads, launch_cost in cases:
        for seconds in cluster_seconds(stages, pooled, launch_cost):
            bound = max(bound, _head_work_tail(heads, seconds.tolist(), tails))
    return bound


def _head_work_tail(heads: Sequence[float], works: list[float], tails: Sequence[float]) -> float:
    """The maximum, over all sets of stages, of least head + total work + least tail.

    It equals the best makespan on one machine with preemption, which Jackson's rule finds: always
    run the released stage with the longest tail (Carlier, EJOR 1982).

    >>> _head_work_tail(heads=[0, 1, 1], works=[9, 2, 2], tails=[0, 10, 11])
    15.0
    """
    order = np.argsort(heads, kind="stable").tolist()
    releases = [*(heads[stage] for stage in order), inf]
    released: list[tuple[float, float]] = []  # the negated tail, and the work that is left
    bound = 0.0
    for position, stage in enumerate(order):
        heappush(released, (-tails[stage], works[stage]))
        now, next_release = releases[position], releases[position + 1]
        while released and now < next_release:
            priority, left = released[0]
            if now + left > next_release:
                heapreplace(released, (priority, left - (next_release - now)))
                break
            heappop(released)
            now += left
            bound = max(bound, now - priority)
    return float(bound)


def _with_reads(stages: Sequence[Stage], reads: RemoteReads, pooled: Pool, launch: float) -> float:
    """The time that the cluster needs for all work and launches, and the reads that they force."""
    per_work, per_second = least_prices(pooled)
    demand = demands(stages, pooled, launch)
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
    """The LP's groups of tasks, as rows of kind, number of tasks, total work and longest work.

    `known` is a bound that has been found already. If a task takes no longer than that even on its
    slowest machine, its own length cannot raise the bound, so all such tasks of a kind form one
    group. Longer tasks share a group only if they are equal.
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
