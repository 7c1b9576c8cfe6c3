"""Predicts an application's tasks for more data, other partitions or another number of cores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil

from workloads.effects import task_time
from workloads.effects.task_time import reads_shuffle
from workloads.model import Application, Stage, StageProfile, Workload
from workloads.model.edits import updated
from workloads.model.profile import PARALLELISM, PARTITION_PROPERTIES
from workloads.readers.clusters import at_peak
from workloads.readers.spark.settings import SparkSettings
from workloads.whatif.partitions import hot_tasks, repartitioned

_SPLIT_SLACK = 1.1
"""Hadoop lets a file's last split be this much larger than the split size."""
_MAX_WAVES_OF_SMALL_FILES = 4
"""A scan with more waves than this reads full splits, even if its tasks report few bytes."""
_MIN_ADAPTIVE_PARTITION_MB = 1.0


@dataclass(frozen=True)
class Conditions:
    """What an application's task times depend on."""

    vcores: float
    """The most vcores that it can use at once."""
    settings: Mapping[str, str]
    data: float = 1.0
    """The size of its input, as a multiple of the recorded size."""


def conditions_of(application: Application, workload: Workload, data: float = 1.0) -> Conditions:
    """The conditions under which `application` runs in `workload`."""
    vcores = sum(machine.vcores for machine in at_peak(workload.machines))
    return Conditions(vcores, application.settings, data)


def rescaled(application: Application, old: Conditions, new: Conditions, spark: bool) -> Application:
    """`application`, which was recorded under the `old` conditions, under the `new` ones."""
    return _Rescaler(application, old, new, spark).application()


class _Rescaler:
    """Works through the stages in order, because a stage's size may follow that of its leads."""

    def __init__(
        self, application: Application, old: Conditions, new: Conditions, spark: bool
    ) -> None:
        self._application, self._old, self._new, self._spark = application, old, new, spark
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
        count = self._shuffle_tasks(stage, profile) if shuffle else self._splits(stage, data)
        changed = stage
        if count != len(stage.tasks) or data != 1:
            default = task_time.SPARK_TASK_SECONDS if self._spark else task_time.HADOOP_TASK_SECONDS
            overhead = task_time.task_overhead(stage, default) if stage.profile else 0.0
            hot = hot_tasks(stage) if shuffle else ()
            changed = repartitioned(stage, count, data, overhead, hot)
        if changed.profile and (value := self._stated_partitions(profile)):
            changed = updated(changed, profile=replace(changed.profile, partitions=value))
        running = min(count, self._new.vcores / stage.vcores)
        ratio = running / min(len(stage.tasks), self._old.vcores / stage.vcores)
        if MODE: ratio = self._new.vcores/self._old.vcores
        if self._spark and ratio != 1 and self._old.vcores != self._new.vcores:
            factor = task_time.crowding(stage, ratio, has_metrics=self._has_metrics)
            changed = updated(changed, tasks=tuple(round(w * factor, 6) for w in changed.tasks))
        return changed

    def _splits(self, stage: Stage, data: float) -> int:
        """The tasks of a scan. Files below the split size grow first, and are then split."""
        count, profile = len(stage.tasks), stage.profile or StageProfile()
        if stage.cached_from in self._done:
            return len(self._done[stage.cached_from].tasks)
        old_split = self._old_settings["sql.files.maxPartitionBytes"]
        new_split = self._new_settings["sql.files.maxPartitionBytes"]
        largest = max(profile.task_mb, default=0.0)
        # Some formats report almost no bytes, whatever they read.
        sizes_known = largest and profile.input_mb * 2**20 >= profile.input_records
        waves = count * stage.vcores / self._old.vcores
        if sizes_known and largest * _SPLIT_SLACK < old_split and waves <= _MAX_WAVES_OF_SMALL_FILES:
            return count * ceil(largest * data / (new_split * _SPLIT_SLACK))
        return max(1, round(count * data * old_split / new_split))

    def _shuffle_tasks(self, stage: Stage, profile: StageProfile) -> int:
        count, stated = len(stage.tasks), self._stated_partitions(profile)
        if profile.adaptive:
            size, limit = profile.shuffle_read_mb, stated or profile.partitions
            before = _adaptive_partitions(size, profile.partitions, self._old, self._old_settings)
            after = _adaptive_partitions(size * self._new.data, limit, self._new, self._new_settings)
            return max(1, min(round(count * after / before), max(after, int(limit)) if after != before else count))
        if stated:
            return max(1, round(count * stated / (profile.partitions or count)))
        if profile.partitioning == PARALLELISM and not profile.partitions and stage.after:
            # With no setting, Spark gives the shuffle as many partitions as its largest parent.
            before = max(len(self._recorded[lead].tasks) for lead in stage.after)
            after = max(len(self._done[lead].tasks) for lead in stage.after)
            return max(1, round(count * after / max(1, before)))
        return count

    def _stated_partitions(self, profile: StageProfile) -> int:
        """The new value of the property that the stage follows, or 0 if none is given."""
        text = self._new.settings.get(profile.partitioning, "").strip()
        return int(text) if text.isascii() and text.isdigit() and len(text) < 18 else 0

MODE=0
def _adaptive_partitions(
    size_mb: float, limit: float, conditions: Conditions, settings: SparkSettings
) -> int:
    """How many partitions adaptive execution makes of a shuffle, by Spark's rule."""
    target = settings["sql.adaptive.advisoryPartitionSizeInBytes"]
    if settings["sql.adaptive.coalescePartitions.parallelismFirst"]:
        target = min(target, size_mb / conditions.vcores)
    return max(1, min(int(limit), ceil(size_mb / max(target, _MIN_ADAPTIVE_PARTITION_MB) - 1e-9)))


def _reads_input(stage: Stage) -> bool:
    return bool(stage.profile and (stage.profile.input_mb or stage.profile.input_records))


def _has_metrics(stage: Stage) -> bool:
    """True if the log measured anything for this stage."""
    profile = stage.profile or StageProfile()
    return bool(profile.task_mb or profile.input_records or profile.shuffle_read_records or profile.deserialize_seconds)
