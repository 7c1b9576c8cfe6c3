import gzip
import json

import pytest

from tests.workloads.fuzzing import assert_survives
from tests.workloads.hadoop_files import attempt, concatenated, rumen_job, written
from workloads import InputError, Limits, read_trace

SLOWSTART = "mapreduce.job.reduce.slowstart.completedmaps"
JOBS = [
    rumen_job("a", 100, 102, 140, [(103, 113), (114, 124)], [(114, 135, 126, "h2")]),
    rumen_job("b", 150, 152, 170, [(153, 163)], jobProperties={"note": '${a}{"b": 1} }{'}),
    rumen_job("c", 180, 182, 199, [(183, 190)], setup=[(182, 183)]),
]
TOPOLOGY = {
    "name": "<root>",
    "comment": "two racks",
    "children": [
        {"name": "r1", "children": [{"name": "a\\.b", "children": None}, {"name": "c"}]},
        {"name": "empty rack", "children": []},
    ],
}


@pytest.fixture
def read(tmp_path):
    return lambda *jobs, **options: read_trace(written(tmp_path, concatenated(*jobs)), **options)


def stages(trace, application=0):
    return trace.workload.applications[application].stages


def test_a_job_keeps_its_arrival_user_queue_and_recorded_times(read):
    trace = read(*JOBS[:2])
    assert trace.format == "rumen"
    assert [(a.name, a.arrival, a.user, a.queue) for a in trace.workload.applications] == [
        ("a", 0, "etl", "night"),
        ("b", 50, "etl", "night"),
    ]
    assert trace.recorded_task_seconds == 10 + 10 + 21 + 10
    assert trace.completion_times == {"a": 40, "b": 20}
    assert not trace.warnings


def test_only_the_last_successful_attempt_of_a_task_counts(read):
    retried = [attempt(1, 9), attempt(10, 13), attempt(11, 30, result="KILLED")]
    trace = read(rumen_job(finish=30, maps=[retried, [attempt(1, 5, result="FAILED")], []]))
    assert stages(trace)[0].tasks == (3, 4)
    assert stages(trace)[0].abandoned == (1,)
    assert trace.warnings == (
        "The application went on without 1 failed task of stage map.",
        "skipped 1 task (no attempt with a start and an end; in 'job_1')",
    )


def test_a_reduce_loses_its_wait_and_keeps_its_copying(read):
    # It waited from 10 to 100 and shuffled for 4 s more. Before that it had half the maps to copy.
    _, reduce = stages(read(rumen_job(maps=[(0, 10), (0, 100)], reduces=[(10, 118, 104)])))
    assert reduce.tasks == (2 + 18,)
    assert reduce.after == {"map": 2 / 20}


def test_reduces_that_did_not_wait_show_how_long_a_shuffle_takes(read):
    job = rumen_job(maps=[(0, 10), (0, 100)], reduces=[(10, 112, 102), (112, 132, 122)])
    _, reduce = stages(read(job))
    assert reduce.tasks == (20, 20)
    assert reduce.after == {"map": 8 / 20}


@pytest.mark.parametrize(
    ("reduce", "work"),
    [((10, 110, None), 10), ((10, 50, 40), 10), ((10, 100, 100), 0)],
    ids=["no shuffle time", "clock behind", "nothing but waiting"],
)
def test_a_reduce_that_copied_nothing_early_may_still_start_early(read, reduce, work):
    _, stage = stages(read(rumen_job(maps=[(0, 10), (0, 100)], reduces=[reduce])))
    assert (stage.tasks, stage.after) == ((work,), {"map": 0.001})


def test_a_late_reduce_could_have_done_its_shuffle_beside_the_maps(read):
    _, stage = stages(read(rumen_job(maps=[(0, 10), (0, 100)], reduces=[(101, 111, 105)])))
    assert (stage.tasks, stage.after) == ((10,), {"map": 0.4})


def test_a_slow_start_that_is_not_recorded_is_inferred_and_named(read):
    trace = read(rumen_job(finish=111, maps=[(0, 10), (0, 100)], reduces=[(101, 111, 105)]))
    assert trace.workload.applications[0].settings == {SLOWSTART: "1"}
    assert "inferred from the start of the first reduce (1)" in trace.warnings[0]


def test_a_repeated_job_task_or_attempt_counts_once(read):
    twice = rumen_job(finish=9, maps=[[attempt(1, 9), attempt(1, 9)]])
    twice["mapTasks"] = [{**twice["mapTasks"][0], "taskID": "task_0"}] * 2
    trace = read(twice, twice)
    assert trace.workload == read(rumen_job(finish=9, maps=[(1, 9)])).workload
    assert "1 job (a second record of the same run" in trace.warnings[0]
    assert "(listed twice; first: 'task_0')" in trace.warnings[0]


def test_an_id_that_comes_back_at_another_time_is_another_run(read):
    trace = read(JOBS[0], {**JOBS[1], "jobID": "a"})
    assert (trace.completion_times, trace.warnings) == ({"a": 40, "a#2": 20}, ())


def test_tasks_that_are_declared_but_absent_are_counted(read):
    [warning] = read({**JOBS[0], "totalMaps": 3, "outcome": "KILLED"}).warnings
    assert warning == "The application was killed in stage map, with 2 of 3 tasks finished."
    [warning] = read({**JOBS[0], "totalMaps": 3, "totalReduces": 1}).warnings
    assert warning == "skipped 1 task (declared, but not recorded to an end; in 'a')"


def test_preferred_hosts_racks_and_bytes_are_kept(read):
    record = rumen_job(finish=9, maps=[(1, 9)], priority="VERY_HIGH")
    places = [{"layers": ["rack", "h1"]}, {"layers": ["far", "h\\.2"]}]
    record["mapTasks"][0].update(preferredLocations=places, inputBytes=64 << 20)
    trace = read(record)
    assert (stages(trace)[0].hosts, stages(trace)[0].input_mb) == ((("h1", "h.2"),), (64,))
    assert trace.workload.machines[0].rack == "rack"
    assert trace.workload.applications[0].settings == {"mapreduce.job.priority": "5"}


def test_resize_keeps_the_slots_of_hadoop_1_and_cluster_says_that_it_drops_them(read):
    job = rumen_job(finish=9, maps=[(2, 5), (2, 6)], reduces=[(6, 9)], setup=[(0, 1)])
    machines = read(job, resize=2).workload.machines
    assert (
        sorted((m.type, m.vcores) for m in machines)
        == [("map slots", 2)] * 2 + [("reduce slots", 1)] * 2
    )
    assert "not like for like; --resize" in read(job, cluster="1x3").warnings[0]


def test_a_map_that_was_run_again_held_no_earlier_reduce_back(read):
    _, reduce = stages(read(rumen_job(maps=[(0, 10), (80, 100)], reduces=[(10, 50, 40)])))
    assert reduce.tasks == (40,)


def test_start_up_and_clean_up_are_a_delay_and_the_hand_over_a_launch_cost(read):
    trace = read(rumen_job(launch=4, finish=30, maps=[(6, 16), (16.5, 27)]))
    assert trace.workload.costs.launch == 0.5
    assert stages(trace)[0].delay == 6 - 0.5 + 3


def test_queueing_behind_another_job_is_no_overhead(read):
    first = rumen_job("first", 0, 3, 23, [(3, 23)])
    second = rumen_job("second", 1, 26, 36, [(26, 36)])
    assert stages(read(first, second), 1)[0].delay == 3


def test_queueing_behind_jobs_that_the_trace_lacks_is_no_overhead(read):
    trace = read(rumen_job(launch=500, finish=910, maps=[(900, 910)]))
    assert (stages(trace)[0].delay, trace.workload.costs.launch) == (0, 0)


def test_hadoop_1_start_up_needs_no_slot_and_so_counts_whole(read):
    first = rumen_job("first", 0, 1, 22, [(2, 22)], setup=[(1, 2)])
    second = rumen_job("second", 2, 25, 30, [(26, 30)], setup=[(25, 26)])
    assert stages(read(first, second), 1)[0].delay == 23 + 1


def test_hosts_are_as_large_as_the_most_that_ran_on_them(read):
    maps = [(0, 5), (0, 9), (5, 9), (0, 9, None, "big\\.org")]
    sizes = {"mapreduce.map.memory.mb": "3000", "mapreduce.map.cpu.vcores": "2"}
    machines = read(rumen_job(maps=maps, jobProperties=sizes)).workload.machines
    assert [(m.name, m.vcores, m.memory_mb) for m in machines] == [
        ("big.org", 2, 3000),
        ("h1", 4, 6000),
    ]


def test_a_yarn_cluster_is_no_larger_than_its_peak(read):
    def wave(start, hosts):
        return [(start, start + 5, None, host) for host in hosts]

    trace = read(rumen_job(maps=wave(0, "aab") + wave(5, "abb")))
    assert sum(machine.vcores for machine in trace.workload.machines) == 3


def test_hadoop_1_keeps_map_and_reduce_slots_apart(read):
    job = rumen_job(maps=[(2, 5), (2, 6)], reduces=[(6, 9)], setup=[(0, 1)])
    workload = read(job).workload
    speeds = [[s.speed_on(m) for m in workload.machines] for s in workload.applications[0].stages]
    assert speeds == [[1, 0], [0, 1]]
    assert [machine.vcores for machine in workload.machines] == [2, 1]
    assert not any(stage.speeds for stage in stages(read(job, cluster="2x2")))


def test_without_hosts_the_cluster_is_a_default(read):
    assert "default" in read(rumen_job(maps=[(0, 5, None, None)])).cluster


def test_an_unusual_slow_start_is_kept(read):
    properties = {"mapreduce.job.reduce.slowstart.completedmaps": "0.8"}
    trace = read({**JOBS[0], "jobProperties": properties})
    assert (trace.workload.applications[0].settings, trace.slowstart) == (properties, 0.8)


def test_a_job_with_no_times_or_tasks_still_counts(read):
    trace = read(JOBS[0], {"jobID": "\ud800", "submitTime": -1, "mapTasks": None})
    empty = trace.workload.applications[1]
    assert (empty.name, empty.stages, empty.outcome) == ("?", (), None)


@pytest.mark.parametrize(
    "data",
    [
        concatenated(*JOBS, indent=None),
        "".join(map(json.dumps, JOBS)),
        concatenated(*JOBS, indent=0),
        json.dumps(JOBS, indent=1),
        ",\n".join(map(json.dumps, JOBS)),
        concatenated(*JOBS).replace("\n", "\r\n").encode("utf-16"),
        concatenated(*JOBS).replace("}\n{", "}" + " " * 70_000 + "{"),
        gzip.compress(concatenated(*JOBS).encode("utf-8-sig")),
    ],
    ids=["lines", "one line", "flush", "array", "commas", "utf-16", "far apart", "gzip"],
)
def test_layout_does_not_matter(read, tmp_path, data):
    trace = read_trace(written(tmp_path, data, "other"))
    assert (trace.workload, trace.warnings) == (read(*JOBS).workload, ())


@pytest.mark.parametrize("indent", [None, 2])
def test_a_record_that_is_cut_anywhere_costs_only_itself(tmp_path, indent):
    jobs = [JOBS[1], JOBS[0], JOBS[2]]
    first, second, third = (concatenated(job, indent=indent) for job in jobs)
    for cut in range(1, len(second) - 2, 7):
        trace = read_trace(written(tmp_path, f"{first}{second[:cut]}\n{third}"))
        assert [each.name for each in trace.workload.applications] == ["b", "c"], cut
        [warning] = trace.warnings
        assert warning.startswith("skipped 1 record (cut off"), cut


def test_a_lost_comma_costs_one_record(tmp_path):
    text = concatenated(*JOBS).replace("},\n    {", "}\n    {", 1)
    trace = read_trace(written(tmp_path, text))
    assert [each.name for each in trace.workload.applications] == ["b", "c"]
    assert trace.warnings == (
        "skipped 1 record (cut off or not JSON; line 21: expecting ',' delimiter)",
    )


def test_a_bad_field_is_named(read):
    [warning] = read(JOBS[1], {**JOBS[0], "submitTime": 10**30}).warnings
    assert "1 record (with a bad field" in warning
    assert "submitTime" in warning


def test_a_trace_with_no_whole_record_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no record can be read \(cut off"):
        read_trace(written(tmp_path, concatenated(JOBS[0])[:400]))


def test_limits(read, tmp_path):
    with pytest.raises(InputError, match="--max-tasks"):
        read(*JOBS, limits=Limits(max_tasks=4))
    with pytest.raises(InputError, match="--max-nesting"):
        read_trace(written(tmp_path, '{"mapTasks": ' + "[" * 100_000))


def test_a_topology_is_a_cluster(read, tmp_path):
    topology = written(tmp_path, json.dumps(TOPOLOGY), "topology")
    trace = read(JOBS[1], cluster=topology, model={"vcores": 3})
    assert [(m.name, m.vcores, m.rack) for m in trace.workload.machines] == [
        ("a.b", 3, "r1"),
        ("c", 3, "r1"),
    ]
    assert [(stage.tasks, stage.delay) for stage in stages(trace)] == [((10,), 2 + 7)]
    with pytest.raises(InputError, match="use it as --cluster"):
        read_trace(topology)


def test_mutants(tmp_path):
    trace = written(tmp_path, concatenated(*JOBS))
    assert_survives(trace.read_bytes(), tmp_path)
    assert_survives(json.dumps(TOPOLOGY).encode(), tmp_path, rounds=60, workload=trace)


def test_pig_states_the_jobs_that_each_one_waits_for(read):
    def step(name, start, parents):
        properties = {"pig.script.id": "script", "pig.parent.jobid": parents}
        maps = [(start, start + 10)]
        return rumen_job(name, start, finish=start + 10, maps=maps, jobProperties=properties)

    trace = read(step("a", 0, ""), step("b", 20, ""), step("join", 33, "a,b"))
    found = [(job.waits_for, job.delay) for job in trace.workload.applications]
    assert found == [((), 0), ((), 0), (("a", "b"), 3)]
