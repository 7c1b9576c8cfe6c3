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
    require(size=sum(len(stage.tasks) for app in drawn for stage in app.stages))
    seconds = {id(app): sum(_cluster_seconds(s, base) for s in app.stages) for app in pool}
    mean_gap = math.fsum(seconds[id(app)] for app in drawn) / applications / load
    arrival, arrivals = 0.0, []
    for index, application in enumerate(drawn):
        arrivals.append(
            replace(application, name=f"{application.name}#{index + 1}", arrival=arrival)
        )
        arrival += random.expovariate(1) * mean_gap
    return replace(base, applications=arrivals, scheduler=None, estimate_error=None, seed=0)


def _on_one_cluster(
    sources: Iterable[object], cluster: Cluster | None
) -> tuple[Workload, list[Application]]:
    """The first trace on the stream's cluster, and every application that has work, once."""
    recorded: list[Workload] = []
    for workload in map(_independent, map(load_workload, sources)):
        if workload not in recorded:
            recorded.append(workload)
    if not any(stage.work for workload in recorded for stage in workload.stages):
        raise InputError("the traces hold no application with any work")
    first, *others = recorded
    size = None if cluster else recorded_size(first)
    base = read_trace(first, cluster=cluster, resize=size).workload
    moved = [base, *(read_trace(other, cluster=base.machines).workload for other in others)]
    return base, [
        app
        for workload in moved
        for app in workload.applications
        if any(stage.work for stage in app.stages)
    ]


def _independent(workload: Workload) -> Workload:
    """Prepare the applications for copying: none waits for another, or treats
    machines as its own.
    """
    applications = [replace(app, waits_for=(), delay=0.0) for app in workload.applications]
    if workload.machines_are_executors:
        applications = [replace(application, master=None) for application in applications]
    return replace(workload, applications=applications, machines_are_executors=False)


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
