"""What the applications of a shared cluster hold, and what their tasks use, over time."""

from typing import Literal, NamedTuple

import numpy as np

from experiments.analysis.containers import Floats, Indices
from experiments.analysis.usage import mean_load
from simulator.schedule import WAIT, Schedule

Resource = Literal["memory_mb", "vcores"]


class Holdings(NamedTuple):
    """Mean amounts of one resource, with a row for each owner and a column for each time step."""

    held: Floats
    """In containers, executors and masters, whether they are busy or not."""
    used: Floats
    """The part of `held` in which a task was running."""


def holdings(schedule: Schedule, resource: Resource, owner: Indices, times: Floats) -> Holdings:
    """What each owner held and used between consecutive `times`.

    `owner` gives a group number to each application. A task in an executor uses the same share of
    the executor's memory as of its vcores.
    """
    owners, executors = int(owner.max(initial=0)) + 1, schedule.executors
    vcores = np.array([stage.vcores for _, stage in schedule.stages])[schedule.stage]
    size = np.array([getattr(stage, resource) for _, stage in schedule.stages])[schedule.stage]
    in_executor = schedule.executor >= 0
    if executors:
        per_vcore = np.array([getattr(e, resource) / (e.vcores or 1.0) for e in executors])
        size = np.where(in_executor, vcores * per_vcore[schedule.executor], size)

    def load_of_tasks(weight: Floats) -> Floats:
        groups = owner[schedule.application]
        return mean_load(schedule.start, schedule.end, weight, groups, owners, times)

    position = {app.name: index for index, app in enumerate(schedule.workload.applications)}
    load_of_executors = mean_load(
        np.array([executor.start for executor in executors]),
        np.array([executor.end for executor in executors]),
        np.array([getattr(executor, resource) for executor in executors]),
        owner[[position[executor.application] for executor in executors]],
        owners,
        times,
    )
    held = load_of_executors + load_of_tasks(np.where(in_executor, 0.0, size))
    return Holdings(held, load_of_tasks(np.where(schedule.kind == WAIT, 0.0, size)))
