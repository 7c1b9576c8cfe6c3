"""MapReduce job history: `.jhist` files, each with the `_conf.xml` beside it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

import msgspec

from workloads.errors import InputError
from workloads.readers.hadoop.avro_events import events
from workloads.readers.hadoop.configuration import configuration_beside
from workloads.readers.hadoop.counters import Counters, read_counters
from workloads.readers.hadoop.history import (
    AttemptStatus,
    HadoopAttempt,
    History,
    blames_node_loss,
    host_name,
    maps_and_reduces,
    rack_name,
)
from workloads.readers.hadoop.json_records import Long, clean_name
from workloads.readers.hadoop.recording import count_history, distinct_runs, mapreduce_recording
from workloads.readers.hadoop.settings import (
    UBER,
    mapreduce_container,
    mapreduce_settings,
    priority,
)
from workloads.readers.hadoop.workflows import workflow_step
from workloads.readers.incidents import first_line, one_line
from workloads.readers.interface import Context, Format, Recording
from workloads.readers.parallel import read_groups
from workloads.readers.streams.source import Source

_ATTEMPT = re.compile(r"(MAP|REDUCE|SETUP)_ATTEMPT_(STARTED|FINISHED|FAILED|KILLED)")
_OUTCOMES: dict[str, AttemptStatus] = {
    "FINISHED": "succeeded",
    "FAILED": "failed",
    "KILLED": "killed",
}
_JOB_OUTCOMES = {
    "JOB_FINISHED": "succeeded",
    "JOB_FAILED": "failed",
    "JOB_ERROR": "failed",
    "JOB_KILLED": "killed",
}
# A reduce's shuffle, or what a map read from a file system other than its local disk.
_INPUT_COUNTER = re.compile(r"REDUCE_SHUFFLE_BYTES|(?!FILE_)[A-Z0-9]+_BYTES_READ")


class _Counter(msgspec.Struct):
    name: str = ""
    value: Long = 0


class _CounterGroup(msgspec.Struct):
    counts: list[_Counter] = []


class _Counters(msgspec.Struct):
    groups: list[_CounterGroup] = []


class _JobEvent(msgspec.Struct, rename="camel"):
    """The fields that we read from a job history event. One class serves all kinds of event."""

    jobid: str = ""
    job_name: str = ""
    job_status: str = ""
    diagnostics: str = ""
    workflow_id: str = ""
    workflow_node_name: str = ""
    workflow_adjacencies: str = ""
    user_name: str = ""
    job_queue_name: str = ""
    priority: str = ""
    uberized: bool = False
    total_maps: Long = 0
    total_reduces: Long = 0
    taskid: str = ""
    split_locations: str = ""
    attempt_id: str = ""
    tracker_name: str = ""
    hostname: str = ""
    rackname: str = ""
    error: str = ""
    submit_time: Long = 0
    launch_time: Long = 0
    start_time: Long = 0
    finish_time: Long = 0
    shuffle_finish_time: Long = 0
    counters: Any = None


def _event(value: object) -> _JobEvent:
    """Convert an event's fields. Avro's JSON wraps optional fields, as in {"string": "a"}."""
    if isinstance(value, dict):
        value = {
            key: next(iter(field.values()))
            if isinstance(field, dict) and len(field) == 1
            else field
            for key, field in value.items()
            if field is not None
        }
    return msgspec.convert(value, _JobEvent, strict=False)


def _usage(counters: object) -> tuple[float, int, Counters]:
    """An attempt's MB of input, its milliseconds on the processor, and its other counters."""
    try:
        groups = msgspec.convert(counters, _Counters, strict=False).groups
    except (msgspec.ValidationError, ValueError):
        return 0.0, 0, Counters()
    values = {counter.name: max(0, counter.value) for group in groups for counter in group.counts}
    read = max((values[name] for name in filter(_INPUT_COUNTER.fullmatch, values)), default=0)
    return read / 2**20, values.get("CPU_MILLISECONDS", 0), read_counters(values)


class _JobBuilder:
    """Gathers the events of one job."""

    def __init__(self) -> None:
        self.history = History("", maps_and_reduces())
        self.started: dict[str, _JobEvent] = {}
        self.ended: dict[str, tuple[str, str, HadoopAttempt]] = {}
        """The kind, task id and record of each attempt that ended. The start is added later."""
        self.masters: set[int] = set()
        """When each attempt of its application master started."""
        self.submission = _JobEvent()
        self._splits: dict[str, str] = {}
        self._kinds: dict[str, str] = {}
        self._last_time = 0

    def add(self, type: str, event: _JobEvent) -> None:
        self._last_time = max(self._last_time, event.start_time, event.finish_time)
        if match := _ATTEMPT.fullmatch(type):
            if match[2] == "STARTED":
                self.started[event.attempt_id], self._kinds[event.attempt_id] = event, match[1]
            else:
                self._end_attempt(match[1], _OUTCOMES[match[2]], event)
        elif type == "AM_STARTED":
            self.masters.add(event.start_time)
        elif type == "TASK_STARTED":
            self._splits[event.taskid] = event.split_locations
        elif type.startswith("JOB_"):
            self._describe(type, event)

    def _end_attempt(self, kind: str, outcome: AttemptStatus, event: _JobEvent) -> None:
        host = host_name(event.hostname)
        if host and (rack := rack_name(f"{event.rackname}/")):
            self.history.racks[host] = rack
        attempt = HadoopAttempt(
            0, event.finish_time, host, outcome, event.shuffle_finish_time, *_usage(event.counters)
        )
        # A later failure cancels a success, but the container was freed at the first end.
        *_, first_end = self.ended.get(event.attempt_id, (attempt,))
        lost = max(0, event.finish_time) if blames_node_loss(event.error) else 0
        attempt = first_end._replace(outcome=outcome, host_lost=lost, error=first_line(event.error))
        self.ended[event.attempt_id] = kind, event.taskid, attempt

    def _describe(self, type: str, event: _JobEvent) -> None:
        history = self.history
        history.name = history.name or clean_name(event.jobid, "")
        history.user = clean_name(event.user_name, history.user)
        history.queue = clean_name(event.job_queue_name, history.queue)
        history.submit = history.submit or max(0, event.submit_time)
        history.launch = history.launch or max(0, event.launch_time)
        history.settings |= priority(event.priority) | ({UBER: "true"} if event.uberized else {})
        history.label = history.label or one_line(event.job_name)
        if type == "JOB_SUBMITTED":
            self.submission = event
        elif type == "JOB_INITED":
            maps, reduces = history.stages
            maps.declared, reduces.declared = event.total_maps, event.total_reduces
        elif type in _JOB_OUTCOMES:
            history.finish, history.diagnostics = (
                max(0, event.finish_time),
                one_line(event.diagnostics),
            )
            # Some releases write a killed job's end as JOB_FAILED.
            history.outcome = "killed" if event.job_status == "KILLED" else _JOB_OUTCOMES[type]

    def add_tasks(self) -> None:
        """Add the tasks to the history. Call this after the last event."""
        self.history.master_starts = sorted(filter(None, self.masters))
        if self.history.incomplete:  # attempts with no end ran until the job stopped
            for id in self.started:
                if id not in self.ended:
                    attempt = HadoopAttempt(0, self._last_time, outcome="killed")
                    self.ended[id] = self._kinds[id], "", attempt
        tasks: dict[tuple[str, str], list[HadoopAttempt]] = defaultdict(list)
        for id, (kind, task, attempt) in self.ended.items():
            start = self.started.get(id, _JobEvent())
            host = attempt.host or host_name(start.tracker_name)
            attempt = attempt._replace(start=start.start_time, host=host)
            tasks[kind, task or start.taskid or id].append(attempt)
        history = self.history
        for (kind, task), attempts in tasks.items():
            if kind == "SETUP":
                done = (a for a in attempts if a.outcome == "succeeded" and 0 < a.start <= a.finish)
                history.setup, history.slotted = next(done, history.setup), True
            else:
                hosts = map(host_name, self._splits.get(task, "").split(","))
                history.stages[kind == "REDUCE"].add_task(task, attempts, [*filter(None, hosts)])


def _histories(source: Source, context: Context) -> list[History]:
    """Read the job in a file. There are several if somebody has concatenated files."""
    found: list[_JobBuilder] = []
    for where, type, value in events(source, context):
        try:
            type, event = type.upper(), _event(value)
        except (msgspec.ValidationError, ValueError):
            context.skip("event", "with a bad field", where)
            continue
        if not found or (type == "JOB_SUBMITTED" and _starts_new_job(found[-1].history, event)):
            found.append(_JobBuilder())
        found[-1].add(type, event)
    if not found:
        raise InputError("no event of a job history can be read in it")
    for job in found:
        job.add_tasks()
        history = job.history
        history.name = history.name or clean_name(PurePosixPath(source.name).stem, "job")
        _configure(history, job.submission, source, context)
        never_ended = len(job.started.keys() - job.ended.keys())
        context.skip("attempt", "never ended", f"in {history.name!r:.80}", never_ended)
    return [job.history for job in found]


def _starts_new_job(history: History, submission: _JobEvent) -> bool:
    return bool(history.submit) and (
        bool(history.finish) or history.name != clean_name(submission.jobid, "")
    )


def _configure(history: History, submission: _JobEvent, source: Source, context: Context) -> None:
    """Apply `JOBID_conf.xml`. In a staging folder, its name also has the master's attempt."""
    own = PurePosixPath(source.name).name.partition(".jhist")[0]
    stems = dict.fromkeys([history.name, own, *(f"{history.name}_{n}" for n in (1, 2))])
    names = [f"{stem}_conf.xml" for stem in stems if re.fullmatch(r"[\w.+%-]{1,200}", stem)]
    conf = configuration_beside(source, names, context)
    if not conf:
        context.warn(
            "a job with no _conf.xml beside it gets containers of 1 vcore and 1,024 MB",
            cluster="given",
        )
    history.step = workflow_step(
        conf, submission.workflow_id, submission.workflow_node_name, submission.workflow_adjacencies
    )
    history.settings = mapreduce_settings(conf) | history.settings
    for stage in history.stages:
        if UBER in history.settings:  # it did run as an uber task, so it met the limits
            history.settings[f"mapreduce.job.ubertask.max{stage.name}s"] = str(len(stage.tasks))
        stage.size = mapreduce_container(conf, stage.name)


def _read_file(sources: Sequence[Source], context: Context) -> list[History]:
    [source] = sources
    histories = _histories(source, context)
    for history in histories:
        count_history(history, context)
    return histories


def _read(sources: Sequence[Source], context: Context) -> Recording:
    histories = read_groups(_read_file, [[source] for source in sources], context)
    return mapreduce_recording(distinct_runs(histories, "job", context), context)


def _recognises(source: Source) -> bool:
    mark = r'\A\s*+(?i:avro-(json|binary))\b|"event"\s*+:\s*+\{\s*+"org\.apache\.hadoop\.mapreduce'
    return re.search(mark, source.head) is not None


FORMAT = Format("a job history file", _recognises, read=_read)
