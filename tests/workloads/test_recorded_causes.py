"""The causes of public logs' time, against a separate calculation from their raw events."""

import gzip
import json

import pytest

from experiments import run
from workloads import read_trace

SPARK_LOGS = [
    "spark/application_1516285256255_0012",
    "spark/eventlog_4nodes_8cores_dynamic_alloc.gz",
    "spark/local-1422981780767",
    "spark/local-1642039451826",
    "spark-resized/join-4-cores.gz",
]


def raw_duration_and_idle_time(lines):
    """The application's seconds, and those between its stages in which nothing was submitted."""
    stamps, spans = {}, []
    for event in map(json.loads, lines):
        kind = event["Event"].removeprefix("SparkListener")
        if kind in ("ApplicationStart", "ApplicationEnd"):
            stamps[kind] = event["Timestamp"]
        elif kind == "StageCompleted" and "Submission Time" in (stage := event["Stage Info"]):
            spans.append((stage["Submission Time"], stage["Completion Time"]))
        elif kind == "TaskEnd" and (task := event["Task Info"])["Finish Time"]:
            spans.append((task["Launch Time"], task["Finish Time"]))
    idle, busy_until = 0, min(spans)[0]
    for start, end in sorted(spans):
        idle += max(0, start - busy_until)
        busy_until = max(busy_until, end)
    return (stamps["ApplicationEnd"] - stamps["ApplicationStart"]) / 1000, idle / 1000


@pytest.mark.parametrize("name", SPARK_LOGS)
def test_the_driver_has_the_time_in_which_nothing_was_submitted(shared, name):
    path = shared / "traces" / name
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as lines:
        duration, idle = raw_duration_and_idle_time(lines)
    causes = read_trace(path).workload.applications[0].recorded_causes
    assert sum(causes.values()) == pytest.approx(duration)
    assert causes.get("driver", 0) == pytest.approx(idle)


@pytest.mark.parametrize("name", ["jhist", "rumen/trace_1m.json.gz", "tez"])
def test_the_causes_of_a_hadoop_job_add_up_to_its_duration(shared, name):
    trace = read_trace(shared / "traces" / name)
    durations = {**trace.completion_times, **trace.durations}
    totals = {app.name: sum(app.recorded_causes.values()) for app in trace.workload.applications}
    assert {name: totals[name] for name in durations} == pytest.approx(durations)
    assert durations


@pytest.mark.parametrize(("cores", "other"), [(2, 4), (4, 2)])
def test_two_runs_of_a_stream_predict_each_other(shared, cores, other):
    folder = shared / "cases" / "recorded-runs" / "spark-streaming-trigger"
    source, target = (read_trace(folder / f"real-{size}-cores.gz") for size in (cores, other))
    assert list(source.workload.applications[0].trigger_intervals.values()) == [5]
    [recorded] = target.completion_times.values()
    predicted = run(folder / f"real-{cores}-cores.gz", cluster=f"1x{other}").makespan
    assert predicted == pytest.approx(recorded, rel=0.05)
