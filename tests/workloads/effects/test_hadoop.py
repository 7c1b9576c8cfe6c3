"""Traces are made up with known effects, which the reader must find, and with none."""

import json
from dataclasses import replace
from itertools import accumulate, pairwise, permutations
from random import Random
from statistics import median

import pytest

from experiments import run
from tests.workloads.hadoop_files import attempt, concatenated, rumen_job, written
from workloads import Application, Stage, Workload, read_trace


@pytest.fixture
def read(tmp_path):
    return lambda *records, **more: read_trace(written(tmp_path, concatenated(*records)), **more)


def waves(seconds, seed=0, hosts=4, count=8):
    """Each host runs waves of one to four maps of 10 s ± 5%, which `seconds` changes."""
    random, maps, places = Random(seed), [], []
    for host in range(hosts):
        now = 1.0
        for wave in range(count):
            width = random.randint(1, 4)
            remote = random.random() < 0.4
            times = [
                seconds(random.gauss(10, 0.5), host, wave, width - 1, remote) for _ in range(width)
            ]
            maps += [(now, now + time, None, f"h{host}") for time in times]
            places += [f"h{host + remote}"] * width
            now += max(times) + 0.1
    record = rumen_job(finish=max(each[1] for each in maps), maps=maps)
    for task, place in zip(record["mapTasks"], places, strict=True):
        task.update(inputBytes=100 << 20, preferredLocations=[{"layers": ["rack", place]}])
    return record


def maps(trace):
    return trace.workload.applications[0].stages[0]


def everything(work, host, wave, others, remote):
    return 3 * (wave == 0) + 4 * remote + work * (2 if host == 3 else 1) * (1 + 0.25 * others)


def test_each_effect_is_found_and_taken_out_of_the_work(read):
    trace = read(waves(everything, hosts=6))
    assert [effect.kind for effect in trace.effects] == [
        "slow-machines",
        "warm-up",
        "contention",
        "locality",
    ]
    assert maps(trace).contention == pytest.approx(0.25, abs=0.04)
    assert maps(trace).warmup == pytest.approx(3, abs=0.5)
    assert trace.workload.network.rack_mb_per_s == pytest.approx(100 / 4, rel=0.1)
    slowdowns = [machine.slowdown for machine in trace.workload.machines]
    assert slowdowns == [1, 1, 1, pytest.approx(2, abs=0.1), 1, 1]
    assert maps(trace).tasks == pytest.approx([10] * len(maps(trace).tasks), rel=0.2)


def test_plain_keeps_the_recorded_times(read):
    trace = read(waves(everything), plain=True)
    assert maps(trace).work == pytest.approx(trace.recorded_task_seconds)
    assert (trace.effects, maps(trace).contention, trace.workload.network) == ((), 0, None)


def test_nothing_is_claimed_in_a_healthy_run(read):
    for seed in range(20):
        noise = Random(seed).lognormvariate
        trace = read(waves(lambda work, *_, noise=noise: work * noise(0, 0.3), seed))
        assert not trace.effects, seed


@pytest.mark.parametrize(("least", "most", "found"), [(10, 30, 0.33), (19, 21, 0), (10, 200, 0)])
def test_on_a_full_cluster_processor_time_shows_contention(read, least, most, found):
    # Four lanes of maps with 10 s on the processor. A steady wait may be the task's own, and
    # three neighbours cannot explain a wait ten times as long.
    lanes = [
        accumulate((Random(9 * lane + i).uniform(least, most) for i in range(9)), initial=1)
        for lane in range(4)
    ]
    record = rumen_job(finish=2000, maps=[span for lane in lanes for span in pairwise(lane)])
    for task in record["mapTasks"]:
        task["inputBytes"] = 100 << 20
        task["attempts"][0]["resourceUsageMetrics"] = {"cumulativeCpuUsage": 10_000}
    assert maps(read(record)).contention == pytest.approx(found, rel=0.2)


def test_three_tasks_do_not_make_a_slow_host(read):
    usual = [(0, 10, None, f"h{index % 10}") for index in range(50)]
    assert not read(rumen_job(finish=50, maps=usual + [(0, 50, None, "odd")] * 3)).effects


def test_small_inputs_that_run_alone_are_not_contention(read):
    record = rumen_job(
        finish=99, maps=[(0, 20)] * 12 + [(30 + 5 * i, 35 + 5 * i) for i in range(8)]
    )
    for index, task in enumerate(record["mapTasks"]):
        task["inputBytes"] = (100 if index < 12 else 25) << 20
    assert not read(record).effects


def test_failed_attempts_fail_again_at_the_same_point(read):
    retried = [attempt(0, 5, result="FAILED"), attempt(5, 7, result="FAILED"), attempt(7, 17)]
    hung = [attempt(1, 601, result="FAILED"), attempt(601, 611)]
    trace = read(rumen_job(finish=611, maps=[retried, hung]))
    assert (maps(trace).failures, maps(trace).stragglers) == ({0: (0.5, 0.2), 1: (1,)}, {1: 60})
    assert trace.effects == (("failures", "3 attempts failed or had to run again, 607 s in all"),)


def test_kills_cost_their_time_but_do_not_use_up_attempts(read):
    killed = [attempt(i, i + 1, result="KILLED") for i in range(5)]
    assert maps(read(rumen_job(finish=15, maps=[[*killed, attempt(5, 15)]]))).failures == {
        0: (0.5,)
    }


def test_a_slow_host_shows_in_two_waves_of_a_small_cluster(read):
    usual = [(10 * i, 10 * i + 10, None, host) for i in range(6) for host in "abc"] * 4
    trace = read(rumen_job(finish=60, maps=usual + [(0, 30, None, "d"), (30, 60, None, "d")] * 4))
    assert [machine.slowdown for machine in trace.workload.machines] == [1, 1, 1, 3]
    assert (set(maps(trace).tasks), len(trace.effects)) == ({10}, 1)


def test_a_reduce_that_made_way_for_maps_did_not_fail(read):
    killed = [attempt(11, 20, result="KILLED"), attempt(41, 50)]
    assert not read(rumen_job(finish=50, maps=[(0, 10), (21, 40)], reduces=[killed])).effects


def test_an_attempt_that_a_copy_overtook_is_a_straggler(read):
    lost = [attempt(0, 45, result="KILLED"), attempt(30, 40, host="h2")]
    won = [attempt(1, 35), attempt(30, 35, host="h2", result="KILLED")]
    trace = read(rumen_job(finish=45, maps=[lost, won]))
    assert (maps(trace).tasks, maps(trace).stragglers) == ((10, 34), {0: 4})
    assert trace.workload.applications[0].settings == {"mapreduce.map.speculative": "true"}


@pytest.mark.parametrize(("back", "available"), [(25, None), (900, ((0, 20), (900, None)))])
def test_a_host_is_lost_if_its_attempts_are_killed_together_and_it_falls_silent(
    read, back, available
):
    killed = [attempt(0, 20, host="h2", result="KILLED"), attempt(21, 31)]
    trace = read(rumen_job(finish=910, maps=[killed, killed, (back, 910, None, "h2")]))
    assert trace.workload.machines[1].available == available
    assert bool(maps(trace).failures) == (available is None)


def test_a_real_job_predicts_its_runs_at_other_slow_starts(shared):
    folder = shared / "twins/mapreduce"
    facts = json.loads((folder / "facts.json").read_text(encoding="utf-8"))
    traces = {name: read_trace(folder / name) for name in facts}
    kinds = {effect.kind for trace in traces.values() for effect in trace.effects}
    assert not kinds & {"failures", "slow-machines"}
    errors = []
    for source, target in permutations(facts, 2):
        result = run(traces[source].workload, f"capacity:slowstart={facts[target]['slowstart']}")
        errors.append(abs(result.makespan / facts[target]["seconds"] - 1))
    assert (median(errors) < 0.04, max(errors) < 0.10) == (True, True)


def test_on_a_recorded_cluster_full_hosts_count_as_offers_in_delay_scheduling(read):
    recorded = read(waves(everything, hosts=6)).workload
    # Five hosts hold all input, and are full. The sixth gets a map at the seventh offer: its own
    # second report, or its seventh if no other host counts.
    stage = Stage("map", [99] * 15, hosts=[[f"h{i % 5}"] for i in range(15)], input_mb=1)
    machines = [replace(each, vcores=1) for each in recorded.machines]
    for offer, start in (recorded.full_nodes_offer, 1 + 5 / 6), (False, 6 + 5 / 6):
        applications = [Application("a", [stage])]
        workload = Workload(
            machines, applications, network=recorded.network, full_nodes_offer=offer
        )
        rows = run(workload, "capacity").schedule
        assert min(row.start for row in rows if row.machine == "h5") == pytest.approx(start)


@pytest.mark.parametrize("policy", ["fifo", "fair", "capacity"])
def test_a_recorded_copy_is_made_again_unless_the_option_forbids_it(read, policy):
    # The first attempt is taken to need 40 s. Its copy starts when the other map ends, at 10.
    slow = [attempt(0, 40, result="KILLED"), attempt(30, 40, host="h2")]
    workload = read(rumen_job(finish=40, maps=[slow, (0, 10, None, "h2")])).workload
    makespans = [run(workload, policy + off).makespan for off in ("", ":speculation=false")]
    assert makespans == [20, 40]
