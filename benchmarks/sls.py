"""`fair` and `capacity` against Hadoop's Scheduler Load Simulator, on one trace and configuration.

SLS runs the real ResourceManager on the wall clock, so this takes about five minutes.
"""

import json
import re
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from math import ceil
from pathlib import Path
from random import Random
from statistics import median

from benchmarks.measurement import PEERS, Line, Setting, faster, isolated
from policies import make_policy
from simulator import simulate
from workloads import Application, load

SEED = 102
_LIMIT = 600  # seconds, after which SLS is stopped

# SLS's nodes and masters act only at their heartbeats, once a second. A master fetches news after
# 0.5 s on average, and acts on it one heartbeat later (`AMSimulator.middleStep`).
_LATENCY = 1.5
_DELAYS = {"map": 1.0, "reduce": _LATENCY}  # its first heartbeat is a second after the submission

_SCHEDULER = "org.apache.hadoop.yarn.server.resourcemanager.scheduler."
_CLASSES = {"fair": "fair.FairScheduler", "capacity": "capacity.CapacityScheduler"}
_SERVICES = "", "scheduler.", "resource-tracker.", "admin.", "webapp."
_FAIR = """<allocations>
  <queue name="etl"><weight>2</weight></queue>
  <queue name="adhoc"><weight>1</weight></queue>
</allocations>
"""
_CAPACITY = {
    "maximum-am-resource-percent": 0.5,
    "root.queues": "etl,adhoc",
    "root.etl.capacity": 65,
    "root.etl.user-limit-factor": 2,
    "root.adhoc.capacity": 35,
    "root.adhoc.user-limit-factor": 3,
}
_LOGGING = """log4j.rootLogger=WARN,out
log4j.logger.org.apache.hadoop.yarn.sls=INFO
log4j.appender.out=org.apache.log4j.ConsoleAppender
log4j.appender.out.layout=org.apache.log4j.PatternLayout
log4j.appender.out.layout.ConversionPattern=%r %m%n
"""


def _jobs(seed: int) -> Iterator[dict[str, object]]:
    """Twelve MapReduce jobs that ask for about twice what the cluster does while they arrive.

    A small job comes 30 s before them and is not measured, because it waits for Java's classes.
    """
    random = Random(seed)
    yield _job("first", 0, "etl", [("map", 1_000)])
    for number in range(12):
        kinds = ["map"] * random.randint(8, 30) + ["reduce"] * random.randint(1, 4)
        typical = random.randint(12_000, 28_000)
        tasks = [(kind, round(typical * random.uniform(0.8, 1.2))) for kind in kinds]
        start = 30_000 + number * 7_000 + random.randrange(1_000)
        yield _job(f"job_{number}", start, random.choice(["etl", "adhoc"]), tasks)


def _job(name: str, start: int, queue: str, tasks: list[tuple[str, int]]) -> dict[str, object]:
    """Times are in milliseconds."""
    containers = [{"container.type": kind, "container.duration.ms": ms} for kind, ms in tasks]
    fields = {"id": name, "start.ms": start, "user": "default", "queue.name": queue}
    return {f"job.{key}": value for key, value in fields.items()} | {"job.tasks": containers}


def _write_properties(path: Path, properties: Mapping[str, object], prefix: str = "") -> None:
    rows = (
        f"<property><name>{prefix}{name}</name><value>{value}</value></property>\n"
        for name, value in properties.items()
    )
    path.write_text(f"<configuration>\n{''.join(rows)}</configuration>\n")


def _write_inputs(folder: Path, scheduler: str, seed: int) -> None:
    """The trace and configuration. Every address is on loopback, and no name is looked up."""
    folder.mkdir()
    (folder / "trace.json").write_text("\n".join(map(json.dumps, _jobs(seed))))
    nodes = [{"node": f"127.0.0.{number}"} for number in range(2, 6)]
    (folder / "nodes.json").write_text(json.dumps({"rack": "rack", "nodes": nodes}))
    (folder / "hosts").write_text(f"127.0.0.1 localhost {socket.gethostname()}\n")
    (folder / "log4j.properties").write_text(_LOGGING)
    (folder / "fair-scheduler.xml").write_text(_FAIR)
    _write_properties(folder / "capacity-scheduler.xml", _CAPACITY, "yarn.scheduler.capacity.")
    site = {f"resourcemanager.{service}address": "127.0.0.1:0" for service in _SERVICES}
    site["resourcemanager.hostname"] = "127.0.0.1"
    site["resourcemanager.scheduler.class"] = _SCHEDULER + _CLASSES[scheduler]
    site["node-attribute.fs-store.root-dir"] = (folder / "attributes").absolute().as_uri()
    _write_properties(folder / "yarn-site.xml", site, "yarn.")
    site["sls.metrics.switch"] = "false"  # its web server would listen on every interface
    site["sls.am.type.mapreduce"] = "org.apache.hadoop.yarn.sls.appmaster.MRAMSimulator"
    _write_properties(folder / "sls-runner.xml", site, "yarn.")


def _classpath(scratch: Path) -> str:
    path = scratch / "sls-classpath"
    goal = "dependency:build-classpath", f"-Dmdep.outputFile={path}"
    command = ["mvn", "-B", "-q", "-f", str(PEERS / "sls" / "pom.xml"), *goal]
    subprocess.run(command, check=True, capture_output=True, timeout=_LIMIT)
    return path.read_text().strip()


def _run_sls(folder: Path, classpath: str) -> bool:
    """Whether it finished. On a busy machine, SLS can fail to start the first master."""
    java = (
        "java",
        "-Xmx1g",
        "-XX:TieredStopAtLevel=1",
        "--add-opens=java.base/java.lang=ALL-UNNAMED",
    )
    options = "-Djdk.net.hosts.file=hosts", "-Djava.io.tmpdir=.", "-cp", f".:{classpath}"
    command = [*java, *options, str(PEERS / "sls" / "RunSls.java")]
    with (folder / "sls.log").open("w") as log:
        try:
            run = subprocess.run(command, cwd=folder, stdout=log, stderr=log, timeout=_LIMIT)
        except subprocess.TimeoutExpired:
            return False
    if run.returncode:
        raise RuntimeError(f"SLS failed:\n{(folder / 'sls.log').read_text()[-2000:]}")
    return True


def _sls_times(folder: Path) -> tuple[list[float], float]:
    """Each job's completion time in SLS's log, and the time from the first arrival to the end."""
    log = (folder / "sls.log").read_text()
    submitted, ended = (
        {int(number): int(time) / 1000 for time, number in re.findall(pattern, log, re.M)}
        for pattern in (
            r"^(\d+) Submit a new application \w+_(\d+)$",
            r"^(\d+) Application \w+_(\d+) is shutting down",
        )
    )
    del submitted[min(submitted)]
    times = [ended[number] - submitted[number] for number in sorted(submitted)]
    return times, max(ended.values()) - min(submitted.values())


def _as_in_sls(application: Application) -> Application:
    """A node is granted a container at one heartbeat, and reports its end at another."""
    stages = [
        replace(
            stage,
            tasks=[ceil(_LATENCY + seconds) - _LATENCY for seconds in stage.tasks],
            delay=_DELAYS[stage.name],
        )
        for stage in application.stages
    ]
    return replace(application, stages=stages)


def _our_times(folder: Path, scheduler: str) -> tuple[list[float], float]:
    """Each job's completion time here, and the seconds that a checked simulation takes."""
    workload = load(folder / "trace.json", cluster=folder / "nodes.json", launch_cost=_LATENCY)
    workload = replace(workload, applications=list(map(_as_in_sls, workload.applications)))
    files = f"config={folder / f'{scheduler}-scheduler.xml'},site={folder / 'yarn-site.xml'}"
    spec = f"{scheduler}:{files},heartbeat=1,masters=true"
    simulate(workload, make_policy(spec))  # imports are start-up, which SLS is spared too
    start = time.process_time()
    result = simulate(workload, make_policy(spec))
    seconds = time.process_time() - start
    return [job.completion_time + _LATENCY for job in result.applications[1:]], seconds


def _compare(folder: Path, scheduler: str) -> Iterator[Line]:
    theirs, their_seconds = _sls_times(folder)
    ours, seconds = isolated(_our_times, folder, scheduler)
    errors = [abs(mine / real - 1) for mine, real in zip(ours, theirs, strict=True)]
    measured = f"median {median(errors):.1%}, worst {max(errors):.1%}"
    work = f"{scheduler} against SLS, error of {len(errors)} completion times"
    yield Line(work, measured, "median 5%", median(errors) <= 0.05)
    yield faster(f"SLS / {scheduler}", seconds, their_seconds, 1000)


def sls(setting: Setting) -> Iterator[Line]:
    if not (shutil.which("java") and shutil.which("mvn")):
        yield Line("Hadoop's SLS", "skipped: it needs Java 17 and Maven")
        return
    folders = {scheduler: setting.scratch / f"sls-{scheduler}" for scheduler in _CLASSES}
    for scheduler, folder in folders.items():
        _write_inputs(folder, scheduler, SEED)
    with ThreadPoolExecutor() as pool:  # both sleep most of the time
        run = partial(_run_sls, classpath=_classpath(setting.scratch))
        finished = list(pool.map(run, folders.values()))
    for (scheduler, folder), done in zip(folders.items(), finished, strict=True):
        if done:
            yield from _compare(folder, scheduler)
        else:
            yield Line(f"{scheduler} against SLS", f"SLS did not finish in {_LIMIT} s", "", False)
