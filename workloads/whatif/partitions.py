"""Cuts a stage into another number of tasks, with more or less data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from math import fsum
from statistics import median_low
from typing import Any, TypeVar

from workloads.effects.task_time import Overhead, without_cold_starts
from workloads.model import Application, Stage, StageProfile
from workloads.model.profile import PARTITION_PROPERTIES, REDUCES

_Value = TypeVar("_Value")

_HOT_KEY_RATIO = 2.0
"""A shuffle partition holds a hot key if it is this many times as large as the median one."""
_NO_PROFILE = StageProfile()
_DATA_METRICS = (
    "input_mb",
    "input_records",
    "shuffle_read_mb",
    "shuffle_read_records",
    "shuffle_write_mb",
    "output_mb",
    "output_records",
    "spill_disk_mb",
    "spill_memory_mb",
    "cached_mb",
)
_TIME_METRICS = ("run_seconds", "gc_seconds", "fetch_wait_seconds")


def profile_of(stage: Stage) -> StageProfile:
    """The stage's profile.

    If it has none and is called "reduce", it counts as MapReduce's reduces.
    """
    if stage.profile:
        return stage.profile
    return StageProfile(REDUCES, len(stage.tasks)) if stage.name == "reduce" else _NO_PROFILE


def partition_settings(application: Application, *, stated: bool = False) -> dict[str, int]:
    """The properties that set the application's numbers of tasks, with their current values.

    If stages had different values, the value of the stage with the most work is given. A
    property that was not set gets that stage's number of tasks, or is left out if `stated`.
    """
    found = {}
    for stage in sorted(application.stages, key=lambda stage: stage.work):
        profile = profile_of(stage)
        if profile.partitioning in PARTITION_PROPERTIES and (profile.partitions or not stated):
            found[profile.partitioning] = int(profile.partitions or len(stage.tasks))
    return found


def hot_tasks(stage: Stage) -> list[int]:
    """The tasks of a shuffle stage that read far more than the median task.

    If the log has no sizes, the tasks' work stands in for them.
    """
    stage = without_cold_starts(stage)
    sizes = profile_of(stage).task_mb or stage.tasks
    limit, usual_work = _HOT_KEY_RATIO * median_low(sizes), median_low(stage.tasks)
    return [i for i, size in enumerate(sizes) if size > limit and stage.tasks[i] > usual_work]


def scaled_tasks(stage: Stage, factor: float) -> tuple[float, ...]:
    """Each task's work times `factor`. A task that never succeeded keeps its time."""
    abandoned = set(stage.abandoned)
    return tuple(
        work if index in abandoned else round(work * factor, 6)
        for index, work in enumerate(stage.tasks)
    )


def repartitioned(
    stage: Stage, count: int, data: float, overhead: Overhead, hot: Sequence[int] = ()
) -> Stage:
    """`stage` with `count` tasks that together read `data` times as much.

    Every task pays the `overhead`. The rest of the work follows the data. What the `hot` tasks
    have above the median stays in one task each, because one key cannot be split.

    >>> repartitioned(Stage("join", [11, 11]), count=4, data=1, overhead=Overhead(1)).tasks
    (6.0, 6.0, 6.0, 6.0)
    >>> repartitioned(Stage("join", [10, 10, 50]), 6, 1, Overhead(0), hot=[2]).tasks
    (5.0, 5.0, 5.0, 5.0, 45.0, 5.0)
    """
    old_count = len(stage.tasks)

    def spread(amounts: Sequence[float]) -> list[float]:
        return [round(data * amount, 6) for amount in _spread(amounts, count, hot)]

    # Each new task takes its hosts and its bad luck from the old task that it was cut from.
    sources = [index * old_count // count for index in range(count)]

    def inherited(by_task: Mapping[int, _Value]) -> dict[int, _Value]:
        return {new: by_task[old] for new, old in enumerate(sources) if old in by_task}

    tasks = spread([max(0.0, work - overhead.per_task - overhead.warmup) for work in stage.tasks])
    for new, old in enumerate(sources):
        fixed = min(stage.tasks[old], overhead.per_task)
        warmup = min(stage.tasks[old] - fixed, overhead.warmup) * min(1, old_count / count)
        tasks[new] = round(tasks[new] + fixed + warmup, 6)
    changes: dict[str, Any] = {
        "tasks": tasks,
        "failures": inherited(stage.failures),
        "stragglers": inherited(stage.stragglers),
        "hosts": [stage.hosts[old] for old in sources] if stage.hosts else (),
        "output_mb": {follower: data * size for follower, size in stage.output_mb.items()},
    }
    if count != old_count:
        changes["abandoned"] = list(inherited(dict.fromkeys(stage.abandoned)))
        changes["recorded_tasks"] = ()
    if isinstance(stage.input_mb, Sequence):
        changes["input_mb"] = spread(stage.input_mb)
    else:
        changes["input_mb"] = stage.input_mb * data * old_count / count
    if profile := stage.profile:
        sizes = spread(profile.task_mb) if profile.task_mb else ()
        changes["profile"] = _scaled_profile(
            profile, sizes, data, fsum(tasks) / (stage.work or 1), count / old_count
        )
    return replace(stage, **changes)


def _spread(amounts: Sequence[float], count: int, hot: Sequence[int]) -> list[float]:
    """Redistribute the tasks' `amounts` over `count` tasks, keeping their order and their total.

    What a `hot` task has above the median is not split, and goes whole to one new task.
    """
    if count == len(amounts):
        return list(amounts)
    usual = median_low(amounts)
    excess = {index: max(0.0, amounts[index] - usual) for index in hot}
    even = [amount - excess.get(index, 0.0) for index, amount in enumerate(amounts)] + [0.0]
    totals = list(accumulate(even, initial=0.0))
    cuts = (divmod(piece * len(amounts), count) for piece in range(count + 1))
    reached = [totals[whole] + even[whole] * rest / count for whole, rest in cuts]
    pieces = [max(0.0, end - start) for start, end in pairwise(reached)]
    for index, amount in excess.items():
        pieces[index * count // len(amounts)] += amount
    return pieces


def _scaled_profile(
    profile: StageProfile, task_mb: Sequence[float], data: float, time: float, tasks: float
) -> StageProfile:
    changes: dict[str, Any] = {name: data * getattr(profile, name) for name in _DATA_METRICS}
    changes |= {name: time * getattr(profile, name) for name in _TIME_METRICS}
    deserialize_seconds = min(1, tasks) * profile.deserialize_seconds
    return replace(profile, task_mb=task_mb, deserialize_seconds=deserialize_seconds, **changes)
