"""Estimates the effects in Spark logs, and removes each from the samples' seconds in turn."""

from collections.abc import Sequence
from statistics import fmean, median

from workloads.effects import rates, warmup
from workloads.effects.samples import (
    MIN_Z_SCORE,
    Estimates,
    Sample,
    Samples,
    grouped,
    pooled,
    take_out,
)
from workloads.readers.observations import Observations, ObservedStage

NOMINAL_MB_PER_S = 100.0
"""If a log gives no sizes, the cost of a remote read is stated as a size at this speed."""


def estimates(observed: Observations, samples: Samples) -> Estimates:
    """Remove set-up times first, and then the effects that change the rate of work."""
    found = Estimates()
    for application in observed.applications:
        _estimate(list(application.values()), samples, found, own_machines=bool(observed.nodes))
    return found


def _estimate(
    stages: Sequence[ObservedStage], samples: Samples, found: Estimates, own_machines: bool
) -> None:
    tasks = [task for stage in stages for task in stage.tasks]
    kept = [samples[task.kept] for task in tasks if task.succeeded]
    everything = [samples[attempt] for stage in stages for attempt in stage.attempts]
    if own_machines:
        overtaken = [(samples[a], samples[task.kept]) for task in tasks for a in task.overtaken]
        found.slow_nodes = rates.slow_nodes(kept, overtaken)
    healthy = [sample for sample in kept if sample.node not in found.slow_nodes]
    _remove_remote_reads(healthy, everything, found)
    if own_machines:
        found.executor_warmups = warmup.executor_warmups(healthy)
        first = [s for s in everything if s.first_on_executor and s.node in found.executor_warmups]
        for group in grouped(first, lambda sample: (sample.node, sample.attempt.outcome)):
            take_out(group, found.executor_warmups[group[0].node])
    usual = warmup.warm_deserialize_seconds(healthy)
    for group in grouped(healthy, lambda sample: sample.stage):
        stage = group[0].stage
        if seconds := warmup.stage_warmup(group, usual, found.executor_warmups):
            found.stage_warmups[stage] = seconds
            first = [samples[a] for a in stage.attempts if samples[a].first_of_stage]
            for same_outcome in grouped(first, lambda sample: sample.attempt.outcome):
                take_out(same_outcome, seconds)
    for sample in everything:
        if sample.node in found.slow_nodes:
            sample.seconds /= found.slow_nodes[sample.node].factor
    for stage in stages if own_machines else ():
        finished = [samples[task.kept] for task in stage.tasks if task.succeeded]
        if finished and (contention := rates.contention(finished)):
            found.contention[stage] = contention
            for attempt in stage.attempts:
                samples[attempt].seconds /= 1 + contention * samples[attempt].neighbours


def _remove_remote_reads(
    healthy: Sequence[Sample], everything: Sequence[Sample], found: Estimates
) -> None:
    """Compare remote tasks with the local ones of their stage, over all stages."""
    pairs = []
    for group in grouped(healthy, lambda sample: sample.stage):
        # The first tasks are mostly local, and their warm-up would hide the cost.
        warm = [sample for sample in group if not sample.first_of_stage]
        if 0 < sum(sample.attempt.remote for sample in warm) < len(warm) - 2:
            group = warm
        remote = [sample for sample in group if sample.attempt.remote]
        pairs.append((remote, [sample for sample in group if not sample.attempt.remote]))
    seconds, score = pooled(pairs)
    if seconds <= 0 or score < MIN_Z_SCORE:
        return
    sizes = [sample.attempt.input_mb for remote, _ in pairs for sample in remote]
    if median(sizes):
        found.mb_per_s = fmean(sizes) / seconds
    else:
        found.mb_per_s, found.nominal_input_mb = NOMINAL_MB_PER_S, seconds * NOMINAL_MB_PER_S
    for sample in everything:
        if sample.attempt.remote:
            take_out([sample], (found.nominal_input_mb or sample.attempt.input_mb) / found.mb_per_s)
