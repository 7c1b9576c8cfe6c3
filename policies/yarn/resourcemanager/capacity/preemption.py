"""The Capacity Scheduler's preemption, Hadoop's `ProportionalCapacityPreemptionPolicy`.

Each round works out an *ideal* amount for every queue, from the guarantees and from what the queues
want. Containers are then chosen in the leaves that hold more than that. A container is killed if it
is still chosen after a wait.
"""

from collections.abc import Iterator
from math import inf

from policies.yarn.resourcemanager.capacity.accounting import CapacityAccounting
from policies.yarn.resourcemanager.capacity.queues import CapacityQueue, User
from policies.yarn.resourcemanager.resources import NONE, MemoryCalculator, Resource, single
from policies.yarn.resourcemanager.state import RMContainer, SchedulerNode

# A reservation can be cancelled in every round and made again at every heartbeat, for as long as
# the running tasks take. After so many rounds of that, rounds stop until something else changes.
_MAX_ROUNDS_WITHOUT_CHANGE = 100


class ProportionalPreemption:
    """Runs the rounds, and remembers which containers were chosen when."""

    def __init__(self, scheduler: CapacityAccounting) -> None:
        self._scheduler = scheduler
        self._site = scheduler.site
        self._leaves = [q for q in scheduler.queues.values() if not q.children and q.preemptable]
        self._warned: dict[RMContainer, float] = {}
        self._budget = NONE  # what this round may still take from the whole cluster
        self._owed = NONE  # what it still has to take from the current leaf
        self._revision = -1  # the scheduler's, at the last round
        self._repeats = 0  # how many rounds have seen that revision
        self._cancelled_reservation = False  # in the last round

    def needs_round(self) -> bool:
        """False if a round would choose nothing, because nothing waits or nothing has changed."""
        scheduler = self._scheduler
        if self._warned:
            return True
        if scheduler.revision != self._revision:
            return bool(scheduler.root.asking or scheduler.watched)
        if not self._cancelled_reservation:
            return False
        return self._repeats < (1 if scheduler.nothing_runs() else _MAX_ROUNDS_WITHOUT_CHANGE)

    def round(self, now: float) -> list[RMContainer]:
        """Choose containers and cancel reservations. Return the containers to kill now."""
        scheduler, wait = self._scheduler, self._site.capacity_kill_wait
        chosen = self._choose()
        self._repeats = self._repeats + 1 if scheduler.revision == self._revision else 0
        self._revision, self._cancelled_reservation = scheduler.revision, False
        victims = []
        for choice in chosen:
            if isinstance(choice, SchedulerNode):
                scheduler.unreserve(choice)
                self._cancelled_reservation = True
            elif self._warned.get(choice, inf) + wait <= now:
                victims.append(choice)
                del self._warned[choice]
            else:
                self._warned.setdefault(choice, now)
        self._warned = {held: time for held, time in self._warned.items() if time >= now - 2 * wait}
        return victims

    def _choose(self) -> list[RMContainer | SchedulerNode]:
        """The containers, and the reserved nodes, that this round wants to free."""
        scheduler, site = self._scheduler, self._site
        calculator, key = scheduler.calculator, scheduler.calculator.key
        over = set()
        for leaf in self._leaves:
            leaf.in_order()
            if leaf.used and key(leaf.used) > key(leaf.guarantee.scaled(1 + site.dead_zone)):
                over.add(leaf)
        if not over:
            return []
        root = _QueueBalance(scheduler.root)
        root.ideal = scheduler.total
        self._budget = scheduler.total.scaled(single(site.per_round))
        chosen: list[RMContainer | SchedulerNode] = []
        for balance in list(_leaf_balances(root, self._budget)):
            if balance.queue in over and key(balance.excess) > key(NONE):
                self._owed = calculator.times(balance.excess, site.termination_factor)
                chosen += self._choose_in(balance.queue)
        return chosen

    def _choose_in(self, leaf: CapacityQueue) -> Iterator[RMContainer | SchedulerNode]:
        """Take from the last application first, and take masters only when nothing else is left.

        An application loses its reservations, and then its least urgent and newest containers.
        """
        calculator, masters = leaf.calculator, []
        for application in sorted(leaf.holders, key=lambda holder: holder.key, reverse=True):
            if application.reserved.memory:
                for ask, node in self._scheduler.reservations_of(application):
                    if self._owed:
                        self._take(ask.resource)
                        yield node
            held = application.containers if application.preemptable else {}
            for container in sorted(held, key=_urgency, reverse=True):
                if container.request.for_master:
                    masters.append(container)
                elif self._take(container.request.resource):
                    yield container
                elif not self._owed:
                    break
            if not self._owed:
                return
        used = sum((master.request.resource for master in masters), NONE)
        spared = leaf.guarantee.scaled(self._scheduler.master_share(leaf))
        for master in masters:
            size = master.request.resource
            if calculator.key(used) > calculator.key(spared) and self._take(size):
                used -= size
                yield master

    def _take(self, size: Resource) -> bool:
        """Choose a container of this size if the queue still owes it and the round's limit allows
        it.
        """
        calculator = self._scheduler.calculator
        if not calculator.fits(size, self._budget):
            return False
        left = self._owed.less(size)
        if calculator.key(left) >= calculator.key(self._owed | NONE):
            return False
        self._owed = left if calculator.any(left) else NONE
        self._budget -= size
        return True


def _urgency(container: RMContainer) -> tuple[int, int]:
    return container.request.priority, container.number


class _QueueBalance:
    """One queue in one round: what it wants, and its ideal amount."""

    pending: Resource
    """The resources that the queue's applications ask for."""
    unreserved: Resource
    """The part of `pending` for which no node has been reserved."""
    preemptable: Resource
    """The part of what it holds beyond its guarantee that may be taken away."""

    def __init__(self, queue: CapacityQueue) -> None:
        self.queue = queue
        # A queue that neither holds nor wants anything gets nothing, and changes no other's share.
        self.children = [
            _QueueBalance(child)
            for child in queue.children
            if child.created < inf and (child.used or child.asking)
        ]
        self.ideal = self.excess = NONE
        calculator = queue.calculator
        extra = calculator.most(queue.used - queue.guarantee, NONE)
        if queue.children:
            self.pending = sum((child.pending for child in self.children), NONE)
            self.unreserved = sum((child.unreserved for child in self.children), NONE)
            below = sum((child.preemptable for child in self.children), NONE)
            self.preemptable = calculator.least(below, extra)
        else:
            self.pending = self.unreserved = _pending(queue, False) if queue.asking else NONE
            if queue.asking and queue.reserved:
                self.unreserved = _pending(queue, True)
            self.preemptable = extra if queue.preemptable else NONE
        self.untouchable = extra - self.preemptable

    def accept(self, offered: Resource, calculator: MemoryCalculator) -> Resource:
        """Raise the queue's ideal amount by as much of `offered` as it wants and may have. Return
        that.

        A leaf may keep what it already holds beyond its guarantee, but is given no more than that.
        """
        queue = self.queue
        wanted = calculator.least(offered, queue.used + self.unreserved - self.ideal)
        taken = queue.maximum.less(self.ideal) & wanted
        if not queue.children:
            due = calculator.most(queue.used, queue.guarantee) - self.ideal
            taken = calculator.least(taken, calculator.most(due, NONE))
        taken = (taken | NONE) & offered
        self.ideal += taken
        return taken

    def satisfaction(self, calculator: MemoryCalculator) -> tuple[float, ...]:
        """A sort key: its ideal amount over its guarantee, and its priority if that counts."""
        queue, share = self.queue, inf
        if calculator.any(queue.guarantee):
            share = calculator.divide(self.ideal, queue.guarantee)
        if queue.parent and queue.parent.by_priority:
            return share >= 1, -queue.settings.priority, share
        return (share,)


def _pending(leaf: CapacityQueue, without_reserved: bool) -> Resource:
    """What a leaf's active applications ask for, as far as their users' limits allow."""
    by_user: dict[User, Resource] = {}
    limit = leaf.user_limit()
    for similar in leaf.applications.groups.values():
        if similar[0].asks:
            user = leaf.user(similar[0])
            room, total = limit.less(user.used), by_user.get(user, NONE)
            for application in similar:
                if room <= total:
                    break
                pending = application.pending
                total += pending.less(application.reserved) if without_reserved else pending
            by_user[user] = total & room
    return sum(by_user.values(), NONE)


def _leaf_balances(parent: _QueueBalance, budget: Resource) -> Iterator[_QueueBalance]:
    """Divide a queue's ideal amount from the top down, and yield each leaf with its excess."""
    if not parent.queue.children:
        yield parent
        return
    # Hadoop compares siblings by their shares of the parent's amount.
    calculator = parent.queue.calculator
    if parent.ideal.memory > 0 and parent.ideal.vcores > 0:
        calculator = type(calculator)(parent.ideal, calculator.step)
    key, children = calculator.key, parent.children
    guaranteed = [child for child in children if calculator.any(child.queue.guarantee)]
    left = _share_out(guaranteed, parent.ideal, calculator)
    if calculator.any(left) and len(guaranteed) < len(children):
        _share_out([child for child in children if child not in guaranteed], left, calculator)
    over = [child for child in children if key(child.queue.used) > key(child.ideal)]
    needed = sum((child.queue.used - child.ideal for child in over), NONE)
    scale = calculator.divide(budget, needed) if key(needed) > key(budget) else 1.0
    for child in over:
        used, guarantee = child.queue.used, child.queue.guarantee
        kept = calculator.most(calculator.least(used + child.pending, guarantee), child.ideal)
        child.excess = (used - kept).scaled(scale) if key(used) > key(kept) else NONE
    for child in children:
        yield from _leaf_balances(child, budget)


def _share_out(
    balances: list[_QueueBalance], free: Resource, calculator: MemoryCalculator
) -> Resource:
    """Set the ideal amounts of sibling queues, and return what is left for those with no guarantee.

    Each queue first gets min(used, guarantee). The rest is offered, round after round, to the
    queues that are least satisfied. As in Hadoop, only the first round is deducted from the result.
    """
    key = calculator.key
    wanting: dict[_QueueBalance, tuple[float, ...]] = {}  # with their satisfaction
    for balance in balances:
        used, guarantee = balance.queue.used, balance.queue.guarantee
        over = key(used) > key(guarantee)
        balance.ideal = (guarantee & used) + balance.untouchable if over else used
        free -= balance.ideal
        if key(balance.ideal) < key(used + balance.pending):
            wanting[balance] = balance.satisfaction(calculator)
    left = None
    while wanting and key(free) > key(NONE):
        least, offered = min(wanting.values()), free
        neediest = [balance for balance, value in wanting.items() if value == least]
        queues = [balance.queue for balance in wanting]
        memory = _weights([queue.guarantee.memory for queue in queues], queues)
        vcores = _weights([queue.guarantee.vcores for queue in queues], queues)
        all_memory, all_vcores = sum(memory.values()), sum(vcores.values())
        for balance in neediest:
            del wanting[balance]
            if calculator.any(free):
                queue = balance.queue
                parts = single(memory[queue] / all_memory), single(vcores[queue] / all_vcores)
                taken = balance.accept(calculator.part(offered, *parts) & free, calculator)
                if key(taken) > key(NONE):
                    wanting[balance] = balance.satisfaction(calculator)
                free = free.less(taken)
                left = free if left is None else left
    return free if left is None else left


def _weights(guarantees: list[float], queues: list[CapacityQueue]) -> dict[CapacityQueue, float]:
    """The weights by which an offer is split among queues: their guarantees of one resource.

    If some guarantees are 0, the queues' shares of the cluster are used. If all are 0, the weights
    are equal.
    """
    if not all(guarantees):
        guarantees = [queue.fraction if any(guarantees) else 1 for queue in queues]
    return dict(zip(queues, guarantees, strict=True))
