"""What the two allocators share: the policy's view of them, and the masters' client."""

from abc import ABC, abstractmethod
from typing import Any

from policies.masters.protocol import ApplicationMaster, ResourceManagerClient
from policies.timers import Timers
from simulator import ApplicationState, Simulation


class Allocator(ABC):
    """Grants containers to masters.

    It is told of an instant's events before `allocate` is called.
    """

    def __init__(self, sim: Simulation) -> None:
        self.wakes = Timers[ApplicationState](sim.wake)
        """The applications whose masters have asked for a heartbeat."""
        self.called: dict[ApplicationMaster, None] = {}
        """The masters that have had an event in this instant, from the policy or the allocator."""
        self.unregistered: dict[ApplicationState, None] = {}
        """The applications that have ended, and that the policy has yet to `remove`."""

    @abstractmethod
    def submit(self, application: ApplicationState, master: ApplicationMaster) -> None:
        """Take in a new application, and start its master as soon as that is possible."""

    @abstractmethod
    def remove(self, application: ApplicationState) -> None:
        """Forget an application that has ended."""

    @abstractmethod
    def machines_changed(self) -> None:
        """Machines have joined or left the cluster in this instant."""

    @abstractmethod
    def allocate(self) -> None:
        """Grant every container that can be granted now."""

    def catch_up(self) -> None:  # noqa: B027 (optional)
        """Do the periodic work that fell due since the last instant."""

    def details(self) -> dict[str, Any]:
        """Its figures for the run's summary."""
        return {}


class BaseClient(ResourceManagerClient):
    """The calls of a master that are the same under both allocators."""

    grant_delay = 0.0

    def __init__(
        self, allocator: Allocator, state: ApplicationState, master: ApplicationMaster
    ) -> None:
        self._allocator = allocator
        self._state = state
        self.master = master

    def wake(self, time: float) -> None:
        self._allocator.wakes.add(time, self._state)

    def call_after_grants(self) -> None:
        self._allocator.called[self.master] = None

    def unregister(self) -> None:
        self._allocator.unregistered[self._state] = None
