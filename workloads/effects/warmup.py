"""Estimates warm-up: the extra time of an executor's first tasks, and its first of each stage.

Spark measures a part of it as deserialization time. The rest, such as compiling code, shows only in
that the first tasks take longer than later ones.
"""

from collections.abc import Iterable, Sequence
from statistics import median

from workloads.effects.samples import (
    MAX_SETUP_SHARE,
    Sample,
    difference,
    grouped,
    pooled_difference,
    usual_seconds,
)

_MIN_WARMUP_SHARE = 0.05
"""A warm-up below this share of the tasks that pay it stays part of their work."""
_MAX_WARMUP_PER_DESERIALIZE_SECOND = 4.0
"""With too few tasks for a statistical test, a warm-up is still accepted if it is at most this many
times the extra deserialization time.
"""
_OUTLIER_FACTOR, _OUTLIER_SECONDS = 3.0, 1.0
"""A warm-up is unusual if it exceeds `_OUTLIER_FACTOR` × the median + `_OUTLIER_SECONDS`."""


def executor_warmups(samples: Sequence[Sample], nodes: Iterable[str]) -> dict[str, float]:
    """For each node, how much longer its executors' very first tasks took.

    They are compared with tasks that were the first of their stage on an executor already in use.
    What only one executor paid is left to `cold_start`, because the next one may not pay it.
    Those of the `nodes` that ran no task get the median warm-up.
    """
    first_of_stage = [sample for sample in samples if sample.first_of_stage]
    if not (later := [sample for sample in first_of_stage if not sample.first_on_executor]):
        return {}
    usual = deserialize_seconds(later)
    fitted = pooled_difference(
        ([s for s in group if s.first_on_executor], [s for s in group if not s.first_on_executor])
        for group in grouped(first_of_stage, lambda sample: sample.stage)
    )
    least = fitted.seconds if fitted.is_proven else 0.0
    very_first = (sample for sample in first_of_stage if sample.first_on_executor)
    measured = [
        (group[0].node, _if_notable(max(least, deserialize_seconds(group) - usual), group))
        for group in grouped(very_first, lambda sample: sample.attempt.executor)
    ]
    typical = median([seconds for _, seconds in measured] or [0.0])
    found: dict[str, float] = {}
    for node, seconds in measured:
        if seconds > _OUTLIER_FACTOR * typical + _OUTLIER_SECONDS:
            seconds = typical
        found[node] = min(seconds, found.get(node, seconds))
    return {node: seconds for node in nodes if (seconds := found.get(node, typical))}


def container_warmup(samples: Sequence[Sample]) -> float:
    """What a Tez task pays for a new container. `samples` are all attempts of one application.

    The history shows how long a container takes to launch. Containers that start together slow
    each other, so the time of a quick one is used. A new JVM then runs its first task slowly. The
    history does not show by how much, so we assume that this costs as much again.
    """
    launches = sorted(filter(None, (sample.attempt.container_launch_seconds for sample in samples)))
    return round(2 * launches[len(launches) // 10], 6) if launches else 0.0


def first_in_container(samples: Sequence[Sample]) -> list[Sample]:
    """The first attempt in each Tez container."""
    known = (sample for sample in samples if sample.attempt.container)
    groups = grouped(known, lambda sample: sample.attempt.container)
    return [min(group, key=lambda sample: sample.attempt.launch) for group in groups]


def stage_warmup(samples: Sequence[Sample], warm_deserialize_seconds: float) -> float:
    """How much longer the first tasks of one stage took on each executor than the later ones."""
    if not (first := [sample for sample in samples if sample.first_of_stage]):
        return 0.0
    measured = median(_unexplained_deserialization(s) for s in first) - warm_deserialize_seconds
    found = difference(first, [sample for sample in samples if not sample.first_of_stage])
    extra = deserialize_seconds(first) - warm_deserialize_seconds
    if found.is_proven or (
        found.is_significant and found.seconds <= _MAX_WARMUP_PER_DESERIALIZE_SECOND * extra
    ):
        return _if_notable(found.seconds, first)
    return _if_notable(measured, first)


def cold_start(sample: Sample) -> float:
    """For a stage's first task on an executor, its deserialization time beyond the
    usual warm-up.
    """
    excess = _unexplained_deserialization(sample) if sample.first_of_stage else 0.0
    if excess < max(_OUTLIER_SECONDS, _MIN_WARMUP_SHARE * sample.seconds):
        return 0.0
    return round(min(excess, sample.seconds), 6)


def deserialize_seconds(samples: Sequence[Sample]) -> float:
    """The median time that these attempts spent in deserialization."""
    return median([sample.attempt.deserialize_seconds for sample in samples] or [0.0])


def _unexplained_deserialization(sample: Sample) -> float:
    return sample.attempt.deserialize_seconds - sample.warmup


def _if_notable(seconds: float, samples: Sequence[Sample]) -> float:
    """Return the warm-up `seconds`, or 0 if it is small compared with the tasks' usual time.

    The result is capped at `MAX_SETUP_SHARE` of that time.
    """
    usual = usual_seconds(samples)
    if seconds < _MIN_WARMUP_SHARE * usual:
        return 0.0
    return round(min(seconds, MAX_SETUP_SHARE * usual), 6)
