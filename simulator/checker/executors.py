"""The rules on executors.

An executor or a master's container must fit on its machine for its whole life. An attempt must
fit in its executor, which must be ready and belong to the attempt's application. An application
that has executors may not run an attempt anywhere else.
"""

from collections.abc import Mapping
from math import inf

from simulator.checker.machines import CheckedMachine
from simulator.checker.state import CheckedStage
from simulator.checker.tolerances import CAPACITY, CLOCK, EARLY
from simulator.errors import Violation
from simulator.schedule import Executor


class CheckedExecutor:
    """The room that is left in an open executor, and the output that lies in it."""

    def __init__(self, number: int, spec: Executor, host: CheckedMachine) -> None:
        self.number, self.spec, self.host = number, spec, host
        self.vcores = spec.vcores * (1 + CAPACITY)
        self.memory = spec.memory_mb * (1 + CAPACITY)
        self.attempts = 0
        self.outputs: list[tuple[CheckedStage, int]] = []

    def __str__(self) -> str:
        return f"{self.spec.role} {self.number} of application {self.spec.application!r}"


class Executors:
    """Keeps the open executors by number."""

    def __init__(self, arrivals: Mapping[str, float], machines: list[CheckedMachine]) -> None:
        self.open_now: dict[int, CheckedExecutor] = {}
        self._machines = {machine.spec.name: machine for machine in machines}
        self._arrivals = arrivals
        self._have_executors: set[str] = set()
        self._run_directly: set[str] = set()

    def open(self, now: float, number: int, spec: Executor) -> None:
        host = self._machines[spec.machine]
        executor = CheckedExecutor(number, spec, host)
        starts = f"{executor} starts on machine {spec.machine!r}"
        if now * (1 + EARLY) < (arrival := self._arrivals[spec.application]):
            when = f"at {arrival:.10g}" if arrival < inf else "after the applications it waits for"
            raise Violation("arrival", now, f"{starts}, before its arrival {when}")
        if host.stays_until(now) * (1 + CLOCK) < now:
            raise Violation("availability", now, f"{starts}, which is not in the cluster then")
        for wanted, free, unit in (
            (spec.vcores, host.vcores, "vcores"),
            (spec.memory_mb, host.memory, "MB"),
        ):
            if not 0 <= wanted <= free:
                sizes = f"it takes {wanted:.10g} {unit}, and {round(free, 3):.10g} are free"
                raise Violation("capacity", now, f"{starts} and does not fit: {sizes}")
        if spec.role == "executor":
            if spec.application in self._run_directly:
                cause = "but that application has run attempts outside its executors"
                raise Violation("executor", now, f"{starts}, {cause}")
            self._have_executors.add(spec.application)
        host.vcores -= spec.vcores
        host.memory -= spec.memory_mb
        host.executors[number] = executor.outputs
        self.open_now[number] = executor

    def close(self, now: float, number: int) -> CheckedExecutor:
        executor = self.open_now.pop(number)
        host, spec = executor.host, executor.spec
        if executor.attempts:
            raise Violation("executor", now, f"{executor} ends while an attempt runs in it")
        if now > (until := host.stays_until(spec.start)) * (1 + CLOCK):
            detail = f"{executor} stays on machine {spec.machine!r} after that has left"
            raise Violation("availability", until, detail)
        host.vcores += spec.vcores
        host.memory += spec.memory_mb
        del host.executors[number]
        return executor

    def check_direct_start(self, now: float, stage: CheckedStage, task: int) -> None:
        """Check that the task may take a container of its own on a machine."""
        if stage.application.name in self._have_executors:
            detail = f"{stage.name(task)} runs outside its application's executors"
            raise Violation("executor", now, detail)
        self._run_directly.add(stage.application.name)

    def check_start(
        self, now: float, stage: CheckedStage, task: int, host: CheckedMachine, number: int
    ) -> CheckedExecutor:
        """Check that the task may start in the executor with this number, and return that."""
        executor = self.open_now.get(number)
        if executor is None:
            detail = f"{stage.name(task)} starts in executor {number}, which does not exist then"
            raise Violation("executor", now, detail)
        rule, spec = "executor", executor.spec
        if spec.application != stage.application.name:
            cause = "which belongs to another application"
        elif spec.role != "executor":
            cause = "which runs no tasks"
        elif executor.host is not host:
            cause = f"which is on machine {spec.machine!r} and not on {host.spec.name!r}"
        elif now * (1 + EARLY) < spec.ready:
            cause = f"which is not ready until {spec.ready:.10g}"
        elif executor.vcores < stage.vcores or executor.memory < stage.memory:
            rule, cause = "capacity", "which has no room left for it"
        else:
            return executor
        raise Violation(rule, now, f"{stage.name(task)} starts in {executor}, {cause}")
