"""The checker's own calculation of downloads over shared uplinks.

Max-min fair rates come from progressive filling: the link with the least bandwidth for each
download fills first, which fixes the rates on it. Other downloads share the bandwidth that is left.
"""

from collections import defaultdict
from heapq import heapify, heappop, heappush
from math import inf

_Link = tuple[str | None, bool]  # a rack, and whether the data leaves it


class Download:
    """What a container fetches from other racks: parts of (rack, MB), one after the other."""

    def __init__(self, rack: str | None, parts: list[tuple[str | None, float]]) -> None:
        self.rack, self.parts = rack, parts
        self.mb = parts[0][1]  # of the first part, left at the time `since`
        self.links: tuple[_Link, _Link] = (parts[0][0], True), (rack, False)
        self.rate = self.last_rate = self.since = 0.0
        self.seconds = 0.0  # spent so far
        self.ended = inf
        self.entry = 0

    def seconds_left(self) -> float:
        if not self.parts:
            return 0.0
        left = self.mb + sum(mb for _, mb in self.parts[1:])
        return left / self.last_rate if self.last_rate else inf


class Uplinks:
    """Advances the downloads that are under way, whenever one starts or stops."""

    def __init__(self, capacity: float, top_speed: float) -> None:
        self._capacity, self._top_speed = capacity, top_speed
        self._now = 0.0
        self._users: defaultdict[_Link, dict[Download, None]] = defaultdict(dict)
        self._changed: set[_Link] = set()
        self._ends: list[tuple[float, int, Download]] = []
        self._entries = 0

    def start(self, now: float, download: Download) -> None:
        self._advance(now)
        if download.parts:
            self._enter(download)

    def stop(self, now: float, download: Download) -> None:
        self._advance(now)
        if download.parts:
            self._leave(download)

    def _advance(self, now: float) -> None:
        while self._now < now:
            self._share()
            if not self._ends or self._ends[0][0] > now:
                break
            time, entry, download = heappop(self._ends)
            if entry == download.entry:
                self._now = max(self._now, time)
                self._leave(download)
                del download.parts[0]
                if download.parts:
                    rack, download.mb = download.parts[0]
                    download.links = (rack, True), (download.rack, False)
                    self._enter(download)
                else:
                    download.ended = self._now
        self._now = now

    def _enter(self, download: Download) -> None:
        for link in download.links:
            self._users[link][download] = None
        self._changed.update(download.links)

    def _leave(self, download: Download) -> None:
        self._set_rate(download, 0.0)
        for link in download.links:
            del self._users[link][download]
        self._changed.update(download.links)

    def _set_rate(self, download: Download, rate: float) -> None:
        if rate == download.rate:
            return
        if download.rate:
            download.mb -= download.rate * (self._now - download.since)
            download.seconds += self._now - download.since
        self._entries = download.entry = self._entries + 1
        download.rate, download.since = rate, self._now
        if rate:
            download.last_rate = rate
            heappush(self._ends, (self._now + download.mb / rate, download.entry, download))

    def _share(self) -> None:
        """Give new rates to the downloads that the changes reach through links that can fill."""
        if not self._changed:
            return
        users, most = self._users, self._capacity / self._top_speed
        links = list(self._changed)
        waiting: dict[Download, None] = {}
        for link in links:
            for download in users[link]:
                waiting[download] = None
                for other in download.links:
                    if other not in self._changed and len(users[other]) > most:
                        self._changed.add(other)
                        links.append(other)
        self._changed = set()
        count = {link: len(users[link]) for link in links if len(users[link]) > most}
        room = dict.fromkeys(count, self._capacity)
        offers = [(self._capacity / count[link], repr(link), link) for link in count]
        heapify(offers)
        while offers and offers[0][0] < self._top_speed:
            offer, name, link = heappop(offers)
            if not count[link]:
                continue
            if room[link] / count[link] > offer:
                heappush(offers, (room[link] / count[link], name, link))
                continue
            for download in users[link]:
                if download in waiting:
                    del waiting[download]
                    self._set_rate(download, offer)
                    for crossed in download.links:
                        if crossed in count:
                            count[crossed] -= 1
                            room[crossed] -= offer
        for download in waiting:
            self._set_rate(download, self._top_speed)
