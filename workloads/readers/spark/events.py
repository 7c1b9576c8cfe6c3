"""Gathers what a log's events say about one application. Times are epoch milliseconds."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from workloads.readers.spark.schema import Event, StageInfo, TaskMetrics
from workloads.readers.spark.settings import SparkSettings, defaults_of

AttemptOutcome = Literal["success", "failed", "killed", "executor lost", "fetch failed"]

_OUTCOMES: dict[str, AttemptOutcome] = {
    "success": "success",
    "taskkilled": "killed",
    "taskcommitdenied": "killed",
    "executorlostfailure": "executor lost",
    "fetchfailed": "fetch failed",
}
_NO_METRICS = TaskMetrics()
_MAX_FINISH_STAMP_LAG_MS = (
    100  # the most milliseconds by which a finish is taken to be stamped late
)
_EXCLUSION_EVENT = re.compile("Node(Blacklisted|Excluded)|Executor(Blacklisted|Excluded)$")


@dataclass(eq=False, slots=True)
class SparkAttempt:
    """One try at a task."""

    launch: int
    finish: int
    executor: "RecordedExecutor"
    outcome: AttemptOutcome
    index: int | None
    """Its task's position in this run of the stage."""
    partition: int
    """Its task's position in every run of the stage; −1 before Spark 3.3."""
    speculative: bool
    locality: str
    metrics: TaskMetrics

    @property
    def seconds(self) -> float:
        return (self.finish - self.launch) / 1000

    @property
    def freed(self) -> float:
        """A time until which it surely held its slot.

        The driver stamps the finish after it has launched the slot's next task.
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


class SparkJob(NamedTuple):
    id: int
    submitted: int | None
    pool: str | None
    query: str | None
    """The SQL execution or else the job group that it belongs to."""
    shuffle_partitions: str | None = None
    """Its `spark.sql.shuffle.partitions`, which a program may change between queries."""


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
    failed: bool = False
    attempts: list[SparkAttempt] = field(default_factory=list)


@dataclass(eq=False)
class RecordedExecutor:
    id: str
    host: str
    cores: float = 0
    """0 until it is known."""
    added: int = 0
    removed: int | None = None
    reason: str = ""
    """Why it was removed."""
    profile: int = 0
    resources: dict[str, float] = field(default_factory=dict)
    described: bool = False
    """The log has the event that added it, and not only its tasks."""


class ResourceProfile(NamedTuple):
    """A resource profile: the amounts of cpus, GPUs and so on, for a task and for an executor."""

    task: dict[str, float]
    executor: dict[str, float]


class ApplicationLog:
    """One application's log, from one file or several in order."""

    def __init__(self, name: str) -> None:
        self.name, self.user = name, "default"
        self.identity: object = self
        """Equal for two logs of the same run."""
        self.version = ""
        self.properties: dict[str, Any] = {}
        self.profiles: dict[int, ResourceProfile] = {}
        self.started = 0
        self.ended: int | None = None
        self.events = self.repeats = self.exclusions = 0
        self.first_job: int | None = None
        self.runs: dict[tuple[int, int], StageAttempt] = {}
        self.stages: dict[int, StageInfo] = {}
        self.executors: list[RecordedExecutor] = []
        self.storage_bytes: dict[str, int] = {}
        """The memory for cached data, by the id of the executor or driver."""
        self.running: Counter[int | None] = Counter()
        """How many attempts of each stage started and did not end."""
        self._latest: dict[str, RecordedExecutor] = {}
        self._jobs: dict[int, SparkJob] = {}
        self._seen: set[tuple[object, ...]] = set()

    @cached_property
    def settings(self) -> SparkSettings:
        return SparkSettings(defaults_of(self.version) | self.properties)

    def add(self, event: Event) -> None:
        """Take in one event. A `ValueError` says that it lacks a field that its kind needs."""
        match event.event.removeprefix("SparkListener"):
            case "TaskStart" if info := event.task_info:
                if info.task_id is None or self._is_new("start", info.task_id, info.launch_time):
                    self.running[event.stage_id] += 1
            case "TaskEnd":
                self._end_task(event)
            case "JobStart":
                self._start_job(event)
            case "StageSubmitted" | "StageCompleted" if stage := event.stage_info:
                self._describe(stage)
                run = self._run(stage.stage_id, stage.stage_attempt_id)
                run.size = run.size or stage.number_of_tasks
                run.submitted = run.submitted or stage.submission_time
                run.completed = run.completed or stage.completion_time
                run.failed |= stage.failure_reason is not None
            case "ExecutorAdded":
                self._add_executor(event)
            case "ExecutorRemoved" if executor := self._latest.get(event.executor_id):
                if executor.removed is None and event.timestamp >= executor.added:
                    executor.removed, executor.reason = event.timestamp, event.removed_reason or ""
            case "BlockManagerAdded" if manager := event.block_manager_id:
                self.storage_bytes[manager.executor_id] = max(0, event.maximum_memory)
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
                self.started = event.timestamp
                self.identity = self.name, event.app_attempt_id, event.timestamp
            case "ApplicationEnd":
                self.ended = event.timestamp
            case "EnvironmentUpdate":
                self.properties |= event.spark_properties
            case "LogStart" | "DBCEventLoggingListenerMetadata":
                self.version = event.spark_version or self.version
            case other:
                self.exclusions += bool(_EXCLUSION_EVENT.search(other))
        self.events += 1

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
        self.first_job = self.first_job or event.submission_time
        self._jobs.update(dict.fromkeys(event.stage_ids, job))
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
        self.running[event.stage_id] -= 1
        if 0 <= info.launch_time <= info.finish_time:
            attempt = SparkAttempt(
                info.launch_time,
                info.finish_time,
                self._executor(info.executor_id, info.host),
                _OUTCOMES.get(reason, "failed"),
                info.index,
                info.partition_id,
                info.speculative,
                info.locality,
                event.task_metrics or _NO_METRICS,
            )
            run.attempts.append(attempt)
        elif reason == "success":
            raise ValueError

    def _describe(self, info: StageInfo) -> None:
        known = self.stages.get(info.stage_id)
        if not known or (known.parent_ids is None and info.parent_ids is not None):
            self.stages[info.stage_id] = info

    def _run(self, stage: int, number: int) -> StageAttempt:
        if (stage, number) not in self.runs:
            self.runs[stage, number] = StageAttempt(stage, number, self._jobs.get(stage))
        return self.runs[stage, number]
