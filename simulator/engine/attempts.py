"""The engine's own records: an attempt at a task, and the container in which it runs."""

from math import inf

from simulator.engine.network import Transfer
from simulator.state import ExecutorState, MachineState, StageState, TaskState
from workloads import Stage


class Container:
    """The room that an attempt holds on a machine or in an executor, and its open segment."""

    __slots__ = (
        "end", "event", "input_until", "kind", "machine", "place", "rate", "setup", "since",
        "start", "transfers",
    )  # fmt: skip

    machine: MachineState
    place: MachineState | ExecutorState  # whose room it takes: the machine, or an executor on it
    kind: str  # "setup", "work" or "wait"
    start: float  # of the open segment
    end: float  # of the last closed one
    since: float  # the time up to which work or set-up has been counted
    rate: float  # work per second
    event: int  # the number of the event that ends the segment; negative if it cuts it short
    setup: float  # the seconds of set-up that are left, once the transfers are over
    input_until: float  # the data on edges that has arrived here suffices for this much work
    transfers: list[Transfer] | None  # what must still come over uplinks, in this order


class Attempt:
    """One try at a task. It keeps its progress from one container to the next."""

    __slots__ = (
        "container", "copy", "done", "drift", "fails_at", "failure", "goal", "has_input", "hold",
        "number", "previous", "row", "slowdown", "spec", "start", "task", "until", "work",
        "worked_on",
    )  # fmt: skip

    goal: float  # it pauses when it has done this much work,
    until: float  # or at this time,
    hold: bool  # and then keeps its container or not
    failure: int  # which of the task's stated failures it is to meet, if any

    def __init__(self, task: TaskState, spec: Stage, number: int, now: float) -> None:
        self.task = task
        self.spec = spec  # as it really is, not as the policy sees it
        self.work = spec.tasks[task.index]
        self.number = number
        self.start = now
        self.done = 0.0
        self.drift = 0.0  # work beyond `done`, got from pauses that the clock rounded
        self.fails_at = inf  # in work done
        self.slowdown = 1.0
        self.has_input = False  # it goes on even though its leads have lost their output
        self.container: Container | None = None
        self.previous: Container | None = None  # the last in which it spent any time
        self.worked_on: MachineState | None = None  # where its state lies
        self.copy: Attempt | None = None  # the speculative copy that runs beside it
        self.row = -1  # its latest row in the log

    def work_done(self, now: float) -> float:
        container = self.container
        if container is None or container.kind != "work":
            return self.done
        return min(self.goal, self.done + container.rate * (now - container.since))

    def held_container_until(self, now: float) -> bool:
        """Whether its last segment ended exactly at `now`."""
        return self.previous is not None and self.previous.end == now

    def rate(self) -> float:
        return self.container.rate if self.container else 0.0

    def running(self) -> list[tuple[int, MachineState, float, float]]:
        """Number, machine, start and progress of this attempt and its copy, if in a container."""
        now = self.task.stage._cluster.now
        return [
            (
                attempt.number,
                attempt.container.machine,
                attempt.start,
                attempt.work_done(now) / attempt.work,
            )
            for attempt in (self, self.copy)
            if attempt and attempt.container
        ]


def live_attempts(stage: StageState) -> list[Attempt]:
    """The attempts of a stage that have begun and not ended, speculative copies included."""
    if not stage._has_begun:
        return []
    own = [task._attempt for task in stage.tasks if isinstance(task._attempt, Attempt)]
    return own + [attempt.copy for attempt in own if attempt.copy]
