"""How well a replay matches its record. A replay simulates a recorded run with nothing changed."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from workloads import Application

if TYPE_CHECKING:
    from simulator import Result

MAX_TRUSTED_ERROR = 0.1
"""The replay error above which an answer is marked as rough. One application is enough."""


class Replay(NamedTuple):
    """The application whose replay is furthest from its recorded time."""

    application: Application
    simulated: float
    recorded: float
    policy: str
    applications: int
    """The number of applications that have work and a recorded time."""
    untrusted: int
    """How many applications have a replay error above `MAX_TRUSTED_ERROR`."""
    correction: float
    """The total recorded time of the applications, divided by their total simulated time."""

    @property
    def error(self) -> float:
        """Simulated time / recorded time − 1. It is negative if the replay is too fast."""
        return self.simulated / self.recorded - 1


def compare_with_record(result: "Result", recorded: Mapping[str, float]) -> Replay | None:
    """Compare a replay with the `recorded` completion times. Return None if there are none."""
    pairs = zip(result.workload.applications, result.applications, strict=True)
    replays = [
        Replay(application, ran.completion_time, time, result.policy, 0, 0, 1.0)
        for application, ran in pairs
        if (time := recorded.get(application.name)) and ran.completion_time
    ]
    if not replays:
        return None
    worst = max(replays, key=lambda replay: abs(replay.error))
    untrusted = sum(abs(replay.error) > MAX_TRUSTED_ERROR for replay in replays)
    correction = sum(r.recorded for r in replays) / sum(r.simulated for r in replays)
    return worst._replace(applications=len(replays), untrusted=untrusted, correction=correction)


def scaled_finishes(result: "Result", factor: float) -> list[float]:
    """When each application would finish if all took `factor` times as long.

    Arrivals are not scaled, except those of applications that wait for others. An application with
    no work gets 0.
    """
    finishes = []
    for application, ran in zip(result.workload.applications, result.applications, strict=True):
        certain = result.first_arrival if application.waits_for else ran.arrival
        extra = (factor - 1) * (ran.finish - certain)
        finishes.append(ran.finish + extra if ran.completion_time else 0.0)
    return finishes
