"""Signs of too little memory in a recorded run: garbage collection, spill and shuffle waits."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from workloads import Application, Stage

_MIN_SHARE_OF_STAGE = 0.1  # Spark's UI marks garbage collection in red from this share on
_MIN_SHARE_OF_APPLICATION = 0.01  # a stage with less of the task time is not worth a mention


class MemorySymptom(NamedTuple):
    """A stage that spilled, or that spent a large share of its time on memory or on fetching."""

    application: Application
    stage: Stage
    run_seconds: float
    """The recorded time of the stage's tasks, including garbage collection and shuffle waits."""
    gc_seconds: float
    fetch_wait_seconds: float
    spill_mb: float
    """The MB that the stage spilled to disk."""

    @property
    def has_much_gc(self) -> bool:
        return self.gc_seconds >= _MIN_SHARE_OF_STAGE * self.run_seconds

    @property
    def has_long_fetches(self) -> bool:
        return self.fetch_wait_seconds >= _MIN_SHARE_OF_STAGE * self.run_seconds

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {
            "application": self.application.name,
            "stage": self.stage.name,
            "label": self.stage.label,
            "description": self.stage.description,
        }


def memory_symptoms(applications: Iterable[Application]) -> list[MemorySymptom]:
    """The stages of these applications that have a symptom, longest first."""
    found = []
    for application in applications:
        profiles = [(stage, stage.profile) for stage in application.stages if stage.profile]
        total = sum(profile.run_seconds for _, profile in profiles)
        for stage, profile in profiles:
            symptom = MemorySymptom(
                application,
                stage,
                profile.run_seconds,
                profile.gc_seconds,
                profile.fetch_wait_seconds,
                profile.spill_disk_mb,
            )
            matters = profile.run_seconds > _MIN_SHARE_OF_APPLICATION * total
            if matters and (symptom.spill_mb or symptom.has_much_gc or symptom.has_long_fetches):
                found.append(symptom)
    return sorted(found, key=lambda symptom: -symptom.run_seconds)
