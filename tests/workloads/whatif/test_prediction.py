"""Task times for more data, other partitions and more executors, and their intervals."""

from dataclasses import replace

import pytest

from experiments import run
from tests.workloads.hadoop_files import written
from tests.workloads.spark_logs import back_to_back, info, job, log, opening, stage
from workloads import (
    Application,
    InputError,
    Limits,
    Machine,
    Stage,
    Workload,
    load,
    read_trace,
    save,
)
from workloads.model.profile import PARALLELISM, SHUFFLE_PARTITIONS, StageProfile


def scan(tasks=16, mb=128, **more):
    profile = StageProfile(
        "splits", task_mb=[mb] * tasks, input_mb=mb * tasks, run_seconds=10 * tasks, **more
    )
    return Stage("scan", [10] * tasks, job=0, profile=profile)


def join(work=(20.04,) * 4, mb=(500,) * 4, name="join", lead="scan", **more):
    fields = {"partitioning": SHUFFLE_PARTITIONS, "partitions": len(work)} | more
    profile = StageProfile(task_mb=mb, shuffle_read_mb=sum(mb), run_seconds=sum(work), **fields)
    return Stage(name, work, after={lead: 0}, job=0, profile=profile)


def spark(*stages, executors=2):
    machines = [Machine(f"e{number}", vcores=2) for number in range(executors)]
    application = Application("app", stages)
    return Workload(machines, [application], scheduler="spark", machines_are_executors=True)


def tasks(workload, **options):
    return [stage.tasks for stage in read_trace(workload, **options).workload.stages]


def test_more_data_gives_scans_more_splits_and_shuffle_tasks_more_bytes():
    assert tasks(spark(scan(), join()), data_scale=3) == [(10,) * 48, (60.04,) * 4]
    [assumption, *_] = read_trace(spark(scan(), join()), data_scale=3).assumptions
    assert "splits" in assumption


@pytest.mark.parametrize(
    ("mb", "scale", "count"), [(10, 2, 4), (50, 4, 8), (64, 2, 8), (10, 0.5, 4)]
)
def test_small_files_grow_until_they_are_split(mb, scale, count):
    [found] = tasks(spark(scan(4, mb)), data_scale=scale)
    assert len(found) == count
    assert sum(found) == pytest.approx(40 * scale, rel=0.01)


def test_a_stage_that_reads_nothing_keeps_its_size():
    listing = Stage("list files", [1], job=0, profile=StageProfile("splits"))
    assert tasks(spark(listing, scan()), data_scale=4)[0] == (1,)


def test_every_partition_pays_an_overhead():
    def work(count):
        return sum(tasks(spark(scan(), join()), conf={SHUFFLE_PARTITIONS: count})[1])

    assert [work(1), work(4), work(2000)] == pytest.approx([80.04, 80.16, 160])


def test_tasks_of_different_sizes_show_their_own_overhead():
    sizes = [100, 120, 140, 160, 180, 200, 220, 240]
    workload = spark(scan(), join([2 + size / 100 for size in sizes], sizes))
    assert tasks(workload, conf={SHUFFLE_PARTITIONS: 1})[1] == pytest.approx([2 + 13.6])


def test_a_hot_key_does_not_split_but_a_slow_task_does():
    def longest(mb):
        workload = spark(scan(), join((10, 10, 10, 100), mb))
        return max(tasks(workload, conf={SHUFFLE_PARTITIONS: 40})[1])

    assert longest((50, 50, 50, 500)) == pytest.approx(91, abs=0.1)
    assert longest((50, 50, 50, 50)) == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"data_scale": 2}, 20),
        ({"data_scale": 100}, 200),
        ({"conf": {SHUFFLE_PARTITIONS: 1000}}, 10),
        ({"conf": {SHUFFLE_PARTITIONS: 5}}, 5),
        ({"conf": "spark.sql.adaptive.advisoryPartitionSizeInBytes=16m"}, 40),
        ({"resize": 10}, 20),  # Spark prefers a partition for each core
    ],
)
def test_adaptive_partitions_follow_the_advisory_size(options, count):
    merged = join((5,) * 10, (64,) * 10, adaptive=True, partitions=200)
    assert len(tasks(spark(scan(), merged), **options)[1]) == count


def test_a_shuffle_keeps_its_share_of_the_parallelism_or_follows_its_parent():
    half = join(partitioning=PARALLELISM, partitions=8)
    assert len(tasks(spark(scan(), half), conf={PARALLELISM: 32})[1]) == 16
    unset = join(partitioning=PARALLELISM, partitions=0)
    assert len(tasks(spark(scan(4), unset), data_scale=2)[1]) == 8


def test_an_aggregation_that_has_seen_all_keys_writes_no_more():
    partial = join(
        aggregates=True, shuffle_read_records=4e6, output_records=400, shuffle_write_mb=1
    )
    final = join(name="final", lead="join", aggregates=True)
    assert tasks(spark(scan(), partial, final), data_scale=4)[2] == final.tasks


def test_a_property_that_no_stage_follows_is_named():
    [warning] = read_trace(spark(scan(), join()), conf={PARALLELISM: 8}).warnings
    assert warning.startswith("--conf spark.default.parallelism changes nothing")


def test_reduces_change_without_a_profile_too():
    stages = [Stage("map", [5, 5]), Stage("reduce", [6, 6], after={"map": 0}, failures={1: [0.5]})]
    workload = Workload([Machine("m")], [Application("job", stages)])
    reduce = load(workload, conf="mapreduce.job.reduces=4").applications[0].stages[1]
    assert (reduce.tasks, list(reduce.failures)) == ((3,) * 4, [2, 3])


def test_on_more_executors_shuffles_slow_most_and_idle_or_sleeping_tasks_not_at_all():
    wide = join((10,) * 16, (500,) * 16)
    sleeping = join((10,) * 16, (0,) * 16, name="sleep")
    narrow = join((10, 12), (500,) * 2, name="narrow")
    found = tasks(spark(scan(), wide, sleeping, narrow), resize=4)
    assert [times[0] for times in found] == pytest.approx([10.7, 12.3, 10, 10], abs=0.05)
    assert tasks(spark(scan(), wide), resize=4) == [(10,) * 16] * 2  # regular tasks do not compete


def test_larger_executors_keep_the_slowdown_of_a_full_one():
    busy = spark(replace(scan(), contention=0.5))
    assert run(busy, cluster="1x4").makespan == run(busy).makespan == 60


@pytest.mark.parametrize(
    ("cached_mb", "options", "words"),
    [
        (1500, {"resize": 1}, "no longer fit"),
        (1500, {"data_scale": 2}, "no longer fit"),
        (1500, {"conf": "spark.executor.memory=600m"}, "no longer fit"),
        (2500, {"resize": 4}, "now fits"),
        (500, {"resize": 1}, None),
    ],
)
def test_it_warns_where_cached_data_stops_or_starts_fitting(cached_mb, options, words):
    trace = read_trace(spark(scan(cached_mb=cached_mb, storage_mb=1000)), **options)
    found = [warning for warning in trace.warnings if "cache" in warning]
    assert [words in warning for warning in found] == ([True] if words else [])
    low, high = trace.interval
    assert (high / low > 4) == bool(words)


def test_the_interval_grows_with_the_distance_from_the_nearest_log():
    def width(**options):
        low, high = read_trace(spark(scan()), **options).interval
        return high / low

    assert read_trace(spark(scan())).interval is None
    assert read_trace("wordcount", resize=8).interval is None  # nothing was recorded
    assert 1.1 < width(resize=2) < width(resize=4) < 1.7 < width(resize=8)
    assert width(resize=8, calibrate=spark(scan(), executors=8)) == width(resize=2)


def test_calibration_allows_for_the_other_runs_data():
    """The other run is three times as large, and its tasks are as fast as the workload's."""
    larger = spark(scan(48), executors=4)
    assert tasks(spark(scan()), resize=4, calibrate=larger)[0] == pytest.approx([10] * 16, rel=0.05)


@pytest.mark.parametrize("scale", [0, -1, float("nan"), float("inf"), "2", True])
def test_a_bad_data_scale_is_refused(scale):
    with pytest.raises(InputError, match="--data-scale"):
        load("wordcount", data_scale=scale)


def test_a_what_if_stays_within_the_limit_on_tasks():
    with pytest.raises(InputError, match="--max-tasks"):
        load("wordcount", data_scale=1e9, limits=Limits(max_tasks=1000))


def test_a_saved_workload_predicts_as_its_log_does(tmp_path):
    options = {"data_scale": 2, "resize": 2, "conf": {SHUFFLE_PARTITIONS: 50}}
    save(original := load("spark-sql"), path := tmp_path / "saved.json")
    assert [s.profile for s in load(path).stages] == [s.profile for s in original.stages]
    assert tasks(path, **options) == tasks("spark-sql", **options)


@pytest.mark.parametrize(
    ("options", "real"),
    [
        ({"data_scale": 2}, 34.7),
        ({"conf": {SHUFFLE_PARTITIONS: 1}}, 32.8),
        ({"conf": {SHUFFLE_PARTITIONS: 1000}}, 62.7),
    ],
)
def test_a_real_query_predicts_its_other_runs(options, real):
    assert run("spark-sql", **options).makespan == pytest.approx(real, rel=0.15)


def test_a_log_gives_each_stage_its_partitioning(tmp_path):
    events = job(0, 0, info(0), info(1, [0]))
    events += stage(0, 0, *back_to_back("1", [1] * 5, mb=128))
    events += stage(1, 5, *back_to_back("1", [1] * 3, start=5))
    data = log(opening(properties={SHUFFLE_PARTITIONS: "3"}), events)
    first, second = (stage.profile for stage in load(written(tmp_path, data)).stages)
    assert (first.partitioning, first.input_mb, first.run_seconds) == ("splits", 640, 5)
    assert (second.partitioning, second.partitions) == (SHUFFLE_PARTITIONS, 3)
