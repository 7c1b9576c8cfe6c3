"""The tasks that wait for the containers of one request, and which of them gets the next one."""

from collections import OrderedDict
from collections.abc import Mapping

from policies.masters.protocol import Place, Request
from simulator import MachineState, StageState, TaskState


class PendingTasks:
    """Tasks of one stage that have no container. Use `take`, `put` and `drop` to change `idle`."""

    __slots__ = ("early", "idle", "request", "stage")

    def __init__(self, stage: StageState, request: Request, idle: list[TaskState]) -> None:
        self.stage = stage
        self.request = request
        self.idle = idle  # the last one starts next
        self.early = False
        """True until the stage's leads have all finished for the first time."""

    def take(self, machine: MachineState) -> TaskState:
        """Remove and return the task that is to run in a container on `machine`."""
        return self.idle.pop()

    def put(self, task: TaskState) -> None:
        """Add a task that needs a container."""
        self.idle.append(task)

    def drop(self, task: TaskState) -> None:
        """Remove a task that no longer needs a container."""
        self.idle.remove(task)


class LocalPendingTasks(PendingTasks):
    """Tasks that prefer the machines that hold their input, and then those machines' racks."""

    __slots__ = ("_by_place", "_places_of_host", "_places_of_task", "_positions")

    def __init__(
        self, stage: StageState, request: Request, places: Mapping[str, tuple[Place, Place]]
    ) -> None:
        super().__init__(stage, request, [])
        self._places_of_host = places
        self._places_of_task: dict[TaskState, tuple[Place, ...]] = {}
        # Unlike a dict, an OrderedDict finds its first key at once after many removals.
        self._positions: OrderedDict[TaskState, int] = OrderedDict()  # in `idle`
        self._by_place: dict[Place, OrderedDict[TaskState, None]] = {}
        request.places = self._by_place
        for task in stage.tasks:
            self.put(task)

    def take(self, machine: MachineState) -> TaskState:
        by_place = self._by_place
        nearest = by_place.get(machine.index) or by_place.get((machine.spec.rack,))
        task = next(iter(nearest or self._positions))
        self.drop(task)
        return task

    def put(self, task: TaskState) -> None:
        self._positions[task] = len(self.idle)
        self.idle.append(task)
        known, by_place = self._places_of_host, self._by_place
        hosts = self.stage.spec.hosts[task.index]
        places = tuple({place for host in hosts for place in known.get(host, ())})
        self._places_of_task[task] = places
        for place in places:
            if place not in by_place:
                by_place[place] = OrderedDict()
            by_place[place][task] = None

    def drop(self, task: TaskState) -> None:
        position, last = self._positions.pop(task), self.idle.pop()
        if last is not task:
            self.idle[position], self._positions[last] = last, position
        by_place = self._by_place
        for place in self._places_of_task.pop(task):
            del (tasks := by_place[place])[task]
            if not tasks:
                del by_place[place]
