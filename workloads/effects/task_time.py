"""Splits a task's work into a fixed overhead and a part that grows with its data.

    work = overhead + bytes × rate × crowding

The rate is each task's own, so that skew and noise carry over into a prediction. `crowding` is the
slowdown from sharing disks and the network with more tasks than in the recorded run.
docs/explanation/accuracy.md says which runs the constants were fitted to.
"""

from dataclasses import replace
from math import expm1
from statistics import StatisticsError, correlation, linear_regression, median
from typing import NamedTuple

from workloads.model import Stage, StageProfile

SPARK_TASK_SECONDS = 0.04
"""What a task in a running executor costs with no data: scheduling it and opening its files."""
JVM_TASK_SECONDS = 3.0
"""What a task costs with no data if it starts its own JVM, as in MapReduce."""
SCAN_CROWDING_POWER = 0.1
SHUFFLE_CROWDING_POWER = 0.3
"""If r times as many tasks run at once, moving data takes r ** SHUFFLE_CROWDING_POWER as long."""
WARMUP_PER_DESERIALIZE_SECOND = 2.0
"""The warm-up assumed per second of deserialization, for running code that is not compiled yet."""
_MAX_OVERHEAD_SHARE = 0.9
"""The overhead is at most this share of the median task's work."""
_MIN_TASKS_FOR_REGRESSION = 8
_MIN_CORRELATION = 0.7
_REGULAR_WITHIN, _MAX_OUTLIER_SHARE = 0.05, 0.15
"""A stage's task times are regular if all but 15% of them are within 5% of the median."""
_IO_BOUND_MB_PER_S = 1.0
"""A task that reads at least this fast is I/O-bound, so crowding slows down all of its work."""


class Overhead(NamedTuple):
    """The seconds of a task's work that do not depend on how much it reads."""

    per_task: float
    warmup: float = 0.0
    """The mean warm-up per task that the log suggests but does not prove.

    Its total does not grow with the number of tasks.
    """


def task_overhead(stage: Stage, *, own_jvm: bool) -> Overhead:
    """Estimate the overhead of the stage's tasks.

    If they read different amounts, a regression of work on size gives it. Otherwise we use the
    system's usual overhead, and estimate warm-up from the time spent in deserialization.
    """
    if not stage.profile:
        return Overhead(0.0)
    most = _MAX_OVERHEAD_SHARE * median(stage.tasks)
    if (intercept := _intercept(stage)) is not None:
        return Overhead(min(intercept, most))
    per_task = min(JVM_TASK_SECONDS if own_jvm else SPARK_TASK_SECONDS, most)
    warmup = WARMUP_PER_DESERIALIZE_SECOND * stage.profile.deserialize_seconds / len(stage.tasks)
    return Overhead(per_task, min(warmup, most - per_task))


def with_likely_warmup(stage: Stage, slots: float) -> Stage:
    """Move the warm-up that a stage of one wave probably had from its work into `Stage.warmup`.

    Such a stage has no warm tasks to compare with, so its log cannot prove any warm-up. But on
    fewer slots, most of its tasks would be warm.
    """
    if not (profile := stage.profile) or len(stage.tasks) > slots:
        return stage
    likely = WARMUP_PER_DESERIALIZE_SECOND * profile.deserialize_seconds / len(stage.tasks)
    seconds = round(min(likely, min(stage.tasks) / 2), 6)
    if not seconds:
        return stage
    return replace(
        stage,
        tasks=[round(work - seconds, 6) for work in stage.tasks],
        warmup=stage.warmup + seconds,
        profile=replace(profile, deserialize_seconds=0.0),
    )


def cold_starts(stage: Stage) -> list[float]:
    """For each task, the part of its work that was an unusually long executor warm-up."""
    starts = stage.profile.cold_starts if stage.profile else {}
    return [min(work, starts.get(index, 0.0)) for index, work in enumerate(stage.tasks)]


def without_cold_starts(stage: Stage) -> Stage:
    """`stage` with its `cold_starts` taken out of its tasks' work."""
    if not (profile := stage.profile) or not profile.cold_starts:
        return stage
    starts = cold_starts(stage)
    deserialize_seconds = max(0.0, profile.deserialize_seconds - sum(starts))
    return replace(
        stage,
        tasks=[round(work - start, 6) for work, start in zip(stage.tasks, starts, strict=True)],
        profile=replace(profile, cold_starts={}, deserialize_seconds=deserialize_seconds),
    )


def with_cold_starts_of(original: Stage, changed: Stage) -> Stage:
    """Put the `cold_starts` of `original` back into `changed`, which may have other tasks."""
    if not (original.profile and original.profile.cold_starts and changed.profile):
        return changed
    tasks = list(changed.tasks)
    moved: dict[int, float] = {}
    for old, seconds in enumerate(cold_starts(original)):
        if seconds:
            new = old * len(tasks) // len(original.tasks)
            moved[new] = max(seconds, moved.get(new, 0.0))
    for index, seconds in moved.items():
        tasks[index] = round(tasks[index] + seconds, 6)
    total = changed.profile.deserialize_seconds + sum(moved.values())
    profile = replace(changed.profile, cold_starts=moved, deserialize_seconds=total)
    return replace(changed, tasks=tasks, profile=profile)


def _intercept(stage: Stage) -> float | None:
    """The work of a task that reads nothing, if the tasks' sizes explain their work well enough."""
    sizes = stage.profile.task_mb if stage.profile else ()
    if len(sizes) < _MIN_TASKS_FOR_REGRESSION or min(sizes) > max(sizes) / 2:
        return None
    try:
        if correlation(sizes, stage.tasks) < _MIN_CORRELATION:
            return None
    except StatisticsError:  # all times are equal
        return None
    return max(0.0, linear_regression(sizes, stage.tasks).intercept)


def times_vary(stage: Stage) -> bool:
    """True if the stage's tasks differ in time as tasks do that share disks and a network."""
    usual = median(stage.tasks or [0])
    irregular = sum(abs(work - usual) > _REGULAR_WITHIN * usual for work in stage.tasks)
    return irregular > _MAX_OUTLIER_SHARE * len(stage.tasks)


def crowding(stage: Stage, ratio: float, *, has_metrics: bool) -> float:
    """How many times as long the stage's work takes with `ratio` times as many tasks at once.

    Only the time that goes into moving data is affected, so a task that only computes or sleeps
    keeps its time. If the log has no metrics, we assume that all tasks move data.
    """
    profile = stage.profile or StageProfile()
    exposed = 1.0
    if has_metrics and profile.run_seconds:
        moving = (profile.input_mb + profile.shuffle_read_mb) / _IO_BOUND_MB_PER_S
        exposed = min(1.0, (moving + profile.fetch_wait_seconds) / profile.run_seconds)
    power = SHUFFLE_CROWDING_POWER if reads_shuffle(stage) else SCAN_CROWDING_POWER
    return float(1 + exposed * (ratio**power - 1))


def aggregated_growth(profile: StageProfile, data: float, tasks: float) -> float:
    """A partial aggregation's growth in output, for multiples of its `data` and its `tasks`.

    A task writes one row for each key that it sees. Of k equally likely keys, n rows hit
    k × (1 − exp(−n / k)), and the recorded numbers of rows give k. The result is at most `data`,
    because a small output cannot tell us how long a much larger one takes to read.
    """
    rows = profile.input_records + profile.shuffle_read_records
    if not 0 < profile.output_records < rows:
        return data
    reduction = rows / profile.output_records
    rows_per_key = reduction
    for _ in range(100):  # solves x = reduction × (1 − exp(−x))
        rows_per_key = -reduction * expm1(-rows_per_key)
    return min(data, tasks * expm1(-rows_per_key * data / tasks) / expm1(-rows_per_key))


def reads_shuffle(stage: Stage) -> bool:
    """True if the stage's tasks read the output of other stages, and not splits of an input."""
    return stage.profile.partitioning != "splits" if stage.profile else bool(stage.after)
