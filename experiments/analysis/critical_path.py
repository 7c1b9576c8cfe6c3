"""Critical paths: the chain of stages that decided when each application finished."""

from typing import NamedTuple

import numpy as np

from experiments.analysis.containers import Floats
from simulator.schedule import WORK, Schedule
from workloads.precedence import waits


class Link(NamedTuple):
    """One stage of a critical path, and the period that is charged to it."""

    stage: int
    """The stage's number in the schedule."""
    since: float
    """When the previous link ends. For the first link, this is the application's arrival."""
    ready: float
    """When the stage may start. The time from `since` to `ready` is a pause."""
    until: float


def stage_spans(schedule: Schedule) -> tuple[Floats, Floats]:
    """When each stage first held a container (infinity if never), and when its work ended."""
    start, end = np.full(len(schedule.stages), np.inf), np.zeros(len(schedule.stages))
    kept = schedule.kind == WORK
    np.minimum.at(start, schedule.stage, schedule.start)
    np.maximum.at(end, schedule.stage[kept], schedule.end[kept])
    return start, end


def critical_paths(schedule: Schedule) -> list[list[Link]]:
    """For each application, links that cover the time from its arrival to its finish.

    The path runs back from the stage that ended last, each time to the lead that released it last.
    """
    ends = stage_spans(schedule)[1].tolist()
    paths, first = [], 0
    for application, arrival in zip(schedule.workload.applications, schedule.arrivals, strict=True):
        constraints, path = waits(application), []
        end = ends[first : first + len(application.stages)]
        stage = max(reversed(constraints), key=end.__getitem__, default=None)
        until = 0.0 if stage is None else end[stage]
        while stage is not None:
            rules = constraints[stage]
            released = {lead: end[lead] + rules.lags.get(lead, 0.0) for lead in rules.overlaps}
            lead = max(released, key=released.__getitem__, default=None)
            since, ready = arrival, arrival + rules.delay
            # A stage that waits for a clock has waited for its lead first.
            if lead is not None and (
                released[lead] >= ready or application.stages[stage].not_before
            ):
                since, ready = end[lead], max(ready, released[lead])
            else:
                lead = None
            # A lead that made lost output again may have ended after this follower.
            path.append(Link(first + stage, min(since, until), min(ready, until), until))
            stage, until = lead, min(since, until)
        paths.append(path[::-1])
        first += len(application.stages)
    return paths
