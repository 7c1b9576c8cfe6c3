"""A synthetic day of a large YARN cluster that runs Spark with dynamic allocation."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from random import Random

from benchmarks.measurement import (
    PEERS,
    Line,
    Setting,
    Usage,
    fracsched,
    isolated,
    paired_ratio,
    process,
)
from workloads import Application, Machine, Master, Stage, Workload, save

_QUEUES = 20
_TASKS_PER_APPLICATION = 1_000
_SETTINGS = {
    "spark.dynamicAllocation.enabled": "true",
    "spark.dynamicAllocation.maxExecutors": "100",
    "spark.executor.cores": "4",
    "spark.executor.memory": "12g",
    "spark.submit.deployMode": "cluster",
}


def day(nodes: int = 500, applications: int = 2_000, seconds: float = 86_400) -> Workload:
    """Chains of four stages arrive most often at noon, when the cluster is full for hours."""
    random = Random(0)

    def application(index: int) -> Application:
        stages: list[Stage] = []
        for share in (0.5, 0.2, 0.2, 0.1):
            scale = random.uniform(20, 140)
            count = round(share * _TASKS_PER_APPLICATION)
            tasks = [round(scale * random.lognormvariate(0, 0.3), 3) for _ in range(count)]
            after = {stages[-1].name: 0.0} if stages else {}
            stages.append(Stage(f"s{len(stages)}", tasks, after, local_output=True))
        return Application(
            f"a{index}",
            stages,
            arrival=round(random.triangular(0, seconds), 3),
            queue=f"q{random.randrange(_QUEUES)}",
            user=f"u{random.randrange(50)}",
            settings=_SETTINGS,
            master=Master("spark", startup=8, executor_startup=5),
        )

    machines = [
        Machine(f"n{index}", vcores=12, memory_mb=32_768, rack=f"r{index // 20}")
        for index in range(nodes)
    ]
    return Workload(machines, [application(index) for index in range(applications)])


def policy_in(folder: Path) -> str:
    """Write a configuration of equal queues that may borrow and preempt, and return the policy."""
    names = [f"q{index}" for index in range(_QUEUES)]
    lines = [f"yarn.scheduler.capacity.root.queues={','.join(names)}"]
    for name in names:
        lines.append(f"yarn.scheduler.capacity.root.{name}.capacity={100 / _QUEUES}")
        lines.append(f"yarn.scheduler.capacity.root.{name}.user-limit-factor={_QUEUES}")
    (config := folder / "day.properties").write_text("\n".join(lines))
    return f"capacity:config={config},heartbeat=1,masters=true,preemption=true"


def _save_day(path: Path, *shape: int) -> None:
    save(day(*shape), path)


def _run(setting: Setting, *shape: int) -> partial[Usage]:
    path = setting.scratch / f"day-{'-'.join(map(str, shape))}.json"
    isolated(_save_day, path, *shape)
    return partial(fracsched, "run", path, "--policy", policy_in(setting.scratch))


def cluster_day(setting: Setting) -> Iterator[Line]:
    run, megabytes = _run(setting, 500, 2_000), []

    def measured() -> Usage:
        usage = run()
        megabytes.append(usage.megabytes)
        return usage

    simpy = partial(process, sys.executable, PEERS / "bare_simpy.py", 2_000_000, 500)
    work = "a day of 500 nodes and 2 million Spark tasks"
    yield paired_ratio(f"{work} / bare SimPy", measured, simpy, 25, pairs=3)
    yield Line(f"{work}, memory", f"{max(megabytes):,.0f} MB", "under 2 GB", max(megabytes) < 2_000)


def cluster_day_scaling(setting: Setting) -> Iterator[Line]:
    work = "a day of Spark under capacity, ten times the nodes and applications"
    yield paired_ratio(work, _run(setting, 250, 1_000), _run(setting, 25, 100), 13, pairs=3)
