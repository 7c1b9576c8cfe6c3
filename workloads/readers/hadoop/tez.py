"""Tez histories, as its simple history logging writes them: one JSON entity a line."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

import msgspec
from msgspec import Struct

from workloads.errors import InputError
from workloads.limits import LimitError
from workloads.readers.hadoop.configuration import Configuration
from workloads.readers.hadoop.counters import read_counters
from workloads.readers.hadoop.history import (
    AttemptStatus,
    HadoopAttempt,
    History,
    StageHistory,
    WorkflowStep,
    blames_node_loss,
    host_name,
)
from workloads.readers.hadoop.json_records import Long, clean_name, warn_if_not_utf8
from workloads.readers.hadoop.recording import count_history, distinct_runs, recording
from workloads.readers.hadoop.settings import tez_container, tez_settings
from workloads.readers.incidents import first_line, one_line
from workloads.readers.interface import Context, Format, Recording
from workloads.readers.json_text import parse_json
from workloads.readers.streams.source import Source

# An id holds those of all that it belongs to: application, DAG, vertex and task.
_ID = re.compile(
    r"(?:tez_)?(application|dag|vertex|task|attempt)"
    r"_([0-9]+_[0-9]+)(?:_([0-9]+))?(?:_([0-9]+))?(?:_([0-9]+))?(?:_[0-9]+)?"
)
_OUTCOMES: dict[str, AttemptStatus] = {"SUCCEEDED": "succeeded", "FAILED": "failed"}
_DAG_OUTCOMES = {
    "SUCCEEDED": "succeeded",
    "FAILED": "failed",
    "ERROR": "failed",
    "KILLED": "killed",
}


class _Counter(Struct, rename="camel"):
    counter_name: str = ""
    counter_value: Long = 0


class _CounterGroup(Struct, rename="camel"):
    counter_group_name: str = ""
    counters: list[_Counter] = []


class _Counters(Struct, rename="camel"):
    counter_groups: list[_CounterGroup] = []


class _PlanVertex(Struct, rename="camel"):
    vertex_name: str


class _PlanEdge(Struct, rename="camel"):
    input_vertex_name: str
    output_vertex_name: str
    data_movement_type: str = ""


class _Plan(Struct, rename="camel"):
    dag_name: str | None = None
    vertices: list[_PlanVertex] = []
    edges: list[_PlanEdge] = []


class _EntityInfo(Struct, rename="camel"):
    """The fields that we read from a Tez history record, whether of a DAG, a vertex
    or an attempt.
    """

    user: str | None = None
    config: dict[str, Any] | None = None
    queue_name: str | None = None
    dag_plan: _Plan | None = None
    vertex_name_id_mapping: dict[str, str] = {}
    vertex_name: str | None = None
    num_tasks: Long | None = None
    num_completed_tasks: Long | None = None
    start_time: Long = 0
    end_time: Long = 0
    status: str | None = None
    diagnostics: str | None = None
    task_attempt_error_enum: str | None = None
    node_id: str | None = None
    counters: _Counters | None = None


class _EntityEvent(Struct):
    eventtype: str
    ts: Long = 0


class _Related(Struct):
    entity: str | None = None
    entitytype: str = ""


class _Entity(Struct):
    entity: str
    events: list[_EntityEvent] = []
    related: list[_Related] = msgspec.field(default_factory=list, name="relatedEntities")
    otherinfo: _EntityInfo = msgspec.field(default_factory=_EntityInfo)

    def related_to(self, type: str) -> str:
        return next(
            (related.entity or "" for related in self.related if related.entitytype == type), ""
        )


@dataclass
class _VertexLog:
    name: str = ""
    started: int = 0
    declared: int = 0
    tasks: dict[str, dict[str, HadoopAttempt]] = field(default_factory=lambda: defaultdict(dict))
    """The attempts of each task, by their ids."""


@dataclass
class _DagLog:
    history: History
    plan: _Plan | None = None
    last_time: int = 0
    vertices: dict[str, _VertexLog] = field(default_factory=lambda: defaultdict(_VertexLog))


class _HistoryBuilder:
    """Gathers the entities of all files. An event that comes twice changes nothing."""

    def __init__(self) -> None:
        self.applications: dict[str, _EntityInfo] = {}
        self.dags: dict[tuple[str, str], _DagLog] = {}
        self.running: dict[str, tuple[int, int, str, str]] = {}
        """For each started attempt: its container's start, its own start, its host and container
        id.
        """
        self.ended: set[str] = set()
        self._unused: dict[str, int] = {}  # the launch of each container that has run nothing yet

    def add(self, entity: _Entity) -> None:
        if not (match := _ID.fullmatch(entity.entity)):
            for event in entity.events:
                if event.eventtype == "CONTAINER_LAUNCHED":
                    self._unused[entity.entity.removeprefix("tez_")] = event.ts
            return
        kind, application, number, vertex, task = match.groups()
        if kind == "application" or number is None:
            self.applications.setdefault(application, entity.otherinfo)
            return
        if (application, number) not in self.dags:
            # A session runs its DAGs one after another.
            history = History(f"dag_{application}_{number}", [], step=WorkflowStep(application))
            self.dags[application, number] = _DagLog(history)
        dag = self.dags[application, number]
        dag.last_time = max([dag.last_time, *(event.ts for event in entity.events)])
        if vertex is None:
            self._describe_dag(dag, entity)
        elif task is None:
            self._describe_vertex(dag.vertices[vertex], entity)
        elif kind == "attempt":
            self._describe_attempt(dag.vertices[vertex], task, entity)

    def end_running_attempts(self) -> None:
        """End the attempts that have no end event at the time when their failed or unfinished DAG
        stopped.
        """
        for id, (_, started, host, _) in self.running.items():
            if id not in self.ended and (match := _ID.fullmatch(id)):
                _, application, number, vertex, task = match.groups()
                dag = self.dags[application, number]
                if dag.history.incomplete:
                    attempt = HadoopAttempt(started, dag.last_time, host, "killed")
                    dag.vertices[vertex].tasks[task][id] = attempt
                    self.ended.add(id)

    def _describe_dag(self, dag: _DagLog, entity: _Entity) -> None:
        history, info = dag.history, entity.otherinfo
        dag.plan = dag.plan or info.dag_plan
        history.user = clean_name(entity.related_to("user"), history.user)
        history.queue = clean_name(info.queue_name, history.queue)
        for name, id in info.vertex_name_id_mapping.items():
            dag.vertices[id.rpartition("_")[2]].name = clean_name(name, "")
        for event in entity.events:
            if event.eventtype == "DAG_FINISHED":
                history.outcome = _DAG_OUTCOMES.get(clean_name(info.status).upper())
                history.diagnostics = first_line(info.diagnostics)
                history.finish = max(0, info.end_time or event.ts)
                history.launch = max(0, info.start_time) or history.launch
            elif event.eventtype == "DAG_STARTED":
                history.launch = history.launch or max(0, event.ts)
            elif event.eventtype == "DAG_SUBMITTED":
                history.submit = history.submit or max(0, event.ts)

    def _describe_vertex(self, vertex: _VertexLog, entity: _Entity) -> None:
        info = entity.otherinfo
        vertex.name = clean_name(info.vertex_name, vertex.name)
        if info.num_tasks is not None:
            vertex.declared = info.num_tasks
        for event in entity.events:
            if event.eventtype == "VERTEX_STARTED":
                vertex.started = vertex.started or max(0, event.ts)
            elif event.eventtype == "VERTEX_FINISHED" and info.num_completed_tasks is not None:
                vertex.declared = info.num_completed_tasks  # Tez may have merged tasks

    def _describe_attempt(self, vertex: _VertexLog, task: str, entity: _Entity) -> None:
        for event in entity.events:
            if event.eventtype == "TASK_ATTEMPT_STARTED":
                # A container that was launched for this vertex was starting up for this attempt.
                launch = self._unused.pop(container := entity.related_to("containerId"), 0)
                begin = launch if 0 < vertex.started <= launch <= event.ts else event.ts
                self.running.setdefault(entity.entity, (begin, event.ts, _host(entity), container))
            elif event.eventtype == "TASK_ATTEMPT_FINISHED":
                self.ended.add(entity.entity)
                attempt = self._attempt(entity, event.ts)
                # A later failure cancels a success, but the container was freed at the first end.
                first = vertex.tasks[task].setdefault(entity.entity, attempt)
                if attempt.outcome != "succeeded":
                    vertex.tasks[task][entity.entity] = first._replace(
                        outcome=attempt.outcome, host_lost=attempt.host_lost
                    )

    def _attempt(self, entity: _Entity, time: int) -> HadoopAttempt:
        info = entity.otherinfo
        begin, started, host, container = self.running.get(entity.entity, (0, 0, "", ""))
        start, finish = info.start_time or started, info.end_time or time
        launching = min(started - begin, start - 1) if 0 < start <= finish else 0
        counters = _counters(info)
        shuffle = _longest_shuffle(info) or counters.get("SHUFFLE_PHASE_TIME")
        reason = f"{info.task_attempt_error_enum} {info.diagnostics}"
        return HadoopAttempt(
            start - launching,
            finish,
            host or _host(entity),
            _OUTCOMES.get(clean_name(info.status).upper(), "killed"),
            shuffled=0 if shuffle is None else min(start + shuffle, finish),
            input_mb=max(0, *(counters.get(n, 0) for n in ("HDFS_BYTES_READ", "SHUFFLE_BYTES")))
            / 2**20,
            cpu=max(0, counters.get("CPU_MILLISECONDS", 0)),
            counters=read_counters(counters),
            host_lost=max(0, finish) if blames_node_loss(reason) else 0,
            error=first_line(info.diagnostics),
            launching=launching,
            container=container,
        )


def _host(entity: _Entity) -> str:
    node = entity.related_to("nodeId") or entity.otherinfo.node_id or ""
    return host_name(re.sub(":[0-9]+$", "", node))


def _counters(info: _EntityInfo) -> dict[str, int]:
    """An attempt's counters, by name. The per-input groups (`TaskCounter_*`) are left out."""
    groups = info.counters.counter_groups if info.counters else ()
    return {
        counter.counter_name: counter.counter_value
        for group in groups
        if not group.counter_group_name.startswith("TaskCounter_")
        for counter in group.counters
    }


def _longest_shuffle(info: _EntityInfo) -> int:
    """The longest shuffle of any one input, in milliseconds, or 0 if inputs are not listed.

    Inputs are fetched side by side, but the attempt's own counter is their sum.
    """
    groups = info.counters.counter_groups if info.counters else ()
    times = (
        counter.counter_value
        for group in groups
        if group.counter_group_name.startswith("TaskCounter_")
        for counter in group.counters
        if counter.counter_name == "SHUFFLE_PHASE_TIME"
    )
    return max([0, *times])


def _history(dag: _DagLog, application: _EntityInfo, context: Context) -> History:
    """Build a DAG's history. Its time runs from its start, as in Tez's own reports."""
    history, conf = dag.history, Configuration(application.config or {}, context)
    history.accepted, history.label = history.submit, one_line(dag.plan and dag.plan.dag_name)
    history.submit = history.launch = history.launch or history.submit
    history.settings, history.reuses_containers = tez_settings(conf), True
    if history.user == "default":
        history.user = clean_name(application.user)
    if history.queue == "default":
        history.queue = clean_name(conf.text("tez.queue.name", "mapreduce.job.queuename"))
    size = tez_container(conf)
    stages: dict[str, StageHistory] = {}
    planned = [clean_name(vertex.vertex_name) for vertex in dag.plan.vertices] if dag.plan else []
    for number, vertex in sorted(dag.vertices.items()):
        name = vertex.name if vertex.name and vertex.name not in stages else f"vertex {number}"
        stage = stages[name] = StageHistory(name, size, kept_if_empty=True)
        stage.ready, stage.declared = vertex.started, vertex.declared
        for task, attempts in vertex.tasks.items():
            stage.add_task(task, attempts.values())
    unplanned = [name for name, stage in stages.items() if stage.tasks and name not in planned]
    if unplanned or not _add_edges(stages, dag.plan or _Plan()):
        context.warn(
            f"{history.name!r:.80} has no usable plan, so its order is inferred: "
            "each vertex waits for those that ended before it began"
        )
        _infer_order(list(stages.values()), context)
    history.stages = list(stages.values())
    return history


def _add_edges(stages: dict[str, StageHistory], plan: _Plan) -> bool:
    """Join the stages as the plan says, unless that makes a cycle."""
    leads: dict[str, dict[str, bool]] = defaultdict(dict)
    for edge in plan.edges:
        # A task needs all of a broadcast or one-to-one input before it can do anything.
        shuffles = edge.data_movement_type in ("SCATTER_GATHER", "CUSTOM")
        leads[clean_name(edge.output_vertex_name)][clean_name(edge.input_vertex_name)] = shuffles
    try:
        for name in TopologicalSorter(leads).static_order():
            stages.setdefault(name, StageHistory(name, kept_if_empty=True)).leads = leads[name]
    except CycleError:
        return False
    return True


def _infer_order(stages: Sequence[StageHistory], context: Context) -> None:
    ends = {stage.name: stage.finish for stage in stages if stage.tasks}
    context.count(edges=len(ends) * (len(ends) - 1) // 2)
    for stage in stages:
        start = min((task.kept.start for task in stage.tasks), default=0)
        stage.waits_for = [name for name, end in ends.items() if end < start]


def _entities(source: Source, context: Context) -> Iterator[_Entity]:
    for number, line in enumerate(source.lines(), 1):
        if not (text := line.strip("\x01 \t")):
            continue
        warn_if_not_utf8(text, context)
        try:
            yield msgspec.convert(parse_json(text, context.limits), _Entity, strict=False)
        except LimitError:
            raise
        except InputError:
            context.skip("line", "cut off or not JSON", context.place(source, number))
        except (msgspec.ValidationError, ValueError):
            context.skip("line", "not an event of a Tez history", context.place(source, number))


def _read(sources: Sequence[Source], context: Context) -> Recording:
    log = _HistoryBuilder()
    for source in sources:
        with context.reading(source):
            for entity in _entities(source, context):
                log.add(entity)
    if not log.dags:
        cause = "the session ran no query" if log.applications else "no line of it is a Tez event"
        raise InputError(f"it records no DAG: {sources[0].damage or cause}")
    log.end_running_attempts()
    histories = []
    for (application, _), dag in log.dags.items():
        histories.append(_history(dag, log.applications.get(application, _EntityInfo()), context))
        count_history(histories[-1], context)
    unended = [id for id in log.running if id not in log.ended]
    context.skip("attempt", "never ended", f"{unended[:1]!s:.80}".strip("[]"), len(unended))
    return recording(distinct_runs(histories, "DAG", context), context)


def _recognises(source: Source) -> bool:
    """True for a Tez history. Its first line may be longer than `source.head`."""
    entity = r'"entitytype"\s*+:\s*+"TEZ_|"entity"\s*+:\s*+"tez_app'
    listing = re.match(r'\s*+\{\s*+"entities"', source.head)
    return re.search(entity, source.head) is not None and not listing


FORMAT = Format("a Tez history", _recognises, read=_read)
