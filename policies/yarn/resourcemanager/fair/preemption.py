"""The Fair Scheduler's preemption: who is starved, and whose containers make room.

An application is *starved* if it has been below its fair share for its queue's timeout, or if its
queue has been below its minimum for another timeout. Containers are chosen for it at once, and are
killed after a wait. It is not checked again until some time after that.
"""

from collections import defaultdict
from collections.abc import Iterator
from math import ceil, floor, inf
from typing import Any

from policies.yarn.resourcemanager.fair.queues import FairApplication, FairQueue
from policies.yarn.resourcemanager.resources import NONE, Resource, single
from policies.yarn.resourcemanager.scheduler import YarnScheduler
from policies.yarn.resourcemanager.state import Ask, RMContainer, SchedulerNode

_DEFAULT_SHARE_THRESHOLD = 0.5  # Hadoop's fairSharePreemptionThreshold


class FairPreemption:
    """Checks for starved applications at the scheduler's updates."""

    def __init__(self, scheduler: YarnScheduler[FairQueue]) -> None:
        self._scheduler = scheduler
        self._site = scheduler.site
        self._leaves = [queue for queue in scheduler.queues.values() if not queue.children]
        self._revision = -1  # the scheduler's, at the last check
        self._next_timeout = inf  # the first time after the last check at which a wait ends
        self._last_check = 0.0
        # The starved applications for which no victim was found, since the revision last changed.
        self._unhelped: dict[FairApplication, None] = {}

    def next_useful_check(self) -> float:
        """The earliest time at which a check could choose a container."""
        return self._next_timeout if self._revision == self._scheduler.revision else 0.0

    def check(self, now: float) -> list[RMContainer]:
        """Choose containers to preempt for each starved application, oldest first.

        The room that they free is kept for that application.
        """
        scheduler, site = self._scheduler, self._site
        news = self.next_useful_check() <= now
        if scheduler.revision != self._revision:
            self._unhelped.clear()
        self._skip_idle_checks(now)
        self._revision, self._next_timeout, self._last_check = scheduler.revision, inf, now
        used, total = scheduler.root.used, scheduler.total
        utilization = single(max(used.memory / total.memory, used.vcores / total.vcores))
        if utilization <= single(site.utilization_threshold):
            return []
        victims = []
        starved = {app for leaf in self._leaves for app in self._starved(leaf, now)}
        for application in sorted(starved, key=lambda app: app.number):
            chosen = self._choose_for(application, now)
            victims += chosen
            # Hadoop means to add four heartbeats, but reads their interval before that is set.
            application.next_check = now + site.fair_kill_wait + site.starvation_wait
            if not chosen and application not in self._unhelped:
                self._unhelped[application] = None
                self._wait_until(now + scheduler.period, now)  # those behind it are checked then
        for leaf in self._leaves:
            for application in leaf.asking:
                if application not in self._unhelped:
                    self._wait_until(application.next_check, now)
        if news and (starved or scheduler.watched):
            scheduler.changed = True
        return victims

    def _skip_idle_checks(self, now: float) -> None:
        """Advance `next_check` of the applications that preemption could not help.

        This has the same result as the periodic checks that the simulation skipped.
        """
        period = self._scheduler.period
        wait = self._site.fair_kill_wait + self._site.starvation_wait
        cycle = max(1, ceil(wait / period)) * period
        for application in self._unhelped:
            due = max(ceil(application.next_check / period) * period, self._last_check + period)
            if due < now:
                application.next_check = due + ceil((now - due) / cycle) * cycle

    def _wait_until(self, time: float, now: float) -> bool:
        """Return True if `time` is still to come, and have a check made then."""
        if time > now:
            self._next_timeout = min(self._next_timeout, time)
        return time > now

    def _choose_for(self, application: FairApplication, now: float) -> list[RMContainer]:
        scheduler, victims = self._scheduler, []
        owed = application.owed_for_share + application.owed_for_minimum
        for ask in application.asks:
            count = min(ask.count, floor(single(owed.memory / ask.resource.memory)))
            owed = owed.less(ask.resource * count)
            for _ in range(count):
                if not (chosen := _best_victims(scheduler.present, ask)):
                    break
                node = chosen[0].node
                for container in chosen:
                    container.warned = now
                    promised = node.promised.get(application, NONE)
                    node.promised[application] = promised + container.request.resource
                scheduler.watch(node)
                victims += chosen
        return victims

    def _starved(self, leaf: FairQueue, now: float) -> Iterator[FairApplication]:
        """Yield a leaf's starved applications, and set how much preemption owes each.

        Fair shares are considered first, and then the queue's minimum share.
        """

        def is_due(application: FairApplication) -> bool:
            return now >= application.next_check and bool(application.asks) and application.active

        applications = leaf.in_order().members
        owed_for_shares = NONE
        for application in filter(is_due, applications):
            application.owed_for_share = self._owed_for_share(application, now)
            if not application.owed_for_share:
                break
            owed_for_shares += application.owed_for_share
            yield application
        for application in filter(is_due, leaf.owed_for_minimum):
            application.owed_for_minimum = NONE
        leaf.owed_for_minimum = [app for app in leaf.owed_for_minimum if app.owed_for_minimum]
        if not (left := self._owed_for_minimum(leaf, now).less(owed_for_shares)):
            return
        for application in filter(is_due, applications):
            wanted = (application.demand - application.used).less(application.owed_for_share)
            if leaf.calculator.key(wanted) > leaf.calculator.key(left):
                # Hadoop takes the difference here, where the lesser amount would be expected.
                wanted, left = wanted.less(left), NONE
            else:
                left = left.less(wanted)
            application.owed_for_minimum = wanted
            leaf.owed_for_minimum.append(application)
            yield application
            if not left:
                return

    def _owed_for_share(self, application: FairApplication, now: float) -> Resource:
        """How far the application is below min(threshold × its share, its demand).

        This counts only once it has lasted for the timeout.
        """
        leaf = application.queue
        threshold = single(leaf.inherited("share_threshold", _DEFAULT_SHARE_THRESHOLD))
        due = application.share.scaled(threshold) & application.demand
        if not leaf.below(application.used, due):
            application.last_at_share = now
            return NONE
        since = floor(application.last_at_share * 1000) / 1000  # Hadoop counts whole milliseconds
        if self._wait_until(since + leaf.inherited("share_timeout", inf), now):
            return NONE
        return due.less(application.used)

    def _owed_for_minimum(self, leaf: FairQueue, now: float) -> Resource:
        owed = (leaf.minimum & leaf.demand).less(leaf.used)
        if not owed:
            leaf.last_at_minimum = now
        elif self._wait_until(leaf.last_at_minimum + leaf.inherited("minimum_timeout", inf), now):
            return NONE
        return owed


def _best_victims(nodes: list[SchedulerNode], ask: Ask) -> list[RMContainer]:
    """The containers to preempt for one container of `ask`, on the node where fewest
    masters die.
    """
    best, fewest = [], inf
    for node in nodes:
        if node.suits(ask.shape) and (chosen := _victims_on(node, ask)) is not None:
            masters = sum(container.request.for_master for container in chosen)
            if masters < fewest:
                best, fewest = chosen, masters
            if not masters:
                break
    return best


def _victims_on(node: SchedulerNode, ask: Ask) -> list[RMContainer] | None:
    """Choose containers on `node` to preempt for `ask`: the newest first, and masters last.

    No application is taken below its fair share. Return None if that leaves too little room.
    """
    kept = sum(node.promised.values(), node.reserved.resource if node.reserved else NONE)
    room = Resource(node.free_memory_mb, node.free_vcores).less(kept)
    needed = Resource(ask.shape[1], ask.shape[0])
    masters = [container for container in node.containers if container.request.for_master]
    others = [container for container in reversed(node.containers) if container not in masters]
    taken: defaultdict[object, Resource] = defaultdict(lambda: NONE)
    chosen = []
    for container in others + masters:
        if container.warned is not None:
            continue
        request = container.request
        owner: Any = request.application
        protected = any(queue.settings.preemptable is False for queue in owner.queue.path)
        if owner.preemptable and not protected:
            warned = (held.request.resource for held in owner.containers if held.warned is not None)
            left = owner.used - sum(warned, taken[owner]) - request.resource
            if not owner.queue.below(left, owner.share):
                chosen.append(container)
                taken[owner] += request.resource
                room += Resource(request.size.memory_mb, request.size.vcores)
        if needed <= room:
            return chosen
    return None
