"""Transfers between racks, which share each direction of each rack's uplink max-min fairly.

Each link has a *fair share* λ: the rate at which it is full when every transfer on it takes λ, or
less if its other link or its own top speed holds it back. A transfer runs at the least of its top
speed and its two links' shares. A change on one link is passed on to the links that it shares
transfers with, until no share moves; the fixed point is the max-min allocation.
"""

from collections.abc import Callable, Hashable
from heapq import heappop, heappush
from itertools import count
from math import inf, isclose
from typing import Any

from simulator.engine.events import EventQueue
from workloads.tolerances import SIMULTANEOUS


class Link:
    """One direction of one rack's uplink."""

    def __init__(self) -> None:
        self.transfers: dict[Transfer, Link] = {}  # each with its other link
        self.share = inf


class Transfer:
    """Data on its way from one rack to another."""

    __slots__ = ("destination", "entry", "mb", "owner", "rate", "since", "source")

    owner: Any

    def __init__(self, mb: float, source: Hashable, destination: Hashable) -> None:
        self.mb = mb  # left at the time `since`
        self.source = source, "up"
        self.destination = destination, "down"
        self.rate = self.since = 0.0
        self.entry = 0  # its one entry in the heap of ends that is not stale


class Uplinks:
    """Moves transfers, and calls `arrived` with the owner of each that ends."""

    def __init__(
        self, capacity: float, top_speed: float, events: EventQueue, arrived: Callable[[Any], bool]
    ) -> None:
        self._capacity, self._top_speed = capacity, top_speed
        self._events, self._arrived = events, arrived
        self._links: dict[Hashable, Link] = {}
        self._changed: dict[Link, None] = {}
        self._ends: list[tuple[float, int, Transfer]] = []
        self._entries = count(1)
        self._next_event = inf
        self.unsettled = False

    def add(self, transfer: Transfer, owner: object) -> None:
        up, down = (self._link(name) for name in (transfer.source, transfer.destination))
        up.transfers[transfer], down.transfers[transfer] = down, up
        self._changed[up] = self._changed[down] = None
        self.unsettled = True
        transfer.owner, transfer.rate = owner, 0.0
        self._set_rate(transfer, min(self._top_speed, up.share, down.share))

    def remove(self, transfer: Transfer) -> None:
        """Stop a transfer. It keeps count of what is left."""
        transfer.mb = max(0.0, transfer.mb - transfer.rate * (self._events.now - transfer.since))
        transfer.entry, self.unsettled = 0, True
        for name in transfer.source, transfer.destination:
            del self._links[name].transfers[transfer]
            self._changed[self._links[name]] = None

    def settle(self) -> None:
        """Bring the rates up to date with this instant's changes, and schedule the next end."""
        self.unsettled = False
        moved: dict[Link, None] = {}
        while self._changed:
            link = next(iter(self._changed))
            del self._changed[link]
            old, new = link.share, self._fair_share(link)
            if not isclose(old, new, rel_tol=SIMULTANEOUS):
                link.share, moved[link] = new, None
                for other in link.transfers.values():
                    if other.share > min(old, new):
                        self._changed[other] = None
        for link in moved:
            for transfer, other in link.transfers.items():
                self._set_rate(transfer, min(self._top_speed, link.share, other.share))
        ends = self._ends
        while ends and ends[0][1] != ends[0][2].entry:
            heappop(ends)
        if ends and ends[0][0] < self._next_event:
            self._next_event = ends[0][0]
            self._events.at(ends[0][0], self._on_end, None)

    def _link(self, name: Hashable) -> Link:
        return self._links.get(name) or self._links.setdefault(name, Link())

    def _fair_share(self, link: Link) -> float:
        """The link's fair share: the rate λ at which Σ min(λ, each transfer's other limit) =
        capacity.
        """
        room, waiting = self._capacity, len(link.transfers)
        if waiting * self._top_speed <= room:
            return inf
        for limit in sorted([other.share for other in link.transfers.values()]):
            limit = min(limit, self._top_speed)
            if limit * waiting > room:
                return room / waiting
            room -= limit
            waiting -= 1
        return inf

    def _set_rate(self, transfer: Transfer, rate: float) -> None:
        if rate != transfer.rate:
            now = self._events.now
            transfer.mb -= transfer.rate * (now - transfer.since)
            transfer.rate, transfer.since, transfer.entry = rate, now, next(self._entries)
            heappush(self._ends, (now + transfer.mb / rate, transfer.entry, transfer))

    def _on_end(self, subject: None, number: int) -> bool:
        now, ends, news = self._events.now, self._ends, False
        if now >= self._next_event:
            self._next_event, self.unsettled = inf, True
        ended = []
        while ends and ends[0][0] <= now:
            _, entry, transfer = heappop(ends)
            if entry == transfer.entry:
                ended.append(transfer)
        for transfer in ended:
            if transfer.entry:  # an earlier one may have stopped it
                self.remove(transfer)
                news |= self._arrived(transfer.owner)
        return news
