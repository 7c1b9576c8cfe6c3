"""Predicts an application's tasks for more data, other partitions or another number of cores."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil, fsum, inf, log
from typing import NamedTuple

from workloads.effects import task_time
from workloads.effects.task_time import reads_shuffle
from workloads.limits import LimitError
from workloads.model import Application, Stage, StageProfile, Workload
from workloads.model.edits import updated
from workloads.model.profile import PARALLELISM
from workloads.readers.clusters import at_peak
from workloads.readers.spark.settings import SparkSettings
from workloads.whatif.partitions import hot_tasks, partition_settings, repartitioned

_SPLIT_SLACK = 1.1
"""Hadoop lets a file's last split be this much larger than the split size."""
_MAX_WAVES_OF_SMALL_FILES = 4
"""A scan with more waves than this reads full splits, even if its tasks report few bytes."""
_MIN_ADAPTIVE_PARTITION_MB = 1.0


class Offset(NamedTuple):
    """How far conditions are from others. Each field is the logarithm of a ratio."""

    vcores: float
    data: float
    partitions: float


@dataclass(frozen=True)
class Conditions:
    """What an application's task times depend on."""

    vcores: float
    """The most vcores that it can use at once."""
    settings: Mapping[str, str]
    data: float = 1.0
    """The size of its input, as a multiple of the recorded size."""

    def partitions(self, name: str) -> int:
        """The value of a property that sets a number of tasks, or 0 if it is not given."""
        text = self.settings.get(name, "").strip()
        return int(text) if text.isascii() and text.isdigit() and len(text) < 18 else 0

    def offset(self, recorded: "Conditions", application: Application) -> Offset:
        """How far these conditions are from those that `application` was `recorded` under."""
        ratios = [
            log((self.partitions(name) or value) / value)
            for name, value in partition_settings(application).items()
        ]
        partitions = max(ratios, key=abs, default=0.0)
        return Offset(log(self.vcores / recorded.vcores), log(self.data), partitions)


class ClusterSize:
    """The size of a workload's cluster, and how much of it an application can use."""

    def __init__(self, workload: Workload) -> None:
        machines = at_peak(workload.machines)
        self.vcores = fsum(machine.vcores for machine in machines)
        self.vcores_per_machine = self.vcores / len(machines)
        self._machines_are_executors = workload.machines_are_executors

    def conditions(self, application: Application, data: float = 1.0) -> Conditions:
        """The conditions under which `application` runs on this cluster."""
        vcores = self.vcores
        if application.master and is_spark(application):
            settings = SparkSettings(application.settings)
            executors = inf if self._machines_are_executors else settings["executor.instances"]
            if settings["dynamicAllocation.enabled"]:
                executors = settings["dynamicAllocation.maxExecutors"]
            vcores = min(vcores, (executors or inf) * self.executor_vcores(application))
        return Conditions(vcores, application.settings, data)

    def executor_vcores(self, application: Application) -> float:
        """The vcores of one executor of a Spark application."""
        if application.master and not self._machines_are_executors:
            return float(SparkSettings(application.settings)["executor.cores"])
        return self.vcores_per_machine


def is_spark(application: Application) -> bool:
    if application.master:
        return application.master.kind == "spark"
    return any(stage.job is not None for stage in application.stages)


def input_ratio(application: Application, other: Application) -> float:
    """How many times as much input `application` read as `other`; 1 if the logs do not say."""
    for metric in ("input_records", "input_mb", "shuffle_read_mb"):
        ours, theirs = (
            fsum(getattr(stage.profile, metric) for stage in run.stages if _reads_afresh(stage))
            for run in (application, other)
        )
        if ours and theirs:
            return ours / theirs
    return 1.0


def rescaled(
    application: Application, old: Conditions, new: Conditions, max_tasks: float = inf
) -> Application:
    """`application`, which was recorded under the `old` conditions, under the `new` ones."""
    cores_matter = old.vcores != new.vcores and is_spark(application)
    if not cores_matter and new.data == 1 and old.settings == new.settings:
        return application
    return _Rescaler(application, old, new, max_tasks).application()


class _Rescaler:
    """Works through the stages in order, because a stage's size may follow that of its leads."""

    def __init__(
        self, application: Application, old: Conditions, new: Conditions, max_tasks: float
    ) -> None:
        self._tasks_left = max_tasks
        self._application, self._old, self._new = application, old, new
        self._spark = is_spark(application)
        self._old_settings = SparkSettings(old.settings)
        self._new_settings = SparkSettings(new.settings)
        self._recorded = {stage.name: stage for stage in application.stages}
        self._done: dict[str, Stage] = {}
        self._has_metrics = any(_has_metrics(stage) for stage in application.stages)
        self._some_scan_reads = any(_reads_input(stage) for stage in application.stages)

    def application(self) -> Application:
        stages = self._application.stages
        for index in self._application.topological_order():
            stage = stages[index]
            self._done[stage.name] = self._stage(stage) if stage.work else stage
        if all(self._done[stage.name] is stage for stage in stages):
            return self._application
        return replace(self._application, stages=[self._done[stage.name] for stage in stages])

    def _stage(self, stage: Stage) -> Stage:
        profile = stage.profile or StageProfile()
        data, shuffle = self._new.data, reads_shuffle(stage)
        if not shuffle and self._some_scan_reads and not _reads_input(stage):
            data = 1.0  # it only lists files or reads a schema
        if source := self._done.get(stage.cached_from or ""):
            growth = len(source.tasks) / max(1, len(self._recorded[source.name].tasks))
            count = max(1, round(len(stage.tasks) * growth))
        elif shuffle:
            count = self._shuffle_tasks(stage, profile)
        else:
            count = self._splits(stage, data)
        self._tasks_left -= count
        if self._tasks_left < 0:
            raise LimitError("this what-if makes more tasks than --max-tasks allows")
        changed = stage
        if count != len(stage.tasks) or data != 1:
            overhead = task_time.task_overhead(stage, spark=self._spark)
            hot = hot_tasks(stage) if shuffle else ()
            changed = repartitioned(stage, count, data, overhead, hot)
        if changed.profile and (value := self._new.partitions(profile.partitioning)):
            changed = updated(changed, profile=replace(changed.profile, partitions=value))
        running = min(count, self._new.vcores / stage.vcores)
        ratio = running / min(len(stage.tasks), self._old.vcores / stage.vcores)
        if self._spark and ratio != 1 and self._old.vcores != self._new.vcores:
            factor = task_time.crowding(stage, ratio, has_metrics=self._has_metrics)
            changed = updated(changed, tasks=tuple(round(w * factor, 6) for w in changed.tasks))
        return changed

    def _splits(self, stage: Stage, data: float) -> int:
        """The tasks of a scan. Files below the split size grow first, and are then split."""
        count, profile = len(stage.tasks), stage.profile or StageProfile()
        old_split = self._old_settings["sql.files.maxPartitionBytes"]
        new_split = self._new_settings["sql.files.maxPartitionBytes"]
        largest = max(profile.task_mb, default=0.0)
        # Some formats report almost no bytes, whatever they read.
        sizes_known = largest and profile.input_mb * 2**20 >= profile.input_records
        waves = count * stage.vcores / self._old.vcores
        if (
            sizes_known
            and largest * _SPLIT_SLACK < old_split
            and waves <= _MAX_WAVES_OF_SMALL_FILES
        ):
            return count * ceil(largest * data / (new_split * _SPLIT_SLACK))
        return max(1, round(count * data * old_split / new_split))

    def _shuffle_tasks(self, stage: Stage, profile: StageProfile) -> int:
        count, stated = len(stage.tasks), self._new.partitions(profile.partitioning)
        if profile.adaptive:
            size, limit = profile.shuffle_read_mb, stated or profile.partitions
            before = _adaptive_partitions(size, profile.partitions, self._old, self._old_settings)
            after = _adaptive_partitions(
                size * self._new.data, limit, self._new, self._new_settings
            )
            if after == before:
                return count
            return max(1, min(round(count * after / before), int(limit)))
        if stated:
            return max(1, round(count * stated / (profile.partitions or count)))
        if profile.partitioning == PARALLELISM and not profile.partitions and stage.after:
            # With no setting, Spark gives the shuffle as many partitions as its largest parent.
            before = max(len(self._recorded[lead].tasks) for lead in stage.after)
            after = max(len(self._done[lead].tasks) for lead in stage.after)
            return max(1, round(count * after / max(1, before)))
        return count


def _adaptive_partitions(
    size_mb: float, limit: float, conditions: Conditions, settings: SparkSettings
) -> int:
    """How many partitions adaptive execution makes of a shuffle, by Spark's rule."""
    target = settings["sql.adaptive.advisoryPartitionSizeInBytes"]
    if settings["sql.adaptive.coalescePartitions.parallelismFirst"]:
        target = min(target, size_mb / conditions.vcores)
    return max(1, min(int(limit), ceil(size_mb / max(target, _MIN_ADAPTIVE_PARTITION_MB) - 1e-9)))


def _reads_afresh(stage: Stage) -> bool:
    return bool(stage.profile and not stage.cached_from)


def _reads_input(stage: Stage) -> bool:
    return bool(stage.profile and (stage.profile.input_mb or stage.profile.input_records))


def _has_metrics(stage: Stage) -> bool:
    """True if the log measured anything for this stage."""
    profile = stage.profile or StageProfile()
    return bool(
        profile.task_mb
        or profile.input_records
        or profile.shuffle_read_records
        or profile.deserialize_seconds
    )
