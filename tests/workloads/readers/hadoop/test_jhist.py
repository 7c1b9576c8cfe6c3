import json
from dataclasses import replace

import pytest

from experiments import run
from tests.workloads.fuzzing import assert_survives
from tests.workloads.hadoop_files import (
    attempt_events,
    binary_history,
    conf_xml,
    history,
    json_history,
    ms,
    written,
)
from workloads import InputError, Stage, read_trace

CONF = "job_7_0001_conf.xml"
SIZES = conf_xml({"mapreduce.map.memory.mb": 512, "mapreduce.reduce.cpu.vcores": 2})


def containers(trace):
    return [(stage.vcores, stage.memory_mb) for stage in trace.workload.applications[0].stages]


@pytest.mark.parametrize("encode", [json_history, binary_history])
def test_both_encodings_give_the_job(tmp_path, encode):
    trace = read_trace(written(tmp_path, encode(history())))
    # The delay is 4 s of start-up and 1 s of clean-up. The reduce copied for 1 s of its 20 s wait.
    stages = [
        Stage("map", [10, 20], memory_mb=1024, delay=5, local_output=True),
        Stage("reduce", [10], {"map": 0.1}, memory_mb=1024),
    ]
    [job] = trace.workload.applications
    assert [replace(stage, recorded_tasks=(), delay_causes={}) for stage in job.stages] == stages
    assert (job.name, job.queue, job.user, job.outcome) == (
        "job_7_0001",
        "root.night",
        "etl",
        "succeeded",
    )
    assert job.stages[0].delay_causes == {"startup": 4, "shutdown": 1}
    assert job.stages[0].recorded_tasks == ((0, "h1"), (1, "h1"))
    assert (trace.format, trace.recorded_task_seconds, trace.warnings) == ("jhist", 59, ())
    assert trace.completion_times == {"job_7_0001": 46}


def test_fields_that_may_be_null_are_unwrapped(tmp_path):
    events = [*history(), ("JOB_QUEUE_CHANGED", {"jobQueueName": {"string": "q"}, "jobid": None})]
    assert read_trace(written(tmp_path, json_history(events))).workload.applications[0].queue == "q"


def test_a_later_failure_cancels_a_success(tmp_path):
    lost = attempt_events("MAP", 0, 5, 50, "KILLED")[1:]
    rerun = attempt_events("MAP", 0, 50, 53, number=1)
    trace = read_trace(written(tmp_path, json_history(history() + lost + rerun)))
    maps = trace.workload.applications[0].stages[0]
    # The first attempt held its container for 10 s, and not until its output was lost.
    assert (maps.tasks, maps.failures) == ((3, 20), {0: (1,)})
    assert maps.stragglers == {0: pytest.approx(10 / 3)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_container_sizes_come_from_the_file_beside_it(tmp_path, encoding):
    written(tmp_path, SIZES.encode(encoding), CONF)
    path = written(tmp_path, json_history(history()))
    for trace in read_trace(path), read_trace(tmp_path):
        assert (containers(trace), trace.warnings) == ([(1, 512), (2, 1024)], ())


@pytest.mark.parametrize(
    "text", [SIZES[:-20], '<!DOCTYPE c [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><c>&b;</c>']
)
def test_a_bad_configuration_costs_only_the_sizes(tmp_path, text):
    written(tmp_path, text, CONF)
    trace = read_trace(written(tmp_path, json_history(history())))
    assert containers(trace) == [(1, 1024), (1, 1024)]
    assert "1 configuration file (unreadable" in trace.warnings[0]


def test_a_folder_is_one_workload_and_a_bad_file_costs_only_itself(tmp_path):
    written(tmp_path, binary_history(history("late", at=500)), "2024/01/a.jhist")
    written(tmp_path, json_history(history("early", at=200)), "2024/02/b.jhist")
    written(tmp_path, "Avro-Binary\nnot a schema\n", "c.jhist")
    trace = read_trace(tmp_path)
    assert {a.name: a.arrival for a in trace.workload.applications} == {"early": 0, "late": 300}
    assert trace.warnings[0].startswith("skipped 1 file (unreadable")


@pytest.mark.parametrize("encode", [json_history, binary_history])
def test_a_file_that_stops_short_keeps_its_finished_tasks(tmp_path, encode):
    trace = read_trace(written(tmp_path, encode(history()[:-1])[:-5]))
    assert (trace.workload.task_count, trace.completion_times) == (2, {})
    unfinished, skipped = trace.warnings
    assert "cut off" in skipped
    assert "stops before the application's end in stage reduce, with 0 of 1 task" in unfinished


@pytest.mark.parametrize("damage", [b"", b"\xff" * 12, b"\xfe\xff\x7f"])
def test_a_damaged_binary_event_costs_only_itself(tmp_path, damage):
    data = binary_history(history())
    at = data.index(b"attempt_7_0001_m_000000_0") - 1  # in the first map's start
    trace = read_trace(written(tmp_path, data[:at] + damage + data[at + 12 :]))
    assert [stage.tasks for stage in trace.workload.applications[0].stages] == [(20,), (9,)]
    assert trace.completion_times == {"job_7_0001": 46}
    [warning] = trace.warnings
    assert warning.startswith("skipped 1 event (cut off or damaged; event 4), 1 task")


def test_a_damaged_schema_is_named(tmp_path):
    with pytest.raises(InputError, match="second line is not the Avro schema"):
        read_trace(written(tmp_path, binary_history(history()).replace(b'"fields"', b"fields")))


def test_a_job_with_no_finished_task_says_so(tmp_path):
    trace = read_trace(written(tmp_path, json_history(history()[:3])))
    assert len(trace.workload.applications) == 1
    assert "no finished task" in trace.warnings[-1]


@pytest.mark.parametrize(
    "type",
    [
        {"type": "array", "items": "null"},
        {"type": "array", "items": {"type": "record", "name": "Empty", "fields": []}},
        {"type": "array", "items": {"type": "fixed", "name": "Nothing", "size": 0}},
        {"type": "bytes", "logicalType": "decimal", "precision": 9},
        ["null", "Event"],
        "string",
        {"type": "array", "items": "int"},
    ],
)
def test_binary_data_cannot_ask_for_more_than_it_holds(tmp_path, type):
    kind = {"name": "type", "type": {"type": "enum", "name": "Type", "symbols": ["JOB_INITED"]}}
    body = {"type": "record", "name": "Body", "fields": [{"name": "jobid", "type": type}]}
    schema = {
        "type": "record",
        "name": "Event",
        "fields": [kind, {"name": "event", "type": [body]}],
    }
    huge_length = b"\0\0\xfe" + b"\xff" * 7 + b"\x01"
    data = f"Avro-Binary\n{json.dumps(schema)}\n".encode() + huge_length + b"\x02" * 1000
    with pytest.raises(InputError, match=r"schema|no event"):
        read_trace(written(tmp_path, data))


@pytest.mark.parametrize("encode", [json_history, binary_history])
def test_a_job_in_two_files_counts_once_by_its_fullest_record(tmp_path, encode):
    written(tmp_path, encode(history()[:-3]), "a/job_7_0001_1.jhist")
    written(tmp_path, json_history(history()), "b/copy.jhist")
    written(tmp_path, encode(history()), "c/job_7_0001.jhist")
    written(tmp_path, SIZES + "\n", f"c/{CONF}")
    trace = read_trace(tmp_path)
    assert (trace.workload.task_count, trace.completion_times) == (3, {"job_7_0001": 46})
    assert trace.workload == read_trace(tmp_path / "c").workload
    assert trace.warnings == (
        "skipped 2 jobs (a second record of the same run; first: 'job_7_0001')",
    )


def test_files_that_were_joined_are_so_many_jobs(tmp_path):
    parts = history(), history("job_7_0002", at=100), history()
    trace = read_trace(written(tmp_path, "".join(map(json_history, parts))))
    assert trace.completion_times == {"job_7_0001": 46, "job_7_0002": 46}
    assert trace.workload.task_count == 6


@pytest.mark.parametrize("encode", [json_history, binary_history])
def test_tasks_that_are_declared_but_absent_are_counted(tmp_path, encode):
    events = history()
    events[2][1].update(totalMaps=5, totalReduces=1)
    assert read_trace(written(tmp_path, encode(events))).warnings == (
        "skipped 3 tasks (declared, but not recorded to an end; first: in 'job_7_0001')",
    )


@pytest.mark.parametrize("name", ["job_7_0001_1", "job_7_0001_3"])
def test_a_staging_folder_numbers_its_files_by_the_masters_attempt(tmp_path, name):
    written(tmp_path, SIZES, f"{name}_conf.xml")
    path = written(tmp_path, json_history(history()), f"{name}.jhist")
    for trace in read_trace(path), read_trace(tmp_path):
        assert (containers(trace), trace.warnings) == ([(1, 512), (2, 1024)], ())


def test_hosts_racks_bytes_priority_and_uber_are_kept(tmp_path):
    events = history()
    counts = [
        {"name": "FILE_BYTES_READ", "value": 9 << 20},
        {"name": "HDFS_BYTES_READ", "value": 3 << 20},
    ]
    events[2][1].update(uberized=True)
    events[4][1].update(rackname="/r1", counters={"name": "all", "groups": [{"counts": counts}]})
    events += [
        ("TASK_STARTED", {"taskid": "task_7_0001_m_000000", "splitLocations": "h1,h9"}),
        ("JOB_PRIORITY_CHANGED", {"priority": "HIGH"}),
    ]
    workload = read_trace(written(tmp_path, json_history(events))).workload
    [application] = workload.applications
    maps = application.stages[0]
    assert (maps.hosts, maps.input_mb) == ((("h1", "h9"), ()), (3, 0))
    assert workload.machines[0].rack == "r1"
    assert application.settings == {
        "mapreduce.job.priority": "4",
        "mapreduce.job.ubertask.enable": "true",
        "mapreduce.job.ubertask.maxmaps": "2",
        "mapreduce.job.ubertask.maxreduces": "1",
    }


def test_a_node_that_is_blamed_leaves_the_cluster(tmp_path):
    def on_h2(events, **more):
        return [(type, {**fields, "hostname": "h2", **more}) for type, fields in events]

    first = on_h2(attempt_events("MAP", 2, 5, 9))
    lost = on_h2(attempt_events("MAP", 2, 5, 12, "KILLED")[1:], error="it ran on unusable node h2")
    events = history() + first + lost + attempt_events("MAP", 2, 13, 17, number=1)
    trace = read_trace(written(tmp_path, json_history(events)))
    assert [each.available for each in trace.workload.machines] == [None, ((0, 12),)]
    assert not trace.workload.applications[0].stages[0].failures
    assert trace.effects == (("failures", "host 'h2' was lost at 12 s"),)


def test_unreadable_counters_cost_only_themselves(tmp_path):
    events = history()
    events[4][1]["counters"] = {"name": "all", "groups": [{"counts": [{"value": "\ud800"}]}]}
    trace = read_trace(written(tmp_path, json_history(events)))
    assert (trace.workload.task_count, trace.warnings) == (3, ())


def test_what_is_assumed_or_not_simulated_is_named(tmp_path):
    masters = [("AM_STARTED", {"startTime": time}) for time in (1, 1, 2)]
    trace = read_trace(written(tmp_path, json_history(masters + history())), cluster="1x2")
    assert trace.warnings[0] == "YARN restarted the application master once."
    assert "no _conf.xml" in trace.warnings[1]


def test_mutants(tmp_path):
    assert_survives(json_history(history()).encode(), tmp_path, rounds=100)
    assert_survives(binary_history(history()), tmp_path, rounds=100)


def test_jobs_of_one_folder_keep_their_own_slow_starts_unless_the_option_is_given(tmp_path):
    for number, share in enumerate(["1", "0.05", "1"]):
        name, at = f"job_7_000{number}", 100 * number
        written(tmp_path, json_history(history(name, at)), f"{name}.jhist")
        setting = {"mapreduce.job.reduce.slowstart.completedmaps": share}
        written(tmp_path, conf_xml(setting), f"{name}_conf.xml")
    workload = read_trace(tmp_path).workload
    for policy, early in ("fifo", "1"), ("fifo:slowstart=0.05", "012"), ("fifo:slowstart=1", ""):
        waited = {
            row.application[-1] for row in run(workload, policy).schedule if row.kind == "wait"
        }
        assert waited == set(early), policy


def test_the_time_without_a_master_is_a_restart(tmp_path):
    events = [
        *history()[:3],
        *(("AM_STARTED", {"startTime": ms(time)}) for time in (1, 100)),
        *attempt_events("MAP", 0, 4, 14),
        *attempt_events("MAP", 1, 104, 114),
        ("JOB_FINISHED", {"finishTime": ms(114)}),
    ]
    [job] = read_trace(written(tmp_path, json_history(events))).workload.applications
    assert job.recorded_causes == {"work": 20, "restart": 90, "startup": 4}
    assert job.stages[0].delay_causes == {"restart": 90, "startup": 4}
