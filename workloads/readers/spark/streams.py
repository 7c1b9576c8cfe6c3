"""Finds the micro-batches of streams, and the clock that triggers them.

A batch starts at its trigger, or when the batch before it ends if that is later. DStreams log each
batch's trigger. Structured Streaming logs only when a batch started, so we infer the triggers from
the batches that had to wait for theirs.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import floor, gcd
from statistics import median

from workloads.readers.intervals import Interval
from workloads.readers.spark.events import ApplicationLog, BatchId
from workloads.readers.spark.stages import SparkStage

# A shorter gap between two batches is the driver's own work, and not a wait for the trigger.
_MIN_WAIT_MS = 100
# A gap up to this long may still be the driver's, if the log shows no clock or no batch's bounds.
_MAX_DRIVER_GAP_MS = 500
# A batch starts within this share of the trigger interval from its trigger.
_MAX_JITTER = 0.1


@dataclass(eq=False)
class Batch:
    """One micro-batch. Times are epoch milliseconds."""

    stream: str
    number: int
    start: float
    end: float
    trigger: float = 0
    """The time of the trigger that started this batch, or 0 if it just followed the last batch."""
    wait: Interval | None = None
    """The time before its start in which the stream was idle."""


class Streams:
    """The streams in one application's log."""

    def __init__(self, log: ApplicationLog, stages: Iterable[SparkStage]) -> None:
        self.batches: dict[SparkStage, Batch] = {}
        self.intervals: dict[str, float] = {}
        """The trigger interval in seconds, for each stream in which it can be seen."""
        by_stream: dict[str, dict[BatchId, list[SparkStage]]] = defaultdict(dict)
        for stage in stages:
            if stage.job and (id := stage.job.batch):
                by_stream[id.stream].setdefault(id, []).append(stage)
        for stream, by_batch in by_stream.items():
            self._add_stream(log, stream, by_batch)

    def _add_stream(
        self, log: ApplicationLog, stream: str, by_batch: Mapping[BatchId, list[SparkStage]]
    ) -> None:
        ids = sorted(by_batch)
        batches = []
        for position, id in enumerate(ids):
            stages = by_batch[id]
            start: float = min(stage.job_submitted for stage in stages)
            end: float = max(stage.ends[-1] for stage in stages)
            if reported := log.batch_times.get(id):
                start, end = min(start, reported[0]), max(end, reported[1])
            batches.append(Batch(stream, position if id.is_time else id.number, start, end))
            self.batches |= dict.fromkeys(stages, batches[-1])
        if ids[0].is_time:
            interval = _set_stated_triggers(batches, [id.number for id in ids])
        else:
            reports = any(id in log.batch_times for id in ids)
            interval = _infer_triggers(batches, _MIN_WAIT_MS if reports else _MAX_DRIVER_GAP_MS)
        if interval:
            self.intervals[stream] = interval / 1000


def _set_stated_triggers(batches: Sequence[Batch], triggers: Sequence[int]) -> float:
    """Give DStream batches their triggers, and return the interval."""
    for (previous, batch), trigger in zip(pairwise(batches), triggers[1:], strict=True):
        batch.trigger = min(trigger, batch.start)
        if previous.end < batch.trigger:
            batch.wait = previous.end, batch.trigger
        batch.start = min(batch.start, max(batch.trigger, previous.end))
    return gcd(*(later - earlier for earlier, later in pairwise(triggers)))


def _infer_triggers(batches: Sequence[Batch], min_wait: float) -> float:
    """Give Structured Streaming batches their triggers. Return the interval, or 0 if unknown."""
    waited = [
        (position, batch.start)
        for position, (previous, batch) in enumerate(pairwise(batches), 1)
        if batch.start - previous.end > min_wait
    ]
    interval = _interval(waited)
    longest_gap = max(
        (batch.start - previous.end for previous, batch in pairwise(batches)), default=0
    )
    if longest_gap <= min(_MAX_DRIVER_GAP_MS, _MAX_JITTER * interval):
        interval = 0  # batches of equal length that run back to back only look like a clock
    if not interval:
        min_wait = _MAX_DRIVER_GAP_MS
    tick = waited[len(waited) // 2][1] if waited else 0
    for previous, batch in pairwise(batches):
        gap = batch.start - previous.end
        on_tick = interval and _is_whole((batch.start - tick) / interval)
        if gap > min_wait and (on_tick or gap > _MAX_JITTER * interval):
            batch.trigger, batch.wait = batch.start, (previous.end, batch.start)
        elif interval:
            # A late batch was due at the first tick after the trigger of the batch before it.
            ticks = floor(((previous.trigger or previous.start) - tick) / interval + _MAX_JITTER)
            batch.trigger = min(batch.start, tick + (ticks + 1) * interval)
    return interval


def _interval(waited: Sequence[tuple[int, float]]) -> float:
    """The trigger interval, from the positions and starts of the batches that waited.

    A trigger that finds no data starts no batch, so a step may be a multiple of the interval. We
    try the shortest step, the lower quartile and the median. If none divides three quarters of the
    steps, the stream waited for data and not for a clock, and the result is 0.
    """
    pairs = list(pairwise(waited))
    steps = sorted((end - start) / (last - first) for (first, start), (last, end) in pairs)
    for guess in (steps[len(steps) * quarter // 4] for quarter in range(3) if steps):
        if guess > 0:
            interval = median(step for step in steps if abs(step / guess - 1) < 2 * _MAX_JITTER)
            regular = sum(_is_whole((end - start) / interval) for (_, start), (_, end) in pairs)
            if 4 * regular >= 3 * len(pairs):
                rounded = float(f"{interval:.2g}")  # people choose round intervals
                return rounded if abs(rounded / interval - 1) < 0.01 else round(interval)
    return 0


def _is_whole(ticks: float) -> bool:
    return abs(ticks - round(ticks)) <= _MAX_JITTER
