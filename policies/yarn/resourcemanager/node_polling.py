"""Chooses the heartbeats that have to be simulated.

A day of a large cluster has tens of millions of heartbeats, and almost none of them changes
anything. So after each change, nodes are polled for only one interval. When a node's heartbeat
grants nothing, the reasons for that often hold on other nodes too, and those are skipped.
"""

from math import inf

from policies.yarn.allocation.shapes import Shape
from policies.yarn.resourcemanager.scheduler import AnyScheduler, NodesToPoll
from policies.yarn.resourcemanager.state import SchedulerNode

NO_HEARTBEAT = inf, -1
# Counts of offers and reservations can go round in circles for ever. So polling stops when no
# container or ask has changed for this many intervals, plus the most that delay scheduling takes.
_MAX_INTERVALS_WITHOUT_CHANGE = 100


class NodePolling:
    """Sends heartbeats to the scheduler, and learns from them which one is needed next."""

    def __init__(self, scheduler: AnyScheduler) -> None:
        self._scheduler = scheduler
        self._sim, self._heartbeats = scheduler.sim, scheduler.heartbeats
        intervals = _MAX_INTERVALS_WITHOUT_CHANGE + 3 * len(scheduler.nodes)
        self._max_seconds_without_change = intervals * self._heartbeats.interval
        self._nodes = NodesToPoll.NONE
        self._shapes: set[Shape] = set()  # for NodesToPoll.FITTING
        self._watched: list[int] = []
        self._quiet_after = 0.0  # by then every node has sent a heartbeat since the last change
        self._revision, self._give_up_after = -1, 0.0

    def send_heartbeat(self, node: SchedulerNode) -> None:
        scheduler = self._scheduler
        self._note_changes()
        if not (node.machine.available and (scheduler.root.asking or scheduler.watched)):
            return
        scheduler.refusals, scheduler.too_large, was_reserved = (
            NodesToPoll.NONE,
            set(),
            node.reserved,
        )
        scheduler.node_heartbeat(node)
        if not (was_reserved or scheduler.changed) and scheduler.refusals < self._nodes:
            self._nodes, self._shapes = scheduler.refusals, scheduler.too_large

    def next_heartbeat(self) -> tuple[float, int]:
        """The time and the node of the next heartbeat that could change something."""
        scheduler, heartbeats, now = self._scheduler, self._heartbeats, self._sim.now
        self._note_changes()
        if self._nodes is NodesToPoll.NONE:
            found = NO_HEARTBEAT
        elif self._nodes is NodesToPoll.FITTING:
            start, find = heartbeats.next_node(now), scheduler.index.first_from
            nodes = (find(shape, start) for shape in self._shapes)
            found = heartbeats.next_after(now, sorted(node.index for node in nodes if node))
        elif self._nodes is NodesToPoll.WITH_ROOM:
            found = heartbeats.next_after(now, scheduler.with_room)
        else:
            found = heartbeats.next_after(now, scheduler.unreserved)
        if self._watched:
            found = min(found, heartbeats.next_after(now, self._watched))
        if found[0] > self._quiet_after:
            found = NO_HEARTBEAT
        if scheduler.retry[0] <= self._give_up_after:
            return min(found, scheduler.retry)
        return found

    def _note_changes(self) -> None:
        scheduler, now = self._scheduler, self._sim.now
        if scheduler.retry[0] <= now:
            scheduler.retry, scheduler.changed = NO_HEARTBEAT, True
        if not scheduler.changed:
            return
        scheduler.changed = False
        if scheduler.revision != self._revision:
            self._revision = scheduler.revision
            self._give_up_after = now + self._max_seconds_without_change
        self._quiet_after = min(now + self._heartbeats.interval, self._give_up_after)
        periodic = scheduler.delayed or not scheduler.no_heartbeats
        self._nodes = scheduler.nodes_to_poll() if periodic else NodesToPoll.NONE
        self._watched = scheduler.watched_nodes_to_poll() if scheduler.watched else []
