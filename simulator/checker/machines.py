"""The rules on machines: capacity, eligibility and availability."""

from bisect import bisect_right
from math import inf
from typing import NoReturn

from simulator.checker.state import CheckedAttempt, CheckedStage, live_attempts
from simulator.checker.tolerances import CAPACITY, CLOCK
from simulator.errors import Violation
from workloads import Machine


class CheckedMachine:
    """The room that is left on a machine, and the attempts that work on it."""

    def __init__(self, spec: Machine) -> None:
        self.spec = spec
        self.rate = spec.speed / spec.slowdown
        self.vcores = spec.vcores * (1 + CAPACITY)
        self.memory = inf if spec.memory_mb is None else spec.memory_mb * (1 + CAPACITY)
        self.attempts = 0  # how many run directly on it
        self.periods: list[tuple[float, float]] | None = None
        if spec.available is not None:
            self.periods = [(start, inf if end is None else end) for start, end in spec.available]
        self.working: dict[CheckedAttempt, None] = {}  # kept only under contention
        self.outputs: list[tuple[CheckedStage, int]] = []  # of finished tasks, lost if it leaves
        self.executors: dict[int, list[tuple[CheckedStage, int]]] = {}
        """The outputs in each open executor on it, by the executor's number."""

    def stays_until(self, now: float) -> float:
        """When it leaves, or last left, the cluster."""
        if self.periods is None:
            return inf
        index = bisect_right(self.periods, (now * (1 + CLOCK), inf))
        return self.periods[index - 1][1] if index else -inf

    def check_available(self, start: float, end: float, attempt: CheckedAttempt) -> None:
        until = self.stays_until(start)
        if end > until * (1 + CLOCK):
            detail = f"{attempt} is on machine {self.spec.name!r}, which is not in the cluster then"
            raise Violation("availability", max(start, until), detail)

    def refuse(self, now: float, attempt: CheckedAttempt, there: list[CheckedAttempt]) -> NoReturn:
        """Raise a capacity `Violation` for an attempt that does not fit beside the attempts
        `there`.
        """
        host, specs = self.spec, [one.stage.spec for one in (attempt, *there)]
        if self.executors:
            need = f"more room than its {len(self.executors):,} executors and masters leave"
        elif self.vcores < specs[0].vcores:
            need = f"{sum(spec.vcores for spec in specs):.10g} vcores of {host.vcores:.10g}"
        else:
            used = sum(spec.memory_mb for spec in specs)
            need = f"{used:.10g} MB of memory of {host.memory_mb:.10g}"
        beside = "".join(f" beside {other}" for other in there[:1])
        more = f" and {len(there) - 1} more" if len(there) > 1 else ""
        detail = f"{attempt} starts on machine {host.name!r}{beside}{more}, which takes {need}"
        raise Violation("capacity", now, detail)


def containers_on(machine: int, stages: list[CheckedStage]) -> list[CheckedAttempt]:
    attempts = (attempt for stage in stages for attempt in live_attempts(stage))
    return [attempt for attempt in attempts if attempt.kind and attempt.machine == machine]
