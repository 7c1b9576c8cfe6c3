"""Joins the attempts at each stage, and the attempts at each of its tasks.

Spark may run a stage several times, for example after a fetch failure. We call each time a run.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count

from workloads.readers.interface import Context
from workloads.readers.spark.events import ApplicationLog, SparkAttempt, SparkJob, StageAttempt
from workloads.readers.spark.schema import StageInfo


@dataclass(eq=False, slots=True)
class SparkTask:
    """A partition of a stage, with the attempts to compute it."""

    partition: int
    attempts: list[SparkAttempt]
    """The task's attempts, in order of launch."""
    winner: SparkAttempt
    """The first attempt that succeeded. If none did, this is the last attempt to end."""

    @property
    def succeeded(self) -> bool:
        return self.winner.outcome == "success"


@dataclass(eq=False)
class SparkStage:
    """A stage that launched at least one task, over all its runs."""

    name: str
    log: ApplicationLog
    """The log of the application attempt that ran it."""
    info: StageInfo
    runs: Sequence[StageAttempt]
    tasks: list[SparkTask]
    attempts: list[SparkAttempt]
    """Every attempt, in order of launch."""
    submitted: int
    ends: list[int]
    """When each run ended."""
    parents: list["SparkStage"] = field(default_factory=list)
    redone: bool = False
    """True if another stage did the same work, so that this one's is lost work."""
    cached_from: "SparkStage | None" = None
    """The earlier stage that cached the RDD which this one reads."""

    @property
    def job(self) -> SparkJob | None:
        return self.runs[0].job

    @property
    def job_submitted(self) -> int:
        return min((self.job and self.job.submitted) or self.submitted, self.submitted)

    @cached_property
    def winners(self) -> list[SparkAttempt]:
        return [task.winner for task in self.tasks]


def recorded_stages(log: ApplicationLog, context: Context) -> list[SparkStage]:
    """The stages of every attempt of an application, in order of submission."""
    stages = []
    for number, earlier in enumerate(log.earlier_attempts, 1):
        for stage in _stages_in(earlier, context):
            stage.name += f" of attempt {number}"
            # A restarted program begins again, but a stream goes on from its checkpoint.
            stage.redone = not (stage.job and stage.job.batch)
            stages.append(stage)
    return stages + _stages_in(log, context)


def _stages_in(log: ApplicationLog, context: Context) -> list[SparkStage]:
    by_stage = defaultdict(list)
    for key, run in sorted(log.runs.items()):
        where = f"stage {run.id} of {log.name!r:.80}"
        context.skip(
            "task", "of a finished stage, but not in the log", where, log.missing_tasks(run)
        )
        by_stage[key[0]].append(run)
    stages = {}
    for number, all_runs in by_stage.items():
        if stage := _stage(log, all_runs):
            context.count(stages=1, tasks=len(stage.tasks))
            stages[number] = stage
    _mark_revived(stages)
    in_order = sorted(stages.values(), key=lambda stage: (stage.submitted, stage.info.stage_id))
    _link_parents(in_order, log, context)
    if len(log.executors) > 1:  # with one executor there is no choice of place
        _link_caches(in_order)
    return in_order


def _stage(log: ApplicationLog, all_runs: Sequence[StageAttempt]) -> SparkStage | None:
    """The stage that these runs belong to, or None if they have no task."""
    number, last = all_runs[0].id, all_runs[-1]
    runs = [run for run in all_runs if run.attempts]
    by_partition: dict[int, list[SparkAttempt]] = defaultdict(list)
    for partition, attempt in _partitions(runs):
        by_partition[partition].append(attempt)
    tasks, attempts = [], []
    for partition, own in by_partition.items():
        own.sort(key=_launch)
        if successes := [attempt for attempt in own if attempt.outcome == "success"]:
            tasks.append(SparkTask(partition, own, min(successes, key=_finish)))
        elif not last.succeeded:  # otherwise the log has lost the success
            # Spark does not wait for the tasks of a failed stage to die.
            own = [_cut_at(attempt, last.completed) for attempt in own]
            tasks.append(SparkTask(partition, own, max(own, key=_finish)))
        attempts += own
    if not tasks:
        return None
    attempts.sort(key=_launch)
    tasks.sort(key=lambda task: (task.attempts[0].launch, task.partition))
    submitted = min(runs[0].submitted or attempts[0].launch, attempts[0].launch)
    ends = sorted(max(submitted, _end(run)) for run in runs)
    info = log.stages.get(number) or StageInfo(number)
    return SparkStage(f"stage {number}", log, info, runs, tasks, attempts, submitted, ends)


def _cut_at(attempt: SparkAttempt, time: int | None) -> SparkAttempt:
    if time is None or attempt.finish <= time:
        return attempt
    return replace(attempt, finish=max(attempt.launch, time))


def _mark_revived(stages: dict[int, SparkStage]) -> None:
    """Find the stages that Spark skipped at first, and ran only when their output was lost.

    Such a stage was submitted after its child. We move it before the child, whose failed first
    run then follows it. The total time is the same.
    """
    for _, stage in sorted(stages.items(), reverse=True):  # children have the higher numbers
        if stage.redone or stage.runs[0].failure is not None:
            for parent in filter(None, map(stages.get, stage.info.parent_ids or ())):
                if parent.submitted > stage.submitted:
                    parent.submitted, parent.redone = stage.submitted, True


def _link_parents(stages: Sequence[SparkStage], log: ApplicationLog, context: Context) -> None:
    """Set each stage's parents. A skipped parent is replaced by the stage that computed its RDD."""
    last_rdd = {
        number: max(rdd.rdd_id for rdd in info.rdd_info)
        for number, info in log.stages.items()
        if info.rdd_info
    }
    by_number: dict[int, SparkStage] = {}
    by_rdd: dict[int | None, SparkStage] = {}
    for stage in stages:
        numbers = stage.info.parent_ids or []
        context.count(edges=len(numbers))
        found = (by_number.get(number) or by_rdd.get(last_rdd.get(number)) for number in numbers)
        stage.parents = list(dict.fromkeys(filter(None, found)))
        by_number[stage.info.stage_id] = stage
        if stage.info.stage_id in last_rdd:
            by_rdd[last_rdd[stage.info.stage_id]] = stage


def _link_caches(stages: Sequence[SparkStage]) -> None:
    """Link each stage that reads a cached RDD to the first stage that computed that RDD.

    They are linked only if both have the same partitions, so that task i reads from task i.
    """

    def partitions(stage: SparkStage) -> set[int]:
        return {task.partition for task in stage.tasks}

    computed_by: dict[int, SparkStage] = {}
    for stage in stages:
        cached = sorted((rdd.rdd_id for rdd in stage.info.rdd_info if rdd.cached), reverse=True)
        source = next(filter(None, map(computed_by.get, cached)), None)
        if source and source.ends[0] <= stage.submitted and partitions(source) == partitions(stage):
            stage.cached_from = source
        for rdd in cached:
            computed_by.setdefault(rdd, stage)


def _launch(attempt: SparkAttempt) -> int:
    return attempt.launch


def _finish(attempt: SparkAttempt) -> int:
    return attempt.finish


def _end(run: StageAttempt) -> int:
    end = max(attempt.finish for attempt in run.attempts)  # spare copies may outlive the run
    return min(end, run.completed or end)


def _partitions(runs: Sequence[StageAttempt]) -> Iterator[tuple[int, SparkAttempt]]:
    """Yield each attempt with the number of its partition.

    Before Spark 3.3, a log gives only the index within a run. A retry runs the missing partitions
    in order: those that never succeeded, and then those whose output lay on a removed executor.
    """
    fresh = count(-1, -1)
    done: dict[int, SparkAttempt] = {}
    known: set[int] = set()
    for run in runs:
        missing: list[int] = []
        if run is not runs[0]:
            size = max(run.size, len({attempt.index for attempt in run.attempts}))
            missing = _missing(known, done, size, min(map(_launch, run.attempts)))
        for attempt in run.attempts:
            if attempt.partition >= 0 or attempt.index is None:
                partition = attempt.partition if attempt.partition >= 0 else next(fresh)
            elif run is runs[0]:
                partition = attempt.index
            else:
                inside = 0 <= attempt.index < len(missing)
                partition = missing[attempt.index] if inside else next(fresh)
            known.add(partition)
            if attempt.outcome == "success":
                done[partition] = attempt
            yield partition, attempt
        if run is runs[0]:
            most = sum(len(run.attempts) for run in runs)
            known.update(range(min(run.size, most)))


def _missing(known: set[int], done: dict[int, SparkAttempt], size: int, time: int) -> list[int]:
    """The `size` partitions that a retry at `time` most likely ran."""

    def rank(partition: int) -> tuple[int, int]:
        if partition not in done:
            return 0, partition
        removed = done[partition].executor.removed
        return 1 if removed is not None and removed <= time else 2, partition

    return sorted(sorted(known, key=rank)[:size])
