import gzip
import json
import struct
from dataclasses import replace

import cramjam
import pytest
import zstandard

from experiments import run
from tests.workloads.fuzzing import assert_survives
from tests.workloads.hadoop_files import written
from tests.workloads.spark_logs import (
    TWO_JOBS,
    attempt,
    event,
    executor,
    info,
    job,
    log,
    opening,
    removal,
    single,
    stage,
)
from workloads import Machine, Stage, read_trace

LINES = TWO_JOBS.encode().splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    return lambda data, **options: read_trace(written(tmp_path, data), **options)


def shape(trace):
    """Each stage's leads and delay."""
    return {
        each.name.removeprefix("stage "): (
            {lead.removeprefix("stage ") for lead in each.edges},
            each.delay,
        )
        for each in trace.workload.applications[0].stages
    }


def test_stages_jobs_and_pauses(read):
    trace = read(TWO_JOBS)
    stages = [
        Stage("stage 0", [4, 2, 4], job=0),
        Stage("stage 1", [1.5], {"stage 0": 0}, delay=0.5, job=0),
        Stage("stage 2", [2], waits_for=["stage 1"], delay=3, job=1),
    ]
    [application] = trace.workload.applications
    assert [
        replace(stage, recorded_tasks=(), delay_causes={}) for stage in application.stages
    ] == stages
    assert (application.name, application.queue, application.user) == ("app-1", "night", "etl")
    assert (application.startup, application.shutdown, application.outcome) == (31, 56, "succeeded")
    assert application.stages[0].recorded_tasks == ((0, "host1"), (1, "host1"), (2, "host1"))
    assert trace.workload.machines == (Machine("host1", vcores=2),)
    assert (trace.format, trace.recorded_task_seconds, trace.warnings) == ("spark", 13.5, ())
    assert (trace.completion_times, trace.durations) == ({"app-1": 13}, {"app-1": 100})
    assert trace.stage_times["app-1"]["stage 1"] == (6.5, 8)
    assert (trace.workload.scheduler, [each.kind for each in trace.effects]) == (
        "spark",
        ["driver"],
    )


@pytest.mark.parametrize("policy", ["fifo", "pipeline"])
def test_fractional_precedence_leaves_the_drivers_order_and_pauses(read, policy):
    # The last job also reads the first one's shuffle, but the driver submitted it only later.
    last = job(2, 122, info(2, [1])) + stage(2, 122, (122, 123))
    workload = read(log(opening(), single(0, 0, 1), single(1, 61, 62), last)).workload
    assert run(workload, policy, precedence="fractional").makespan == pytest.approx(123)


def test_jobs_of_pools_that_run_side_by_side_follow_only_their_own(read):
    jobs = [
        single(0, 0, 1),
        single(1, 2, 30, pool="etl"),
        single(2, 3, 5, pool="a"),
        single(3, 9, 10, pool="b"),
        single(4, 12, 13, pool="a"),
        single(5, 40, 41),
    ]
    leads = {name: leads for name, (leads, _) in shape(read(log(opening(cores=4), *jobs))).items()}
    assert leads == {"0": set(), "1": {"0"}, "2": {"0"}, "3": {"0"}, "4": {"2"}, "5": {*"134"}}


@pytest.mark.parametrize(
    ("submitted", "query", "leads"), [(9, None, set()), (5.2, None, {"1"}), (9, "7", {"1"})]
)
def test_beside_a_running_job_one_follows_only_on_evidence(read, submitted, query, leads):
    jobs = single(0, 0, 30), single(1, 1, 5, query=query), single(2, submitted, 10, query=query)
    assert shape(read(log(opening(), *jobs)))["2"][0] == leads


def test_concurrent_jobs_stay_concurrent_and_implied_edges_are_left_out(read):
    jobs = single(0, 0, 1), single(1, 2, 6), single(2, 3, 5), single(3, 7, 8)
    assert shape(read(log(opening(), *jobs))) == {
        "0": (set(), 0),
        "1": ({"0"}, 1),
        "2": ({"0"}, 2),
        "3": ({"1", "2"}, 1),
    }


def test_edges_between_waves_of_jobs_grow_linearly(read):
    first = [single(number, 0, 1) for number in range(200)]
    second = [single(number, 2, 3) for number in range(200, 400)]
    leads = [leads for leads, _ in shape(read(log(opening(), *first, *second))).values()]
    assert sum(map(len, leads)) < 20 * 200
    assert len(set().union(*leads)) == 200


def test_a_wait_for_cores_is_not_a_pause(read):
    queued = job(1, 1, info(1)) + stage(1, 1, (50, 51))
    assert shape(read(log(opening(cores=1), single(0, 0, 50), queued)))["1"] == (set(), 1)


def test_a_wait_for_an_executor_is_not_a_pause(read):
    late = [removal("1", 2), *job(1, 5, info(1)), executor("1", 2, 40), *stage(1, 5, (40, 41))]
    assert shape(read(log(opening(), single(0, 0, 1), late)))["1"] == ({"0"}, 4)


def test_a_skipped_stage_stands_for_the_one_that_computed_its_rdd(read):
    later = job(5, 4, info(8, rdd=0), info(9, [8])) + stage(9, 4, (4, 5))
    trace = read(log(opening(), single(0, 0, 1), single(1, 2, 3), later))
    assert shape(trace)["9"] == ({"0", "1"}, 1)
    assert "8" not in shape(trace)


def test_the_second_success_of_a_task_is_spare_and_holds_nothing_up(read):
    tasks = (0, 4), attempt(0, 30, index=1), attempt(8, 12, index=1, copy=True)
    data = log(opening(), job(0, 0, info(0)), stage(0, 0, *tasks))
    trace = read(data)
    assert (trace.workload.task_count, trace.recorded_task_seconds) == (2, 8)
    assert run(trace.workload, "spark").makespan == trace.completion_times["app-1"] == 12
    assert "1 task attempt (failed, killed or spare" in read(data, plain=True).warnings[0]


def test_an_old_log_is_ordered_by_time_and_sized_by_its_tasks(read):
    trace = read(log(stage(0, 0, (0, 2), (0, 2), (1, 2)), stage(1, 3, (3, 4))))
    assert shape(trace)["1"] == ({"0"}, 1)
    assert trace.workload.machines == (Machine("host1", vcores=3),)


def test_parents_in_a_cycle_cannot_make_one(read):
    runs = stage(0, 0, (0, 0)) + stage(1, 0, (0, 0))
    trace = read(log(opening(), job(0, 0, info(0, [1, 0]), info(1, [0])), runs))
    assert shape(trace) == {"0": (set(), 0), "1": ({"0"}, 0)}


def test_a_finish_that_is_stamped_late_adds_no_slot(read):
    trace = read(log(stage(0, 0, *((10 * k, 10 * k + 10.003) for k in range(4)))))
    assert trace.cluster == "1 machine of 1 vcore, inferred from the tasks"
    assert "cores are inferred" in trace.warnings[0]


def test_executors_come_as_they_did_and_a_plain_cluster_has_the_most_at_once(read):
    changes = [executor("2", 4, 1), removal("2", 3), executor("3", 4, 4), executor("4", 99, 60)]
    data = log(opening(), changes, [executor("5", 2, 5, host="host1")], single(0, 0, 9))
    assert read(data).workload.machines == (
        Machine("host1", vcores=2),
        Machine("host1/2", vcores=2, available=[(5, None)], host="host1"),
        Machine("host2", vcores=4, available=[(1, 3), (4, None)], departure="released"),
    )
    plain = read(data, plain=True).workload.machines
    assert [(each.vcores, each.available) for each in plain] == [(2, None), (2, None), (4, None)]


def profile(number, **amounts):
    requests = {name: {"Amount": amount} for name, amount in amounts.items()}
    fields = {"Resource Profile Id": number, "Task Resource Requests": requests}
    return event("ResourceProfileAdded", fields)


GPUS = "spark.executor.resource.gpu.amount"


@pytest.mark.parametrize(
    ("properties", "profiles", "vcores"),
    [
        ({"spark.task.cpus": "2"}, [], 2),
        ({"spark.task.cpus": " 0.5"}, [], 0.5),
        ({}, [profile(1, cpus=4)], 4),
        ({GPUS: "1"}, [profile(1, cpus=1, gpu=1)], 4),
        ({GPUS: "1", "spark.task.resource.gpu.amount": "0.4"}, [], 2),
        ({GPUS: "2", "spark.task.resource.gpu.amount": "0.25"}, [], 1),
    ],
)
def test_a_task_takes_its_share_of_the_scarcest_resource(read, properties, profiles, vcores):
    start = job(0, 0, {**info(0), "Resource Profile Id": 1})
    trace = read(log(opening(cores=4, properties=properties), profiles, start, stage(0, 0, (0, 1))))
    assert (trace.workload.applications[0].stages[0].vcores, trace.warnings) == (vcores, ())


def test_a_stage_runs_only_on_executors_of_its_profile(read):
    gpu = executor("2", 2, -1, **{"Resource Profile Id": 1})
    tasks = stage(1, 1, *(attempt(1 + k // 2, 2 + k // 2, on="2") for k in range(4)))
    workload = read(log(opening(), [gpu], single(0, 0, 1), job(1, 1, info(1)), tasks)).workload
    assert run(workload, "spark").makespan == 3


def test_settings_are_kept_and_one_that_cannot_be_read_is_named(read):
    written_as = {"spark.locality.wait": "2 min", "spark.speculation": "yes", "spark.other": "1"}
    trace = read(log(opening(properties=written_as), single(0, 0, 1)))
    kept = {"spark.locality.wait": "2 min", "spark.executor.cores": "2"}
    assert trace.workload.applications[0].settings == kept
    assert trace.warnings == ("spark.speculation is 'yes', not true or false; its default is used",)


def test_a_barrier_stage_is_named(read):
    barrier = {**info(0), "RDD Info": [{"RDD ID": 0, "Barrier": True}]}
    [warning] = read(log(opening(), job(0, 0, barrier), stage(0, 0, (0, 1), (0, 1)))).warnings
    assert warning.startswith("stage 0 is a barrier stage: Spark starts its 2 tasks together")


def test_tasks_that_a_finished_stage_lacks_are_counted(read):
    done = event("StageCompleted", {"Stage Info": {"Stage ID": 0, "Completion Time": 1}})
    [warning] = read(log(opening(), stage(0, 0, (0, 1), size=3), [done])).warnings
    assert warning.startswith("skipped 2 tasks (of a finished stage, but not in the log")


@pytest.mark.parametrize("as_array", [False, True])
def test_events_that_are_spread_over_lines(read, as_array):
    events = [json.loads(line) for line in LINES]
    texts = [json.dumps(each, indent=2) for each in ([events] if as_array else events)]
    trace = read("\n".join(texts))
    assert (trace.workload, trace.warnings) == (read(TWO_JOBS).workload, ())


def test_what_is_there_twice_counts_once(read, tmp_path):
    whole = read(TWO_JOBS).workload
    assert read(TWO_JOBS * 2).workload == whole
    written(tmp_path, TWO_JOBS, "logs/app-1")
    written(tmp_path, b"".join(LINES[:-3]), "logs/app-1.inprogress")
    written(tmp_path, b"".join(LINES[:-3]), "parts/events_1_a.zstd.txt")
    written(tmp_path, TWO_JOBS, "parts/events_1_a")
    for folder, repeat in ("logs", "1 log (a repeat"), ("parts", "4 task attempts (a repeat"):
        trace = read_trace(tmp_path / folder)
        assert (trace.workload, len(trace.warnings)) == (whole, 1)
        assert repeat in trace.warnings[0]


def test_damaged_lines_cost_only_themselves(read):
    foreign = b'{"Event": "org.apache.spark.Other", "Stage ID": "a", "Timestamp": []}\n'
    damaged = [LINES[0][:20], b"\n", b'{"Event": "SparkListenerTaskEnd"}\n', foreign]
    trace = read(b"".join(damaged + LINES))
    assert trace.workload == read(TWO_JOBS).workload
    assert trace.warnings == (
        "skipped 1 line (cut off or not an event in JSON; line 1), "
        "1 line (an event with a bad field; line 2)",
    )


def test_a_log_that_is_cut_off(read):
    trace = read(b"".join(LINES[:-1])[:-9])
    assert trace.workload.task_count == 4
    assert trace.warnings[0].startswith("The log stops before the application's end")


def test_a_log_with_no_job_says_so(read):
    assert "no finished task" in read(log(opening())).warnings[0]


def test_a_deep_event_costs_at_most_itself(read):
    plan = '{"Event": "org.apache.spark.Sql", "Plan": ' + "[" * 9999 + "]" * 9999 + "}\n"
    assert read(TWO_JOBS + plan).warnings == ()
    trace = read(TWO_JOBS + plan.replace("org.apache.spark.Sql", "SparkListenerJobStart"))
    assert trace.workload.task_count == 5
    assert "1 line (deeper than --max-nesting" in trace.warnings[0]


def test_rolled_logs_and_a_folder_of_logs(read, tmp_path):
    for number, line in enumerate(LINES, 1):
        written(tmp_path, zstandard.compress(line), f"all/eventlog_v2_a/events_{number}_a.zstd")
    written(tmp_path, "", "all/eventlog_v2_a/appstatus_a")
    assert read_trace(tmp_path / "all/eventlog_v2_a") == read(TWO_JOBS)
    written(tmp_path, log(opening("app-2"), single(0, 100, 101)), "all/app-2.inprogress")
    applications = read_trace(tmp_path / "all").workload.applications
    assert {app.name: len(app.stages) for app in applications} == {"app-1": 3, "app-2": 1}


@pytest.mark.parametrize(
    ("parts", "missing"), [(["3_a"], 2), (["1_a", "3_a"], 1), (["2_a.compact", "3_a"], 0)]
)
def test_missing_parts_of_a_rolled_log_are_counted(tmp_path, parts, missing):
    for part in parts:
        written(tmp_path, TWO_JOBS if part == "3_a" else LINES[0], f"events_{part}")
    counted = [warning.split(" earlier part")[0] for warning in read_trace(tmp_path).warnings]
    assert counted == [f"skipped {missing}"] * bool(missing)


@pytest.mark.parametrize("copy", ["events_2_a (1)", "Copy of events_2_a", "backup/events_2_a"])
def test_a_part_under_another_name_counts_once(read, tmp_path, copy):
    for name, lines in ("events_1_a", LINES[:5]), ("events_2_a", LINES[5:]), (copy, LINES[5:]):
        written(tmp_path, b"".join(lines), f"all/{name}")
    trace = read_trace(tmp_path / "all")
    assert trace.workload == read(TWO_JOBS).workload
    assert "1 log (a repeat; of part of 'app-1')" in trace.warnings[0]


def test_databricks_logs(read, tmp_path):
    start = b'{"Event": "DBCEventLoggingListenerMetadata", "Rollover Number": 0}\n'
    parts = {
        "-2024-01-09--23-00.gz": LINES[1:6],
        "-2024-01-10--00-00.gz": LINES[6:9],
        "": LINES[9:],
    }
    for suffix, lines in parts.items():
        data = start + b"".join(lines)
        written(tmp_path, gzip.compress(data) if suffix else data, f"logs/eventlog{suffix}")
    assert read_trace(tmp_path / "logs") == read(TWO_JOBS)


def test_databricks_parts_are_known_by_their_first_line_whatever_their_names(read, tmp_path):
    def write(name, number, lines):
        start = {"Rollover Number": number, "SparkContext Id": 77}
        first = json.dumps({"Event": "DBCEventLoggingListenerMetadata", **start})
        written(tmp_path, f"{first}\n".encode() + b"".join(lines), f"logs/{name}")

    write("z.json", 0, LINES[:6])
    write("a", 2, LINES[9:])
    assert read_trace(tmp_path / "logs").warnings[0].startswith("skipped 1 earlier part")
    write("eventlog", 1, LINES[6:9])
    trace = read_trace(tmp_path / "logs")
    assert (trace.workload, trace.warnings) == (read(TWO_JOBS).workload, ())


def lz4_stream():
    def block(method, stored, size):
        return struct.pack("<8sBIII", b"LZ4Block", method, len(stored), size, 0) + stored

    packed = [bytes(cramjam.lz4.compress_block(line, store_size=False)) for line in LINES]
    blocks = [block(0x25, *each) for each in zip(packed, map(len, LINES), strict=True)]
    return b"".join([block(0x15, LINES[0], len(LINES[0])), *blocks[1:], block(0x15, b"", 0)])


def snappy_stream():
    blocks = [bytes(cramjam.snappy.compress_raw(line)) for line in LINES]
    header = b"\x82SNAPPY\0" + struct.pack(">II", 1, 1)
    return header + b"".join(struct.pack(">I", len(each)) + each for each in blocks)


def lzf_stream():
    # '{"Event":' as a literal and a space, then 3 and 20 more spaces as copies of the last byte.
    packed = b'\x09{"Event": ' + b"\x20\x00" + b"\xe0\x0b\x00"
    rest = TWO_JOBS.encode().removeprefix(b'{"Event": ')
    first = b"ZV\1" + struct.pack(">HH", len(packed), 33) + packed
    return first + b"ZV\0" + struct.pack(">H", len(rest)) + rest


@pytest.mark.parametrize("stream", [lz4_stream, snappy_stream, lzf_stream])
def test_sparks_own_codecs(read, tmp_path, stream):
    assert read(stream()) == read(TWO_JOBS)
    assert_survives(stream(), tmp_path, rounds=40)


def test_a_codec_that_is_cut_off(read):
    trace = read(lz4_stream()[:-30])
    assert trace.workload.task_count == 5
    assert "cut off" in trace.warnings[-1]


def test_mutants(tmp_path):
    assert_survives(TWO_JOBS.encode(), tmp_path)
