"""The effects that are worked out from a Spark log, and those that are not claimed."""

from random import Random

import pytest

from experiments import explain, run
from tests.workloads.hadoop_files import written
from tests.workloads.spark_logs import (
    attempt,
    back_to_back,
    executor,
    info,
    job,
    log,
    opening,
    removal,
    stage,
)
from workloads import load, read_trace, save


@pytest.fixture
def read(tmp_path):
    """Reads a log of these events on executors "1", "2" and so on."""

    def call(*events, executors=2, cores=1, properties=None, **options):
        added = [executor(str(number + 1), cores, -1) for number in range(executors)]
        data = log(opening(cores=0, properties=properties), added, *events)
        return read_trace(written(tmp_path, data), **options)

    return call


def one_stage(*tasks):
    return job(0, 0, info(0)) + stage(0, 0, *sorted(tasks, key=lambda each: each["launch"]))


def first(trace):
    return trace.workload.applications[0].stages[0]


def kinds(trace):
    return {effect.kind for effect in trace.effects}


def test_the_first_task_on_each_executor_shows_the_stages_warm_up(read):
    events = one_stage(*back_to_back("1", [5, 2, 2, 2]), *back_to_back("2", [5, 2, 2, 2]))
    trace = read(events)
    assert (first(trace).warmup, first(trace).tasks) == (3, (2,) * 8)
    assert run(read(events, resize=8).workload, "spark").makespan == 5
    assert first(read(events, plain=True)).tasks == (5, 5, 2, 2, 2, 2, 2, 2)


def test_first_tasks_that_read_more_show_no_warm_up(read):
    tasks = [
        t
        for on in "12"
        for t in back_to_back(on, [6], mb=300) + back_to_back(on, [2] * 3, 6, mb=100)
    ]
    assert not read(one_stage(*tasks)).effects


def test_deserialization_measures_an_executors_warm_up(read):
    later = stage(1, 3, attempt(3, 5, deserialize=0), attempt(3, 6, on="2", deserialize=1))
    trace = read(one_stage(attempt(0, 3, deserialize=1)), job(1, 3, info(1)), later)
    assert [machine.warmup for machine in trace.workload.machines] == [1, 1]
    assert [each.tasks for each in trace.workload.applications[0].stages] == [(2,), (2, 2)]


@pytest.mark.parametrize(("tasks", "slowdown"), [(3, 1), (6, 4)])
def test_a_slow_machine_needs_more_than_a_few_tasks(read, tasks, slowdown):
    trace = read(one_stage(*back_to_back("1", [1] * 4 * tasks), *back_to_back("2", [4] * tasks)))
    assert [machine.slowdown for machine in trace.workload.machines] == [1, slowdown]
    assert max(first(trace).tasks) == 4 / slowdown


def test_a_machine_whose_tasks_read_more_is_not_slow(read):
    tasks = back_to_back("1", [1] * 24, mb=10) + back_to_back("2", [4] * 6, mb=40)
    assert "slow-machines" not in kinds(read(one_stage(*tasks)))


def test_chance_alone_gives_no_slow_machine_contention_or_price(read):
    for random in map(Random, range(25)):
        slots = [[round(random.lognormvariate(0, 0.5), 3) for _ in range(9)] for _ in range(8)]
        tasks = [t for n, times in enumerate(slots) for t in back_to_back(str(n % 4 + 1), times)]
        assert kinds(read(one_stage(*tasks), executors=4, cores=2)) <= {"warm-up"}


def test_contention_shows_in_tasks_that_ran_alone(read):
    alone = back_to_back("1", [2] * 15)
    paired = back_to_back("1", [3] * 10, 30) + back_to_back("1", [3] * 10, 30)
    trace = read(one_stage(*alone, *paired), executors=1, cores=2)
    assert first(trace).contention == pytest.approx(0.5, rel=0.05)
    assert first(trace).tasks == pytest.approx([2] * 35, rel=0.03)


def test_failed_attempts_fail_at_their_share_of_the_work(read):
    tasks = [
        attempt(0, 2, "ExceptionFailure", index=0),
        attempt(0, 9, "ExceptionFailure", on="2", index=1),
        attempt(2, 10, index=0),
        attempt(9, 12, on="2", index=1),
    ]
    trace = read(one_stage(*tasks))
    assert (first(trace).failures, first(trace).stragglers) == ({0: (0.25,), 1: (1,)}, {1: 3})
    assert run(trace.workload, "spark").makespan == 12
    assert run(read(one_stage(*tasks), without="failures").workload, "spark").makespan == 8


def test_a_task_that_never_succeeds_holds_up_the_next(read):
    trace = read(one_stage(attempt(0, 3, "ExceptionFailure"), attempt(3, 7)), executors=1)
    assert (trace.workload.task_count, run(trace.workload, "spark").makespan) == (1, 7)


@pytest.mark.parametrize("partition", [1, -1])
def test_a_lost_executor_takes_its_output_and_is_replaced(read, partition):
    events = [
        job(0, 0, info(0), info(1, [0])),
        stage(0, 0, attempt(0, 4), attempt(0, 4, on="2"), size=2),
        stage(1, 4, attempt(4, 8), attempt(4, 6, "ExecutorLostFailure", on="2"), size=2),
        [removal("2", 6, "Command exited with code 1"), executor("3", 1, 7)],
        stage(0, 6, attempt(7, 11, on="3", partition=partition), run=1, size=1),
        stage(1, 11, attempt(11, 15, partition=partition), run=1, size=1),
    ]
    trace = read(*events)
    assert trace.workload.machines[1].available == ((0, 6), (7, None))
    assert (trace.workload.task_count, first(trace).failures) == (4, {})
    assert run(trace.workload, "spark").makespan == trace.completion_times["app-1"] == 15
    assert run(read(*events, without="failures").workload, "spark").makespan == 8
    served = read(*events, properties={"spark.shuffle.service.enabled": "True"})
    assert (first(served).local_output, first(served).failures) == (False, {1: (1,)})


def test_an_executor_that_is_released_is_no_failure(read):
    trace = read(one_stage(attempt(0, 9)), [removal("2", 5)])
    assert (trace.effects, trace.workload.machines[1].available) == ((), None)


def test_the_wait_for_an_executor_after_a_release_is_no_failure_either(read):
    later = job(1, 20, info(1)) + stage(1, 20, attempt(25, 26, on="2"))
    events = one_stage(attempt(0, 1)), [removal("1", 9), executor("2", 1, 25)], later
    trace = read(*events, executors=1, without="failures")
    assert run(trace.workload, "spark").makespan == 26
    assert "no such effect" in trace.warnings[0]


def test_the_last_executor_stays_so_that_a_slower_schedule_ends(read):
    trace = read(one_stage(attempt(0, 9)), [removal("1", 8, "lost"), removal("2", 3, "lost")])
    assert [each.available for each in trace.workload.machines] == [None, ((0, 3),)]


@pytest.mark.parametrize(("mb", "speed", "size"), [(60, 20, 60), (0, 100, 300)])
def test_remote_tasks_show_the_price_of_a_remote_read(read, mb, speed, size):
    near = back_to_back("1", [2] * 11, locality="NODE_LOCAL", mb=mb)
    near += back_to_back("2", [2], locality="NODE_LOCAL", mb=mb)
    trace = read(one_stage(*near, *back_to_back("2", [5] * 4, 2, locality="ANY", mb=mb)))
    assert trace.workload.network.rack_mb_per_s == pytest.approx(speed)
    assert (first(trace).tasks, first(trace).input_mb) == ((2,) * 16, (size,) * 16)
    assert sorted(first(trace).hosts) == [("host1",)] * 15 + [("host2",)]
    assert run(trace.workload, "spark:locality_wait=0").makespan == 22
    assert run(trace.workload, "spark:locality_wait=60").makespan == 30


@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("straggler-healthy", set()),
        ("failures-clean", set()),
        ("straggler-slow", {"slow-machines"}),
        ("straggler-speculation", {"slow-machines"}),
        ("failures-executor", {"failures"}),
    ],
)
def test_real_runs_show_what_was_done_to_them_and_survive_saving(tmp_path, name, found):
    trace = read_trace(f"spark-{name}")
    assert kinds(trace) == found
    save(trace.workload, tmp_path / "saved.json")
    assert load(tmp_path / "saved.json") == trace.workload


def test_a_machine_with_a_few_erratic_tasks_is_not_slow(read):
    """Its tasks take twice as long on average, but they vary so much that chance explains it."""
    steady = [task for on in "123" for task in back_to_back(on, [2] * 7)]
    erratic = back_to_back("4", [2, 1, 1, 4, 4, 16, 16])
    trace = read(one_stage(*steady, *erratic), executors=4)
    assert [machine.slowdown for machine in trace.workload.machines] == [1, 1, 1, 1]


@pytest.mark.parametrize("short_tasks", [1, 2, 3])
def test_a_few_short_tasks_at_the_end_are_no_evidence_of_warm_up(read, short_tasks):
    wave = [attempt(0, 60 + number / 10) for number in range(16)]
    last = [attempt(60 + number / 10, 80) for number in range(short_tasks)]
    assert not first(read(one_stage(*wave, *last), executors=1, cores=16)).warmup


def test_one_executors_long_start_is_warm_up_of_that_task_alone(read):
    early = stage(0, 0, *(attempt(0, 1, on=on, deserialize=0) for on in "12345"))
    late = [attempt(1, 2, on=on, deserialize=0) for on in "12345"]
    late.append(attempt(1, 17, on="6", deserialize=15))
    events = job(0, 0, info(0)) + early + job(1, 1, info(1)) + stage(1, 1, *late)

    def makespan(*without):
        return run(read(events, executors=6, without=without).workload, "spark").makespan

    assert first(read(events, executors=6)).tasks == (1,) * 5
    assert (makespan(), makespan("skew"), makespan("warm-up")) == (17, 17, 2)
    breakdown = explain(read(events, executors=6)).to_dict()["breakdown"]
    assert (round(breakdown["setup"]), breakdown["stragglers"]) == (14, 0)


def test_an_executor_that_was_released_in_a_pause_stays_if_the_pause_goes(read):
    later = job(1, 21, info(1)) + stage(1, 21, attempt(21, 37, on="2"))
    events = one_stage(attempt(0, 1)), [removal("1", 9), executor("2", 1, 20)], later
    assert run(read(*events, executors=1, without="driver").workload, "spark").makespan == 17
