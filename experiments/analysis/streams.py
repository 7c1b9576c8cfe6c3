"""Whether each stream keeps up: the time of its micro-batches against its trigger interval."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from experiments.analysis.critical_path import stage_spans
from simulator import Result
from workloads import Stage


class StreamResult(NamedTuple):
    """How one streaming query fared. A batch's time does not include the wait for its trigger."""

    application: str
    stream: str
    batches: int
    interval: float | None
    """The seconds from one trigger to the next. It is None if the log shows no clock."""
    mean_batch_time: float
    longest_batch_time: float
    keeps_up: bool | None
    """True if the mean batch takes no longer than the interval, so that no backlog builds up."""


class _SimulatedStage(NamedTuple):
    stage: Stage
    start: float
    end: float


def stream_results(result: Result) -> list[StreamResult]:
    """One result for each stream.

    The times leave out batches that did not finish. They also leave out the first batch, which
    warms the executors up and reads whatever data has piled up, unless it is the only one.
    """
    starts, ends = (column.tolist() for column in stage_spans(result.schedule))
    streams: dict[tuple[str, str], dict[int, list[_SimulatedStage]]] = defaultdict(dict)
    for (application, stage), start, end in zip(result.schedule.stages, starts, ends, strict=True):
        if stage.stream and stage.batch is not None and end:
            batch = streams[application.name, stage.stream].setdefault(stage.batch, [])
            batch.append(_SimulatedStage(stage, start, end))
    arrivals = {application.name: application.arrival for application in result.applications}
    intervals = {app.name: app.trigger_intervals for app in result.workload.applications}
    results = []
    for (name, stream), batches in streams.items():
        if times := list(_batch_times(batches, arrivals[name])):
            times = times[1:] or times
            interval, mean = intervals[name].get(stream), fmean(times)
            verdict = None if interval is None else mean <= interval
            results.append(
                StreamResult(name, stream, len(batches), interval, mean, max(times), verdict)
            )
    return results


def keeps_up(result: Result) -> bool | None:
    """True if every stream with a known interval keeps up, and None if there is no such stream."""
    verdicts = [stream.keeps_up for stream in stream_results(result) if stream.interval]
    return all(verdicts) if verdicts else None


def scale_of_whole_run(result: Result, factor: float) -> float:
    """The factor by which a run gets longer if all its work takes `factor` times as long.

    For most runs the answer is `factor`. A stream that keeps up is different, because it waits for
    its triggers. Only its last batch delays the end, unless the slower batches fall behind.
    """
    if len(result.applications) > 1 or not keeps_up(result):
        return factor
    time = result.applications[0].completion_time
    last_trigger = max(stage.not_before for stage in result.workload.stages)
    busy = max(stream.batches * stream.mean_batch_time for stream in stream_results(result))
    return max(last_trigger + factor * (time - last_trigger), factor * min(busy, time)) / time


def _batch_times(
    batches: Mapping[int, Sequence[_SimulatedStage]], arrival: float
) -> Iterator[float]:
    """The time of each finished batch, from its trigger or from the end of the batch before it."""
    previous_end = None
    for _, stages in sorted(batches.items()):
        first = min(stages, key=lambda simulated: simulated.start)
        begin = first.start if previous_end is None else min(previous_end, first.start)
        if first.stage.not_before:  # the driver's pause belongs to the batch
            begin = max(begin, arrival + first.stage.not_before - first.stage.delay)
        previous_end = max(simulated.end for simulated in stages)
        if not any(simulated.stage.abandoned for simulated in stages):
            yield previous_end - begin
