"""Makes a stream of arriving applications from the logs of single runs."""

import math
from collections.abc import Iterable
from dataclasses import replace
from random import Random

from workloads.errors import InputError
from workloads.generators.arguments import require
from workloads.loading import load as load_workload
from workloads.loading import read_trace
from workloads.model import Application, Stage, Workload
from workloads.options import Cluster
from workloads.whatif import recorded_size


def stream(
    traces: object,
    *,
    applications: int = 60,
    load: float = 0.8,
    cluster: Cluster | None = None,
    seed: int = 0,
) -> Workload:
    """Applications drawn from traces, arriving at a given load.

    Each application in the traces is equally likely, and arrivals are a Poisson process. The
    load counts work, launches and warm-up, each container by its larger share of the cluster's
    vcores or memory. The costs and the network are those of the first trace.

    traces: anything that `load` takes, or a list of such
    applications: number of applications
    load: work arriving per second, over what the cluster can do; inf for all at once
    cluster: NxC or a cluster file; by default the first trace's, at its recorded size
    seed: seed of the random draws

    >>> stream(["wordcount", "chain"], applications=20, cluster="4x2").describe()[:15]
    '20 applications'
    """
    require(applications=applications)
    require(size=applications)
    if not load > 0:
        raise InputError(f"load must be above 0, not {load}")
    base, pool = _on_one_cluster(traces if isinstance(traces, list | tuple) else [traces], cluster)
    random = Random(seed)
    drawn = random.choices(pool, k=applications)
    require(size=sum(len(stage.tasks) for each in drawn for stage in each.stages))
    seconds = {id(each): sum(_cluster_seconds(s, base) for s in each.stages) for each in pool}
    mean_gap = math.fsum(seconds[id(each)] for each in drawn) / applications / load
    arrival, arrivals = 0.0, []
    for index, each in enumerate(drawn):
        arrivals.append(replace(each, name=f"{each.name}#{index + 1}", arrival=arrival))
        arrival += random.expovariate(1) * mean_gap
    return Workload(base.machines, arrivals, base.costs, base.network)


def _on_one_cluster(
    sources: Iterable[object], cluster: Cluster | None
) -> tuple[Workload, list[Application]]:
    """The first trace on the stream's cluster, and every application that has work, once."""
    recorded: list[Workload] = []
    for workload in map(load_workload, sources):
        if workload not in recorded:
            recorded.append(workload)
    if not any(stage.work for w in recorded for each in w.applications for stage in each.stages):
        raise InputError("the traces hold no application with any work")
    first, *others = recorded
    size = None if cluster else recorded_size(first)
    base = read_trace(first, cluster=cluster, resize=size).workload
    moved = [base, *(read_trace(each, cluster=base.machines).workload for each in others)]
    return base, [a for each in moved for a in each.applications if any(s.work for s in a.stages)]


def _cluster_seconds(stage: Stage, workload: Workload) -> float:
    """For how long the stage would keep the whole cluster busy."""
    if not stage.work:
        return 0.0
    able = [(machine, speed) for machine in workload.machines if (speed := stage.speed_on(machine))]
    shares = [
        max(stage.vcores / m.vcores, stage.memory_mb / (m.memory_mb or math.inf)) for m, _ in able
    ]
    containers = math.fsum(1 / share for share in shares)
    rate = math.fsum(
        speed / m.slowdown / share for (m, speed), share in zip(able, shares, strict=True)
    )
    tasks = len(stage.tasks)
    setup = tasks * workload.costs.launch + min(tasks, containers) * stage.warmup
    return (stage.work / rate + setup / containers) * len(able) / len(workload.machines)
