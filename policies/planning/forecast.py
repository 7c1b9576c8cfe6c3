"""Estimates the size of a run's plans, so that a run that is too large can be refused."""

from collections.abc import Iterator
from typing import NamedTuple

from policies.bounds.paths import earliest_windows
from policies.lp.pooling import pool
from policies.planning.reduction import MIN_GOAL
from workloads import Application, Workload
from workloads.precedence import waits


class Shape(NamedTuple):
    """What decides the size of one plan."""

    length: float  # its lower bound, C
    depth: int  # the edges on its longest path, D
    groups: int
    classes: int
    tasks: int


def expected_plans(workload: Workload) -> Iterator[tuple[Shape, int]]:
    """An estimate of the plans of a run: their shapes, and how many there are of each.

    A plan ends all its applications together, so none leaves before the cluster next falls idle.
    """
    stages = [stage for stage in workload.stages if stage.work]
    if not stages:
        return
    pooled = pool(workload.machines, stages)
    throughput = (pooled.speed * pooled.count * pooled.capacity[:, 0]).sum(axis=1).tolist()
    kinds = iter(pooled.kind)
    loads = [
        sum(s.work * s.vcores / throughput[next(kinds)] for s in application.stages if s.work)
        for application in workload.applications
    ]
    known = zip(workload.applications, loads, earliest_windows(workload, pooled), strict=True)
    entries = sorted((entry for entry in known if entry[1]), key=lambda e: e[0].arrival)
    drained = idle = 0.0
    depth = groups = tasks = plans = 0
    for index, (application, load, windows) in enumerate(entries):
        now = application.arrival
        if now > idle:
            depth = groups = tasks = 0
        drained = max(drained, now) + load
        idle = max(idle, drained, *(window.finish for window in windows))
        levels, own_depth, own_groups, own_tasks = _phases(application)
        depth, groups, tasks = max(depth, own_depth), groups + own_groups, tasks + own_tasks
        plans += levels - 1
        if index + 1 == len(entries) or entries[index + 1][0].arrival > now:
            length = max(idle - now, load)
            yield Shape(length, depth, groups, len(pooled.classes), tasks), plans + 1
            plans = 0


def planning_effort(workload: Workload) -> float:
    """An estimate of the cost of planning a run. Each task in a plan counts 1, and each LP 500."""
    return sum(count * (shape.tasks + 500) for shape, count in expected_plans(workload))


def _phases(application: Application) -> tuple[int, int, int, int]:
    """The number of phases of an application, then the largest depth, stage count
    and task count.
    """
    level: dict[int, int] = {}
    goal: dict[int, float] = {}
    depth: dict[int, int] = {}
    stages: dict[int, int] = {}
    tasks: dict[int, int] = {}
    turn: dict[int, int] = {}  # every edge that is not fractional takes one more phase
    for position, (overlaps, _, _) in waits(application).items():
        turn[position] = max((turn[k] + (v < 1) for k, v in overlaps.items()), default=0)
        later = (level[k] + (v * goal[k] < MIN_GOAL) for k, v in overlaps.items())
        own = level[position] = max(later, default=0)
        beside = [k for k in overlaps if level[k] == own]
        goal[position] = min((overlaps[k] * goal[k] for k in beside), default=1.0)
        depth[position] = max((depth[k] + 1 for k in beside), default=0)
        stages[own] = stages.get(own, 0) + 1
        tasks[own] = tasks.get(own, 0) + len(application.stages[position].tasks)
    return max(turn.values()) + 1, max(depth.values()), max(stages.values()), max(tasks.values())
