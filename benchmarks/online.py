"""The policies that aim at completion times: what `srpt` gains, and how fast they all run."""

import logging
import resource
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from benchmarks.measurement import Line, Setting, Usage, at_most, fastest, fracsched, isolated
from policies import make_policy
from simulator import simulate
from workloads import Workload, load
from workloads.generators import mapreduce, stream, with_faults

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


def completion_times(workload: Workload, policy: str) -> list[float]:
    """Each application's completion time in a checked run."""
    result = simulate(workload, make_policy(policy))
    return [each.completion_time for each in result.applications]


def _gain(path: Path, options: dict[str, Any]) -> tuple[float, float]:
    """The mean of `srpt` over the best baseline's, and its 99th percentile over `fair`'s."""
    workload = replace(read(path, **options), estimate_error=0.5)
    times = {policy: completion_times(workload, policy) for policy in ("srpt", *BASELINES)}
    best = min(np.mean(times[policy]) for policy in BASELINES)
    tail = np.percentile(times["srpt"], 99) / np.percentile(times["fair"], 99)
    return float(np.mean(times["srpt"]) / best), float(tail)


def _gains(traces: Traces, goal: float | None, setting: Setting) -> Iterator[Line]:
    means = []
    for name, options in traces.items():
        if not (path := setting.data / name).exists():
            yield Line(f"srpt at σ = 0.5, {path.name:.40}", "skipped: the trace is absent")
            continue
        mean, tail = isolated(_gain, path, options)
        means.append(mean)
        measured = f"mean {mean:.3f} of the best YARN policy's; p99 {tail:.2f} of fair's"
        holds = mean <= 1.02 and tail <= 1.2
        yield Line(f"srpt at σ = 0.5, {path.name:.40}", measured, "1.02; 1.2", holds)
    if len(means) == len(traces) > 1:
        mean = geometric_mean(means)
        line = Line("srpt, geometric mean of these", f"{mean:.3f}")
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


def _usage(make: Callable[[int], Workload], scale: int, policy: str, faults: bool) -> Usage:
    """Its seconds are per task, since applications differ in size."""
    from experiments import run

    workload = make(scale)
    if faults:
        workload = with_faults(workload, failure_rate=0.05, straggler_rate=0.05)
        workload = replace(workload, estimate_error=0.5)
    run("wordcount", policy)  # imports are not part of what scales
    start = time.process_time()
    run(workload, policy)
    seconds = (time.process_time() - start) / workload.task_count
    return Usage(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, "")


def completion(setting: Setting) -> Iterator[Line]:
    work = "completion objective / fair, 1,500 SWIM jobs"
    if not (path := setting.data / SWIM).exists():
        yield Line(work, "skipped: the trace is absent")
        return
    run = partial(fracsched, "run", path, "--max-applications", 1500, "--policy")
    ours, theirs = fastest(partial(run, COMPLETION), partial(run, "fair"))
    yield at_most(work, ours.seconds, theirs.seconds, 5)


def scaling(setting: Setting) -> Iterator[Line]:
    policies = (COMPLETION, 80), ("srpt", 200), ("heuristic", 80)
    shapes = ("tasks", _stream), ("tasks and machines", _wide_stream)
    for (policy, scale), (what, make), faults in product(policies, shapes, (False, True)):
        small, large = (isolated(_usage, make, n, policy, faults) for n in (scale, 10 * scale))
        seconds, memory = 10 * large.seconds / small.seconds, large.megabytes / small.megabytes
        work = f"{policy.rpartition('=')[2]}, ten times the {what}{', with faults' * faults}"
        measured = f"time {seconds:.1f}; memory {memory:.1f}"
        yield Line(work, measured, "at most 12", max(seconds, memory) <= 12)
