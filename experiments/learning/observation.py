"""What an agent sees: the unfinished stages as a graph."""

from collections.abc import Mapping, Sequence

import numpy as np
from gymnasium import spaces

from simulator import ApplicationState, Simulation, StageState, TaskState

FEATURES = (
    "work_left",
    "application_work_left",
    "path",
    "next_task",
    "idle_tasks",
    "running_tasks",
    "vcores",
    "memory_mb",
    "age",
    "weight",
)
"""The features of each stage in the observation.

`path` is the work of the longest chain of tasks from that stage to the end.
"""

_LARGEST = 1e100  # above any sum of work

GRAPH = spaces.Graph(
    node_space=spaces.Box(0.0, _LARGEST, (len(FEATURES),), np.float64),
    edge_space=spaces.Box(0.0, 1.0, (1,), np.float64),
)


def longest_paths(application: ApplicationState) -> dict[StageState, float]:
    """For each stage, the work of the longest chain of tasks from it to the end."""
    path: dict[StageState, float] = {}
    for stage in reversed(application.stages):
        after = max((path[follower] for follower in stage.followers), default=0.0)
        path[stage] = max(task.work for task in stage.tasks) + after
    return path


def graph(
    sim: Simulation,
    first: Sequence[StageState],
    idle: Mapping[StageState, Sequence[TaskState]],
    path: Mapping[StageState, float],
) -> spaces.GraphInstance:
    """A node for each unfinished stage, beginning with `first`, and each edge with its overlap."""
    left = {application: application.remaining for application in sim.applications.values()}
    unfinished = (stage for app in left for stage in app.stages if stage.unfinished)
    node = {stage: number for number, stage in enumerate(dict.fromkeys((*first, *unfinished)))}
    nodes = [
        (
            stage.remaining,
            left[stage.application],
            path[stage],
            idle[stage][-1].work if idle[stage] else 0.0,
            len(idle[stage]),
            stage.unfinished - len(idle[stage]),
            stage.vcores,
            stage.memory_mb,
            sim.now - stage.application.arrival,
            stage.application.weight,
        )
        for stage in node
    ]
    edges = [(node[lead], node[s], overlap) for s in node for lead, overlap in s.leads.items()]
    table = np.array(edges).reshape(-1, 3)
    return spaces.GraphInstance(
        np.array(nodes or np.zeros((1, len(FEATURES))), np.float64),  # a graph must have a node
        table[:, 2:] if edges else None,
        table[:, :2].astype(np.int32) if edges else None,
    )
