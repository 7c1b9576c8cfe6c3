"""Predicts an application's tasks for more data, other partitions or another number of cores."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil, fsum, inf, log
from statistics import fmean, median
from typing import NamedTuple

from workloads.effects import task_time
from workloads.effects.task_time import reads_shuffle
from workloads.limits import LimitError
from workloads.model import Application, Stage, StageProfile, Workload
from workloads.model.edits import updated
from workloads.model.profile import PARALLELISM, PARTITION_PROPERTIES
from workloads.readers.clusters import at_peak
from workloads.readers.spark.settings import SparkSettings
from workloads.whatif.partitions import (
    hot_tasks,
    partition_settings,
    profile_of,
    repartitioned,
    scaled_tasks,
)

_SPLIT_SLACK = 1.1
"""Hadoop lets a file's last split be this much larger than the split size."""
_MAX_WAVES_OF_SMALL_FILES = 4
"""A scan with more waves than this reads full splits, even if its tasks report few bytes."""
_SMALL_BLOCKS_MB = (32, 64)
"""Common block sizes below the usual split size.

A task that reads exactly this much read a block.
"""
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
    settings_matter = old.settings != new.settings or any(map(new.partitions, PARTITION_PROPERTIES))
    if not cores_matter and not settings_matter and new.data == 1:
        return application
    return _Rescaler(application, old, new, max_tasks).application()


class _Rescaler:
    """Works through the stages in order, because a stage's size may follow that of its leads."""

    def __init__(
        self, application: Application, old: Conditions, new: Conditions, max_tasks: float
    ) -> None:
        self._application, self._old, self._new = application, old, new
        self._tasks_left = max_tasks
        spark = is_spark(application)
        self._own_jvms = not spark and not application.master
        self._old_settings = SparkSettings(old.settings)
        self._new_settings = SparkSettings(new.settings)
        # We have measured crowding only on Spark, and regular tasks show no sign of it.
        self._tasks_compete = spark and any(map(task_time.times_vary, application.stages))
        self._has_metrics = any(map(_has_metrics, application.stages))
        self._some_stage_reads_input = any(map(_reads_input, application.stages))
        self._recorded = {stage.name: stage for stage in application.stages}
        self._predicted: dict[str, Stage] = {}
        self._data: dict[str, float] = {}
        """For each predicted stage, how many times as much it reads."""

    def application(self) -> Application:
        stages = self._application.stages
        for index in self._application.topological_order():
            stage = stages[index]
            self._data[stage.name] = self._data_read_by(stage)
            self._predicted[stage.name] = self._predict(stage) if stage.work else stage
        if all(self._predicted[stage.name] is stage for stage in stages):
            return self._application
        return replace(self._application, stages=[self._predicted[stage.name] for stage in stages])

    def _predict(self, stage: Stage) -> Stage:
        data, count = self._data[stage.name], self._task_count(stage)
        self._tasks_left -= count
        if self._tasks_left < 0:
            raise LimitError("this what-if makes more tasks than --max-tasks allows")
        changed = warm = task_time.without_cold_starts(stage)
        if count * stage.vcores > self._new.vcores:
            changed = task_time.with_likely_warmup(warm, self._old.vcores / stage.vcores)
        if count != len(stage.tasks) or data != 1:
            overhead = task_time.task_overhead(changed, own_jvm=self._own_jvms)
            hot = hot_tasks(warm) if reads_shuffle(stage) else ()
            changed = repartitioned(changed, count, data, overhead, hot)
        if (factor := self._crowding(stage, count)) != 1:
            changed = replace(changed, tasks=scaled_tasks(changed, factor))
        changed = stage if changed is warm else task_time.with_cold_starts_of(stage, changed)
        if changed.profile and (value := self._new.partitions(changed.profile.partitioning)):
            changed = updated(changed, profile=replace(changed.profile, partitions=value))
        return changed

    def _data_read_by(self, stage: Stage) -> float:
        """How many times as much the stage reads as it did in the recorded run."""
        if not reads_shuffle(stage):
            reads_nothing = self._some_stage_reads_input and not _reads_input(stage)
            return 1.0 if reads_nothing else self._new.data  # it may only list files
        leads = [self._recorded[name] for name in stage.after]
        written = [profile_of(lead).shuffle_write_mb for lead in leads]
        if not profile_of(stage).aggregates or not sum(written):
            return self._new.data
        growths = [
            task_time.aggregated_growth(
                lead.profile, self._data[lead.name], self._growth(lead.name)
            )
            if lead.profile and lead.profile.aggregates
            else self._data[lead.name]
            for lead in leads
        ]
        return round(fmean(growths, written), 9)

    def _growth(self, name: str) -> float:
        """The predicted number of tasks of this stage, divided by the recorded number."""
        return max(1, len(self._predicted[name].tasks)) / max(1, len(self._recorded[name].tasks))

    def _crowding(self, stage: Stage, count: int) -> float:
        """The stage's slowdown if more of its tasks run at once because the cluster has more
        vcores.
        """
        if not self._tasks_compete:
            return 1.0
        before = min(len(stage.tasks), self._old.vcores / stage.vcores)
        after = min(count, self._new.vcores / stage.vcores)
        ratio = median([1.0, after / before, self._new.vcores / self._old.vcores])
        return task_time.crowding(stage, ratio, has_metrics=self._has_metrics)

    def _task_count(self, stage: Stage) -> int:
        count, profile = len(stage.tasks), profile_of(stage)
        stated = self._new.partitions(profile.partitioning)
        if stage.cached_from and stage.cached_from in self._predicted:
            wanted = count * self._growth(stage.cached_from)
        elif not reads_shuffle(stage):
            wanted = self._splits(stage)
        elif profile.adaptive:
            wanted = self._merged_partitions(stage, stated)
        elif stated:
            wanted = count * stated / (profile.partitions or count)
        elif profile.partitioning == PARALLELISM and not profile.partitions and stage.after:
            # With no setting, Spark gives the shuffle as many partitions as its largest parent.
            largest = max(stage.after, key=lambda lead: len(self._recorded[lead].tasks))
            wanted = count * self._growth(largest)
        else:
            wanted = count
        return max(1, round(wanted))

    def _splits(self, stage: Stage) -> float:
        """The predicted number of tasks of a stage that scans files.

        A file below the split size first grows, and is split only when it passes that size.
        """
        count, data = len(stage.tasks), self._data[stage.name]
        old_split, new_split = (
            max(settings["sql.files.maxPartitionBytes"], 2**-20)
            for settings in (self._old_settings, self._new_settings)
        )
        waves = count * stage.vcores / self._old.vcores
        size = _small_file_mb(profile_of(stage), old_split)
        if size and waves <= _MAX_WAVES_OF_SMALL_FILES:
            return count * ceil(size * data / (new_split * _SPLIT_SLACK))
        return float(count * data * old_split / new_split)

    def _merged_partitions(self, stage: Stage, stated: int) -> float:
        """The predicted number of tasks under adaptive execution, which merges the `stated`
        partitions.
        """
        profile = profile_of(stage)
        size, data = profile.shuffle_read_mb, self._data[stage.name]
        # A stage can have more tasks than the property says, as when a skewed join is split.
        old_limit = max(profile.partitions, len(stage.tasks))
        limit = old_limit if stated in (0, profile.partitions) else stated
        before = _adaptive_partitions(size, old_limit, self._old, self._old_settings)
        after = _adaptive_partitions(size * data, limit, self._new, self._new_settings)
        if after == before:
            return len(stage.tasks)
        return min(len(stage.tasks) * after / before, limit)


def _small_file_mb(profile: StageProfile, split_mb: float) -> float:
    """The size of the scan's largest file, if all are smaller than a split; otherwise 0."""
    largest = max(profile.task_mb, default=0.0)
    if profile.input_mb * 2**20 < profile.input_records:  # some formats report almost no bytes
        return 0.0
    is_block = any(abs(largest / block - 1) < 0.02 for block in _SMALL_BLOCKS_MB)
    return 0.0 if is_block or largest * _SPLIT_SLACK >= split_mb else largest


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
    profile = profile_of(stage)
    return bool(
        profile.task_mb
        or profile.input_records
        or profile.shuffle_read_records
        or profile.deserialize_seconds
    )
