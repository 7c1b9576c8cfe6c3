"""The Fair Scheduler. Order decides who gets a container. Shares govern masters and preemption.

`node_heartbeat` calls `offer`. That descends from the root to a leaf by `FairQueue.child_order`,
takes the leaf's applications by `FairQueue.order`, and grants the first ask that may have the node.
Separately, `tick` updates demands and shares and chooses containers to preempt.
"""

from math import ceil, floor, inf
from typing import Any

from policies.yarn.allocation.cluster import Cluster
from policies.yarn.config.settings import QueueSettings, Resources, SchedulerConfig
from policies.yarn.resourcemanager.fair.preemption import FairPreemption
from policies.yarn.resourcemanager.fair.queues import FairApplication, FairQueue
from policies.yarn.resourcemanager.resources import (
    NONE,
    DominantCalculator,
    MemoryCalculator,
    Resource,
    single,
)
from policies.yarn.resourcemanager.scheduler import NodesToPoll, YarnScheduler
from policies.yarn.resourcemanager.sizes import Sizes
from policies.yarn.resourcemanager.state import (
    Ask,
    Locality,
    RMContainer,
    SchedulerApp,
    SchedulerNode,
)
from simulator import ApplicationState, Simulation

_DEFAULT_MASTER_SHARE = 0.5


class FairScheduler(YarnScheduler[FairQueue]):
    """The Fair Scheduler.

    Its demands and shares date from the last periodic update. Without heartbeats they are always up
    to date.
    """

    def __init__(
        self, sim: Simulation, cluster: Cluster, config: SchedulerConfig, sizes: Sizes
    ) -> None:
        super().__init__(sim, cluster, config, sizes)
        site = self.site
        self.period = site.update_interval if site.preemption or not self.no_heartbeats else inf
        self.delay_scheduling = min(site.node_threshold, site.rack_threshold) >= 0
        self._preemption = FairPreemption(self)
        self._outdated: dict[FairApplication, None] = {}  # their demands
        self._idle: list[FairQueue] = []  # they lose their shares at the next update
        self._large: dict[SchedulerApp, None] = {}  # those with an ask that may reserve a node
        self._used_before = NONE  # the masters' limit does not see the grants of one heartbeat
        self._reservable = Resource(site.increment_mb or 1024, 1).scaled(site.reservation_multiple)

    def new_queue(self, name: str, settings: QueueSettings, parent: FairQueue | None) -> FairQueue:
        policy = settings.order or self.config.order or "fair"
        return FairQueue(
            name, settings, parent, policy.replace("fifo", "fair") if settings.children else policy
        )

    def new_application(
        self, state: ApplicationState, number: int, queue: FairQueue
    ) -> SchedulerApp:
        return FairApplication(state, number, queue)

    def resize(self) -> None:
        super().resize()
        by_memory = MemoryCalculator(self.total, self.sizes.step)
        dominant = DominantCalculator(self.total, self.sizes.step)
        for own, queue in self.queues.items():
            queue.calculator = dominant if queue.policy == "drf" else by_memory
            queue.minimum = self._amount(own.minimum)
            most = self._amount(own.maximum or self.config.maximum)
            queue.maximum = most | queue.minimum | queue.least_maximum
            queue.moved |= dict.fromkeys(queue.applications.members)
            queue.stale_shares = True
            queue.tracks_shares = self.site.preemption or not self.no_heartbeats

    def _amount(self, stated: Resources) -> Resource:
        """Convert a queue's limit to a `Resource`.

        If containers state no memory, only its vcores count.
        """
        amount = self.sizes.amount(stated, self.total)
        memory, vcores = amount.memory, amount.vcores
        if not self.sizes.states_memory and 0 < vcores < inf:
            memory = vcores * self.cluster.mb_per_vcore
        elif stated.vcores.unit and self.cluster.by_memory:
            vcores = floor(vcores)
        return Resource(floor(memory) if memory < inf else inf, vcores)

    # Applications

    def add(self, application: Any) -> None:
        super().add(application)
        application.queue.enter(application)
        self._note_activity(application.queue)
        self.changed = True

    def remove(self, application: Any) -> None:
        super().remove(application)
        application.queue.leave(application)
        self._note_activity(application.queue)
        for node in [self.nodes[index] for index in self.watched]:
            if node.promised.pop(application, None):
                self.watch(node)
        # The queues learn of it at the next update.
        application.queue.wanted -= application.demand
        application.demand = NONE
        application.forget(self.sim.now)
        self._outdated[application] = None

    def _note_activity(self, leaf: FairQueue) -> None:
        """Record that `leaf` gained or lost an application. Queues with none get no share."""
        for queue in leaf.path:
            queue.stale_shares = True
            if queue.parent and (queue.applications.members or queue.busy):
                queue.parent.busy[queue] = None
            elif queue.parent:
                queue.parent.busy.pop(queue, None)
                self._idle.append(queue)

    def asks_changed(self, application: Any, new: bool) -> None:
        self._outdated[application] = None
        if not self.no_heartbeats and any(self._is_large(ask) for ask in application.asks):
            self._large[application] = None
        else:
            self._large.pop(application, None)

    def grant(self, ask: Ask, node: SchedulerNode, number: int = 0) -> None:
        application: Any = ask.application
        if ask.for_master:
            application.queue.masters += ask.resource
        if application in node.promised:
            node.promised[application] = node.promised[application].less(ask.resource)
            if not node.promised[application]:
                del node.promised[application]
                self.watch(node)
        super().grant(ask, node, number)

    def release(self, container: RMContainer) -> None:
        super().release(container)
        application: Any = container.request.application
        self._outdated[application] = None
        if container.request.for_master:
            application.queue.masters -= container.request.resource

    def headroom(self, application: Any) -> Resource:
        if self.no_heartbeats:
            self._update()
        queue: FairQueue = application.queue
        room = (self.total - self.root.used) & (queue.maximum - queue.used)
        owed = queue.share.less(queue.used)
        return room & (owed if queue.policy == "drf" else Resource(owed.memory, inf))

    # The periodic update

    def next_useful_tick(self) -> float:
        if (
            self.root.asking
            and (self._outdated or self.root.stale_shares)
            and not self.no_heartbeats
        ):
            return 0.0
        if self.site.preemption and (self.root.asking or self.watched):
            return self._preemption.next_useful_check()
        return inf

    def tick(self, now: float) -> tuple[float, list[RMContainer]]:
        self._update()
        return now + self.site.fair_kill_wait, self._preemption.check(
            now
        ) if self.site.preemption else []

    def _update(self) -> None:
        for application in self._outdated:
            demand = application.used + application.pending
            change, application.demand = demand - application.demand, demand
            for queue in application.queue.path:
                queue.wanted += change
                before, queue.demand = queue.demand, queue.wanted & queue.maximum
                change = queue.demand - before
            self.changed = True
        self._outdated.clear()
        if self.root.stale_shares:
            while self._idle:
                self._idle.pop().share = NONE
            self.root.set_share(self.total)
            self.changed = True

    # Granting

    def nodes_to_poll(self) -> NodesToPoll:
        return NodesToPoll.ALL if self._large or self.delayed else super().nodes_to_poll()

    def watched_nodes_to_poll(self) -> list[int]:
        """The reserved nodes to poll: those whose ask must give the node up, or counts offers."""
        nodes = {index for index in self.watched if self._promise_is_due(self.nodes[index])}
        for ask in self.reserving:
            if ask.place_count or not (ask.count and self._allowed(ask)):
                nodes.update(ask.reserved)
        return sorted(nodes)

    def _promise_is_due(self, node: SchedulerNode) -> bool:
        """Whether the node's next heartbeat could grant or release room kept for a starved
        application.
        """
        application: Any
        for application in node.promised:
            if not application.keeps_promises:
                return True
            if any(ask.place_count or node.has_room(ask.shape) for ask in application.asks):
                return True
        return False

    def node_heartbeat(self, node: SchedulerNode) -> None:
        self._used_before = self.root.used
        if node.promised:
            self._keep_promises(node)
        if node.reserved and self._serve_reservation(node, node.reserved):
            return
        half = node.free_vcores / 2, node.free_memory_mb / 2
        site, granted = self.site, 0
        while self.offer(node) and not node.reserved:
            granted += 1
            if site.dynamic_max_assign:
                enough = node.free_vcores < half[0] or node.free_memory_mb < half[1]
            else:
                enough = granted == site.max_assign
            if not self.no_heartbeats and (enough or not site.assign_multiple):
                return

    def _keep_promises(self, node: SchedulerNode) -> None:
        """Serve the starved applications for which containers were preempted on this node."""
        application: Any
        for application in list(node.promised):
            if not application.keeps_promises:
                del node.promised[application]
                self.watch(node)
        for application, owed in list(node.promised.items()):
            while owed:
                before = application.used
                if not self._serve(application, node) or application.used is before:
                    break
                owed = owed.less(application.used - before)

    def _serve_reservation(self, node: SchedulerNode, ask: Ask) -> bool:
        """Grant the reserved container if it fits now. Return whether it is still wanted."""
        if not (ask.count and self._allowed(ask)):
            self.unreserve(node)
            return False
        if node.has_room(ask.shape) and self._near_enough(ask, node) is not None:
            self.unreserve(node)
            self._grant_near(ask, node)
        return True

    def offer(self, node: SchedulerNode | None) -> bool:
        if self.no_heartbeats and (self._outdated or self.root.stale_shares):
            self._update()
        return self._descend(self.root, node)

    def _descend(self, queue: FairQueue, node: SchedulerNode | None) -> bool:
        if queue.children:
            children = list(queue.asking)
            if len(children) > 1:
                children.sort(key=queue.child_order)
            return any(self._descend(child, node) for child in children)
        no_new_master = self.site.masters and not (
            queue.masters + self.sizes.smallest_master <= self._master_limit(queue)
        )
        for application in queue.in_order().candidates():
            if not application.asks or (no_new_master and not application.running):
                continue
            used, demand = application.used, application.demand
            if used.memory == demand.memory and used.vcores == demand.vcores:
                # Its asks are not known until the next update.
                queue.applications.do_not_skip_similar()
            elif self._serve(application, node):
                return True
        return False

    def _serve(self, application: FairApplication, node: SchedulerNode | None) -> bool:
        """Offer the node to the most urgent ask that may have it. Return whether it took it."""
        if node is None:
            if not any(map(self._allowed, application.asks)):
                return False
            for ask, found in self.asks_with_nodes(application):
                if found and self._allowed(ask):
                    self._grant_near(ask, found)
                    return True
            return False
        for ask in application.asks:
            if not self._allowed(ask):
                continue
            if not node.suits(ask.shape):
                self.refused(NodesToPoll.ALL)
            elif (locality := self._near_enough(ask, node)) is not None:
                if node.has_room(ask.shape):
                    self._grant_near(ask, node)
                    return True
                self.refused_for_size(ask)
                return self._try_to_reserve(application, ask, node, locality)
        return False

    def _allowed(self, ask: Ask) -> bool:
        """Whether one more container stays within the maximums and the limit on masters."""
        leaf: Any = ask.application.queue
        memory, vcores = ask.resource.memory, ask.resource.vcores
        for queue in leaf.path:
            used, most = queue.used, queue.maximum
            if used.memory + memory > most.memory or used.vcores + vcores > most.vcores:
                return False
        return not ask.for_master or leaf.masters + ask.resource <= self._master_limit(leaf)

    def _master_limit(self, leaf: FairQueue) -> Resource:
        """The limit on a leaf's masters: `maxAMShare` × its fair share.

        If that share is 0, the free resources take its place.
        """
        stated = (leaf.settings.master_share, self.config.master_share, _DEFAULT_MASTER_SHARE)
        part = single(next(share for share in stated if share is not None))
        if part < 0:
            return Resource(inf, inf)
        used = self.root.used if self.no_heartbeats else self._used_before
        free = (self.total - used) & leaf.maximum
        memory, vcores = leaf.share.memory or free.memory, leaf.share.vcores or free.vcores
        return Resource(ceil(memory * part), ceil(vcores * part))

    def _near_enough(self, ask: Ask, node: SchedulerNode) -> Locality | None:
        """Delay scheduling: whether the ask has had enough offers to accept this
        node's locality.
        """
        if not ask.place_count:
            return Locality.ANY
        self.refused(NodesToPoll.ALL)
        locality = ask.locality(node)
        if not self.delay_scheduling:
            return locality
        ask.offers += 1
        ask.application.queue.applications.do_not_skip_similar()
        nodes = len(self.present)
        self.changed |= ask.allowed_locality is not Locality.ANY or ask.offers <= nodes
        if ask.allowed_locality is None:
            ask.allowed_locality = Locality.NODE
        elif ask.allowed_locality is not Locality.ANY:
            threshold = (self.site.node_threshold, self.site.rack_threshold)[ask.allowed_locality]
            if ask.offers > nodes * min(1.0, single(threshold)):
                ask.allowed_locality, ask.offers = Locality(ask.allowed_locality + 1), 0
        return locality if locality <= ask.allowed_locality else None

    def _grant_near(self, ask: Ask, node: SchedulerNode) -> None:
        if ask.allowed_locality is not None:
            ask.allowed_locality = min(ask.allowed_locality, ask.locality(node))
        self.grant(ask, node)

    def _is_large(self, ask: Ask) -> bool:
        """Whether its containers are large enough to reserve a node."""
        queue: Any = ask.application.queue
        return bool(queue.calculator.key(ask.resource) >= queue.calculator.key(self._reservable))

    def _try_to_reserve(
        self, application: FairApplication, ask: Ask, node: SchedulerNode, locality: Locality
    ) -> bool:
        """Try to reserve the node for a large container of a starved application."""
        if self.no_heartbeats or not self._is_large(ask):
            return False
        if self.site.preemption or application.queue.any_share_from(application):
            application.queue.applications.do_not_skip_similar()
        if application not in self._large or not application.starved:
            return False
        if locality is not Locality.NODE:
            reserved = [held for _, held in self.reservations_of(application)]
            nodes = self.present
            if locality is Locality.RACK:
                reserved = [held for held in reserved if held.rack == node.rack]
                nodes = [other for other in nodes if other.rack == node.rack]
            if len(reserved) >= ceil(single(len(nodes) * single(self.site.reservable_nodes))):
                return False
        self.refused(NodesToPoll.ALL)
        if node.reserved or application in node.promised:
            return False
        self.reserve(ask, node)
        return True
