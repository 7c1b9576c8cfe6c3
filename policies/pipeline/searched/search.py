"""Plans a graph of nodes on unrelated processors, without preemption.

The first pass is HEFT. Each later pass is the same kind of list scheduling, but corrected by what
the passes before it have shown:

- A node's rank counts the time that it really took and the time that it waited for a processor.
- Busy processors get a *price* per second. A node goes where its end plus its cost is least, so a
  busy processor is left to the nodes that it speeds up most.
- A node's cost includes the time to send its data to where its followers ran.
- A node gets a small discount on the processors that it had before, so that the passes settle.

Some seeded noise makes the passes differ, and the search starts afresh every `_PASSES_PER_START`
passes. The shortest plan of all passes is the result.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import islice
from math import inf, nextafter, sqrt
from typing import NamedTuple

import numpy as np

from policies.lp.solver import Floats
from workloads.tolerances import ROUNDING

_PASSES_PER_START = 60
_LEARNING_RATE = 0.3  # the weight of the latest pass in the ranks, prices and discounts
_TARGET_UTILISATION = 0.85  # the price of a processor rises if it is busier than this
_MIN_PRICE, _MAX_PRICE = 0.1, 30.0
_DISCOUNT = 0.3  # as a share of the node's time
_NOISE = 0.7  # over the square root of the number of nodes, so that large graphs get little


class Edge(NamedTuple):
    """A node may start `lag` seconds after `source` has ended, once `mb` of data has arrived."""

    source: int
    lag: float = 0.0
    mb: float = 0.0


class Graph(NamedTuple):
    """Nodes are numbered so that every edge leads from a lower number to a higher one."""

    times: Floats
    """The running time of each node on each processor, and infinite where the node cannot run.

    A node whose times are all 0 is a *barrier*: it only joins edges, and needs no processor.
    """
    edges: list[list[Edge]]
    """The edges into each node."""
    releases: list[float]
    """The earliest start of each node."""
    seconds_per_mb: list[list[float]] | None = None
    """The time to send 1 MB between each pair of processors.

    The last row is for a barrier's data.
    """


class Plan(NamedTuple):
    """For each node: its processor (−1 for a barrier), and when it is ready, starts and ends."""

    processors: list[int]
    ready: list[float]
    starts: list[float]
    ends: list[float]

    @property
    def length(self) -> float:
        """The end of the last node."""
        return max(self.ends)


def search(graph: Graph, passes: int, good_enough: float = 0.0) -> Plan:
    """Run `passes` passes and return the shortest plan. Stop early at a `good_enough` length.

    >>> graph = Graph(np.array([[2.0, 3], [2, 9], [1, 1]]), [[], [], [Edge(0)]], [0, 0, 0])
    >>> search(graph, passes=10).length
    4.0
    """
    plans = _passes(graph)
    best = next(plans)
    for plan in islice(plans, passes - 1):
        if best.length <= good_enough:
            break
        if plan.length < best.length * (1 - ROUNDING):
            best = plan
    return best


def _passes(graph: Graph) -> Iterator[Plan]:
    """An endless series of plans, of which the first is HEFT's."""
    times = graph.times
    nodes, processors = times.shape
    mean_times = times.mean(axis=1, where=times < inf)
    yield _list_schedule(graph, mean_times, times)
    random, noise = np.random.default_rng(0), _NOISE / sqrt(nodes)
    while True:
        weights, prices = times.min(axis=1), np.ones(processors)
        discounts, sending = np.zeros_like(times), np.zeros_like(times)
        for _ in range(_PASSES_PER_START):
            costs = times * (1 + prices - discounts) + sending
            costs *= random.lognormal(0, noise, times.shape)
            plan = _list_schedule(graph, weights * random.lognormal(0, noise, nodes), costs)
            yield plan
            chosen, ready, starts, ends = map(np.array, plan)
            placed = np.flatnonzero(chosen >= 0)
            weights += _LEARNING_RATE * (ends - ready - weights)
            discounts *= 1 - _LEARNING_RATE
            discounts[placed, chosen[placed]] += _LEARNING_RATE * _DISCOUNT
            if graph.seconds_per_mb:
                sending += _LEARNING_RATE * (_sending_times(graph, plan) - sending)
            busy = np.bincount(chosen[placed], (ends - starts)[placed], processors) / plan.length
            prices *= np.exp(_LEARNING_RATE * (busy - _TARGET_UTILISATION))
            prices = prices.clip(_MIN_PRICE, _MAX_PRICE)


def _sending_times(graph: Graph, plan: Plan) -> Floats:
    """For each node and processor, the longest time to send the node's output from there.

    The node's followers are on the processors that `plan` gives them.
    """
    seconds_per_mb, times = np.array(graph.seconds_per_mb), np.zeros_like(graph.times)
    for node, edges in enumerate(graph.edges):
        for source, _, mb in edges:
            if mb:
                np.maximum(
                    times[source], mb * seconds_per_mb[plan.processors[node]], out=times[source]
                )
    return times


def _by_rank(graph: Graph, weights: list[float]) -> list[int]:
    """The nodes by falling upward rank, which is the longest path from a node's start."""
    seconds_per_mb = graph.seconds_per_mb[-1][0] if graph.seconds_per_mb else 0.0
    ranks = [0.0] * len(weights)
    for node in reversed(range(len(weights))):
        ranks[node] = rank = ranks[node] + weights[node]
        for source, lag, mb in graph.edges[node]:
            if (tail := rank + lag + mb * seconds_per_mb) > ranks[source]:
                ranks[source] = tail
    return sorted(range(len(ranks)), key=lambda node: -ranks[node])


def _list_schedule(graph: Graph, weights: Floats, costs: Floats) -> Plan:
    """Put each node, in order of rank, into the idle gap where its start plus its cost is least.

    This loop takes nearly all of the search's time, so it works on plain lists.
    """
    nodes, processors = graph.times.shape
    plan = Plan([-1] * nodes, [0.0] * nodes, [0.0] * nodes, [0.0] * nodes)
    chosen, _, starts, ends = plan
    all_times, all_costs = graph.times.tolist(), costs.tolist()
    cheapest_first = costs.argsort(axis=1, kind="stable").tolist()
    gap_starts, gap_ends = [[0.0] for _ in range(processors)], [[inf] for _ in range(processors)]
    for node in _by_rank(graph, weights.tolist()):
        ready, inputs = graph.releases[node], []
        for source, lag, mb in graph.edges[node]:
            if ends[source] + lag > ready:
                ready = ends[source] + lag
            if mb and graph.seconds_per_mb:
                inputs.append((ends[source], mb, graph.seconds_per_mb[chosen[source]]))
        plan.ready[node] = starts[node] = ends[node] = ready
        times, cost = all_times[node], all_costs[node]
        if not times[0]:
            continue
        least = inf
        for processor in cheapest_first[node]:
            if ready + cost[processor] >= least:
                break
            earliest = ready
            for sent, mb, seconds_per_mb in inputs:
                earliest = max(earliest, sent + mb * seconds_per_mb[processor])
            opens, closes = gap_starts[processor], gap_ends[processor]
            gap = bisect_right(closes, earliest)
            while (start := max(earliest, opens[gap])) + cost[processor] < least:
                if start + times[processor] <= closes[gap] * (1 + ROUNDING / nodes):
                    least, best_gap = start + cost[processor], gap
                    chosen[node], starts[node] = processor, start
                    break
                gap += 1
        processor, start = chosen[node], starts[node]
        ends[node] = max(start + times[processor], nextafter(start, inf))
        _occupy(gap_starts[processor], gap_ends[processor], best_gap, start, ends[node])
    return plan


def _occupy(opens: list[float], closes: list[float], gap: int, start: float, end: float) -> None:
    """Take the time from `start` to `end` out of one of a processor's gaps."""
    if end < closes[gap]:
        opens.insert(gap + 1, end)
        closes.insert(gap + 1, closes[gap])
    if start > opens[gap]:
        closes[gap] = start
    else:
        del opens[gap], closes[gap]
