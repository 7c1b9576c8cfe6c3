"""Ten times the input, for each reader."""

import json
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.measurement import Line, Setting, Usage, isolated, median_pair
from workloads import read_trace

_EPOCH = 1_500_000_000_000


def _lines(records: Iterable[object]) -> str:
    return "".join(json.dumps(record) + "\n" for record in records)


def _ours(n: int) -> str:
    stages = [
        {"name": f"s{i}", "tasks": [1.5], "after": {f"s{i // 2}": 1} if i else {}} for i in range(n)
    ]
    return json.dumps({"applications": [{"name": "a", "stages": stages}]})


def _csv(n: int) -> str:
    return "stage,work,after\ns0,1,\n" + "".join(f"s{i},1.5,s{i // 2}\n" for i in range(1, n))


def _alibaba(n: int) -> str:
    names = "M1", "R2_1", "R3_2", "J4_2_3"
    return "".join(
        f"{names[i % 4]},20,j_{i // 4},1,Terminated,{i + 1},{i + 9},100,0.3\n" for i in range(n)
    )


def _stg(n: int) -> str:
    rows = "".join(f"{i} 3 1 {i // 2}\n" for i in range(1, n + 1))
    return f"{n}\n0 0 0\n{rows}{n + 1} 0 1 {n}\n"


def _wfformat(n: int) -> str:
    tasks = [
        {"name": f"t{i}", "runtime": 1, "parents": [f"t{i // 2}"] if i else []} for i in range(n)
    ]
    return json.dumps({"name": "w", "schemaVersion": "1.3", "workflow": {"tasks": tasks}})


def _dax(n: int) -> str:
    uses = '<uses file="f{}" link="{}" size="4096"/>'.format
    jobs = (
        f'<job id="t{i}" runtime="1">{uses(i // 2, "input")}{uses(i, "output")}</job>\n'
        for i in range(n)
    )
    edges = (f'<child ref="t{i}"><parent ref="t{i // 2}"/></child>\n' for i in range(1, n))
    return "".join(["<adag>\n", *jobs, *edges, "</adag>\n"])


def _with_effects(n: int) -> str:
    machines = [{"name": f"m{i}", "rack": f"r{i // 40}"} for i in range(n // 10)]
    stage = {"tasks": [1.5, 2], "warmup": 1, "failures": {"0": [0.5]}, "input_mb": 128}
    stages = [{"name": f"s{i}", "hosts": [[f"m{i // 10}"]] * 2, **stage} for i in range(n)]
    return json.dumps({"machines": machines, "applications": [{"name": "a", "stages": stages}]})


def _swim(n: int) -> str:
    return "".join(f"job{i}\t{i + 1}\t1\t{10**9}\t{10**8}\t{10**7}\n" for i in range(n))


def _sls(n: int) -> str:
    tasks = [{"container.duration.ms": 900, "container.type": kind} for kind in ("map", "reduce")]
    return _lines({"job.start.ms": i, "job.queue.name": "q", "job.tasks": tasks} for i in range(n))


def _rumen(n: int) -> str:
    def job(i: int) -> object:
        start = _EPOCH + 1000 * i
        attempt = {
            "result": "SUCCESS",
            "startTime": start,
            "finishTime": start + 5000,
            "hostName": "/r/h",
        }
        maps = [{"attempts": [attempt]}] * 3
        return {"jobID": f"job_{i}", "submitTime": start, "mapTasks": maps, "reduceTasks": []}

    return _lines(map(job, range(n)))


def _jhist(n: int) -> str:
    def event(kind: str, **fields: object) -> object:
        return {"type": kind, "event": {"org.apache.hadoop.mapreduce.jobhistory.Event": fields}}

    events = [event("JOB_SUBMITTED", jobid="job_1", submitTime=_EPOCH)]
    for i in range(2 * n):
        ids = {"taskid": f"task_{i}", "attemptId": f"attempt_{i}"}
        events += [
            event("MAP_ATTEMPT_STARTED", **ids, startTime=_EPOCH + 100 * i),
            event("MAP_ATTEMPT_FINISHED", **ids, finishTime=_EPOCH + 100 * i + 900, hostname="h"),
        ]
    return "Avro-Json\n{}\n" + _lines(events)


def _spark(n: int) -> str:
    def task(i: int) -> object:
        times = {"Launch Time": _EPOCH + 100 * i, "Finish Time": _EPOCH + 100 * i + 90}
        return {
            "Event": "SparkListenerTaskEnd",
            "Stage ID": i // 50,
            "Task End Reason": {"Reason": "Success"},
            "Task Info": {"Task ID": i, "Index": i % 50, "Executor ID": "1", "Host": "h", **times},
        }

    return _lines([{"Event": "SparkListenerLogStart"}, *map(task, range(3 * n))])


def _shared_spark(n: int) -> str:
    """Many short applications on one cluster, with their logs joined in one file."""

    def application(number: int) -> list[object]:
        start, host = _EPOCH + 1000 * number, f"h{number % 50}"
        executor = {"Executor ID": "1", "Executor Info": {"Host": host, "Total Cores": 10}}
        times = {"Launch Time": start + 3000, "Finish Time": start + 9000}
        events = [
            ("LogStart", {}),
            ("ApplicationStart", {"App ID": f"application_1_{number}", "Timestamp": start}),
            ("ExecutorAdded", {"Timestamp": start + 2000, **executor}),
        ]
        for task in range(10):
            info = {"Task ID": task, "Index": task, "Executor ID": "1", "Host": host, **times}
            end = {"Stage ID": 0, "Task End Reason": {"Reason": "Success"}, "Task Info": info}
            events.append(("TaskEnd", end))
        events.append(("ApplicationEnd", {"Timestamp": start + 10_000}))
        return [{"Event": f"SparkListener{kind}", **fields} for kind, fields in events]

    return _lines(event for number in range(n // 10) for event in application(number))


def _yarn_apps(n: int) -> str:
    usage = {"elapsedTime": 100_000, "memorySeconds": 409_600, "vcoreSeconds": 400}
    entries = [
        {"id": f"application_1_{i}", "startedTime": _EPOCH + 1000 * i, **usage} for i in range(n)
    ]
    return json.dumps({"apps": {"app": entries}})


def _tez(n: int) -> str:
    def attempt(i: int) -> object:
        times = {"startTime": _EPOCH + 100 * i, "endTime": _EPOCH + 100 * i + 900}
        return {
            "entity": f"attempt_1_{i // 100:04}_1_00_{i % 100:06}_0",
            "entitytype": "TEZ_TASK_ATTEMPT_ID",
            "events": [{"ts": times["endTime"], "eventtype": "TASK_ATTEMPT_FINISHED"}],
            "otherinfo": {"status": "SUCCEEDED", **times},
        }

    return _lines(map(attempt, range(n)))


_SAMPLES: dict[str, Callable[[int], str]] = {
    "json": _ours,
    "json with effects": _with_effects,
    "csv": _csv,
    "alibaba": _alibaba,
    "stg": _stg,
    "wfformat": _wfformat,
    "dax": _dax,
    "swim": _swim,
    "sls": _sls,
    "rumen": _rumen,
    "jhist": _jhist,
    "spark": _spark,
    "spark on a shared cluster": _shared_spark,
    "tez": _tez,
    "yarn-apps": _yarn_apps,
}


def _time(warm_up: Path, path: Path) -> Usage:
    """One reading only: a second would reuse the first one's memory, and be quicker."""
    read_trace(warm_up)
    start = time.perf_counter()
    assert read_trace(path).workload.task_count
    return Usage(time.perf_counter() - start, 0.0, "")


def _peak_bytes(warm_up: Path, path: Path) -> int:
    read_trace(warm_up)
    tracemalloc.start()
    read_trace(path)
    return tracemalloc.get_traced_memory()[1]


def readers(setting: Setting) -> Iterator[Line]:
    for name, sample in _SAMPLES.items():
        paths = {size: setting.scratch / f"{name}-{size}" for size in (10, 3_000, 30_000)}
        for size, path in paths.items():
            path.write_text(sample(size), encoding="utf-8")
        warm_up, small, large = paths.values()
        timed, peak = partial(isolated, _time, warm_up), partial(isolated, _peak_bytes, warm_up)
        short, long = median_pair(partial(timed, small), partial(timed, large), pairs=11)
        ratios = long.seconds / short.seconds, peak(large) / peak(small)
        measured = f"{ratios[0]:.1f} times the time, {ratios[1]:.1f} the memory"
        yield Line(f"{name} reader, ten times the input", measured, "at most 13", max(ratios) <= 13)
