"""Attempts with the conditions that they ran under, and tests that compare groups of them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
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
MAX_SETUP_SHARE = 0.95
"""No more than this share of a recorded time is taken for one kind of set-up."""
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


class SlowNode(NamedTuple):
    """How many times as long a node's tasks take, and how many attempts show it."""

    factor: float
    tasks: int
    is_lower_bound: bool = False
    """True if most of those attempts were killed before their end."""


@dataclass
class Estimates:
    """The size of each effect that a recording shows."""

    slow_nodes: dict[str, SlowNode] = field(default_factory=dict)
    executor_warmups: dict[str, float] = field(default_factory=dict)
    stage_warmups: dict[ObservedStage, float] = field(default_factory=dict)
    contention: dict[ObservedStage, float] = field(default_factory=dict)
    used_cpu_time: bool = False
    """True if some stage's contention was measured against its tasks' processor time."""
    mb_per_s: float | None = None
    """The speed of a remote read, if remote tasks took longer."""
    nominal_input_mb: float = 0.0
    """If the log has no sizes, the input that explains a remote read's cost at that speed."""


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def log_seconds(sample: Sample) -> float:
    return log(max(TICK, sample.seconds))


class Difference(NamedTuple):
    """How much longer some tasks took than their peers."""

    seconds: float
    """Between the means."""
    score: float
    """The difference between the means of the logarithms, in standard errors."""


def difference(some: Sequence[Sample], peers: Sequence[Sample]) -> Difference:
    """Compare two groups of one stage's tasks. If `some` read more, that explains as much time."""
    if not some or not peers or len(some) + len(peers) < 4:
        return Difference(0.0, 0.0)
    larger = max(1.0, fmean(s.size + 1 for s in some) / fmean(s.size + 1 for s in peers))
    ours, theirs = list(map(log_seconds, some)), list(map(log_seconds, peers))
    variance = (_squares(ours) + _squares(theirs)) / (len(ours) + len(theirs) - 2)
    error = max(_MIN_SPREAD, sqrt(variance)) * sqrt(1 / len(ours) + 1 / len(theirs))
    seconds = usual_seconds(some) - larger * usual_seconds(peers)
    t = (fmean(ours) - fmean(theirs) - log(larger)) / error
    return Difference(seconds, _as_normal(t, len(ours) + len(theirs) - 2))


def pooled(pairs: Iterable[tuple[Sequence[Sample], Sequence[Sample]]]) -> Difference:
    """The median `difference` over several stages, weighted by how many tasks each compares."""
    found = sorted(
        (sample, 1 / (1 / len(some) + 1 / len(peers)))
        for some, peers in pairs
        if (sample := difference(some, peers)).score
    )
    if not found:
        return Difference(0.0, 0.0)
    totals = list(accumulate(weight for _, weight in found))
    middle, _ = found[bisect_left(totals, totals[-1] / 2)]
    evidence = sum(sample.score * sqrt(weight / totals[-1]) for sample, weight in found)
    return Difference(middle.seconds, evidence)


def score(values: Sequence[float]) -> float:
    """Student's t of the mean of logarithms of ratios."""
    spread = sqrt(_squares(values) / (len(values) - 1))
    return fmean(values) * sqrt(len(values)) / max(_MIN_SPREAD, spread)


def usual_seconds(samples: Sequence[Sample]) -> float:
    """The mean, in which no task counts for more than three times the median."""
    most = 3 * median_high(sample.seconds for sample in samples)
    return fmean(min(sample.seconds, most) for sample in samples)


def _as_normal(t: float, freedom: int) -> float:
    """The normal deviate that is about as rare as Student's `t`: few tasks prove less."""
    return copysign(sqrt((freedom - 0.5) * log(1 + t * t / freedom)), t)


def _squares(values: Sequence[float]) -> float:
    mean = fmean(values)
    return sum((value - mean) ** 2 for value in values)


def take_out(samples: Sequence[Sample], seconds: float) -> None:
    """Take set-up out of these attempts. What a short one cannot give, the longer ones share."""
    owed = seconds * len(samples)
    for done, sample in enumerate(sorted(samples, key=lambda sample: sample.seconds)):
        share = min(owed / (len(samples) - done), MAX_SETUP_SHARE * sample.seconds)
        sample.seconds -= share
        owed -= share
