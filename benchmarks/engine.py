"""The engine, the checker and the YARN policies."""

import sys
import time
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from random import Random

from benchmarks.measuring import (
    PEERS,
    Line,
    Setting,
    Usage,
    at_most,
    faster,
    fastest,
    fracsched,
    isolated,
    median_pair,
    process,
    python_with,
)
from workloads import Application, Machine, Network, Stage, Workload, save
from workloads.generators.conditions import with_data, with_faults
from workloads.model.edits import edited


def batch(tasks: int, machines: int, applications: int, queues: int = 1) -> Workload:
    """Applications that all wait from the start, with nine maps to a reduce and a strict edge."""
    random, size = Random(0), tasks // applications

    def application(index: int) -> Application:
        works = [random.uniform(1, 20) for _ in range(size)]
        stages = [
            Stage("map", works[size // 10 :]),
            Stage("reduce", works[: size // 10], {"map": 0}),
        ]
        return Application(f"a{index}", stages, queue=f"q{index % queues}", user=f"u{index % 7}")

    cluster = [Machine(f"m{index}") for index in range(machines)]
    return Workload(cluster, [application(index) for index in range(applications)])


def _save_batch(path: Path, *shape: int) -> None:
    save(batch(*shape), path)


def _time_run(policy: str, *shape: int, conditions: Callable[[Workload], Workload] = copy) -> Usage:
    from experiments import run

    workload = conditions(batch(*shape))
    run(conditions(batch(10, 25, 1)), policy)  # imports are not part of what scales
    start = time.perf_counter()
    run(workload, policy)
    return Usage(time.perf_counter() - start, 0.0, "")


def _with_blocks(workload: Workload, uplink: float) -> Workload:
    """Each map reads a block of 128 MB, which has three replicas."""
    placed = with_data(workload, input_mb=128, racks=25)
    return replace(placed, network=Network(125, 125, uplink))


def throughput(setting: Setting) -> Iterator[Line]:
    shape, path = (300_000, 1_000), setting.scratch / "batch.json"
    isolated(_save_batch, path, *shape, 100)
    run = partial(fracsched, "run", path, "--policy", "fifo")
    checked, unchecked, simpy = fastest(
        run,
        partial(run, "--no-check"),
        partial(process, sys.executable, PEERS / "bare_simpy.py", *shape),
        repeats=5,
    )
    yield at_most("fifo, 300,000 tasks / bare SimPy", checked.seconds, simpy.seconds, 8)
    if python := python_with("simgrid", setting):
        simgrid = process(python, PEERS / "simgrid_executions.py", *shape)
        yield faster("SimGrid / the same", checked.seconds, simgrid.seconds, 2)
    else:
        yield Line("SimGrid", "skipped: install Debian's python3-simgrid")
    yield at_most("checker on / --no-check", checked.seconds, unchecked.seconds, 1.25)


def queues(setting: Setting) -> Iterator[Line]:
    names = "fifo", "fair", "capacity"
    trials = [partial(isolated, _time_run, name, 100_000, 1_000, 2_000, 20) for name in names]
    fifo, *others = fastest(*trials)
    for name, usage in zip(names[1:], others, strict=True):
        yield at_most(
            f"{name}, 2,000 applications in 20 queues / fifo", usage.seconds, fifo.seconds, 2
        )


def scaling(setting: Setting) -> Iterator[Line]:
    base = 30_000, 100, 300, 20
    larger = {
        "tasks": (300_000, 100, 300, 20),
        "machines and tasks": (300_000, 1_000, 300, 20),
        "waiting applications and tasks": (300_000, 100, 3_000, 20),
    }
    for policy in "fifo", "fair", "capacity":
        trial = partial(isolated, _time_run, policy)
        for what, shape in larger.items():
            small, large = median_pair(partial(trial, *base), partial(trial, *shape), pairs=7)
            yield at_most(f"{policy}, ten times the {what}", large.seconds, small.seconds, 12)


def _with_effects(workload: Workload) -> Workload:
    """Warm-up, contention, failures, stragglers and lost machines, all at once."""
    slowed = edited(workload, lambda stage: {"warmup": 0.5, "contention": 0.1})
    machines = [replace(machine, vcores=4) for machine in workload.machines]
    crowded = replace(slowed, machines=machines)
    return with_faults(crowded, failure_rate=0.05, straggler_rate=0.02, machine_loss_rate=0.05)


def scaling_with_effects(setting: Setting) -> Iterator[Line]:
    base = 10_000, 25, 100, 20
    larger = {
        "machines and tasks": (100_000, 250, 100, 20),
        "applications and tasks": (100_000, 25, 1_000, 20),
    }
    for policy in "fifo", "fair", "capacity", "spark":
        trial = partial(isolated, partial(_time_run, policy, conditions=_with_effects))
        for what, shape in larger.items():
            small, large = median_pair(partial(trial, *base), partial(trial, *shape), pairs=3)
            work = f"{policy} with effects, ten times the {what}"
            yield at_most(work, large.seconds, small.seconds, 12)


def locality(setting: Setting) -> Iterator[Line]:
    """Nodes have 1 Gb/s. A rack's uplink has 10, or so little that it is always full."""
    shape = 100_000, 1_000, 100
    for policy in "capacity", "fifo":
        trial = partial(_time_run, policy, *shape)
        uplinks = {"10 Gb/s": 1250, "2.5 Gb/s": 312.5}
        placed = [
            partial(trial, conditions=partial(_with_blocks, uplink=u)) for u in uplinks.values()
        ]
        plain, *others = fastest(*(partial(isolated, each) for each in (trial, *placed)), repeats=2)
        for name, usage in zip(uplinks, others, strict=True):
            work = f"{policy}, locality and uplinks of {name} / without"
            yield at_most(work, usage.seconds, plain.seconds, 2)


def alibaba(setting: Setting) -> Iterator[Line]:
    trace = setting.data / "traces" / "alibaba" / "batch_task_header.csv.gz"
    if not trace.exists():
        yield Line("Alibaba", f"skipped: no {trace}")
        return
    usage = fracsched("run", trace)
    measured = f"{usage.megabytes:,.0f} MB in {usage.seconds:.0f} s"
    yield Line("Alibaba, 2.2 million tasks", measured, "under 2 GB", usage.megabytes < 2_000)
