"""Seeded mutation of a file, for the tests of every reader."""

import json
import random
import re
import shutil
from functools import cache

from experiments import run
from experiments.sweeps.study import read_study
from simulator import Violation, check_schedule, read_schedule, write_schedule
from tests.workloads.hadoop_files import ms, written
from tests.workloads.spark_logs import TWO_JOBS
from workloads import InputError, Limits, load, read_trace, save
from workloads.loading import read_input

# Low limits keep a mutant that asks for millions of tasks quick.
LIMITS = Limits(max_tasks=20_000, max_stages=5_000, max_machines=2_000)

TOKENS = [
    *b'0 -1 1e308 1e999 1e-320 1000000000000 0.5 NaN nan inf null true [] {} "" "x" [[]]'.split(),
    *rb'"\ud800" "\u0000" "\n" "1e999" "-5" {"a":1} [null] 1_0 1,5 " \ , ; #'.split(),
    *(b"", b"9" * 400, b"9" * 5000, b"\x00", b"\xff", b"\n", b"\r", b"\t", "²٣".encode()),
]
WORD = re.compile(rb'"[^"\n]*"|[\w.+-]+|\[[^\[\]]*\]|\{[^{}]*\}')


def mutate(data, rng):
    """`data` with one to three random changes to its tokens, lines or bytes."""
    for _ in range(rng.choice([1, 1, 2, 3])):
        at = rng.randrange(len(data) + 1)
        word, other = WORD.search(data, at), WORD.search(data, rng.randrange(len(data) + 1))
        lines = data.splitlines(keepends=True)
        kind = rng.randrange(10)
        if kind < 5 and word:
            new = other[0] if kind == 0 and other else rng.choice(TOKENS)
            whole = [each for each in WORD.finditer(data) if each.end() > at]
            word = whole[0] if whole and kind < 4 else word
            data = data[: word.start()] + new + data[word.end() :]
        elif kind == 5:
            data = data[:at]
        elif kind == 6:
            data = data[:at] + rng.randbytes(1) + data[at + 1 :]
        elif kind == 7:
            data = data[:at] + data[at + rng.randrange(1, 30) :]
        elif lines:
            line = lines.pop(rng.randrange(len(lines)))
            for _ in range(rng.randrange(3)):
                lines.insert(rng.randrange(len(lines) + 1), line)
            data = b"".join(lines)
    return data


def assert_survives(data, tmp_path, rounds=150, seed=0, **options):
    """Every mutant of `data` passes `check_survives`."""
    rng = random.Random(seed)
    for _ in range(rounds):
        check_survives(mutate(data, rng), tmp_path, **options)


def check_survives(data, folder, workload=None, **options):
    """The file is refused in one line, or gives a workload that survives saving.

    With `workload`, the file is handed over as that workload's cluster.
    """
    path, saved = folder / "mutant", folder / "mutant.json"
    path.write_bytes(data)
    try:
        if workload:
            trace = read_trace(workload, cluster=path, limits=LIMITS, **options)
        else:
            trace = read_trace(path, limits=LIMITS, **options)
    except InputError as error:
        assert str(error).isprintable(), str(error)
        return
    assert all(warning.isprintable() for warning in trace.warnings), trace.warnings
    save(trace.workload, saved)
    assert read_trace(saved).workload == trace.workload


def _in_a_history(path):
    """Read the file as part of a cluster's history, beside a Spark log and the list of apps."""
    times = {"startedTime": ms(-40), "launchTime": ms(-35), "finishedTime": ms(71)}
    entries = [{"id": f"application_7_000{n}", "memorySeconds": 3e5, **times} for n in (1, 2)]
    folder = path.parent / "history"
    written(folder, json.dumps({"apps": {"app": entries}}), "apps.json")
    written(folder, TWO_JOBS.replace("app-1", "application_7_0002"), "log")
    shutil.copy(path, folder)
    workload = read_trace(folder, limits=LIMITS).workload
    save(workload, path.with_name("saved.json"))
    assert load(path.with_name("saved.json")) == workload


def _as_conf(path):
    conf = path.read_bytes().decode("utf-8", "surrogateescape").split("\n")
    for name in "spark-sql", "yarn-day", "wordcount":
        _read_once(name).trace(conf=conf)


def _as_executors(path):
    """Check a schedule with this file as its `executors.csv`."""
    result = _run_with_executors()
    write_schedule(result.schedule, path.with_name("schedule.csv"))
    shutil.copy(path, path.with_name("executors.csv"))
    check_schedule(read_schedule(path.with_name("schedule.csv"), result.workload))


@cache
def _run_with_executors():
    return run("yarn-day", max_applications=1)


@cache
def _read_once(name):
    return read_input(name, limits=LIMITS)


ROLES = {
    "history": _in_a_history,
    "executors": _as_executors,
    "conf": _as_conf,
    "cluster": lambda path: read_trace("chain", cluster=path, limits=LIMITS),
    "schedule": lambda path: check_schedule(read_schedule(path, load("chain"))),
    "study": read_study,
    "spark": lambda path: run("chain", f"spark:config={path}"),
    "fair": lambda path: run("chain", f"fair:config={path}"),
    "capacity": lambda path: run("chain", f"capacity:config={path}"),
}


def check_role(data, folder, role):
    """A file that is no workload does its job, or is refused in one line."""
    (path := folder / "mutant").write_bytes(data)
    try:
        ROLES[role](path)
    except (InputError, Violation) as error:
        assert str(error).isprintable(), str(error)
