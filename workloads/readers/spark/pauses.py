"""The idle time between the end of a stage's leads and its first task."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from workloads.readers.intervals import Interval, IntervalSet
from workloads.readers.spark.causes import ExecutorPresence
from workloads.readers.spark.stages import SparkStage
from workloads.readers.spark.streams import Batch
from workloads.readers.timeline import Timeline, pause_causes


class Pause(NamedTuple):
    """The values for the fields of `Stage` with these names."""

    delay: float
    delay_causes: dict[str, float]
    not_before: float


def pause_before(
    stage: SparkStage,
    leads: Sequence[SparkStage],
    batch: Batch | None,
    busy: IntervalSet,
    presence: ExecutorPresence,
    timeline: Timeline,
) -> Pause:
    """The pause that the simulation has to repeat. `busy` is when any task was running.

    It leaves out what the simulation finds by itself: waits for an executor, for free cores and
    for a stream's trigger.
    """
    zero, submitted = busy.starts[0], stage.submitted
    ends = (lead.ends[max(0, bisect_right(lead.ends, submitted) - 1)] for lead in leads)
    since = max(ends, default=zero)
    could_launch = presence.of(stage.info.resource_profile_id).first_from(submitted)
    launch = min(busy.first_from(submitted), stage.attempts[0].launch)
    periods = IntervalSet([(since, submitted), (max(since, could_launch), launch)])
    not_before = 0.0
    if batch and batch.trigger and since <= batch.start:
        periods = IntervalSet(periods.without(IntervalSet([batch.wait] if batch.wait else [])))
        planning = periods.length_within(batch.start, launch)
        not_before = max(0, batch.trigger + planning - zero) / 1000
    causes = timeline.causes(*periods)
    delay = sum(end - start for start, end in periods) / 1000
    if unlogged := timeline.causes(*_with_missing_tasks(stage)).get("unknown"):
        causes["unknown"] = causes.get("unknown", 0) + unlogged
        delay += unlogged
    return Pause(delay, pause_causes(causes, usual="driver"), not_before)


def _with_missing_tasks(stage: SparkStage) -> list[Interval]:
    """The period from the stage's first launch to its end, if the log lacks some of its tasks."""
    if stage.log.missing_tasks(stage.runs[0]):
        return [(stage.attempts[0].launch, stage.ends[0])]
    return []
