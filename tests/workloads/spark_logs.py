"""Writes small Spark event logs. Times are seconds from an arbitrary date."""

import json
from itertools import count

from tests.workloads.hadoop_files import ms


def event(name, fields):
    return {"Event": f"SparkListener{name}", **fields}


def opening(name="app-1", cores=2, properties=None):
    return [
        event("LogStart", {"Spark Version": "3.5.0"}),
        event("EnvironmentUpdate", {"Spark Properties": properties or {}}),
        event("ApplicationStart", {"App ID": name, "User": "etl", "Timestamp": ms(-30)}),
        *([executor("1", cores, -20)] if cores else []),
    ]


def executor(name, cores, time, host=None, **fields):
    info = {"Host": host or f"host{name}", "Total Cores": cores, **fields}
    return event(
        "ExecutorAdded", {"Executor ID": name, "Timestamp": ms(time), "Executor Info": info}
    )


def removal(name, time, reason="Executor killed by driver."):
    fields = {"Executor ID": name, "Timestamp": ms(time), "Removed Reason": reason}
    return event("ExecutorRemoved", fields)


def info(stage, parents=(), rdd=None):
    rdds = [{"RDD ID": stage if rdd is None else rdd}]
    return {"Stage ID": stage, "Parent IDs": parents, "RDD Info": rdds}


def job(number, time, *stages, pool=None, query=None):
    ids = [stage["Stage ID"] for stage in stages]
    fields = {"Job ID": number, "Submission Time": ms(time), "Stage IDs": ids}
    properties = {"spark.scheduler.pool": pool, "spark.sql.execution.id": query}
    return [event("JobStart", {**fields, "Stage Infos": stages, "Properties": properties})]


def attempt(launch, finish, reason="Success", on="1", index=None, **more):
    """An attempt on an executor. `more` may give copy, locality, partition, mb and deserialize."""
    return {"launch": launch, "finish": finish, "reason": reason, "on": on, "index": index, **more}


_TASK_IDS = count()


def stage(number, submitted, *tasks, run=0, size=0):
    """A run of a stage. A task is an `attempt`, or the arguments for one."""
    ids = {"Stage ID": number, "Stage Attempt ID": run}
    listed = {**ids, "Submission Time": ms(submitted), "Number of Tasks": size}
    events = [event("StageSubmitted", {"Stage Info": listed})]
    for position, each in enumerate(t if isinstance(t, dict) else attempt(*t) for t in tasks):
        task = {
            "Task ID": next(_TASK_IDS),
            "Index": position if each["index"] is None else each["index"],
            "Partition ID": each.get("partition", -1),
            "Launch Time": ms(each["launch"]),
            "Executor ID": each["on"],
            "Host": f"host{each['on']}",
            "Locality": each.get("locality", "PROCESS_LOCAL"),
            "Speculative": each.get("copy", False),
        }
        end = {
            "Task Info": {**task, "Finish Time": ms(each["finish"])},
            "Task End Reason": {"Reason": each["reason"]},
        }
        if "mb" in each or "deserialize" in each:
            deserializing = round(1000 * each.get("deserialize", 0))
            end["Task Metrics"] = {
                "Executor Deserialize Time": deserializing,
                "Executor Run Time": ms(each["finish"]) - ms(each["launch"]) - deserializing,
                "Input Metrics": {"Bytes Read": each.get("mb", 0) * 2**20},
            }
        events += event("TaskStart", {**ids, "Task Info": task}), event("TaskEnd", {**ids, **end})
    return events


def back_to_back(on, times, start=0, **more):
    """Attempts of these lengths on one slot of an executor."""
    attempts = []
    for seconds in times:
        attempts.append(attempt(start, start + seconds, on=on, **more))
        start += seconds
    return attempts


def single(number, submitted, finish, **properties):
    """A job of one task."""
    start = job(number, submitted, info(number), **properties)
    return start + stage(number, submitted, (submitted, finish))


def log(*parts):
    events = [each for part in parts for each in part] + [
        event("ApplicationEnd", {"Timestamp": ms(70)})
    ]
    return "".join(json.dumps(each) + "\n" for each in events)


# Three tasks on two cores, a second stage, a pause of 3 s, and another job.
TWO_JOBS = log(
    opening(properties={"spark.yarn.queue": "night"}),
    job(0, 0, info(0), info(1, [0])),
    stage(0, 0, (1, 5), (1, 3), (3, 7)),
    stage(1, 7, (7.5, 9)),
    job(1, 12, info(2)),
    stage(2, 12, (12, 14)),
)
