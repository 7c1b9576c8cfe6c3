"""The Capacity Scheduler's queues: their guarantees, and the limits on users and masters."""

from collections.abc import Hashable, Sequence
from math import ceil, inf
from typing import Any

from policies.yarn.config.settings import Quantity, QueueSettings
from policies.yarn.resourcemanager.application_order import ApplicationOrder
from policies.yarn.resourcemanager.resources import NONE, MemoryCalculator, Resource, single
from policies.yarn.resourcemanager.state import SchedulerApp, SchedulerQueue

_MAX_CACHED_LIMITS = 4096


def divide(whole: float, capacities: Sequence[Quantity]) -> list[float]:
    """The children's fractions of one resource, of which their parent has `whole`.

    Absolute amounts come first, percentages are of what they leave, and weights share the rest.
    Amounts or percentages that add up to too much are scaled down.

    >>> divide(100, [Quantity(20), Quantity(50, "%"), Quantity(1, "w"), Quantity(3, "w")])
    [0.2, 0.4, 0.1, 0.3]
    """
    asked = {unit: sum(c.value for c in capacities if c.unit == unit) for unit in ("", "%", "w")}
    whole = max(whole, asked[""]) or 1.0
    left = 1 - asked[""] / whole
    # Hadoop lets percentages be a little off.
    percent = asked["%"] if asked["%"] > 100.051 else 100.0
    per = {"": whole, "%": percent, "w": asked["w"] or 1.0}
    part = {"": 1.0, "%": left, "w": left * max(0.0, 1 - asked["%"] / 100)}
    return [round(value / per[unit] * part[unit], 15) for value, unit in capacities]


class User:
    """One user in one leaf."""

    def __init__(self) -> None:
        self.used = self.masters = NONE
        self.ratio = 0.0
        """The user's share of the cluster."""
        self.active = self.pending = 0
        """How many of its applications are active, and how many wait for the masters' limit."""
        self.asking: set[SchedulerApp] = set()
        self.counted = False
        """Whether it counts as an active user in the user limit."""


class CapacityQueue(SchedulerQueue):
    """A queue of the Capacity Scheduler. Its usage includes what it has reserved."""

    calculator: MemoryCalculator
    maximum: Resource

    def __init__(
        self, name: str, settings: QueueSettings, parent: "CapacityQueue | None", policy: str
    ) -> None:
        super().__init__(name, settings, parent)
        self.by_usage = policy == "fair"
        self.by_priority = bool(self.inherited("by_priority"))
        self.preemptable = self.inherited("preemptable") is not False
        self.created = 0 if not settings.automatic else inf
        """Its place in the order of creation. An automatic queue exists from its first use."""
        self.fraction = 0.0
        """Its share of the cluster: Hadoop's absolute capacity."""
        self.guarantee = self.reserved = self.masters = NONE
        self.absolute_children = NONE
        """The sum of its children's capacities that are stated as amounts."""
        self.limit = NONE
        """The most that the queue was allowed to hold at its last offer, given what other queues
        held.
        """
        self.pending = ApplicationOrder()
        """The applications that wait for the masters' limit, most urgent first."""
        self.holders: set[SchedulerApp] = set()
        """The applications that hold or have reserved a container."""
        self.users: dict[str, User] = {}
        self.asking_users = self.active_users = 0
        self.used_by_active = NONE
        self.ratio = 0.0
        """The sum of its users' shares of the cluster.

        It is kept as a running total, as in Hadoop, because under DRF the rounding errors of that
        total can change the user limit.
        """
        self.only_pending: set[User] = set()
        """The users whose applications all wait for the limit on masters."""
        self._only_pending_count = 0  # as Hadoop last counted them
        self._first_change = self._last_change = inf  # to the user limit, since that count
        self.user_limits: dict[tuple[float, ...], Resource] = {}
        self.rounded_maximum = NONE

    def raise_maximum(self, amount: Resource) -> None:
        super().raise_maximum(amount)
        calculator = self.calculator
        if not calculator.fits(self.least_maximum, calculator.round_down(self.maximum)):
            self.maximum |= calculator.round_up(self.least_maximum)
        self.rounded_maximum = calculator.round_down(self.maximum)
        self.user_limits.clear()

    def order(self, application: SchedulerApp) -> Any:
        if self.by_usage:
            return application.used.memory, application.start
        return -application.priority, application.number

    def group(self, application: SchedulerApp) -> Hashable:
        if application.reserved:
            return application
        return (application.state.user, super().group(application)) if application.asks else ()

    def child_order(self, child: "CapacityQueue") -> Any:
        """Sort by used / guaranteed, and then by guarantee. Queues with none go last."""
        calculator = self.calculator
        if child.fraction:
            used = calculator.divide(child.used, calculator.most(child.guarantee, calculator.step))
        else:
            used = single(calculator.share(child.used))
        priority = (used >= 1, -child.settings.priority) if self.by_priority else ()
        return not child.fraction, priority, used, -child.fraction, child.created, child.position

    def user(self, application: SchedulerApp) -> User:
        name = application.state.user
        if name not in self.users:
            self.users[name] = User()
        return self.users[name]

    def users_changed(self, now: float) -> None:
        """Record that something has changed on which the user limit depends."""
        self._last_change = now
        if self._first_change > now:
            self._first_change = now

    def recount_users(self, changed_before: float) -> None:
        """Count `only_pending` again, if the user limit changed before the given time.

        Hadoop counts them only when it next needs the user limit. So when an application ends, the
        limit on each user's masters still has the count from before its last containers ended.
        """
        if self._first_change < changed_before:
            self._only_pending_count = len(self.only_pending)
            self._first_change = self._last_change if self._last_change >= changed_before else inf

    def user_limit(self) -> Resource:
        """The most that one user may hold before it gets no further container.

        It is min(max(U / active users, C × percent / 100), G × factor), rounded up to a multiple
        of m. Here m is the smallest container, and G is the guarantee, but at least m. C is G
        while the queue holds less than G, and then what it holds plus m. U is m plus what the
        active users hold.
        """
        held, active = self.ratio, self.used_by_active
        state = held, active.memory, active.vcores, self.active_users
        if state not in self.user_limits:  # the same few states come again and again
            if len(self.user_limits) > _MAX_CACHED_LIMITS:
                self.user_limits.clear()
            self.user_limits[state] = self._user_limit()
        return self.user_limits[state]

    def _user_limit(self) -> Resource:
        calculator, settings = self.calculator, self.settings
        guarantee = calculator.most(self.guarantee, calculator.step)
        held = calculator.round_up(calculator.times(calculator.total, self.ratio))
        below = calculator.key(held) < calculator.key(guarantee)
        capacity = guarantee if below else held + calculator.step
        even = _divided(self.used_by_active + calculator.step, self.active_users)
        limit = calculator.most(even, _divided(capacity.scaled(single(settings.user_percent)), 100))
        return calculator.round_up(calculator.least(limit, self.user_ceiling()))

    def user_ceiling(self) -> Resource:
        """The most that the user limit can become."""
        calculator, factor = self.calculator, self.settings.user_factor
        if factor == inf or not self.guarantee:
            return self.rounded_maximum
        return calculator.most(self.guarantee, calculator.step).scaled(single(factor))

    def master_limits(self, share: float) -> tuple[Resource, Resource]:
        """Two limits on application masters: for the whole queue, and for one user in it."""
        calculator, settings = self.calculator, self.settings
        reach = self.limit if calculator.fits(self.guarantee, self.limit) else self.guarantee
        of_queue = calculator.round_up(calculator.times(reach, share))
        if settings.user_factor < inf:
            users = max(1, self.asking_users + self._only_pending_count)
            part = min(1.0, max(single(single(settings.user_percent) / 100), single(1 / users)))
            share = single(single(share * part) * single(settings.user_factor))
        of_user = calculator.round_up(calculator.times(self.guarantee, share))
        return of_queue, calculator.least(of_user, of_queue)


def _divided(amount: Resource, by: int) -> Resource:
    return Resource(ceil(amount.memory / by), ceil(amount.vcores / by)) if by else NONE
