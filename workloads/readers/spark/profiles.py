"""Sums a Spark stage's task metrics, and works out which setting decides its number of tasks."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, median
from typing import Any

from workloads.model.profile import PARALLELISM, SHUFFLE_PARTITIONS, StageProfile
from workloads.readers.observations import ObservedStage
from workloads.readers.spark.events import ApplicationLog
from workloads.readers.spark.stages import SparkStage

_MB = 2**20
_DEFAULT_SHUFFLE_PARTITIONS = 200
_FIXED = "fixed", 0, False
_ADAPTIVE_SCOPES = ("AQEShuffleRead", "CustomShuffleReader")
_MAX_PARALLELISM_MULTIPLE = 4
"""The largest factor between a stage's partitions and the parallelism that they are
derived from.
"""


def stage_profiles(
    stages: Sequence[SparkStage], observed: Mapping[str, ObservedStage], log: ApplicationLog
) -> dict[str, StageProfile]:
    """Each stage's profile, by the stage's name."""
    rdd_mb = _cached_rdd_sizes(stages)
    storage = [log.storage_bytes.get(executor.id, 0) for executor in log.executors]
    storage_mb = median(storage or [0]) / _MB
    found = {}
    for stage in stages:
        metrics = [attempt.metrics for attempt in stage.winners]
        fetches = [task.shuffle_read_metrics for task in metrics]
        writes = [task.shuffle_write_metrics for task in metrics]
        totals = {
            "input_mb": sum(task.input_metrics.bytes_read for task in metrics) / _MB,
            "input_records": sum(task.input_metrics.records_read for task in metrics),
            "shuffle_read_mb": sum(f.local_bytes_read + f.remote_bytes_read for f in fetches) / _MB,
            "shuffle_read_records": sum(fetch.total_records_read for fetch in fetches),
            "shuffle_write_mb": sum(write.shuffle_bytes_written for write in writes) / _MB,
            "output_mb": sum(task.output_metrics.bytes_written for task in metrics) / _MB,
            "output_records": sum(write.shuffle_records_written for write in writes)
            + sum(task.output_metrics.records_written for task in metrics),
            "run_seconds": sum(attempt.seconds for attempt in stage.winners),
            "deserialize_seconds": sum(task.executor_deserialize_time for task in metrics) / 1000,
            "gc_seconds": sum(task.jvm_gc_time for task in metrics) / 1000,
            "fetch_wait_seconds": sum(fetch.fetch_wait_time for fetch in fetches) / 1000,
            "spill_disk_mb": sum(task.disk_bytes_spilled for task in metrics) / _MB,
            "spill_memory_mb": sum(task.memory_bytes_spilled for task in metrics) / _MB,
        }
        if cached_mb := sum(rdd_mb.get(rdd.rdd_id, 0.0) for rdd in stage.info.rdd_info):
            totals |= {"cached_mb": cached_mb, "storage_mb": storage_mb}
        sizes = [round(task.kept.read_bytes / _MB, 6) for task in observed[stage.name].tasks]
        reads_shuffle = bool(stage.info.parent_ids or totals["shuffle_read_mb"])
        how = _shuffle_partitioning(stage, log) if reads_shuffle else ("splits", 0.0, False)
        partitioning, partitions, adaptive = how
        amounts: dict[str, Any] = {name: round(max(0.0, sum_), 6) for name, sum_ in totals.items()}
        found[stage.name] = StageProfile(
            partitioning,
            partitions,
            adaptive,
            aggregates=stage.info.stage_id in log.aggregating_stages,
            task_mb=sizes if any(sizes) else (),
            **amounts,
        )
    return found


def _shuffle_partitioning(stage: SparkStage, log: ApplicationLog) -> tuple[str, float, bool]:
    """The property that decides a shuffle's partitions, its value, and whether they are merged.

    A log does not state this, so we look for a property whose value explains the number of tasks.
    """
    count = max(stage.info.number_of_tasks, len(stage.tasks))
    rdds = stage.info.rdd_info
    stated = (stage.job and stage.job.shuffle_partitions) or log.properties.get(SHUFFLE_PARTITIONS)
    partitions = _count(stated) or _DEFAULT_SHUFFLE_PARTITIONS
    parallelism = _count(log.properties.get(PARALLELISM))
    if any(name in (rdd.scope or "") for rdd in rdds for name in _ADAPTIVE_SCOPES):
        return SHUFFLE_PARTITIONS, partitions, True
    if any(rdd.name == "ShuffledRowRDD" for rdd in rdds):
        return (SHUFFLE_PARTITIONS, partitions, False) if count == partitions else _FIXED
    if parallelism:
        multiple, rest = divmod(max(count, parallelism), min(count, parallelism))
        if not rest and multiple <= _MAX_PARALLELISM_MULTIPLE:
            return PARALLELISM, parallelism, False
    if count == partitions:
        return SHUFFLE_PARTITIONS, partitions, False
    # Without the property, an RDD's shuffle has as many partitions as its largest parent.
    parents = [log.stages[parent] for parent in stage.info.parent_ids or () if parent in log.stages]
    if not parallelism and count == max((p.number_of_tasks for p in parents), default=0):
        return PARALLELISM, 0, False
    return _FIXED


def _count(value: object) -> int:
    text = str(value).strip()
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else 0


def _cached_rdd_sizes(stages: Sequence[SparkStage]) -> dict[int, float]:
    """The MB that each RDD which is persisted in memory needs, with all of its partitions.

    Old logs list the blocks that tasks stored. Newer logs do not. There we use the input of the
    second stage that uses the RDD, because reading a cached block counts as input.
    """
    blocks: dict[int, dict[str, int]] = defaultdict(dict)
    users: dict[int, list[SparkStage]] = defaultdict(list)
    for stage in stages:
        if persisted := [rdd.rdd_id for rdd in stage.info.rdd_info if rdd.storage_level.use_memory]:
            users[max(persisted)].append(stage)  # the last one hides those it was computed from
            for attempt in stage.attempts:
                for block in attempt.metrics.updated_blocks or ():
                    kind, _, rest = block.block_id.partition("_")
                    if kind == "rdd" and block.status.memory_size > 0:
                        rdd = _count(rest.partition("_")[0])
                        blocks[rdd][block.block_id] = block.status.memory_size
    if blocks:
        counts = {r.rdd_id: r.number_of_partitions for s in stages for r in s.info.rdd_info}
        return {
            rdd: fmean(sizes.values()) * max(len(sizes), counts.get(rdd, 0)) / _MB
            for rdd, sizes in blocks.items()
        }
    return {
        rdd: sum(attempt.input_mb for attempt in using[1].winners)
        for rdd, using in users.items()
        if len(using) > 1
    }
