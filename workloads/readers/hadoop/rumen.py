"""Rumen job traces and topologies."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from msgspec import Struct, field

from workloads.errors import InputError
from workloads.model import Machine
from workloads.readers.hadoop.configuration import Configuration
from workloads.readers.hadoop.counters import Counters
from workloads.readers.hadoop.history import (
    AttemptStatus,
    HadoopAttempt,
    History,
    StageHistory,
    host_name,
    maps_and_reduces,
    rack_name,
)
from workloads.readers.hadoop.json_records import Long, clean_name, has_key, records
from workloads.readers.hadoop.lost_hosts import mark_lost_hosts
from workloads.readers.hadoop.recording import count_history, distinct_runs, mapreduce_recording
from workloads.readers.hadoop.settings import mapreduce_container, mapreduce_settings, priority
from workloads.readers.hadoop.workflows import workflow_step
from workloads.readers.incidents import one_line
from workloads.readers.interface import Context, Format, Recording
from workloads.readers.streams.source import Source

_OUTCOMES: dict[str, AttemptStatus] = {"SUCCESS": "succeeded", "FAILED": "failed"}
_JOB_OUTCOMES = {"SUCCESS": "succeeded", "FAILED": "failed", "KILLED": "killed"}


class _Usage(Struct, rename="camel", frozen=True):
    cumulative_cpu_usage: Long | None = None


class _AttemptEntry(Struct, rename="camel", frozen=True):
    result: str | None = None
    start_time: Long | None = None
    finish_time: Long | None = None
    shuffle_finished: Long | None = None
    host_name: str | None = None
    hdfs_bytes_read: Long | None = None
    reduce_shuffle_bytes: Long | None = None
    hdfs_bytes_written: Long | None = None
    map_input_records: Long | None = None
    map_output_records: Long | None = None
    reduce_input_records: Long | None = None
    reduce_output_records: Long | None = None
    resource_usage_metrics: _Usage | None = None


class _Location(Struct):
    layers: list[str | None] | None = None


class _TaskEntry(Struct, rename="camel"):
    task_id: str | None = field(default=None, name="taskID")
    task_type: str | None = None
    attempts: list[_AttemptEntry] | None = None
    preferred_locations: list[_Location | None] | None = None
    input_bytes: Long | None = None


class _JobEntry(Struct, rename="camel"):
    id: str | None = field(default=None, name="jobID")
    job_name: str | None = None
    user: str | None = None
    queue: str | None = None
    priority: str | int | None = None
    outcome: str | None = None
    submit_time: Long | None = None
    launch_time: Long | None = None
    finish_time: Long | None = None
    total_maps: Long | None = None
    total_reduces: Long | None = None
    map_tasks: list[_TaskEntry] | None = None
    reduce_tasks: list[_TaskEntry] | None = None
    other_tasks: list[_TaskEntry] | None = None
    properties: dict[str, Any] | None = field(default=None, name="jobProperties")


class _TopologyNode(Struct):
    name: str | None = None
    children: "list[_TopologyNode] | None" = None


def _attempt(record: _AttemptEntry, task: _TaskEntry) -> HadoopAttempt:
    sizes = record.reduce_shuffle_bytes, record.hdfs_bytes_read, task.input_bytes
    return HadoopAttempt(
        record.start_time or 0,
        record.finish_time or 0,
        host_name(record.host_name),
        _OUTCOMES.get(clean_name(record.result).upper(), "killed"),
        shuffled=record.shuffle_finished or 0,
        input_mb=next((size for size in sizes if size and size > 0), 0) / 2**20,
        cpu=max(0, (record.resource_usage_metrics or _Usage()).cumulative_cpu_usage or 0),
        counters=Counters(
            input_records=max(0, record.map_input_records or 0, record.reduce_input_records or 0),
            output_records=max(
                0, record.map_output_records or 0, record.reduce_output_records or 0
            ),
            output_bytes=max(0, record.hdfs_bytes_written or 0),
        ),
    )


def _add_tasks(stage: StageHistory, tasks: Sequence[_TaskEntry], context: Context) -> None:
    """Add each task once. A task that is listed again may bring more attempts."""
    by_id: dict[str | int, list[_TaskEntry]] = defaultdict(list)
    for number, task in enumerate(tasks):
        by_id[task.task_id or number].append(task)
    for id, (task, *repeats) in by_id.items():
        context.skip("task", "listed twice", f"{id!r:.80}", len(repeats))
        attempts = dict.fromkeys(a for entry in (task, *repeats) for a in entry.attempts or ())
        places = (location.layers for location in task.preferred_locations or () if location)
        hosts = [host_name(layers[-1]) for layers in places if layers]
        stage.add_task(
            str(id), (_attempt(attempt, task) for attempt in attempts), [*filter(None, hosts)]
        )


def _history(record: _JobEntry, number: int, context: Context) -> History:
    conf = Configuration(record.properties or {}, context)
    history = History(
        clean_name(record.id, f"job_{number}" if number else "job"),
        maps_and_reduces(),
        clean_name(record.user),
        clean_name(record.queue),
        submit=max(0, record.submit_time or 0),
        launch=max(0, record.launch_time or 0),
        finish=max(0, record.finish_time or 0),
        slotted=bool(record.other_tasks),
        settings=mapreduce_settings(conf) | priority(str(record.priority)),
        label=one_line(record.job_name),
        outcome=_JOB_OUTCOMES.get(clean_name(record.outcome).upper()),
        step=workflow_step(conf),
    )
    listed = (record.map_tasks, record.total_maps), (record.reduce_tasks, record.total_reduces)
    for stage, (tasks, declared) in zip(history.stages, listed, strict=True):
        stage.size = mapreduce_container(conf, stage.name)
        stage.declared = declared or 0
        _add_tasks(stage, tasks or (), context)
        paths = {attempt.host_name or "" for task in tasks or () for attempt in task.attempts or ()}
        history.racks |= {host_name(p): rack_name(p) for p in sorted(filter(rack_name, paths))}
    setups = StageHistory("set-up")
    other_tasks = record.other_tasks or ()
    _add_tasks(
        setups, [t for t in other_tasks if clean_name(t.task_type).upper() == "SETUP"], context
    )
    history.setup = next((task.kept for task in setups.tasks if task.succeeded), None)
    return history


def _read(sources: Sequence[Source], context: Context) -> Recording:
    histories: list[History] = []
    for source in sources:
        with context.reading(source):
            for record in records(source, context, _JobEntry, {"jobID", "mapTasks", "reduceTasks"}):
                histories.append(_history(record, len(histories), context))
                count_history(histories[-1], context)
    histories = distinct_runs(histories, "job", context)
    mark_lost_hosts(histories)
    return mapreduce_recording(histories, context)


def _hosts(source: Source, context: Context) -> list[Machine]:
    """Read the hosts, which are the leaves of the tree. Their size comes from `--model`."""
    racks: dict[str, str] = {}
    for root in records(source, context, _TopologyNode, {"children"}):
        racked = any(node.children for node in root.children or ())
        level = [("", node) for node in root.children or () if node.children or not racked]
        while level:
            racks |= {host_name(node.name): rack for rack, node in level if not node.children}
            level = [
                (rack_name(f"{rack}/{node.name or ''}/"), child)
                for rack, node in level
                for child in node.children or ()
            ]
    context.skip("host", "no name", count="" in racks)
    racks.pop("", None)
    if not racks:
        raise InputError("the topology has no host")
    context.allow_machines(len(racks))
    node = Machine("node", vcores=context.model["vcores"], memory_mb=context.model["memory_mb"])
    return [replace(node, name=name, rack=rack or None) for name, rack in racks.items()]


def _is_topology(source: Source) -> bool:
    """True for a Rumen topology.

    A workflow file also has "children", but no "<root>" and other keys.
    """
    other_key = re.search(r'"(?!name"|children")[^"\n]{0,80}+"\s*+:', source.head)
    return has_key(source, "children") and ('"<root>"' in source.head or not other_key)


FORMAT = Format(
    "a Rumen trace",
    lambda source: has_key(source, "mapTasks|reduceTasks|computonsPerMapInputByte|attemptID"),
    read=_read,
)
TOPOLOGY = Format(
    "a Rumen topology", _is_topology, machines=_hosts, model={"vcores": 8, "memory_mb": 8192}
)
