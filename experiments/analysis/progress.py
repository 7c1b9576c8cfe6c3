"""The progress of stages over time, and the choice of the leads and followers worth showing."""

from bisect import bisect_right
from itertools import chain
from typing import NamedTuple

import numpy as np

from experiments.analysis.containers import Floats
from simulator.schedule import WORK, Schedule
from workloads import InputError
from workloads.errors import unknown
from workloads.precedence import waits

_MAX_APPLICATIONS_SEARCHED = 200  # for edges to show


class Curve(NamedTuple):
    """A stage's progress, from its first kept work to its end. It is linear between `times`."""

    times: Floats
    progress: Floats
    exact: bool
    """False if points were left out, so that the curve between two points is approximate."""

    def at(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.progress)


class Edge(NamedTuple):
    """A lead and its follower, by their numbers in the schedule."""

    lead: int
    follower: int
    overlap: float


class Trail(NamedTuple):
    """The progress of a lead and of its follower at `times`, and the limit that the edge sets."""

    times: Floats
    lead: Floats
    follower: Floats
    limit: Floats


class Progress:
    """The stages of a schedule, or of one application in it, by their numbers in the schedule."""

    def __init__(self, schedule: Schedule, application: str | None = None) -> None:
        self.schedule = schedule
        applications = schedule.workload.applications
        self._offsets = np.cumsum([0, *(len(app.stages) for app in applications)]).tolist()
        kept = np.flatnonzero(schedule.kind == WORK)
        self._kept = kept[np.argsort(schedule.stage[kept], kind="stable")]
        stage = schedule.stage[self._kept]
        self._bounds = np.searchsorted(stage, np.arange(len(schedule.stages) + 1))
        self._start = np.full(len(schedule.stages), np.inf)
        self._end = np.zeros(len(schedule.stages))
        np.minimum.at(self._start, stage, schedule.start[self._kept])
        np.maximum.at(self._end, stage, schedule.end[self._kept])

        names = [app.name for app in applications]
        if application is not None and application not in names:
            raise InputError(unknown("application", application, names))
        ranks = {
            index: (any(s.edges for s in app.stages), sum(s.work for s in app.stages))
            for index, app in enumerate(applications)
            if application in (None, app.name)
        }
        self._ranked = sorted(ranks, key=ranks.__getitem__, reverse=True)
        self.stage_count = sum(len(self._working(index)) for index in self._ranked)
        """How many of the stages did any work."""

    def stages(self, most: int) -> list[int]:
        """Up to `most` large stages to draw. Applications with edges and much work come first."""
        specs, chosen = self.schedule.stages, list[int]()
        for index in self._ranked:
            working = self._working(index)
            if chosen and len(chosen) + len(working) > most:
                break
            chosen += sorted(working, key=lambda stage: -specs[stage][1].work)[:most]
        return sorted(chosen)

    def edges(self, most: int) -> list[Edge]:
        """Up to `most` edges to draw. Followers that ran longest beside a lead come first."""
        found = chain.from_iterable(map(self._edges, self._ranked[:_MAX_APPLICATIONS_SEARCHED]))

        def together(edge: Edge) -> float:
            both = self._end[edge.lead] - self._start[edge.follower]
            return max(0.0, float(both))

        ranked = sorted(found, key=together, reverse=True)
        # One lead may have many followers; a second one of them shows little that is new.
        fresh = {edge.lead: edge for edge in reversed(ranked)}
        return sorted(ranked, key=lambda edge: fresh[edge.lead] is not edge)[:most]

    def edge(self, lead: int, follower: int) -> Edge | None:
        """The edge between two stages, or None if they have none or either did no work."""
        if max(lead, follower) >= len(self._end) or not (self._end[lead] and self._end[follower]):
            return None
        index = bisect_right(self._offsets, follower) - 1
        first, application = self._offsets[index], self.schedule.workload.applications[index]
        overlap = waits(application)[follower - first].overlaps.get(lead - first)
        return None if overlap is None else Edge(lead, follower, overlap)

    def curve(self, stage: int, most_points: int) -> Curve:
        """The share of the stage's work that is done, over time. Lost work does not count."""
        schedule, spec = self.schedule, self.schedule.stages[stage][1]
        rows = self._kept[self._bounds[stage] : self._bounds[stage + 1]]
        machines, which = np.unique(schedule.machine[rows], return_inverse=True)
        speeds = [spec.speed_on(schedule.workload.machines[index]) for index in machines.tolist()]
        speed, task = np.array(speeds)[which], schedule.task[rows]
        # Effects slow a task down, so its work is spread over the time that it really took.
        promised = np.bincount(task, speed * (schedule.end[rows] - schedule.start[rows]))[task]
        rate = speed * np.array(spec.tasks)[task] / np.where(promised, promised, 1.0) / spec.work
        moments = np.concatenate([schedule.start[rows], schedule.end[rows]])
        times, corner = np.unique(moments, return_inverse=True)
        slope = np.bincount(corner, np.concatenate([rate, -rate])).cumsum()[:-1]
        progress = np.clip(np.concatenate([[0.0], (slope * np.diff(times)).cumsum()]), 0.0, 1.0)
        if len(times) <= most_points:
            return Curve(times, progress, True)
        # Even steps along the curve, so that a steep stretch gets as many points as a flat one.
        length = (times - times[0]) / (times[-1] - times[0]) + progress
        marks = np.linspace(0.0, length[-1], most_points)
        return Curve(np.interp(marks, length, times), np.interp(marks, length, progress), False)

    def trail(self, edge: Edge, most_points: int) -> Trail:
        """The progress of a lead and its follower, sampled at the same times."""
        pair = edge.lead, edge.follower
        times = np.unique(np.concatenate([self.curve(s, most_points // 2).times for s in pair]))
        lead, follower = (self.curve(s, 2 * len(self.schedule)).at(times) for s in pair)
        limit = np.where(times <= self._end[edge.lead], edge.overlap * lead, np.nan)
        return Trail(times, lead, follower, limit)

    def _working(self, application: int) -> list[int]:
        stages = range(self._offsets[application], self._offsets[application + 1])
        return [stage for stage in stages if self._end[stage]]

    def _edges(self, application: int) -> list[Edge]:
        first, edges = self._offsets[application], []
        for follower, rules in waits(self.schedule.workload.applications[application]).items():
            lead = max(rules.overlaps, key=lambda lead: self._end[first + lead], default=None)
            if lead is not None and self._end[first + lead] and self._end[first + follower]:
                edges.append(Edge(first + lead, first + follower, rules.overlaps[lead]))
        return edges
