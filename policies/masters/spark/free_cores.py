"""The places where tasks can run, and which of them have free cores."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import inf

from simulator import ExecutorState, MachineState, StageState
from workloads.tolerances import FIT

Worker = ExecutorState | MachineState
"""What runs tasks: an executor, or a machine for applications that have no executors."""


def machine_of(worker: Worker) -> MachineState:
    return worker.machine if isinstance(worker, ExecutorState) else worker


class FreeCores:
    """Keeps the workers with free cores in a list, so that an offer need not scan them all."""

    def __init__(self) -> None:
        self.workers: dict[Worker, tuple[int, int]] = {}
        """The workers that can take tasks now, each with its sort key in `free`."""
        self.free: list[Worker] = []
        self._listed: set[Worker] = set()  # those in `free`
        self.not_yet_offered: dict[Worker, float] = {}
        """Vcores that have come free in this instant, and that will be offered later in it."""
        self._at: dict[object, dict[Worker, None]] = defaultdict(dict)  # by machine and by rack
        self._rotation = 0
        self._least_vcores = self._least_memory = inf

    def add(self, worker: Worker) -> None:
        machine = machine_of(worker)
        self.workers[worker] = machine.index, worker.index
        self._at[machine][worker] = self._at[machine.spec.rack][worker] = None
        self.update(worker)

    def remove(self, worker: Worker) -> None:
        machine = machine_of(worker)
        if worker in self._listed:
            self._toggle(worker)
        del self.workers[worker], self._at[machine][worker], self._at[machine.spec.rack][worker]

    def update(self, worker: Worker) -> None:
        """Call this when the free cores of a worker have changed."""
        if (worker.free_vcores > 0) != (worker in self._listed) and worker in self.workers:
            self._toggle(worker)

    def has_worker_at(self, place: object) -> bool:
        """Whether there is a worker at `place`: an executor, a machine or the name of a rack."""
        return place in self.workers or bool(self._at.get(place))

    def workers_on(self, machines: Iterable[object]) -> list[Worker]:
        """The workers on these machines, in the order of `free`."""
        found = (worker for machine in machines for worker in self._at.get(machine, ()))
        return sorted(found, key=self.workers.__getitem__)

    def expect(self, stage: StageState) -> None:
        """Note the size of the tasks of a stage that is about to be submitted."""
        self._least_vcores = min(self._least_vcores, stage.vcores * FIT)
        self._least_memory = min(self._least_memory, stage.memory_mb * FIT)

    def any_has_room(self, workers: Iterable[Worker]) -> bool:
        """Whether one of `workers` has room for the smallest task of any stage submitted so far."""
        for worker in workers:
            free = worker.free_vcores - self.not_yet_offered.get(worker, 0.0)
            if free >= self._least_vcores and worker.free_memory_mb >= self._least_memory:
                return True
        return False

    def fits(self, worker: Worker, stage: StageState) -> bool:
        if self.not_yet_offered and (held := self.not_yet_offered.get(worker)):
            return worker.free_vcores - held >= stage.vcores * FIT and worker.fits(stage)
        return worker.fits(stage)

    def rotated(self, workers: Sequence[Worker], tasks: int) -> list[Worker]:
        """The order in which to offer `workers` to a stage that has too few `tasks` for them all.

        Spark shuffles its offers. A rotation spreads small stages as well, and is repeatable.
        """
        first = self._rotation % len(workers)
        self._rotation += tasks
        return [*workers[first:], *workers[:first]]

    def _toggle(self, worker: Worker) -> None:
        """Remove a worker from `free` if it is there, and otherwise add it."""
        position = bisect_left(self.free, self.workers[worker], key=self.workers.__getitem__)
        if worker in self._listed:
            self._listed.remove(worker)
            del self.free[position]
        else:
            self._listed.add(worker)
            self.free.insert(position, worker)
