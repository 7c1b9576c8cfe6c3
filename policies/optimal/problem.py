"""A workload as the classical problem: whole tasks, strict edges and no effects."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from math import floor, gcd, inf, lcm
from typing import NamedTuple

from workloads import Stage, Workload
from workloads.precedence import waits
from workloads.tolerances import ROUNDING

# The solver needs whole numbers. A known schedule is at most this many ticks long.
_MAX_TICKS = 1_000_000


class Lead(NamedTuple):
    """One incoming edge of a stage."""

    stage: int
    lag: float | None
    """The delay between the lead's end and the follower's launch. With None, it launches freely."""
    near: float
    """The transfer time between two tasks on different machines of one rack."""
    far: float
    """The transfer time between two tasks in different racks."""


class ProblemStage(NamedTuple):
    """A stage that has work."""

    spec: Stage
    application: int
    delay: float
    """The least time from its application's arrival to the launch of a task."""
    leads: list[Lead]
    seconds: dict[int, dict[int, float]]
    """For each task that has work: its time on each machine that can run it."""


class Problem:
    """Stages are keyed by `StageState.index`, leads first. Times count from the first arrival."""

    def __init__(self, workload: Workload) -> None:
        self.workload = workload
        self.origin = min((application.arrival for application in workload.applications), default=0)
        self.arrivals = [application.arrival - self.origin for application in workload.applications]
        self.workflow = list(_workflow(workload))
        """For each application, the applications that it waits for.

        Each comes with the time from its last task to the arrival of the waiting application.
        """
        self.stages: dict[int, ProblemStage] = {}
        first = 0
        for number, application in enumerate(workload.applications):
            for position, (overlaps, lags, delay) in waits(application).items():
                spec = application.stages[position]
                speeds = [spec.speed_on(machine) for machine in workload.machines]
                seconds = {
                    task: {machine: work / speed for machine, speed in enumerate(speeds) if speed}
                    for task, work in enumerate(spec.tasks)
                    if work
                }
                leads = [
                    Lead(first + lead, lags.get(lead), *self._transfer(first + lead, spec))
                    for lead in overlaps
                ]
                self.stages[first + position] = ProblemStage(spec, number, delay, leads, seconds)
            first += len(application.stages)

    def _transfer(self, lead_index: int, follower: Stage) -> tuple[float, float]:
        lead, network = self.stages[lead_index], self.workload.network
        if not network:
            return 0.0, 0.0
        pairs = len(lead.seconds) * (len(follower.tasks) - follower.tasks.count(0.0))
        mb = lead.spec.output_mb.get(follower.name, 0.0) / pairs
        far = min(network.cluster_mb_per_s, network.uplink_mb_per_s or inf)
        return mb / network.rack_mb_per_s, mb / far

    def transfer_count(self) -> int:
        """How many pairs of tasks exchange data."""
        return sum(
            len(stage.seconds) * len(self.stages[lead.stage].seconds)
            for stage in self.stages.values()
            for lead in stage.leads
            if lead.near
        )

    def identical_machines(self) -> list[list[int]]:
        """Group the interchangeable machines: those with the same size, rack and speeds."""
        groups = defaultdict(list)
        for index, machine in enumerate(self.workload.machines):
            speeds = tuple(stage.spec.speed_on(machine) for stage in self.stages.values())
            groups[machine.vcores, machine.memory_mb, machine.rack, speeds].append(index)
        return list(groups.values())

    def serial_length(self, longest: float) -> float:
        """The end of a schedule that runs one task at a time, each for at most `longest`."""
        length = max(self.arrivals) + sum(wait for leads in self.workflow for _, wait in leads)
        for stage in self.stages.values():
            length += stage.delay
            length += max((max(lead.lag or 0, *lead[2:]) for lead in stage.leads), default=0.0)
            for seconds in stage.seconds.values():
                length += self.workload.costs.launch + min(longest, max(seconds.values()))
        return length

    def tick(self, length: float) -> float:
        """The unit of time for the solver, given the `length` of a known schedule.

        It divides every time exactly if a large enough unit does. Otherwise times are rounded down
        to a millionth of `length`, so that the solver's bound is still valid.
        """
        finest = length / _MAX_TICKS
        numerator, denominator = 0, 1
        for seconds in set(self._times()):
            fraction = Fraction(seconds / length).limit_denominator(_MAX_TICKS)
            numerator = gcd(numerator, fraction.numerator)
            denominator = lcm(denominator, fraction.denominator)
            if denominator > _MAX_TICKS or abs(fraction * length - seconds) > seconds * 1e-13:
                return finest
        return length * numerator / denominator

    def _times(self) -> Iterator[float]:
        yield self.workload.costs.launch
        yield from self.arrivals
        yield from (wait for leads in self.workflow for _, wait in leads)
        for stage in self.stages.values():
            yield stage.delay
            for lead in stage.leads:
                yield from (lead.lag or 0.0, lead.near, lead.far)
            for seconds in stage.seconds.values():
                yield from seconds.values()


def _workflow(workload: Workload) -> Iterator[list[tuple[int, float]]]:
    applications = workload.applications
    numbers = {application.name: number for number, application in enumerate(applications)}
    for application in applications:
        wait = application.delay + application.startup
        leads = [numbers[name] for name in application.waits_for]
        yield [(lead, applications[lead].shutdown + wait) for lead in leads]


def whole_units(amount: float, unit: float) -> int:
    """How many whole units fit into the amount, allowing for rounding errors.

    >>> whole_units(0.3, 0.1)
    3
    """
    return floor(amount / unit * (1 + ROUNDING))
