"""Spark's and Tez's masters: how well they predict real runs, and how their cost grows."""

import json
import logging
import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import permutations
from pathlib import Path
from random import Random
from statistics import median, quantiles

from benchmarks.measurement import Line, Setting, Usage, isolated, paired_ratio
from policies import make_policy
from simulator import ApplicationResult, simulate
from workloads import Application, Machine, Master, Stage, Workload, load

_SOURCE_DAYS = ("elastic", "preemption", "five-nodes")
_IDLE_RELEASE = [
    f"notebook:spark.dynamicAllocation.{setting}"
    for setting in ("enabled=true", "maxExecutors=2", "executorIdleTimeout=30s")
]


def accuracy(setting: Setting) -> Iterator[Line]:
    twins = setting.data / "twins"
    if not ((twins / "yarn").is_dir() and (twins / "reuse").is_dir()):
        yield Line("predictions for a shared cluster", "skipped: no recorded twins")
        return
    logging.disable(logging.WARNING)
    try:
        yield from _shared_cluster(twins / "yarn")
        yield _container_reuse(twins / "reuse")
    finally:
        logging.disable(logging.NOTSET)


def _shared_cluster(folder: Path) -> Iterator[Line]:
    """Replay each recorded day, and predict the days with other settings from three of them."""
    facts = json.loads((folder / "facts.json").read_text())
    replays, what_ifs, memory = [], [], []
    for source in facts:
        others = [day for day in facts if day not in (source, "elastic-again")]
        for target in [source, *others] if source in _SOURCE_DAYS else [source]:
            for application in _predicted_day(folder, source, target):
                real = facts[target][application.label]
                error = application.duration / real["seconds"] - 1
                if target == source:
                    replays.append(error)
                else:
                    what_ifs.append(error)
                    memory.append(application.memory_mb_seconds / 1024 / real["gb_seconds"] - 1)
    yield _error_line("a YARN day replayed, durations", replays, 0.06, 0.18)
    yield _error_line("a YARN day from another, durations", what_ifs, 0.10, 0.30)
    yield _error_line("a YARN day from another, memory held", memory, 0.10)


def _predicted_day(folder: Path, source: str, target: str) -> list[ApplicationResult]:
    files = folder / target
    name = "fair" if (files / "fair-scheduler.xml").exists() else "capacity"
    policy = f"{name}:config={files}/{name}-scheduler.xml,site={files}/yarn-site.xml"
    conf = _IDLE_RELEASE if target == "idle-release" != source else None
    workload = load(folder / source / "logs", cluster=files / "nodes.json", conf=conf)
    return simulate(workload, make_policy(policy)).applications


def _container_reuse(folder: Path) -> Line:
    facts = json.loads((folder / "facts.json").read_text())
    errors = []
    for source, target in permutations(facts, 2):
        if facts[source]["query"] == facts[target]["query"]:
            conf = f"tez.am.container.reuse.enabled={facts[target]['reuse']}"
            [query] = simulate(load(folder / source, conf=conf), make_policy("fifo")).applications
            errors.append(query.completion_time / facts[target]["seconds"] - 1)
    return _error_line("a Tez query with container reuse switched", errors, 0.08)


def _error_line(
    work: str, errors: Sequence[float], median_goal: float, p90_goal: float | None = None
) -> Line:
    sizes = [abs(error) for error in errors]
    measured, goal = f"median error {median(sizes):.1%}", f"at most {median_goal:.0%}"
    holds = median(sizes) <= median_goal
    if p90_goal:
        p90 = quantiles(sizes, n=10, method="inclusive")[-1]
        measured, goal = f"{measured}, p90 {p90:.1%}", f"{goal} and {p90_goal:.0%}"
        holds = holds and p90 <= p90_goal
    return Line(f"{work} ({len(sizes)} cases)", measured, goal, holds)


def _time_one_application(policy: str, nodes: int) -> Usage:
    """One application with dynamic allocation, speculation, locality and failures."""
    random, tasks = Random(0), 8 * nodes
    stages = [
        Stage(
            name,
            [random.lognormvariate(3, 0.4) for _ in range(tasks)],
            after,
            hosts=[[f"n{random.randrange(nodes)}"] for _ in range(tasks)],
            failures={task: [0.5] for task in range(0, tasks, 50)},
        )
        for name, after in (("map", {}), ("reduce", {"map": 0.0}))
    ]
    settings = {
        "spark.dynamicAllocation.enabled": "true",
        "spark.dynamicAllocation.executorIdleTimeout": "5s",
        "spark.executor.cores": "2",
        "spark.speculation": "true",
    }
    application = Application("a", stages, settings=settings, master=Master("spark", 2, 5))
    workload = Workload([Machine(f"n{node}", vcores=2) for node in range(nodes)], [application])
    start = time.process_time()
    simulate(workload, make_policy(policy))
    return Usage(time.process_time() - start, 0.0, "")


def scaling(setting: Setting) -> Iterator[Line]:
    for policy in "spark", "capacity":
        large, small = (partial(isolated, _time_one_application, policy, n) for n in (2000, 200))
        work = f"{policy}, one Spark application on ten times the executors"
        yield paired_ratio(work, large, small, 13, pairs=3)
