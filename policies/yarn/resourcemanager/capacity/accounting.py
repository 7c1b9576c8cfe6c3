"""The Capacity Scheduler's accounts: guarantees, users, and which applications are active."""

from collections import Counter
from math import floor, inf
from typing import Any

from policies.yarn.allocation.cluster import Cluster
from policies.yarn.config.document import number
from policies.yarn.config.settings import UNLIMITED, Quantity, QueueSettings, SchedulerConfig
from policies.yarn.resourcemanager.capacity.queues import CapacityQueue, User, divide
from policies.yarn.resourcemanager.resources import (
    NONE,
    DominantCalculator,
    MemoryCalculator,
    Resource,
    single,
)
from policies.yarn.resourcemanager.scheduler import YarnScheduler
from policies.yarn.resourcemanager.sizes import Sizes
from policies.yarn.resourcemanager.state import Ask, SchedulerApp, SchedulerNode
from simulator import ApplicationState, Simulation
from workloads import Application

PRIORITY = "mapreduce.job.priority"
_PRIORITY_NAMES = ("DEFAULT", "VERY_LOW", "LOW", "NORMAL", "HIGH", "VERY_HIGH")
_DEFAULT_MASTER_SHARE = 0.1


class CapacityAccounting(YarnScheduler[CapacityQueue]):
    """Keeps the queues' guarantees and limits, and lets applications in as masters fit."""

    def __init__(
        self, sim: Simulation, cluster: Cluster, config: SchedulerConfig, sizes: Sizes
    ) -> None:
        super().__init__(sim, cluster, config, sizes)
        self._created = 0
        self._submitted: Counter[object] = Counter()  # by leaf, and by leaf and user

    def new_queue(
        self, name: str, settings: QueueSettings, parent: CapacityQueue | None
    ) -> CapacityQueue:
        return CapacityQueue(name, settings, parent, settings.order or self.config.order or "")

    # Guarantees

    def resize(self) -> None:
        super().resize()
        calculator_class = DominantCalculator if self.config.dominant else MemoryCalculator
        self.calculator = calculator_class(self.total, self.sizes.step)
        # All the memory and all the vcores together count as at most twice the cluster.
        self.ceiling = self.total * 2 if self.sizes.overcounts else self.total
        """The maximum of a queue that may use the whole cluster."""
        self._share_out(self.root, (1.0, 1.0), (1.0, 1.0), self.ceiling)

    def _share_out(
        self,
        queue: CapacityQueue,
        part: tuple[float, float],
        most: tuple[float, float],
        limit: Resource,
    ) -> None:
        """Set the guarantee and the maximum of a queue, and of the queues below it.

        `part` is its guarantee and `most` its maximum, each as shares of memory and of vcores.
        """
        calculator = queue.calculator = self.calculator
        queue.fraction = max(part) if self.config.dominant else part[0]
        queue.guarantee = self._guarantee(queue, part)
        stated = queue.settings.maximum or UNLIMITED
        unlimited = most == (1.0, 1.0) and self.sizes.overcounts
        queue.maximum = self.ceiling if unlimited else self._part_of_cluster(most, stated.memory)
        queue.raise_maximum(queue.least_maximum)
        queue.limit = limit = calculator.least(queue.rounded_maximum, limit)
        if not queue.parent:  # the root's maximum holds for each child, but not for their sum
            most = self._maximum_share(queue, most)
        capacities = (child.settings.capacity for child in queue.children)
        absolute = (capacity for capacity in capacities if capacity.is_absolute)
        queue.absolute_children = sum((self.sizes.amount(c, NONE) for c in absolute), NONE)
        for child, fractions in self._fractions(queue).items():
            reach = calculator.round_down(limit - queue.used + child.used)
            share = single(part[0] * single(fractions[0])), single(part[1] * single(fractions[1]))
            self._share_out(child, share, self._maximum_share(child, most), reach)
        queue.ratio = 0.0
        for user in queue.users.values():
            user.ratio = calculator.ratio(user.used, self.total)
            queue.ratio = single(queue.ratio + user.ratio)
        queue.recount_users(self.sim.now)
        self._activate(queue)
        queue.users_changed(self.sim.now)

    def _guarantee(self, queue: CapacityQueue, part: tuple[float, float]) -> Resource:
        """A queue's guaranteed resources.

        Absolute amounts are scaled down if the siblings together state more than their parent has.
        """
        stated, parent = queue.settings.capacity, queue.parent
        if not parent or not stated.is_absolute or queue.settings.automatic:
            return self._part_of_cluster(part, stated.memory)
        own, asked = self.sizes.amount(stated, NONE), parent.absolute_children
        memory = min(1.0, single(parent.guarantee.memory / (asked.memory or 1)))
        vcores = min(1.0, single(parent.guarantee.vcores / (asked.vcores or 1)))
        return Resource(floor(single(own.memory * memory)), floor(single(own.vcores * vcores)))

    def _part_of_cluster(self, part: tuple[float, float], stated: Quantity) -> Resource:
        """Convert shares of the cluster to resources.

        As in Hadoop, a percentage is rounded down. A share that came from an absolute amount is
        rounded to the nearest, which restores that amount.
        """
        whole = floor if stated.unit or stated.value == inf else round
        return Resource(whole(self.total.memory * part[0]), whole(self.total.vcores * part[1]))

    def _fractions(self, queue: CapacityQueue) -> dict[CapacityQueue, tuple[float, float]]:
        """Each child's share of the queue's guarantee.

        An auto-created child has none until it is used.
        """
        children = sorted(queue.children, key=lambda child: child.created)
        entitled = [child for child in children if child.created < inf]
        if entitled and entitled[0].settings.automatic:
            template = entitled[0].settings.capacity.memory
            if template.unit != "w" and template.value:
                # The queues for which the parent has no capacity left get none.
                whole = 100 if template.unit else queue.guarantee.memory
                del entitled[floor(whole / template.value + 1e-4) :]
        stated = [child.settings.capacity for child in entitled]
        scale = self.sizes.usage_per_mb
        memory = divide(queue.guarantee.memory / scale, [amount.memory for amount in stated])
        vcores = divide(queue.guarantee.vcores, [amount.vcores for amount in stated])
        found = dict(zip(entitled, zip(memory, vcores, strict=True), strict=True))
        return {child: found.get(child, (0.0, 0.0)) for child in children}

    def _maximum_share(
        self, queue: CapacityQueue, above: tuple[float, float]
    ) -> tuple[float, float]:
        vcores, memory = stated = queue.settings.maximum or UNLIMITED
        amount = self.sizes.amount(stated, self.total)
        absolute = amount.memory / self.total.memory, amount.vcores / self.total.vcores
        first, second = (
            single(limit * single(quantity.value / 100)) if quantity.unit else min(limit, fraction)
            for quantity, limit, fraction in zip((memory, vcores), above, absolute, strict=True)
        )
        return first, second

    # Applications

    def new_application(
        self, state: ApplicationState, number: int, queue: CapacityQueue
    ) -> SchedulerApp:
        if queue.created == inf:
            for ancestor in reversed(queue.path):
                self._created += 1
                ancestor.created = min(ancestor.created, self._created)
            self.resize()
        self._check_rejection(state, queue)
        priority = priority_of(state.spec, queue.settings.default_priority)
        return SchedulerApp(state, number, queue, int(min(priority, self.site.max_priority)))

    def _check_rejection(self, state: ApplicationState, leaf: CapacityQueue) -> None:
        """Warn of applications beyond `maximum-applications`.

        YARN rejects them, but here they run.
        """
        own, most = leaf.settings, self.config.max_submitted
        if own.max_submitted is not None:
            most = own.max_submitted
        elif most < inf:
            most = floor(single(most * leaf.fraction))
        of_user = most * own.user_percent / 100 * own.user_factor if own.user_percent else 0
        full = self._submitted[leaf] >= most or self._submitted[leaf, state.user] + 1 > of_user
        if full and most < inf and not (own.automatic or own.kind is None):
            self.sim.warn(
                f"YARN would reject applications in queue {leaf.name[-80:]!r}, which takes "
                f"{most:,.0f} at a time and {floor(min(most, of_user)):,} of one user "
                "(maximum-applications); here they run"
            )
        self._submitted.update([leaf, (leaf, state.user)])

    def end(self, application: SchedulerApp) -> None:
        self._submitted.subtract([application.queue, (application.queue, application.state.user)])

    def add(self, application: Any) -> None:
        leaf = application.queue
        leaf.recount_users(inf)
        self._count_applications(leaf, leaf.user(application), pending=1)
        application.key, master = (
            (-application.priority, application.number),
            _master_size(application),
        )
        leaf.pending.add(application, (application.state.user, master.memory, master.vcores))
        self._activate(leaf)

    def remove(self, application: Any) -> None:
        super().remove(application)
        application.queue.holders.discard(application)
        leaf, master = application.queue, _master_size(application)
        user = leaf.user(application)
        leaf.recount_users(self.sim.now)
        self._count_applications(leaf, user, active=-1)
        leaf.masters, user.masters = leaf.masters - master, user.masters - master
        if not (user.active or user.pending):
            # Hadoop forgets the user, even one whose next application waits for max-parallel-apps.
            self._count_user(leaf, user, False)
        self._activate(leaf)

    def master_share(self, leaf: CapacityQueue) -> float:
        stated = (leaf.settings.master_share, self.config.master_share, _DEFAULT_MASTER_SHARE)
        return single(next(share for share in stated if share is not None))

    def _activate(self, leaf: CapacityQueue) -> None:
        """Activate the pending applications whose masters fit the limits.

        One may always be active.
        """
        if not leaf.pending.members:
            return
        of_queue, of_user = leaf.master_limits(self.master_share(leaf))
        fits, admitted = self.calculator.fits, []
        for application in leaf.pending.candidates():
            if leaf.masters and not fits(leaf.masters + self.sizes.smallest_master, of_queue):
                break
            user, master = leaf.user(application), _master_size(application)
            if leaf.masters and not (
                fits(leaf.masters + master, of_queue) and fits(user.masters + master, of_user)
            ):
                continue
            leaf.masters, user.masters = leaf.masters + master, user.masters + master
            self._count_applications(leaf, user, pending=-1, active=1)
            leaf.pending.do_not_skip_similar()
            admitted.append(application)
        for application in admitted:
            leaf.pending.remove(application)
            super().add(application)
            self.changed = True

    def _count_applications(
        self, leaf: CapacityQueue, user: User, pending: int = 0, active: int = 0
    ) -> None:
        user.pending += pending
        user.active += active
        if user.pending and not user.active:
            leaf.only_pending.add(user)
        else:
            leaf.only_pending.discard(user)

    # Usage

    def asks_changed(self, application: Any, new: bool) -> None:
        """Update the count of active users.

        A user is active while an active application of theirs asks for containers.
        """
        leaf = application.queue
        user = leaf.user(application)
        before = bool(user.asking)
        if new and user.active:
            user.asking.add(application)
        elif not application.asks:
            user.asking.discard(application)
        if change := bool(user.asking) - before:
            leaf.asking_users += change
            self._count_user(leaf, user, bool(user.asking))
            leaf.users_changed(self.sim.now)

    def _count_user(self, leaf: CapacityQueue, user: User, active: bool) -> None:
        leaf.active_users += active - user.counted
        leaf.used_by_active += user.used * (active - user.counted)
        user.counted = active

    def add_usage(self, application: Any, size: Resource) -> None:
        super().add_usage(application, size)
        leaf = application.queue
        user = leaf.user(application)
        user.used += size
        if application.used or application.reserved:
            leaf.holders.add(application)
        else:
            leaf.holders.discard(application)
        if user.counted:
            leaf.used_by_active += size
        if self.config.dominant:
            before, user.ratio = user.ratio, self.calculator.ratio(user.used, self.total)
            leaf.ratio = single(leaf.ratio + single(user.ratio - before))
        else:
            leaf.ratio = leaf.used.memory / self.total.memory
        leaf.users_changed(self.sim.now)

    def reserve(self, ask: Ask, node: SchedulerNode) -> None:
        super().reserve(ask, node)
        self._count_reserved(ask.application, ask.resource)

    def unreserve(self, node: SchedulerNode) -> None:
        assert node.reserved
        self._count_reserved(node.reserved.application, NONE - node.reserved.resource)
        super().unreserve(node)

    def _count_reserved(self, application: Any, size: Resource) -> None:
        self.add_usage(application, size)
        for queue in application.queue.path:
            queue.reserved += size

    def headroom(self, application: Any) -> Resource:
        leaf = application.queue
        # With grants at once, a limit that only trails the user's own usage holds nothing back.
        trailing = self.no_heartbeats and leaf.settings.user_percent == 100
        if trailing and leaf.settings.user_factor == inf:
            limit = self.ceiling
        else:
            limit = self.calculator.round_up(leaf.user_ceiling()) if trailing else leaf.user_limit()
        room = (limit - leaf.user(application).used) & (self.total - self.root.used)
        for queue in leaf.path:
            room &= queue.maximum - queue.used
        free = self.total.vcores - self.root.used.vcores
        return room if self.config.dominant else Resource(room.memory, free)


def _master_size(application: SchedulerApp) -> Resource:
    return application.master_ask.resource if application.master_ask else NONE


def priority_of(application: Application, default: int = 0) -> int:
    """An application's priority, from its settings."""
    text = application.settings.get(PRIORITY)
    if text is None:
        return default
    if text.upper() in _PRIORITY_NAMES:
        return _PRIORITY_NAMES.index(text.upper())
    return int(number(f"{PRIORITY} of {application.name!r}", text, -(2**31), 2**31))
