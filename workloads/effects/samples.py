"""Attempts with the conditions that they ran under, and tests that compare groups of them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from math import copysign, inf, log, sqrt
from statistics import fmean, median_high
from typing import NamedTuple, TypeVar

from workloads.readers.observations import Observations, ObservedAttempt, ObservedStage

T = TypeVar("T")

TICK = 0.001
"""A log's times are whole milliseconds."""
MIN_Z_SCORE = 3.0
"""A difference of fewer standard errors than this is taken for chance."""
_PROOF_Z_SCORE = 3.5
"""The standard errors that prove a difference by itself. It is high as every stage is tested."""
MAX_SETUP_SHARE = 0.95
"""No more than this share of a recorded time is taken for one kind of set-up."""
_MIN_TASKS, _MIN_PEERS, _AMPLE_PEERS = 2, 3, 8
"""The smallest groups that can prove a difference.

A large group of tasks needs one peer for every four tasks, up to `_AMPLE_PEERS`.
"""
_MIN_SPREAD = 0.05
"""However similar a few tasks' times are, we assume that they vary by this share."""


@dataclass(eq=False, slots=True)
class Sample:
    """An attempt and its conditions. Each effect that is found is removed from `seconds`."""

    attempt: ObservedAttempt
    stage: ObservedStage
    node: str
    seconds: float
    size: float
    """The bytes that it read."""
    first_on_executor: bool
    """True if no task had finished on the executor when this one launched."""
    first_of_stage: bool
    """True if no task of this stage had finished on the executor when this one launched."""
    neighbours: float = 0.0
    """The mean number of other attempts that worked on its executor at the same time."""
    load: float = 1.0
    """The factor by which its neighbours on the executor slowed its work."""
    warmup: float = 0.0
    """The warm-up that has been removed from `seconds`."""

    @property
    def waited(self) -> bool:
        """True if it also waited for input, so that its time at work is only an estimate."""
        return self.attempt.begin > self.attempt.launch


class Samples(dict[ObservedAttempt, Sample]):
    """The sample of each attempt of a recording."""

    def __init__(self, observed: Observations) -> None:
        stages = [stage for application in observed.applications for stage in application.values()]
        first_end: dict[Hashable, float] = {}
        for stage in stages:
            for attempt in stage.attempts:
                if attempt.outcome == "success":
                    for key in attempt.executor, (attempt.executor, stage):
                        first_end[key] = min(attempt.end, first_end.get(key, inf))
        for stage in stages:
            for attempt in stage.attempts:
                self[attempt] = Sample(
                    attempt,
                    stage,
                    attempt.node,
                    attempt.seconds,
                    attempt.read_bytes,
                    attempt.launch < first_end.get(attempt.executor, inf),
                    attempt.launch < first_end.get((attempt.executor, stage), inf),
                )
        for on_executor in grouped(self.values(), lambda sample: sample.attempt.executor):
            _count_neighbours(on_executor)

    def of(self, stages: Iterable[ObservedStage]) -> list[Sample]:
        """The samples of all attempts of these stages."""
        return [self[attempt] for stage in stages for attempt in stage.attempts]

    def measured(self, stages: Iterable[ObservedStage]) -> list[Sample]:
        """The samples that are evidence: kept attempts that succeeded and did not wait."""
        kept = (self[task.kept] for stage in stages for task in stage.tasks)
        return [s for s in kept if s.attempt.outcome == "success" and s.seconds and not s.waited]


def _count_neighbours(samples: Sequence[Sample]) -> None:
    """Set `neighbours` on the samples of one executor."""
    spans = [(sample.attempt.begin, sample.attempt.end) for sample in samples]
    steps = sorted([(begin, 1) for begin, _ in spans] + [(end, -1) for _, end in spans])
    times = [time for time, _ in steps]
    running = accumulate(step for _, step in steps)
    slices = ((b - a) * count for a, b, count in zip(times, times[1:], running, strict=False))
    area = list(accumulate(slices, initial=0.0))
    for sample, (begin, end) in zip(samples, spans, strict=True):
        if end > begin:
            held = area[bisect_left(times, end)] - area[bisect_left(times, begin)]
            sample.neighbours = max(0.0, held / (end - begin) - 1)


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def log_seconds(sample: Sample) -> float:
    """The logarithm of the attempt's time, without what its neighbours added."""
    return log(max(TICK, sample.seconds / sample.load))


class Difference(NamedTuple):
    """How much longer some tasks took than their peers."""

    seconds: float = 0.0
    z_score: float = 0.0
    """The difference between the means of the logarithms, in standard errors."""
    tasks: int = 0
    peers: int = 0

    @property
    def is_significant(self) -> bool:
        return self.seconds > 0 and self.z_score >= MIN_Z_SCORE

    @property
    def is_proven(self) -> bool:
        """True if it is significant, and does not rest on one or two unusual tasks."""
        enough_peers = self.peers >= max(_MIN_PEERS, min(_AMPLE_PEERS, self.tasks / 4))
        enough = self.tasks >= _MIN_TASKS and enough_peers
        return enough and self.is_significant and self.z_score >= _PROOF_Z_SCORE


def difference(some: Sequence[Sample], peers: Sequence[Sample]) -> Difference:
    """How much longer `some` tasks took than their `peers` in the same stage.

    If they read more data than the peers, they are allowed proportionally more time.
    """
    if not some or not peers or len(some) + len(peers) < 4:
        return Difference()
    larger = max(1.0, fmean(s.size + 1 for s in some) / fmean(s.size + 1 for s in peers))
    busier = fmean(s.load for s in some) / fmean(s.load for s in peers)
    ours, theirs = list(map(log_seconds, some)), list(map(log_seconds, peers))
    freedom = len(ours) + len(theirs) - 2
    spread = sqrt((_sum_of_squares(ours) + _sum_of_squares(theirs)) / freedom)
    error = max(_MIN_SPREAD, spread) * sqrt(1 / len(ours) + 1 / len(theirs))
    seconds = usual_seconds(some) - larger * busier * usual_seconds(peers)
    t = (fmean(ours) - fmean(theirs) - log(larger)) / error
    return Difference(seconds, _t_to_z(t, freedom), len(some), len(peers))


def pooled_difference(pairs: Iterable[tuple[Sequence[Sample], Sequence[Sample]]]) -> Difference:
    """The median `difference` over several stages, weighted by how many tasks each compares."""
    found = sorted(result for pair in pairs if (result := difference(*pair)).z_score)
    if not found:
        return Difference()
    weights = [1 / (1 / result.tasks + 1 / result.peers) for result in found]
    totals = list(accumulate(weights))
    scores = zip((result.z_score for result in found), weights, strict=True)
    return Difference(
        found[bisect_left(totals, totals[-1] / 2)].seconds,
        sum(score * sqrt(weight / totals[-1]) for score, weight in scores),
        sum(result.tasks for result in found),
        sum(result.peers for result in found),
    )


def t_score(log_ratios: Sequence[float], usual_spread: float) -> float:
    """Student's t for the mean of `log_ratios`, with a standard deviation of at least
    `usual_spread`.
    """
    spread = sqrt(_sum_of_squares(log_ratios) / (len(log_ratios) - 1))
    return fmean(log_ratios) * sqrt(len(log_ratios)) / max(_MIN_SPREAD, usual_spread, spread)


def usual_seconds(samples: Sequence[Sample]) -> float:
    """The mean time. No task counts for more than three times the median."""
    most = 3 * median_high(sample.seconds for sample in samples)
    return fmean(min(sample.seconds, most) for sample in samples)


def _t_to_z(t: float, freedom: int) -> float:
    """Convert Student's `t` to about the z-score of the same probability.

    Small samples score less.
    """
    return copysign(sqrt((freedom - 0.5) * log(1 + t * t / freedom)), t)


def _sum_of_squares(values: Sequence[float]) -> float:
    mean = fmean(values)
    return sum((value - mean) ** 2 for value in values)


def remove_setup(
    samples: Sequence[Sample], seconds: float, *, even_if_waited: bool = False
) -> None:
    """Subtract `seconds` of set-up from each attempt's time.

    If an attempt is too short for that, the remainder is subtracted from the longer ones. Attempts
    that waited for input are skipped by default, because their set-up ended during that wait.
    """
    paying = sorted(
        (s for s in samples if even_if_waited or not s.waited), key=lambda sample: sample.seconds
    )
    owed = seconds * len(paying)
    for done, sample in enumerate(paying):
        share = min(owed / (len(paying) - done), MAX_SETUP_SHARE * sample.seconds)
        sample.seconds -= share
        owed -= share
