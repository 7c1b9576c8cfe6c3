"""Estimates the size of each effect, in the same way for Spark, MapReduce and Tez.

The engine puts a task's time together as

    time = warm-up + input / network speed + work × slowdown × (1 + contention × neighbours).

We estimate the two factors first, so that they do not distort the comparisons that find the two
set-up times. Each sample's `seconds` is its work at the end.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean, median

from workloads.effects import warmup
from workloads.effects.contention import estimate_contention
from workloads.effects.samples import Sample, Samples, grouped, pooled_difference, remove_setup
from workloads.effects.slow_nodes import SlowNode, find_slow_nodes
from workloads.readers.observations import Observations, ObservedStage

_MIN_REMOTE_TASKS = 3
_NOMINAL_MB_PER_S = 100.0
"""A network speed to assume if a log gives no sizes. It converts a remote read's time to MB."""


@dataclass
class Estimates:
    """The size of each effect that a recording shows."""

    slow_nodes: dict[str, SlowNode] = field(default_factory=dict)
    executor_warmups: dict[str, float] = field(default_factory=dict)
    """The executor warm-up in seconds, by node. It is used when each executor is a machine."""
    application_warmups: dict[int, float] = field(default_factory=dict)
    """The warm-up in seconds, by application position.

    It is used for Tez containers and for executors on a shared cluster.
    """
    stage_warmups: dict[ObservedStage, float] = field(default_factory=dict)
    contention: dict[ObservedStage, float] = field(default_factory=dict)
    used_cpu_time: bool = False
    """True if some stage's contention was measured against its tasks' processor time."""
    mb_per_s: float | None = None
    """The speed of a remote read, if remote tasks took longer."""
    nominal_input_mb: float = 0.0
    """If the log has no sizes, the MB that would take as long at `mb_per_s` as a
    remote read did.
    """


def estimate_effects(observed: Observations, samples: Samples) -> Estimates:
    """Find the effects, and remove them from the samples."""
    found = Estimates()
    stages = [stage for application in observed.applications for stage in application.values()]
    _remove_container_warmups(observed, samples, found)
    if observed.nodes:
        overtaken = [
            (samples[attempt], samples[task.kept])
            for stage in stages
            for task in stage.tasks
            for attempt in task.overtaken
        ]
        # A slow node hides contention, and a busy node looks slow. So if we find a slow node,
        # we estimate both again.
        for _ in range(2):
            _estimate_contention(stages, samples, found)
            found.slow_nodes = find_slow_nodes(samples.measured(stages), overtaken)
            if not found.slow_nodes:
                break
    _remove_remote_reads(stages, samples, found)
    for position, application in enumerate(observed.applications):
        own_stages = list(application.values())
        if observed.system == "spark":
            _remove_executor_warmups(own_stages, samples, found, observed, position)
        _remove_stage_warmups(own_stages, samples, found)
    for sample in samples.values():
        slow = found.slow_nodes.get(sample.node)
        sample.seconds /= sample.load * (slow.factor if slow else 1.0)
    return found


def _healthy(stages: Iterable[ObservedStage], samples: Samples, found: Estimates) -> list[Sample]:
    return [sample for sample in samples.measured(stages) if sample.node not in found.slow_nodes]


def _estimate_contention(
    stages: Sequence[ObservedStage], samples: Samples, found: Estimates
) -> None:
    found.contention, found.used_cpu_time = {}, False
    for stage in stages:
        per_neighbour, used_cpu_time = estimate_contention(_healthy([stage], samples, found))
        if per_neighbour:
            found.contention[stage] = per_neighbour
            found.used_cpu_time |= used_cpu_time
        for sample in samples.of([stage]):
            sample.load = 1 + per_neighbour * sample.neighbours


def _remove_remote_reads(
    stages: Sequence[ObservedStage], samples: Samples, found: Estimates
) -> None:
    """Compare remote tasks with the local ones of their stage, over all stages."""
    pairs = []
    for stage in stages:
        if any(task.kept.remote for task in stage.tasks):
            group = _healthy([stage], samples, found)
            # The first tasks are mostly local, and their warm-up would hide the cost.
            warm = [sample for sample in group if not sample.first_of_stage]
            if 0 < sum(sample.attempt.remote for sample in warm) < len(warm) - 2:
                group = warm
            remote = [sample for sample in group if sample.attempt.remote]
            pairs.append((remote, [sample for sample in group if not sample.attempt.remote]))
    cost = pooled_difference(pairs)
    if not cost.is_proven or cost.tasks < _MIN_REMOTE_TASKS:
        return
    sizes = [sample.attempt.input_mb for remote, _ in pairs for sample in remote]
    if median(sizes):
        found.mb_per_s = float(f"{fmean(sizes) / cost.seconds:.6g}")
    else:
        found.mb_per_s = _NOMINAL_MB_PER_S
        found.nominal_input_mb = cost.seconds * _NOMINAL_MB_PER_S
    for sample in samples.values():
        if sample.attempt.remote:
            size = found.nominal_input_mb or sample.attempt.input_mb
            remove_setup([sample], size / found.mb_per_s)


def _remove_executor_warmups(
    stages: Sequence[ObservedStage],
    samples: Samples,
    found: Estimates,
    observed: Observations,
    application: int,
) -> None:
    """Find the executors' warm-up, and remove it from the samples.

    If executors are not machines, all executors of one `application` get their median warm-up.
    """
    first = [sample for sample in samples.of(stages) if sample.first_on_executor]
    nodes = dict.fromkeys(observed.nodes.values() or (sample.node for sample in first))
    by_node = warmup.executor_warmups(_healthy(stages, samples, found), nodes)
    if observed.nodes:
        found.executor_warmups = by_node
    elif by_node:
        seconds = median(by_node.get(node, 0.0) for node in nodes)
        found.application_warmups[application] = seconds
        by_node = dict.fromkeys(nodes, seconds)
    for group in grouped(first, lambda sample: (sample.node, sample.attempt.outcome)):
        _remove_warmup(group, by_node.get(group[0].node, 0.0))


def _remove_container_warmups(observed: Observations, samples: Samples, found: Estimates) -> None:
    """Take the cost of a new Tez container out of the first attempt in each."""
    for position, application in enumerate(observed.applications):
        own = list(samples.of(list(application.values())))
        if seconds := warmup.container_warmup(own):
            found.application_warmups[position] = seconds
            first = warmup.first_in_container(own)
            for group in grouped(first, lambda sample: (sample.stage, sample.attempt.outcome)):
                # A wait for input hides the set-up only if the simulation has that wait too.
                remove_setup(group, seconds, even_if_waited=not group[0].stage.starts_early)


def _remove_stage_warmups(
    stages: Sequence[ObservedStage], samples: Samples, found: Estimates
) -> None:
    healthy = _healthy(stages, samples, found)
    usual = warmup.deserialize_seconds([sample for sample in healthy if not sample.first_of_stage])
    for group in grouped(healthy, lambda sample: sample.stage):
        if seconds := warmup.stage_warmup(group, usual):
            found.stage_warmups[group[0].stage] = seconds
            first = (sample for sample in samples.of([group[0].stage]) if sample.first_of_stage)
            for same_outcome in grouped(first, lambda sample: sample.attempt.outcome):
                _remove_warmup(same_outcome, seconds)


def _remove_warmup(samples: Sequence[Sample], seconds: float) -> None:
    remove_setup(samples, seconds)
    for sample in samples:
        sample.warmup += seconds
