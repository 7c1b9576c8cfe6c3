"""The policies that plan: `heft`, `lp-bvn` and `pipeline`."""

import json
import resource
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from math import ceil, inf, isnan
from pathlib import Path
from random import Random
from statistics import fmean, geometric_mean

from benchmarks.engine import batch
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
    process,
    python_with,
)
from tests.policies.sinnen import sinnen_graphs
from workloads import Application, Machine, Stage, Workload, load, save
from workloads.generators import mapreduce, paper, with_faults

_ORACLES = [f"unrelated-p{p}" for p in ("0.1", "0.3", "0.6", "1.0")]
_CHUNKS_AND_BUFFERS = (16, None), (64, None), (16, 4), (64, 8)
_HELD_OUT_SEEDS = 11, 12, 13


def _time_run(path: Path, policy: str) -> tuple[float, float, dict[str, object]]:
    from experiments import run

    workload = load(path)
    run("chain", policy)  # imports are left out, as they are for the reference
    start = time.perf_counter()
    result = run(workload, policy)
    return time.perf_counter() - start, result.makespan, dict(result.details)


def heft(setting: Setting) -> Iterator[Line]:
    if not (python := python_with("saga.schedulers.heft", setting)):
        yield Line("SAGA", "skipped: anrg-saga is not installed")
        return
    path = setting.scratch / "dag.json"
    options = "--jobs", 5_000, "--layers", 50, "--machines", 32, "--overlap", 0
    fracsched("generate", "layered", *options, "--speeds", "related", "--out", path)
    seconds, makespan, _ = isolated(_time_run, path, "heft")
    output = process(python, PEERS / "saga_heft.py", path, 60).output
    theirs, their_makespan = map(float, output.split())
    line = faster("SAGA's HEFT / heft, 5,000 tasks on 32 machines", seconds, theirs, 10)
    remark = f"makespans {their_makespan:.2f}, {makespan:.2f}"
    remark = "SAGA was stopped unfinished" if isnan(their_makespan) else remark
    yield line._replace(measured=f"{line.measured}; {remark}")


def _plain_bisection(path: Path, slot: float) -> tuple[float, int]:
    """The seconds and slots of Algorithm 2 on LP (7) to (13), with every variable and edge.

    It is given cumulative variables, the interior-point method and the tight range for T.
    """
    import numpy as np
    from scipy import optimize, sparse

    from policies import lower_bound

    workload = load(path)
    [application] = workload.applications
    stages, names = application.stages, [stage.name for stage in application.stages]
    rate = np.array([[s.speed_on(m) * slot / s.work for m in workload.machines] for s in stages])
    (n, m), works = rate.shape, np.array([stage.work for stage in stages])
    edges = [(names.index(lead), j) for j, stage in enumerate(stages) for lead in stage.after]
    leads, followers = (
        sparse.csr_array(np.eye(n)[list(side)]) for side in zip(*edges, strict=True)
    )
    per_job = sparse.kron(sparse.eye(n), np.ones((1, m)))
    per_slot = sparse.vstack([per_job, sparse.kron(np.ones((1, n)), sparse.eye(m))])

    def finishes(slots: int) -> bool:
        now, before = sparse.eye(slots), sparse.eye(slots, k=-1)
        order = sparse.kron(now, followers) - sparse.kron(before, leads)
        gains = sparse.kron(now, per_job.multiply(rate.ravel()))
        result = optimize.linprog(
            np.append(np.zeros(slots * n * (m + 1) - n), -works),
            A_ub=sparse.block_diag([sparse.kron(now, per_slot), order]),
            b_ub=np.append(np.ones(slots * (n + m)), np.zeros(order.shape[0])),
            A_eq=sparse.hstack([gains, sparse.kron(before - now, sparse.eye(n))]),
            b_eq=np.zeros(slots * n),
            bounds=(0, 1),
            method="highs-ipm",
        )
        return bool(works.sum() + result.fun < 1e-6)

    start = time.perf_counter()
    depth = [0] * n
    for lead, follower in edges:
        depth[follower] = max(depth[follower], depth[lead] + 1)
    low = ceil(lower_bound(workload) / slot)
    high = low + max(depth)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if finishes(middle) else (middle + 1, high)
    finishes(high)  # line 14 solves the chosen LP again
    return time.perf_counter() - start, high


def _oracle(setting: Setting, name: str) -> Path:
    """The reference workload, or where it is absent a generated one of the same kind."""
    path = setting.data / "oracles" / f"{name}.json"
    if not path.exists():
        path = setting.scratch / f"generated-{name}.json"
        fracsched("generate", "paper", "--p", name.rpartition("p")[2], "--out", path)
    return path


def lp_bvn(setting: Setting) -> Iterator[Line]:
    for path in (_oracle(setting, name) for name in _ORACLES):
        seconds, _, details = isolated(_time_run, path, "lp-bvn:slot=0.25")
        plain, slots = isolated(_plain_bisection, path, 0.25)
        line = faster(f"plain bisection / lp-bvn, {path.stem}", seconds, plain, 3)
        yield line._replace(
            measured=f"{line.measured}; slots {slots}, {details['slots']}",
            holds=line.holds and slots == details["slots"],
        )


def _save_wide(path: Path) -> None:
    random = Random(0)
    machines = [Machine(f"m{index}", type=f"kind{index % 4}") for index in range(200)]

    def stage(name: str, count: int, work: float, speeds: list[float], *leads: str) -> Stage:
        works = [work * random.lognormvariate(0, 0.4) for _ in range(count)]
        by_type = {f"kind{index}": speed for index, speed in enumerate(speeds)}
        return Stage(name, works, dict.fromkeys(leads, 1.0), by_type)

    maps = stage("map", 20_000, 10, [1, 2, 0.5, 3])
    reduces = stage("reduce", 2_000, 60, [2, 1, 1.5, 0.5], "map")
    save(Workload(machines, [Application("wide", [maps, reduces])]), path)


def pipeline(setting: Setting) -> Iterator[Line]:
    for path in (_oracle(setting, name) for name in _ORACLES):
        run = partial(fracsched, "run", path, "--json", "--policy")
        ours, theirs = fastest(
            partial(run, "pipeline"), partial(run, "lp-bvn:slot=0.25"), repeats=2
        )
        short, long = (json.loads(usage.output)["makespan"] for usage in (ours, theirs))
        line = faster(f"lp-bvn / pipeline, {path.stem}", ours.seconds, theirs.seconds, 3)
        yield line._replace(
            measured=f"{line.measured}; makespans {long:.2f}, {short:.2f}",
            holds=line.holds and short < long,
        )
    deep, wide = setting.scratch / "deep.json", setting.scratch / "wide.json"
    fracsched("generate", "layered", "--jobs", 2_000, "--machines", 100, "--out", deep)
    isolated(_save_wide, wide)
    for work, path, epsilon, goal in (
        ("2,000 jobs in 10 layers on 100 machines", deep, 0.05, 30),
        ("20,000 maps and 2,000 reduces on 200 machines", wide, 0.01, 60),
    ):
        usage = fracsched("run", path, "--json", "--policy", f"pipeline:epsilon={epsilon}")
        summary = json.loads(usage.output)
        yield Line(
            f"pipeline, {work}",
            f"{usage.seconds:.1f} s, {usage.megabytes:,.0f} MB; gap {summary['gap']:.2%}, "
            f"{summary['segments']:,} segments",
            f"{goal} s, 2 GB",
            usage.seconds <= goal and usage.megabytes < 2_000 and summary["gap"] <= epsilon,
        )


def _traces(setting: Setting) -> Iterator[Path]:
    for folder in "rumen", "more/rumen", "spark", "more/spark", "harder-spark":
        for path in sorted((setting.data / "traces" / folder).glob("*")):
            if not any(word in path.name for word in ("SOURCES", "LICENSE", "facts", "topo")):
                yield path


def _plain_makespans(path: Path) -> tuple[float, float] | None:
    """Those of `pipeline` and `fifo`; `None` for a log without a finished task."""
    from experiments import run

    if not (workload := load(path, plain=True)).task_count:
        return None
    return run(workload, "pipeline").makespan, run(workload, "fifo").makespan


def pipeline_on_traces(setting: Setting) -> Iterator[Line]:
    """Every trace is run once. The three worst ratios are then measured with more care."""
    paths = list(_traces(setting))
    makespans = {path: pair for path in paths if (pair := _plain_makespans(path))}
    if not makespans:
        yield Line("pipeline on traces", "skipped: there are no Rumen or Spark traces")
        return
    ratios = [ours / theirs for ours, theirs in makespans.values()]
    yield Line(
        f"makespan of pipeline / fifo, {len(ratios)} traces with --plain",
        f"{min(ratios):.3f} to {max(ratios):.6f}",
        "at most 1",
        max(ratios) <= 1,
    )

    def times(path: Path, repeats: int) -> tuple[float, float]:
        run = partial(fracsched, "run", path, "--policy")
        ours, theirs = fastest(partial(run, "pipeline"), partial(run, "fifo"), repeats=repeats)
        return ours.seconds, theirs.seconds

    first = {path: times(path, 1) for path in makespans}
    for path in sorted(first, key=lambda path: first[path][1] / first[path][0])[:3]:
        yield at_most(f"pipeline / fifo, {path.name}", *times(path, 2), 10)


def _stream(scale: int) -> Workload:
    workload = mapreduce(applications=scale, machines=8, load=0.6)
    return replace(workload, machines=[replace(node, speed=1.25) for node in workload.machines])


def _faulty_stream(scale: int) -> Workload:
    workload = with_faults(_stream(scale), failure_rate=0.05, straggler_rate=0.05)
    return replace(workload, estimate_error=0.5)


def _batch(scale: int) -> Workload:
    return batch(scale, scale // 50, 4)


def _usage(make: Callable[[int], Workload], scale: int, policy: str) -> Usage:
    from experiments import run

    workload = make(scale)
    run("wordcount", policy)  # imports are not part of what scales
    start = time.process_time()
    run(workload, policy)
    seconds = time.process_time() - start
    return Usage(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, "")


def scaling(setting: Setting) -> Iterator[Line]:
    for policy, what, make, scale in (
        ("pipeline", "applications", _stream, 100),
        ("pipeline", "applications, with faults and estimates", _faulty_stream, 100),
        ("pipeline", "tasks and machines", _batch, 4_000),
        ("heft", "applications", _stream, 200),
        ("heft", "applications, with faults and estimates", _faulty_stream, 200),
        ("heft", "tasks and machines", _batch, 4_000),
        ("lp-bvn:epsilon=0.5", "applications", _stream, 20),
    ):
        small, large = (isolated(_usage, make, size, policy) for size in (scale, 10 * scale))
        line = at_most(f"{policy}, ten times the {what}", large.seconds, small.seconds, 13)
        memory = large.megabytes / small.megabytes
        yield line._replace(
            measured=f"{line.measured}; memory {memory:.1f}", holds=line.holds and memory <= 13
        )


def _chunk_ratios(workloads: list[Workload]) -> tuple[float, float]:
    """The geometric means of HEFT on the chunks and of `pipeline`, over the lower bound."""
    from experiments import run
    from policies import lower_bound
    from policies.pipeline.searched import SearchedPlan

    heft, ours = [], []
    for workload, (chunks, buffer) in product(workloads, _CHUNKS_AND_BUFFERS):
        chunked = load(workload, chunks=chunks, buffer=buffer)
        bound = lower_bound(chunked)
        ours.append(run(chunked, "pipeline").makespan / bound)
        first_pass = SearchedPlan(chunks, good_enough=inf)
        heft.append(run(chunked, first_pass).makespan / bound)
    return geometric_mean(heft), geometric_mean(ours)


def _optimum_ratios(cases: list[tuple[Workload, float]]) -> tuple[float, float]:
    """The means of `heft` and of `pipeline` without preemption, over the optimum."""
    from experiments import run

    def mean(policy: str) -> float:
        return fmean(run(workload, policy).makespan / optimum for workload, optimum in cases)

    return mean("heft"), mean("pipeline:preempt=false")


def pipeline_quality(setting: Setting) -> Iterator[Line]:
    """How near the search comes to bounds and optima. These figures do not depend on timing."""

    def line(work: str, ratios: tuple[float, float], goal: float) -> Line:
        measured = "HEFT {:.3f}, pipeline {:.3f}".format(*ratios)
        return Line(work, measured, f"at most {goal}", ratios[1] <= goal)

    oracles = [load(_oracle(setting, name)) for name in _ORACLES]
    yield line("chunks and buffers / lower bound", _chunk_ratios(oracles), 1.10)
    generated = [paper(p=p, seed=seed) for p in (0.1, 0.3, 0.6, 1) for seed in _HELD_OUT_SEEDS]
    yield line("the same, on held-out seeds", _chunk_ratios(generated), 1.10)
    if not (folder := setting.data / "oracles" / "optima").exists():
        yield Line("pipeline / optimum", "skipped: the proven optima are absent")
        return
    optima = json.loads((folder / "expected.json").read_text("utf-8"))["instances"]
    cases = [
        (load(folder / name), known["optimum_without_preemption"])
        for name, known in optima.items()
        if "20x4" in name
    ]
    yield line("20 tasks with strict edges / optimum", _optimum_ratios(cases), 1.03)
    cases = [(workload, optimum) for _, workload, optimum in sinnen_graphs(setting.data)]
    yield line("Sinnen's graphs / optimum", _optimum_ratios(cases), 1.03)
