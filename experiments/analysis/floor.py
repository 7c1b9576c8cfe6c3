"""The floor: the time that a workload takes however many machines it has."""

from typing import NamedTuple

import numpy as np

from workloads import Application, Workload
from workloads.precedence import arrivals, waits


class Floor(NamedTuple):
    """The longest chain of tasks and pauses in an application."""

    seconds: float
    driver: float
    """The seconds of the chain in which no task runs: pauses, and waits for a trigger."""
    longest_task: float
    stage: str
    """The name of the stage that has the chain's longest task."""

    def after(self, pause: float) -> "Floor":
        return self._replace(seconds=self.seconds + pause, driver=self.driver + pause)

    def then(self, time: float, stage: str | None = None) -> "Floor":
        """Return this chain extended by `time` seconds: a task of `stage`, or else a launch."""
        longest = (time, stage) if stage and time > self.longest_task else self[2:]
        return Floor(self.seconds + time, self.driver, *longest)


class WorkloadFloor(NamedTuple):
    """The floor of a whole workload, and the application that sets it."""

    seconds: float
    application: Application | None
    """The application that sets the floor, or None if no task has any work."""
    chain: Floor
    arrival: float
    """The part of `seconds` that passes before this application is submitted."""
    applications: int
    """The number of applications that have work."""


def workload_floor(workload: Workload, percentile: float | None, origin: float) -> WorkloadFloor:
    """The floor of the time from `origin` to the last end, or of a percentile of durations."""
    every = floors(workload)
    earliest = arrivals(workload, lambda index, arrival: arrival + every[index].seconds)
    by_name = {app.name: time for app, time in zip(workload.applications, earliest, strict=True)}
    pairs = zip(every, workload.applications, strict=True)
    chains = [(chain, application) for chain, application in pairs if chain.seconds]
    if not chains:
        return WorkloadFloor(0.0, None, Floor(0.0, 0.0, 0.0, ""), 0.0, 0)

    def duration(pair: tuple[Floor, Application]) -> float:
        return pair[1].startup + pair[0].seconds + pair[1].shutdown

    def submission(application: Application) -> float:
        return by_name[application.name] - application.startup - origin

    if percentile is None:
        chain, application = last = max(chains, key=lambda p: submission(p[1]) + duration(p))
        arrival = submission(application)
        return WorkloadFloor(arrival + duration(last), application, chain, arrival, len(chains))
    floor = float(np.percentile([duration(pair) for pair in chains], percentile))
    chain, application = min(chains, key=lambda pair: abs(duration(pair) - floor))
    return WorkloadFloor(floor, application, chain, 0.0, len(chains))


def floors(workload: Workload) -> list[Floor]:
    """For each application, a completion time that no cluster of such machines can beat.

    Each stage lasts as long as its longest task on the fastest machine. When a lead ends, its
    follower still has a share of 1 − overlap of that time to run. Effects can only add time.
    """
    stages = {stage.needs: stage for stage in workload.stages if stage.work}
    fastest = {needs: max(map(stages[needs].speed_on, workload.machines)) for needs in stages}
    launch = workload.costs.launch
    return [_floor(application, fastest, launch) for application in workload.applications]


def _floor(
    application: Application, fastest: dict[tuple[object, ...], float], launch: float
) -> Floor:
    nothing = Floor(0.0, 0.0, 0.0, "")
    starts: dict[int, Floor] = {}
    ends: dict[int, Floor] = {}
    for position, (overlaps, lags, delay) in waits(application).items():
        stage = application.stages[position]
        length = max(stage.tasks) / fastest[stage.needs]
        held = max([nothing, *(ends[lead].after(lag) for lead, lag in lags.items())])
        held = held.after(max(0.0, delay - held.seconds))
        leads = ((starts if overlap else ends)[lead] for lead, overlap in overlaps.items())
        starts[position] = max([held.then(launch), *leads])
        rests = (
            ends[lead].then((1 - share) * length, stage.name) for lead, share in overlaps.items()
        )
        ends[position] = max([starts[position].then(length, stage.name), *rests])
    return max(ends.values(), default=nothing)
