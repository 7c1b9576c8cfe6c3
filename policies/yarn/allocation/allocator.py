"""The boundary between a policy, which runs the masters, and whatever grants their containers."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

from policies.masters.mapreduce.master import Headroom, Master
from policies.yarn.allocation.cluster import Size
from policies.yarn.allocation.shapes import Shape
from simulator import ApplicationState, MachineState, StageState, TaskState


class Masters(Protocol):
    """What an allocator may ask of the policy."""

    def begin(self, application: ApplicationState, queue: Headroom, serial: int) -> Master:
        """Start the master of an application."""

    def preempt(self, task: TaskState) -> None:
        """Kill a task, release its containers and tell its master."""


class Allocator(ABC):
    """It hears of an instant's events, and then grants containers in `allocate`."""

    usable: int
    """The machines that can run anything, as a bit mask."""
    patience = 0.0
    """How long maps may wait for a grant before their reduces must make way."""

    @abstractmethod
    def container_of(self, stage: StageState, avoided: int = 0) -> tuple[Shape, Size]:
        """Where a task's container fits, but for the `avoided` machines, and what it counts for."""

    @abstractmethod
    def submit(self, application: ApplicationState) -> None: ...

    @abstractmethod
    def finish(self, application: ApplicationState) -> None: ...

    @abstractmethod
    def changed(self, master: Master) -> None:
        """A master may have changed what it asks for."""

    @abstractmethod
    def release(self, master: Master, task: TaskState, machine: MachineState) -> None:
        """An attempt has given up its container."""

    @abstractmethod
    def follow_machines(self) -> None:
        """Machines have joined or left."""

    @abstractmethod
    def allocate(self) -> None: ...

    def begin_instant(self) -> None:  # noqa: B027 (optional)
        """Time has passed."""

    def details(self) -> dict[str, Any]:
        return {}
