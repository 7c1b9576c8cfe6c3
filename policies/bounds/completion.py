"""The lower bound on Σ weight × finish.

Pool the cluster into one fast machine. An application's *mean busy time* M is the average moment
at which its work is done there. Its finish C obeys two inequalities:

    C ≥ A, its critical path, and
    C ≥ M + q, where q is the least time from the average piece of its work to its end.

So for any shares λ in [0, 1], Σ w C ≥ Σ w (1 − λ) A + Σ w λ q + min Σ w λ M. Running the work
preemptively, highest w λ / size first, attains that minimum (Goemans, Queyranne, Schulz, Skutella
and Wang, SIAM J. Discrete Math. 2002). Any λ is valid; a short search finds a good one.
"""

from collections.abc import Iterator
from heapq import heappop, heappush
from math import inf
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.bounds.capacity import least_prices, supplies
from policies.bounds.paths import Paths, Window
from policies.lp.pooling import Pool, pool
from policies.lp.solver import Floats
from workloads import Workload

# The search for λ takes at most this many steps. Each step schedules every piece, so on large
# workloads it takes fewer: it schedules at most this many pieces in all.
_MAX_ASCENT_STEPS = 60
_MAX_PIECES_IN_ASCENT = 100_000


class _Pieces(NamedTuple):
    """The work, and the launches, of each stage. Times count from the first arrival."""

    application: NDArray[np.intp]
    kind: NDArray[np.intp]
    """Its stage's row in the `Pool`."""
    release: Floats
    size: Floats
    """Container-seconds, each weighted by the top speed of its machine."""
    tail: Floats
    """The least time from its mean busy time to its application's end."""


def weighted_flow_bound(workload: Workload) -> float:
    """A value of Σ weight × (finish − arrival) that no schedule of `workload` can beat.

    On one machine, the shorter application ends at 1 and the longer at 3:

    >>> from workloads import Application, Machine, Stage
    >>> both = [Application(name, [Stage("s", [work])]) for name, work in [("a", 2), ("b", 1)]]
    >>> round(weighted_flow_bound(Workload([Machine("m")], both)), 6)
    4.0
    """
    stages = [stage for stage in workload.stages if stage.work]
    if not stages:
        return 0.0
    pooled = pool(workload.machines, stages)
    paths = Paths(workload, stages, pooled)
    windows = paths.windows()
    return flow_bound_from(workload, pooled, paths, windows, paths.lengths(windows))


def flow_bound_from(
    workload: Workload, pooled: Pool, paths: Paths, windows: list[Window], alone: list[float]
) -> float:
    """Like `weighted_flow_bound`, for a caller that has already computed the pool and the paths.

    `alone` has a lower bound on each application's time if it had the cluster to itself.
    """
    applications = workload.applications
    pieces, path = _pieces(workload, pooled, paths, windows), np.array(alone)
    weight = np.array([application.weight for application in applications])
    if any(application.waits_for for application in applications):
        return float(
            weight @ path
        )  # arrivals then depend on the schedule, so work cannot be pooled
    arrival = np.array([application.arrival for application in applications])
    arrival -= arrival.min()

    def pooled_flows(length: Floats, share: Floats) -> Floats:
        """M + q − arrival of each application, in the order that is best for these shares."""
        owner = pieces.application
        total = np.bincount(owner, length, len(applications))
        total_or_1 = np.where(total > 0, total, 1.0)
        busy = mean_busy_times(pieces.release, length, (weight * share / total_or_1)[owner])
        part = length / total_or_1[owner]
        mean = np.bincount(owner, part * (busy - arrival[owner]), len(applications))
        tail = np.bincount(owner, part * pieces.tail, len(applications))
        return np.asarray(mean + np.maximum(tail, total / 2), float)

    share = np.ones(len(applications))
    length = max(_lengths(pieces, pooled), key=lambda times: weight @ pooled_flows(times, share))
    best = weight @ path
    for step in range(max(1, min(_MAX_ASCENT_STEPS, _MAX_PIECES_IN_ASCENT // len(length)))):
        excess = pooled_flows(length, share) - path  # × weight: a supergradient in λ
        best = max(best, weight @ (path + share * excess))
        relative = np.divide(excess, path, out=np.zeros_like(path), where=path > 0)
        share = np.minimum(1.0, share * np.exp(np.clip(4 * relative, -1, 1) / (1 + step) ** 0.5))
    return float(best)


def mean_busy_times(release: Floats, length: Floats, density: Floats) -> Floats:
    """Each piece's mean busy time on one machine that runs the highest `density` first.

    >>> mean_busy_times(np.zeros(2), np.array([2.0, 2.0]), np.array([1.0, 5.0])).tolist()
    [3.0, 1.0]
    """
    left, busy = length.tolist(), release.copy()
    order = [piece for piece in np.argsort(release, kind="stable").tolist() if left[piece]]
    releases = [*release[order].tolist(), inf]
    priority, moments = (-density).tolist(), [0.0] * len(left)
    ready: list[tuple[float, int]] = []
    for position, released in enumerate(order):
        heappush(ready, (priority[released], released))
        now, until = releases[position : position + 2]
        while ready and now < until:
            piece = ready[0][1]
            run = min(left[piece], until - now)
            moments[piece] += run * (now + run / 2)
            left[piece] -= run
            now += run
            if left[piece]:
                break
            heappop(ready)
    return np.divide(moments, length, out=busy, where=length > 0)


def _lengths(pieces: _Pieces, pooled: Pool) -> Iterator[Floats]:
    """For each resource, the time that each piece needs if it has the cluster's whole supply."""
    for takes, supply in supplies(pooled):
        yield pieces.size * takes[pieces.kind] / supply


def _pieces(workload: Workload, pooled: Pool, paths: Paths, windows: list[Window]) -> _Pieces:
    """One piece for each stage's work, and one for its launches.

    A stage ends at least half its length after its mean busy time. That holds for the length of
    its work on all machines, and for that of its average task (weighted by work) on the fastest.
    """
    per_work, per_second = (prices.tolist() for prices in least_prices(pooled))
    fastest, tails = pooled.speed.max(axis=1).tolist(), paths.tails()
    rows = []
    for index, graph in enumerate(paths.graphs):
        for times in graph.values():
            stage, kind = times.stage, pooled.kind[times.number]
            window, tail = windows[times.number], tails[times.number]
            typical = sum(map(mul, stage.tasks, stage.tasks)) / stage.work / fastest[kind]
            half = max(times.spread, typical) / 2
            rows.append((index, kind, window.work, stage.work * per_work[kind], half + tail))
            if launch := workload.costs.launch:
                launches = launch * (len(stage.tasks) - stage.tasks.count(0.0))
                rows.append((index, kind, window.hold, launches * per_second[kind], tail))
    owner, kinds, release, size, after = np.array(rows).T
    origin = min(application.arrival for application in workload.applications)
    return _Pieces(owner.astype(np.intp), kinds.astype(np.intp), release - origin, size, after)
