"""The time that an application takes however many machines it has."""

from typing import NamedTuple

from workloads import Application, Workload
from workloads.precedence import waits


class Floor(NamedTuple):
    """The longest chain of tasks and pauses in an application."""

    seconds: float
    driver: float
    """The part of it that is the driver's pauses."""
    longest_task: float
    stage: str
    """The stage of that task."""

    def after(self, pause: float) -> "Floor":
        return self._replace(seconds=self.seconds + pause, driver=self.driver + pause)

    def then(self, time: float, stage: str | None = None) -> "Floor":
        """The chain with a launch, or with a task of `stage`, at its end."""
        longest = (time, stage) if stage and time > self.longest_task else self[2:]
        return Floor(self.seconds + time, self.driver, *longest)


def floors(workload: Workload) -> list[Floor]:
    """For each application, a completion time that no cluster of such machines can beat.

    Each stage lasts as long as its longest task on the fastest machine. When a lead ends,
    1 − overlap of that is still to come. Effects only ever add to this.
    """
    stages = {s.needs: s for each in workload.applications for s in each.stages if s.work}
    fastest = {needs: max(map(stages[needs].speed_on, workload.machines)) for needs in stages}
    return [_floor(each, fastest, workload.costs.launch) for each in workload.applications]


def _floor(
    application: Application, fastest: dict[tuple[object, ...], float], launch: float
) -> Floor:
    nothing = Floor(0.0, 0.0, 0.0, "")
    starts: dict[int, Floor] = {}
    ends: dict[int, Floor] = {}
    for position, (overlaps, lags, delay) in waits(application).items():
        stage = application.stages[position]
        length = max(stage.tasks) / fastest[stage.needs]
        held = max([nothing.after(delay), *(ends[lead].after(lag) for lead, lag in lags.items())])
        leads = ((starts if overlap else ends)[lead] for lead, overlap in overlaps.items())
        starts[position] = max([held.then(launch), *leads])
        rests = (
            ends[lead].then((1 - share) * length, stage.name) for lead, share in overlaps.items()
        )
        ends[position] = max([starts[position].then(length, stage.name), *rests])
    return max(ends.values(), default=nothing)
