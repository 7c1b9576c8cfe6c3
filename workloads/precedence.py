"""What each stage really waits for, once the stages with no work are taken out."""

from typing import NamedTuple

from workloads.model import Application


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

    A stage with no work hands its leads on. Along a path through it, overlaps multiply and
    delays add up; of several paths from one lead, the tightest counts.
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
            handed = found[lead]
            for earlier, inner in handed.overlaps.items():
                overlaps[earlier] = min(overlap * inner, overlaps.get(earlier, 1.0))
            for earlier, lag in handed.lags.items():
                lags[earlier] = max(lag, lags.get(earlier, 0.0))
            delay = max(delay, handed.delay)
        if stage.delay:
            strict = (lead for lead, overlap in overlaps.items() if not overlap)
            lags = {lead: lags.get(lead, 0.0) + stage.delay for lead in strict}
        found[index] = Waits(overlaps, lags, max(delay + stage.delay, stage.not_before))
    return {index: constraints for index, constraints in found.items() if stages[index].work}
