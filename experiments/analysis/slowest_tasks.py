"""Finds the slowest task of each stage."""

from typing import NamedTuple

import numpy as np

from simulator.schedule import WAIT, Schedule


class SlowestTask(NamedTuple):
    task: int
    seconds: float
    """The task's seconds of set-up and work, over all its attempts."""


def slowest_tasks(schedule: Schedule) -> dict[int, SlowestTask]:
    """For each stage that ran, by its number in the schedule, the task that ran for longest."""
    width = int(schedule.task.max(initial=0)) + 1
    keys, task_of_segment = np.unique(schedule.stage * width + schedule.task, return_inverse=True)
    lengths = np.where(schedule.kind == WAIT, 0.0, schedule.end - schedule.start)
    seconds = np.bincount(task_of_segment, lengths)
    order = np.lexsort((-seconds, keys // width))
    slowest = order[np.diff(keys[order] // width, prepend=-1) != 0]
    pairs = zip(keys[slowest].tolist(), seconds[slowest].tolist(), strict=True)
    return {key // width: SlowestTask(key % width, time) for key, time in pairs}
