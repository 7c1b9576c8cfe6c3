"""Gathers what a log's events say about one application. Times are epoch milliseconds."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, Literal, NamedTuple

from workloads.readers.incidents import first_line, one_line
from workloads.readers.intervals import Interval
from workloads.readers.spark.schema import BatchProgress, Event, StageInfo, TaskInfo, TaskMetrics
from workloads.readers.spark.settings import SparkSettings, defaults_of

AttemptOutcome = Literal[
    "success", "failed", "killed", "executor lost", "fetch failed", "never ended"
]

_OUTCOMES: dict[str, AttemptOutcome] = {
    "success": "success",
    "taskkilled": "killed",
    "taskcommitdenied": "killed",
    "executorlostfailure": "executor lost",
    "fetchfailed": "fetch failed",
}
_AGGREGATION = ("time in aggregation build", "aggregate time")
"""The names of the SQL metric that a hash aggregation reports."""
_NO_METRICS = TaskMetrics()
# The driver stamps a task's finish up to this long after the task gave up its slot.
_MAX_FINISH_STAMP_LAG_MS = 100
_EXCLUSION_EVENT = re.compile("Node(Blacklisted|Excluded)|Executor(Blacklisted|Excluded)$")


@dataclass(eq=False, slots=True)
class SparkAttempt:
    """One attempt at a task."""

    launch: int
    finish: int
    executor: "RecordedExecutor"
    outcome: AttemptOutcome
    index: int | None
    """Its task's position in this run of the stage."""
    partition: int
    """The number of its partition, which is the same in every run. It is −1 before Spark 3.3."""
    speculative: bool
    locality: str
    metrics: TaskMetrics

    @property
    def seconds(self) -> float:
        return (self.finish - self.launch) / 1000

    @property
    def freed(self) -> float:
        """A time until which it certainly held its slot.

        `finish` may be later, because the driver records it after launching the slot's next task.
        """
        length = self.finish - self.launch
        measured = self.metrics.executor_deserialize_time + self.metrics.executor_run_time
        held = (
            min(length, measured)
            if measured > 0
            else length - min(_MAX_FINISH_STAMP_LAG_MS, length / 4)
        )
        return self.launch + max(held, 0.5)

    @property
    def input_mb(self) -> float:
        return max(0, self.metrics.input_metrics.bytes_read) / 2**20

    @property
    def bytes_read(self) -> int:
        shuffle = self.metrics.shuffle_read_metrics
        fetched = shuffle.local_bytes_read + shuffle.remote_bytes_read
        return max(0, self.metrics.input_metrics.bytes_read + fetched)


class BatchId(NamedTuple):
    """Names one micro-batch of a stream."""

    stream: str
    number: int
    is_time: bool = False
    """True for a DStream, whose batches are named by the time of their trigger."""


@dataclass(eq=False)
class SparkJob:
    """What one action of the driver program submitted."""

    id: int
    submitted: int | None
    pool: str | None
    query: str | None
    """The SQL execution or else the job group that it belongs to."""
    shuffle_partitions: str | None = None
    """Its `spark.sql.shuffle.partitions`, which a program may change between queries."""
    description: str = ""
    batch: BatchId | None = None
    last_stage: int | None = None
    ended: int | None = None
    succeeded: bool = False
    failure: str | None = None
    """The reason, perhaps empty, if the log says that it failed or was cancelled."""


@dataclass
class StageAttempt:
    """One attempt at a stage."""

    id: int
    number: int
    job: SparkJob | None
    size: int = 0
    """How many tasks it had to run; 0 if the log does not say."""
    submitted: int | None = None
    completed: int | None = None
    failure: str | None = None
    """Why it failed or was cancelled, if it did."""
    task_error: str = ""
    """The error of the last task that failed."""
    attempts: list[SparkAttempt] = field(default_factory=list)

    @property
    def succeeded(self) -> bool:
        return self.failure is None and bool(self.completed or (self.job and self.job.succeeded))

    @property
    def successes(self) -> int:
        return sum(attempt.outcome == "success" for attempt in self.attempts)

    @property
    def lacks_tasks(self) -> bool:
        """True if the log shows that some of its tasks have not succeeded."""
        running = any(attempt.outcome == "never ended" for attempt in self.attempts)
        return self.successes < self.size or (running and not self.size)


@dataclass(eq=False)
class RecordedExecutor:
    id: str
    host: str
    cores: float = 0
    """The executor's cores, or 0 if the log has not stated them."""
    added: int = 0
    removed: int | None = None
    reason: str = ""
    """Why it was removed."""
    profile: int = 0
    resources: dict[str, float] = field(default_factory=dict)
    described: bool = False
    """True if the log has the event that added it, and not only its tasks."""
    requested: int | None = None
    """When the driver asked for it. Spark logs this since 3.4, under dynamic allocation."""


class ResourceProfile(NamedTuple):
    """A resource profile: the amounts of cpus, GPUs and so on, for a task and for an executor."""

    task: dict[str, float]
    executor: dict[str, float]


class ApplicationLog:
    """One application's log, from one file or several in order."""

    def __init__(self, name: str) -> None:
        self.name, self.user = name, "default"
        self.identity: object = self
        """A key that is equal for two logs of the same run."""
        self.label = self.version = ""
        self.attempt_id: str | None = None
        self.earlier_attempts: list[ApplicationLog] = []
        """The logs of this application's attempts before YARN restarted it, oldest first."""
        self.properties: dict[str, Any] = {}
        self.profiles: dict[int, ResourceProfile] = {}
        self.started = 0
        self.driver_started: int | None = None
        """When the driver's block manager registered."""
        self.ended: int | None = None
        self.exit_code = 0
        self.last_time = 0
        """The end of the application, or the latest time in a log that stops before it."""
        self.jobs: dict[int, SparkJob] = {}
        self.batch_times: dict[BatchId, Interval] = {}
        """The start and end of each micro-batch that Structured Streaming reported on."""
        self.stream_stopped = False
        self.stream_error = ""
        """The error that stopped a stream, if no job was submitted after it."""
        self.events = self.repeats = self.exclusions = 0
        self.first_job: int | None = None
        self.runs: dict[tuple[int, int], StageAttempt] = {}
        self.stages: dict[int, StageInfo] = {}
        self.executors: list[RecordedExecutor] = []
        self.aggregating_stages: set[int] = set()
        self.storage_bytes: dict[str, int] = {}
        """The memory for cached data, by the id of the executor or driver."""
        self._running: dict[tuple[object, ...], tuple[StageAttempt, TaskInfo]] = {}
        self._query_descriptions: dict[str, str] = {}
        self._latest: dict[str, RecordedExecutor] = {}
        self._job_of_stage: dict[int, SparkJob] = {}
        self._seen: set[tuple[object, ...]] = set()

    @cached_property
    def settings(self) -> SparkSettings:
        return SparkSettings(defaults_of(self.version) | self.properties)

    @property
    def application_attempts(self) -> list["ApplicationLog"]:
        return [*self.earlier_attempts, self]

    @property
    def begin(self) -> int:
        """The start of this attempt, or else the first sign of it."""
        times = [self.started, self.first_job, *(run.submitted for run in self.runs.values())]
        times += (attempt.launch for run in self.runs.values() for attempt in run.attempts)
        return min(filter(None, times), default=self.last_time)

    def last_runs(self) -> dict[int, StageAttempt]:
        """The last attempt of each stage."""
        return {run.id: run for _, run in sorted(self.runs.items())}

    def missing_tasks(self, run: StageAttempt) -> int:
        """How many tasks the log lacks of a stage that succeeded at its first attempt."""
        first_try = run.succeeded and not run.number and (run.id, 1) not in self.runs
        return max(0, run.size - run.successes) if first_try else 0

    def attach(self, earlier: list["ApplicationLog"]) -> None:
        """Add the logs of earlier attempts. Their executors stay until new ones have come."""
        self.earlier_attempts = earlier
        for log in reversed(earlier):
            replaced = min((executor.added for executor in self.executors), default=None)
            for executor in log.executors:
                executor.removed = executor.removed or max(log.last_time, replaced or 0)
            self.executors = log.executors + self.executors

    def closed(self) -> "ApplicationLog":
        """Finish reading. An attempt with no end lasts as long as its stage and executor did."""
        self.last_time = max(self.ended or 0, self.last_time)
        for run, info in self._running.values():
            if not (run.succeeded or info.speculative):
                executor = self._executor(info.executor_id, info.host)
                job_end = run.job.ended if run.job else None
                ends = run.completed, job_end, executor.removed, self.last_time
                if (end := min(filter(None, ends), default=0)) > info.launch_time >= 0:
                    run.attempts.append(self._attempt(info, end, "never ended", None))
        self._running.clear()
        return self

    def add(self, event: Event) -> None:
        """Add one event. Raise `ValueError` if it lacks a field that its kind needs."""
        self._saw(event.timestamp, event.submission_time, event.completion_time)
        match event.event.rpartition(".")[2].removeprefix("SparkListener"):
            case "TaskStart" if (info := event.task_info) and event.stage_id is not None:
                self._saw(info.launch_time)
                run = self._run(event.stage_id, event.stage_attempt_id)
                if (info.task_id, info.launch_time) not in self._seen:
                    self._running[_attempt_key(run, info)] = run, info
            case "TaskEnd":
                self._end_task(event)
            case "JobStart":
                self._start_job(event)
            case "JobEnd" if (job := self.jobs.get(event.job_id)) and (result := event.job_result):
                job.ended, job.succeeded = event.completion_time, result.result == "JobSucceeded"
                if not job.succeeded:
                    job.failure = first_line(result.exception and result.exception.message)
            case "SQLExecutionStart":
                self._query_descriptions[str(event.execution_id)] = one_line(event.description)
            case "StreamingQueryListener$QueryProgressEvent" if event.progress:
                self._add_progress(event.progress)
            case "StreamingQueryListener$QueryTerminatedEvent":
                self.stream_stopped = True
                self.stream_error = self.stream_error or first_line(event.stream_error)
            case "StageSubmitted" | "StageCompleted" if stage := event.stage_info:
                self._describe(stage)
                run = self._run(stage.stage_id, stage.stage_attempt_id)
                run.size = run.size or stage.number_of_tasks
                run.submitted = run.submitted or stage.submission_time
                run.completed = run.completed or stage.completion_time
                if any(
                    (metric.name or "").startswith(_AGGREGATION) for metric in stage.accumulables
                ):
                    self.aggregating_stages.add(stage.stage_id)
                self._saw(stage.submission_time, stage.completion_time)
                if stage.failure_reason is not None:
                    run.failure = first_line(stage.failure_reason)
            case "ExecutorAdded":
                self._add_executor(event)
            case "ExecutorRemoved" if executor := self._latest.get(event.executor_id):
                if executor.removed is None and event.timestamp >= executor.added:
                    executor.removed, executor.reason = event.timestamp, event.removed_reason or ""
            case "BlockManagerAdded" if manager := event.block_manager_id:
                self.storage_bytes[manager.executor_id] = max(0, event.maximum_memory)
                if manager.executor_id in ("driver", "<driver>"):
                    self.driver_started = self.driver_started or event.timestamp
            case "ResourceProfileAdded":
                self.profiles[event.resource_profile_id] = ResourceProfile(
                    {
                        name: request.amount
                        for name, request in event.task_resource_requests.items()
                    },
                    {
                        name: request.amount
                        for name, request in event.executor_resource_requests.items()
                    },
                )
            case "ApplicationStart":
                self.name = event.app_id or event.app_name or self.name
                self.user = event.user or self.user
                self.label, self.attempt_id = one_line(event.app_name), event.app_attempt_id
                self.started = event.timestamp
                self.identity = self.name, event.app_attempt_id, event.timestamp
            case "ApplicationEnd":
                self.ended, self.exit_code = event.timestamp, event.exit_code or 0
            case "EnvironmentUpdate":
                self.properties |= event.spark_properties
            case "LogStart" | "DBCEventLoggingListenerMetadata":
                self.version = event.spark_version or self.version
            case other:
                self.exclusions += bool(_EXCLUSION_EVENT.search(other))
        self.events += 1

    def _saw(self, *times: int | None) -> None:
        for time in times:
            if time and time > self.last_time:
                self.last_time = time

    def _add_progress(self, progress: BatchProgress) -> None:
        if "addBatch" in progress.duration_ms:  # otherwise the trigger found no new data
            moment = datetime.fromisoformat(progress.timestamp.replace("Z", "+00:00"))
            start = round(moment.timestamp() * 1000)
            end = start + progress.duration_ms.get("triggerExecution", 0)
            self.batch_times[BatchId(one_line(progress.id), progress.batch_id)] = start, end

    def _is_new(self, *key: object) -> bool:
        count = len(self._seen)
        self._seen.add(key)
        return len(self._seen) > count

    def _start_job(self, event: Event) -> None:
        def local(*keys: str) -> str | None:
            values = ((event.properties or {}).get(f"spark.{key}") for key in keys)
            return next((str(value) for value in values if value not in (None, "")), None)

        query = local("sql.execution.root.id", "sql.execution.id", "jobGroup.id")
        pool, partitions = local("scheduler.pool"), local("sql.shuffle.partitions")
        job = SparkJob(event.job_id, event.submission_time, pool, query, partitions)
        job, self.stream_error = self.jobs.setdefault(job.id, job), ""
        job.batch, job.last_stage = _batch(event.properties or {}), max(event.stage_ids or [-1])
        if not job.batch:  # a batch's description only repeats its ids
            job.description = one_line(local("job.description")) or self._query_descriptions.get(
                local("sql.execution.id") or "", ""
            )
        self.first_job = self.first_job or event.submission_time
        self._job_of_stage.update(dict.fromkeys(event.stage_ids, job))
        for listed in event.stage_infos:
            self._describe(listed)

    def _add_executor(self, event: Event) -> None:
        if not (info := event.executor_info):
            raise ValueError
        executor = self._executor(event.executor_id, info.host)
        if not self._is_new("executor", executor.id, event.timestamp):
            return
        if executor.removed is not None:
            del self._latest[executor.id]
            executor = self._executor(event.executor_id, info.host)
        if not executor.described:
            executor.cores, executor.added = info.total_cores, event.timestamp
            executor.profile, executor.described = info.resource_profile_id, True
            executor.requested = info.request_time
            executor.resources = {
                name: len(resource.addresses) for name, resource in info.resources.items()
            }

    def _executor(self, name: str, host: str) -> RecordedExecutor:
        name = name or host
        if name not in self._latest:
            self._latest[name] = RecordedExecutor(name, host or "host")
            self.executors.append(self._latest[name])
        return self._latest[name]

    def _end_task(self, event: Event) -> None:
        info, end = event.task_info, event.task_end_reason
        if not info or not end or event.stage_id is None:
            raise ValueError
        run = self._run(event.stage_id, event.stage_attempt_id)
        reason = end.reason.strip().lower()
        if reason == "resubmitted":  # a second end for a task whose output was lost
            return
        if info.task_id is not None and not self._is_new(info.task_id, info.launch_time):
            self.repeats += 1
            return
        self._running.pop(_attempt_key(run, info), None)
        self._saw(info.finish_time)
        if error := ": ".join(filter(None, (end.class_name, end.description, end.loss_reason))):
            run.task_error = first_line(error)
        if 0 <= info.launch_time <= info.finish_time:
            outcome = _OUTCOMES.get(reason, "failed")
            run.attempts.append(self._attempt(info, info.finish_time, outcome, event.task_metrics))
        elif reason == "success":
            raise ValueError

    def _attempt(
        self, info: TaskInfo, finish: int, outcome: AttemptOutcome, metrics: TaskMetrics | None
    ) -> SparkAttempt:
        return SparkAttempt(
            info.launch_time,
            finish,
            self._executor(info.executor_id, info.host),
            outcome,
            info.index,
            info.partition_id,
            info.speculative,
            info.locality,
            metrics or _NO_METRICS,
        )

    def _describe(self, info: StageInfo) -> None:
        known = self.stages.get(info.stage_id)
        if not known or (known.parent_ids is None and info.parent_ids is not None):
            self.stages[info.stage_id] = info

    def _run(self, stage: int, number: int) -> StageAttempt:
        if (stage, number) not in self.runs:
            self.runs[stage, number] = StageAttempt(stage, number, self._job_of_stage.get(stage))
        return self.runs[stage, number]


def _attempt_key(run: StageAttempt, info: TaskInfo) -> tuple[object, ...]:
    """A key that is equal for the start event and the end event of one attempt."""
    return run.id, run.number, info.task_id, info.index, info.launch_time


def _batch(properties: dict[str, Any]) -> BatchId | None:
    """The micro-batch that a job with these properties belongs to."""
    number = str(properties.get("streaming.sql.batchId"))
    if re.fullmatch("[0-9]{1,15}", number):
        return BatchId(one_line(properties.get("sql.streaming.queryId")) or "stream", int(number))
    time = str(properties.get("spark.streaming.internal.batchTime"))
    return BatchId("DStream", int(time), True) if re.fullmatch("[0-9]{1,15}", time) else None
