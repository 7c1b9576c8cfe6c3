"""The Fair Scheduler's queues and applications: their order, their demand and their shares."""

from collections import Counter
from collections.abc import Iterable
from math import inf
from typing import Any

from policies.yarn.config.settings import QueueSettings
from policies.yarn.resourcemanager.fair.shares import Entitlement, weight_ratio
from policies.yarn.resourcemanager.resources import NONE, MemoryCalculator, Resource, single
from policies.yarn.resourcemanager.state import SchedulerApp, SchedulerQueue
from simulator import ApplicationState


class FairApplication(SchedulerApp):
    """An application, with its demand and what preemption owes it."""

    queue: "FairQueue"
    minimum = NONE

    def __init__(self, state: ApplicationState, number: int, queue: "FairQueue") -> None:
        super().__init__(state, number, queue, 0)
        self.weight = state.weight
        self.demand = NONE
        """What the application held plus what it asked for, at the scheduler's last update."""
        self.forget(state.arrival)

    def forget(self, now: float) -> None:
        """Reset what preemption remembers, for a new attempt."""
        self.division = inf
        """How many times its queue had computed fair shares when this application became active."""
        self.owed_for_share = self.owed_for_minimum = NONE
        """What preemption should get for it: for its own share, and for its queue's minimum."""
        self.last_at_share = now
        self.next_check = 0.0
        """After containers are preempted for it, it does not count as starved until this time."""

    @property
    def share(self) -> Resource:
        return self.queue.share_of(self)

    @property
    def starved(self) -> bool:
        return self.queue.below(self.used, self.share) or bool(self.owed_for_minimum)

    @property
    def keeps_promises(self) -> bool:
        """Whether the room that was preempted for this application is still held for it."""
        return bool(self.owed_for_share or self.owed_for_minimum) and self.starved


class FairQueue(SchedulerQueue):
    """A queue whose `policy` is "fair", "drf" or, for a leaf, "fifo"."""

    calculator: MemoryCalculator
    minimum: Resource
    maximum: Resource
    tracks_shares: bool
    """Whether applications need shares of their own: for preemption, or to reserve nodes."""

    def __init__(
        self, name: str, settings: QueueSettings, parent: "FairQueue | None", policy: str
    ) -> None:
        super().__init__(name, settings, parent)
        self.policy = policy
        self.weight = single(settings.weight)
        self.share = NONE
        """Its instantaneous fair share, among the queues that have active applications."""
        self.wanted = NONE
        """The sum of its children's demands."""
        self.demand = NONE
        """The sum of its children's demands, capped at the queue's maximum."""
        self.busy: dict[FairQueue, None] = {}
        """The children that have active applications."""
        self.stale_shares = False
        """Whether its children's shares are out of date."""
        self.masters = NONE
        """What the masters of its applications hold."""
        self.last_at_minimum = 0.0
        self.owed_for_minimum: list[FairApplication] = []
        """The applications that are owed some of its minimum."""
        self._weights: Counter[Entitlement] = Counter()  # of its active applications
        self._divisions = 0
        self._by_weight: dict[float, Resource] = {}  # their shares at the latest division
        self._whole: dict[FairApplication, Resource] = {}  # under "fifo", the first has all

    def raise_maximum(self, amount: Resource) -> None:
        super().raise_maximum(amount)
        if not amount <= self.maximum:
            self.maximum |= amount
            for queue in self.path:
                queue.stale_shares = True

    def enter(self, application: FairApplication) -> None:
        self._weights[Entitlement(application.weight)] += 1
        application.division = self._divisions

    def leave(self, application: FairApplication) -> None:
        self._weights[own := Entitlement(application.weight)] -= 1
        if not self._weights[own]:
            del self._weights[own]
        self._whole.pop(application, None)

    def share_of(self, application: FairApplication) -> Resource:
        """The application's fair share, as of the last time that the queue computed the shares."""
        if self.policy == "fifo":
            return self._whole.get(application, NONE)
        return (
            self._by_weight[application.weight] if application.division < self._divisions else NONE
        )

    def any_share_from(self, application: FairApplication) -> bool:
        """Whether this application, or one that is served after it, may have a share."""
        return self.policy != "fifo" or any(first.key >= application.key for first in self._whole)

    def below(self, used: Resource, share: Resource) -> bool:
        return self.calculator.share(used) < self.calculator.share(share)

    def order(self, application: FairApplication) -> Any:
        if self.policy == "fifo":
            return application.start
        return *self._need(application), application.start

    def child_order(self, child: "FairQueue") -> Any:
        idle = self.policy != "drf" and not child.demand.memory
        return idle, *self._need(child), child.name

    def _need(self, child: "FairQueue | FairApplication") -> tuple[float, ...]:
        """A sort key. Those below their minimum come first, and the rest go by used / weight."""
        used, least, weight = child.used, child.minimum, child.weight or 1.0
        if self.policy != "drf":
            by_weight = not child.weight, used.memory / weight
            if least.memory and used.memory < (owed := min(least.memory, child.demand.memory)):
                return 0, used.memory / owed, *by_weight
            return 1, 0, *by_weight
        total = self.calculator.total
        # For each resource: share of the cluster, use and minimum. The dominant one goes first.
        first = used.memory / total.memory, used.memory, least.memory
        second = used.vcores / total.vcores, used.vcores, least.vcores
        if second[0] > first[0]:
            first, second = second, first
        if first[1] < first[2]:
            other = second[1] / second[2] if second[2] else inf if second[1] else 0.0
            return 0, first[1] / first[2], other
        return 1 if child.weight else 2, first[0] / weight, second[0] / weight

    def set_share(self, share: Resource) -> None:
        """Set its share, and divide that among its children again if anything has changed."""
        if not (self.stale_shares or share - self.share):
            return
        self.share, self.stale_shares = share, False
        if self.children:
            for child, part in zip(self.busy, self._divide(), strict=True):
                # Hadoop has no drf below another policy. Here it may count on its parent's vcores.
                borrows = child.policy == "drf" != self.policy
                child.set_share(Resource(part.memory, share.vcores) if borrows else part)
        elif self.tracks_shares and self.policy != "fifo":
            weights = (entitlement.weight for entitlement in self._weights)
            self._by_weight = dict(zip(weights, self._divide(), strict=True))
            self._divisions += 1
        elif self.tracks_shares and self.applications.members:
            self._whole[self.applications.members[0]] = share

    def _divide(self) -> list[Resource]:
        """Compute the fair share of each busy child queue or, in a leaf, of each application
        weight.

        Only the policy "drf" divides vcores as well as memory.
        """

        def divide(resource: str) -> list[int]:
            claims: Iterable[Entitlement] = self._weights
            if self.children:
                claims = [
                    Entitlement(
                        c.weight, getattr(c.minimum, resource), getattr(c.maximum, resource)
                    )
                    for c in self.busy
                ]
            ratio = weight_ratio(getattr(self.share, resource), claims)
            return [entitlement.share(ratio) for entitlement in claims]

        memory = divide("memory")
        vcores = divide("vcores") if self.policy == "drf" else [0] * len(memory)
        return list(map(Resource, memory, vcores))
