"""The policies that aim at completion times: what `srpt` gains, and how fast they all run."""

import logging
import resource
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measurement import Line, Setting, at_most, fastest, fracsched, isolated
from benchmarks.shortest_remaining_work import ShortestRemainingWork
from policies import make_policy
from simulator import Policy, simulate
from workloads import Workload, load
from workloads.generators import layered, mapreduce, stream, with_faults

BASELINES = "fifo", "fair", "fair:slowstart=1", "capacity"
COMPLETION = "pipeline:objective=completion"

Traces = dict[str, dict[str, Any]]

SWIM = "traces/swim/FB-2009_samples_24_times_1hr_0.tsv"
MORE_SWIM = "traces/more/swim/FB-2009_samples_24_times_1hr_1.tsv"

WITH_A_GOAL: Traces = {
    SWIM: {"max_applications": 1500},
    "traces/swim/FB-2010_samples_24_times_1hr_withInputPaths_0.tsv": {"max_applications": 200},
    "traces/rumen/trace_5m.json.gz": {},
    "traces/more/rumen/trace_12m.json.gz": {"cluster": "4x2"},
    "traces/more/alibaba/batch_task_noheader.csv.gz": {"max_applications": 100},
    "twins/tpch": {"applications": 60, "load": 0.85, "cluster": "25x2"},
}
"""The rules and defaults were tuned on these, and on the next."""
ALSO_TUNED_ON: Traces = {MORE_SWIM: {"max_applications": 1500}}
HELD_OUT: Traces = {
    SWIM: {"max_applications": 4500, "skip": 3000},
    MORE_SWIM: {"max_applications": 4500, "skip": 3000},
    "traces/more/swim/FB-2010_samples_24_times_1hr_0.tsv": {"max_applications": 400},
    "traces/rumen/3m_stream_trace.json.gz": {"cluster": "4x2"},
    "traces/more/rumen/5m_stream_trace.json.gz": {},
    "traces/rumen/trace_1m.json.gz": {},
    "traces/alibaba/batch_task_header.csv.gz": {"max_applications": 100},
    "twins/spark": {"applications": 60, "load": 0.85, "cluster": "6x2"},
}


def read(path: Path, skip: int = 0, **options: Any) -> Workload:
    """A trace without its first `skip` applications, or a stream from a folder of single runs."""
    logging.disable(logging.WARNING)
    if path.is_dir():
        return stream(sorted(path.glob("*.gz")), **options)
    workload = load(path, **options)
    return replace(workload, applications=workload.applications[skip:])


def completion_times(workload: Workload, policy: Policy) -> list[float]:
    """Each application's completion time in a checked run."""
    result = simulate(workload, policy)
    return [application.completion_time for application in result.applications]


class Gain(NamedTuple):
    """Completion times on one trace, as ratios. Lower is better."""

    mean: float
    """The mean of `srpt`, over that of the best YARN policy."""
    textbook_mean: float
    """The same for the textbook rule of shortest remaining work."""
    tail: float
    """The 99th percentile of `srpt`, over that of `fair`."""


def _gain(path: Path, options: dict[str, Any]) -> Gain:
    workload = replace(read(path, **options), estimate_error=0.5)
    times = {spec: completion_times(workload, make_policy(spec)) for spec in ("srpt", *BASELINES)}
    textbook = completion_times(workload, ShortestRemainingWork())
    best = min(fmean(times[spec]) for spec in BASELINES)
    tail = np.percentile(times["srpt"], 99) / np.percentile(times["fair"], 99)
    return Gain(fmean(times["srpt"]) / best, fmean(textbook) / best, float(tail))


def _gains(traces: Traces, goal: float | None, setting: Setting) -> Iterator[Line]:
    gains = []
    for name, options in traces.items():
        work = f"srpt at σ = 0.5, {Path(name).name:.40}"
        if not (path := setting.data / name).exists():
            yield Line(work, "skipped: the trace is absent")
            continue
        gains.append(gain := isolated(_gain, path, options))
        measured = (
            f"mean {gain.mean:.3f} of the best YARN policy's (textbook rule: "
            f"{gain.textbook_mean:.3f}); p99 {gain.tail:.2f} of fair's"
        )
        yield Line(work, measured, "1.02; 1.2", gain.mean <= 1.02 and gain.tail <= 1.2)
    if len(gains) == len(traces) > 1:
        mean = geometric_mean(gain.mean for gain in gains)
        textbook = geometric_mean(gain.textbook_mean for gain in gains)
        line = Line("srpt, geometric mean of these", f"{mean:.3f} (textbook rule: {textbook:.3f})")
        yield line._replace(goal=f"at most {goal}", holds=mean <= goal) if goal else line


def srpt(setting: Setting) -> Iterator[Line]:
    yield from _gains(WITH_A_GOAL, 0.75, setting)
    yield from _gains(ALSO_TUNED_ON, None, setting)


def srpt_held_out(setting: Setting) -> Iterator[Line]:
    yield from _gains(HELD_OUT, None, setting)


def _stream(scale: int) -> Workload:
    return mapreduce(applications=scale, machines=10, load=0.7)


def _wide_stream(scale: int) -> Workload:
    return mapreduce(applications=scale, machines=scale // 5, load=0.7)


def _stream_with_faults(make: Callable[[int], Workload], scale: int) -> Workload:
    workload = with_faults(make(scale), failure_rate=0.05, straggler_rate=0.05)
    return replace(workload, estimate_error=0.5)


def _speeds_by_stage(scale: int) -> Workload:
    """A wide stream in which maps and reduces prefer different types of machines."""
    workload, speeds = _wide_stream(scale), {"map": {"slow": 3.0}, "reduce": {"standard": 2.5}}
    applications = [
        replace(app, stages=[replace(stage, speeds=speeds[stage.name]) for stage in app.stages])
        for app in workload.applications
    ]
    return replace(workload, applications=applications)


def _unrelated_graph(scale: int) -> Workload:
    return layered(jobs=5 * scale, layers=10, machines=10)


_SHAPES: dict[str, Callable[[int], Workload]] = {
    "tasks": _stream,
    "tasks, with faults": partial(_stream_with_faults, _stream),
    "tasks and machines": _wide_stream,
    "tasks and machines, with faults": partial(_stream_with_faults, _wide_stream),
    "tasks and machines, with speeds by stage": _speeds_by_stage,
    "jobs of a graph on unrelated machines": _unrelated_graph,
}


def _cost(shape: str, scale: int, policy: str) -> tuple[float, float, float]:
    """CPU seconds and segments, both per task as applications differ in size, and peak memory."""
    from experiments import run

    workload = _SHAPES[shape](scale)
    run("paper", policy)  # imports are not part of what scales
    start = time.process_time()
    segments = len(run(workload, policy).schedule)
    seconds, tasks = time.process_time() - start, workload.task_count
    return seconds / tasks, segments / tasks, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def completion(setting: Setting) -> Iterator[Line]:
    work = "completion objective / fair, 1,500 SWIM jobs"
    if not (path := setting.data / SWIM).exists():
        yield Line(work, "skipped: the trace is absent")
        return
    run = partial(fracsched, "run", path, "--max-applications", 1500, "--policy")
    ours, theirs = fastest(partial(run, COMPLETION), partial(run, "fair"))
    yield at_most(work, ours.seconds, theirs.seconds, 5)


def scaling(setting: Setting) -> Iterator[Line]:
    """The growth of the schedule is shown too: in a larger cluster, tasks move and pause more."""
    for policy, scale in (COMPLETION, 80), ("srpt", 200), ("heuristic", 80):
        for shape in _SHAPES:
            small, large = (isolated(_cost, shape, size, policy) for size in (scale, 10 * scale))
            seconds, segments = 10 * large[0] / small[0], 10 * large[1] / small[1]
            memory = large[2] / small[2]
            yield Line(
                f"{policy.rpartition('=')[2]}, ten times the {shape}",
                f"time {seconds:.1f}; memory {memory:.1f}; segments {segments:.1f}",
                "at most 13",
                max(seconds, memory) <= 13,
            )
