"""Corrects a prediction with other runs of the same application.

We predict each other run from the workload, and measure how far each stage misses. The prediction
for the wanted conditions is then corrected by interpolating between those misses. The workload's
own run counts as a miss of zero.
"""

from collections.abc import Mapping, Sequence
from heapq import heapreplace
from itertools import pairwise
from math import ceil, dist, exp, fsum, log
from statistics import fmean
from typing import Any

from workloads.errors import InputError
from workloads.model import Application, Stage, Workload
from workloads.model.edits import edited, with_stages
from workloads.whatif.partitions import partition_settings, scaled_tasks
from workloads.whatif.scale import ClusterSize, Conditions, Offset, input_ratio, rescaled

_MIN_SHARED_WORK = 0.8
"""Two runs count as the same application if the stages in both hold this share of
each run's work.
"""
_MAX_TASK_RATIO = 1.25
"""A stage of the other run is the same stage if its number of tasks is this close."""
_SAME_CONDITIONS = 0.02
"""Two runs have the same conditions if their offsets differ by less than this."""
_RUN_NOISE = 0.07
"""The standard deviation of the logarithm of a run's length, under equal conditions."""
_TREND_POWER = 1.8
"""The shape of a trend between logs: 1 is a random walk, and 2 is a straight line."""


def conditions_of_run(other: Workload, recorded: Workload) -> Conditions:
    """The conditions of the `other` run, with its data as a multiple of that of `recorded`."""
    theirs, ours = only_application(other), only_application(recorded)
    partitions = {key: str(value) for key, value in partition_settings(theirs, stated=True).items()}
    vcores = ClusterSize(other).conditions(theirs).vcores
    return Conditions(vcores, {**theirs.settings, **partitions}, input_ratio(theirs, ours))


def calibrated(
    predicted: Application, recorded: Workload, others: Sequence[Workload], wanted: Conditions
) -> Application:
    """Correct `predicted`, which was made from `recorded` for the `wanted` conditions."""
    application = only_application(recorded)
    own = ClusterSize(recorded).conditions(application)
    known = [conditions_of_run(other, recorded) for other in others]
    misses = [
        _log_misses(rescaled(application, own, conditions), recorded, other)
        for other, conditions in zip(others, known, strict=True)
    ]
    points = [conditions.offset(own, application) for conditions in known]
    target = wanted.offset(own, application)
    weights = _weights(points, [whole for _, whole in misses], target)
    reach = min(dist(target, point) for point in [Offset(0, 0, 0), *points])

    def change(stage: Stage) -> Mapping[str, Any]:
        values = [by_stage[stage.name] for by_stage, _ in misses]
        estimate = fsum(weight * value for weight, value in zip(weights, values, strict=True))
        # Beyond the logs, a task changes by no larger a factor than the conditions do.
        factor = exp(min(max(estimate, min(0, *values) - reach), max(0, *values) + reach))
        tasks = scaled_tasks(stage, factor)
        return {"tasks": tasks, "warmup": stage.warmup * factor} if factor != 1 else {}

    return with_stages(predicted, change)


def _weights(points: Sequence[Offset], misses: Sequence[float], target: Offset) -> list[float]:
    """The weight of the miss at each point in an estimate at `target`. The origin has no miss.

    This is kriging. Each miss is a smooth trend plus the noise of one run. At a point it gives
    that point's miss, and between points it interpolates. Beyond them it continues a trend only
    as far as the misses stand out from the noise.

    >>> point, target = Offset(1, 0, 0), Offset(2, 0, 0)
    >>> [round(_weights([point], [miss], target)[0], 1) for miss in (0.05, 1.0)]
    [0.9, 1.7]
    """
    import numpy as np

    origin = Offset(0, 0, 0)
    spread = fsum(dist(point, origin) ** _TREND_POWER for point in points)
    if not spread:
        return [0.0] * len(points)
    noise = _RUN_NOISE**2
    trend = fsum(max(noise, miss**2 - 2 * noise) for miss in misses) / spread

    def variance(a: Offset, b: Offset) -> float:
        """The variance of the difference between the misses at two points."""
        if dist(a, b) <= _SAME_CONDITIONS:
            return 0.0
        return float(trend * dist(a, b) ** _TREND_POWER + 2 * noise)

    def covariance(a: Offset, b: Offset) -> float:
        return (variance(a, origin) + variance(b, origin) - variance(a, b)) / 2

    matrix = [[covariance(a, b) for b in points] for a in points]
    # Least squares averages runs under equal conditions, and ignores those at the origin.
    solution = np.linalg.lstsq(matrix, [covariance(a, target) for a in points], rcond=1e-6)[0]
    return [float(weight) for weight in solution]


def _log_misses(
    predicted: Application, recorded: Workload, other: Workload
) -> tuple[dict[str, float], float]:
    """For each stage, log(its length in the `other` run / its predicted length).

    The second value is the same for the whole application. It is used for stages that the other run
    lacks.
    """
    real = only_application(other)
    size_ratio = ClusterSize(other).vcores / ClusterSize(recorded).vcores
    data_ratio = input_ratio(real, only_application(recorded))
    partners = _partners(predicted, real, [size_ratio, data_ratio, 1 / data_ratio])
    shared = [stage for stage in predicted.stages if stage.name in partners]
    for stages, application in (shared, predicted), (partners.values(), real):
        work, whole_work = (fsum(s.work for s in some) for some in (stages, application.stages))
        if not shared or work < _MIN_SHARED_WORK * whole_work:
            raise InputError(
                f"--calibrate: {real.name!r:.80} is not a run of the same application as "
                f"{predicted.name!r:.80}, because their stages differ"
            )
    cluster = ClusterSize(other)
    vcores, per_machine = cluster.conditions(real).vcores, cluster.vcores_per_machine
    expected = {stage.name: _length(stage, vcores, per_machine) for stage in shared}
    measured = {name: _length(stage, vcores, per_machine) for name, stage in partners.items()}
    whole = log(fsum(measured.values()) / fsum(expected.values()))
    misses = {name: log(measured[name] / expected[name]) for name in partners}
    return {stage.name: misses.get(stage.name, whole) for stage in predicted.stages}, whole


def _partners(
    predicted: Application, real: Application, size_ratios: Sequence[float]
) -> dict[str, Stage]:
    """For the name of each predicted stage, the same stage in the real run, if it has one.

    Spark numbers the inputs of a join in the order in which they are submitted, and that varies.
    So two stages may have swapped their names, which we see from their numbers of tasks.
    """
    ours = {stage.name: stage for stage in predicted.stages if stage.work}
    theirs = {stage.name: stage for stage in real.stages if stage.work}
    names = [name for name in ours if name in theirs]

    def match(name: str, their_name: str, ratios: Sequence[float] = ()) -> bool:
        stage, other = ours[name], theirs[their_name]
        low, high = min([1, *ratios]) / _MAX_TASK_RATIO, max([1, *ratios]) * _MAX_TASK_RATIO
        same_leads = len(stage.after) == len(other.after)
        return same_leads and low <= len(other.tasks) / len(stage.tasks) <= high

    found = {name: theirs[name] for name in names if match(name, name)}
    for first, second in pairwise([name for name in names if name not in found]):
        if first not in found and match(first, second) and match(second, first):
            found[first], found[second] = theirs[second], theirs[first]
    # A program may also choose its partitions by the size of the cluster or of its input.
    for name in names:
        if name not in found and match(name, name, size_ratios):
            found[name] = theirs[name]
    return found


def _length(stage: Stage, vcores: float, vcores_per_machine: float) -> float:
    """How long the stage takes alone on `vcores`, with its warm-up and its contention.

    Lengths are compared, and not work, because one log may show an effect that the other hides.
    """
    slots = max(1, min(len(stage.tasks), int(vcores / stage.vcores)))
    machines = ceil(vcores / vcores_per_machine)
    free = [stage.warmup] * slots
    for index, work in enumerate(stage.tasks):
        wave = min(slots, len(stage.tasks) - index // slots * slots)
        neighbours = max(0.0, wave / machines - 1)
        heapreplace(free, free[0] + work * (1 + stage.contention * neighbours))
    return max(free)


def only_application(workload: Workload) -> Application:
    if (count := len(workload.applications)) != 1:
        raise InputError(f"--calibrate compares runs of one application, but a trace has {count:,}")
    return workload.applications[0]


def reads_input(stage: Stage) -> bool:
    """Whether a task of this stage has something to fetch when it runs away from its hosts."""
    return any(hosts and stage.input_of(task) for task, hosts in enumerate(stage.hosts))


def with_remote_read_cost(workload: Workload, others: Sequence[Workload]) -> Workload:
    """`workload` with the cost of a remote read taken from another run, if it shows none itself."""
    other = next((run for run in others if run.network), None)
    if workload.network or not other or not any(stage.hosts for stage in workload.stages):
        return workload
    sizes = [stage.input_of(task) for stage in other.stages for task in range(len(stage.hosts))]

    def change(stage: Stage) -> Mapping[str, Any]:
        unsized = stage.hosts and not reads_input(stage)
        return {"input_mb": fmean(sizes)} if sizes and unsized else {}

    return edited(workload, change, network=other.network)
