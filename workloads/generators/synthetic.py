"""Random DAGs and MapReduce applications."""

import math
from random import Random
from typing import Literal

from workloads.errors import InputError
from workloads.generators.arguments import require, require_share
from workloads.model import Application, Machine, Stage, Workload


def paper(
    *,
    jobs: int = 30,
    machines: int = 8,
    p: float = 0.3,
    speeds: Literal["unrelated", "related"] = "unrelated",
    seed: int = 0,
) -> Workload:
    """The random DAG of the paper's Figure 1.

    Work is uniform on (0, 10) and speeds on (0, 1). Each pair of jobs gets one draw, and an edge
    if that is below p. So for one seed only the edges depend on p, and they grow with it.

    jobs: number of jobs
    machines: number of machines
    p: probability of an edge between two jobs
    speeds: a speed for each machine and job (unrelated), or for each machine (related)
    seed: seed of the random draws

    >>> paper(jobs=5, machines=2)
    <Workload: 1 application, 5 stages, 5 tasks, 2 machines>
    """
    require(jobs=jobs, machines=machines, size=jobs * (jobs + machines))
    require_share(p=p)
    random = Random(seed)
    works = [10 * _unit(random) for _ in range(jobs)]
    edges = [[a for a in range(b) if random.random() < p] for b in range(jobs)]
    cluster, table = _speeds(random, speeds, machines, jobs)
    stages = [
        Stage(f"j{b}", [works[b]], {f"j{a}": 1.0 for a in edges[b]}, table[b]) for b in range(jobs)
    ]
    return Workload(cluster, [Application("paper", stages)])


def layered(
    *,
    jobs: int = 100,
    layers: int = 10,
    machines: int = 8,
    leads: int = 3,
    overlap: float = 1.0,
    speeds: Literal["unrelated", "related", "identical"] = "unrelated",
    seed: int = 0,
) -> Workload:
    """One DAG in layers, each job following a few jobs of the layer before.

    Work is uniform on (0, 10) and speeds on (0, 1).

    jobs: number of jobs
    layers: number of layers
    machines: number of machines
    leads: most leads of a job
    overlap: overlap of every edge, from 0 (strict) to 1 (fractional)
    speeds: a speed for each machine and job (unrelated), for each machine (related), or all 1
    seed: seed of the random draws

    >>> layered(jobs=12, layers=3)
    <Workload: 1 application, 12 stages, 12 tasks, 8 machines>
    """
    require(jobs=jobs, layers=layers, machines=machines, leads=leads)
    require(size=jobs * (min(leads, jobs) + (machines if speeds == "unrelated" else 0)) + machines)
    require_share(overlap=overlap)
    random = Random(seed)
    cluster, table = _speeds(random, speeds, machines, jobs)
    layers = min(layers, jobs)
    stages, before = [], range(0)
    for layer in range(layers):
        members = range(layer * jobs // layers, (layer + 1) * jobs // layers)
        for job in members:
            chosen = random.sample(before, min(len(before), random.randint(1, leads)))
            after = {f"j{lead}": overlap for lead in sorted(chosen)}
            stages.append(Stage(f"j{job}", [10 * _unit(random)], after, table[job]))
        before = members
    return Workload(cluster, [Application("layered", stages)])


def mapreduce(
    *,
    applications: int = 40,
    machines: int = 4,
    vcores: int = 4,
    maps: int = 12,
    reduces: int = 3,
    overlap: float = 0.33,
    load: float = 0.8,
    queues: int = 2,
    seed: int = 0,
) -> Workload:
    """MapReduce applications that arrive over time on a cluster of mixed speeds.

    Machines take the speeds 1, 2, 0.5 and 1.5 in turn, and have 2 GB for each vcore. An
    application's size is log-normal (σ = 1) and scales its numbers of tasks. Maps take 10 s and
    1 GB, reduces 20 s and 2 GB, with log-normal work (σ = 0.4). Weights are 1 to 4, and arrivals
    are a Poisson process.

    applications: number of applications
    machines: number of machines
    vcores: vcores of each machine
    maps: mean number of maps in an application
    reduces: mean number of reduces in an application
    overlap: share of a reduce that may trail the maps
    load: work arriving per second, over what the cluster can do; inf for all at once
    queues: number of queues
    seed: seed of the random draws

    >>> mapreduce(applications=1, maps=6, reduces=2)
    <Workload: 1 application, 2 stages, 8 tasks, 4 machines>
    """
    require(applications=applications, machines=machines, vcores=vcores, maps=maps, queues=queues)
    require(size=applications * (maps + abs(reduces)) + machines)
    require_share(overlap=overlap)
    if reduces < 0:
        raise InputError(f"reduces must be 0 or more, not {reduces}")
    if not load > 0:
        raise InputError(f"load must be above 0, not {load}")
    random = Random(seed)
    kinds = [("standard", 1.0), ("fast", 2.0), ("slow", 0.5), ("brisk", 1.5)]
    cluster = [
        Machine(f"m{i}", kinds[i % 4][1], vcores, 2048 * vcores, kinds[i % 4][0])
        for i in range(machines)
    ]

    def draw(mean: float, sigma: float) -> float:
        return mean * random.lognormvariate(-(sigma**2) / 2, sigma)

    def tasks(count: float, work: float) -> list[float]:
        return [draw(work, 0.4) for _ in range(max(1, round(count)))]

    dags = []
    for _ in range(applications):
        size = draw(1, 1) if applications > 1 else 1
        stages = [Stage("map", tasks(maps * size, 10), memory_mb=1024)]
        if reduces:
            works = tasks(reduces * size, 20)
            stages.append(Stage("reduce", works, {"map": overlap}, memory_mb=2048))
        dags.append(stages)

    mean_work = math.fsum(stage.work for stages in dags for stage in stages) / applications
    mean_gap = mean_work / (load * sum(machine.speed * vcores for machine in cluster))
    arrival, arrivals = 0.0, []
    for index, stages in enumerate(dags):
        weight, queue = random.randint(1, 4), f"q{random.randrange(queues)}"
        user = f"user{random.randrange(4)}"
        arrivals.append(Application(f"app{index}", stages, arrival, weight, queue, user))
        arrival += random.expovariate(1) * mean_gap
    return Workload(cluster, arrivals)


def _unit(random: Random) -> float:
    """A random number that is uniform on (0, 1]."""
    return 1 - random.random()


def _speeds(
    random: Random, speeds: str, machines: int, jobs: int
) -> tuple[list[Machine], list[dict[str, float]]]:
    """The cluster, and each job's own speeds on it."""
    names = [f"m{i}" for i in range(machines)]
    if speeds == "unrelated":
        table = [{name: _unit(random) for name in names} for _ in range(jobs)]
        return [Machine(name) for name in names], table
    if speeds not in ("related", "identical"):
        raise InputError(f"speeds must be 'unrelated', 'related' or 'identical', not {speeds!r}")
    cluster = [Machine(name, _unit(random) if speeds == "related" else 1.0) for name in names]
    return cluster, [{}] * jobs
