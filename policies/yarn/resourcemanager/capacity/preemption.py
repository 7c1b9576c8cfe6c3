"""The Capacity Scheduler's preemption, Hadoop's `ProportionalCapacityPreemptionPolicy`."""

from collections.abc import Iterator
from math import inf
from typing import Any

from policies.yarn.resourcemanager.capacity.accounting import CapacityAccounting
from policies.yarn.resourcemanager.capacity.queues import CapacityQueue
from policies.yarn.resourcemanager.resources import NONE, MemoryCalculator, Resource, single
from policies.yarn.resourcemanager.state import RMContainer, SchedulerNode

# A reservation can be cancelled in every round and made again at every heartbeat, for as long as
# the running tasks take. After so many rounds of that, rounds stop until something else changes.
_MAX_ROUNDS_WITHOUT_CHANGE = 100


class _Balance:
    """One queue in one round: what it wants, and its ideal amount."""

    pending: Resource
    unreserved: Resource
    preemptable: Resource

    def __init__(self, queue: CapacityQueue) -> None:
        self.queue = queue
        self.children = [_Balance(child) for child in queue.children if child.created < inf]
        self.ideal = self.excess = NONE
        calculator = queue.calculator
        extra = calculator.most(queue.used - queue.guarantee, NONE)
        if queue.children:
            self.pending = sum((child.pending for child in self.children), NONE)
            self.unreserved = sum((child.unreserved for child in self.children), NONE)
            below = sum((child.preemptable for child in self.children), NONE)
            self.preemptable = calculator.least(below, extra)
        else:
            self.pending, self.unreserved = _pending(queue, False), _pending(queue, True)
            self.preemptable = extra if _may_lose(queue) else NONE
        self.untouchable = extra - self.preemptable

    def accept(self, offered: Resource, calculator: MemoryCalculator) -> Resource:
        """Up to its maximum and what it wants; a leaf gains nothing beyond its guarantee."""
        queue = self.queue
        wanted = calculator.least(offered, queue.used + self.unreserved - self.ideal)
        taken = queue.maximum.less(self.ideal) & wanted
        if not queue.children:
            due = calculator.most(queue.used, queue.guarantee) - self.ideal
            taken = calculator.least(taken, calculator.most(due, NONE))
        taken = (taken | NONE) & offered
        self.ideal += taken
        return taken


def _may_lose(leaf: CapacityQueue) -> bool:
    return leaf.inherited("preemptable") is not False


def _pending(leaf: CapacityQueue, without_reserved: bool) -> Resource:
    """What its active applications ask for, as far as their users' limits allow."""
    by_user: dict[Any, Resource] = {}
    for alike in leaf.applications.groups.values():
        if alike[0].asks:
            user = leaf.user(alike[0])
            room, total = leaf.user_limit().less(user.used), by_user.get(user, NONE)
            for application in alike:
                if room <= total:
                    break
                total += application.pending.less(
                    application.reserved if without_reserved else NONE
                )
            by_user[user] = total & room
    return sum(by_user.values(), NONE)


def _fill(balances: list[_Balance], free: Resource, calculator: MemoryCalculator) -> Resource:
    """Start each at min(used, guarantee), and offer the rest to the least served, again and again.

    Returns what is left for the queues with no guarantee. Hadoop deducts only the first offer.
    """
    key, hungry = calculator.key, []
    for each in balances:
        used, guarantee = each.queue.used, each.queue.guarantee
        each.ideal = (guarantee & used) + each.untouchable if key(used) > key(guarantee) else used
        free -= each.ideal
        if key(each.ideal) < key(used + each.pending):
            hungry.append(each)
    left = None
    while hungry and key(free) > key(NONE):
        parts, offered = _parts(hungry), free
        served = {each: _served(each, calculator) for each in hungry}
        least = min(served.values())
        for each in [each for each in hungry if served[each] == least]:
            hungry.remove(each)
            if calculator.any(free):
                taken = each.accept(calculator.part(offered, *parts[each]) & free, calculator)
                hungry += [each] if key(taken) > key(NONE) else []
                free = free.less(taken)
                left = free if left is None else left
    return free if left is None else left


def _served(balance: _Balance, calculator: MemoryCalculator) -> tuple[float, ...]:
    queue = balance.queue
    used = (
        calculator.divide(balance.ideal, queue.guarantee)
        if calculator.any(queue.guarantee)
        else inf
    )
    if queue.parent and queue.parent.by_priority:
        return used >= 1, -queue.settings.priority, used
    return (used,)


def _parts(balances: list[_Balance]) -> dict[_Balance, list[float]]:
    """Each one's part of their guarantees, in memory and in vcores."""
    parts: dict[_Balance, list[float]] = {each: [] for each in balances}
    for resource in ("memory", "vcores"):
        weights = [getattr(each.queue.guarantee, resource) for each in balances]
        if not all(weights):
            weights = [each.queue.fraction if any(weights) else 1 for each in balances]
        for each, weight in zip(balances, weights, strict=True):
            parts[each].append(single(weight / sum(weights)))
    return parts


def _leaves(parent: _Balance, budget: Resource) -> Iterator[_Balance]:
    """Divide a queue's ideal amount, top down, and find each leaf's excess."""
    if not parent.queue.children:
        yield parent
        return
    # Hadoop compares siblings by their shares of the parent's amount.
    calculator = parent.queue.calculator
    if parent.ideal.memory > 0 and parent.ideal.vcores > 0:
        calculator = type(calculator)(parent.ideal, calculator.step)
    key, children = calculator.key, parent.children
    guaranteed = [each for each in children if calculator.any(each.queue.guarantee)]
    left = _fill(guaranteed, parent.ideal, calculator)
    if calculator.any(left):
        _fill([each for each in children if each not in guaranteed], left, calculator)
    over = (c.queue.used - c.ideal for c in children if key(c.queue.used) > key(c.ideal))
    needed = sum(over, NONE)
    scale = calculator.divide(budget, needed) if key(needed) > key(budget) else 1.0
    for each in children:
        used = each.queue.used
        kept = calculator.most(
            calculator.least(used + each.pending, each.queue.guarantee), each.ideal
        )
        each.excess = (used - kept).scaled(scale) if key(used) > key(kept) else NONE
        yield from _leaves(each, budget)


class ProportionalPreemption:
    """Each round chooses containers. One that is chosen again after the wait is killed."""

    def __init__(self, scheduler: CapacityAccounting) -> None:
        self._scheduler = scheduler
        self._site = scheduler.site
        self.warned: dict[RMContainer, float] = {}
        self._budget = self._owed = NONE
        self._revision = -1  # the scheduler's, at the last round
        self._repeats = 0  # how many rounds have seen that revision
        self._cancelled_reservation = False  # in the last round

    def needs_round(self) -> bool:
        """False if a round would choose nothing, because nothing waits or nothing has changed."""
        scheduler = self._scheduler
        if self.warned:
            return True
        if scheduler.revision != self._revision:
            return bool(scheduler.root.asking or scheduler.watched)
        if not self._cancelled_reservation:
            return False
        return self._repeats < (1 if scheduler.nothing_runs() else _MAX_ROUNDS_WITHOUT_CHANGE)

    def round(self, now: float) -> list[RMContainer]:
        """The containers to kill now."""
        scheduler, site = self._scheduler, self._site
        calculator, key = scheduler.calculator, scheduler.calculator.key
        root = _Balance(scheduler.root)
        root.ideal = scheduler.total
        self._budget = scheduler.total.scaled(single(site.per_round))
        chosen: list[RMContainer | SchedulerNode] = []
        for leaf in list(_leaves(root, self._budget)):
            queue, factor = leaf.queue, site.termination_factor
            over = key(queue.used) > key(queue.guarantee.scaled(1 + site.dead_zone))
            if not _may_lose(queue):
                continue
            queue.in_order()
            if over and key(leaf.excess) > key(NONE):
                self._owed = calculator.times(leaf.excess, factor)
                chosen += self._choose(queue)
        self._repeats = self._repeats + 1 if scheduler.revision == self._revision else 0
        self._revision = scheduler.revision
        self._cancelled_reservation = any(isinstance(choice, SchedulerNode) for choice in chosen)
        victims = []
        for each in chosen:
            if isinstance(each, SchedulerNode):
                scheduler.unreserve(each)
            elif self.warned.get(each, inf) + site.capacity_kill_wait <= now:
                victims.append(each)
                del self.warned[each]
            else:
                self.warned.setdefault(each, now)
        lapse = now - 2 * site.capacity_kill_wait
        self.warned = {each: time for each, time in self.warned.items() if time >= lapse}
        return victims

    def _choose(self, leaf: CapacityQueue) -> Iterator[RMContainer | SchedulerNode]:
        """The last application first: its reservations, then its least urgent and newest tasks."""
        calculator, masters = leaf.calculator, []
        for application in sorted(leaf.holders, key=lambda each: each.key, reverse=True):
            for ask, node in application.reservations() if application.reserved.memory else ():
                if self._owed:
                    self._take(ask.resource)
                    yield node
            held = list(application.containers) if application.preemptable else []
            masters += [each for each in held if each.request.for_master]
            tasks = [each for each in held if not each.request.for_master]
            for container in sorted(tasks, key=_urgency, reverse=True):
                if self._take(container.request.resource):
                    yield container
            if not self._owed:
                return
        used = sum((each.request.resource for each in masters), NONE)
        spared = leaf.guarantee.scaled(self._scheduler.master_share(leaf))
        for container in masters:
            if calculator.key(used) > calculator.key(spared) and self._take(
                container.request.resource
            ):
                used -= container.request.resource
                yield container

    def _take(self, size: Resource) -> bool:
        """Count a container towards what is owed, if that helps and the round's budget allows."""
        calculator = self._scheduler.calculator
        left = self._owed.less(size)
        if calculator.key(left) < calculator.key(self._owed | NONE) and calculator.fits(
            size, self._budget
        ):
            self._owed = left if calculator.any(left) else NONE
            self._budget -= size
            return True
        return False


def _urgency(container: RMContainer) -> Any:
    return container.request.priority, container.number
