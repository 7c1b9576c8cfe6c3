"""Learns from other runs of an application how its tasks' times change with the cluster.

One run shows warm-up, but not that shuffles widen and that tasks compete for disks and network as
the cluster grows. Two runs do. For each stage, the other run's task seconds over those that the
first run predicts for that cluster give a factor, which is carried to the new size.

Nor does a run in which every task had its input at hand show what a remote read costs. That price
is taken from a run that paid it.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import fsum
from statistics import fmean
from typing import Any

from workloads.errors import InputError
from workloads.model import Application, Machine, Stage, Workload
from workloads.model.edits import Warn, silent, updated, with_stages
from workloads.readers.clusters import at_peak

# Two runs are of one application if this share of the work of each is in stages that both have.
_ALIKE = 0.8


def calibrated(
    workload: Workload, others: Sequence[Workload], target: Sequence[Machine], warn: Warn = silent
) -> Workload:
    """`workload` with the work and warm-up that its tasks would have on the machines `target`.

    `workload` and `others` are on their recorded clusters.

    >>> def run(machines, work):
    ...     cluster = [Machine(f"m{n}") for n in range(machines)]
    ...     return Workload(cluster, [Application("query", [Stage("scan", [work] * 2)])])
    >>> calibrated(run(2, 10), [run(4, 12)], run(3, 1).machines).applications[0].stages[0].tasks
    (11.0, 11.0)
    """
    if (priced := _with_read_price(workload, others)) is not workload:
        workload, warn = priced, silent  # the other runs have acted, whatever their size
    application, size, wanted = _only(workload), _vcores(workload.machines), _vcores(target)
    found: dict[str, dict[float, list[float]]] = {stage.name: {} for stage in application.stages}
    for other in others:
        factors = dict(_factors(workload, other))
        if (other_size := _vcores(other.machines)) == size:
            warn("--calibrate learns nothing from a run with as many vcores as the workload's own")
            continue
        for name, factor in factors.items():
            found[name].setdefault(other_size, []).append(factor)
    if wanted == size:
        warn("--calibrate changes nothing unless --resize or --cluster changes the vcores")
        return workload

    def change(stage: Stage) -> Mapping[str, Any]:
        known = {at: fsum(each) / len(each) for at, each in found[stage.name].items()}
        factor = _factor_at(wanted, known | {size: 1.0})
        return {"tasks": tuple(w * factor for w in stage.tasks), "warmup": stage.warmup * factor}

    return updated(workload, applications=(with_stages(application, change),))


def reads_input(stage: Stage) -> bool:
    """Whether a task of this stage has something to fetch when it runs away from its hosts."""
    return any(hosts and stage.input_of(task) for task, hosts in enumerate(stage.hosts))


def _with_read_price(workload: Workload, others: Sequence[Workload]) -> Workload:
    """`workload` with another run's network, and its sizes where they are only nominal."""
    other = next((each for each in others if each.network), None)
    if workload.network or not other or not any(stage.hosts for stage in _only(workload).stages):
        return workload
    sizes = [s.input_of(task) for s in _only(other).stages for task in range(len(s.hosts))]

    def change(stage: Stage) -> Mapping[str, Any]:
        unsized = stage.hosts and not reads_input(stage)
        return {"input_mb": fmean(sizes)} if sizes and unsized else {}

    application = with_stages(_only(workload), change)
    return updated(workload, applications=(application,), network=other.network)


def _only(workload: Workload) -> Application:
    if (count := len(workload.applications)) != 1:
        raise InputError(f"--calibrate compares runs of one application, but a trace has {count:,}")
    return workload.applications[0]


def _vcores(machines: Sequence[Machine]) -> float:
    return fsum(machine.vcores for machine in at_peak(machines))


def _factors(workload: Workload, other: Workload) -> Iterator[tuple[str, float]]:
    """For each stage, its seconds in the `other` run over those that `workload` predicts there.

    A stage that the other run lacks gets the factor of the whole.
    """
    ours, theirs = _only(workload), _only(other)
    size = _vcores(other.machines)
    ratio = size / _vcores(workload.machines)
    named = {stage.name: stage for stage in theirs.stages}
    both = {each.name for each in ours.stages if _same(each, named.get(each.name), ratio)}
    for each in ours, theirs:
        shared = fsum(stage.work for stage in each.stages if stage.name in both)
        if not both or shared < _ALIKE * fsum(stage.work for stage in each.stages):
            raise InputError(
                f"--calibrate: {theirs.name!r:.80} is not a run of the same application as "
                f"{ours.name!r:.80}, for their stages differ"
            )
    predicted, observed = _seconds(workload, size), _seconds(other, size)
    whole = fsum(observed[name] for name in both) / fsum(predicted[name] for name in both)
    for name in predicted:
        yield name, observed[name] / predicted[name] if name in both else whole


def _same(stage: Stage, other: Stage | None, ratio: float) -> bool:
    """Whether two runs' stages of one name match. Partitions may follow the `ratio` of vcores."""
    if not (other and stage.work and other.work and stage.after.keys() == other.after.keys()):
        return False
    return min(1, ratio) * _ALIKE <= len(other.tasks) / len(stage.tasks) <= max(1, ratio) / _ALIKE


def _seconds(workload: Workload, vcores: float) -> dict[str, float]:
    """Each stage's work and warm-up, on a cluster of so many vcores.

    A stage's first wave pays its warm-up, and the application's first wave that of the machines.
    """
    machines = workload.machines
    machine_warmup = fsum(each.warmup for each in machines) / len(machines)
    cold, seconds = vcores, {}
    for stage in _only(workload).stages:
        wave = min(len(stage.tasks), vcores / stage.vcores)
        first = 0.0 if stage.edges else min(wave, cold / stage.vcores)
        cold -= first * stage.vcores
        seconds[stage.name] = stage.work + wave * stage.warmup + first * machine_warmup
    return seconds


def _factor_at(size: float, known: Mapping[float, float]) -> float:
    """The factor at `size`, on the line through the two known sizes around it or nearest to it.

    Each further executor adds the same to a shuffle, so the line is straight. Beyond the known
    sizes, a task neither gets faster as the cluster grows, nor changes by more than the cluster.
    """
    if len(sizes := sorted(known)) == 1:
        return 1.0
    high = next((each for each in sizes[1:] if each >= size), sizes[-1])
    low = sizes[sizes.index(high) - 1]
    factor = known[low] + (known[high] - known[low]) * (size - low) / (high - low)
    if size > high:
        return min(max(factor, known[high]), known[high] * size / high)
    if size < low:
        return max(min(factor, known[low]), known[low] * size / low)
    return factor
