"""The Fair Scheduler's preemption: who is starved, and whose containers make room."""

from collections import defaultdict
from collections.abc import Iterator
from math import floor, inf
from typing import Any

from policies.yarn.resourcemanager.fair.queues import FairApplication, FairQueue
from policies.yarn.resourcemanager.resources import NONE, Resource, single
from policies.yarn.resourcemanager.scheduler import YarnScheduler
from policies.yarn.resourcemanager.state import Ask, RMContainer, SchedulerNode

_THRESHOLD = 0.5  # Hadoop's default fairSharePreemptionThreshold


def choose_victims(scheduler: YarnScheduler[FairQueue], now: float) -> list[RMContainer]:
    """Warn containers for each starved application, oldest first, and promise it their room."""
    site, victims = scheduler.site, []
    leaves = (queue for queue in scheduler.queues.values() if not queue.children)
    starved = {application for leaf in leaves for application in _starved(leaf, now)}
    for application in sorted(starved, key=lambda each: each.number):
        owed = application.owed_for_share + application.owed_for_minimum
        for ask in application.asks:
            count = min(ask.count, floor(single(owed.memory / ask.resource.memory)))
            if not count:
                continue
            owed = owed.less(ask.resource * count)
            for _ in range(count):
                if not (chosen := _best_node(scheduler.present, ask)):
                    break
                node = chosen[0].node
                for container in chosen:
                    container.warned = now
                    promised = node.promised.get(application, NONE)
                    node.promised[application] = promised + container.request.resource
                scheduler.watch(node)
                victims += chosen
        # Hadoop means to add four heartbeats, but reads their interval before that is set.
        application.next_check = now + site.fair_kill_wait + site.starvation_wait
    scheduler.changed |= bool(starved or scheduler.watched)
    return victims


def _starved(leaf: FairQueue, now: float) -> Iterator[FairApplication]:
    """Work out what its applications are owed: for their own shares, then for its minimum."""

    def is_due(application: FairApplication) -> bool:
        return now >= application.next_check and bool(application.asks) and application.active

    applications = leaf.in_order().members
    threshold = single(_or(leaf.inherited("share_threshold"), _THRESHOLD))
    timeout = _or(leaf.inherited("share_timeout"), inf)
    owed_for_shares = NONE
    for application in (each for each in applications if now >= each.next_check and each.asks):
        application.owed_for_share = _owed_for_share(application, now, threshold, timeout)
        if not application.owed_for_share:
            break
        owed_for_shares += application.owed_for_share
        yield application
    for application in filter(is_due, leaf.owed_for_minimum):
        application.owed_for_minimum = NONE
    leaf.owed_for_minimum = [each for each in leaf.owed_for_minimum if each.owed_for_minimum]
    if not (left := _owed_for_minimum(leaf, now).less(owed_for_shares)):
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


def _owed_for_share(
    application: FairApplication, now: float, threshold: float, timeout: float
) -> Resource:
    """The gap to min(threshold × its share, its demand), once that has lasted for the timeout."""
    leaf = application.queue
    due = application.share.scaled(threshold) & application.demand
    if not leaf.below(application.used, due):
        application.last_at_share = now
        return NONE
    # Hadoop's clock counts whole milliseconds.
    waited = now - floor(application.last_at_share * 1000) / 1000
    return due.less(application.used) if waited >= timeout else NONE


def _owed_for_minimum(leaf: FairQueue, now: float) -> Resource:
    owed = (leaf.minimum & leaf.demand).less(leaf.used)
    if not owed:
        leaf.last_at_minimum = now
        return NONE
    return (
        owed if now - leaf.last_at_minimum >= _or(leaf.inherited("minimum_timeout"), inf) else NONE
    )


def _or(value: float | None, default: float) -> float:
    return default if value is None else value


def _best_node(nodes: list[SchedulerNode], ask: Ask) -> list[RMContainer]:
    """The victims on the first node that needs the fewest masters killed to hold one container."""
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
    """Newest first and masters last; no victim may leave its application below its share."""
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
        owner: Any = container.request.application
        if owner.preemptable and all(q.settings.preemptable is not False for q in owner.queue.path):
            warned = (each.request.resource for each in owner.containers if each.warned is not None)
            left = owner.used - sum(warned, taken[owner]) - container.request.resource
            if not owner.queue.below(left, owner.share):
                chosen.append(container)
                taken[owner] += container.request.resource
                room += Resource(container.request.size[1], container.request.size[0])
        if needed <= room:
            return chosen
    return None
