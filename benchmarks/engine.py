"""The engine, the checker and the YARN policies."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from random import Random

from benchmarks.measurement import (
    PEERS,
    Line,
    Setting,
    Usage,
    at_most,
    faster,
    fastest,
    fracsched,
    isolated,
    paired_ratio,
    process,
    python_with,
)
from workloads import Application, Machine, Network, Stage, Workload, save
from workloads.generators.conditions import with_data, with_faults
from workloads.model.edits import edited

_LAST_RELEASE = "d2a3f0a"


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


def _save_arrivals(path: Path, tasks: int, machines: int, applications: int) -> None:
    """Save a `batch` whose applications arrive as a Poisson process, at 90% of full load."""
    workload, random = batch(tasks, machines, applications), Random(1)
    work = sum(stage.work for app in workload.applications for stage in app.stages)
    mean_gap = work / machines / applications / 0.9
    arrivals = accumulate(random.expovariate(1 / mean_gap) for _ in range(applications))
    pairs = zip(workload.applications, arrivals, strict=True)
    save(replace(workload, applications=[replace(app, arrival=at) for app, at in pairs]), path)


def _time_run(policy: str, *shape: int, conditions: Callable[[Workload], Workload] = copy) -> Usage:
    from experiments import run

    workload = conditions(batch(*shape))
    run(conditions(batch(10, 25, 1)), policy)  # imports are not part of what scales
    start = time.process_time()
    run(workload, policy)
    return Usage(time.process_time() - start, 0.0, "")


def _with_blocks(workload: Workload, uplink: float | None) -> Workload:
    """Each map reads a block of 128 MB, which has three replicas."""
    placed = with_data(workload, input_mb=128, racks=25)
    return replace(placed, network=Network(125, 125, uplink))


def throughput(setting: Setting) -> Iterator[Line]:
    shape = 300_000, 1_000
    waiting, arriving = setting.scratch / "batch.json", setting.scratch / "arrivals.json"
    isolated(_save_batch, waiting, *shape, 100)
    isolated(_save_arrivals, arriving, *shape, 3_000)
    run = partial(fracsched, "run", "--policy", "fifo")
    simpy = partial(process, sys.executable, PEERS / "bare_simpy.py", *shape)
    checked = partial(run, waiting)
    yield paired_ratio("fifo, 300,000 tasks / bare SimPy", checked, simpy, 8)
    yield paired_ratio("the same, arriving over time", partial(run, arriving), simpy, None)
    yield paired_ratio("checker on / --no-check", checked, partial(checked, "--no-check"), 1.25)
    if python := python_with("simgrid", setting):
        simgrid = process(python, PEERS / "simgrid_executions.py", *shape)
        yield faster("SimGrid / fifo, 300,000 tasks", checked().seconds, simgrid.seconds, 2)
    else:
        yield Line("SimGrid", "skipped: install Debian's python3-simgrid")


def last_release(setting: Setting) -> Iterator[Line]:
    """Compare `fifo` with the last release, whose source comes from the git history."""
    root, old = Path(__file__).resolve().parents[1], setting.scratch / "last-release"
    archive, workload = setting.scratch / "last-release.tar", setting.scratch / "old-batch.json"
    try:
        process("git", "-C", root, "archive", f"--output={archive}", _LAST_RELEASE)
    except (OSError, RuntimeError):
        yield Line("the last release", f"skipped: the git history lacks {_LAST_RELEASE}")
        return
    shutil.unpack_archive(archive, old, filter="data")

    def python_in(folder: Path, code: str) -> Usage:
        return process(sys.executable, "-c", f"import os; os.chdir({str(folder)!r}); {code}")

    # The release writes the workload, because it cannot read a newer version of the format.
    save_batch = f"engine.save(engine.batch(300_000, 1_000, 100), {str(workload)!r})"
    python_in(old, f"from benchmarks import engine; {save_batch}")
    arguments = ["run", str(workload), "--policy", "fifo"]
    run = f"from fracsched.cli import main; raise SystemExit(main({arguments!r}))"
    ours, theirs = partial(python_in, root, run), partial(python_in, old, run)
    yield paired_ratio(f"fifo, 300,000 tasks / the same at {_LAST_RELEASE}", ours, theirs, 1)


def queues(setting: Setting) -> Iterator[Line]:
    def trial(policy: str) -> Callable[[], Usage]:
        return partial(isolated, _time_run, policy, 100_000, 1_000, 2_000, 20)

    for policy in "fair", "capacity":
        work = f"{policy}, 2,000 applications in 20 queues / fifo"
        yield paired_ratio(work, trial(policy), trial("fifo"), 2, pairs=3)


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
            large, small = partial(trial, *shape), partial(trial, *base)
            yield paired_ratio(f"{policy}, ten times the {what}", large, small, 13, pairs=3)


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
            large, small = partial(trial, *shape), partial(trial, *base)
            work = f"{policy} with effects, ten times the {what}"
            yield paired_ratio(work, large, small, 13, pairs=3)


def _time_bound(*shape: int) -> Usage:
    from policies import lower_bound

    workload = batch(*shape)
    start = time.process_time()
    lower_bound(workload)
    return Usage(time.process_time() - start, 0.0, "")


def bound(setting: Setting) -> Iterator[Line]:
    shape = 300_000, 1_000, 1_000
    ours, run = partial(isolated, _time_bound, *shape), partial(isolated, _time_run, "fifo", *shape)
    yield paired_ratio("lower bound / fifo run, 300,000 tasks", ours, run, 0.1, pairs=3)


def locality(setting: Setting) -> Iterator[Line]:
    """Nodes have 1 Gb/s. A rack's uplink has 10, or so little that it is always full."""
    shape = 100_000, 1_000, 100
    for policy in "capacity", "fifo":
        trial = partial(_time_run, policy, *shape)
        uplinks = {"no limit": None, "10 Gb/s": 1250, "2.5 Gb/s": 312.5}
        placed = [
            partial(trial, conditions=partial(_with_blocks, uplink=u)) for u in uplinks.values()
        ]
        plain, *others = fastest(*(partial(isolated, case) for case in (trial, *placed)), repeats=2)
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
