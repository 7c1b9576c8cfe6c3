"""Dynamic allocation: how many of the machines an application holds as executors."""

from collections.abc import Sequence
from itertools import chain, islice
from math import ceil, inf

from simulator import MachineState, StageState
from workloads.readers.spark.settings import SparkSettings
from workloads.tolerances import ROUNDING


class Target:
    """The number of executors that an application asks for.

    It falls at once to what the tasks need. While tasks wait, it rises after each timeout, in
    steps of 1, 2, 4 and so on.

    >>> target = Target(SparkSettings({"spark.dynamicAllocation.minExecutors": 1}))
    >>> [target.update(now, tasks=1000, waiting=True, slots=1, held=0) for now in range(4)]
    [1, 2, 4, 8]
    """

    def __init__(self, settings: SparkSettings) -> None:
        def value(name: str) -> float:
            found: float = settings[f"dynamicAllocation.{name}"]
            return found

        self.least = int(value("minExecutors"))
        self._most = max(1, self.least, value("maxExecutors"))
        self._ratio = min(1.0, value("executorAllocationRatio"))
        self._first_timeout = max(0.1, value("schedulerBacklogTimeout"))
        self._later_timeout = value("sustainedSchedulerBacklogTimeout") or self._first_timeout
        initial = max(self.least, value("initialExecutors"), settings["executor.instances"])
        self.value = int(min(initial, self._most))
        self.due = inf
        """When it rises next."""
        self._step = 1

    def update(self, now: float, tasks: int, waiting: bool, slots: float, held: int) -> int:
        """`tasks` are waiting or running, an executor has `slots`, and `held` executors exist."""
        need = max(ceil(tasks * self._ratio / slots - ROUNDING), bool(tasks))
        if need < self.value:
            self.value, self._step = max(need, self.least), 1
        if not waiting or self.value >= min(need, self._most):
            self.due, self._step = inf, 1
        elif self.due == inf:
            self.due = now + self._first_timeout
        elif now >= self.due:
            old = self.value
            self.value = int(min(max(old, held) + self._step, need, self._most))
            self._step = 2 * self._step if self.value - old == self._step else 1
            self.due = now + max(0.1, self._later_timeout)
        return self.value


class Executors:
    """The machines that an application may use, each `startup` seconds after it asks."""

    def __init__(
        self, settings: SparkSettings, machines: Sequence[MachineState], startup: float
    ) -> None:
        self.target = Target(settings)
        self._machines, self._startup = machines, startup
        self._idle_timeout = settings["dynamicAllocation.executorIdleTimeout"]
        self._starting: dict[MachineState, float] = {}
        self._idle_since: dict[MachineState, float] = {}
        self._first, self._slots = True, 1.0
        self.held: dict[MachineState, int] = {}
        """Each with the number of the application's attempts on it."""

    def count(self, machine: MachineState, attempts: int, now: float) -> None:
        self.held[machine] += attempts
        if self.held[machine]:
            self._idle_since.pop(machine, None)
        else:
            self._idle_since[machine] = now

    def update(
        self, now: float, tasks: int, waiting: Sequence[StageState], left: Sequence[MachineState]
    ) -> list[MachineState]:
        """Release and request executors. Returns those that have become ready."""
        for machine in left:
            for record in self.held, self._starting, self._idle_since:
                record.pop(machine, None)
        if self._first:  # the initial executors start with the driver
            self._request(self.target.value, now, waiting)
            self._first = False
        while self._idle_since and len(self.held) > max(self.target.value, self.target.least):
            machine, since = next(iter(self._idle_since.items()))
            if now < since + self._idle_timeout:
                break
            del self.held[machine], self._idle_since[machine]
        slots = self._machines[0].spec.vcores // waiting[0].vcores if waiting else self._slots
        self._slots = max(1.0, slots)
        wanted = self.target.update(now, tasks, bool(waiting), self._slots, len(self.held))
        self._request(wanted, now + self._startup, waiting)
        ready = [machine for machine, time in self._starting.items() if time <= now]
        for machine in ready:
            del self._starting[machine]
            self.held[machine], self._idle_since[machine] = 0, now
        return ready

    def next_change(self) -> float:
        return min(self.target.due, next(iter(self._starting.values()), inf))

    def _request(self, wanted: int, ready: float, waiting: Sequence[StageState]) -> None:
        """Ask for `wanted` executors in all, and one more for a stage that can use none of them."""
        taken = self.held.keys() | self._starting.keys()
        spare = (each for each in self._machines if each.available and each not in taken)
        for machine in islice(spare, max(0, wanted - len(taken))):
            self._starting[machine] = ready
        for stage in waiting if wanted else ():
            if not any(map(stage.speed, chain(self.held, self._starting))):
                able = (each for each in self._machines if each.available and stage.speed(each))
                self._starting.update(dict.fromkeys(islice(able, 1), ready))
