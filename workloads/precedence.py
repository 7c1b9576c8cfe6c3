"""What each stage really waits for, once the stages with no work are taken out."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from workloads.model import Application, Workload


class Waits(NamedTuple):
    """The constraints on one stage. Leads are positions in `Application.stages`."""

    overlaps: dict[int, float]
    """The overlap of the edge from each lead that has work."""
    lags: dict[int, float]
    """Idle seconds after the end of a strict lead, where there are any."""
    delay: float
    """Idle seconds after the application's arrival."""


def waits(application: Application) -> dict[int, Waits]:
    """The constraints on each stage that has work, by position and in topological order.

    A stage with no work connects its leads directly to its followers. Along a path through it,
    overlaps multiply and delays add up. If there are several paths, the strictest counts.
    """
    stages = application.stages
    position = {stage.name: index for index, stage in enumerate(stages)}
    found: dict[int, Waits] = {}
    for index in application.topological_order():
        stage = stages[index]
        overlaps: dict[int, float] = {}
        lags: dict[int, float] = {}
        delay = 0.0
        for name, overlap in stage.edges.items():
            lead = position[name]
            if stages[lead].work:
                overlaps[lead] = min(overlap, overlaps.get(lead, 1.0))
                continue
            inherited = found[lead]
            for earlier, inner in inherited.overlaps.items():
                overlaps[earlier] = min(overlap * inner, overlaps.get(earlier, 1.0))
            for earlier, lag in inherited.lags.items():
                lags[earlier] = max(lag, lags.get(earlier, 0.0))
            delay = max(delay, inherited.delay)
        if stage.delay:
            strict = (lead for lead, overlap in overlaps.items() if not overlap)
            lags = {lead: lags.get(lead, 0.0) + stage.delay for lead in strict}
        found[index] = Waits(overlaps, lags, max(delay + stage.delay, stage.not_before))
    return {index: constraints for index, constraints in found.items() if stages[index].work}


def arrival_after(application: Application, lead_ends: Iterable[float]) -> float:
    """When an application arrives, given the ends of the applications that it waits for."""
    submitted = (end + application.delay for end in lead_ends)
    return max([application.arrival, *(time + application.startup for time in submitted)])


def arrivals(workload: Workload, finish: Callable[[int, float], float]) -> list[float]:
    """When each application arrives, counting the wait for the applications before it.

    `finish` is called once for each application, with its position and its arrival. It returns the
    time at which that application's last task ends.

    >>> from workloads import Machine
    >>> steps = [Application("a", []), Application("b", [], waits_for=["a"], delay=2)]
    >>> arrivals(Workload([Machine("m")], steps), lambda position, arrival: arrival + 10)
    [0.0, 12.0]
    """
    found = [application.arrival for application in workload.applications]
    ends: dict[str, float] = {}
    for index in workload.workflow_order():
        application = workload.applications[index]
        if application.waits_for:
            found[index] = arrival_after(application, map(ends.__getitem__, application.waits_for))
        ends[application.name] = (
            max(found[index], finish(index, found[index])) + application.shutdown
        )
    return found
