"""Joins the runs of each stage, and the attempts at each of its tasks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

from workloads.readers.interface import Context
from workloads.readers.spark.events import ApplicationLog, SparkAttempt, SparkJob, StageAttempt
from workloads.readers.spark.schema import StageInfo


@dataclass(eq=False, slots=True)
class SparkTask:
    """A partition of a stage that was computed."""

    partition: int
    attempts: list[SparkAttempt]
    """In order of launch."""
    winner: SparkAttempt
    """The first to succeed. A later success was a spare copy, or made lost output again."""


@dataclass(eq=False)
class SparkStage:
    """A stage with at least one successful task, in all its runs."""

    info: StageInfo
    job: SparkJob | None
    tasks: list[SparkTask]
    attempts: list[SparkAttempt]
    """In order of launch, with those of tasks that never succeeded."""
    submitted: int
    ends: list[int]
    """When each run ended."""

    @property
    def name(self) -> str:
        return f"stage {self.info.stage_id}"

    @cached_property
    def winners(self) -> list[SparkAttempt]:
        return [task.winner for task in self.tasks]


def recorded_stages(log: ApplicationLog, context: Context) -> list[SparkStage]:
    """The stages in order of submission, with their tasks in order of launch."""
    by_stage = defaultdict(list)
    for key in sorted(log.runs):
        if log.runs[key].attempts:
            by_stage[key[0]].append(log.runs[key])
    stages = []
    for number, runs in by_stage.items():
        info = log.stages.get(number) or StageInfo(number)
        if tasks := _tasks(runs):
            context.count(stages=1, tasks=len(tasks))
            attempts = sorted((attempt for run in runs for attempt in run.attempts), key=_launch)
            submitted = min(runs[0].submitted or attempts[0].launch, attempts[0].launch)
            ends = sorted(max(submitted, _end(run)) for run in runs)
            stages.append(SparkStage(info, runs[0].job, tasks, attempts, submitted, ends))
    for run in log.runs.values():
        if run.completed and not run.failed and not run.number and (run.id, 1) not in log.runs:
            missing = run.size - sum(attempt.outcome == "success" for attempt in run.attempts)
            where = f"stage {run.id} of {log.name!r:.80}"
            context.skip("task", "of a finished stage, but not in the log", where, max(0, missing))
    return sorted(stages, key=lambda stage: (stage.submitted, stage.info.stage_id))


def _launch(attempt: SparkAttempt) -> int:
    return attempt.launch


def _end(run: StageAttempt) -> int:
    end = max(attempt.finish for attempt in run.attempts)  # spare copies may outlive the run
    return min(end, run.completed or end)


def _tasks(runs: Sequence[StageAttempt]) -> list[SparkTask]:
    by_partition: dict[int, list[SparkAttempt]] = defaultdict(list)
    for partition, attempt in _partitions(runs):
        by_partition[partition].append(attempt)
    tasks = []
    for partition, attempts in by_partition.items():
        if successes := [attempt for attempt in attempts if attempt.outcome == "success"]:
            winner = min(successes, key=lambda attempt: attempt.finish)
            tasks.append(SparkTask(partition, sorted(attempts, key=_launch), winner))
    return sorted(tasks, key=lambda task: (task.attempts[0].launch, task.partition))


def _partitions(runs: Sequence[StageAttempt]) -> Iterator[tuple[int, SparkAttempt]]:
    """Each attempt after its partition.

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
