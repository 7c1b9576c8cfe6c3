"""The answer of `size`, as data: the time and the cost for each number of machines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from simulator import Result
from workloads import Trace

SIZING_VERSION = 1


class Point(NamedTuple):
    """One number of machines that was simulated.

    >>> import fracsched as fs
    >>> fs.size("chain", 100, "fifo").curve[0].machines
    1
    """

    machines: int
    makespan: float
    machine_seconds: float
    """The cost. If the machines are executors, it is the time for which they were held in all.

    Otherwise it is the number of machines times the seconds from the first arrival to the last end.
    """
    time: float
    """The time that is compared with the deadline."""
    interval: tuple[float, float] | None = None
    """For a recorded run, the range of `time` that should hold 80% of real runs."""
    memory_mb_seconds: float = 0.0
    """The memory that all applications held."""

    @property
    def safe_time(self) -> float:
        """The upper end of the interval. Nine of ten real runs should be faster."""
        return self.interval[1] if self.interval else self.time

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"interval": self.interval and list(self.interval)}


def best_point(curve: Sequence[Point], deadline: float) -> Point:
    """The smallest size that meets the deadline. If none does, the smallest of the fastest."""
    return min(curve, key=lambda point: (max(point.time, deadline), point.machines))


@dataclass(frozen=True, eq=False, repr=False)
class SizingData:
    """Everything that `size` found. `Sizing` adds the ways to show it."""

    deadline: float
    percentile: float | None
    machines: int | None
    """The fewest machines that are likely to meet the deadline, or None if no cluster is."""
    curve: Sequence[Point]
    floor: float
    """A time that no number of machines can beat."""
    floor_cause: str
    result: Result
    """The run on `machines`, or the fastest run if no cluster meets the deadline."""
    arguments: list[str]
    """Add these arguments to `fracsched run WORKLOAD` to get the run at the chosen size."""
    trace: Trace
    recorded_machines: int
    origin: float
    """The time that the deadline counts from: 0, or the first arrival if that is a Unix time."""
    safe_machines: int | None = None
    """The fewest machines on which the upper end of the interval also meets the deadline."""
    verdict: bool = True
    """False if the recorded run did not finish its work. Then `machines` is None."""
    keep_up: bool = False
    """True if the question is whether a stream keeps up. The deadline is then its trigger."""

    @property
    def best(self) -> Point:
        """The point of the curve for `result`."""
        return best_point(self.curve, self.deadline)

    @property
    def duration(self) -> float | None:
        """The time that was compared with the deadline, on `machines` or the fastest size."""
        return self.best.time if self.verdict else None

    @property
    def makespan(self) -> float | None:
        """The makespan on `machines`, or None if no cluster meets the deadline."""
        return None if self.machines is None else self.result.makespan

    def to_dict(self) -> dict[str, Any]:
        """The object that `size --json` prints."""
        return {
            "version": SIZING_VERSION,
            "policy": self.result.policy,
            "checked": self.result.checked,
            "deadline": self.deadline,
            "origin": self.origin,
            "percentile": self.percentile,
            "machines": self.machines,
            "safe_machines": self.safe_machines,
            "verdict": self.verdict,
            "makespan": self.makespan,
            "duration": self.duration,
            "arguments": None if self.machines is None else self.arguments,
            "floor": self.floor,
            "floor_cause": self.floor_cause,
            "curve": [point.to_dict() for point in self.curve],
            **self.result.accuracy(),
            "interval": self.best.to_dict()["interval"] if self.verdict else None,
            "applications": [ran._asdict() for ran in self.result.applications],
        }
