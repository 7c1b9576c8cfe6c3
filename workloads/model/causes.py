"""The names of the causes to which a run's time is charged, and of the ways a run can end."""

from collections.abc import Mapping
from math import fsum

from workloads.errors import InputError, unknown
from workloads.model.checks import amount

OUTCOMES = ("succeeded", "failed", "killed", "unfinished")

CAUSES = (
    "work",  # tasks were running
    "queueing",  # a stage was ready, but had no container
    "startup",  # before the first job: the master and the driver start
    "executors",  # a stage was submitted, but the application had no executor
    "scheduling",  # a stage was submitted and had executors, but no task was launched yet
    "driver",  # no stage was submitted and nothing was running
    "other_stages",  # the driver submitted the stage later, while other stages were running
    "trigger",  # a stream waited for its next batch
    "restart",  # an attempt of the application had ended, and the next had not begun its work
    "lost",  # only attempts were running whose results were thrown away
    "unknown",  # the log lacks the events of this time
    "shutdown",  # after the last job
)

DRIVER_CAUSES = ("driver", "scheduling", "startup", "shutdown")
"""The causes of a stage's delay that a quicker driver or application master would remove."""


def checked_causes(owner: str, what: str, value: object) -> dict[str, float]:
    """Check a mapping from the names in `CAUSES` to seconds."""
    if not isinstance(value, Mapping):
        raise InputError(f"{owner}: {what} must map causes to seconds, not {value!r:.80}")
    for cause in value:
        if cause not in CAUSES:
            raise InputError(f"{owner}: {unknown('cause', str(cause), CAUSES)}")
    return {cause: amount(owner, what, seconds) for cause, seconds in value.items()}


def split_pause(seconds: float, parts: Mapping[str, float], rest: str) -> dict[str, float]:
    """Split a pause among its causes. What `parts` does not cover goes to the cause `rest`.

    If the pause is shorter than its parts, they all shrink in proportion.

    >>> split_pause(24, {"unknown": 20}, "driver")
    {'unknown': 20.0, 'driver': 4.0}
    """
    stated = fsum(parts.values())
    scale = seconds / stated if stated > seconds else 1.0
    causes = {cause: part * scale for cause, part in parts.items()}
    if seconds > stated:
        causes[rest] = causes.get(rest, 0.0) + seconds - stated
    return causes
