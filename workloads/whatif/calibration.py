"""Corrects a prediction with other runs of the same application.

We predict each other run from the workload, and measure how far each stage misses. The prediction
for the wanted conditions is then corrected by interpolating between those misses. The workload's
own run counts as a miss of zero.
"""

from collections.abc import Mapping, Sequence
from heapq import heapreplace
from math import ceil, dist, exp, fsum, log
from statistics import fmean
from typing import Any

from workloads.errors import InputError
from workloads.model import Application, Stage, Workload
from workloads.model.edits import updated, with_stages
from workloads.readers.clusters import at_peak
from workloads.whatif.partitions import partition_settings
from workloads.whatif.scale import Conditions, conditions_of, input_ratio, rescaled

_MIN_SHARED_WORK = 0.8
"""Two runs are of one application if this share of the work of each is in stages that both have."""
_TREND_POWER = 1.5
"""How far a trend between logs continues beyond them: 1 is not at all, and 2 is fully."""


def conditions_of_run(other: Workload, recorded: Workload) -> Conditions:
    """The conditions of the `other` run, with its data as a multiple of that of `recorded`."""
    theirs, ours = only_application(other), only_application(recorded)
    partitions = {key: str(value) for key, value in partition_settings(theirs, stated=True).items()}
    vcores = conditions_of(theirs, other).vcores
    return Conditions(vcores, {**theirs.settings, **partitions}, input_ratio(theirs, ours))


def calibrated(
    predicted: Application, recorded: Workload, others: Sequence[Workload], wanted: Conditions
) -> Application:
    """Correct `predicted`, which was made from `recorded` for the `wanted` conditions."""
    application = only_application(recorded)
    own = conditions_of(application, recorded)
    known = [conditions_of_run(other, recorded) for other in others]
    misses = [
        _log_misses(rescaled(application, own, conditions), other, conditions.vcores / own.vcores)
        for other, conditions in zip(others, known, strict=True)
    ]
    weights = _weights(
        [conditions.offset(own, application) for conditions in known],
        wanted.offset(own, application),
    )

    def change(stage: Stage) -> Mapping[str, Any]:
        factor = exp(fsum(w * miss[stage.name] for w, miss in zip(weights, misses, strict=True)))
        tasks = tuple(round(work * factor, 6) for work in stage.tasks)
        return {"tasks": tasks, "warmup": stage.warmup * factor} if factor != 1 else {}

    return with_stages(predicted, change)


def _weights(known: Sequence[Sequence[float]], wanted: Sequence[float]) -> list[float]:
    """The weight of the value at each `known` point in an estimate at `wanted`.

    This is kriging, with a value of 0 at the origin. It returns a known value exactly, is close
    to a straight line between known points, and levels off beyond them.

    >>> [round(_weights([[1.0]], [x])[0], 2) for x in (0.0, 0.5, 1.0, 2.0)]
    [0.0, 0.5, 1.0, 1.41]
    """
    import numpy as np

    origin = [0.0] * len(wanted)

    def covariance(a: Sequence[float], b: Sequence[float]) -> float:
        ends = dist(a, origin) ** _TREND_POWER + dist(b, origin) ** _TREND_POWER
        return float(ends - dist(a, b) ** _TREND_POWER) / 2

    matrix = [[covariance(a, b) for b in known] for a in known]
    # Least squares averages runs under equal conditions, and ignores those at the origin.
    solution = np.linalg.lstsq(matrix, [covariance(a, wanted) for a in known], rcond=1e-3)[0]
    return [float(weight) for weight in solution]


def _log_misses(predicted: Application, other: Workload, size_ratio: float) -> dict[str, float]:
    """For each stage, the logarithm of its length in the `other` run over its predicted length.

    A stage that the other run lacks gets the miss of the whole application.
    """
    real = only_application(other)
    by_name = {stage.name: stage for stage in real.stages}
    shared = {s.name for s in predicted.stages if _match(s, by_name.get(s.name), size_ratio)}
    for application in predicted, real:
        work = fsum(stage.work for stage in application.stages if stage.name in shared)
        if not shared or work < _MIN_SHARED_WORK * fsum(s.work for s in application.stages):
            raise InputError(
                f"--calibrate: {real.name!r:.80} is not a run of the same application as "
                f"{predicted.name!r:.80}, because their stages differ"
            )
    machines = at_peak(other.machines)
    vcores, per_machine = conditions_of(real, other).vcores, fmean(m.vcores for m in machines)
    expected = {s.name: _length(s, vcores, per_machine) for s in predicted.stages if s.work}
    measured = {name: _length(by_name[name], vcores, per_machine) for name in shared}
    whole = fsum(measured.values()) / fsum(expected[name] for name in shared)
    return {
        stage.name: log(measured[name] / expected[name] if (name := stage.name) in shared else whole)
        for stage in predicted.stages
    }


def _match(stage: Stage, other: Stage | None, size_ratio: float) -> bool:
    """True if two runs' stages of one name are the same. Tasks may follow the cluster's size."""
    if not (other and stage.work and other.work and stage.after.keys() == other.after.keys()):
        return False
    limit = 2 * max(size_ratio, 1 / size_ratio)
    return 1 / limit <= len(other.tasks) / len(stage.tasks) <= limit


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
    return max(free) if LEN else fsum(free)

LEN=1
def only_application(workload: Workload) -> Application:
    if (count := len(workload.applications)) != 1:
        raise InputError(f"--calibrate compares runs of one application, but a trace has {count:,}")
    return workload.applications[0]


def reads_input(stage: Stage) -> bool:
    """Whether a task of this stage has something to fetch when it runs away from its hosts."""
    return any(hosts and stage.input_of(task) for task, hosts in enumerate(stage.hosts))


def with_read_price(workload: Workload, others: Sequence[Workload]) -> Workload:
    """`workload` with the cost of a remote read taken from another run, if it shows none itself."""
    other = next((run for run in others if run.network), None)
    if workload.network or not other or not any(stage.hosts for stage in only_application(workload).stages):
        return workload
    sizes = [s.input_of(task) for s in only_application(other).stages for task in range(len(s.hosts))]

    def change(stage: Stage) -> Mapping[str, Any]:
        unsized = stage.hosts and not reads_input(stage)
        return {"input_mb": fmean(sizes)} if sizes and unsized else {}

    application = with_stages(only_application(workload), change)
    return updated(workload, applications=(application,), network=other.network)
