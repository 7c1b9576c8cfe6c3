"""Works out from a Spark log what the application was doing at each instant."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import inf

from workloads.readers.intervals import Interval, IntervalSet
from workloads.readers.spark.events import ApplicationLog, StageAttempt
from workloads.readers.spark.stages import SparkStage
from workloads.readers.spark.streams import Streams
from workloads.readers.timeline import Timeline


class ExecutorPresence:
    """When the application had an executor, for each resource profile."""

    def __init__(self, log: ApplicationLog) -> None:
        lifetimes = defaultdict(list)
        for executor in log.executors:
            lifetimes[executor.profile].append((executor.added, executor.removed or inf))
        self._by_profile = {profile: IntervalSet(spans) for profile, spans in lifetimes.items()}
        self._any = IntervalSet(span for spans in lifetimes.values() for span in spans)
        if not all(executor.described for executor in log.executors):
            # The log does not say when some executor came, so no wait can be blamed on that.
            self._by_profile, self._any = {}, IntervalSet([(0, inf)])

    def of(self, profile: int) -> IntervalSet:
        """The times with an executor that can run a stage of this resource profile."""
        return self._by_profile.get(profile, self._any)


def spark_timeline(
    log: ApplicationLog, stages: Sequence[SparkStage], streams: Streams, presence: ExecutorPresence
) -> Timeline:
    """Build the timeline of causes for one application.

    Time with no other cause is the driver's.
    """
    logs = log.application_attempts
    runs = [(owner, run) for owner in logs for run in owner.runs.values()]
    spans = [_span(run, owner) for owner, run in runs]
    by_profile = defaultdict(list)
    for (owner, run), span in zip(runs, spans, strict=True):
        info = owner.stages.get(run.id)
        by_profile[info.resource_profile_id if info else 0].append(span)
    without_executors = (
        gap
        for profile, submitted in by_profile.items()
        for gap in IntervalSet(submitted).without(presence.of(profile))
    )
    kept = (
        task.winner
        for stage in stages
        if not stage.redone
        for task in stage.tasks
        if task.succeeded
    )
    first = min((start for start, _ in spans), default=log.last_time)
    last = max((end for _, end in spans), default=log.last_time)
    batches = dict.fromkeys(streams.batches.values())
    return Timeline(
        [
            ("work", ((attempt.launch, attempt.finish) for attempt in kept)),
            ("lost", ((a.launch, a.finish) for _, run in runs for a in run.attempts)),
            ("restart", _restarts(logs)),
            ("executors", without_executors),
            ("unknown", (gap for owner in logs for gap in _unlogged(owner))),
            ("scheduling", spans),
            ("startup", [(logs[0].begin, first)]),
            ("shutdown", [(last, log.ended)] if log.ended else []),
            ("driver", ((batch.start, batch.end) for batch in batches)),
            ("trigger", (batch.wait for batch in batches if batch.wait)),
        ]
    )


def _span(run: StageAttempt, log: ApplicationLog) -> Interval:
    """The period from a stage attempt's submission to its end."""
    launches = [attempt.launch for attempt in run.attempts]
    end = run.completed or max((attempt.finish for attempt in run.attempts), default=0)
    if not run.completed and (run.lacks_tasks or not end):
        end = max(end, (run.job and run.job.ended) or log.last_time)
    return min([run.submitted or end, *launches]), end


def _restarts(logs: Sequence[ApplicationLog]) -> Iterator[Interval]:
    """The gaps from the last stage of one application attempt to the first stage of the next."""
    for failed, following in pairwise(logs):
        ends = (_span(run, failed)[1] for run in failed.runs.values())
        starts = (_span(run, following)[0] for run in following.runs.values())
        yield max(ends, default=failed.begin), min(starts, default=following.last_time)


def _unlogged(log: ApplicationLog) -> Iterator[Interval]:
    """Times at which tasks, stages or whole jobs must have run, though their events are missing."""
    for run in log.runs.values():
        if log.missing_tasks(run):
            yield _span(run, log)
    for job in log.jobs.values():
        # A job's last stage is never skipped, unless the job has no partitions and ends at once.
        if job.succeeded and job.submitted and job.ended and (job.last_stage, 0) not in log.runs:
            yield job.submitted, job.ended
    for earlier, later in pairwise(sorted(log.jobs.values(), key=lambda job: job.id)):
        if later.id > earlier.id + 1 and earlier.submitted and later.submitted:
            yield earlier.ended or earlier.submitted, later.submitted
