"""Critical paths: how early each stage can run, and how much time must follow it."""

from collections.abc import Sequence
from itertools import islice
from math import ceil
from typing import NamedTuple

from policies.bounds.capacity import cluster_seconds
from policies.lp.pooling import Pool, containers_per_machine
from workloads import Stage, Workload
from workloads.precedence import Waits, arrivals, waits
from workloads.tolerances import ROUNDING


class Window(NamedTuple):
    """The earliest times for one stage."""

    hold: float  # to take a container
    work: float  # to make progress
    finish: float


class StageTimes(NamedTuple):
    """The least times that one stage needs, if it has the cluster to itself."""

    stage: Stage
    number: int  # its position among the stages that have work, as in the `Pool`
    waits: Waits
    length: float  # its longest task on the fastest machine, or its work on all machines
    spread: float  # its work on all machines
    load: float  # its use of the cluster's busiest resource, in seconds of the whole cluster
    held: float  # its work and launches on all machines


class Paths:
    """The stages that have work, as one graph for each application.

    Every list that it returns has an entry for each such stage, in input order. With `strict`, the
    times hold for schedules in which no follower works before its leads have finished.
    """

    def __init__(self, workload: Workload, stages: Sequence[Stage], pool: Pool) -> None:
        self._workload, self._count = workload, len(stages)
        containers = containers_per_machine(pool.container, pool.capacity) * pool.count
        containers *= pool.speed > 0
        fastest = pool.speed.max(axis=1).tolist()
        throughput = (containers * pool.speed).sum(axis=1).tolist()
        width = containers.sum(axis=1).tolist()
        loads = max(cluster_seconds(stages, pool), key=lambda seconds: seconds.sum()).tolist()
        launch = workload.costs.launch
        self.graphs: list[dict[int, StageTimes]] = []
        """For each application, its stages by their position in it. Leads come first."""
        self.has_overlap = False
        """Whether any edge lets a follower work beside its lead."""
        first = 0
        for application in workload.applications:
            constraints = waits(application)
            numbers = dict(zip(sorted(constraints), range(first, self._count), strict=False))
            graph = {}
            for position, own in constraints.items():
                number = numbers[position]
                stage, kind = stages[number], pool.kind[number]
                spread = stage.work / throughput[kind]
                length = max(max(stage.tasks) / fastest[kind], spread)
                launches = launch * (len(stage.tasks) - stage.tasks.count(0.0)) if launch else 0.0
                held = (launches + stage.work / fastest[kind]) / width[kind]
                graph[position] = StageTimes(
                    stage, number, own, length, spread, loads[number], held
                )
                self.has_overlap = self.has_overlap or any(own.overlaps.values())
            self.graphs.append(graph)
            first += len(graph)

    def windows(self, with_reads: Sequence[float] = (), strict: bool = False) -> list[Window]:
        """The earliest times for each stage.

        `with_reads` is the time of each stage's longest task with its remote read. A task may
        read before its leads have ended.
        """
        windows = [Window(0.0, 0.0, 0.0)] * self._count
        launch = self._workload.costs.launch

        def place(index: int, arrival: float) -> float:
            graph = self.graphs[index]
            for own in graph.values():
                overlaps, lags, delay = own.waits
                hold = arrival + delay
                for position, lag in lags.items():
                    hold = max(hold, windows[graph[position].number].finish + lag)
                work = hold + launch + own.stage.warmup
                finish = work + with_reads[own.number] if with_reads else 0.0
                strict_leads = []
                for position, overlap in overlaps.items():
                    lead = graph[position]
                    _, lead_work, lead_finish = windows[lead.number]
                    if overlap and not strict:
                        work = max(work, lead_work + _head_start(lead, own, overlap))
                        finish = max(finish, lead_finish + _left_over(lead, own, overlap))
                    else:
                        work = max(work, lead_finish)
                        strict_leads.append((lead_work, lead.load))
                if len(strict_leads) > 1:
                    work = max(work, _end_on_shared_cluster(strict_leads))
                finish = max(finish, work + own.length, hold + own.held)
                windows[own.number] = Window(hold, work, finish)
            return self._finish(index, windows)

        arrivals(self._workload, place)
        return windows

    def tails(self, strict: bool = False) -> list[float]:
        """The least time from the end of each stage to the end of its application."""
        tails = [0.0] * self._count
        for graph in self.graphs:
            strict_followers: dict[int, list[tuple[float, float]]] = {}
            for position, own in reversed(graph.items()):
                tail = tails[own.number]
                if len(followers := strict_followers.pop(position, [])) > 1:
                    tail = tails[own.number] = max(tail, _end_on_shared_cluster(followers))
                for lead_position, overlap in own.waits.overlaps.items():
                    lead = graph[lead_position]
                    if overlap and not strict:
                        rest = _left_over(lead, own, overlap)
                    else:
                        rest = own.waits.lags.get(lead_position, 0.0) + own.length
                        strict_followers.setdefault(lead_position, []).append((tail, own.load))
                    tails[lead.number] = max(tails[lead.number], rest + tail)
        return tails

    def arrivals(self, windows: Sequence[Window]) -> list[float]:
        """The earliest arrival of each application, if those that it waits for end in `windows`."""
        return arrivals(self._workload, lambda index, _: self._finish(index, windows))

    def _finish(self, index: int, windows: Sequence[Window]) -> float:
        return max((windows[own.number].finish for own in self.graphs[index].values()), default=0.0)

    def lengths(self, windows: Sequence[Window]) -> list[float]:
        """For each application, the time from its arrival to the end of its last window."""
        return [
            max(0.0, self._finish(index, windows) - arrival)
            for index, arrival in enumerate(self.arrivals(windows))
        ]


def earliest_windows(workload: Workload, pool: Pool) -> list[list[Window]]:
    """For each application, the windows of its stages that have work, in input order."""
    paths = Paths(workload, [stage for stage in workload.stages if stage.work], pool)
    windows = iter(paths.windows())
    return [list(islice(windows, len(graph))) for graph in paths.graphs]


def _end_on_shared_cluster(stages: list[tuple[float, float]]) -> float:
    """The earliest end of several stages, each given as its earliest start and its load.

    >>> _end_on_shared_cluster([(0.0, 3.0), (1.0, 3.0)])
    6.0
    """
    end = 0.0
    for start, load in sorted(stages):
        end = max(end, start) + load
    return end


def _head_start(lead: StageTimes, follower: StageTimes, overlap: float) -> float:
    """How long the lead must work before the follower's first chunk has its input."""
    share = min(1.0, 1 / (follower.stage.chunks * overlap)) if follower.stage.chunks else 0.0
    if len(lead.stage.tasks) > 1:
        return share * lead.spread
    if chunks := lead.stage.chunks:
        share = max(1, ceil(share * chunks * (1 - ROUNDING))) / chunks
    return share * lead.length


def _left_over(lead: StageTimes, follower: StageTimes, overlap: float) -> float:
    """How long the follower must still work after the lead has finished."""
    reached = overlap
    if lead.stage.chunks and len(lead.stage.tasks) == 1:
        reached *= 1 - 1 / lead.stage.chunks  # the lead's last chunk is not visible before its end
    if chunks := follower.stage.chunks:
        begun = min(int(reached * chunks * (1 + ROUNDING)), ceil(overlap * chunks) - 1)
        reached = begun / chunks
    return (1 - reached) * follower.length
