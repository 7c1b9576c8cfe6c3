"""The fields of Spark's events that we read, and the parser that splits a file into events."""

import re
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec
from msgspec import Struct, field

from workloads.limits import LimitError
from workloads.readers.incidents import one_line
from workloads.readers.interface import Context
from workloads.readers.json_text import check_nesting
from workloads.readers.streams.source import Source

_Long = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_Time = Annotated[int, msgspec.Meta(ge=-(2**50), le=2**50)]
_Amount = Annotated[float, msgspec.Meta(ge=0, le=1e18)]


def _key(name: str) -> str:
    """Spark's key for a field: `stage_id` is "Stage ID"."""
    words = name.title().replace("_", " ").replace("Rdd", "RDD").replace(" Of ", " of ")
    words = words.replace("Jvm Gc", "JVM GC")
    return words if name == "resource_profile_id" else words.replace("Id", "ID")


class _StorageLevel(Struct, rename=_key, frozen=True, gc=False):
    use_memory: bool = False
    use_disk: bool = False


class _Rdd(Struct, rename=_key, gc=False):
    rdd_id: _Long = -1
    barrier: bool = False
    name: str | None = None
    scope: str | None = None
    number_of_partitions: _Long = 0
    storage_level: _StorageLevel = _StorageLevel()

    @property
    def cached(self) -> bool:
        return self.storage_level.use_memory or self.storage_level.use_disk


class _Accumulable(Struct, rename=_key, gc=False):
    name: str | None = None


class StageInfo(Struct, rename=_key):
    stage_id: _Long
    stage_attempt_id: _Long = 0
    number_of_tasks: _Long = 0
    parent_ids: list[_Long] | None = None
    rdd_info: list[_Rdd] = []
    submission_time: _Time | None = None
    completion_time: _Time | None = None
    failure_reason: str | None = None
    accumulables: list[_Accumulable] = []
    resource_profile_id: _Long = 0
    stage_name: str | None = None

    @property
    def call_site(self) -> str:
        return one_line(self.stage_name)


class TaskInfo(Struct, rename=_key, gc=False):
    launch_time: _Time
    finish_time: _Time = 0
    task_id: _Long | None = None
    index: _Long | None = None
    partition_id: _Long = -1
    executor_id: str = ""
    host: str = ""
    locality: str = ""
    speculative: bool = False


class _ReadMetrics(Struct, rename=_key, frozen=True, gc=False):
    bytes_read: _Long = 0
    local_bytes_read: _Long = 0
    remote_bytes_read: _Long = 0
    records_read: _Long = 0
    total_records_read: _Long = 0
    fetch_wait_time: _Long = 0


class _WriteMetrics(Struct, rename=_key, frozen=True, gc=False):
    bytes_written: _Long = 0
    records_written: _Long = 0
    shuffle_bytes_written: _Long = 0
    shuffle_records_written: _Long = 0


class _BlockStatus(Struct, rename=_key, frozen=True, gc=False):
    memory_size: _Long = 0


class _Block(Struct, rename=_key, frozen=True, gc=False):
    block_id: str = ""
    status: _BlockStatus = _BlockStatus()


class TaskMetrics(Struct, rename=_key, frozen=True, gc=False):
    executor_deserialize_time: _Time = 0
    executor_run_time: _Time = 0
    input_metrics: _ReadMetrics = _ReadMetrics()
    shuffle_read_metrics: _ReadMetrics = _ReadMetrics()
    output_metrics: _WriteMetrics = _WriteMetrics()
    shuffle_write_metrics: _WriteMetrics = _WriteMetrics()
    jvm_gc_time: _Long = 0
    memory_bytes_spilled: _Long = 0
    disk_bytes_spilled: _Long = 0
    updated_blocks: tuple[_Block, ...] | None = None


class _BlockManager(Struct, rename=_key):
    executor_id: str = ""


class _EndReason(Struct, rename=_key, gc=False):
    reason: str
    class_name: str | None = None
    description: str | None = None
    loss_reason: str | None = None


class _JobError(Struct, rename=_key):
    message: str | None = None


class _JobResult(Struct, rename=_key):
    result: str = ""
    exception: _JobError | None = None


class BatchProgress(Struct, rename="camel"):
    """Structured Streaming's report on one trigger."""

    id: str = ""
    timestamp: str = ""
    batch_id: _Long = -1
    duration_ms: dict[str, _Time] = {}


class _ResourceRequest(Struct, rename=_key):
    amount: _Amount = 0.0


class _Addresses(Struct):
    addresses: list[Any] = []


class _ExecutorInfo(Struct, rename=_key):
    total_cores: Annotated[int, msgspec.Meta(ge=0, lt=2**31)]
    host: str = ""
    resources: dict[str, _Addresses] = {}
    request_time: _Time | None = None
    resource_profile_id: _Long = 0


class Event(Struct, rename=_key):
    """One event. It has the fields of every kind of event that we read."""

    event: str
    timestamp: _Time = 0
    spark_version: str = ""
    app_id: str | None = None
    app_attempt_id: str | None = None
    app_name: str | None = None
    user: str | None = None
    spark_properties: dict[str, Any] = {}
    properties: dict[str, Any] | None = None
    resource_profile_id: _Long = 0
    task_resource_requests: dict[str, _ResourceRequest] = {}
    executor_resource_requests: dict[str, _ResourceRequest] = {}
    executor_id: str = ""
    executor_info: _ExecutorInfo | None = None
    removed_reason: str | None = None
    job_id: _Long = 0
    submission_time: _Time | None = None
    stage_ids: list[_Long] = []
    stage_infos: list[StageInfo] = []
    stage_info: StageInfo | None = None
    stage_id: _Long | None = None
    stage_attempt_id: _Long = 0
    task_info: TaskInfo | None = None
    task_end_reason: _EndReason | None = None
    task_metrics: TaskMetrics | None = None
    completion_time: _Time | None = None
    job_result: _JobResult | None = None
    exit_code: _Long | None = field(default=None, name="ExitCode")
    progress: BatchProgress | None = field(default=None, name="progress")
    stream_error: str | None = field(default=None, name="exception")
    execution_id: _Long | None = field(default=None, name="executionId")
    description: str | None = field(default=None, name="description")
    block_manager_id: _BlockManager | None = None
    maximum_memory: _Long = 0


class _AnyEvent(Struct, rename=_key):
    event: str


_DECODER = msgspec.json.Decoder(Event, strict=False)
_KIND_DECODER = msgspec.json.Decoder(_AnyEvent)
_KIND = re.compile(r'\s*\{\s*"Event"\s*:\s*"([\w.$]{1,200})"')
_WANTED_KINDS = re.compile(
    "DBCEventLoggingListenerMetadata|SparkListener(Task(Start|End)|Stage(Submitted|Completed)"
    "|Job(Start|End)|Executor(Added|Removed)|Application(Start|End)|LogStart|EnvironmentUpdate"
    "|ResourceProfileAdded|BlockManagerAdded)"
    r"|org\.apache\.spark\.sql\.streaming\.StreamingQueryListener\$Query(Progress|Terminated)Event"
)
# The start of the event for an SQL execution, up to the end of its description. Its plan follows.
_SQL_START = re.compile(
    r'\s*\{\s*"Event"\s*:\s*"[\w.]*SQLExecutionStart"[^{}]{0,200}?'
    r'"description"\s*:\s*"(?:[^"\\]|\\.){0,100000}+"'
)
_BAD_JSON = (msgspec.DecodeError, ValueError)
_NOT_JSON = "cut off or not an event in JSON"
BAD_FIELD = "an event with a bad field"


def events(source: Source, context: Context) -> Iterator[tuple[int, Event]]:
    """Yield each event of a file with its line number. Count damaged events as skipped.

    An event of a kind that we do not need has only its name. It is not parsed, because the plan of
    one SQL query can be larger and deeper than all the rest of the log.
    """
    for number, text in _records(source):
        kind = _KIND.match(text)
        if kind and not _WANTED_KINDS.fullmatch(kind[1]) and text.rstrip().endswith("}"):
            yield number, _sql_start(text) or Event(kind[1])
            continue
        try:
            # Task events are nearly all of a log, and counting their brackets takes as long as
            # parsing them. If one nests very deeply, the parser raises RecursionError.
            if not (kind and kind[1].startswith("SparkListenerTask")):
                check_nesting(text, context.limits)
            yield number, _DECODER.decode(text)
        except (LimitError, RecursionError):
            context.skip("line", "deeper than --max-nesting", context.place(source, number))
        except _BAD_JSON:
            if fault := _refusal_reason(text):
                context.skip("line", fault, context.place(source, number))


def _sql_start(text: str) -> Event | None:
    """The id and description of an SQL execution, if this event starts one."""
    try:
        return _DECODER.decode(head[0] + "}") if (head := _SQL_START.match(text)) else None
    except _BAD_JSON:
        return None


def _records(source: Source) -> Iterator[tuple[int, str]]:
    """Yield the text of each event. It is one line, unless a tool such as `jq` indented it."""
    spread: list[str] = []
    first = 0
    for number, line in enumerate(source.lines(), 1):
        if spread and line.startswith('{"'):  # what looked like an event's first line was damage
            yield first, "".join(spread)
            spread = []
        if spread:
            if line.rstrip(", \t") == spread[0].replace("{", "}"):
                yield first, "".join([*spread, "}"])
                spread = []
            else:
                spread.append(line)
        elif (bare := line.strip()) == "{":
            spread, first = [line.rstrip()], number
        elif bare not in ("", "[", "]"):
            yield number, line
    if spread:
        yield first, "".join(spread)


def _refusal_reason(text: str) -> str | None:
    """Why an event could not be decoded. It is None for a kind of event that we do not need."""
    try:
        kind = _KIND_DECODER.decode(text).event
    except _BAD_JSON:
        return _NOT_JSON
    return BAD_FIELD if _WANTED_KINDS.fullmatch(kind) else None
