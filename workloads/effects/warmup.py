"""Warm-up: what an executor's first tasks pay, and its first tasks of each stage.

Deserialization time measures a part of it. The rest, such as compiling code, shows only in that
the first tasks take longer than later ones.
"""

from collections.abc import Mapping, Sequence
from statistics import median

from workloads.effects.samples import (
    MAX_SETUP_SHARE,
    MIN_Z_SCORE,
    Sample,
    difference,
    grouped,
    pooled,
    usual_seconds,
)

# A warm-up below this share of the tasks that pay it stays part of their work.
_MIN_WARMUP_SHARE = 0.05


def _deserialize_seconds(samples: Sequence[Sample]) -> float:
    return median(sample.attempt.deserialize_seconds for sample in samples)


def _notable(seconds: float, samples: Sequence[Sample]) -> float:
    """`seconds`, unless it is slight; and never nearly all of the tasks' time."""
    usual = usual_seconds(samples)
    return (
        round(min(seconds, MAX_SETUP_SHARE * usual), 6)
        if seconds >= _MIN_WARMUP_SHARE * usual
        else 0.0
    )


def executor_warmups(samples: Sequence[Sample]) -> dict[str, float]:
    """By machine, how much longer its very first tasks took than other first tasks of a stage."""
    cold = [sample for sample in samples if sample.first_of_stage]
    if not (others := [sample for sample in cold if not sample.first_on_executor]):
        return {}
    usual = _deserialize_seconds(others)
    fitted = pooled(
        (
            [sample for sample in own if sample.first_on_executor],
            [sample for sample in own if not sample.first_on_executor],
        )
        for own in grouped(cold, lambda sample: sample.stage)
    )
    least = fitted.seconds if fitted.score >= MIN_Z_SCORE else 0.0
    found = {
        own[0].node: _notable(max(least, _deserialize_seconds(own) - usual), own)
        for own in grouped(
            (sample for sample in cold if sample.first_on_executor), lambda sample: sample.node
        )
    }
    return {machine: seconds for machine, seconds in found.items() if seconds}


def stage_warmup(samples: Sequence[Sample], usual: float, executors: Mapping[str, float]) -> float:
    """How much longer the first tasks of one stage took on each executor than the later ones.

    `usual` is `warm_deserialize_seconds`. `executors` holds the warm-ups already counted.
    """
    if not (cold := [sample for sample in samples if sample.first_of_stage]):
        return 0.0
    warm = [sample for sample in samples if not sample.first_of_stage]
    found = difference(cold, warm)
    if found.score >= MIN_Z_SCORE and found.seconds > 0:
        return _notable(found.seconds, cold)
    own = (
        _deserialize_seconds([sample]) - sample.first_on_executor * executors.get(sample.node, 0.0)
        for sample in cold
    )
    return _notable(median(own) - usual, cold)


def warm_deserialize_seconds(samples: Sequence[Sample]) -> float:
    """The seconds that a task spends deserializing when its executor knows its stage."""
    warm = [sample for sample in samples if not sample.first_of_stage]
    return _deserialize_seconds(warm) if warm else 0.0
