"""The application master of a framework that keeps its containers and runs many tasks in them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from workloads.errors import InputError, unknown
from workloads.model.checks import amount, sequence, store

MASTER_KINDS = ("spark", "tez")


@dataclass(frozen=True)
class Master:
    """Which master an application has, and how long it and its executors take to start.

    The number and size of the executors come from the application's `settings`.

    >>> master = Master("spark", executor_startup=[5, 6, 10])
    >>> [master.startup_of_executor(number) for number in range(5)]
    [5.0, 6.0, 10.0, 6.0, 6.0]
    """

    kind: str
    """Either "spark" or "tez"."""
    startup: float = 0.0
    """Seconds from the grant of the master's own container until it asks for executors."""
    executor_startup: float | Sequence[float] = 0.0
    """Seconds from the grant of a Spark executor until it takes tasks.

    A list gives the time for the first executor, the second, and so on. Executors beyond the end
    of the list take the median of its times that are not 0.
    """
    executor_warmup: float = 0.0
    """Seconds of set-up that a task pays unless another task has finished in its executor."""

    def __post_init__(self) -> None:
        owner = "a master"
        if self.kind not in MASTER_KINDS:
            raise InputError(unknown("master", str(self.kind), MASTER_KINDS))
        startup = self.executor_startup
        if isinstance(startup, Iterable) and not isinstance(startup, str):
            times = sequence(owner, "executor_startup", startup)
            startup = tuple(amount(owner, "executor_startup", time) for time in times) or 0.0
        else:
            startup = amount(owner, "executor_startup", startup)
        if startup and self.kind == "tez":
            raise InputError(
                "Tez gives a container to a task before it has started, so a Tez master has no "
                "executor_startup; use executor_warmup for the cost of a new container"
            )
        store(
            self,
            startup=amount(owner, "startup", self.startup),
            executor_startup=startup,
            executor_warmup=amount(owner, "executor_warmup", self.executor_warmup),
        )

    def startup_of_executor(self, number: int) -> float:
        """The start-up time of the application's executor with this number, counted from 0."""
        times = self.executor_startup
        if isinstance(times, Sequence) and number < len(times):
            return times[number]
        return self.typical_executor_startup

    @cached_property
    def typical_executor_startup(self) -> float:
        """The median start-up time, leaving out the executors that were there at once."""
        times = self.executor_startup
        return (
            median([time for time in times if time] or [0.0])
            if isinstance(times, Sequence)
            else times
        )
