"""How the Capacity Scheduler chooses who gets a node.

It descends from the root, always to the child that uses the least of its guarantee. In a leaf it
tries the applications in order. The first one within the queue's and the user's limits proposes a
container. The proposal is checked once more, and is then granted or reserves the node.
"""

from collections.abc import Iterable
from itertools import takewhile
from math import ceil, inf
from typing import Any, NamedTuple

from policies.masters.protocol import ALL_MACHINES
from policies.yarn.allocation.cluster import Cluster
from policies.yarn.config.settings import SchedulerConfig
from policies.yarn.resourcemanager.capacity.accounting import CapacityAccounting
from policies.yarn.resourcemanager.capacity.preemption import ProportionalPreemption
from policies.yarn.resourcemanager.capacity.queues import CapacityQueue
from policies.yarn.resourcemanager.resources import NONE, Resource, single
from policies.yarn.resourcemanager.scheduler import NodesToPoll
from policies.yarn.resourcemanager.sizes import Sizes
from policies.yarn.resourcemanager.state import (
    Ask,
    Locality,
    RMContainer,
    SchedulerApp,
    SchedulerNode,
)
from simulator import Simulation


class Proposal(NamedTuple):
    """A container to grant or, if the node has no room for it, to reserve."""

    ask: Ask
    node: SchedulerNode
    locality: Locality
    instead_of: SchedulerNode | None = None
    """A node that the same ask had reserved, and gives up in exchange for this container."""


Answer = Proposal | Resource | None
"""The outcome of an offer: a proposal, nothing, or headroom that was too small for an ask.

Queues that come later may not use that headroom.
"""


class _LocalityCounts:
    """How many containers an ask wants on one node and in its rack, during one heartbeat.

    Hadoop lowers these itself after a grant, because the master corrects them only later.
    """

    def __init__(self, ask: Ask, node: SchedulerNode) -> None:
        places = ask.places
        self.on_node, self.in_rack = len(places.get(node.index, ())), len(places.get(node.rack, ()))
        self.places = ask.place_count

    def grant(self, locality: Locality) -> None:
        if locality is Locality.NODE:
            self.on_node -= 1
            if not self.on_node:
                self.places -= 1
        if locality is not Locality.ANY:
            self.in_rack -= 1
            if not self.in_rack:
                self.places -= 1


class CapacityScheduler(CapacityAccounting):
    """Grants containers within the limits that `CapacityAccounting` keeps."""

    def __init__(
        self, sim: Simulation, cluster: Cluster, config: SchedulerConfig, sizes: Sizes
    ) -> None:
        super().__init__(sim, cluster, config, sizes)
        self.period = self.site.monitoring_interval if self.site.preemption else inf
        self.delay_scheduling = self.site.node_delay > 0 or not self.no_heartbeats
        self._preemption = ProportionalPreemption(self)
        self._locality_counts: dict[Ask, _LocalityCounts] = {}
        self._least_vcores = min(node.spec.vcores for node in self.nodes)
        self._least_memory = min(node.memory_mb for node in self.nodes)

    def watched_nodes_to_poll(self) -> list[int]:
        """The reserved nodes to poll: those whose ask was cancelled, or counts
        offers for locality.
        """
        asks = (ask for ask in self.reserving if ask.place_count or not ask.count)
        return sorted(index for ask in asks for index in ask.reserved)

    def next_useful_tick(self) -> float:
        return 0.0 if self.site.preemption and self._preemption.needs_round() else inf

    def tick(self, now: float) -> tuple[float, list[RMContainer]]:
        return now, self._preemption.round(now) if self._preemption.needs_round() else []

    def node_heartbeat(self, node: SchedulerNode) -> None:
        if node.reserved:
            self._serve_reservation(node, node.reserved)
            return
        site, granted, off_rack = self.site, 0, 0
        self._locality_counts.clear()
        if not self.is_open(node):
            self.refused(NodesToPoll.WITH_ROOM)
        while self.is_open(node) and (proposal := self._propose(node)):
            granted += 1
            if proposal.locality is Locality.ANY:
                off_rack += 1
            if not self._commit(proposal):
                if node.has_room(proposal.ask.shape):
                    self.refused(NodesToPoll.WITH_ROOM)
                return
            if proposal.ask in self._locality_counts:
                self._locality_counts[proposal.ask].grant(proposal.locality)
            enough = off_rack >= site.max_off_rack or 0 <= site.max_assignments <= granted
            if node.reserved or (
                not self.no_heartbeats and (enough or not site.multiple_assignments)
            ):
                return

    def offer(self, node: SchedulerNode | None) -> bool:
        proposal = self._propose(node)
        return proposal is not None and self._commit(proposal)

    def _propose(self, node: SchedulerNode | None) -> Proposal | None:
        answer = self._descend(self.root, self.ceiling, node) if self.root.asking else None
        return answer if isinstance(answer, Proposal) else None

    def _commit(self, proposal: Proposal) -> bool:
        ask, node, locality, instead_of = proposal
        if locality is Locality.NODE or (locality is Locality.RACK and self.site.full_reset):
            self.changed |= ask.offers > 1
            ask.offers, ask.offers_since = 0, self.sim.now
        needs_check = self.config.dominant or ask.application.reserved
        if needs_check and not self._within_limits(ask, ask.resource if instead_of else NONE):
            return False
        if instead_of:
            self.unreserve(instead_of)
        if node.has_room(ask.shape):
            self.grant(ask, node)
        else:
            self.reserve(ask, node)
        return True

    def _within_limits(self, ask: Ask, released: Resource) -> bool:
        """Whether one more container stays within the user's limit and every enclosing queue's
        maximum.
        """
        leaf: Any = ask.application.queue
        key, fits = self.calculator.key, self.calculator.fits
        if key(leaf.user(ask.application).used - released) > key(leaf.user_limit()):
            return False
        more = ask.resource - released
        return all(fits(queue.used + more, queue.maximum) for queue in leaf.path)

    def _descend(self, queue: CapacityQueue, limit: Resource, node: SchedulerNode | None) -> Answer:
        calculator = self.calculator
        limit = calculator.least(queue.maximum, limit)
        if not queue.children:
            return self._serve_leaf(queue, limit, node)
        if not self._below(queue, limit, queue.reserved):
            return None
        children = list(queue.asking)
        if len(children) > 1:
            children.sort(key=queue.child_order)
        free, blocked = limit - queue.used, None
        for child in children:
            reach = free + child.used
            reach = calculator.round_down(reach) if self.sizes.whole_steps else reach
            answer = self._descend(child, reach, node)
            if isinstance(answer, Proposal):
                return answer
            if answer is not None:
                kept = calculator.most(answer, NONE)
                free, blocked = free - kept, (blocked or NONE) + kept
        return blocked

    def _below(self, queue: CapacityQueue, limit: Resource, reserved: Resource) -> bool:
        """Whether a queue holds less than `limit`, or would without these reservations."""
        key = self.calculator.key
        used = queue.used - reserved if reserved.memory and self.site.keep_looking else queue.used
        return bool(key(used) < key(limit))

    def _serve_leaf(
        self, leaf: CapacityQueue, limit: Resource, node: SchedulerNode | None
    ) -> Answer:
        calculator, order = self.calculator, leaf.in_order()
        applications: Iterable[SchedulerApp] = order.candidates()
        if not self._below(leaf, limit, NONE):
            everyone = order.members if leaf.reserved else []
            applications = list(takewhile(lambda a: self._below(leaf, limit, a.reserved), everyone))
            if not applications:
                return None
        if order.members:
            leaf.limit = calculator.least(leaf.rounded_maximum, limit)
        headroom, user_limit = limit - leaf.used, leaf.user_limit()
        allowed = calculator.key(user_limit)
        for application in applications:
            used, excess = leaf.user(application).used, NONE
            if calculator.key(used) > allowed:
                if not (application.reserved and self.site.keep_looking):
                    continue
                if calculator.key(used - application.reserved) > allowed:
                    continue
                excess = used - user_limit
            answer = self._serve(application, node, headroom, excess)
            if answer is not None:
                return answer
        return None

    def _serve(
        self,
        application: SchedulerApp,
        node: SchedulerNode | None,
        headroom: Resource,
        excess: Resource,
    ) -> Answer:
        """Try the application's most urgent ask.

        If it exceeds the headroom, return that headroom, which ends the turn of the whole leaf
        queue.
        """
        calculator = self.calculator
        if node is None:
            for ask, found in self.asks_with_nodes(application):
                if not calculator.fits(ask.resource, headroom):
                    if calculator.fits(ask.resource, self.ceiling - self.root.used):
                        return headroom  # a maximum is in the way, and not just a full cluster
                elif found and self._within_limits(ask, NONE):
                    return Proposal(ask, found, ask.locality(found))
            return None
        may_unreserve = application.reserved.memory and self.site.keep_looking
        room = headroom + application.reserved if may_unreserve else headroom
        for ask in application.asks:
            if not (self.site.keep_looking or self._may_hold_more(ask)):
                continue
            if not calculator.fits(ask.resource, room):
                return headroom
            if ask.place_count or not self._suits_all(ask):
                self.refused(NodesToPoll.WITH_ROOM)
            if ask.shape[2] >> node.index & 1:
                short = ask.resource - headroom if may_unreserve else NONE
                return self._try_node(ask, node, calculator.most(short, excess))
        return None

    def _try_node(self, ask: Ask, node: SchedulerNode, excess: Resource) -> Proposal | None:
        """Propose a container on `node`. An ask over a limit must give up a reservation."""
        locality = self._near_enough(ask, node)
        if locality is None or not node.suits(ask.shape):
            return None
        over = self.site.keep_looking and self.calculator.any(excess)
        may_add = self._may_hold_more(ask) and not over
        if not node.has_room(ask.shape):
            self.refused_for_size(ask)
            return Proposal(ask, node, locality) if may_add and not self.no_heartbeats else None
        if may_add or not self.site.keep_looking:
            return Proposal(ask, node, locality)
        if ask.reserved and (not over or self.calculator.fits(excess, ask.resource)):
            return Proposal(ask, node, locality, self.nodes[ask.reserved[0]])
        return None

    def _near_enough(self, ask: Ask, node: SchedulerNode) -> Locality | None:
        """Delay scheduling: whether the ask has had enough offers to accept this
        node's locality.
        """
        if not ask.place_count:
            return Locality.ANY
        self._count_offer(ask)
        ask.application.queue.applications.do_not_skip_similar()
        site, nodes = self.site, len(self.present)
        wanted = self._locality_counts.setdefault(ask, _LocalityCounts(ask, node))
        if wanted.on_node and wanted.in_rack:
            return Locality.NODE
        if wanted.in_rack and ask.offers > min(nodes, site.node_delay):
            return Locality.RACK
        if not wanted.places:
            return Locality.ANY
        if site.rack_delay >= 0:
            delay: float = site.node_delay + site.rack_delay
        else:
            delay = single(ask.count * min(1.0, single(wanted.places / nodes)))
        return Locality.ANY if ask.offers > min(nodes, delay) else None

    def _count_offer(self, ask: Ask) -> None:
        ask.offers += 1
        nodes = len(self.present)
        self.changed |= bool(ask.place_count) and ask.offers <= nodes + 1
        if self.sim.full_nodes_offer:
            heartbeats = (self.sim.now - ask.offers_since) / self.site.heartbeat_interval * nodes
            ask.offers = max(ask.offers, int(heartbeats))

    def _suits_all(self, ask: Ask) -> bool:
        """Whether an ask's container could run on every node of the cluster."""
        vcores, memory, machines = ask.shape
        small = vcores <= self._least_vcores and memory <= self._least_memory
        return small and machines == ALL_MACHINES

    def _may_hold_more(self, ask: Ask) -> bool:
        """Whether an ask may reserve another node, or take one without giving up a reservation.

        It may reserve as many nodes as it wants containers. The longer it waits, the more nodes it
        may reserve beyond that. Hadoop calls this extra number its starvation.
        """
        reserved = len(ask.reserved)
        if ask.count > reserved:
            return True
        ratio, step = self.calculator.ratio, self.calculator.step
        largest = Resource(self.site.maximum_mb, self.site.maximum_vcores) | (step + step)
        rate = single(1 - min(ratio(ask.resource, largest), ratio(largest - step, largest)))
        self._count_renewals(ask)
        needed = reserved - ask.count + 1
        if int(single(single(ask.renewals / reserved) * rate)) >= needed:
            return True
        if rate:
            # One renewal early, in case of rounding. The ask is refused again if that is too soon.
            skipped = max(0, ceil(needed / rate * reserved) - ask.renewals - 2)
            retry = self.heartbeats.next_after(self.sim.now, ask.reserved, skipped)
            self.retry = min(self.retry, retry)
        return False

    def _count_renewals(self, ask: Ask) -> None:
        """Count the reservation's renewals in the heartbeats that were not
        simulated, one for each.
        """
        ask.renewals += self.heartbeats.count_between(ask.renewed_at, self.sim.now, ask.reserved)
        ask.renewed_at = self.sim.now

    def _serve_reservation(self, node: SchedulerNode, ask: Ask) -> None:
        if not ask.count:
            self.unreserve(node)
            return
        self._count_offer(ask)
        if not node.has_room(ask.shape):
            was_at_limit = not self._may_hold_more(ask)
            self._count_renewals(ask)
            ask.renewals += 1
            if was_at_limit and self._may_hold_more(ask):
                self.changed = True
            return
        # The container was counted when it was reserved, so Hadoop recomputes nothing now.
        leaf: Any = ask.application.queue
        moved, ratio = ask.application in leaf.moved, leaf.ratio
        self.unreserve(node)
        self.grant(ask, node, node.reserved_number)
        leaf.ratio = ratio
        if not moved:
            del leaf.moved[ask.application]
