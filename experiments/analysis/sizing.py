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
    """The number of machines times the seconds from the first arrival to the last end."""
    time: float
    """The time that is compared with the deadline."""


def best_point(curve: Sequence[Point], deadline: float) -> Point:
    """The smallest size that meets the deadline. If none does, the smallest of the fastest."""
    return min(curve, key=lambda point: (max(point.time, deadline), point.machines))


@dataclass(frozen=True, eq=False, repr=False)
class SizingData:
    """Everything that `size` found. `Sizing` adds the ways to show it."""

    deadline: float
    percentile: float | None
    machines: int | None
    """The fewest machines that meet the deadline, or None if no cluster does."""
    curve: Sequence[Point]
    floor: float
    """A time that no number of machines can beat."""
    floor_cause: str
    result: Result
    """The run on `machines`, or the fastest run if no cluster meets the deadline."""
    arguments: list[str]
    """Add these arguments to `fracsched run WORKLOAD` to get that run."""
    trace: Trace
    recorded_machines: int
    origin: float
    """The time that the deadline counts from: 0, or the first arrival if that is a Unix time."""

    @property
    def makespan(self) -> float | None:
        """The makespan on `machines`."""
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
            "makespan": self.makespan,
            "arguments": None if self.machines is None else self.arguments,
            "floor": self.floor,
            "floor_cause": self.floor_cause,
            "curve": [point._asdict() for point in self.curve],
            "warnings": list(self.trace.warnings),
        }
