"""Orders work by its longest path to the end of its application.

The *tail* of a stage is the length of the longest path from its end to the end of its application.
The *upward rank* of a task is its own time plus the tail of its stage.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from policies.speeds import SpeedTable
from simulator import ApplicationState, StageState, TaskState
from workloads.precedence import waits
from workloads.tolerances import EQUAL_DIGITS

Lags = Mapping[StageState, float]
"""For each lead of a stage, the idle time between the lead's end and the stage's start."""
StageGraph = Mapping[StageState, Lags]
"""Stages with their lags. Every lead comes before its followers."""


def unfinished_graph(applications: Iterable[ApplicationState]) -> StageGraph:
    """The unfinished stages of these applications, and the edges between them."""
    graph: dict[StageState, Lags] = {}
    for application in applications:
        constraints = waits(application.spec)
        stages = dict(zip(constraints, application.stages, strict=True))
        for position, (leads, lags, _) in constraints.items():
            if stages[position].unfinished:
                left = (lead for lead in leads if stages[lead].unfinished)
                graph[stages[position]] = {stages[lead]: lags.get(lead, 0.0) for lead in left}
    return graph


def graph_without_lags(application: ApplicationState) -> StageGraph:
    """The stages and edges of an application that has just arrived, ignoring its delays."""
    return {stage: dict.fromkeys(stage.leads, 0.0) for stage in application.stages}


def tails(
    graph: StageGraph, length: Callable[[StageState], float], use_overlaps: bool = False
) -> dict[StageState, float]:
    """The tail of each stage, given the time that each stage takes.

    With `use_overlaps`, the part of a follower that may run beside its lead does not count.
    """
    tail = dict.fromkeys(graph, 0.0)
    for stage in reversed(tail):
        seconds = length(stage)
        for lead, lag in graph[stage].items():
            overlap = stage.leads.get(lead, 0.0) if use_overlaps else 0.0
            tail[lead] = max(tail[lead], lag + ((1 - overlap) * seconds + tail[stage]))
    return tail


def by_upward_rank(graph: StageGraph, table: SpeedTable, launch: float) -> list[TaskState]:
    """The unfinished tasks, highest rank first. Ties go to leads, and then by input order.

    A task's own time is the launch cost plus its mean time on the vcores that can run it.
    """
    times: dict[StageState, list[float]] = {}
    for stage in graph:
        speeds = table.speeds(stage.spec)
        vcores = table.vcores[speeds > 0]
        pace = float((vcores / speeds[speeds > 0]).sum() / vcores.sum())
        times[stage] = [launch + task.remaining * pace for task in stage.tasks]
    tail = tails(graph, lambda stage: max(times[stage]))
    tasks = [task for stage in graph for task in stage.tasks]
    ranks = np.array([time + tail[stage] for stage in graph for time in times[stage]])
    order = np.argsort(-(ranks / ranks.max()).round(EQUAL_DIGITS), kind="stable")
    return [tasks[index] for index in order.tolist() if tasks[index].status != "finished"]
