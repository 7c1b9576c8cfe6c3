"""Spark's scheduler, with the cases of Spark's own test suites and real runs as the judges."""

from pathlib import Path

import pytest

import workloads
from experiments import run
from policies import make_policy
from simulator import check_schedule, simulate
from tests.random_workloads import cluster_like, with_effects
from workloads import Application, InputError, Machine, Network, Stage, Workload, load
from workloads.readers.spark.dynamic_allocation import Target
from workloads.readers.spark.settings import SparkSettings

POOLS = Path(workloads.__file__).parent / "examples/spark-pools.xml"


def workload(machines, stages, network=None, **settings):
    if isinstance(machines, int):
        machines = [Machine(f"m{number}") for number in range(machines)]
    named = {f"spark.{key.replace('_', '.')}": value for key, value in settings.items()}
    return Workload(machines, [Application("a", stages, settings=named)], network=network)


def launches(result):
    """The start, stage, task and machine of each attempt, by start."""
    rows = (row for row in result.schedule if row.kind in ("work", "lost"))
    return sorted((round(row.start, 6), row.stage, row.task, row.machine) for row in rows)


def pools_file(tmp_path, text):
    (path := tmp_path / "pools.xml").write_text(f"<allocations>{text}</allocations>")
    return path


def test_fifo_goes_by_job_and_then_by_stage():
    stages = [Stage("c", [1], job=2), Stage("a", [1], job=1), Stage("b", [1], job=1)]
    assert [each[1] for each in launches(run(workload(1, stages), "spark"))] == ["a", "b", "c"]


def test_pools_below_their_minimum_come_first(tmp_path):
    """PoolSuite, "Fair Scheduler Test": one core at a time, with nothing finishing."""
    pool = '<pool name="{}"><minShare>{}</minShare></pool>'
    path = pools_file(tmp_path, pool.format(1, 2) + pool.format(2, 3))
    stages = [Stage(str(n), [99] * k, pool="11122"[n]) for n, k in enumerate([1, 1, 2, 2, 2])]
    machines = [Machine(f"m{number}", available=[(number + 1, None)]) for number in range(8)]
    result = run(workload(machines, stages), f"spark:config={path}")
    assert "".join(each[1] for each in launches(result)) == "03314224"


def test_stages_take_turns_in_a_fair_pool(tmp_path):
    path = pools_file(tmp_path, '<pool name="default"><schedulingMode>fair</schedulingMode></pool>')
    result = run(workload(2, [Stage("a", [1] * 6), Stage("b", [1] * 2)]), f"spark:config={path}")
    assert [each[0] for each in launches(result) if each[1] == "b"] == [1, 2]


def test_cores_that_come_free_together_are_shared_by_weight(tmp_path):
    path = pools_file(tmp_path, '<pool name="a"/><pool name="b"><weight>3</weight></pool>')
    stages = [Stage("a", [10] * 9, pool="a"), Stage("b", [10] * 9, pool="b", delay=1)]
    result = run(workload([Machine("m", vcores=4)], stages), f"spark:config={path}")
    assert [each[1] for each in launches(result) if each[0] == 10] == ["a", "b", "b", "b"]


@pytest.mark.parametrize(("spec", "end"), [("spark", 20), ("spark:mode=fifo", 40)])
def test_the_logs_own_mode_holds_unless_overridden(spec, end):
    stages = [Stage("long", [10] * 6, pool="batch"), Stage("short", [10], pool="adhoc", delay=1)]
    result = run(workload(2, stages, scheduler_mode=" FAIR"), spec)
    assert max(row.end for row in result.schedule if row.stage == "short") == end


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<pool name="a"><weight>1.5</weight></pool>', "weight must be a whole number from 1"),
        ('<pool name="a"><schedulingMode>DRF</schedulingMode></pool>', "FIFO or FAIR"),
        ('<pool name="a"/><pool name="a"/>', "appears twice"),
        ("<pool/>", "no name"),
        ('<queue name="a"/>', "YARN's queues"),
    ],
)
def test_a_bad_pools_file_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        make_policy(f"spark:config={pools_file(tmp_path, text)}")


def test_a_copy_waits_for_the_least_runtime():
    """TaskSetManagerSuite, SPARK-33741: one task ends at 1 s, and the other is marked after 3 s."""
    settings = {"speculation_quantile": "0.5", "speculation_minTaskRuntime": "3s"}
    slow = workload(2, [Stage("s", [1, 1], stragglers={1: 50})], speculation="true", **settings)
    result = run(slow, "spark")
    assert (launches(result)[-1], result.makespan) == ((3.1, "s", 1, "m0"), pytest.approx(4.1))
    assert run(slow, "spark:speculation=false").makespan == 50


def test_a_copy_is_due_at_a_multiple_of_the_median_time():
    stages = [Stage("s", [1, 4, 5, 4], stragglers={3: 50})]
    assert launches(run(workload(4, stages), "spark:speculation=true"))[-1][0] == 6.1


def test_a_copy_needs_another_host():
    stages = [Stage("s", [1, 1], stragglers={1: 50})]
    assert (
        run(
            workload([Machine("h"), Machine("h/2", host="h")], stages), "spark:speculation=1"
        ).makespan
        == 50
    )


def test_a_failed_task_runs_next_but_not_on_the_core_that_it_freed():
    result = run(workload(1, [Stage("s", [2, 1, 1], failures={0: [0.5]})]), "spark")
    assert [each[2] for each in launches(result)] == [0, 1, 0, 2]


@pytest.mark.parametrize("machines", [2, 1])
def test_a_stage_is_barred_from_a_machine_where_it_fails_unless_that_is_the_last(machines):
    settings = {"blacklist_enabled": "true", "blacklist_stage_maxFailedTasksPerExecutor": "1"}
    result = run(workload(machines, [Stage("s", [2, 9], failures={0: [0.5]})], **settings), "spark")
    assert [each[3] for each in launches(result) if each[2] == 0] == ["m0", f"m{machines - 1}"]


def test_a_task_that_spark_would_give_up_on_is_named():
    result = run(workload(1, [Stage("s", [2], failures={0: [0.5] * 4})]), "spark")
    assert "aborts a job when a task has failed 4 times" in result.details["warnings"][0]


@pytest.mark.parametrize(("wait", "start"), [("0", 1), ("3s", 3), ("3000", 3), ("1min", 9)])
def test_a_stage_holds_out_for_its_inputs_host(wait, start):
    """After "basic delay scheduling": m0 runs its own task, and m1's only after the wait."""
    stage = Stage("s", [1, 9, 1], hosts=[["m0"], ["m1"], ["m1"]])
    result = run(workload(2, [stage], locality_wait=wait), "spark")
    assert launches(result)[-1] == (start, "s", 2, "m1" if start == 9 else "m0")


def test_local_launches_restart_the_locality_wait():
    """Both machines launch local tasks until 4 s. So m0, idle from 5 s, waits until 7 s."""
    stage = Stage("s", [1] * 5 + [2] * 7, hosts=[["m0"]] * 5 + [["m1"]] * 7)
    result = run(workload(2, [stage]), "spark")
    assert min(start for start, _, task, on in launches(result) if task >= 5 and on == "m0") == 7


def test_it_holds_out_for_the_rack_as_long_again():
    machines = [Machine(name, rack=name[0]) for name in ("a1", "a2", "b1")]
    stage = Stage("s", [20] * 3, hosts=[["a1"]] * 3)
    result = run(workload(machines, [stage], locality_wait_rack="5s"), "spark")
    assert [(each[0], each[3]) for each in launches(result)] == [(0, "a1"), (3, "a2"), (8, "b1")]


def test_input_on_no_machine_is_not_waited_for():
    stage = Stage("s", [1], hosts=[["elsewhere"]], input_mb=100)
    assert run(workload(1, [stage], Network(100, 100)), "spark").makespan == 2


def target(**settings):
    return Target(SparkSettings({f"spark.dynamicAllocation.{k}": v for k, v in settings.items()}))


def test_the_target_doubles_its_step():
    """ExecutorAllocationManagerSuite, "add executors default profile"."""
    asked = target(minExecutors=1, maxExecutors=10)
    assert [asked.update(now, 1000, True, 1, 0) for now in range(6)] == [1, 2, 4, 8, 10, 10]


@pytest.mark.parametrize(("cores", "ratio", "final"), [(1, 0.5, 10), (2, 1 / 3, 4), (4, 1 / 3, 3)])
def test_the_allocation_ratio(cores, ratio, final):
    asked = target(minExecutors=3, maxExecutors=15, executorAllocationRatio=ratio)
    assert [asked.update(now, 20, True, cores, 0) for now in range(9)][-1] == final


@pytest.mark.parametrize(("pause", "starts"), [(10, [0, 0, 0]), (100, [3, 4, 4])])
def test_executors_come_as_tasks_wait_and_go_when_idle(pause, starts):
    stages = [Stage("a", [10] * 3), Stage("b", [10] * 3, waits_for=["a"], delay=pause)]
    result = run(workload(3, stages), "spark:dynamic_allocation=true,executor_startup=2")
    assert [each[0] for each in launches(result)] == [3, 4, 4, *(14 + pause + s for s in starts)]


@pytest.mark.parametrize(
    "option",
    [
        "locality_wait=1",
        "mode=fair",
        "speculation=true",
        "executor_startup=1",
        "dynamic_allocation=0",
    ],
)
def test_an_option_that_cannot_act_says_so(option):
    [warning] = run(workload(1, [Stage("s", [1])]), f"spark:{option}").details["warnings"]
    assert "changes nothing" in warning


@pytest.mark.parametrize(
    "options",
    ["mode=fair,speculation=true,locality_wait=1", "dynamic_allocation=true,speculation=true"],
)
def test_it_runs_any_workload_under_any_effects(options):
    for seed in range(120):
        result = simulate(with_effects(cluster_like(seed), seed), make_policy(f"spark:{options}"))
        check_schedule(result.schedule)  # raises if the finished schedule breaks a rule


@pytest.mark.parametrize(
    ("log", "policy", "without", "real"),
    [
        ("straggler-slow", "spark", "slow-machines", 25.782),
        ("straggler-slow", "spark:speculation=true", (), 39.943),
        ("failures-executor", "spark", (), 30.709),
        ("failures-executor", "spark", "failures", 23.636),
        ("pools-fifo", f"spark:config={POOLS}", (), 42.887),
        ("pools-fair", "spark:mode=fifo", (), 41.809),
    ],
)
def test_it_predicts_the_run_in_which_that_really_changed(log, policy, without, real):
    result = run(load(f"spark-{log}", without=without), policy)
    assert result.makespan == pytest.approx(real, rel=0.04)
