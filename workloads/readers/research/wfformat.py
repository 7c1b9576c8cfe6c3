"""Reads WfCommons workflow instances, WfFormat 1.0 to 1.6: each task is a stage."""

import math
import re
from collections import Counter, defaultdict
from typing import Any

from workloads.errors import InputError
from workloads.model import LARGEST, SMALLEST, Application, Machine
from workloads.readers.clusters import holding
from workloads.readers.graphs import Files, GraphNode, strict_stages
from workloads.readers.interface import Context, Format, Recorded, Recording
from workloads.readers.json_text import parse_json
from workloads.readers.merge import application_name, read_each
from workloads.readers.streams.source import Source
from workloads.text import plural

Entry = dict[str, Any]

_MARK = re.compile(r'"workflow"\s*:\s*\{')


def _recognises(source: Source) -> bool:
    return bool(_MARK.search(source.head))


def _object(entry: Entry, key: str) -> Entry:
    value = entry.get(key)
    return value if isinstance(value, dict) else {}


def _list(entry: Entry, key: str) -> list[Any]:
    value = entry.get(key)
    return value if isinstance(value, list) else []


def _label(value: object) -> str:
    """An id or a name as text; empty if it is neither text nor a whole number."""
    return str(value).encode("utf-8", "replace").decode() if type(value) in (str, int) else ""


def _amount(entry: Entry, *keys: str) -> float | None:
    """The first usable number under one of `keys`, which name one field across versions."""
    for key in keys:
        if type(entry.get(key)) in (int, float, str):
            try:
                value = float(entry[key])
            except (ValueError, OverflowError):
                continue
            if value == 0 or SMALLEST <= value <= LARGEST:
                return value
    return None


def _seconds(task: Entry) -> float | None:
    return _amount(task, "runtimeInSeconds", "runtime")


def _tasks(workflow: Entry, context: Context) -> dict[str, Entry]:
    """The tasks by the key that edges use, with what their execution recorded."""
    split = "specification" in workflow
    holder = _object(workflow, "specification") if split else workflow
    if not any(isinstance(holder.get(key), list) for key in ("tasks", "jobs")):
        raise InputError("the workflow has no list of tasks")
    if split and not _object(workflow, "execution"):
        raise InputError("the workflow has no 'execution' part, and so no run times")
    listed = _list(holder, "tasks") or _list(holder, "jobs")
    context.count(tasks=len(listed), stages=len(listed))
    records = [run for run in _list(_object(workflow, "execution"), "tasks") if type(run) is dict]
    runs = {_label(run.get("id")): run for run in records}
    entries = [entry if isinstance(entry, dict) else {} for entry in listed]
    names = Counter(_label(entry.get("name")) for entry in entries)
    tasks: dict[str, Entry] = {}
    for position, entry in enumerate(entries, 1):
        name, identifier = _label(entry.get("name")), _label(entry.get("id"))
        # Up to 1.4 edges use names, but Nextflow repeats those.
        key = (identifier or name) if split or names[name] > 1 else (name or identifier)
        if key and key not in tasks:
            tasks[key] = runs.get(key, {}) | entry
        else:
            context.skip("task", "it has no id of its own", f"task {position}")
    used = {id(runs[key]) for key in tasks if key in runs}
    if unused := [_seconds(run) or 0.0 for run in records if id(run) not in used]:
        context.warn(
            f"skipped {plural(len(unused), 'execution record')} "
            f"({math.fsum(unused):,.6g} s): a later one has the same id, or no task has that id"
        )
    return tasks


def _listed_leads(tasks: dict[str, Entry], context: Context) -> dict[str, list[str]]:
    """The edges that `parents` or `children` give."""
    keys = {_label(task.get("id")): key for key, task in tasks.items()} | {k: k for k in tasks}
    keys.pop("", None)
    leads = {
        key: [keys.get(label, label) for label in map(_label, _list(task, "parents"))]
        for key, task in tasks.items()
    }
    for key, task in tasks.items():
        for child in map(_label, _list(task, "children")):
            if child in keys:
                leads[keys[child]].append(key)
            else:
                context.skip("edge", "its child is missing", f"{child!r:.80}")
    return leads


def _files(task: Entry, sizes: dict[str, float | None]) -> Files:
    """The files that a task reads and writes. From version 1.5, their bytes come from `sizes`."""

    def linked(link: str) -> dict[str, float | None]:
        files = {name: sizes.get(name) for name in map(_label, _list(task, f"{link}Files"))}
        for file in _list(task, "files"):
            if isinstance(file, dict) and _label(file.get("link")).lower() == link:
                name = _label(file.get("path")) + _label(file.get("name"))
                files[name] = _amount(file, "sizeInBytes", "size")  # in bytes, despite the schema
        files.pop("", None)
        return files

    return Files(linked("input"), linked("output"))


def _leads_by_files(files: dict[str, Files], context: Context) -> dict[str, list[str]]:
    """An edge from each task that writes a file to each other task that reads it."""
    writers = defaultdict(list)
    for key, own in files.items():
        for file in own.written:
            writers[file].append(key)
    context.count(edges=sum(len(writers[file]) for own in files.values() for file in own.read))
    return {
        key: [writer for file in own.read for writer in writers[file] if writer != key]
        for key, own in files.items()
    }


def _nodes(workflow: Entry, context: Context) -> dict[str, GraphNode]:
    tasks = _tasks(workflow, context)
    listed = _list(_object(workflow, "specification"), "files")
    sizes = {_label(f.get("id")): _amount(f, "sizeInBytes") for f in listed if isinstance(f, dict)}
    files = {key: _files(task, sizes) for key, task in tasks.items()}
    leads = _listed_leads(tasks, context)
    if not any(leads.values()):
        leads = _leads_by_files(files, context)
        if any(leads.values()):
            context.warn("no task lists a parent, so the edges follow the files that tasks share")
    nodes = {}
    for key, task in tasks.items():
        if (seconds := _seconds(task)) is None:
            context.skip("task", "it has no valid run time", f"{key!r:.80}")
            nodes[key] = GraphNode(leads[key], files=files[key])
        else:
            cores = _amount(task, "coreCount", "cores") or 1.0
            nodes[key] = GraphNode(leads[key], 1, seconds, cores, files=files[key])
    return nodes


def _machines(run: Entry, context: Context) -> list[Machine]:
    machines = {}
    for entry in _list(run, "machines"):
        entry = entry if isinstance(entry, dict) else {}
        name = _label(entry.get("nodeName"))
        cores = _amount(_object(entry, "cpu"), "coreCount", "count")
        if name and cores:
            machines[name] = Machine(name, vcores=cores)
        else:
            where = f"{name!r:.80}" if name else ""
            context.skip("machine", "it has no name or no core count", where)
    context.allow_machines(len(machines))
    return list(machines.values())


def _read_file(source: Source, context: Context) -> Recording:
    document = parse_json(source.text(), context.limits)
    workflow = _object(document, "workflow") if isinstance(document, dict) else {}
    if not workflow:
        raise InputError("it has no 'workflow' object, which every WfFormat file needs")
    nodes = _nodes(workflow, context)
    name = _label(document.get("name")) or application_name(source, context, "workflow")
    application = Application(name, strict_stages(nodes, context, f"workflow {name!r:.80}"))

    run = _object(workflow, "execution") or workflow
    machines = _machines(run, context)
    enlarged = holding(machines, [application])
    if enlarged != machines:
        context.warn(
            "a task has more cores than any recorded machine, so those are enlarged",
            cluster="recorded",
        )
    elif [machine.vcores for machine in machines] == [1]:
        context.warn(
            "the recorded cluster is a single core, which may be a placeholder; "
            "set the real one with --cluster",
            cluster="recorded",
        )
    seconds = math.fsum(stage.work for stage in application.stages)
    makespan = _amount(run, "makespanInSeconds", "makespan") or None
    return Recording([Recorded(application, seconds, makespan)], enlarged)


FORMAT = Format("a WfFormat workflow", _recognises, read_each(_read_file, single=True))
