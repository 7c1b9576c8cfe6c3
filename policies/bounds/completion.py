"""The lower bound on Σ weight × finish.

Pool the cluster into one fast machine. An application's *mean busy time* M is the average moment
at which its work is done there. Its finish C obeys two inequalities:

    C ≥ A, its critical path, and
    C ≥ M + q, where q is the least time from the average piece of its work to its end.

So for any shares λ in [0, 1], Σ w C ≥ Σ w (1 − λ) A + Σ w λ q + min Σ w λ M. Running the work
preemptively, highest w λ / size first, attains that minimum (Goemans, Queyranne, Schulz, Skutella
and Wang, SIAM J. Discrete Math. 2002). Any λ is valid; a short ascent finds a good one.
"""

from collections.abc import Iterator
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.bounds.capacity import least_prices, supplies
from policies.bounds.paths import earliest_windows
from policies.lp.pooling import Pool, containers_per_machine, pool
from policies.lp.solver import Floats
from workloads import Application, Workload
from workloads.precedence import waits

# The ascent takes at most this many steps, and fewer where they would schedule this many pieces.
_MAX_ASCENT_STEPS = 60
_MAX_PIECES_IN_ASCENT = 300_000


class _Pieces(NamedTuple):
    """The work, and the launches, of each stage. Times count from the first arrival."""

    application: NDArray[np.intp]
    kind: NDArray[np.intp]
    """Its stage's row in the `Pool`."""
    release: Floats
    size: Floats
    """Container-seconds, each least_prices at the top speed of its machine."""
    tail: Floats
    """The least time from its mean busy time to its application's end."""


class _Rates(NamedTuple):
    """The work that a stage does in a second: in its best container, and in the whole cluster."""

    fastest: float
    throughput: float


def weighted_flow_bound(workload: Workload) -> float:
    """A value of Σ weight × (finish − arrival) that no schedule of `workload` can beat.

    On one machine, the shorter application ends at 1 and the longer at 3:

    >>> from workloads import Machine, Stage
    >>> both = [Application(name, [Stage("s", [work])]) for name, work in [("a", 2), ("b", 1)]]
    >>> round(weighted_flow_bound(Workload([Machine("m")], both)), 6)
    4.0
    """
    applications = workload.applications
    stages = [stage for each in applications for stage in each.stages if stage.work]
    if not stages:
        return 0.0
    pooled = pool(workload.machines, stages)
    pieces, path = _cut(workload, pooled)
    weight = np.array([each.weight for each in applications])
    arrival = np.array([each.arrival for each in applications])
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
    length = max(_lengths(pieces, pooled), key=lambda each: weight @ pooled_flows(each, share))
    best = weight @ path
    for step in range(max(1, min(_MAX_ASCENT_STEPS, _MAX_PIECES_IN_ASCENT // len(length)))):
        excess = pooled_flows(length, share) - path  # × weight: a supergradient in λ
        best = max(best, weight @ (path + share * excess))
        relative = np.divide(excess, path, out=np.zeros_like(path), where=path > 0)
        share = np.minimum(1.0, share * np.exp(np.clip(4 * relative, -1, 1) / (1 + step) ** 0.5))
    return float(best)


def mean_busy_times(release: Floats, length: Floats, density: Floats) -> Floats:
    """Each piece's mean busy time on one machine that always runs the densest piece released.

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
    """For each resource, the time that each piece takes with all of it in the cluster."""
    for takes, supply in supplies(pooled):
        yield pieces.size * takes[pieces.kind] / supply


def _cut(workload: Workload, pooled: Pool) -> tuple[_Pieces, Floats]:
    """The pieces, and each application's critical path from its arrival."""
    per_work, per_second = least_prices(pooled)
    containers = containers_per_machine(pooled.container, pooled.capacity) * pooled.count
    rates = list(map(_Rates, pooled.speed.max(axis=1), (containers * pooled.speed).sum(axis=1)))
    kinds = iter(pooled.kind)
    rows, paths = [], []
    for index, windows in enumerate(earliest_windows(workload, pooled)):
        application = workload.applications[index]
        positions = [p for p, stage in enumerate(application.stages) if stage.work]
        kind = {position: next(kinds) for position in positions}
        window = dict(zip(positions, windows, strict=True))
        for p, half, after in _tails(application, {p: rates[kind[p]] for p in positions}):
            stage = application.stages[p]
            size = stage.work * per_work[kind[p]]
            rows.append((index, kind[p], window[p].work, size, half + after))
            if launches := workload.costs.launch * (len(stage.tasks) - stage.tasks.count(0.0)):
                rows.append((index, kind[p], window[p].hold, launches * per_second[kind[p]], after))
        paths.append(max((each.finish - application.arrival for each in windows), default=0.0))
    return _as_columns(rows, min(each.arrival for each in workload.applications)), np.array(paths)


def _as_columns(rows: list[tuple[int, int, float, float, float]], origin: float) -> _Pieces:
    owner, kind, release, size, tail = np.array(rows).T
    return _Pieces(owner.astype(np.intp), kind.astype(np.intp), release - origin, size, tail)


def _tails(
    application: Application, rates: dict[int, _Rates]
) -> Iterator[tuple[int, float, float]]:
    """Each stage's position, and the least times from its mean busy time to its end and on from
    there to the application's end.

    A stage ends at least half its length after its mean busy time, whether the length is that of
    its work on all machines or of its average task (weighted by work) on the fastest. Then each
    follower still needs 1 − overlap of its own length.
    """
    constraints = waits(application)
    after = dict.fromkeys(constraints, 0.0)
    for position, (overlaps, lags, _) in reversed(constraints.items()):
        stage, (fastest, throughput) = application.stages[position], rates[position]
        spread = stage.work / throughput
        typical = sum(work * work for work in stage.tasks) / stage.work / fastest
        yield position, max(spread, typical) / 2, after[position]
        length = max(spread, max(stage.tasks) / fastest)
        for lead, overlap in overlaps.items():
            rest = lags.get(lead, 0.0) + (1 - overlap) * length + after[position]
            after[lead] = max(after[lead], rest)
